"""The models that are fitted, and what is free in each."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from ..errors import RtdsimError
from ..measurement.vessel import is_volume, known_from
from ..model.catalogue import FLOW_MODELS, built_in_models, load
from ..model.model import Model, bound_model, reported_in, sets_space_time
from ..quantities.expression import parse

built_in = cache(load)


@dataclass(frozen=True)
class Candidate:
    name: str
    model: Model
    free: list[str]
    timescale: bool  # V is fitted too, and stands for the volume that the flow reaches
    notes: tuple[str, ...] = ()


def as_list(models: Any) -> list[Any]:
    models = models.tolist() if hasattr(models, "tolist") else models
    return list(models) if isinstance(models, list | tuple) else [models] * bool(models)


def named_models(models: Any) -> list[tuple[str, Model]]:
    named: list[tuple[str, Model]] = []
    for each in as_list(models) or FLOW_MODELS:
        if isinstance(each, str | os.PathLike):
            named.append((str(each), built_in(each) if each in FLOW_MODELS else load(each)))
        else:
            named.append((bound_model(each).spec.file or each.name or "model", each))
    return named


def own_flow(named: list[tuple[str, Model]]) -> str | None:
    """The feed of a lone model, if it has a unit; or that at time zero, if it changes."""
    bound = bound_model(named[0][1])
    if not bound.network.feed or not (bound.unsteady or (len(named) == 1 and not bound.scales.plain)):
        return None
    return f"{float(bound.scales.shown_flow(bound.network.feed))!r} {bound.scales.flow.text}".rstrip()


def _with_room_for(model: Model, held: dict[str, Any], free: list[str]) -> Model:
    """A share that is held may leave the free ones less than they start from, so those start lower."""
    starts = {key: p for key, p in model.parameters.items() if key in free and key not in held}
    lowest = {key: (p.min, p.value) for key, p in starts.items() if p.min is not None and not p.unit}
    for part in (1, 0.5, 0.1, 0.01, 0) if held else ():
        with suppress(RtdsimError):
            lowered = {key: low + part * (value - low) for key, (low, value) in lowest.items() if part < 1}
            return model.with_parameters(**held, **lowered)
    return model


def candidate(
    name: str, model: Model, given: Mapping[str, Any], free: list[str] | None, time_unit: str
) -> Candidate:
    """The model takes those of the given values, and of the free names, that it has a parameter for."""
    parameters, is_own = model.parameters, bound_model(model).spec.file not in built_in_models()
    values = {key: value for key, value in given.items() if key in parameters}
    if is_volume(time_unit) and model.time_unit:
        hint = "Give the flow, which turns the volumes into times."
        raise RtdsimError("the readings are against volume, but the model counts time", hint)
    if free is None:
        free = [key for key, p in parameters.items() if key not in values and p.min != p.max]
    model = _with_room_for(
        model, {key: value for key, value in values.items() if key not in ("V", "Q")}, free
    )
    if sets_space_time(bound_model(model).parameters, given):
        tau = parse(given["tau"], frozenset()).evaluate({})
        timed = bool(time_unit) and not is_volume(time_unit)
        if is_volume(time_unit) and not tau.is_plain:
            given = {"tau": known_from(given["tau"], None, None, time_unit, "").space_time}
        model = reported_in(model, time_unit) if timed and not model.time_unit else model
        bare = tau.is_plain and timed
        model = model.with_parameters(**values, tau=f"{tau.value!r} {time_unit}" if bare else given["tau"])
        return Candidate(name, model, [key for key in free if key in parameters.keys() - {"V", "Q"}], False)
    wants_tau = sets_space_time(bound_model(model).parameters, free)
    free = [key for key in free if key in parameters]
    # V and Q are unknown while they are the plain 1 that the built-in models start with.
    unknown = [
        key
        for key in "VQ"
        if key not in values
        and key in parameters.keys() - bound_model(model).parameters.changing
        and (parameters[key].value, parameters[key].unit) == (1, "")
    ]
    timescale = bool(unknown) and {"V", "Q"} <= {*unknown, *values} and not {"V", "Q"} & set(free)
    timescale |= wants_tau and not {"V", "Q"} & set(free)
    if unknown == ["V"] and "Q" in values and not parse(values["Q"], frozenset()).evaluate({}).is_plain:
        values["V"] = f"({values['Q']}) * 1 min"  # a flow with a unit needs a volume with one to start from
    if any(value != parameters[key].value or parameters[key].unit for key, value in values.items()):
        changed = model.with_parameters(**values)
        if not model.time_unit and time_unit and changed.time_unit not in ("", time_unit):
            # So that bare numbers mean the same as in the test.
            changed = reported_in(model, time_unit).with_parameters(**values)
        model = changed
    if "V" in values and not model.parameters["V"].value > 0:
        raise RtdsimError("the volume V is zero", "Make it more than zero.")
    timescale &= bool(bound_model(model).network.feed)
    held = " ".join(f"--set {key}=1" for key in unknown)
    said = (
        f"{' and '.join(unknown)} = 1 with no unit is taken as not known, so V/Q is fitted as tau; "
        f"to keep the value, give {held} (fixed=); to fit it without this warning, name tau in --free (free=)"
    )
    return Candidate(name, model, free, timescale, (said,) * (timescale and is_own and not wants_tau))
