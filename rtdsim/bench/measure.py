"""Each solver's time and error on one problem."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..engine import Monitor
from ..errors import RtdsimError
from ..linear.solvers.problem import Refusal
from ..model.model import Model
from ..simulation.result import Result
from ..simulation.simulate import run

_REPEAT_FOR = 0.1  # seconds
_TIGHTEST = 1e-12


@dataclass
class Run:
    solver: str
    rtol: float
    status: str  # "ok", "refused" or "stopped"
    chose: str = ""
    seconds: float = math.nan  # the best of several; or, if stopped, what the whole run looked like taking
    error: float = math.nan  # over the peak
    evaluations: int | None = None
    reason: str = ""


@dataclass
class Workload:
    name: str
    reference: str  # the solver whose curves the errors are measured from
    confirmed_by: str  # another method, and how far it agrees
    agreement: float
    runs: list[Run]


class _TooSlow(Exception):
    pass


class Comparison:
    def __init__(
        self, model: Model, stimulus: object, times: Array, record: Sequence[str] | None, limit: float
    ) -> None:
        self._problem, self._record, self._limit = (model, stimulus, times), record, limit

    def _once(self, solver: str, rtol: float, limit: float) -> tuple[Result, float, int]:
        started = time.perf_counter()

        def progress(share: float) -> None:
            # Steps are short at first, so the pace is trusted only after a while, and not far.
            spent = time.perf_counter() - started
            if spent > limit or (spent > limit / 8 and 0 < 30 * limit * share < spent):
                raise _TooSlow(spent / share if share else math.nan)

        monitor = Monitor(progress)
        result = run(*self._problem, solver, rtol, self._record, monitor)
        return result, time.perf_counter() - started, monitor.evaluations

    def _reference(self, name: str) -> tuple[Result, Workload]:
        try:
            reference = self._once("auto", _TIGHTEST, 30 * self._limit)[0]
        except _TooSlow:
            raise RtdsimError(f"the reference for {name} takes too long", "Raise --limit.") from None
        for other in ("galerkin", "uniformisation", "krylov", "ndf", "DOP853", "LSODA"):
            if other != reference.solver and (other != "galerkin" or len(reference.model.zones) < 300):
                try:
                    second = self._once(other, _TIGHTEST, self._limit)[0]
                except (RtdsimError, _TooSlow):
                    continue
                return reference, Workload(name, reference.solver, other, _error(second, reference), [])
        return reference, Workload(name, reference.solver, "", math.nan, [])

    def measure(
        self, name: str, solvers: Sequence[str], tolerances: Sequence[float], done: Callable[[float], None]
    ) -> Workload:
        reference, workload = self._reference(name)
        for number, solver in enumerate(solvers):
            for rtol in sorted(tolerances, reverse=True):
                workload.runs.append(found := self._run(solver, rtol, reference))
                if found.status != "ok":  # a tighter tolerance would fare no better
                    break
            done((number + 1) / len(solvers))
        return workload

    def _run(self, solver: str, rtol: float, reference: Result) -> Run:
        try:
            result, best, evaluations = self._once(solver, rtol, self._limit)
        except _TooSlow as stop:
            return Run(
                solver, rtol, "stopped", seconds=stop.args[0], reason=f"would take over {self._limit:g} s"
            )
        except RtdsimError as error:
            return Run(
                solver, rtol, "refused", reason=error.reason if isinstance(error, Refusal) else error.cause
            )
        spent = 0.0 if best < 1 else math.inf  # the first run may have paid for an import
        while spent < _REPEAT_FOR:
            seconds = self._once(solver, rtol, math.inf)[1]
            best, spent = min(best, seconds), spent + seconds
        return Run(solver, rtol, "ok", result.solver, best, _error(result, reference), evaluations)


def _error(result: Result, reference: Result) -> float:
    """Each species against its own peak."""
    peaks, gaps = (
        abs(each).max((0, -1))
        for each in (reference.concentration, result.concentration - reference.concentration)
    )
    return float(np.max(gaps / (peaks + (peaks == 0))))
