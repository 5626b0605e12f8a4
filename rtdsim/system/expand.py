"""A network with each shaped zone replaced by the delay and tanks that stand for it.

Zones keep their numbers. A shaped one becomes the junction at its block's exit, and the rest are appended.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from ..model.network import Network
from ..model.zones import DEAD, JUNCTION, PLUG, SHAPED, TANK
from ..shapes.shape import Kernel


@dataclass(frozen=True, eq=False)
class Elementary:
    """Only junctions, tanks and plugs; but flows may be negative, and need not balance."""

    network: Network
    content: Array  # the amount of tracer that each zone holds for a concentration of 1
    owner: Array | slice = field(default_factory=lambda: slice(None))  # the zone that each is part of
    kernels: Mapping[int, Kernel] = field(default_factory=dict)  # of the plugs that are measured zones
    singular: tuple[int, ...] = ()  # tanks that stand for a curve with an infinite start
    structure: bytes = b""  # tells apart networks that were expanded differently
    leeway: Array | None = None  # of each zone, as in `Block`

    @property
    def approximate(self) -> bool:
        return bool(self.structure)


def expanded(network: Network) -> Elementary:
    if not network.shapes:
        return Elementary(network, network.volume)
    declared, target, volume = network.declared.copy(), network.target.copy(), network.volume.copy()
    kernels: dict[int, Kernel] = {}
    singular: list[int] = []
    leeway = [np.ones(len(declared))]
    zones, streams, count = [], [], len(declared)
    for zone, shape in network.shapes.items():
        time, flow = float(network.holding_time[zone]), float(network.throughput[zone])
        if network.roles[zone] != SHAPED:
            declared[zone] = DEAD if volume[zone] else JUNCTION
        elif isinstance(block := shape.dynamics(), Kernel):
            declared[zone] = PLUG
            kernels[zone] = Kernel(block.times * time, block.density / time, float(network.decay[zone]))
        else:
            size, whole = len(block.rates), volume[zone]
            declared[zone], volume[zone] = JUNCTION, 0
            target[network.target == zone] = count
            roles, sizes = np.append(PLUG, np.full(size, TANK)), np.append(block.delay, 1 / block.rates)
            zones.append(
                (
                    roles,
                    np.full(size + 1, zone),
                    whole * sizes,
                    whole * np.append(block.delay, block.holdings),
                )
            )
            shares = np.zeros((size + 1, size + 1))
            shares[:size, 0], shares[:size, 1:], shares[size, 1:] = block.entry, block.links, block.exit
            rows, columns = shares.nonzero()
            streams.append(
                (count + columns, np.where(rows < size, count + 1 + rows, zone), flow * shares[rows, columns])
            )
            singular += range(count + 1, count + 1 + size * block.singular)
            leeway += [np.ones(1), block.leeway]
            count += size + 1
    own = (declared, np.arange(len(declared)), volume, volume), (network.source, target, network.flow)
    declared, owner, volume, content = map(np.concatenate, zip(own[0], *zones))
    source, target, flows = map(np.concatenate, zip(own[1], *streams))
    by_owner = {name: getattr(network, name)[owner] for name in ("throughput", "initial", "decay")}
    whole_network = replace(
        network,
        declared=declared,
        source=source,
        target=target,
        flow=flows,
        volume=volume,
        shapes={},
        **by_owner,
    )
    structure = source.tobytes() + target.tobytes()
    return Elementary(
        whole_network, content, owner, kernels, tuple(singular), structure, np.concatenate(leeway)
    )
