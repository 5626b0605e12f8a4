"""Curves of one case on one mesh, for work that is done on many pieces at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import limits
from ..arrays import Array
from .approximate import NODES, interpolate
from .legendre import TERMS, basis
from .piecewise import TIME_SLACK, Piecewise
from .sampled import too_many_pieces
from .signal import Signal, evaluate

_CHUNK_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Curves:
    """A Legendre series between each two rising breaks. At a jump they have the later value."""

    breaks: Array
    series: Array  # piece, term, curve

    @property
    def terms(self) -> int:
        return self.series.shape[1]

    def __getitem__(self, curves: Array | list[int] | slice) -> "Curves":
        return Curves(self.breaks, self.series[:, :, curves])

    def piece_at(self, times: Array) -> Array:
        found = self.breaks.searchsorted(times * (1 + TIME_SLACK), "right") - 1
        return np.minimum(np.maximum(found, 0), len(self.series) - 1)

    def places(self, pieces: Array, times: Array) -> Array:
        """From 0 to 1. Each piece has a row of times."""
        starts = self.breaks[pieces, None]
        return (times - starts) / (self.breaks[pieces + 1, None] - starts)

    def within(self, pieces: Array, times: Array) -> Array:
        """By piece, time and curve, for a row of times in each of some pieces."""
        return self._values(pieces, self.places(pieces, times).T).T

    def _values(self, pieces: Array, places: Array) -> Array:
        """By curve, place and piece, with Clenshaw's recurrence."""
        series = np.ascontiguousarray(self.series[pieces].transpose(1, 2, 0))[:, :, None]
        x = 2 * np.ascontiguousarray(places).clip(0, 1) - 1
        later, last = 0.0, series[-1] + 0 * x
        for n in range(self.terms - 2, -1, -1):
            later, last = last, series[n] + (2 * n + 1) / (n + 1) * x * last - (n + 1) / (n + 2) * later
        return last

    def on(self, starts: Array, ends: Array, places: Array) -> Array:
        """By curve, place and step, for the same places from 0 to 1 in steps that each lie within one
        piece."""
        if not self.series.shape[2]:
            return np.zeros((0, len(places), len(starts)))
        pieces = self.piece_at((starts + ends) / 2)
        whole = (self.breaks[pieces] == starts) & (self.breaks[pieces + 1] == ends)
        if self.terms < 3 or 4 * np.count_nonzero(whole) < len(whole) or len(whole) < 50:
            return self._values(pieces, self.places(pieces, at_nodes(starts, ends, places)).T)
        values = basis(self.terms).at(places) @ self.series.take(pieces, 0).transpose(2, 1, 0)
        if len(parts := np.flatnonzero(~whole)):
            times = at_nodes(starts[parts], ends[parts], places)
            values[..., parts] = self._values(pieces[parts], self.places(pieces[parts], times).T)
        return values

    def __call__(self, times: Array, near: Array | None = None) -> Array:
        """With a last axis of curves. With `near`, each row of times is read from the piece that holds it."""
        if near is not None:
            return self.within(self.piece_at(near), times)
        flat, size = times.ravel(), 1 + _CHUNK_VALUES // 16 // (self.terms * self.series.shape[2] + 1)
        parts = [flat[first : first + size] for first in range(0, len(flat) or 1, size)]
        values = np.concatenate([self.within(self.piece_at(part), part[:, None]) for part in parts])
        return values.reshape(*times.shape, self.series.shape[2])

    @cached_property
    def integral(self) -> "Curves":
        return Curves(self.breaks, self.piecewise().integral().series[0])

    @cached_property
    def typical(self) -> Array:
        """About the mean size of each."""
        return np.diff(self.breaks) @ abs(self.series[:, :2]).max(1) / (self.breaks[-1] - self.breaks[0])

    def times(self, other: "Curves", terms: int = 0) -> "Curves":
        """The product, curve by curve: exactly, or with so many terms."""
        own, breaks = (
            basis(terms or self.terms + other.terms - 1),
            merged(self.breaks[-1], self.breaks, other.breaks),
        )
        first, second = (each.on(breaks[:-1], breaks[1:], own.nodes) for each in (self, other))
        return Curves(breaks, (own.from_nodes @ (first * second)).T)

    def integral_with(self, other: "Curves", times: Array) -> Array:
        """By time and curve: that of the product, from 0. Legendre polynomials are orthogonal, so the terms
        that only one factor has add nothing."""
        terms, end = min(self.terms, other.terms), self.breaks[-1]
        breaks = merged(end, self.breaks, other.breaks, times)
        weighted = (
            other._cut_at(breaks, terms) * (np.diff(breaks)[:, None] / (2 * np.arange(terms) + 1))[..., None]
        )
        parts = np.einsum("pt...,pt...->p...", self._cut_at(breaks, terms), weighted)
        return np.cumsum(np.vstack([0 * parts[:1], parts]), 0)[
            breaks.searchsorted(times * (1 + 3 * TIME_SLACK), "right") - 1
        ]

    def _cut_at(self, breaks: Array, terms: int) -> Array:
        """The first terms of its series on a finer mesh."""
        starts, ends, own = breaks[:-1], breaks[1:], basis(self.terms)
        found = self.series[pieces := self.piece_at((starts + ends) / 2), :terms]
        cut = np.flatnonzero((self.breaks[pieces] != starts) | (self.breaks[pieces + 1] != ends))
        if len(cut) and self.terms > 1:
            found[cut] = (own.from_nodes[:terms, 1:-1] @ self.on(starts[cut], ends[cut], own.nodes[1:-1])).T
        return found

    def piecewise(self) -> Piecewise:
        return Piecewise(self.breaks[None], self.series[None])

    def signal(self) -> Signal:
        """The first curve as a stimulus."""
        lengths, series = np.diff(self.breaks), self.series[:, :, 0]
        if self.terms > 2:
            return Signal(self.breaks[:-1], interpolate(series @ basis(self.terms).at(NODES).T, lengths))
        half = series[:, 1:]
        lines = np.hstack([series[:, :1] - half.sum(1, keepdims=True), 2 * half / lengths[:, None]])
        return Signal(self.breaks[:-1], lines)


