"""How well a best fit is known, from the model made linear about it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, listed, quoted
from .covariance import Covariance, Slopes, covariance_of
from .effort import StepBudget
from .objective import Objective
from .target import Target

_STEP = 2e-5
_ON_BOUND = 1e-6
_MUCH_WIDER = 1.3
ROUNDING = 1e-9  # of the signal: residuals below this say nothing


@dataclass(frozen=True)
class Inference:
    """Entries are the space's parameters, then the scales and the baselines that were fitted."""

    values: Array
    errors: Array  # infinite for what cannot be identified
    correlations: Array
    curves: Array
    cost: float
    quantiles: Array  # of Student's t, for 95% intervals
    sensitivities: Array  # the most that each moves for a change of norm 1 in the weighted readings
    swapped: list[Array]  # the values after each swap that leaves the curves as they are
    notes: list[str]


def infer(objective: Objective, point: Array, names: list[str], reorder: bool = True) -> Inference:
    """`names` are those of the entries, for the notes."""
    from scipy.special import stdtrit

    space, target, size = objective.space, objective.target, len(point)
    above, below = (np.clip(point + sign * _STEP * np.eye(size), 0, 1) for sign in (1, -1))
    values = space.values(np.vstack([point, above, below]))
    pairs, swapped = _swaps(objective, values[0])
    responses = objective.responses(np.vstack([values, swapped]), StepBudget())
    if not np.isfinite(responses[0]).all():
        raise RtdsimError(
            f"no trial could be solved: {objective.reason or 'its curve is not finite'}", "Check the bounds."
        )
    same = (
        abs(responses[len(values) :] - responses[0]).max(axis=(1, 2), initial=0)
        <= 1e-7 * abs(responses[0]).max()
    )
    swaps = [(pair, row) for pair, row, alike in zip(pairs, swapped, same) if alike]
    for (i, j), row in swaps:  # the same order as in the model as written
        if reorder and (values[0, i] - values[0, j]) * (space.defaults[i] - space.defaults[j]) < 0:
            return infer(objective, space.points(row[None])[0], names, reorder=False)
    (scales,), (baselines,) = objective.linear(responses[:1])
    curves = scales[:, None] * responses[0] + baselines[:, None]
    residuals = ((curves - target.signals) * target.weights).ravel()

    widths = (above - below).sum(1)
    slopes, jumped = slopes_between(responses[: len(values)])
    linear = list(linear_columns(target, responses[0], scales, baselines))
    columns = [*(slopes * scales[:, None] / widths[:, None, None]), *(column for column, _, _ in linear)]
    each, by_baseline = np.eye(len(scales))[:, :, None], 1 - responses[0] * target.to_a_level
    jacobian = (
        (np.reshape(columns, (len(columns), *curves.shape)) * target.weights)
        .reshape(len(columns), len(residuals))
        .T
    )
    # From the cube's coordinates, and relative changes in the linear unknowns, to the values themselves.
    mapping = np.zeros((len(names), len(columns)))
    mapping[: values.shape[1], :size] = ((values[1 : size + 1] - values[size + 1 :]) / widths[:, None]).T
    mapping[values.shape[1] :, size:] = np.diag([unit for *_, unit in linear])

    signal = float(np.linalg.norm(target.signals * target.weights))
    shared = each * by_baseline * np.reshape(target.baseline_errors, (-1, 1)) * (not target.free_baseline)
    shared = np.concatenate([shared, scales[:, None] * objective.inlet_errors(values[0])])
    shared = (shared * target.weights).reshape(len(shared), -1)
    noisy = np.linalg.norm(residuals) > 100 * ROUNDING * signal
    linearised = Slopes.of(jacobian, signal, jumped)
    influences = linearised.basis @ (mapping @ linearised.inverse).T
    sizes = abs(curves * target.weights).ravel() if noisy else None
    found = covariance_of(influences, linearised, target, residuals, sizes, shared)
    covariance, if_white, notes = found.matrix, found.if_white, []
    if found.robust:
        notes.append(
            "the scatter varies with the signal, so the standard errors are robust ones (HC3); other "
            "weights may suit better"
        )
    loose = mapping @ linearised.loose
    unknown = abs(loose).max(1, initial=0) > 1e-3 * abs(mapping).max(1, initial=0)
    sensitivities = np.where(unknown, np.inf, np.linalg.norm(influences, axis=0))
    if loose.shape[1] == 1 and (
        room := _between_readings(objective, point, linearised.loose[:size, 0], residuals)
    ):
        uniform, unknown = loose @ loose.T * room**2 / 3, np.zeros_like(unknown)
        covariance, if_white = covariance + uniform, if_white + uniform.diagonal()
        notes.append("the curve jumps between two readings, so its delay is known only to their spacing")
    errors = np.sqrt(np.maximum(covariance.diagonal(), 0))
    with np.errstate(all="ignore"):
        correlations = np.where(unknown | unknown[:, None], np.nan, covariance / np.outer(errors, errors))
    errors[unknown] = np.inf
    quantiles = stdtrit(found.freedom, 0.975)
    # A poor model's residuals are autocorrelated too, which is no sign that other values fit as well.
    spare = max(np.count_nonzero(target.weights) - len(columns), 1)
    reach = np.where(unknown, np.inf, np.sqrt(if_white) * stdtrit(spare, 0.975))
    notes = _parameter_notes(objective, point, values[0], reach, names, swaps) + notes
    notes += _widening(found, errors * quantiles, reach)
    rest = [value for _, value, _ in linear]
    return Inference(
        np.append(values[0], rest),
        errors,
        correlations,
        curves,
        float(residuals @ residuals),
        quantiles,
        sensitivities,
        [np.append(row, rest) for _, row in swaps if abs(row - values[0]).max() > 1e-4 * abs(row).max()],
        notes,
    )


