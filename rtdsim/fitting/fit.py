"""From a tracer test to ranked models."""

import math
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning, listed, quoted, suggestion
from ..measurement.curves import curves_of
from ..measurement.doubts import Doubts
from ..measurement.readings import Readings, prepare
from ..measurement.tracer import assumed_unit
from ..measurement.vessel import Known, known_from
from ..model.catalogue import FLOW_MODELS, load
from ..model.model import Model, instance_of
from ..model.units import parse_unit
from .inference import pearson
from .objective import Objective, Target
from .result import Fit, Ranking
from .single import Task, fit_model
from .space import Space

METHODS = ("least-squares", "simplex")
WEIGHTS = ("absolute", "relative")

_ENOUGH_ROWS = 10_000

_built_in = cache(load)


def fit(
    data: Any,
    models: Any = None,
    signal: Any = None,
    *,
    free: Any = None,
    method: str = "least-squares",
    weights: str = "absolute",
    volume: Any = None,
    flow: Any = None,
    amount: Any = None,
    signal_unit: str | None = None,
    scale: float | None = None,
    fit_baseline: bool = False,
    zones: Any = None,
    at: str | None = None,
    fixed: Mapping[str, Any] | None = None,
    starts: int = 4,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
    **reading: Any,
) -> Ranking:
    """Fit models to a test, and rank them. `data` is a file, a DataFrame, or a tuple (times, readings).

    `models` is a `Model`, a name, a path or a list of these; by default all the built-in flow models. `free`
    names the parameters to fit; by default those with bounds, less those given a value in `fixed`. `signal`
    may list several columns, and `zones` where each was measured. `reading` is as for `tracer`.
    """
    for value, choices, subject in (method, METHODS, "method"), (weights, WEIGHTS, "weights"):
        if value not in choices:
            raise RtdsimError(f"unknown {subject} {quoted(value)}", suggestion(value, choices))
    if not all(
        isinstance(n, numbers.Integral) and least <= int(n) <= most
        for n, least, most in [(starts, 1, 200), (seed, 0, 2**63)]
    ):
        raise RtdsimError("the starts must be a whole number from 1 to 200, and the seed one from 0 up")
    if scale is not None and not (isinstance(scale, numbers.Real) and 0 < abs(float(scale)) < 1e100):
        raise RtdsimError(
            f"the scale is {scale!r:.40}", "Give a pulse's area or a step's height, as a number."
        )
    readings = prepare(data, _listed(signal), **reading)
    given = dict(fixed or {}) | {
        key: value for key, value in (("V", volume), ("Q", flow)) if value is not None
    }
    units = [signal_unit or unit for unit in readings.units]
    known = known_from(
        given.get("V") if "Q" in given else None, given.get("Q"), amount, readings.time_unit, units[0]
    )
    moments, warnings = _first_look(readings)
    target = _target(readings, known, weights, scale, fit_baseline)
    if len(target.time) > 2 * _ENOUGH_ROWS:
        group = math.ceil(len(target.time) / _ENOUGH_ROWS)
        target = _averaged(target, group)
        warnings.append(f"so many readings are fitted as the means of every {group}")
    task = Task(
        target,
        moments,
        readings.headers,
        units,
        known.time_unit,
        _listed(zones),
        at,
        method,
        int(starts),
        int(seed),
    )

    failures: list[RtdsimError] = []
    names, fits = _names(free), []
    candidates = _candidates(models, given, names, failures)
    for name, model in candidates:
        own = [
            key
            for key, p in model.parameters.items()
            if key not in given and (p.min, p.max) != (None, None) and p.min != p.max
        ]
        own = own if names is None else [key for key in names if key in model.parameters]
        try:
            with concerning(name):
                if "V" in given.keys() & model.parameters.keys() and not model.parameters["V"].value > 0:
                    raise RtdsimError("the volume V is zero", "Make it more than zero.")
                if at is not None:
                    instance_of(model).layout.find(at)
                fits.append(fit_model(name, model, own, _lacks_timescale(model, given, own), task))
        except RtdsimError as error:
            failures.append(error)
        (progress or float)((len(fits) + len(failures)) / len(candidates))
    if not fits:
        raise failures[0]
    fits.sort(key=lambda each: (round(each.aicc, 6), 0 if each.aicc < math.inf else -each.r))
    unit = known.time_unit or fits[0]._base.time_unit
    if unit != readings.time_unit:
        warnings += assumed_unit(readings, replace(known, time_unit=unit))
    settings: dict[str, Any] = {
        "method": method,
        "weights": weights,
        "free": names,
        "scales": target.scales,
        "starts": int(starts),
    }
    settings |= {
        "seed": int(seed),
        "fit_baseline": bool(fit_baseline),
        "at": at,
        "fixed": {k: str(v) for k, v in given.items()},
    }
    return Ranking(
        fits=tuple(fits),
        time=target.time,
        measured=target.signals,
        r_ideal=_r_of_an_ideal_tank(fits, task),
        time_unit=unit,
        signal_units=tuple(units),
        used=readings.stated | {"kind": readings.kind} | settings,
        warnings=(*readings.warnings, *warnings, *(f"left out {error.cause}" for error in failures)),
        inlet=None if target.inlet is None else np.column_stack(target.inlet),
        _paths=readings.paths,
    )


