"""The network as the general engine sees it: nodes, the edges that mix them, and the order of their blocks.

Each shaped zone stands as its delay and tanks, whose flows are fixed multiples of that through the zone. So
it keeps its shape in its own cumulative flow. Each plug or measured zone is an exit, which keeps the zone's
number, and a junction for its entrance. A *block* is a set of nodes that depend on each other.
"""

import graphlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, assemble
from ..linear.expand import expand
from ..model.bound import BoundModel
from ..model.hydraulics import Hydraulics
from ..model.inputs import Inputs
from ..model.network import Network
from ..signals.curves import Curves
from ..signals.legendre import basis
from ..zones.types import DEAD, INLET, JUNCTION, PLUG, TANK
from .passage import Measured, Passage, Plug
from .throughput import Throughput


class Layout:
    def __init__(
        self, bound: BoundModel, inputs: Inputs, hydraulics: Hydraulics, network: Network | None = None
    ) -> None:
        """`network` is the model's own, or that with other stand-ins for its shaped zones."""
        self.hydraulics, self.ageing, network = hydraulics, inputs.age, network or bound.network
        self.zones, self._topology = len(network.volume), bound.topology
        expanded = expand(replace(network, flow=np.ones(len(network.flow)), throughput=np.ones(self.zones)))
        whole = expanded.network
        holding = np.isin(whole.declared, (TANK, DEAD)) & (whole.volume > 0)
        holding[bound.topology.storages] = True
        kinds = np.where(
            holding, TANK, np.where(np.isin(whole.declared, (INLET, PLUG)), whole.declared, JUNCTION)
        )
        exits = np.flatnonzero(kinds == PLUG)
        self.entrances = dict(zip(exits.tolist(), range(len(kinds), len(kinds) + len(exits))))

        def extended(values: Array, of_entrances: Array | float) -> Array:
            return np.append(values, of_entrances + np.zeros(len(exits), values.dtype))

        owner = np.arange(self.zones)[expanded.owner] if isinstance(expanded.owner, slice) else expanded.owner
        self.kinds, self.owner = extended(kinds, JUNCTION), extended(owner, owner[exits])
        self.volume, self.content = (
            extended(whole.volume * holding, 0),
            extended(expanded.content * holding, 0),
        )
        scale = np.ones(len(kinds)) if expanded.tolerance_scale is None else expanded.tolerance_scale
        self.tolerance_scale = extended(scale, 1)
        self.storage = np.full(len(self.kinds), -1)  # its number among the storages
        self.storage[bound.topology.storages] = np.arange(len(bound.topology.storages))
        decays = np.full(self.zones, -1)  # likewise among the zones with a decay
        if not inputs.inert:
            acting = np.flatnonzero(hydraulics.decay.series.any((0, 1)))
            decays[bound.topology.fields["decay"].owners[acting]] = acting
        self.decay = decays[self.owner]

        target = np.arange(len(kinds))
        target[exits] = list(self.entrances.values())
        self._add_edges(whole.source, target[whole.target], whole.flow, np.array(list(network.shapes), int))
        self.passages: dict[int, Passage] = {}
        for node in exits.tolist():
            decay = hydraulics.decay[[self.decay[node]]] if self.decay[node] >= 0 else None
            common = Throughput(hydraulics.inflow(owner[[node]])), decay, inputs.age
            kernel = expanded.kernels.get(node)
            self.passages[node] = (
                Measured(*common, kernel) if kernel else Plug(*common, float(whole.volume[node]))
            )

    def _add_edges(self, source: Array, target: Array, multiple: Array, shaped: Array) -> None:
        """An edge's flow is its `multiple` of the curve `carrier` among the `rates`."""
        flows, streams = self.hydraulics.flows, self.hydraulics.flows.series.shape[2]
        place = np.zeros(self.zones, int)
        place[shaped] = streams + np.arange(len(shaped))
        carrier = np.append(np.arange(streams), place[self.owner[source[streams:]]])
        kept = np.append(flows.series.any((0, 1)), np.ones(len(source) - streams, bool))
        order = np.flatnonzero(kept)[np.argsort(target[kept], kind="stable")]
        self.source, self.target, self.multiple, self.carrier = (
            e[order] for e in (source, target, multiple, carrier)
        )
        self.first_edge = self.target.searchsorted(np.arange(len(self.kinds) + 1))
        one = np.zeros((*flows.series.shape[:2], 1))
        one[:, 0] = 1
        series = [flows.series, self.hydraulics.inflow(shaped).series, one]
        # A junction mixes by weights, which are its flows; while all have stopped, those that it last had.
        self.weight = np.where(self.kinds[self.target] == JUNCTION, streams + len(shaped), self.carrier)
        self.is_flow = self.kinds[self.target] != JUNCTION
        mixing = (self.kinds == JUNCTION) & (np.diff(self.first_edge) > 1)
        for node in np.flatnonzero(mixing).tolist():
            if (self.carrier[edges := self.edges_into(node)] < streams).all():
                own = _through_stops(flows.series[:, :, self.carrier[edges]])
                self.weight[edges] = sum(each.shape[2] for each in series) + np.arange(own.shape[2])
                self.is_flow[edges] = True
                series.append(own)
        self.rates = Curves(flows.breaks, np.concatenate(series, axis=2))

    def edges_into(self, node: int) -> slice:
        return slice(self.first_edge[node], self.first_edge[node + 1])

    def name(self, node: int) -> str:
        return self._topology.names[self.owner[node]]

    @cached_property
    def blocks(self) -> list[Array]:
        """In the order of the flow. The tanks that stand for one zone stay together."""
        exits, entrances = (np.array(list(each), int) for each in (self.entrances, self.entrances.values()))
        inner = np.flatnonzero((self.kinds == TANK) & (np.arange(len(self.kinds)) >= self.zones))
        sources = np.concatenate([self.source, entrances, self.owner[inner], inner])
        targets = np.concatenate([self.target, exits, inner, self.owner[inner]])
        return self.remembered("blocks", lambda: components(sources, targets, len(self.kinds)))

    def remembered(self, name: object, make: Callable[[], list[Array]]) -> list[Array]:
        """What depends on its structure alone, which other values of the parameters mostly share."""
        key = name, *(each.tobytes() for each in (self.kinds, self.owner, self.source, self.target))
        return self._topology.memo.get(list, key, make, most=8)


