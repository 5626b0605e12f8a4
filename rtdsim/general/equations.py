"""A block's equations for any number of species, as a step-by-step integrator needs them. Each row obeys

    V c' = sum over its edges of q (g c_source - c) + b c + V (r(c) - k c + a),

where g is the multiple that a stream passes, b what a tank holds back, and r the reactions. A junction has V
= 0, and its q are shares. All that changes in time is a column of one table of polynomials.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from ..arrays import Array, Matrix, assemble
from ..signals.curves import Curves
from ..signals.legendre import basis
from .block import Block
from .reactions import Reactions

_DENSE = 300  # unknowns


@cache
def _to_powers(terms: int) -> Array:
    series = (Legendre.basis(n, [0, 1]).convert(kind=Polynomial).coef for n in range(terms))
    return np.column_stack([np.pad(each, (0, terms - len(each))) for each in series])


class Equations:
    """Its nodes are the block's rows, and then those that are given: the exits that take time, and the
    feeds."""

    def __init__(self, block: Block, reactions: Reactions | None, sliver: float) -> None:
        layout, rows = block.layout, block.rows
        self.block, self.reactions, self.count = block, reactions, reactions.count if reactions else 1
        self.rates = reactions.rates if reactions and reactions.rates.reactions else None
        self.delayed = [n for n, each in enumerate(block.passages) if each.shortest or not each.is_plug]
        # A plug with no volume is the same node as its entrance.
        self.place = np.concatenate(
            [np.arange(rows), block.entrances, rows + len(self.delayed) + np.arange(len(block.feeds))]
        ).astype(int)
        self.place[rows + np.array(self.delayed, int)] = rows + np.arange(len(self.delayed))
        self.source, self.size = self.place[block.source], rows + len(self.delayed) + len(block.feeds)
        self.zones = layout.owner[block.nodes[:rows]]
        self._extra = (
            [reactions.sharing, reactions.drivers]
            if reactions
            else [Curves(layout.rates.breaks[[0, -1]], np.eye(1, 2)[None])]
        )
        counts = [block.carriers, rows, rows, (self.size - rows) * self.count, self._extra[0].series.shape[2]]
        self.first_volume, self.first_decay, self.first_given, sharing, self.first_driver = np.cumsum(
            counts
        ).tolist()
        self.first_sharing = sharing
        self.gain, self.back = (
            np.full((len(self.source), self.count), sharing),
            np.full((rows, self.count), sharing + 1),
        )
        if reactions:
            own = block.streams < len(reactions.multiple)
            self.gain[own] += reactions.multiple[block.streams[own]]
            whole = np.flatnonzero(block.nodes[: block.tanks] < layout.zones)
            self.back[whole] = sharing + reactions.back[block.nodes[whole]]
            self.active = reactions.rates.active[self.zones[: block.tanks]]
        self.has_passes = bool(reactions and len(reactions.holding_back))
        edges = layout.hydraulics.breaks
        self.sliver = sliver * (
            block.volumes(edges[:-1], edges[1:], np.array([0, 1.0])).max((1, 2)) + 1e-40
        )  # keeps an empty storage's rate finite
        self.sliver[block.tanks :] = 0
        self._summing = assemble(
            block.target,
            np.arange(len(self.source)),
            np.ones(len(self.source)),
            (rows, len(self.source)),
            rows * len(self.source) < 20_000,
        )
        self._mixing = block.target >= block.tanks
        self._shallow = not ((self.source >= block.tanks) & (self.source < rows))[self._mixing].any()

    def breaks(self) -> list[Array]:
        return [each.breaks for each in self._extra]

    def terms(self, leaving: list[Curves]) -> int:
        hydraulics = self.block.layout.hydraulics
        curves = [*self._extra, *leaving, *self.block.feeds, hydraulics.flows, hydraulics.decay]
        return max(hydraulics.volumes.terms * self.block.has_storage, *(each.terms for each in curves))

    def table(self, starts: Array, ends: Array, leaving: list[Curves]) -> Array:
        """By piece, power and column: polynomials in the share of the piece that has gone by."""
        own = basis(self.terms(leaving))
        found = self.block.on(starts, ends, places := own.nodes[1:-1])
        decay = np.zeros(found.volumes.shape) if found.decay is None else found.decay
        rest = (each.on(starts, ends, places) for each in leaving)
        values = np.concatenate(
            [
                found.flows,
                found.volumes,
                decay,
                *rest,
                found.feeds,
                *(e.on(starts, ends, places) for e in self._extra),
            ]
        )
        series = own.from_nodes[:, 1:-1] @ (values - values[:, :1])
        series *= abs(series) > 3e-15 * abs(values).max(1, keepdims=True)
        series[:, 0] += values[:, 0]
        return np.ascontiguousarray((_to_powers(own.terms) @ series).T)

    def volumes(self, row: Array) -> Array:
        """`row` is the table at one time."""
        return np.maximum(row[self.first_volume : self.first_decay], self.sliver)

    def _sum(self, values: Array) -> Array:
        """Over each row's edges."""
        found = self._summing @ values.reshape(len(values), math.prod(values.shape[1:]))
        return found.reshape(self.block.rows, *values.shape[1:])

    def levels(self, row: Array, known: Array) -> Array:
        """By node and species, from those of the first rows. This and the next two may have a last axis of
        times."""
        levels, rows = np.zeros((self.size, *known.shape[1:])), self.block.rows
        levels[: len(known)] = known
        levels[rows:] = row[self.first_given : self.first_given + (self.size - rows) * self.count].reshape(
            levels[rows:].shape
        )
        return levels

    def flows(self, row: Array) -> Array:
        """By edge."""
        flows = (np.maximum(row[self.block.carrier], 1e-200).T * self.block.multiple).T
        if self.block.rows > self.block.tanks:
            flows[self._mixing] /= (self._summing @ flows)[self.block.target[self._mixing]]
        return flows

    def mix(self, row: Array, flows: Array, levels: Array) -> None:
        """Fills in the junctions, by passing on what enters them until nothing changes."""
        junctions, weights = (
            slice(self.block.tanks, self.block.rows),
            flows[:, None] * (row[self.gain] if self.has_passes else 1),
        )
        for _ in range(100_000 * (junctions.stop > junctions.start)):
            mixed = self._sum(weights * levels[self.source])[junctions]
            settled = self._shallow or not (abs(mixed - levels[junctions]) > 1e-16 * abs(mixed)).any()
            levels[junctions] = mixed
            if settled:
                break

    def gains(self, row: Array, flows: Array, levels: Array) -> Array:
        """The right sides, by row and species."""
        block, tanks = self.block, slice(self.block.tanks)
        entering = levels[self.source] * row[self.gain] if self.has_passes else levels[self.source]
        found = self._summing @ (flows[:, None] * (entering - levels[block.target]))
        sources = block.layout.ageing - row[self.first_decay : self.first_given][tanks, None] * levels[tanks]
        if self.rates:
            sources += self.rates(levels[tanks], row[self.first_driver :], self.active)
        found[tanks] += self.volumes(row)[tanks, None] * sources
        return found + row[self.back] * levels[: block.rows] if self.has_passes else found

    def jacobian(
        self, row: Array, flows: Array, levels: Array, more: tuple[Array, Array, Array] | None = None
    ) -> Matrix:
        """Of `gains`, as a square matrix over all the nodes' species. `more` has rows, columns and values."""
        block, count, every = (
            self.block,
            self.count,
            np.arange(self.size * self.count).reshape(-1, self.count),
        )
        volumes, rows = self.volumes(row), every[: block.rows]
        own = (
            row[self.back]
            - (self._summing @ flows + volumes * row[self.first_decay : self.first_given])[:, None]
        )
        entries = [
            (every[block.target], every[self.source], flows[:, None] * row[self.gain]),
            (rows, rows, own),
        ]
        if self.rates:
            blocks = self.rates.jacobian(levels[: block.tanks], row[self.first_driver :], self.active)
            tanks = every[: block.tanks]
            entries.append(
                (tanks.repeat(count, 1), np.tile(tanks, count), blocks * volumes[: block.tanks, None, None])
            )
        down, across, values = (
            np.concatenate([each.ravel() for each in part]) for part in zip(*entries, *[more] * bool(more))
        )
        return assemble(down, across, values, (every.size, every.size), dense=every.size <= _DENSE)
