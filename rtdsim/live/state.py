"""What the page shows, worked out apart from it."""

import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.distribution import Distribution, distribution
from ..arrays import Array
from ..engine import DEFAULT_RTOL, Monitor
from ..errors import RtdsimError, quoted
from ..fitting.fit import fit
from ..fitting.single import per_time_unit
from ..general import ndf
from ..measurement.tracer import Tracer, tracer
from ..model.catalogue import load
from ..model.model import Model, bound_model, model_from_text, reported_in
from ..output.csvfile import headed
from ..output.summary import worded
from ..output.vessel import INDEX_LABELS, zones_to_show
from ..quantities.expression import parse
from ..quantities.parameters import Parameter
from ..quantities.units import parse_unit
from ..reading.files import Files
from ..simulation.result import Result, curve_keys, curve_name
from ..simulation.simulate import run, simulate
from .latest import Action

OWN = "the model's own"
AT_AN_INLET = ("pulse", "step")
STIMULI = (OWN, *AT_AN_INLET, "washout", "age")
_POINTS, _MOST_CURVES = 400, 8
_compiled = threading.Event()


@dataclass(frozen=True)
class Response:
    result: Result
    curves: dict[str, Array]
    impulses: Array  # rows of time and area, in those curves
    hidden: int  # curves that are left out


def inlets_of(model: Model) -> list[str]:
    return [model.zones[zone] for zone in bound_model(model).network.inlets.tolist()]


def stimulus_of(kind: str, inlet: str, species: str) -> dict[str, str] | None:
    """The other two are empty if the model leaves no choice."""
    chosen = {"type": kind, "at": inlet * (kind in AT_AN_INLET), "species": species * (kind != "age")}
    return None if kind == OWN else {key: value for key, value in chosen.items() if value}


def solved(model: Model, stimulus: dict[str, str] | None, zones: list[str] | None, check: Action) -> Result:
    solver = "ndf" if _compiled.is_set() and _is_nonlinear(model) and stimulus != {"type": "age"} else "auto"
    return run(model, stimulus, None, solver, DEFAULT_RTOL, zones, Monitor(lambda _: check()))


def response_of(model: Model, stimulus: dict[str, str] | None, check: Action) -> Response:
    outlets = [model.zones[zone] for zone in bound_model(model).topology.outlets.tolist()]
    zones = outlets or zones_to_show(model, model.zones, None)
    result = solved(model, stimulus, zones[:_MOST_CURVES], check)
    keys, units = curve_keys(result.zones, result.species)[:_MOST_CURVES], cycle(result.species_units or [""])
    curves = {str(headed(curve_name(key), unit)): result[key] for key, unit in zip(keys, units)}
    hidden = len(zones) * (len(result.species) or 1) - len(keys)
    return Response(result, curves, np.vstack([result.impulses[key] for key in keys]), hidden)


def _is_nonlinear(model: Model) -> bool:
    return bool((mixture := bound_model(model).mixture) and mixture.rates.nonlinear.any())


def prepare_for(model: Model) -> None:
    """The compiled solver takes too long to load for one small run, but a page makes many."""
    if _is_nonlinear(model) and ndf.is_installed() and not _compiled.is_set():
        simulate(load("van-de-vusse"), solver="ndf")
        _compiled.set()


def distribution_of(model: Model, inlet: str | None) -> Distribution | None:
    return distribution(model, inlet=inlet) if bound_model(model).network.feed else None


def key_figures(rtd: Distribution) -> list[tuple[str, str]]:
    unit = rtd.time_unit
    return [
        *[("figures, E and F are for", rtd.inlet or "all the inlets")] * (len(inlets_of(rtd.model)) > 1),
        ("mean", f"{worded(rtd.mean)} {unit}"),
        ("variance", f"{worded(rtd.variance)} {unit and unit + '²'}"),
        *(
            (label, f"{worded(rtd.indices[key])} {unit * (key == label)}")
            for key, label in INDEX_LABELS.items()
        ),
    ]


def described(result: Result) -> str:
    """For a pin."""
    values = [
        f"{name} = {p.value:.4g} {p.unit}".rstrip() for name, p in list(knobs(result.model).items())[:6]
    ]
    return ", ".join([*(term.type for term in result.stimulus._terms), *values])


def predicted(model: Model, test: Tracer, scale: tuple[float, float] | None) -> Array:
    """Times and readings. `scale` has the size and the offset of a fit, in place of the test's own."""
    time, factor = np.linspace(0, test.readings[-1, 0], _POINTS), per_time_unit(model, test.time_unit)
    own, (size, offset) = distribution(model, time * factor), scale or (test.size, 0.0)
    shape = {"pulse": own.E * factor, "step": own.F, "washout": own.washout}[test.kind]
    baseline = np.interp(time, *test.readings[:, [0, 2]].T)
    return np.array([time, baseline + offset + size * shape])


def turned(model: Model, values: dict[str, Any]) -> Model:
    if any(str(text).lstrip().startswith("{") for text in values.values()):  # a schedule could name any file
        raise RtdsimError("a schedule cannot be typed here", "Write it in the model's text.")
    changed = model.with_parameters(**values) if values else model
    with suppress(RtdsimError):  # a flow that is typed per hour is not to turn the axes into hours
        return reported_in(changed, model.time_unit or None)
    return changed


def in_the_unit_of(base: Model, model: Model, name: str) -> float:
    """A parameter's value in `model`, in the unit that it has in `base`."""
    own, wanted = (bound_model(each).parameters.values[name] for each in (model, base))
    same = own.dimension == wanted.dimension
    return model.parameters[name].value * (own.reported.factor / wanted.reported.factor if same else 1)


def number_in(typed: str, unit: str) -> float:
    """A bare number is in that unit."""
    given = parse(typed, frozenset()).evaluate({})
    if given.is_plain:
        return float(given.value)
    if given.dimension != (wanted := parse_unit(unit)).dimension:
        raise RtdsimError(f"{quoted(typed)} cannot be turned into {unit or 'a plain number'}")
    return float(given.value / wanted.factor)


def edited(given: Model, text: str) -> Model:
    """It may name only the files that the given model has read."""
    return model_from_text(text, Files(None, bound_model(given).spec.files.contents), "model.yaml")


def knobs(model: Model) -> dict[str, Parameter]:
    """The parameters that can be turned: not those that change in time, or take a flow."""
    parameters = bound_model(model).parameters
    return {n: p for n, p in model.parameters.items() if n not in parameters.changing | parameters.taken}


def reread(first: Tracer, start: float, stop: float, baseline: float | None) -> Tracer:
    """The same readings with another window. Its times count from the first reading's time zero."""
    time, readings, _ = first.readings.T
    options: dict[str, Any] = {"kind": first.kind, "start": start, "stop": stop}
    options |= {"time_unit": first.time_unit or None, "signal_unit": first.signal_unit or None}
    for key in first.used["options"].keys() & {"baseline", "level"}:  # as given, before any calibration
        options[key] = given = first.used["options"][key]
        with suppress(ValueError):  # or else it is a word, such as linear
            options[key] = float(given) * first.used.get("calibration", 1.0)
    if baseline is not None:
        options["baseline"] = baseline
    return tracer(time, readings, **options)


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