def merged(end: float, *lists: Array | list[float]) -> Array:
    """All these times as breaks from 0 to `end`. Those that differ by rounding alone are one."""
    times = np.concatenate([[0.0], *lists])
    times = times[(times >= 0) & (times < end * (1 - TIME_SLACK))]
    times.sort(kind="stable")  # which is quick to merge lists that are in order
    later = times[1:]
    return np.concatenate([times[:1], later[later - times[:-1] > 2 * TIME_SLACK * later], [end]])


def at_nodes(starts: Array, ends: Array, nodes: Array) -> Array:
    return starts[:, None] * (1 - nodes) + ends[:, None] * nodes


def added(signals: list[Signal], breaks: Array) -> Curves:
    """Their sum, impulses apart, on a mesh that has all their breaks."""
    own = basis(max((signal.coefficients.shape[1] for signal in signals), default=1))
    times, middles = at_nodes(breaks[:-1], breaks[1:], own.nodes), (breaks[:-1] + breaks[1:]) / 2
    values = np.zeros(times.shape)
    for signal in signals:
        piece = signal.breaks.searchsorted(middles, "right") - 1
        begun = piece >= 0
        piece = piece[begun]
        values[begun] += evaluate(signal.coefficients[piece, None], times[begun] - signal.breaks[piece, None])
    return Curves(breaks, (values @ own.from_nodes.T)[..., None])


def resolved(function: Callable[[Array, Array], Array], breaks: Array, tolerance: float) -> Curves:
    """Curves that follow a function to that share of their sizes, with as few terms as will do.

    `function` is called as `Curves` are, with rows of times and a time inside each row's piece. It may jump
    only at the breaks. A piece is cut until its last terms and its misfit at both ends are small.
    """
    starts, ends, found = breaks[:-1], breaks[1:], list[tuple[Array, Array]]()
    sizes, count = np.zeros(1), 0
    for depth in range(60):
        own, series, errors = basis(TERMS if depth else 3), [], []
        rows = 1 + _CHUNK_VALUES // len(own.nodes) // max(len(sizes), 64 * (not depth))
        for first in range(0, len(starts), rows):
            low, high = starts[first : first + rows], ends[first : first + rows]
            values = function(at_nodes(low, high, own.nodes), (low + high) / 2)
            values = np.ascontiguousarray(values.T)  # with the pieces last, where there are most
            series.append((fit := own.from_nodes @ (values - values[:, 1:2])).T)
            fit[:, 0] += values[:, 1]
            edges, sizes = values[:, [0, -1]], np.maximum(sizes, abs(values).max((1, 2)))
            error = np.maximum(abs(own.at_nodes[[0, -1]] @ fit - edges).max(1), abs(fit[:, -1]))
            # A steep curve is known no better than its times.
            steep = (8 * TIME_SLACK * high / (high - low)) * abs(edges[:, 1] - edges[:, 0])
            errors.append((error - steep).T)
            if (count := count + fit.size) > limits.OUTPUT_VALUES // 2 or len(starts) > 50 * len(
                breaks
            ) + 10**5:
                raise too_many_pieces()
        good = (np.concatenate(errors) <= tolerance * np.maximum(sizes, 3e-3 * sizes.max(initial=0))).all(1)
        good |= (ends - starts <= 100 * TIME_SLACK * ends) | (ends < 1e-25 * breaks[-1])
        found.append((starts[good], np.concatenate(series)[good, : None if depth else 2]))
        if good.all():
            break
        edges = at_nodes(starts[~good], ends[~good], np.linspace(0, 1, 5 if depth else 2))
        starts, ends = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    starts, terms = np.concatenate([each for each, _ in found]), found[-1][1].shape[1]
    order = np.argsort(starts)
    whole = np.concatenate([np.pad(s, [(0, 0), (0, terms - s.shape[1]), (0, 0)]) for _, s in found])[order]
    needed = np.flatnonzero((abs(whole) > 1e-15 * sizes).any((0, 2))).max(initial=0) + 1
    return Curves(np.append(starts[order], breaks[-1]), whole[:, :needed])
