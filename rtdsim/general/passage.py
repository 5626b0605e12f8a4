"""Plugs and measured zones: what leaves them now is what entered them earlier, in parcels.

With W the volume that has passed, the parcel that has gone the way w entered at the time s with
W(s) = W(t) - w. It then had the inflow's concentration z(s), and has since decayed by exp(K(s) - K(t)) and
aged by t - s, where K is the integral of the rate of decay. A plug gives out the parcel with w = V, and a
measured zone the mean of all, weighted by E(w). A. J. Niemi, "Residence time distributions of variable flow
processes", International Journal of Applied Radiation and Isotopes 28 (1977) 855-860, counts time in that
way.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..signals.curves import Curves, at_nodes
from ..signals.legendre import basis
from ..signals.signal import evaluate
from ..zones.shape import Kernel
from .throughput import Throughput

_CHUNK_POINTS = 2**17
_MOST_CUTS = 200_000  # at the kinks that a table's points leave in the outflow


@dataclass
class Reading:
    """Values that are linear in the inflow: each is `free`, plus vectors times the series of some pieces."""

    rows: Array  # the value that each entry adds to, rising
    pieces: Array
    vectors: Array
    free: Array

    def of(self, inflow: Curves) -> Array:
        products = np.einsum("ij,ij->i", self.vectors, inflow.series[self.pieces, :, 0])
        return self.free + np.bincount(self.rows, products, len(self.free))


class Passage(ABC):
    batch = 2**14  # steps that may be read at once
    is_plug: bool
    volume: float

    def __init__(self, through: Throughput, decay: Curves | None, ageing: bool, shortest: float) -> None:
        self.through, self.decay, self._ageing = through, decay, ageing
        self.shortest = shortest  # of the ways through it
        self.level, self.steady = 0.0, False  # of its first contents; or what has always entered
        self.impulses = np.zeros((0, 2))  # that enter, as rows of time and amount

    def surviving(self, entered: Array, times: Array) -> Array | float:
        """Before time 0, a steady start has had the decay of time 0."""
        if self.decay is None:
            return 1.0
        since = self.decay.integral(times)[..., 0] - self.decay.integral(np.maximum(entered, 0))[..., 0]
        return np.exp(np.minimum(entered, 0) * self.decay(np.zeros(1)).item() - since)

    def _first_contents(self, volumes: Array, times: Array) -> Array:
        """The parcels that entered before time 0, at these volumes below zero."""
        entered = volumes / self.through.rate(np.zeros(1)) if self.steady else 0 * volumes
        return self.level * self.surviving(entered, times) + self._ageing * (times - entered)

    @abstractmethod
    def reading(self, times: Array, inflow: Curves) -> Reading:
        """Of the outflow. Only the inflow's breaks and number of terms are used."""

    @abstractmethod
    def probes(
        self, inflow: Curves, start: float, end: float, kept: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Times and values of the outflow, at which anything that has entered must show; if `kept`."""

    @abstractmethod
    def breaks(self, jumps: Array) -> Array:
        """Of the outflow, that are worth knowing beforehand, if the inflow jumps at these times."""

    @abstractmethod
    def held(self, time: float, inflow: Curves) -> float:
        """The amount of tracer inside."""

    def values(self, times: Array, inflow: Curves) -> Array:
        return self.reading(times, inflow).of(inflow)[:, None]

    def first_held(self) -> float:
        """The amount in its first contents."""
        impulses, self.impulses = self.impulses, np.zeros((0, 2))
        held = (
            self.held(0.0, Curves(np.array([0, 1.0]), np.zeros((1, 2, 1))))
            if self.level or self.steady
            else 0.0
        )
        self.impulses = impulses
        return held

    def _entering(self, inflow: Curves, start: float, end: float, way: float) -> slice:
        """The pieces of the inflow from that which has gone this way at `start`, to that at `end`."""
        volumes = np.maximum(self.through(np.array([start, end])) - way, 0)
        low = self.through.time_of(volumes[:1], way, later=False).item()
        high = self.through.time_of(volumes[1:], way).item()
        return slice(
            max(inflow.breaks.searchsorted(low) - 1, 0), inflow.breaks.searchsorted(high, "right") + 1
        )

    def _weighted(self, times: Array, inflow: Curves, knots: Array, powers: Array) -> Reading:
        """The integral of the parcels over their way w, with a weight that has these powers after each
        knot."""
        passed = self.through(times)
        first = inflow.breaks.searchsorted(
            self.through.time_of(np.maximum(passed - knots[-1], 0), later=False)
        )
        counts = np.maximum(inflow.breaks.searchsorted(times) - first, 0)
        sizes = np.cumsum(counts + len(knots)) * (inflow.terms // 2 + 3) // _CHUNK_POINTS
        chunks = np.split(np.arange(len(times)), np.flatnonzero(np.diff(sizes)) + 1)
        parts = [self._integrated(times[c], inflow, knots, powers, first[c], counts[c]) for c in chunks]
        return Reading(
            np.concatenate([part.rows + chunk[0] for part, chunk in zip(parts, chunks)]),
            *(
                np.concatenate([getattr(part, name) for part in parts])
                for name in ("pieces", "vectors", "free")
            ),
        )

    def _integrated(
        self, times: Array, inflow: Curves, knots: Array, powers: Array, first: Array, counts: Array
    ) -> Reading:
        """By Gauss's rule in the time of entry, between the knots and the breaks, where all is smooth."""
        through, rule, every = self.through, basis(inflow.terms // 2 + 3), np.arange(len(times))
        nodes, weights, passed = rule.nodes[1:-1], rule.weights[1:-1], through(times)
        edges = passed[:, None] - knots
        ends = np.minimum(through.time_of(np.maximum(edges, 0), knots[-1]), times[:, None])
        owners = every.repeat(counts)
        inner = inflow.breaks[np.arange(len(owners)) + (first - np.cumsum(counts) + counts)[owners]]
        # As complex numbers, they sort by row and then by time.
        points = np.append(
            (every[:, None] + 1j * ends).ravel(), owners + 1j * inner.clip(ends[owners, -1], ends[owners, 0])
        )
        points = np.unique(points)
        joined = np.flatnonzero(np.diff(points.real) == 0)
        rows, low, high = points.real[joined].astype(int), points.imag[joined], points.imag[joined + 1]
        entered, middles = at_nodes(low, high, nodes), (low + high) / 2
        ways = passed[rows, None] - through(entered, middles)
        knot = np.clip(knots.searchsorted(ways.mean(1), "right") - 1, 0, len(knots) - 2)
        shares = evaluate(powers[knot, None], ways - knots[knot, None]) * through.rate(entered, middles)
        shares *= (high - low)[:, None] * weights
        free = np.bincount(rows, (shares * (times[rows, None] - entered)).sum(1), len(times)) * self._ageing
        shares *= self.surviving(entered, times[rows, None])
        pieces = inflow.piece_at(middles)
        vectors = (shares[:, None] @ basis(inflow.terms).at(inflow.places(pieces, entered)))[:, 0]
        firsts = np.flatnonzero(np.diff(rows * len(inflow.breaks) + pieces, prepend=-1))
        if self.level or self._ageing:
            row, knot = np.nonzero(edges[:, 1:] < 0)
            low, high = edges[row, knot + 1], np.minimum(edges[row, knot], 0)
            fine = basis(20)  # a steady start's contents fall exponentially along the way
            volumes = at_nodes(low, high, fine.nodes)
            shares = evaluate(powers[knot, None], edges[row, knot, None] - volumes) * (high - low)[:, None]
            free = free + np.bincount(
                row, shares * self._first_contents(volumes, times[row, None]) @ fine.weights, len(times)
            )
        vectors = np.add.reduceat(vectors, firsts) if len(firsts) else vectors
        return Reading(rows[firsts], pieces[firsts], vectors, free)


class Plug(Passage):
    is_plug = True

    def __init__(self, through: Throughput, decay: Curves | None, ageing: bool, volume: float) -> None:
        super().__init__(through, decay, ageing, volume)
        self.volume = volume

    def entry_time(self, times: Array) -> tuple[Array, Array]:
        """Of what leaves then, and whether that was during the run. The first contents date from 0 or
        before."""
        if not (volume := self.shortest):
            return times, np.ones(len(times), bool)
        volumes = self.through(times) - volume
        fresh = volumes >= -self.through.slack(volumes, volume)
        earlier = volumes / self.through.rate(np.zeros(1)) if self.steady else 0.0
        return np.where(fresh, np.minimum(self.through.time_of(volumes, volume), times), earlier), fresh

    def reading(self, times: Array, inflow: Curves) -> Reading:
        entered, fresh = self.entry_time(times)
        surviving, rows = self.surviving(entered, times) + 0 * times, np.flatnonzero(fresh)
        free, entered = self._ageing * (times - entered) + self.level * surviving * ~fresh, entered[rows]
        pieces = inflow.piece_at(entered)
        vectors = basis(inflow.terms).at(inflow.places(pieces, entered[:, None])[:, 0])
        return Reading(rows, pieces, vectors * surviving[rows, None], free)

    def exit_time(self, entered: Array, later: bool = True) -> Array:
        return (
            self.through.time_of(self.through(entered) + self.shortest, later=later)
            if self.shortest
            else entered
        )

    def probes(
        self, inflow: Curves, start: float, end: float, kept: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        times, entered, values = self.ends_of_pieces(inflow, start, end, kept)
        return times, (values.T * self.surviving(entered, times) + self._ageing * (times - entered)).T

    def ends_of_pieces(
        self, inflow: Curves, start: float, end: float, kept: Callable[[Array], Array]
    ) -> tuple[Array, Array, Array]:
        """Of each that entered while there was a flow: when they leave, when they entered, and their values
        then."""
        chosen = self._entering(inflow, start, end, self.shortest)
        breaks = inflow.breaks[chosen]
        moving = np.diff(passed := self.through(breaks)) > 4 * self.through.slack(passed[1:], self.shortest)
        series, firsts, lasts = (
            inflow.series[chosen][: len(moving)][moving],
            breaks[:-1][moving],
            breaks[1:][moving],
        )
        times = np.append(self.exit_time(firsts), self.exit_time(lasts, later=False))
        values = np.concatenate([basis(inflow.terms).at_start @ series, series.sum(1)])
        return times[seen := kept(times)], np.append(firsts, lasts)[seen], values[seen]

    def breaks(self, jumps: Array) -> Array:
        return self.exit_time(np.zeros(1), later=False)

    def held(self, time: float, inflow: Curves) -> float:
        if not self.shortest:
            return 0.0
        now, knots = np.array([time]), np.linspace(0, self.shortest, 9)
        entered, amounts = self.impulses.T
        inside = (entered <= time * (1 + 1e-13)) & (self.exit_time(entered) > time * (1 + 1e-13))
        smooth = self._weighted(now, inflow, knots, np.ones((len(knots), 1))).of(inflow).item()
        return smooth + float((amounts * self.surviving(entered, now))[inside].sum())


class Measured(Passage):
    batch, is_plug = 128, False

    def __init__(self, through: Throughput, decay: Curves | None, ageing: bool, kernel: Kernel) -> None:
        """The kernel's times are volumes."""
        self._kernel, (self._knots, *lines) = kernel, kernel.pieces
        self._powers = np.column_stack(lines)
        super().__init__(through, decay, ageing, float(self._knots[0]))
        self.volume = float(self._knots[-1] - kernel.integrated(2)[-1, 0])
        # Where its parts leave: the quartiles and both far ends.
        passed = np.maximum.accumulate(kernel.integrated(1)[:, 0])
        self._ways = np.interp([0.01, 0.25, 0.5, 0.75, 0.99], passed, self._knots)

    def _of_impulses(self, times: Array, knots: Array, powers: Array) -> Array:
        found, passed = np.zeros(len(times)), self.through(times)
        for (entered, amount), start in zip(self.impulses, self.through(self.impulses[:, 0])):
            ways = passed - start
            knot = knots.searchsorted(ways + self.through.slack(passed), "right") - 1
            seen = np.flatnonzero((times >= entered) & (knot >= 0) & (knot < len(knots) - 1))
            shares = evaluate(powers[knot[seen]], ways[seen] - knots[knot[seen]])
            found[seen] += amount * shares * self.surviving(np.array([entered]), times[seen])
        return found

    def reading(self, times: Array, inflow: Curves) -> Reading:
        found = self._weighted(times, inflow, self._knots, self._powers)
        found.free = found.free + self._of_impulses(times, self._knots, self._powers)
        return found

    def probes(
        self, inflow: Curves, start: float, end: float, kept: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """A narrow piece leaves as widely spread as E is, so one probe for each part of that width will
        do."""
        breaks = inflow.breaks[self._entering(inflow, start, end, self._knots[-1]).start :]
        passed, width = (
            self.through(breaks[breaks < end]),
            np.diff(self._ways).min() / 2 or self._knots[-1] / 100,
        )
        volumes = np.unique(np.round((passed[:, None] + self._ways) / width)) * width
        times = self.through.time_of(volumes)
        times = times[kept(times)]
        return times, self.values(times, inflow) if len(times) else times[:, None]

    def breaks(self, jumps: Array) -> Array:
        sudden = np.append(self.impulses[:, 0], [0.0, *jumps[: _MOST_CUTS // len(self._knots)]])
        return self.through.time_of((self.through(sudden)[:, None] + self._knots).ravel(), later=False)

    def held(self, time: float, inflow: Curves) -> float:
        now, knots = np.array([time]), np.append(0, self._knots)
        staying = np.eye(1, 3) - np.vstack([np.zeros(3), self._kernel.integrated(1)])
        smooth = self._weighted(now, inflow, knots, staying).of(inflow)
        return (smooth + self._of_impulses(now, knots, staying)).item()
