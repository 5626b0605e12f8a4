"""Finding the least sum of squares in the unit cube."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .descent import Descents, sums_of_squares

Residuals = Callable[[Array], Array]  # for each row of points

_SAME_PLACE = 0.01
_AIM = 0.15  # of a step's length
_FAVOURED = 8  # descents


class Chart(NamedTuple):
    """A box of its own for each start."""

    ends: Array  # by start and coordinate; they begin at zero
    points: Callable[[Array, Array], Array]  # from rows in the boxes of the starts with these numbers


class Minimum(NamedTuple):
    point: Array
    cost: float
    converged: bool


def least_squares(
    residuals: Residuals, starts: Array, rounds: int, floor: float, chart: Chart | None = None
) -> Minimum:
    """The lowest end of the descents from `starts`. Below `floor` a sum of squares is only rounding.

    SciPy takes one start at a time; here all starts and all their differences are solved in one batch, which
    costs little more than a single curve.
    """
    size = starts.shape[1]
    runs = Descents(starts, chart.ends if chart else np.ones_like(starts), floor)
    best, leader, heading = Minimum(starts[0], math.inf, True), 0, starts[0]
    for number in range(rounds):
        probes = runs.probes().reshape(-1, size)
        found = residuals(chart.points(probes, runs.numbers.repeat(size + 1)) if chart else probes)
        runs.learn(found.reshape(len(runs.numbers), size + 1, -1))
        if runs.cost[n := runs.cost.argmin()] <= best.cost:
            best = Minimum(runs.point[n], float(runs.cost[n]), bool(runs.done[n]))
            leader, heading = runs.numbers[n], runs.trial[n]
        # A descent is given up if it is worse by far more than it can hope to gain, or follows the best.
        rivals = runs.cost - 4 * runs.hope < best.cost
        if number < 2:  # damping still hides what a long valley holds
            rivals[np.argsort(runs.cost - runs.hope)[:_FAVOURED]] = True
        if not chart:
            rivals &= ~_lands_near(runs, heading[None], _SAME_PLACE)
        runs.keep(~runs.done & (rivals | (runs.numbers == leader)))
        if not len(runs.numbers):
            break
    return best._replace(point=chart.points(best.point[None], np.array([leader]))[0]) if chart else best


def roots(residuals: Residuals, starts: Array, known: Array, tolerance: float) -> Array:
    """The distinct points, other than those `known`, at which descents make the residuals vanish."""
    runs, found, size = Descents(starts, np.ones_like(starts), 1e-6 * tolerance**2), known, known.shape[1]
    for _ in range(40):
        if not len(runs.numbers):
            break
        runs.learn(residuals(runs.probes().reshape(-1, size)).reshape(len(runs.numbers), size + 1, -1))
        for point in runs.point[runs.cost < tolerance**2]:
            if abs(found - point).max(1).min() >= _SAME_PLACE / 2:
                found = np.vstack([found, point])
        apart = ~_lands_near(runs, found, _SAME_PLACE / 2)
        # Towards a root, each step is expected to take away most of what is left.
        runs.keep(apart & ~runs.done & (runs.hope > 0.02 * runs.cost))
    return found[len(known) :]


def _lands_near(runs: Descents, points: Array, distance: float) -> Array:
    """Whether each trial is within `distance` of one of `points`, or as near as its step can be aimed."""
    aim = np.maximum(_AIM * abs(runs.trial - runs.point).max(1), distance)
    return abs(points - runs.trial[:, None]).max(2).min(1) < aim


def simplex(residuals: Residuals, starts: Array, floor: float) -> Minimum:
    """Nelder and Mead's method, started again once where it stops, since a simplex can collapse."""
    from scipy.optimize import minimize

    def cost(angles: Array) -> float:  # sin^2 folds the bounds away, where clipping would flatten the simplex
        return float(np.log(min(sums_of_squares(residuals(np.sin(angles[None]) ** 2))[0], 1e300) + floor))

    def run(angles: Array, size: float, tolerance: float) -> Any:
        corners = np.vstack([angles, angles + size * np.eye(len(angles))])
        options = {
            "initial_simplex": corners,
            "xatol": tolerance,
            "fatol": np.inf,
            "maxfev": 250 * len(angles),
        }
        return minimize(cost, angles, method="Nelder-Mead", options=options)

    rough = min(
        (run(np.arcsin(np.sqrt(start)), 0.05, 2e-3) for start in starts[:2]), key=lambda found: found.fun
    )
    final = run(rough.x, 0.005, 1e-8)
    point = np.sin(final.x) ** 2
    return Minimum(point, float(sums_of_squares(residuals(point[None]))[0]), bool(final.success))
