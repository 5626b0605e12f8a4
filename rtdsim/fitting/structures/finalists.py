"""The search from end to end: grow networks, solve the best of each size exactly, and recommend one."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import RtdsimError, listed
from ...model.catalogue import load
from ...model.model import Model
from ...pool import pool
from ..candidates import Candidate, candidate
from ..effort import StepBudget
from ..objective import Objective
from ..result import Fit
from ..single import Task, fit_at, posed, space_time_of
from .evidence import ALIKE, scores
from .growth import Growth
from .readings import Readings
from .tree import Node, name, size, volume
from .written import Written

_FINALISTS = 3  # of each size
_WORTH_A_POOL = 30  # networks at once
_SPARE_VOLUME = 0.02


@dataclass(frozen=True)
class Finalist:
    fit: Fit
    size: int
    residuals: Array
    slopes: Array


class _Anchored(Objective):
    """Exact at one point. Changes from there come from the transform, as each exact curve may take long."""

    def anchor(self, point: Array, response: Callable[[Array], Array]) -> None:
        values, self._response = self.space.values(point[None]), response
        self._defect = super().responses(values) - response(values[0])

    def responses(self, values: Array, budget: StepBudget | None = None) -> Array:
        return np.array([self._response(row) for row in values])[:, None] + self._defect


def _finalist(task: Task, readings: Readings, tree: Node) -> Finalist | None:
    tree, unit = readings.refined(tree, 40).tree, task.time_unit
    plain = candidate("", load("ideal-tank"), task.given, [], unit)
    known = None if plain.timescale else space_time_of(plain.model, unit)
    fits_inside = known is not None and volume(tree) <= known
    written = Written(tree, known if fits_inside else None)
    own = candidate(name(tree), Model.from_dict(written.mapping()), task.given, written.free, unit)
    notes: tuple[str, ...] = ()
    if known and volume(tree) > (1 + _SPARE_VOLUME) * known:
        notes = (
            f"its zones hold {volume(tree) / known:.3g} times the V/Q that was given, so that is fitted",
        )
    own = Candidate(own.name, own.model, own.free, not fits_inside, notes)
    objective, per_volume = posed(own, task, _Anchored)
    assert isinstance(objective, _Anchored)
    names, values = objective.space.names, objective.space.defaults.copy()
    values[len(own.free) :] = volume(tree) / per_volume

    def response(row: Array) -> Array:
        space_time = row[-1] * per_volume if own.timescale else known
        return readings.response(written.tree_at(dict(zip(names, row)), float(space_time or 0)))

    try:
        with np.errstate(all="ignore"):
            objective.anchor(point := objective.space.points(values[None])[0], response)
            fit = fit_at(point, True, own, objective, per_volume, task, rivals=False)
    except RtdsimError:
        return None
    slopes = np.hstack([readings.residuals(tree, each)[1] for each in (True, False)])
    return Finalist(fit, size(tree), readings.binning @ fit.curves[0] - readings.signal, slopes)


def _calls(function: Callable[..., Any], shared: tuple[Any, ...], jobs: list[tuple[Any, ...]]) -> list[Any]:
    return [function(*shared, *job) for job in jobs]


@contextmanager
def _workers(count: int | None) -> Iterator[Callable[..., Iterable[Any]]]:
    """Each job's answer is the same wherever it is worked out. The pool starts when it is first worth it."""
    from loky import cpu_count

    workers, executors = count or cpu_count(), list[Executor]()
    with ExitStack() as stack:

        def each(shared: tuple[Any, ...], function: Callable[..., Any], jobs: list[Any]) -> Iterable[Any]:
            if not executors and workers > 1 and len(jobs) >= _WORTH_A_POOL:
                executors.append(stack.enter_context(pool(workers)))
            if not executors or len(jobs) < 2:
                return _calls(function, shared, jobs)
            step = -(-len(jobs) // (5 * workers))
            parts = [jobs[first : first + step] for first in range(0, len(jobs), step)]
            return chain.from_iterable(executors[0].map(partial(_calls, function, shared), parts))

        yield each


def searched(
    task: Task, workers: int | None, progress: Callable[[float], None]
) -> tuple[list[Fit], dict[str, Any]]:
    """The recommended fit, and then by size the best and those that are as good; and how they compare."""
    if (rows := len(task.target.time)) < 3 + task.target.linear_unknowns:
        raise RtdsimError(f"{rows} readings are too few for a search", "Fit one model instead.")
    coarse, fine = (Readings(task.target, each) for each in (False, True))
    mean = task.moments[0] if task.moments and task.moments[0] > 0 else coarse.span / 5
    with _workers(workers) as each:
        growth = Growth(coarse, partial(each, (coarse,)), task.starts // 2, task.seed)
        sizes = range(1, growth.grow(mean, lambda share: progress(0.9 * share)) + 1)
        jobs = [
            (trial.tree,) for count in sizes for trial in _contenders(growth.best(count, _FINALISTS), coarse)
        ]
        found: list[Finalist] = list(filter(None, each((task, fine), _finalist, jobs)))
    if not found:
        raise RtdsimError(
            "no network could be fitted to these readings", "Look at them with 'rtdsim tracer'."
        )
    progress(1.0)
    return _recommended(found, fine, len(growth.found))


def _contenders(trials: list[Any], readings: Readings) -> list[Any]:
    """Those that an exact solution could still put first, or close to it."""
    margin = 1.05 + 2 * ALIKE / len(readings.signal)
    return [trial for rank, trial in enumerate(trials) if not rank or trial.cost < margin * trials[0].cost]


def _recommended(found: list[Finalist], readings: Readings, tried: int) -> tuple[list[Fit], dict[str, Any]]:
    sizes = [each.size for each in found]
    score = scores([e.residuals for e in found], [e.slopes for e in found], sizes, readings.signal).round(6)
    order = sorted(range(len(found)), key=lambda n: (sizes[n], score[n]))
    best = min(order, key=lambda n: score[n])
    alike = [n for n in order if n != best and score[n] < ALIKE and sizes[n] <= sizes[best]]
    leaders = [
        min((n for n in order if sizes[n] == count), key=lambda n: found[n].fit.aicc) for count in set(sizes)
    ]
    shown = [best, *(n for n in order if n != best and n in (*alike, *leaders))]
    names = [found[n].fit.name for n in alike]
    fits = [found[n].fit for n in shown]
    if names:
        said = f"the readings fit {listed(names)} about as well: a curve does not prove a structure"
        fits[0] = replace(fits[0], warnings=(said, *fits[0].warnings))
    about = {
        "sizes": [sizes[n] for n in shown],
        "scores": score[shown].tolist(),
        "alike": names,
        "tried": tried,
    }
    return fits, about
