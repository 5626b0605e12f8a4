"""Judging polynomial pieces, and cutting those that are too coarse."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError
from ..signals.curves import Curves, at_nodes
from ..signals.legendre import basis

CLOSE = 2e-13  # of a time: a break that near to another is on it, and no step is cut below ten times that
_MANY = 16  # breaks within one step, among which the worst is no longer the only one to cut at


class Source(Protocol):
    """A passage, with one species or several."""

    batch: int

    def values(self, times: Array, inflow: Curves) -> Array: ...

    def probes(
        self, inflow: Curves, start: float, end: float, kept: Callable[[Array], Array]
    ) -> tuple[Array, Array]: ...


def sample_times(starts: Array, ends: Array, terms: int) -> Array:
    """Gauss's points in each step, and one just inside either end, where a misfit is largest."""
    times, lengths = at_nodes(starts, ends, basis(terms).nodes), ends - starts
    inset = np.minimum(np.maximum(1e-7 * lengths, CLOSE * ends), 0.005 * lengths)
    times[:, 0], times[:, -1] = starts + inset, ends - inset
    return times


def tail(series: Array) -> Array:
    """By the last terms, which are along the second axis. The very last one may vanish by symmetry."""
    return np.maximum(abs(series[:, -1]), 0.05 * abs(series[:, -2]))


def size_of(series: Array) -> Array:
    return np.maximum(abs(series[:, 0]), abs(series[:, 1]))


def allowed(
    series: Array, starts: Array, ends: Array, tolerance: Array | float, floor: Array | float
) -> Array:
    """For series by step, term and perhaps curve. A steep curve is known no better than its times."""
    steep = (10 * CLOSE * ends / (ends - starts)).reshape(-1, *[1] * (series.ndim - 2))
    shortest = np.where((steep >= 1) | (ends < 1e-40).reshape(steep.shape), np.inf, 1e-300)
    return tolerance * np.maximum(size_of(series), floor) + steep * abs(series[:, 1]) + shortest


@dataclass
class Misfit:
    """Of a passage's outflow, by step."""

    error: Array
    sharp: Array  # whether it is worst where a break comes out
    cuts: Array  # at such breaks, for any of the steps
    cut_steps: Array


def misfit(
    source: Source, inflow: Curves, starts: Array, ends: Array, series: Array, edges: Array, scales: Array
) -> Misfit:
    """Over the `scales`, by step and curve. `edges` are the true values at the first and last of the
    `sample_times`. The steps need not touch."""
    own, times = basis(series.shape[1]), sample_times(starts, ends, series.shape[1])[:, [0, -1]]
    places = (times - starts[:, None]) / (ends - starts)[:, None]
    smooth = (np.maximum(tail(series), abs(own.at(places) @ series - edges).max(1)) / scales).max(1)

    def inside(times: Array) -> Array:
        steps = starts.searchsorted(times, "right") - 1
        return (steps >= 0) & (times - starts[steps] > CLOSE * times) & (ends[steps] - times > CLOSE * times)

    times, values = source.probes(inflow, starts[0], ends[-1], inside)
    times, values = times[order := np.argsort(times, kind="stable")], values[order]
    steps = starts.searchsorted(times, "right") - 1
    fitted = np.einsum("pt,ptc->pc", own.at((times - starts[steps]) / (ends - starts)[steps]), series[steps])
    gaps = (abs(fitted - values) / scales[steps]).max(1, initial=0)
    worst, counts = np.zeros(len(starts)), np.bincount(steps, minlength=len(starts))
    np.maximum.at(worst, steps, gaps)
    rank, count = np.arange(len(steps)) - steps.searchsorted(steps), counts[steps]
    chosen = (gaps == worst[steps]) & (gaps > 0) | (count > _MANY) & (rank % np.maximum(count // 8, 1) == 0)
    error = np.maximum(smooth, worst)
    return Misfit(error, worst > 0.2 * error, times[chosen], steps[chosen])


def even_cuts(starts: Array, ends: Array, excess: Array, terms: int) -> Array:
    """For smooth curves whose errors are so many times too large."""
    parts = np.clip(np.ceil(1.15 * np.minimum(excess, 1e100) ** (1 / (terms - 2))), 2, 8).astype(int)
    shares = np.arange(1, 8) / parts[:, None]
    return (starts[:, None] + (ends - starts)[:, None] * shares)[shares < 1]


def with_cuts(edges: Array, cuts: Array) -> Array:
    """No cut comes close to an edge or to another cut."""
    cuts = np.unique(cuts)
    cuts = cuts[np.diff(cuts, prepend=-1) > CLOSE * cuts]
    after = edges.searchsorted(cuts).clip(1, len(edges) - 1)
    apart = np.minimum(cuts - edges[after - 1], edges[after] - cuts) > CLOSE * cuts
    if len(edges) + len(cuts) > limits.STEPS:
        raise too_many_steps()
    return np.insert(edges, after[apart], cuts[apart])


def too_many_steps() -> RtdsimError:
    return RtdsimError(
        f"the run needs more than the limit of {limits.STEPS:,} steps",
        "Shorten it, loosen rtol, or put a tank in the loops that have none.",
    )


def outflow(passage: Source, inflow: Curves, edges: Array, tolerance: float, floors: Array) -> Curves:
    """Of a passage whose inflow is known, on a mesh that has at least these edges."""
    own, done = basis(inflow.terms), list[tuple[Array, Array]]()
    starts, ends = edges[:-1], edges[1:]
    while len(starts):
        cuts, again = [], []
        for first in range(0, len(starts), passage.batch):
            low, high = starts[first : first + passage.batch], ends[first : first + passage.batch]
            times = sample_times(low, high, own.terms)
            values = passage.values(times.ravel(), inflow).reshape(*times.shape, -1)
            series, floors = own.from_nodes @ values, np.maximum(floors, 1e-3 * abs(values).max((0, 1)))
            limit = allowed(series, low, high, tolerance, floors)
            excess = (found := misfit(passage, inflow, low, high, series, values[:, [0, -1]], limit)).error
            again.append(bad := excess > 1)
            even = bad & ~found.sharp
            cuts += [
                found.cuts[bad[found.cut_steps]],
                even_cuts(low[even], high[even], excess[even], own.terms),
            ]
            done.append((low[~bad], series[~bad]))
        low, high = starts[bad := np.concatenate(again)], ends[bad]
        if not len(low):
            break
        edges = with_cuts(edges, np.concatenate(cuts))
        parent = low.searchsorted(edges[:-1], "right") - 1
        fresh = np.flatnonzero((parent >= 0) & (edges[:-1] < high[parent]))
        starts, ends = edges[fresh], edges[fresh + 1]
    starts, series = (np.concatenate(each) for each in zip(*done))
    return Curves(edges, series[np.argsort(starts)])
