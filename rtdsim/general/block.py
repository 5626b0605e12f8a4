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
from ..zones.types import JUNCTION, PLUG, TANK
from .impulses import Impulses
from .layout import Layout


@dataclass
class Coefficients:
    """By carrier, by row, or by feed and species; and then as the times are."""

    flows: Array
    volumes: Array
    decay: Array | None
    feeds: Array


class Block:
    """It numbers its tanks, then its junctions, its exits, and the nodes that feed it."""

    def __init__(self, layout: Layout, members: Array, known: Mapping[int, Curves]) -> None:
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
        self.is_flow, self.carriers, self.streams = (
            layout.is_flow[edges],
            len(carriers),
            layout.carrier[edges],
        )
        self.flow_order = order[every.searchsorted(members[layout.kinds[members] != PLUG], sorter=order)]
        self.multiple, self._rates = layout.multiple[edges], layout.rates[carriers]
        self._volume = layout.volume[rows]
        self.contents = layout.content[tanks] * (
            layout.storage[tanks] < 0
        )  # of the tanks whose volume is fixed
        self._stored, self._decaying = (
            np.flatnonzero(layout.storage[rows] >= 0),
            np.flatnonzero(layout.decay[tanks] >= 0),
        )
        self._volumes = layout.hydraulics.volumes[layout.storage[rows[self._stored]]]
        self._decay = layout.hydraulics.decay[layout.decay[tanks[self._decaying]]]
        self.has_storage = bool(len(self._stored))

    def rises(self, impulses: list[Impulses]) -> Array:
        """From those of each species: rows of time, tank, species and the rise in concentration, by time."""
        found = [np.zeros((0, 4))]
        for species, own in enumerate(impulses):
            for tank in (
                np.flatnonzero(np.isin(self.nodes, list(own.absorbed))).tolist() if own.absorbed else ()
            ):
                times, amounts = own.absorbed[self.nodes[tank]].T
                volumes = self.volumes(times, times, np.zeros(1))[tank, 0]
                found.append(
                    np.column_stack([times, tank + 0 * times, species + 0 * times, amounts / volumes])
                )
        rows = np.concatenate(found)
        return rows[np.argsort(rows[:, 0], kind="stable")]

    def edges(self) -> Array:
        """Between them every coefficient and every feed is one polynomial."""
        hydraulics = self.layout.hydraulics
        return merged(hydraulics.end, hydraulics.breaks, *(each.breaks for each in self.feeds))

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
        none, decay = np.empty((0, len(places), len(starts))), None
        feeds = np.concatenate([none, *(feed.on(starts, ends, places) for feed in self.feeds)])
        if len(self._decaying):
            decay = self._by_row(0 * self._volume, self._decaying, self._decay.on(starts, ends, places))
        flows = np.maximum(self._rates.on(starts, ends, places), 0)
        return Coefficients(flows, self.volumes(starts, ends, places), decay, feeds)

    def range_of_flows(self) -> float:
        sizes = self._rates.typical[np.unique(self.carrier[self.is_flow])]
        return float(sizes.max() / sizes.min()) if len(sizes) and sizes.min() else 1.0

    def typical(self, initial: Array, rises: Array) -> float:
        """The size of the concentrations of one tracer that reach it, spread over the run."""
        end, volume = self.layout.hydraulics.end, self._volume.sum()
        passed = (
            end * self._rates.typical.max(initial=0) + volume + sum(each.shortest for each in self.passages)
        )
        amounts = abs(rises[:, 3]) @ self._volume[rises[:, 1].astype(int)]
        amounts += sum(
            abs(each.impulses[:, 1]).sum() + abs(each.level) * each.shortest for each in self.passages
        )
        amounts += abs(initial) @ self._volume[: self.tanks]
        return float(max([amounts / (passed or 1), *(feed.typical.item() for feed in self.feeds)]))
