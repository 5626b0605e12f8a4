"""A sweep from start to finish, in memory or to a file."""

import math
import numbers
import os
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError
from ..model.model import Model, instance_of
from ..simulation.respond import DEFAULT_RTOL
from ..simulation.simulate import check_output_size, check_rtol, recorded_zones, storable
from ..simulation.times import checked_times
from ..solvers.choice import check_solver
from ..stimulus.shapes import signal_of
from .design import Design
from .execution import solve_chunks
from .job import Chunk, Job, fitted_to
from .metrics import chosen_metrics
from .parts import RESUME, Joined, Parts, sized
from .result import Sweep

ROWS = {
    "failures/case": np.int64,
    "failures/reason": object,
    "impulses/case": np.int64,
    "impulses/zone_index": np.int64,
    "impulses/time": float,
    "impulses/area": float,
}


def sweep(
    model: Model,
    design: Any,
    times: Any = None,
    workers: int | None = None,
    record: Any = None,
    metrics: Any = None,
    *,
    stimulus: Any = None,
    solver: str = "auto",
    rtol: float = DEFAULT_RTOL,
    output: str | os.PathLike[str] | None = None,
    force: bool = False,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Sweep:
    """Solve the model for every case of `design`: a `Design`, or a mapping of names to values for a grid.

    `record` and `metrics` list names; by default the outlets and every metric, and with [] none. With
    `output` the results go to that HDF5 file as they come, and a repeated call resumes. `progress` is called
    with the share of the cases done.
    """
    instance_of(model)
    check_solver(solver)
    check_rtol(rtol)
    if workers is not None and (not isinstance(workers, numbers.Integral) or not 1 <= int(workers) <= 1024):
        raise RtdsimError(f"the number of workers is {workers!r:.40}", "Choose from 1 to 1024.")
    model, design, factors = fitted_to(
        model, design if isinstance(design, Design) else Design.grid(design), {}
    )
    job = _job(model, factors, stimulus, times, record, metrics, solver, float(rtol))
    points = len(job.times) or instance_of(model).points
    size = math.prod(design.shape) * (8 * (len(job.record) * points + len(job.metrics)) + 1)
    if output is None and size > 8 * limits.OUTPUT_VALUES:
        cause = (
            f"the sweep would take {sized(size)} of memory, past the limit of "
            f"{sized(8 * limits.OUTPUT_VALUES)}"
        )
        raise RtdsimError(cause, "Write it to a file with -o (output=), or ask for less.")
    if math.prod(design.shape) > limits.SWEEP_CASES:
        cause = (
            f"{math.prod(design.shape):,} cases ({sized(size)}) are past the limit of {limits.SWEEP_CASES:,}"
        )
        raise RtdsimError(cause, "Ask for fewer.")
    if len(job.record) and times is None:
        job = job.with_span(design)
    run = _Run(job, design, workers, scheduler, progress or (lambda share: None))
    return run.in_memory() if output is None else run.to_file(output, size, force)


def default_times(model: Model, design: Design, stimulus: Any) -> Array:
    model, design, factors = fitted_to(model, design, {})
    return _job(model, factors, stimulus, None, None, [], "auto", DEFAULT_RTOL).with_span(design).times


def _job(
    model: Model,
    factors: dict[str, float],
    stimulus: Any,
    times: Any,
    record: Any,
    metrics: Any,
    solver: str,
    rtol: float,
) -> Job:
    instance = instance_of(model)
    if record is None and len(instance.layout.outlets):
        zones = instance.layout.outlets
    else:
        nothing = hasattr(record, "__len__") and not len(record)
        zones = np.zeros(0, int) if nothing else recorded_zones(instance, record)
    names = chosen_metrics(instance, metrics)
    if not names and not len(zones):
        raise RtdsimError("the sweep asks for neither curves nor metrics", "Ask for one of them.")
    time = checked_times(times) if times is not None and len(zones) else np.zeros(0)
    check_output_size(len(zones), len(time) or instance.points)
    if stimulus is not None:
        stimulus, dosing = instance.dosing_for(stimulus)
        if any(dose.type == "function" for dose in dosing.doses):
            if not len(time):
                raise RtdsimError("a sweep with a function as its stimulus needs 'times'", "Give them.")
            horizon = max(float(time[-1]), 1e-30) * (1 + 1e-12)
            stimulus = storable(stimulus, [signal_of(dose, time, horizon, rtol) for dose in dosing.doses])
    return Job(model, factors, stimulus, time, zones, names, solver, rtol)


class _Run:
    def __init__(
        self,
        job: Job,
        design: Design,
        workers: int | None,
        scheduler: str | None,
        progress: Callable[[float], None],
    ) -> None:
        self.job, self.design, self.progress, self._means = job, design, progress, (workers, scheduler)
        count, self.fingerprint = len(design), job.fingerprint(design)
        self.size = job.chunk_size(count)
        # What each array has after the axes of the design.
        self.trailing: dict[str, tuple[int, ...]] = dict.fromkeys([*job.metrics, "failed"], ())
        if len(job.record):
            self.trailing["concentration"] = len(job.record), len(job.times)

    def _spans(self) -> list[range]:
        count = len(self.design)
        return [range(first, min(first + self.size, count)) for first in range(0, count, self.size)]

    def _solve(self, spans: list[range]) -> Iterator[tuple[range, Chunk]]:
        done = len(self.design) - sum(map(len, spans))
        with closing(solve_chunks(self.job, self.design, spans, *self._means)) as chunks:  # type: ignore[type-var]
            for span, chunk in chunks:
                yield span, chunk
                self.progress((done := done + len(span)) / len(self.design))

    def _result(self, arrays: dict[str, Any], warnings: set[str]) -> Sweep:
        job, instance = self.job, instance_of(self.job.model)
        stimulus, dosing = instance.dosing_for(job.stimulus)
        zones = tuple(instance.layout.names[zone] for zone in job.record.tolist())
        notes = (*instance.warnings, *stimulus._warnings, *sorted(warnings))
        units = instance.scales.time.text, dosing.concentration.text if zones else ""
        return Sweep(
            self.design,
            job.times,
            zones,
            *units,
            job.model,
            stimulus,
            job.solver,
            job.rtol,
            notes,
            self.fingerprint,
            arrays,
        )

    def in_memory(self) -> Sweep:
        arrays = {
            name: np.empty((len(self.design), *rest), _type_of(name)) for name, rest in self.trailing.items()
        }
        rows, warnings = {}, set()
        for span, chunk in self._solve(self._spans()):
            for name, array in arrays.items():
                array[span.start : span.stop] = chunk[name]
            rows[span.start] = {name: chunk[name] for name in ROWS}
            warnings.update(chunk["warnings"].tolist())
        arrays = {name: array.reshape(self.design.shape + array.shape[1:]) for name, array in arrays.items()}
        arrays |= {name: np.concatenate([rows[first][name] for first in sorted(rows)]) for name in ROWS}
        arrays["failures/reason"] = np.array(
            [reason.decode() for reason in arrays["failures/reason"].tolist()], object
        )
        return self._result(arrays, warnings)

    def to_file(self, output: object, size: int, force: bool) -> Sweep:
        from ..output import atomic, hdf5
        from ..output.kinds.sweep import describe
        from ..output.save import HDF5_SUFFIXES

        path = Path(
            os.path.realpath(atomic.check_target(output, HDF5_SUFFIXES, self._result({}, set())._inputs()))
        )
        finished = path.exists() and self._is_finished(path, force)
        if not finished:
            parts = Parts(path, self.fingerprint, force)
            parts.check_room(size)
            spans = self._spans()
            for span, chunk in self._solve([span for span in spans if not parts.has(span)]):
                parts.add(span, chunk)
            arrays = {
                n: Joined(parts, spans, n, self.design.shape, rest, _type_of(n))
                for n, rest in self.trailing.items()
            }
            counts = {
                group: sum(map(len, parts.read(spans, f"{group}/case"))) for group in ("failures", "impulses")
            }
            arrays |= {
                n: Joined(parts, spans, n, (counts[n.partition("/")[0]],), (), kind)
                for n, kind in ROWS.items()
            }
            warnings = {warning for some in parts.read(spans, "warnings") for warning in some.tolist()}
            with atomic.writing(path, RESUME):
                hdf5.write(describe(self._result(arrays, warnings)), parts.path("whole"))
                atomic.install(parts.path("whole"), path)
            parts.remove()
        return hdf5.read(path)

    def _is_finished(self, path: Path, force: bool) -> bool:
        from ..output.hdf5 import opened

        try:
            with opened(path) as reader:
                if reader["kind"] == "sweep" and reader["fingerprint"] == self.fingerprint:
                    return True
                found = (
                    "a sweep with another model, design or settings"
                    if reader["kind"] == "sweep"
                    else "another result"
                )
        except RtdsimError:
            found = "something that is not a readable result"
        if not force:
            raise RtdsimError(
                f"'{path}' holds {found}", "Write elsewhere, or replace it with --force (force=True)."
            )
        return False


def _type_of(name: str) -> Any:
    return np.int8 if name == "failed" else float
