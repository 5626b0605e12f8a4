"""Seeded random networks and stimuli, described without any help from rtdsim.

Flows are built by laying paths and cycles over each other, so they balance by construction.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

END = 6.0

# Numbers of tanks, junctions and plugs.
SHAPES = {
    "tanks": (5, 2, 0),
    "series": (3, 1, 2),
    "parallel": (3, 1, 3),
    "loop": (3, 1, 1),
    "two-delays": (2, 1, 2),
    "three-delays": (2, 1, 3),
    "tankless": (0, 2, 2),
    "inner-tankless": (2, 1, 1),
    "short": (2, 1, 2),
    "short-tankless": (2, 1, 1),
    "plant": (3, 2, 2),
    "closed": (3, 1, 1),
}
KINDS = tuple(SHAPES)
STIMULI = ("pulse", "step", "box", "ramp", "sine", "table", "hold", "washout", "initial", "sum")


@dataclass
class Network:
    """Zone types, flows by (from, to), and volumes and initial concentrations by zone."""

    types: dict
    flows: dict
    volumes: dict
    initial: dict = field(default_factory=dict)

    def named(self, *types):
        return [zone for zone, kind in self.types.items() if kind in types]

    def throughput(self, zone):
        side = 0 if self.types[zone] == "inlet" else 1
        return sum(flow for pair, flow in self.flows.items() if pair[side] == zone)

    def mapping(self):
        """The network as a model file gives it, leaving out every flow that the balances settle."""
        zones = {zone: {"type": kind} for zone, kind in self.types.items()}
        for zone in self.named("inlet"):
            zones[zone]["flow"] = self.throughput(zone)
        for zone, volume in self.volumes.items():
            zones[zone]["volume"] = volume
        for zone in self.named("plug")[1::2]:
            zones[zone] = {"type": "plug", "delay": self.volumes[zone] / self.throughput(zone)}
        for zone, level in self.initial.items():
            zones[zone]["initial"] = level

        # The balances settle a spanning forest, in which all outlets count as one node.
        tree = {zone: "outlets" if kind == "outlet" else zone for zone, kind in self.types.items()}
        streams = []
        for (source, target), flow in self.flows.items():
            if self.flows.get((target, source)) == flow:
                if source < target:
                    streams.append({"between": [source, target], "flow": flow})
            elif tree[source] != tree[target]:
                tree = {zone: tree[target] if root == tree[source] else root for zone, root in tree.items()}
                streams.append(f"{source} -> {target}")
            elif self.types[source] == "inlet":
                streams.append({"from": source, "to": target, "fraction": flow / self.throughput(source)})
            else:
                streams.append({"from": source, "to": target, "flow": flow})
        return {"zones": zones, "streams": streams}


def random_network(kind, seed):
    """A network of one of KINDS, with time constants that suit a run to END."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    tanks, junctions, plugs = (
        [f"{name}{i}" for i in range(count)]
        for name, count in zip(("tank", "junction", "plug"), SHAPES[kind])
    )
    ends = {"plant": 2 + seed % 2, "closed": 0}.get(kind, 1)
    inlets, outlets = [f"feed{i}" for i in range(ends)], [f"drain{i}" for i in range(ends)]
    groups = {"inlet": inlets, "tank": tanks, "junction": junctions, "plug": plugs, "outlet": outlets}
    types = {zone: name for name, zones in groups.items() for zone in zones}
    order = [str(zone) for zone in rng.permutation(tanks + junctions + plugs)]
    flows = defaultdict(float)

    def lay(path, low, high):
        flow = round(64 * rng.uniform(low, high)) / 64  # binary fractions add without rounding
        for pair in zip(path, path[1:]):
            flows[pair] += flow

    def recycle(zones, low, high):
        lay([*zones, zones[0]], low, high)

    def some(zones):
        return [zone for zone in zones if rng.random() < 0.5]

    def one(zones):
        return zones[rng.integers(len(zones))]

    if kind == "closed":
        recycle(order, 0.5, 2)
    elif kind == "parallel":
        for plug in plugs:
            lay([inlets[0], *(z for z in order if z == plug or z not in plugs), outlets[0]], 0.2, 0.8)
    else:
        lay([inlets[0], *order, outlets[0]], 0.6, 1.5)
    for inlet, outlet in zip(inlets[1:], outlets[1:]):
        shared = one(order)
        lay([inlet, *(z for z in order if z == shared or rng.random() < 0.5), outlet], 0.2, 1)
    if inlets and rng.random() < 0.7:
        lay([inlets[0], *some(order), one(outlets)], 0.1, 0.5)
    if inlets and rng.random() < 0.4:
        lay([one(inlets), one(outlets)], 0.05, 0.3)

    if kind == "tanks":
        for _ in range(2):
            recycle([str(zone) for zone in rng.permutation(order)[: rng.integers(2, 5)]], 0.2, 4)
    elif kind.endswith("tankless"):
        for plug in plugs:
            recycle([plug, one(junctions)], 0.2, 0.9)
    elif kind not in ("series", "parallel"):
        for plug in plugs:
            recycle([plug, *some(junctions), one(tanks)], 0.3, 2)
    if tanks and rng.random() < 0.5:
        types["pocket"] = "tank"
        recycle([one(tanks), "pocket"], 0.05, 1)

    network = Network(types, dict(flows), {})
    for zone in network.named("tank"):
        network.volumes[zone] = network.throughput(zone) * float(10 ** rng.uniform(-1, 0.1))
    for zone in plugs:
        short = kind.startswith("short") and zone == plugs[0]
        delay = 10 ** rng.uniform(-4, -2) if short else rng.uniform(0.3, 1.2)
        network.volumes[zone] = network.throughput(zone) * float(delay)
    if rng.random() < 0.3:
        types["corner"] = "dead"
        network.volumes["corner"] = rng.uniform(0.1, 1)
    return network


