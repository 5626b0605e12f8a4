"""Other values of the parameters that give the same curves as the best fit.

They are the other roots of curves(x) = curves(best), and are sought by descents from seeded starts. Where
curves are dear, the descents match the moments first, which equal curves must share.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.bound import BoundModel
from ..model.model import bound_model
from ..simulation.ensemble import MOST_ZONES_TOGETHER
from ..simulation.flowpath import flow_path
from . import search
from .descent import probing_steps, sums_of_squares
from .inference import Inference
from .objective import Objective
from .starts import latin_hypercube

_SAME = 1e-7  # of the curves' norm; the solvers themselves are good to about 1e-8
_INSIDE = 1e-10  # the cube, by too little to show in a curve
_MOST = 12


def equivalents(
    objective: Objective, found: Inference, starts: int, random: np.random.Generator
) -> list[Array]:
    """Rows like `found.values`: the swaps, and then the rest. `starts` sets the effort."""
    space, target = objective.space, objective.target
    rows = [found.values, *found.swapped]
    if not space.searched or np.isinf(found.sensitivities).any():  # a continuum, which cannot be listed
        return found.swapped
    exact = objective.matching(replace(target, signals=found.curves))
    rough, known = exact.for_searching(400), space.points(np.array(rows)[:, : len(space.names)])
    size, light = len(space.searched), rough.is_light
    small = len(objective.model.zones) <= MOST_ZONES_TOGETHER
    count = starts * (size * size // 4 + 1 if small else 1)
    with np.errstate(all="ignore"):
        points = np.vstack(
            [latin_hypercube(count, size, random), _in_the_valley(rough, known[0], count, random)]
        )
        bound = bound_model(objective.model)
        # A delay in a loop is dear far from the fit; and so few unknowns are fixed by three moments a probe.
        by_moments = not light or (objective.has_echoes and size <= 3 * len(set(objective.zones.tolist())))
        if by_moments and len(bound.network.inlets) and not (bound.unsteady or bound.mixture):
            points = _with_the_same_moments(objective, points, known)[: None if light else starts]
        signal = float(np.linalg.norm(rough.target.signals * rough.target.weights))
        # On a face a zone is empty, which takes other equations and so a batch of its own.
        margin = _INSIDE if light and not objective.has_echoes else 0
        points = search.roots(
            lambda each: rough.residuals(each.clip(margin, 1 - margin)), points, known, _SAME * signal
        )
        if not len(points):
            return found.swapped
        tolerance = _SAME * float(np.linalg.norm(found.curves * target.weights))
        points = points[sums_of_squares(exact.residuals(points)) < 100 * tolerance**2]
    for row in map(exact.entries, points):
        # Values that the tolerance alone could have moved so far are the same.
        least = 100 * tolerance * found.sensitivities + 1e-4 * abs(row)
        if all((abs(row - other) > least).any() for other in rows):
            rows.append(row)
    return rows[1 : _MOST + 1]


def _in_the_valley(objective: Objective, point: Array, count: int, random: np.random.Generator) -> Array:
    """Starts near and far, each direction weighted by how little the curves change along it.

    Equal curves share what the readings fix well, such as a delay, which a start from afar seldom regains.
    """
    rows = objective.residuals(point + probing_steps(point))
    directions, steepness, _ = np.linalg.svd(np.nan_to_num(rows[1:] - rows[0]), full_matrices=False)
    moves = random.standard_normal((count, len(point))) / steepness @ directions.T
    moves *= np.geomspace(0.05, 0.6, count)[:, None] / abs(moves).max(1, keepdims=True)
    moves[1::2] = -moves[: count - count % 2 : 2]
    return np.clip(point + np.nan_to_num(moves), 0.002, 0.998)


def _with_the_same_moments(objective: Objective, starts: Array, known: Array) -> Array:
    """Those of each probe: the mean, and the roots of the second and third central moments."""

    def moments(points: Array) -> Array:
        found = np.full((len(points), 3 * len(objective.zones)), np.nan)

        def task(chosen: Array, bound: BoundModel) -> None:
            each = flow_path(bound).by_zone
            lengths = np.array([each.mean, np.sqrt(each.variance), np.cbrt(each.third)])[:, objective.zones]
            found[chosen] = np.where(np.isinf(lengths), 0, lengths).reshape(found.shape[1], -1).T

        objective.cases(objective.space.values(points)).solve(task)
        return found

    wanted = moments(known[:1])
    unit = 0.01 * abs(wanted).max()
    return search.roots(
        lambda points: np.arcsinh(moments(points) / unit) - np.arcsinh(wanted / unit), starts, known, _SAME
    )
