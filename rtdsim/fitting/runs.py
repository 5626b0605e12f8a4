"""Several tests at once, as one ranking in which each test is a signal."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import RtdsimError, concerning, listed, suggestion
from ..model.model import Model
from .joint import fit_together
from .ranking import Prepared
from .result import Ranking
from .runtable import Run, conditions
from .target import on_one_axis

Named = list[tuple[str, Model]]


def ranked_together(
    runs: list[Run],
    tests: list[tuple[Prepared, Named]],
    each: list[str],
    table: str,
    progress: Callable[[float], None],
) -> Ranking:
    """`table` is the name of the runs' file, if they have one."""
    first, named = tests[0]
    if len(units := {test.task.time_unit for test, _ in tests}) > 1:
        raise RtdsimError(f"the runs count time in {listed(sorted(units))}", "Give --time-unit (time_unit=).")
    targets = [test.task.target for test, _ in tests]
    if any(len(target.signals) > 1 for target in targets):
        raise RtdsimError("each run takes one signal", "Give each signal a row, with a 'signal' column.")
    time, measured, weights = on_one_axis([(own.time, own.signals[0], own.weights[0]) for own in targets])
    found, failures, offered = [], [], set[str]()

    def report(done: int, share: float) -> None:
        progress((done + share) / len(named))

    for number, (name, _) in enumerate(named):
        try:
            with concerning(name):
                posings = [test.candidate(name, own[number][1]) for test, own in tests]
                offered |= {*posings[0][0].free, *["tau", "V"] * posings[0][0].timescale}
                if len(named) > 1 or set(each) <= offered:
                    fit, curves, r = fit_together(posings, each, partial(report, number))
                    spread = np.full(measured.shape, np.nan)
                    spread[weights > 0] = np.concatenate(curves)
                    found.append((replace(fit, curves=spread), r))
        except RtdsimError as error:
            failures.append(error)
    if offered and (unknown := [name for name in each if name not in offered]):
        cause = f"{listed(unknown)} is to be fitted for each run, but is not free"
        raise RtdsimError(cause, suggestion(unknown[0], sorted(offered)))
    if not found:
        raise failures[0]
    found.sort(key=lambda pair: round(pair[0].aicc, 6))
    best, labels = found[0][0], [run.label for run in runs]
    about = {
        "table": table,
        "files": labels,
        "each": each,
        "conditions": conditions(runs),
        "r": [each if math.isfinite(each) else None for each in found[0][1]],
        "tests": [{key: test.used[key] for key in ("kind", "time_zero", "baselines")} for test, _ in tests],
    }
    said = [f"{label}: {warning}" for label, (test, _) in zip(labels, tests) for warning in test.warnings]
    return Ranking(
        fits=tuple(fit for fit, _ in found),
        time=time,
        measured=np.where(weights > 0, measured, np.nan),
        r_ideal=math.nan,
        time_unit=first.task.time_unit or best._base.time_unit,
        signal_units=tuple(test.task.units[0] for test, _ in tests),
        used=first.used | {"file": table, "signal_columns": labels, "runs": about},
        warnings=(
            *said,
            *(f"left out {error.cause}" for error in failures),
            *(f"{best.name}: {note}" for note in best.warnings),
        ),
        _paths=(*[Path(table)] * bool(table), *(path for test, _ in tests for path in test.experiment.paths)),
    )