def slopes_between(responses: Array) -> tuple[Array, bool]:
    """From those at a point, above it and below it: the differences; and whether any was one-sided."""
    above, below = np.split(responses[1:], 2)
    forward, backward = above - responses[0], responses[0] - below
    # A reading that a jump has just passed shows the jump, and not a slope.
    passed = abs(forward + backward) > 0.02 * abs(responses[0]).max()
    slopes = np.where(
        passed, 2 * np.where(abs(forward) < abs(backward), forward, backward), forward + backward
    )
    return np.nan_to_num(slopes, posinf=0, neginf=0), bool(passed.any())


def linear_columns(
    target: Target, response: Array, scales: Array, baselines: Array
) -> Iterator[tuple[Array, float, float]]:
    """For each scale and baseline that is fitted: the curves' change for a step in it, its value, and the
    step."""
    each = np.eye(len(scales))[:, :, None]
    for column in (n for n, given in enumerate(target.scales) if given is None):
        yield each[column] * response * abs(scales[column]), scales[column], abs(scales[column])
    for column in range(len(scales) * target.free_baseline):
        step = abs(target.signals[column]).max()
        yield each[column] * (1 - response * target.to_a_level) * step, baselines[column], step


def _swaps(objective: Objective, values: Array) -> tuple[list[tuple[int, int]], Array]:
    """The pairs that could trade values, and the values after each has."""
    space, pairs, rows = objective.space, [], []
    for i, j in itertools.combinations(range(min(len(values), 8)), 2):
        fits = all(space.axes[a].low <= values[b] <= space.axes[a].high for a, b in ((i, j), (j, i)))
        if fits and space.factors[i] == space.factors[j] and not {i, j} & space.constant:
            pairs.append((i, j))
            rows.append(values.copy())
            rows[-1][[i, j]] = values[[j, i]]
    return pairs, np.reshape(rows, (len(rows), len(values)))


def _between_readings(objective: Objective, point: Array, direction: Array, residuals: Array) -> float:
    """How far the fit can move along a flat direction before a jump passes a reading. Zero if none does."""
    if not direction.any() or objective.target.inlet or not objective.has_jumps:
        return 0.0
    lengths, target, reaches = np.geomspace(1e-4, 0.3, 16) / abs(direction).max(), objective.target, []
    points = np.clip(point + np.append(lengths, -lengths)[:, None] * direction, 0, 1)
    for changes in np.split((objective.residuals(points) - residuals) ** 2, 2):
        largest = changes.max(1)
        jumped = (largest > 0.4 * changes.sum(1)) & (
            largest > (0.05 * abs(target.signals * target.weights).max()) ** 2
        )
        if not jumped.any():
            return 0.0
        reaches.append(float(lengths[jumped.argmax()]))
    return max(reaches)


def _parameter_notes(
    objective: Objective,
    point: Array,
    values: Array,
    reach: Array,
    names: list[str],
    swaps: list[tuple[tuple[int, int], Array]],
) -> list[str]:
    space, notes = objective.space, []
    for number, share in zip(space.searched, point.tolist()):
        if not _ON_BOUND < share < 1 - _ON_BOUND:
            axis, group = space.axes[number], [s.members for s in space.sharings if number in s.members]
            if group and share > 0.5 and values[number] < axis.high * (1 - _ON_BOUND):
                notes.append(
                    f"{listed(names[n] for n in group[0])} sit on the bound of what they may take together"
                )
            else:
                notes.append(
                    f"{quoted(names[number])} sits on its {'upper' if share > 0.5 else 'lower'} "
                    "bound, so its interval is one-sided"
                )
    widths = [axis.high - axis.low for axis in space.axes] + [math.inf] * (len(names) - len(space.axes))
    if vague := [name for name, half, width in zip(names, reach, widths) if 2 * half >= width]:
        notes.append(f"{listed(vague)} cannot be identified from these readings: other values fit as well")
    return notes + [
        f"{quoted(names[i])} and {quoted(names[j])} can be swapped without changing the curve"
        for (i, j), _ in swaps
    ]


def _widening(found: Covariance, reach: Array, if_white: Array) -> list[str]:
    """From the half-widths of the intervals, and what they would be for white noise."""
    if found.autocorrelation is None:
        return []
    said = f"the residuals are autocorrelated ({found.autocorrelation:.2f})"
    cause = "the noise drifts, or the model misses something"
    if not (finite := (if_white > 0) & (if_white < np.inf)).any():
        return [f"{said}: {cause}"] * (found.autocorrelation > 0.3)
    factors = reach[finite] / if_white[finite]
    span = " to ".join(dict.fromkeys(f"{factor:.1f}" for factor in (factors.min(), factors.max())))
    return [f"{said}, so the intervals were widened {span} times: {cause}"] * bool(
        factors.max() > _MUCH_WIDER
    )


def pearson(first: Array, second: Array) -> float:
    first, second = first.ravel() - first.mean(), second.ravel() - second.mean()
    lengths = np.linalg.norm(first) * np.linalg.norm(second)
    return float(np.clip(first @ second / lengths, -1, 1)) if lengths > 0 else math.nan
