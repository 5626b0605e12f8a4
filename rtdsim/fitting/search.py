"""Finding the least sum of squares in the unit cube."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array

Residuals = Callable[[Array], Array]  # for each row of points

DIFFERENCE = 1e-6
_SAME_PLACE = 0.01


def sums_of_squares(residuals: Array) -> Array:
    return np.nan_to_num(np.einsum("pr,pr->p", residuals, residuals), nan=np.inf, posinf=np.inf)


def least_squares(
    residuals: Residuals, starts: Array, rounds: int, floor: float
) -> tuple[Array, float, bool]:
    """The best point, its sum of squares, and whether it converged. Below `floor` a sum is only rounding.

    Levenberg and Marquardt's method, kept inside the cube. SciPy's takes one start at a time; here all starts
    and all their differences are solved in one batch, which costs little more than a single curve.
    """
    count, size = starts.shape
    points, trials, damping = starts.copy(), starts, np.full(count, 3e-3)
    costs, gradients, normals = np.full(count, np.inf), np.zeros((count, size)), np.zeros((count, size, size))
    going, unit = np.arange(count), np.eye(size)
    for number in range(rounds):
        steps = np.where(trials > 0.5, -DIFFERENCE, DIFFERENCE)
        probes = np.concatenate([trials[:, None], trials[:, None] + steps[:, None] * unit], axis=1)
        found = residuals(probes.reshape(-1, size)).reshape(len(going), size + 1, -1)
        tried = sums_of_squares(found[:, 0])
        better = tried < costs[going]
        gain, moved = (
            np.where(better, np.minimum(costs[going], 1e300) - np.minimum(tried, 1e300), np.inf),
            going[better],
        )
        slopes = np.nan_to_num(
            (found[better, 1:] - found[better, :1]) / steps[better, :, None], posinf=0, neginf=0
        )
        points[moved], costs[moved] = trials[better], tried[better]
        gradients[moved], normals[moved] = (
            (slopes @ found[better, 0, :, None])[..., 0],
            slopes @ slopes.swapaxes(1, 2),
        )
        damping[going] *= np.where(better, 0.1, 30 + 1e-4 / damping[going])

        here, gradient, normal, cost = points[going], gradients[going], normals[going], costs[going]
        free = ~(((here <= 0) & (gradient > 0)) | ((here >= 1) & (gradient < 0)))
        scale = normal.diagonal(0, 1, 2)
        ridge = (
            np.maximum(damping[going, None], 1e-12) * (scale + 1e-6 * scale.max(1, keepdims=True)) + 1e-200
        )
        system = normal * free[:, None] * free[..., None] + ridge[..., None] * unit
        step = -np.linalg.solve(system, (gradient * free)[..., None])[..., 0]
        promised = -(gradient * step).sum(1)
        step /= np.maximum(abs(step).max(1, keepdims=True) / 0.25, 1)
        best = costs.argmin()
        done = (
            (promised <= 1e-8 * cost + floor)
            | (gain <= 1e-7 * cost)
            | (abs(step).max(1) < 1e-11)
            | (cost == np.inf)
        )
        # A start that is heading for the best one's place, or has no hope of matching it, is dropped.
        following = abs(here + step - points[best]).max(1) < _SAME_PLACE
        hopeless = (
            (number >= 2)
            & (cost - 4 * np.minimum(promised, cost * 0.95 / number**0.5 if number else cost) > costs[best])
            if costs[best] < np.inf
            else done
        )
        keep = ~done & ((going == best) | ~(following | hopeless))
        going, trials = going[keep], np.clip(here + step, 0, 1)[keep]
        if not len(going):
            break
    best = costs.argmin()
    return points[best], float(costs[best]), best not in going


def scatter_round(
    residuals: Residuals, point: Array, cost: float, count: int, random: np.random.Generator
) -> Array:
    """Ever closer random trials. A delay's jump passes the readings one by one, which no slope foresees."""
    for radius in (0.08, 0.03, 0.01, 0.004, 0.0015):
        moves = random.standard_normal((count, len(point))) * (random.random((count, len(point))) < 0.7)
        trials = np.clip(point + radius * moves, 0, 1)
        if (costs := sums_of_squares(residuals(trials))).min() < cost:
            point, cost = trials[costs.argmin()], float(costs.min())
    return point


def simplex(residuals: Residuals, starts: Array, floor: float) -> tuple[Array, float, bool]:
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
    return point, float(sums_of_squares(residuals(point[None]))[0]), bool(final.success)