def _listed(given: Any) -> list[Any]:
    """Several columns are a list; an array of readings is one column."""
    several = isinstance(given, list | tuple) and (
        len(given) < 4 or not all(isinstance(each, float) for each in given)
    )
    return [] if given is None else list(given) if several else [given]


def _names(free: Any) -> list[str] | None:
    if free is None:
        return None
    return list(
        dict.fromkeys(
            filter(None, (str(name).strip() for name in (free.split(",") if isinstance(free, str) else free)))
        )
    )


def _candidates(
    models: Any, given: dict[str, Any], free: list[str] | None, failures: list[RtdsimError]
) -> list[tuple[str, Model]]:
    """Each takes those of the given values that it has a parameter for."""
    named: list[tuple[str, Model]] = []
    for each in (models if isinstance(models, list | tuple) else [models]) if models else FLOW_MODELS:
        if isinstance(each, str | os.PathLike):
            named.append((str(each), _built_in(each) if each in FLOW_MODELS else load(each)))
        else:
            named.append((instance_of(each).blueprint.file or each.name or "model", each))
    every = dict.fromkeys(key for _, model in named for key in model.parameters)
    if unknown := [key for key in [*given, *(free or [])] if key not in every and key not in ("V", "Q")]:
        raise RtdsimError(f"no model has the parameter {listed(unknown)}", suggestion(unknown[0], every))
    candidates = []
    for name, model in named:
        own = {key: value for key, value in given.items() if key in model.parameters}
        try:
            with concerning(name):
                candidates.append((name, _with_values(model, own)))
        except RtdsimError as error:
            failures.append(error)
    return candidates


def _with_values(model: Model, values: dict[str, Any]) -> Model:
    """A flow with a unit needs a volume with one, even if that is only a start for the fit."""
    if "Q" in values and "V" not in values and "V" in model.parameters and not model.time_unit:
        from ..model.expression import parse

        if not parse(values["Q"], frozenset()).evaluate({}).is_plain:
            values = values | {"V": f"({values['Q']}) * 1 min"}
    same = all(
        value == model.parameters[key].value and not model.parameters[key].unit
        for key, value in values.items()
    )
    return model if same else model.with_parameters(**values)


def _lacks_timescale(model: Model, given: dict[str, Any], free: list[str]) -> bool:
    """V and Q are unknown if they are still the plain 1 that the built-in models start with."""
    parameters = model.parameters
    if not {"V", "Q"} <= parameters.keys() or {"V", "Q"} & set(free) or {"V", "Q"} <= given.keys():
        return False
    untouched = [(parameters[key].value, parameters[key].unit) == (1, "") or key in given for key in "VQ"]
    return bool(instance_of(model).network.feed) and (
        all(untouched)
        or ("Q" in given and untouched[1] and str(model._parameters.definitions["V"]).endswith("* 1 min"))
    )


