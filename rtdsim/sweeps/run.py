"""A sweep under way: its chunks, and the result that they make."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ..model.model import bound_model
from .design import Design
from .execution import solve_chunks
from .job import Chunk, Job
from .result import Sweep

ROWS = {
    "failures/case": np.int64,
    "failures/reason": object,
    "impulses/case": np.int64,
    "impulses/zone_index": np.int64,
    "impulses/time": float,
    "impulses/area": float,
}


class Run:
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
            self.trailing["concentration"] = job.curve_shape

    def spans(self) -> list[range]:
        count = len(self.design)
        return [range(first, min(first + self.size, count)) for first in range(0, count, self.size)]

    def solve(self, spans: list[range]) -> Iterator[tuple[range, Chunk]]:
        done = len(self.design) - sum(map(len, spans))
        with closing(solve_chunks(self.job, self.design, spans, *self._means)) as chunks:  # type: ignore[type-var]
            for span, chunk in chunks:
                yield span, chunk
                self.progress((done := done + len(span)) / len(self.design))

    def result(self, arrays: dict[str, Any], warnings: set[str]) -> Sweep:
        job, bound = self.job, bound_model(self.job.model)
        stimulus, inputs = bound.inputs_for(job.stimulus)
        zones = tuple(bound.topology.names[zone] for zone in job.record.tolist())
        notes = (
            *bound.warnings_until(job.times.max(initial=0), inputs.changing),
            *stimulus._warnings,
            *self.design._warnings,
            *sorted(warnings),
        )
        units = bound.scales.time.text, inputs.concentration.text if zones else ""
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
            name: np.empty((len(self.design), *rest), type_of(name)) for name, rest in self.trailing.items()
        }
        rows, warnings = {}, set()
        for span, chunk in self.solve(self.spans()):
            for name, array in arrays.items():
                array[span.start : span.stop] = chunk[name]
            rows[span.start] = {name: chunk[name] for name in ROWS}
            warnings.update(chunk["warnings"].tolist())
        arrays = {name: array.reshape(self.design.shape + array.shape[1:]) for name, array in arrays.items()}
        arrays |= {name: np.concatenate([rows[first][name] for first in sorted(rows)]) for name in ROWS}
        arrays["failures/reason"] = np.array(
            [reason.decode() for reason in arrays["failures/reason"].tolist()], object
        )
        return self.result(arrays, warnings)


def type_of(name: str) -> Any:
    return np.int8 if name == "failed" else float