def random_case(kind, name, seed):
    """A network, and a list of stimuli for it of the sort that `name` picks from STIMULI."""
    network = random_network(kind, seed)
    rng = np.random.default_rng([KINDS.index(kind), STIMULI.index(name), seed])
    inlets, tanks = network.named("inlet"), network.named("tank")
    draw = rng.uniform

    def at(zones):
        return zones[rng.integers(len(zones))]

    def stimulus(name):
        if name == "injection" or not inlets:
            return {"type": "pulse", "at": at(tanks), "amount": draw(0.5, 2), "start": draw(0, 1)}
        start = draw(0.1, 1.5) if rng.random() < 0.6 else 0.0
        points = [[start + 0.6 * i + draw(0, 0.4), draw(0, 2)] for i in range(4)]
        fields = {
            "pulse": {"amount": draw(0.5, 2), "start": start},
            "step": {"level": draw(0.5, 2), "start": start},
            # Down to 0.01 wide: an adaptive solver that is not told of it steps over it.
            "box": {"level": draw(0.5, 2), "start": start, "duration": 10 ** draw(-2, 0)},
            "ramp": {"slope": draw(0.1, 1), "start": start},
            "sine": {"amplitude": draw(0.3, 1), "period": draw(1.2, 4), "offset": draw(1, 1.5)},
            "table": {"points": points},
            "hold": {"type": "table", "points": points, "interpolation": "hold"},
        }
        return {"type": name, "at": at(inlets), **fields[name]}

    if name in ("washout", "initial", "sum"):
        holders = tanks[::2] + network.named("plug")[::2]
        network.initial = {zone: draw(0.2, 2) for zone in holders}
    if name == "washout":
        return network, [{"type": "washout", "level": draw(0.5, 2)}]
    if name == "initial":
        return network, []
    if name == "sum":
        return network, [stimulus(part) for part in ["pulse", "box"] + ["injection"] * bool(tanks)]
    return network, [stimulus(name)]