def _first_look(readings: Readings) -> tuple[tuple[float, float] | None, list[str]]:
    """The moments of the first column, and the doubts about each."""
    moments, warnings = None, []
    for number, baseline in enumerate(readings.baselines):
        try:
            curves = curves_of(readings, number, baseline.values)
        except RtdsimError:
            continue
        mean, variance, _ = curves.moments
        if not number and mean > 0:
            moments = mean, variance - (readings.inlet.variance if readings.inlet else 0)
        # A tail that is cut off spoils the moments, but not a fit.
        said = Doubts(readings, number, curves, tail=True).of_the_readings()
        warnings += [
            f"{readings.headers[number]}: {doubt}" if len(readings.headers) > 1 else doubt for doubt in said
        ]
    inlet = readings.inlet if readings.kind == "pulse" else None
    if inlet and not 0.8 < inlet.values.sum() / inlet.values[inlet.main].sum() < 1.25:
        warnings.append(
            "much of the inlet's area lies outside its main peak; if that is drift and not "
            "tracer, the fit is misled"
        )
    return moments, warnings


def _target(
    readings: Readings, known: Known, weights: str, scale: float | None, free_baseline: bool
) -> Target:
    # At the time zero itself a reading may be from before or after the jump that many models make there.
    rows = slice(0 if readings.inlet else int(readings.time.searchsorted(0, "right")), None)
    signals = np.array(
        [(column.values - base.values)[rows] for column, base in zip(readings.columns, readings.baselines)]
    )
    sizes = np.maximum(abs(signals).max(1, keepdims=True), 1e-300)
    if weights == "relative":
        spread = np.maximum(abs(signals), 1e-3 * sizes)
    else:  # columns in one unit count as they stand, and others each by its own size
        spread = np.broadcast_to(sizes if len(set(readings.units)) > 1 else 1.0, signals.shape)
    scales: list[float | None] = [scale] * len(signals)
    if scale is None and not readings.inlet:
        if readings.kind == "pulse":
            scales = [known.area] * len(signals)
        elif readings.level is not None:
            scales = [readings.level - float(base.values[0]) for base in readings.baselines]
    inlet, kind = readings.inlet and (readings.time, readings.inlet.values), readings.kind
    if inlet and kind == "washout":  # a step down from the level that everything starts at
        inlet = inlet[0], inlet[1] - inlet[1][0]
        signals = signals - np.array(
            [
                [signal[: max(len(column.lead_in), 1)].mean()]
                for signal, column in zip(signals, readings.columns)
            ]
        )
    return Target(readings.time[rows], signals, 1 / spread, kind, inlet or None, scales, bool(free_baseline))


def _averaged(target: Target, group: int) -> Target:
    """Means of neighbouring rows tell a fit as much as the rows do, in a fraction of the time."""

    def means(rows: Array) -> Array:
        firsts = np.arange(0, rows.shape[-1], group)
        return np.add.reduceat(rows, firsts, axis=-1) / np.diff(firsts, append=rows.shape[-1])

    return replace(
        target,
        time=means(target.time),
        signals=means(target.signals),
        weights=1 / means(1 / target.weights),
        inlet=target.inlet and (means(target.inlet[0]), means(target.inlet[1])),
    )


def _r_of_an_ideal_tank(fits: list[Fit], task: Task) -> float:
    """With the vessel's V/Q where that is known, and else with the one that suits it best."""
    ideal, best = _built_in("ideal-tank"), fits[0]
    network, plain = (
        instance_of(best._base).network,
        replace(task, zones=["drain"] * len(task.headers), at=None),
    )
    if not network.feed:
        return math.nan
    if {"V", "Q"} & best._values.keys():
        own = [each for each in fits if each._base is ideal and "V" in each._values]
        return (
            own[0]
            if own
            else fit_model("ideal-tank", ideal, [], True, replace(plain, starts=1, method=METHODS[0]))
        ).r
    time = float(network.volume.sum() / network.feed)
    if task.time_unit and best._base.time_unit:
        time *= parse_unit(best._base.time_unit).factor / parse_unit(task.time_unit).factor
    target = task.target
    if not target.inlet and len(task.headers) == 1:  # r does not depend on the scale
        falling = np.exp(-target.time / time)
        return abs(pearson(falling, target.signals))
    objective = Objective(
        ideal,
        Space(ideal, [], {}, False),
        target,
        np.full(len(task.headers), ideal.zones.index("drain")),
        [],
        1 / time,
    )
    responses = objective.responses(np.zeros((1, 0)))
    return pearson(objective.linear(responses)[0][..., None] * responses, target.signals)