def _through_stops(flows: Array) -> Array:
    """Series by piece, term and stream. Where all have stopped, they are as they last were, or will first
    be."""
    flowing = flows[:, 0].sum(1) > 0
    if flowing.all():
        return flows
    last = np.maximum.accumulate(np.where(flowing, np.arange(len(flows)), flowing.argmax()))[~flowing]
    own, ended = basis(flows.shape[1]), (last < np.flatnonzero(~flowing))[:, None, None]
    edge, mean = np.where(ended, 1, own.at_start), flows[last, 0]
    value, slope = (edge @ flows[last])[:, 0], abs(edge @ own.slope @ flows[last])[:, 0]
    for better in (
        slope,
        np.maximum(value, 0),
    ):  # flows that ramp to zero together are in the ratio of their slopes
        mean = np.where((better.sum(1) > 1e-6 * flows[last, 0].sum(1))[:, None], better, mean)
    flows[~flowing, 0] = mean
    return flows


def components(source: Array, target: Array, size: int) -> list[Array]:
    """The strongly connected ones of a graph, each after all that lead to it."""
    if size == 1:
        return [np.zeros(1, int)]
    from scipy.sparse.csgraph import connected_components

    graph = assemble(source, target, np.ones(len(source)), (size, size), dense=False)
    count, labels = connected_components(graph, connection="strong")
    before: dict[int, set[int]] = {label: set() for label in range(count)}
    crossing = labels[source] != labels[target]
    for earlier, later in zip(labels[source[crossing]].tolist(), labels[target[crossing]].tolist()):
        before[later].add(earlier)
    order = np.argsort(labels, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [members[label] for label in graphlib.TopologicalSorter(before).static_order()]
