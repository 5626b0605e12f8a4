"""A table with rows at any times, by Duhamel's sum over its jumps and kinks.

Let the response to a unit step be a + b t + S(t), where S fades within the system's memory M, and let
R(t) be minus the integral of S from t to M. If the input u jumps by p_j and bends by q_j at the time t_j,

    y(t) = a u(t) + b (the integral of u) - R(0) u'(t) + sum_j p_j S(t - t_j) + q_j R(t - t_j),

over the rows within M before t. That is the exact response of a system whose step response is the computed
one, so the error is at most that of the step response times the input's variation within M.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...signals.curves import Curves
from ...signals.legendre import basis
from ...signals.signal import Forcing
from ..assembly import LEFT
from .galerkin import Galerkin
from .problem import OutputRequest, Problem, Refusal

_PAIRS_PER_ROW = 8000  # of a row and an output time, that cost about as much as stepping through a row
_CHUNK_PAIRS = 2**14


def add_response(sums: list[Array], problem: Problem, requests: list[OutputRequest], number: int) -> None:
    """To one input, whose pieces are straight."""
    forcing, events = problem.forcing, problem.forcing.events
    levels, slopes = np.pad(forcing.coefficients[:, number], [(0, 0), (0, 1)])[:, :2].T
    jumps = levels - np.append(0, levels[:-1] + slopes[:-1] * np.diff(events))
    jumps *= abs(jumps) > 1e-15 * abs(levels).max()
    unit = np.zeros((1, forcing.impulses.shape[1], 1))
    unit[0, number] = 1
    step = replace(problem, initial=0 * problem.initial, scale=0.01, rtol=problem.rtol / 1000)
    rows = np.arange(max(request.rows.stop for request in requests))
    whole = Galerkin(replace(step, forcing=Forcing(np.zeros(1), unit, 0 * unit[..., 0]))).pieces(rows, 0.0)
    growing = np.isin(rows, [request.rows.stop + LEFT for request in requests])
    gaps = abs(whole.series[0] - np.eye(whole.terms, 1) * whole.series[0, -1].sum(0)).sum(1)[:, ~growing]
    sizes = np.maximum(abs(whole.series[0, :, 0]).max(0), 1e-4)[~growing]
    count = min(np.flatnonzero((gaps > problem.rtol / 100 * sizes).any(1)).max(initial=-1) + 2, len(gaps))
    breaks, series = whole.breaks[0, : count + 1], whole.series[0, :count].copy()
    lengths = np.diff(breaks)[:, None]
    rise = 2 * series[-1, 1] / lengths[-1] * growing
    level = series[-1].sum(0) - rise * breaks[-1]
    series[:, 0] -= level + rise * (breaks[:-1, None] + lengths / 2)
    series[:, 1] -= rise * lengths / 2
    # The piece in which it has settled may be long, and is left out.
    fading = Curves(breaks[:-1], series[:-1]) if 1 < count < len(gaps) else Curves(breaks, series)
    lag, ramp = np.diff(fading.breaks) @ fading.series[:, 0], fading.integral.series.copy()
    ramp[:, 0] -= lag
    memory, bends = fading.breaks[-1], np.diff(slopes, prepend=0)
    spans = [(events.searchsorted(r.times - memory), r.after(events)) for r in requests]
    pairs = sum((last + 1 - first).sum() for first, (last, _) in spans)
    if (
        pairs > _PAIRS_PER_ROW * len(events)
        or abs(slopes).max() * memory * 1e-14 > problem.rtol * problem.scale
    ):
        raise Refusal("superposition", "needs fewer output times, or a table with no very steep rows")
    for curves, request, (first, (last, elapsed)) in zip(sums, requests, spans):
        own, now = request.rows, levels[last] + slopes[last] * elapsed
        fed = Forcing(events, forcing.coefficients[:, [number]], 0 * forcing.impulses[:, :1]).integrals(
            last, elapsed
        )
        curves += np.outer(level[own], now) + np.outer(rise[own], fed) + np.outer(lag[own], slopes[last])
        for amounts, kernel in (jumps, fading), (bends, Curves(fading.breaks, ramp)):
            if len(changes := np.flatnonzero(amounts)):
                span = changes.searchsorted(first), changes.searchsorted(last, "right")
                curves += _summed(kernel[own], events[changes], amounts[changes], request, *span).T
        problem.monitor.progress(0.5)


def _summed(
    kernel: Curves, events: Array, amounts: Array, request: OutputRequest, first: Array, stop: Array
) -> Array:
    """By time and curve: the sum of amounts times kernel(time - event), over each time's own events."""
    counts, found = np.maximum(stop - first, 0), np.zeros((len(first), kernel.series.shape[2]))
    chebyshev = basis(kernel.terms).to_chebyshev @ kernel.series
    for chunk in np.split(
        np.arange(len(first)), np.flatnonzero(np.diff(np.cumsum(counts) // _CHUNK_PAIRS)) + 1
    ):
        if not len(time := chunk.repeat(own := counts[chunk])):
            continue
        event = np.arange(len(time)) + (first[chunk] - np.cumsum(own) + own).repeat(own)
        lags = request.times[time] - events[event]
        piece = kernel.piece_at(lags + request.slack[time])
        runs = np.flatnonzero(np.diff(time * len(kernel.breaks) + piece, prepend=-1))
        # The rows that fall in one piece are added up first, so more curves cost next to nothing.
        twice = 4 * kernel.places(piece, lags[:, None])[:, 0].clip(0, 1) - 2
        earlier, moments = amounts[event], np.empty((kernel.terms, len(runs)))
        later = earlier * twice / 2
        for moment in moments:
            np.add.reduceat(earlier, runs, out=moment)
            earlier, later = later, twice * later - earlier
        np.add.at(found, time[runs], np.einsum("tr,rtc->rc", moments, chebyshev[piece[runs]]))
    return found
