"""Starting values: seeded trials, sifted first by their moments and then by their curves."""

import numpy as np

from ..arrays import Array
from ..model.bound import BoundModel
from ..model.model import bound_model
from ..simulation.ensemble import MOST_ZONES_TOGETHER
from ..simulation.flowpath import flow_path
from .descent import probing_steps, sums_of_squares
from .noise import lag_one
from .objective import Objective


def latin_hypercube(count: int, size: int, random: np.random.Generator) -> Array:
    strata = random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return (strata + random.random((count, size))) / max(count, 1)


def starting_points(
    objective: Objective,
    moments: tuple[float, float] | None,
    timescale: int | None,
    count: int,
    random: np.random.Generator,
) -> Array:
    """The best first. `moments` are the test's mean and variance; `timescale` is the position of V."""
    space, size = objective.space, len(objective.space.searched)
    small = len(objective.model.zones) <= MOST_ZONES_TOGETHER
    # Where curves are cheap, and need no time scale, they sift better than moments and at no greater cost.
    light = objective.is_light
    direct = light and timescale is None and size <= 2
    trials = (20 * size if direct else 60 * size if small else 4 * size) * count // 4 + 1
    strata = latin_hypercube(trials, size, random)
    strata[1::2] **= 2  # small shares are as telling as large ones
    values = np.vstack([space.values(space.points(space.defaults[None])), space.values(strata)])
    misfit = np.zeros(len(values))
    if (
        moments
        and not direct
        and not bound_model(objective.model).unsteady
        and len(bound_model(objective.model).network.inlets)
        and (small or timescale is not None)
    ):
        if timescale is not None:
            values[:, timescale] = space.defaults[timescale]
        mean, variance = moments_of(objective, values)
        if timescale is not None:  # which stretches the whole curve
            stretch = moments[0] / mean
            values[:, timescale] *= np.where(np.isfinite(stretch), stretch, 1)
            mean, variance = mean * stretch, variance * stretch**2
        spreads = np.sqrt(np.minimum(variance, 9 * mean**2)), np.sqrt(max(moments[1], 1e-6 * moments[0] ** 2))
        misfit = np.nan_to_num(
            3 * abs(np.log(mean / moments[0])) + abs(np.log(spreads[0] / spreads[1] + 1e-9)), nan=np.inf
        )
    kept = (
        len(values)
        if direct
        else min(len(values), 6 * size * count if light else (3 + 2 * size) * count // 2)
    )
    # A cut-off tail spoils the moments, so a third of the trials are kept whatever theirs are.
    misfit[: kept // 3 + 1] *= np.where(misfit[: kept // 3 + 1] < np.inf, 0, 1)
    points = space.points(values[np.argsort(misfit, kind="stable")[:kept]])
    points = points[np.argsort(sums_of_squares(objective.residuals(points)), kind="stable")]
    chosen = [points[0]]
    for point in points[1:]:
        if len(chosen) < count and abs(np.array(chosen) - point).max(1).min() > 0.08:
            chosen.append(point)
    return np.array(chosen)


def off_the_plateau(objective: Objective, point: Array, count: int, random: np.random.Generator) -> Array:
    """Fresh starts, if a descent has ended where part of the model has no effect and the residuals show a
    trend.

    Once a zone is empty, its other parameters have no slope that could lead back. So these and those on a
    bound are drawn anew, and the rest keep what they have learnt.
    """
    rows = objective.residuals(point + probing_steps(point))
    slopes = np.linalg.norm(rows[1:] - rows[0], axis=1)
    idle = slopes <= 1e-3 * slopes.max()
    if not (idle.any() and lag_one(rows[0]) > 1 / np.sqrt(rows.shape[1])):
        return np.zeros((0, len(point)))
    drawn = 0.15 + 0.7 * latin_hypercube(count, len(point), random)
    return np.where(idle | (point < 0.001) | (point > 0.999), drawn, point)


def moments_of(objective: Objective, values: Array) -> tuple[Array, Array]:
    mean, variance = np.full((2, len(values)), np.nan)

    def task(chosen: Array, bound: BoundModel) -> None:
        moments = flow_path(bound).moments
        mean[chosen], variance[chosen] = (
            moments.mean / objective.per_unit,
            moments.variance / objective.per_unit**2,
        )

    objective.cases(values).solve(task)
    return mean, variance
