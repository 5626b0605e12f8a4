"""One model fitted to several tests at once, with some parameters shared and others for each test.

Each test is first fitted alone. That gives the starting values, and the size of its noise, by which its
residuals are then divided. The joint search runs over the shared coordinates and each test's own.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, listed
from .candidates import Candidate
from .covariance import Slopes, covariance_of
from .inference import linear_columns, pearson, slopes_between
from .result import Estimate, Fit
from .single import Task, best_point, labels_of, posed, zones_of
from .target import Target

_STEP, _FINEST = 2e-5, 1e-7  # in a coordinate; and of the signal, as noise


class _Test:
    def __init__(self, candidate: Candidate, task: Task, each: list[str]) -> None:
        self.candidate, self.task, self.target = candidate, task, task.target
        self.objective, per_volume = posed(candidate, task)
        space, closed = self.objective.space, self.objective.injection.is_closed
        self.labels, self.units = labels_of(
            candidate.model, candidate.free, candidate.timescale, task, closed
        )
        self.sizes = np.ones(len(space.names))  # from its values to those that are shared and shown
        # With the flows known, it is the volume that the tests have in common.
        if candidate.timescale and "tau" not in each and ("Q" in task.given or "V" in each):
            self.labels[len(candidate.free)], self.units[len(candidate.free)] = (
                "V",
                candidate.model.parameters["V"].unit,
            )
        elif candidate.timescale:
            self.sizes[-1] = per_volume
        self.shared = [n for n in range(len(space.names)) if self.labels[n] not in each]
        self.space = self.objective.space = space.with_first(self.shared)
        self.is_shared = np.isin(self.space.searched, self.shared)
        self.alone = best_point(self.objective, task, candidate)[0]
        rest, size = (
            self.objective.residuals(self.alone[None])[0],
            abs(self.target.signals * self.target.weights).max(),
        )
        spare = max(np.count_nonzero(self.target.weights) - len(self.alone) - self.target.linear_unknowns, 1)
        self.noise = max(math.sqrt(rest @ rest / spare), _FINEST * size)
        if not math.isfinite(self.noise):
            raise RtdsimError(f"no trial could be solved: {self.objective.reason}", "Check the bounds.")

    def shared_at(self, points: Array) -> Array:
        return (self.space.values(points) * self.sizes)[:, self.shared]

    def values(self, shared: Array, own: Array) -> Array:
        """For rows of the shared values and of its own coordinates."""
        values = np.tile(self.space.defaults, (len(own), 1))
        values[:, self.shared] = shared / self.sizes[self.shared]
        points = self.space.points(values)
        points[:, ~self.is_shared] = own
        found = self.space.values(points)
        found[:, self.shared] = values[:, self.shared]
        return found

    def residuals(self, values: Array) -> Array:
        return self.objective.residuals_at(values) / self.noise

    def own_best(self, shared: Array) -> Array:
        """Its own coordinates by a whole search, which can cross the jumps that a delay makes."""
        held = {self.space.names[n]: float(v) for n, v in zip(self.shared, shared / self.sizes[self.shared])}
        own = [n for n in range(len(self.space.names)) if n not in self.shared]
        try:
            model, names = self.candidate.model.with_parameters(**held), self.candidate.free
            free = [name for name in names if name not in held]
            alone = replace(self.candidate, model=model, free=free, timescale=len(free) < len(own))
            objective = posed(alone, self.task)[0]
            values = self.values(shared[None], self.alone[None, ~self.is_shared])
            values[:, own] = objective.space.values(best_point(objective, self.task, alone)[0][None])
        except RtdsimError:
            return self.alone[~self.is_shared]
        return self.space.points(values)[0, ~self.is_shared]


class _Joint:
    """Its point has the shared coordinates, and then each test's own."""

    def __init__(self, tests: list[_Test]) -> None:
        if len({(*each.labels[: len(each.sizes)], *each.is_shared) for each in tests}) > 1:
            raise RtdsimError("the runs leave different parameters free", "Give them all the same columns.")
        self.tests, first = tests, tests[0]
        self.count, own = int(first.is_shared.sum()), int((~first.is_shared).sum())
        self.columns = [np.r_[: self.count, self.count + n * own + np.arange(own)] for n in range(len(tests))]
        # The shared values are read from the test that leaves them the least room.
        top = np.full((1, len(first.alone)), 0.99)
        self.leader = min(tests, key=lambda each: float(each.shared_at(top).sum()))

    def shared(self, coordinates: Array) -> Array:
        points = np.tile(self.leader.alone, (len(coordinates), 1))
        points[:, self.leader.is_shared] = coordinates
        return self.leader.shared_at(points)

    def start(self, shared: Array, own: list[Array]) -> Array:
        leader = self.leader
        values = leader.values(shared[None], leader.alone[None, ~leader.is_shared])
        return np.concatenate([leader.space.points(values)[0, leader.is_shared], *own])

    def values(self, number: int, points: Array) -> Array:
        """From rows of the coordinates that one test depends on."""
        return self.tests[number].values(self.shared(points[:, : self.count]), points[:, self.count :])

    def residuals(self, point: Array) -> Array:
        parts = (
            each.residuals(self.values(n, point[None, self.columns[n]]))[0]
            for n, each in enumerate(self.tests)
        )
        return np.nan_to_num(np.concatenate(list(parts)), nan=1e30, posinf=1e30, neginf=-1e30)

    def cost(self, point: Array) -> float:
        return float(np.square(self.residuals(point)).sum())

    def refined(self, start: Array) -> tuple[Array, bool]:
        from scipy.optimize import least_squares

        def slopes(point: Array) -> Array:
            blocks = []
            for number, (test, columns) in enumerate(zip(self.tests, self.columns)):
                steps = np.where(point[columns] > 0.5, -1e-7, 1e-7)
                rows = test.residuals(
                    self.values(number, point[columns] + np.vstack([0 * steps, np.diag(steps)]))
                )
                blocks.append(block := np.zeros((rows.shape[1], len(point))))
                block[:, columns] = np.nan_to_num((rows[1:] - rows[0]).T / steps, posinf=0, neginf=0)
            return np.vstack(blocks)

        if not len(start):
            return start, True
        found = least_squares(
            self.residuals, start.clip(1e-9, 1 - 1e-9), slopes, (0, 1), x_scale="jac", max_nfev=80
        )
        return found.x, bool(found.success)

    def best(self) -> tuple[Array, bool]:
        tests = self.tests
        alone = np.vstack([each.shared_at(each.alone[None]) for each in tests])
        own = [each.alone[~each.is_shared] for each in tests]
        if not self.count:
            return np.concatenate(own), True
        choices = [np.median(alone, 0), *alone[:: -(-len(tests) // 8)]]
        starts = sorted((self.start(each, own) for each in choices), key=self.cost)[:2]
        best = min(map(self.refined, starts), key=lambda found: self.cost(found[0]))
        for _ in range(3 * bool(len(own[0]))):
            shared = self.shared(best[0][None, : self.count])[0]
            other = best[0].copy()
            for test, columns, number in zip(tests, self.columns, range(len(tests))):
                rows = np.array([other[columns], np.append(other[: self.count], test.own_best(shared))])
                other[columns] = rows[
                    np.nan_to_num(
                        np.square(test.residuals(self.values(number, rows))).sum(1), nan=np.inf
                    ).argmin()
                ]
            if not self.cost(other) < self.cost(best[0]) - 0.1:
                break
            best = self.refined(other)
        return best


def fit_together(
    posings: list[tuple[Candidate, Task]], each: list[str], progress: Callable[[float], None]
) -> tuple[Fit, list[Array], list[float]]:
    """The fit, without its curves; each test's curve; and each one's r."""
    tests = []
    with np.errstate(all="ignore"):
        for candidate, task in posings:
            tests.append(_Test(candidate, task, each))
            progress(0.5 * len(tests) / len(posings))
        point, converged = (joint := _Joint(tests)).best()
        return _described(joint, point, ["the search stopped before it had converged"] * (not converged))


def _described(joint: _Joint, point: Array, notes: list[str]) -> tuple[Fit, list[Array], list[float]]:
    from scipy.special import stdtrit

    tests, rows = joint.tests, max(len(each.target.time) for each in joint.tests)
    width = len(point) + sum(each.target.linear_unknowns for each in tests)
    jacobian, shared = np.zeros((len(tests), rows, width)), np.zeros((len(tests), len(tests), rows))
    weights, residuals, sizes = np.zeros((3, len(tests), rows))
    entries: dict[str, tuple[float, str, Array, float, float]] = {}  # with its row of slopes, and its bounds
    curves, fitted, free = [], [], len(point)
    for number, (test, columns) in enumerate(zip(tests, joint.columns)):
        target, own = test.target, slice(len(test.target.time))
        above, below = (
            np.clip(point[columns] + sign * _STEP * np.eye(len(columns)), 0, 1) for sign in (1, -1)
        )
        values, widths = (
            joint.values(number, np.vstack([point[columns], above, below])),
            (above - below).sum(1),
        )
        if not np.isfinite((responses := test.objective.responses(values))[0]).all():
            raise RtdsimError(
                f"no shared values suit run {number + 1}: {test.objective.reason}", "Check its row."
            )
        (scales,), (baselines,) = test.objective.linear(responses[:1])
        curves.append(scales[0] * responses[0, 0] + baselines[0])
        fitted.append(values[0])
        weights[number, own] = weight = target.weights[0] / test.noise
        residuals[number, own], sizes[number, own] = (
            (curves[-1] - target.signals[0]) * weight,
            abs(curves[-1]) * weight,
        )
        jacobian[number, own][:, columns] = (
            slopes_between(responses)[0][:, 0] * scales[0] * weight
        ).T / widths
        shared[number, number, own] = weight * target.baseline_errors[0] * (not target.free_baseline)
        moves = (values[1 : len(columns) + 1] - values[len(columns) + 1 :]) / widths[:, None] * test.sizes
        for n in set(range(len(test.sizes))) - test.space.constant:
            (row := np.zeros(width))[columns], axis, size = moves[:, n], test.space.axes[n], test.sizes[n]
            label = test.labels[n] + f" {number + 1}" * (n not in test.shared)
            entries.setdefault(
                label, (values[0, n] * size, test.units[n], row, axis.low * size, axis.high * size)
            )
        for n, (column, value, unit) in enumerate(
            linear_columns(target, responses[0], scales, baselines), len(test.sizes)
        ):
            jacobian[number, own, free], (row := np.zeros(width))[free] = column[0] * weight, unit
            entries[f"{test.labels[n]} {number + 1}"], free = (
                (value, test.units[n], row, -np.inf, np.inf),
                free + 1,
            )
    names = sorted(entries, key=lambda name: name[-1].isdigit() and " " in name)
    mapping = np.array([entries[name][2] for name in names]).reshape(len(names), width)
    slopes = Slopes.of(
        jacobian.reshape(weights.size, width), float(np.linalg.norm(sizes, axis=1).min()), False
    )
    whole = replace(
        tests[0].target, weights=weights, baseline_errors=[t.target.baseline_errors[0] for t in tests]
    )
    influences = slopes.basis @ (mapping @ slopes.inverse).T
    found = covariance_of(
        influences, slopes, whole, residuals.ravel(), sizes.ravel(), shared.reshape(len(tests), -1)
    )
    unknown = abs(mapping @ slopes.loose).max(1, initial=0) > 1e-3 * abs(mapping).max(1, initial=0)
    errors = np.where(unknown, np.inf, np.sqrt(np.maximum(found.matrix.diagonal(), 0)))
    estimates = {}
    for name, error, reach in zip(names, errors.tolist(), (errors * stdtrit(found.freedom, 0.975)).tolist()):
        value, shown_in, _, low, high = entries[name]
        estimates[name] = Estimate(
            float(value), error, float(max(value - reach, low)), float(min(value + reach, high)), shown_in
        )
    notes += _doubts(tests, estimates, entries, residuals, found.autocorrelation)
    first = tests[0]
    fit = Fit(
        name=first.candidate.name,
        parameters=estimates,
        correlations=np.where(unknown | unknown[:, None], np.nan, found.matrix / np.outer(errors, errors)),
        r=pearson(_in_a_row(tests, curves), _in_a_row(tests, [t.target.signals[0] for t in tests])),
        aicc=_aicc([each.target for each in tests], residuals * [[each.noise] for each in tests], width),
        curves=np.zeros((0, 0)),
        zones=tuple(zones_of(each.candidate.model, each.task)[0] for each in tests),
        warnings=tuple(dict.fromkeys(notes)),
        _base=first.candidate.model,
        _values=dict(zip(first.space.names, fitted[0].tolist())),
        _time_unit=first.task.time_unit,
    )
    return fit, curves, [pearson(curve, each.target.signals) for curve, each in zip(curves, tests)]


def _in_a_row(tests: list[_Test], curves: list[Array]) -> Array:
    """All in a row, each over the size of its readings."""
    return np.concatenate([curve / abs(each.target.signals).max() for each, curve in zip(tests, curves)])


def _aicc(targets: list[Target], residuals: Array, unknowns: int) -> float:
    """Each test has a noise of its own."""
    rows = np.array([np.count_nonzero(each.weights) for each in targets])
    floors = np.array([(_FINEST * abs(each.signals * each.weights).max()) ** 2 for each in targets])
    count, total = unknowns + len(targets), int(rows.sum())
    if total <= count + 1:
        return math.inf
    fits = rows @ np.log(np.maximum(np.square(residuals).sum(1) / rows, floors))
    return float(fits + 2 * count + 2 * count * (count + 1) / (total - count - 1))


def _doubts(
    tests: list[_Test],
    estimates: dict[str, Estimate],
    entries: dict[str, tuple[float, str, Array, float, float]],
    residuals: Array,
    autocorrelation: float | None,
) -> list[str]:
    notes = [note for each in tests for note in (*each.objective.injection.notes, *each.candidate.notes)]
    if vague := [
        name for name, each in estimates.items() if 4 * each.stderr >= entries[name][4] - entries[name][3]
    ]:
        notes.append(f"{listed(vague)} cannot be identified from these readings: other values fit as well")
    bounds = {name: (entries[name][3], entries[name][4]) for name in estimates}
    if stuck := [n for n, each in estimates.items() if np.isclose(each.value, bounds[n], 1e-5, 1e-7).any()]:
        notes.append(f"the interval is one-sided for what sits on a bound: {listed(stuck)}")
    scatters = np.sqrt(
        np.square(residuals).sum(1) / [np.count_nonzero(each.target.weights) for each in tests]
    )
    if len(worse := np.flatnonzero(scatters > 1.5)) and tests[0].shared:
        notes.append(
            f"with shared values, the misfit of run {', '.join(map(str, worse[:12] + 1))} is up to "
            f"{scatters.max():.2g} times what it is alone, so something that is shared may differ: "
            "try --each (each=)"
        )
    if autocorrelation is not None and autocorrelation > 0.3:
        notes.append(
            f"the residuals are autocorrelated (up to {autocorrelation:.2f}), so the intervals were widened"
        )
    return notes + ["the intervals leave out the noise in the inlet's readings"] * any(
        t.target.inlet_noise for t in tests
    )
