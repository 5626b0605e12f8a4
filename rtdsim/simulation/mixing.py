"""How long a closed vessel takes to even out."""

import math
from dataclasses import replace

import numpy as np

from ..engine import Request, Solution
from ..model.bound import BoundModel
from ..model.inputs import Inputs
from ..signals.piecewise import Piecewise
from ..signals.waveforms import Pulse
from ..zones.types import SHAPED, TANK
from .engines import solve

_GROWTH = 6


def settling_time(bound: BoundModel, inputs: Inputs, spread: float) -> float:
    """From the last dose until every zone stays within `spread` of the level that it ends at.

    Infinite if tracer circulates for ever without mixing, as it does in plugs alone.
    """
    bound.check_steady("a mixing time", "run a pulse and read the curves")
    network, dosed = bound.network, max((dose.waveform.start for dose in inputs.doses), default=0.0)
    content = np.where(network.throughput > 0, network.cumulants[0] * network.throughput, network.volume)
    amounts, level, size = content * inputs.initial, *np.zeros((2, len(network.volume)))
    for dose in inputs.doses:
        amounts[dose.zone] += dose.waveform.area if isinstance(dose.waveform, Pulse) else 0
    components = [group for group in network.components() if amounts[group].any()]
    for group in components:
        volume = content[group].sum() or 1.0
        level[group], whole = amounts[group].sum() / volume, abs(amounts[group]).sum() / volume
        size[group] = abs(level[group]) if abs(level[group[0]]) > 1e-6 * whole else whole
    if not len(zones := np.flatnonzero((size > 0) & (network.volume > 0))):
        return 0.0
    if not all(np.isin(network.roles[group], (TANK, SHAPED)).any() for group in components):
        return math.inf
    times, plugs = network.space_time[zones], network.roles[zones] != TANK

    def last_unsettled(solution: Solution, start: float) -> float:
        curves = solution.function(start=start)
        gaps = (curves.series - np.eye(curves.terms, 1) * level[zones]) / size[zones]
        return max(
            Piecewise(curves.breaks, sign * gaps).above(spread)[0].max(initial=start) for sign in (1, -1)
        )

    # Spreading across a block of n zones takes about n^(2/3) of their space times.
    span = max(32, 2 * len(times) ** (2 / 3)) * float(np.median(times)) + 4 * float(times[plugs].sum())
    # Laps are dear to follow, so with plugs the search ends once even the weakest stream has had time.
    slowest = float(network.volume.sum() / network.flow[network.flow > 0].min(initial=math.inf))
    longest = max(_GROWTH**5 * span, 100 * slowest) if plugs.any() else _GROWTH**60 * span
    while span < 0.99 * _GROWTH * longest:
        solution = solve(Request(bound, replace(inputs, inert=True), zones, dosed + span))
        if plugs.any():  # a gap may come back through a plug, so the vessel must stay settled as long again
            if (settled := last_unsettled(solution, dosed) - dosed) < span / 2:
                return float(settled)
        else:  # among tanks the largest gap only shrinks, so a large vessel is followed only where it crosses
            grid = dosed + np.linspace(0, span, 65)
            gaps = (abs(solution.at(grid).curves.T - level[zones]) / size[zones]).max(1)
            if gaps[-1] <= spread:
                low, high = grid[max(np.count_nonzero(gaps > spread) - 1, 0) :][:2]
                return float(last_unsettled(solve(replace(solution.request, end=high)), low) - dosed)
        span *= _GROWTH
    return math.inf
