"""What the page shows, worked out apart from it."""

import math
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.distribution import Distribution, distribution
from ..arrays import Array
from ..errors import RtdsimError
from ..fitting.fit import fit
from ..fitting.single import per_time_unit
from ..measurement.tracer import Tracer, tracer
from ..model.model import Model, bound_model, model_from_text, reported_in
from ..output.summary import worded
from ..output.vessel import INDEX_LABELS, zones_to_show
from ..quantities.parameters import Parameter
from ..reading.files import Files
from ..simulation.result import Result, curve_keys, curve_name
from ..simulation.simulate import simulate

OWN = "the model's own"
STIMULI = (OWN, "pulse", "step", "washout", "age")
_POINTS, _MOST_CURVES = 400, 8


@dataclass(frozen=True)
class View:
    model: Model
    result: Result
    curves: dict[str, Array]
    impulses: Array  # rows of time and area, in those curves
    rtd: Distribution | None
    figures: list[tuple[str, str]]
    warnings: list[str]
    predicted: Array = field(default_factory=lambda: np.zeros((2, 0)))  # times and readings of the test


def view_of(model: Model, stimulus: str, test: Tracer | None, scale: tuple[float, float] | None) -> View:
    """`scale` has the size and the offset of a fit, in place of the test's own."""
    bound, unit, rtd, figures = bound_model(model), model.time_unit, None, []
    outlets = [model.zones[zone] for zone in bound.topology.outlets.tolist()]
    zones = (outlets or zones_to_show(model, model.zones))[:_MOST_CURVES]
    result = simulate(model, None if stimulus == OWN else stimulus, record=zones)
    if bound.network.feed:
        rtd = distribution(model)
        figures = [
            ("mean", f"{worded(rtd.mean)} {unit}"),
            ("variance", f"{worded(rtd.variance)} {unit and unit + '²'}"),
        ]
        figures += [
            (label, f"{worded(rtd.indices[key])} {unit * (key == label)}")
            for key, label in INDEX_LABELS.items()
        ]
    keys = curve_keys(result.zones, result.species)[:_MOST_CURVES]
    curves = {curve_name(key): result[key] for key in keys}
    warnings = list(
        dict.fromkeys([*result.warnings, *(rtd.warnings if rtd else ()), *(test.warnings if test else ())])
    )
    view = View(
        model, result, curves, np.vstack([result.impulses[key] for key in keys]), rtd, figures, warnings
    )
    if not (test and rtd):
        return view
    time, factor = np.linspace(0, test.readings[-1, 0], _POINTS), per_time_unit(model, test.time_unit)
    own, (size, offset) = distribution(model, time * factor), scale or (test.size, 0.0)
    shape = {"pulse": own.E * factor, "step": own.F, "washout": own.washout}[test.kind]
    baseline = np.interp(time, *test.readings[:, [0, 2]].T)
    return replace(view, predicted=np.array([time, baseline + offset + size * shape]))


def turned(model: Model, values: dict[str, Any]) -> Model:
    if any(str(text).lstrip().startswith("{") for text in values.values()):  # a schedule could name any file
        raise RtdsimError("a schedule cannot be typed here", "Write it in the model's text.")
    return model.with_parameters(**values) if values else model


def edited(given: Model, text: str) -> Model:
    """It may name only the files that the given model has read."""
    return model_from_text(text, Files(None, bound_model(given).spec.files.contents), "model.yaml")


def knobs(model: Model) -> dict[str, Parameter]:
    """The parameters that can be turned: not those that change in time, or take a flow."""
    parameters = bound_model(model).parameters
    return {n: p for n, p in model.parameters.items() if n not in parameters.changing | parameters.taken}


@dataclass(frozen=True)
class Travel:
    """From a slider's place, 0 to 1, to a value. Wide ranges go by the logarithm, above a knee."""

    low: float
    high: float
    knee: float

    @classmethod
    def of(cls, parameter: Parameter) -> "Travel":
        value, size = parameter.value, abs(parameter.value) or 1.0
        low = parameter.min if parameter.min is not None else value / 10 if value >= 0 else 10 * value
        high = parameter.max if parameter.max is not None else 10 * size
        high = high if high > low else low + size
        wide = low >= 0 and high > 20 * max(low, size / 2)
        return cls(low, high, (low / 10 or size / 20) if wide or high > 20 * low > 0 else 1e6 * (high - low))

    def value(self, place: float) -> float:
        low, high = math.asinh(self.low / self.knee), math.asinh(self.high / self.knee)
        return min(
            max(float(f"{self.knee * math.sinh(low + place * (high - low)):.4g}"), self.low), self.high
        )

    def place(self, value: float) -> float:
        low, high, own = (math.asinh(each / self.knee) for each in (self.low, self.high, value))
        return min(max((own - low) / (high - low), 0.0), 1.0)


def reread(first: Tracer, start: float, stop: float, baseline: float | None) -> Tracer:
    """The same readings with another window. Its times count from the first reading's time zero."""
    time, readings, _ = first.readings.T
    options: dict[str, Any] = {"kind": first.kind, "start": start, "stop": stop}
    options |= {"time_unit": first.time_unit or None, "signal_unit": first.signal_unit or None}
    return tracer(time, readings, baseline="auto" if baseline is None else baseline, **options)


def on_the_tests_scale(model: Model, test: Tracer) -> Model:
    """A model that has no size yet starts with the test's mean."""
    own = model.parameters
    if (
        model.time_unit
        or not all(key in own and own[key] == Parameter(1.0) for key in "VQ")
        or not test.mean > 0
    ):
        return model
    sized = model.with_parameters(V=float(f"{test.mean:.4g}"))
    try:
        return reported_in(sized, test.time_unit or None)
    except RtdsimError:  # the test counts volume
        return sized


def fitted(model: Model, test: Tracer, free: list[str]) -> tuple[Model, tuple[float, float], str]:
    """With the size and the offset of its curve, and a line about it."""
    if "V" in free and "Q" in model.parameters.keys() - free and bound_model(model).scales.plain:
        free = ["tau" if name == "V" else name for name in free]  # which claims no dead volume
    best = fit(test, model, free=free).best
    size, offset = (
        best.parameters[key].value if key in best.parameters else 0.0 for key in ("scale", "baseline")
    )
    values = ", ".join(
        f"{name} = {e.value:.4g} ± {e.stderr:.2g} {e.unit}".rstrip() for name, e in best.parameters.items()
    )
    return (
        best.model,
        (size or test.size, offset),
        "\n".join([f"Fitted with r = {best.r:.5f}: {values}", *best.warnings]),
    )


def saved(result: Result, suffix: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := Path(folder, f"result{suffix}"))
        return path.read_bytes()
