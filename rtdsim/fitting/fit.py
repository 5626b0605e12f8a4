"""From a tracer test to ranked models."""

import math
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import RtdsimError, concerning, quoted, suggestion
from ..measurement.readings import as_options, prepare
from ..measurement.tracer import assumed_unit
from ..measurement.vessel import known_from
from ..model.model import Model, instance_of
from ..model.units import parse_unit
from .candidates import Candidate, as_list, built_in, candidate, named_models, own_flow
from .inference import pearson
from .injection import Injection
from .objective import Objective
from .result import Fit, Ranking
from .single import Task, fit_model
from .space import Space
from .target import first_look, target_of

METHODS = ("least-squares", "simplex")
WEIGHTS = ("absolute", "relative")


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
    if (
        signal is None
        and isinstance(models, Collection)
        and getattr(models, "ndim", None) != 0
        and isinstance(next(iter(models), None), numbers.Real)
    ):
        models, signal = None, models  # fit(times, readings), as for tracer
    readings = prepare(data, _listed(signal), **reading)
    given = dict(fixed or {}) | {
        key: value for key, value in (("V", volume), ("Q", flow)) if value is not None
    }
    units = [signal_unit or unit for unit in readings.units]
    names = _names(free)
    named = named_models(models, [*given, *(names or [])])
    rate = given.get("Q", own_flow(named) if amount is not None else None)
    known, *others = (
        known_from(given.get("V") if "Q" in given else None, rate, amount, readings.time_unit, unit)
        for unit in units
    )
    moments, warnings = first_look(readings)
    target = target_of(readings, [each.area for each in (known, *others)], weights, scale, fit_baseline)
    if target.averaged > 1:
        warnings.append(
            f"so many readings are fitted as the means of every {target.averaged}, except at bends"
        )
    dosed = amount is not None and scale is None and readings.kind == "pulse" and not readings.inlet
    if amount is not None and not dosed:
        warnings.append("the amount is not used: it only gives the scale of a pulse with no measured inlet")
    task = Task(
        target,
        moments,
        readings.headers,
        units,
        known.time_unit,
        _listed(zones),
        at,
        given,
        rate if dosed else None,
        method,
        int(starts),
        int(seed),
    )

    fits, failures = [], []
    for name, model in named:
        try:
            with concerning(name):
                fits.append(fit_model(candidate(name, model, given, names, known.time_unit), task))
        except RtdsimError as error:
            failures.append(error)
        if progress:
            progress((len(fits) + len(failures)) / len(named))
    if not fits:
        raise failures[0]
    fits.sort(key=lambda each: (round(each.aicc, 6), 0 if each.aicc < math.inf else -each.r))
    unit = known.time_unit or fits[0]._base.time_unit
    if unit != readings.time_unit:
        warnings += assumed_unit(readings, replace(known, time_unit=unit))
    settings = {
        "kind": readings.kind,
        "method": method,
        "weights": weights,
        "free": names,
        "scales": target.scales,
        "starts": int(starts),
        "seed": int(seed),
        "fit_baseline": bool(fit_baseline),
        "at": at,
        "made_in_python": [
            name for (name, _), each in zip(named, as_list(models)) if isinstance(each, Model)
        ],
        "fixed": {key: str(value) for key, value in given.items()},
        "options": readings.stated["options"]
        | as_options(amount=amount, signal_unit=signal_unit, scale=scale, zone=task.zones),
    }
    warnings += [f"left out {error.cause}" for error in failures]
    return Ranking(
        fits=tuple(fits),
        time=target.time,
        measured=target.signals,
        r_ideal=_r_of_an_ideal_tank(fits, task),
        time_unit=unit,
        signal_units=tuple(units),
        used=readings.stated | settings,
        warnings=(*readings.warnings, *warnings, *(f"{fits[0].name}: {note}" for note in fits[0].warnings)),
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


def _r_of_an_ideal_tank(fits: list[Fit], task: Task) -> float:
    """With the vessel's V/Q where that is known, and else with the one that suits it best."""
    ideal, best = built_in("ideal-tank"), fits[0]
    network = instance_of(best._base).network
    if not network.feed:
        return math.nan
    if {"V", "Q"} & best._values.keys():
        own = [each for each in fits if each._base is ideal and "V" in each._values]
        quick = replace(
            task, zones=["drain"] * len(task.headers), at=None, starts=1, dosed_at=None, method=METHODS[0]
        )
        return (own[0] if own else fit_model(Candidate("ideal-tank", ideal, [], True), quick)).r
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
        Injection(ideal, target, 1 / time),
    )
    responses = objective.responses(np.zeros((1, 0)))
    return pearson(objective.linear(responses)[0][..., None] * responses, target.signals)
