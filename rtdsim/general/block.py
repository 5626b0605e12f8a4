"""The equations of one block. Each of its tanks and junctions obeys

    V c' = sum over its edges of q (c_source - c) - k V c + a V,

where a is 1 for the age and otherwise 0. A junction has V = 0, and its q are shares. This form holds whether
or not V changes, and has no difference of large flows in it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..signals.curves import Curves, merged
from ..signals.legendre import basis
from ..zones.types import JUNCTION, PLUG, TANK
from .layout import Layout


@dataclass
class Coefficients:
    """By carrier, row or feed; and then as the times are."""

    flows: Array
    volumes: Array
    decay: Array | None
    feeds: Array


class Block:
    """Its own numbering has the tanks, then the junctions, then the exits, and then the nodes that feed
    it."""

    def __init__(
        self,
        layout: Layout,
        members: Array,
        known: Mapping[int, Curves],
        absorbed: Mapping[int, Array],
        start: Array,
    ) -> None:
        self.layout = layout
        tanks, junctions, exits = (members[layout.kinds[members] == kind] for kind in (TANK, JUNCTION, PLUG))
        self.tanks, self.rows, self.nodes = (
            len(tanks),
            len(tanks) + len(junctions),
            np.concatenate([tanks, junctions, exits]),
        )
        rows = self.nodes[: self.rows]
        counts = layout.first_edge[rows + 1] - layout.first_edge[rows]
        self.first_edge = np.append(0, np.cumsum(counts))
        self.target = np.arange(self.rows).repeat(counts)
        edges = np.arange(len(self.target)) + (layout.first_edge[rows] - self.first_edge[:-1])[self.target]
        outside = np.setdiff1d(layout.source[edges], members)
        every = np.append(self.nodes, outside)
        order = np.argsort(every)
        self.source = order[every.searchsorted(layout.source[edges], sorter=order)]
        self.feeds = [known[node] for node in outside.tolist()]
        self.passages = [layout.passages[node] for node in exits.tolist()]
        self.entrances = order[
            every.searchsorted([layout.entrances[node] for node in exits.tolist()], sorter=order)
        ]
        carriers, self.carrier = np.unique(layout.weight[edges], return_inverse=True)
        self._edges = edges
        self.multiple, self._rates = layout.multiple[edges], layout.rates[carriers]
        self._volume, self.initial = layout.volume[rows], start[tanks]
        self._stored, self._decaying = (
            np.flatnonzero(layout.storage[rows] >= 0),
            np.flatnonzero(layout.decay[tanks] >= 0),
        )
        self._volumes = layout.hydraulics.volumes[layout.storage[rows[self._stored]]]
        self._decay = layout.hydraulics.decay[layout.decay[tanks[self._decaying]]]
        self.impulses = self._impulses(absorbed)

    def _impulses(self, absorbed: Mapping[int, Array]) -> Array:
        """Rows of (time, tank, the rise in its concentration), by time."""
        found = [np.zeros((0, 3))]
        for tank in np.flatnonzero(np.isin(self.nodes, list(absorbed))).tolist():
            times, amounts = absorbed[self.nodes[tank]].T
            volumes = self.volumes(times, times, np.zeros(1))[tank, 0]
            found.append(np.column_stack([times, tank + 0 * times, amounts / volumes]))
        rows = np.concatenate(found)
        return rows[np.argsort(rows[:, 0], kind="stable")]

    def edges(self) -> Array:
        """Between them every coefficient and every feed is one polynomial."""
        hydraulics, jumps = self.layout.hydraulics, self.impulses[:, 0]
        known = [each.breaks for each in self.feeds] + [each.breaks(jumps) for each in self.passages]
        return merged(hydraulics.end, hydraulics.breaks, jumps, *known)

    def edges_into(self, row: int) -> slice:
        return slice(self.first_edge[row], self.first_edge[row + 1])

    def _by_row(self, fixed: Array, rows: Array, changing: Array) -> Array:
        found = np.broadcast_to(fixed[:, None, None], (self.rows, *changing.shape[1:]))
        if len(rows):
            found = found.copy()
            found[rows] = np.maximum(changing, 0)
        return found

    def volumes(self, starts: Array, ends: Array, places: Array) -> Array:
        """By row, place and step."""
        return self._by_row(self._volume, self._stored, self._volumes.on(starts, ends, places))

    def on(self, starts: Array, ends: Array, places: Array) -> Coefficients:
        """At some places, from 0 to 1, in each step. No step may cross one of the `edges`."""
        feeds, decay = np.empty((len(self.feeds), len(places), len(starts))), None
        for number, feed in enumerate(self.feeds):
            feeds[number] = feed.on(starts, ends, places)[0]
        if len(self._decaying):
            decay = self._by_row(0 * self._volume, self._decaying, self._decay.on(starts, ends, places))
        flows = np.maximum(self._rates.on(starts, ends, places), 0)
        return Coefficients(flows, self.volumes(starts, ends, places), decay, feeds)

    def range_of_flows(self) -> float:
        sizes = self._rates.typical[np.unique(self.carrier[self.layout.is_flow[self._edges]])]
        return float(sizes.max() / sizes.min()) if len(sizes) and sizes.min() else 1.0

    def typical(self) -> float:
        """The size of the concentrations that reach it, spread over the run."""
        end, volume = self.layout.hydraulics.end, self._volume.sum()
        passed = (
            end * self._rates.typical.max(initial=0) + volume + sum(each.shortest for each in self.passages)
        )
        amounts = abs(self.impulses[:, 2]) @ self._volume[self.impulses[:, 1].astype(int)]
        amounts += sum(
            abs(each.impulses[:, 1]).sum() + abs(each.level) * each.shortest for each in self.passages
        )
        amounts += abs(self.initial) @ self._volume[: self.tanks]
        return float(max([amounts / (passed or 1), *(feed.typical.item() for feed in self.feeds)]))

    def held(self, series: Array, starts: Array, ends: Array) -> Array:
        """The series of the amount in its tanks, from those of its nodes."""
        contents = self.layout.content[self.nodes[: self.tanks]].copy()
        contents[self._stored] = 0
        found = series[:, :, : self.tanks] @ contents
        if len(self._stored):
            own = basis(series.shape[1])
            volumes = self._volumes.on(starts, ends, own.nodes).T
            found += (own.at_nodes @ series[:, :, self._stored] * volumes).sum(2) @ own.from_nodes.T
        return found
