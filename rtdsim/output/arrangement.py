"""Where each zone and stream goes in a drawing. Zones sit in columns; streams run in gaps and lanes."""

from collections import Counter
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from ..arrays import Array
from ..model.bound import BoundModel
from ..model.topology import EXCHANGE

HALF_WIDTH, HALF_HEIGHT = 0.3, 0.29  # of a zone, in columns and in rows
_PORTS = {"forward": 0.0, "bypass": 0.19, "recycle": -0.19, "exchange": -0.19}
_LANE = 0.3


@dataclass
class Link:
    source: int
    target: int
    flow: float
    kind: str  # forward, bypass, recycle or exchange
    path: list[tuple[float, float]] = field(default_factory=list)


class Arrangement:
    def __init__(self, bound: BoundModel, box: Array) -> None:
        """`box` has, for each zone, the one that it is drawn as."""
        self._network, self._zones = bound.network, np.unique(box).tolist()
        self.links = links_of(bound, box)
        self.column: dict[int, int] = {}
        self.row: dict[int, float] = {}
        self._returning: set[int] = set()  # zones in a recycle line, which flow passes from right to left
        self._place_main(self._forward_graph())
        self._place_the_rest()
        self._taken: list[tuple[float, float, float]] = []  # the height and the two ends of each lane in use
        for link in sorted(
            self.links, key=lambda link: abs(self.column[link.source] - self.column[link.target])
        ):
            self._route(link)
        self._spread_within_gaps()

    def _forward_graph(self) -> nx.DiGraph:
        """A stream is a recycle if it closes a loop, once those that lead on more directly are in place."""
        network, one_way = self._network, [link for link in self.links if link.kind == "forward"]
        every = nx.DiGraph((link.source, link.target) for link in one_way)
        depth: dict[int, int] = {}
        for roots in [
            [z for z in network.inlets.tolist() if z in every],
            *([zone] for zone in sorted(every)),
        ]:
            if roots and roots[0] not in depth:
                depth = {z: n for n, layer in enumerate(nx.bfs_layers(every, roots)) for z in layer} | depth
        forward = nx.DiGraph()
        forward.add_nodes_from(every)
        for link in sorted(one_way, key=lambda link: (depth[link.target] <= depth[link.source], -link.flow)):
            if nx.has_path(forward, link.target, link.source):
                link.kind = "recycle"
            else:
                forward.add_edge(link.source, link.target)
        outlets = [zone for zone in network.outlets.tolist() if zone in forward]
        for zone in set(forward) - set(outlets).union(*(nx.ancestors(forward, outlet) for outlet in outlets)):
            if outlets:
                self._returning.add(zone)
        forward.remove_nodes_from(self._returning)
        direct = nx.transitive_reduction(forward)
        for link in one_way:
            if self._returning & {link.source, link.target}:
                link.kind = "recycle"
            elif link.kind == "forward" and not direct.has_edge(link.source, link.target):
                link.kind = "bypass"
        return direct

    def _place_main(self, forward: nx.DiGraph) -> None:
        layers = [sorted(layer) for layer in nx.topological_generations(forward)]
        self.column = {zone: number for number, layer in enumerate(layers) for zone in layer}
        for zone in (zone for layer in layers[:1] for zone in layer if forward.out_degree(zone)):
            self.column[zone] = (
                min(self.column[later] for later in forward[zone]) - 1
            )  # a side feed joins late
        for number in range(len(layers)):
            wishes = {
                zone: np.mean([self.row[earlier] for earlier in forward.pred[zone]] or [-np.inf])
                for zone, column in self.column.items()
                if column == number
            }
            for place, zone in enumerate(sorted(wishes, key=lambda zone: (-wishes[zone], zone))):
                self.row[zone] = -place

    def _place_the_rest(self) -> None:
        """Side pockets and recycle lines go under the zones that they join, and idle zones last."""
        around = nx.Graph((link.source, link.target) for link in self.links)
        waiting = [zone for zone in self._zones if zone not in self.column]
        beside_main, floor = bool(self.column), min(self.row.values(), default=1)
        while waiting:
            placed = {zone: [z for z in around.adj.get(zone, ()) if z in self.column] for zone in waiting}
            zone = max(
                waiting, key=lambda zone: (bool(placed[zone]), zone in around, zone not in self._returning)
            )
            if not placed[zone]:
                columns = range(1 if beside_main else 0, max([*self.column.values(), 2]))
                column = min(columns, key=list(self.column.values()).count)
            elif zone in self._returning:
                column = round(np.mean([self.column[z] for z in placed[zone]]) - 0.01)
                column -= column > 0 and all(z in self._returning for z in placed[zone])
            else:
                column = self.column[placed[zone][0]] + (not beside_main)
            lowest = min((self.row[z] for z in self.column if self.column[z] == column), default=1)
            self.column[zone], self.row[zone] = (
                column,
                min(lowest, floor if zone in self._returning else 1) - 1,
            )
            waiting.remove(zone)

    def _route(self, link: Link) -> None:
        if link.kind == "exchange" and self.column[link.source] > self.column[link.target]:
            link.source, link.target = link.target, link.source
        (x0, y0), (x1, y1) = ((self.column[zone], self.row[zone]) for zone in (link.source, link.target))
        if link.kind == "exchange" and x0 == x1 and abs(y0 - y1) == 1:
            link.path = [(x0, y0 + (y1 - y0) * HALF_HEIGHT), (x1, y1 - (y1 - y0) * HALF_HEIGHT)]
            return
        leaving, entering = (-1 if zone in self._returning else 1 for zone in (link.source, link.target))
        entering = -1 if link.kind == "exchange" and x0 == x1 else entering
        y0, y1 = (
            y + _PORTS[link.kind] * (z not in self._returning)
            for y, z in ((y0, link.source), (y1, link.target))
        )
        if link.kind == "forward":  # where streams part or meet, each keeps a port and an arrow of its own
            y0, y1 = y0 + self._port(link, "source", "target"), y1 + self._port(link, "target", "source")
        first, last = x0 + leaving / 2, x1 - entering / 2
        middle = [(first, y0), (first, y1)]
        if first != last:
            own = [
                y
                for y, zone in ((y1, link.target), (y0, link.source))
                if zone in self._returning or link.kind == "forward"
            ]
            lane = self._lane(
                min(first, last), max(first, last), own, 1 if link.kind in ("bypass", "forward") else -1
            )
            middle = [(first, y0), (first, lane), (last, lane), (last, y1)]
        link.path = [(x0 + leaving * HALF_WIDTH, y0), *middle, (x1 - entering * HALF_WIDTH, y1)]

    def _port(self, link: Link, own: str, other: str) -> float:
        zone = getattr(link, own)
        rows = [
            self.row[getattr(e, other)] for e in self.links if e.kind == "forward" and getattr(e, own) == zone
        ]
        rise, most = (
            self.row[getattr(link, other)] - self.row[zone],
            max(abs(row - self.row[zone]) for row in rows),
        )
        return 0.12 * rise / most if len(rows) > 1 and most else 0.0

    def _lane(self, left: float, right: float, preferred: list[float], direction: int) -> float:
        """The first height at which nothing else lies between two gaps."""
        rows = [self.row[zone] for zone, column in self.column.items() if left < column < right]
        start = direction * (max(direction * row for row in [*rows, 0]) + 0.55)
        for height in [*preferred, *(start + direction * _LANE * n for n in range(len(self.links) + 9))]:
            clear = all(abs(height - y) > 0.9 * _LANE or a > right or b < left for y, a, b in self._taken)
            if clear and all(abs(height - row) > 0.5 for row in rows):
                break
        self._taken.append((height, left, right))
        return height

    def _spread_within_gaps(self) -> None:
        """So that streams of different kinds or ends do not run on top of each other."""
        turns: dict[float, list[tuple[Link, int]]] = {}
        for link in self.links:
            for corner in range(1, len(link.path) - 2, 2):
                if link.path[corner][1] != link.path[corner + 1][1]:
                    turns.setdefault(link.path[corner][0], []).append((link, corner))
        for gap, found in turns.items():
            # Those that leave the zones on the left keep to the left.
            found.sort(
                key=lambda turn: (turn[0].path[0 if turn[1] == 1 else -1][0] > gap, turn[0].kind == "forward")
            )
            for (link, corner), x in zip(found, gap + np.linspace(-0.15, 0.13, len(found) + 2)[1:-1]):
                link.path[corner : corner + 2] = [(x, y) for _, y in link.path[corner : corner + 2]]


def links_of(bound: BoundModel, box: Array) -> list[Link]:
    network, kinds = bound.network, bound.topology.streams[2]
    flows: Counter[tuple[int, int, str]] = Counter()
    for stream in network.flowing.tolist():
        own, exchange = network.source[stream], kinds[stream] == EXCHANGE
        source, target = int(box[own]), int(box[network.target[stream]])
        if own == source and (not exchange or source < target):  # the others start inside a box
            flows[source, target, "exchange" if exchange else "forward"] += network.flow[stream]
    return [Link(source, target, flow, kind) for (source, target, kind), flow in flows.items()]
