"""All that is asked of a sweep, checked and in a form that can be sent to another machine."""

import gc
import hashlib
import math
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..engine import OneByOne
from ..errors import RtdsimError, concerning, quoted
from ..model.bound import BoundModel
from ..model.model import Model, bound_model
from ..model.stimulus import Stimulus
from ..quantities.expression import parse
from ..quantities.parameters import check_bare_share
from ..quantities.units import describe
from ..simulation.ensemble import MOST_ZONES_TOGETHER, Ensemble
from ..simulation.flowpath import flow_path
from ..simulation.span import default_end
from ..threads import one_thread
from ..version import __version__
from .design import Design
from .metrics import measure, needs_curves

Chunk = Mapping[str, Array]  # each array has the cases, or some rows about them, along its first axis


@dataclass(frozen=True)
class Job:
    model: Model
    factors: dict[str, float]  # from the design's units to SI
    stimulus: Stimulus | None
    times: Array
    record: Array
    metrics: tuple[str, ...]
    solver: str
    rtol: float

    @property
    def curve_shape(self) -> tuple[int, ...]:
        count = len(bound_model(self.model).species_under(self.stimulus))
        return len(self.record), *[count] * bool(count), len(self.times)

    def cases(self, values: Mapping[str, Array]) -> Ensemble:
        return Ensemble(
            bound_model(self.model),
            {name: v * self.factors[name] for name, v in values.items()},
            self.stimulus,
        )

    def run(self, first: int, values: Mapping[str, Array]) -> Chunk:
        # The last chunk's model and memo refer to each other, so their arrays wait for the collector.
        gc.collect(1)
        cases = self.cases(values)
        for name, column in values.items():
            cases.reasons |= dict.fromkeys(
                np.flatnonzero(np.isnan(column)).tolist(), f"{quoted(name)} has no value"
            )
        chunk, impulses = measure(cases, self.metrics), np.zeros((0, 4))
        if len(self.record):
            chunk["concentration"], impulses = cases.curves(self.times, self.record, self.solver, self.rtol)
            chunk["concentration"] = chunk["concentration"].reshape(cases.count, *self.curve_shape)
        failures = sorted(cases.reasons)
        for array in chunk.values():
            array[failures] = np.nan
        return chunk | {
            "failed": np.isin(np.arange(cases.count), failures).astype(np.int8),
            "failures/case": first + np.array(failures, np.int64),
            "failures/reason": np.array([cases.reasons[case].encode() for case in failures], bytes),
            "impulses/case": first + impulses[:, 0].astype(np.int64),
            "impulses/zone_index": impulses[:, 1].astype(np.int64),
            "impulses/time": impulses[:, 2],
            "impulses/area": impulses[:, 3],
            "warnings": np.array(sorted(cases.warnings), str),
        }

    def chunk_size(self, count: int) -> int:
        """Never from a timing or the workers: the last digits depend on which cases share a chunk."""
        zones, values = len(self.model.zones), math.prod(self.curve_shape)
        if (
            zones <= MOST_ZONES_TOGETHER
            and not bound_model(self.model).may_change
            and not values
            and not needs_curves(self.metrics)
        ):
            return max(min(2**21 // zones**2, 2**14), 1)
        most = 256 if zones <= 30 else 32 if zones <= 500 else 4
        # Enough chunks to share out, unless the cases are so light that they are solved together.
        fair = most if self._is_light() else math.ceil(count / 32)
        return max(min(most, fair, 2**22 // max(values, 1)), 1)

    def _is_light(self) -> bool:
        """Whether its cases are solved together."""
        bound = bound_model(self.model)
        own = {name: np.full(2, bound.values[name].value) for name in self.factors}
        cases = Ensemble(bound, own, self.stimulus)
        if not self.metrics and cases.can_react_together(self.solver):
            return True
        cases.solve(self._set_up)
        return cases.together

    def _set_up(self, _: Array, bound: BoundModel) -> None:
        if bound.faults.cases:
            simple = (self.stimulus or bound.stimulus)._is_simple
            if not simple or self.solver != "auto":
                raise OneByOne
            flow_path(bound).pulse(1.0)

    def with_span(self, design: Design) -> "Job":
        """With times that show the tail of the slowest among some cases spread over the design."""
        bound, ends = bound_model(self.model), []

        def task(_: Array, case: BoundModel) -> None:
            if case.faults.cases:
                raise OneByOne
            ends.append(default_end(case, case.inputs_for(self.stimulus)[1]))

        if not bound.end:
            count = 12 if len(self.model.zones) <= 500 else 2
            picks = np.append(
                [0, len(design) - 1], np.random.default_rng(0).integers(len(design), size=count - 2)
            )
            self.cases(design.cases(np.unique(picks))).solve(task)
        end = max(ends) if ends else default_end(bound, bound.inputs_for(self.stimulus)[1])
        return replace(self, times=np.linspace(0, end, bound.points))

    def fingerprint(self, design: Design) -> str:
        """Differs if anything does that could change a number."""
        stimulus, digest = self.stimulus or bound_model(self.model).stimulus, hashlib.sha256()
        settings = (
            __version__,
            design.kind,
            design.units,
            design.base_samples,
            self.metrics,
            self.solver,
            self.rtol,
        )
        words = [
            {k: v for k, v in term.fields.items() if k != "points" or term.points is None}
            for term in stimulus._terms
        ]
        digest.update(repr((settings, self.model.to_yaml(), words, design.shape, len(self.times))).encode())
        tables = [term.points for term in stimulus._terms if term.points is not None]
        for array in (*design.values.values(), self.times, self.record, *tables):
            digest.update(np.ascontiguousarray(array).data)
        for content in bound_model(self.model).spec.files.contents.values():
            digest.update(content)
        return digest.hexdigest()


def fitted_to(
    model: Model, design: Design, fixed: Mapping[str, Any]
) -> tuple[Model, Design, dict[str, float]]:
    """The model with `fixed` values and any units that the design brings; the design with all its units;
    and the size of each unit."""
    parameters, units, bringing = bound_model(model).parameters, {}, dict(fixed)
    for name, unit in design.units.items():
        parameters.check_name(name)
        bound_model(model).check_can_vary([name] * (name not in fixed))
        with concerning(f"the values of {quoted(name)}"):
            units[name] = unit or model.parameters[name].unit
            if not unit:
                check_bare_share(float(np.nanmax(abs(design.values[name]), initial=0)), units[name])
            given, own = parse(f"1 {units[name]}", frozenset()).evaluate({}), parameters.values[name]
            if given.dimension != own.dimension:
                if not own.is_plain:
                    raise RtdsimError(f"they are {describe(given.dimension)}, not {describe(own.dimension)}")
                bringing[name] = f"{float(np.nanmax(design.values[name], initial=0) or 1)!r} {unit}"
    factors = {
        name: float(parse(f"1 {unit}", frozenset()).evaluate({}).value) for name, unit in units.items()
    }
    return model.with_parameters(**bringing) if bringing else model, replace(design, units=units), factors


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(packed)


def run_packed(packed: bytes, version: str, first: int, values: Mapping[str, Array]) -> Chunk:
    """In a worker, which reads and compiles the model once for all the chunks that it gets."""
    if version != __version__:
        raise RtdsimError(
            f"a worker has rtdsim {__version__}, not {version}", "Install the same one everywhere."
        )
    with one_thread():
        return _unpacked(packed).run(first, values)
