"""From the description of a test to ranked models."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import RtdsimError, concerning
from ..measurement.curves import Curves, curves_of
from ..measurement.diagnostics import Diagnostics, of_the_inlet
from ..measurement.experiment import Experiment
from ..measurement.options import as_options
from ..measurement.tracer import assumed_unit
from ..measurement.uncertainty import Uncertainty
from ..measurement.vessel import gauged, is_volume, known_from
from ..model.model import Model, bound_model
from .candidates import Candidate, built_in, candidate, own_flow
from .held import Held
from .inference import pearson
from .injection import Injection, sets_its_size
from .objective import Objective
from .result import Fit, Ranking
from .single import Task, best_r, fit_model, space_time_of
from .space import Space
from .target import target_of

_STORED = ("method", "weights", "starts", "seed", "fit_baseline", "at", "made_in_python")


@dataclass(frozen=True)
class Settings:
    """The arguments of `fit` that say how to fit, once checked."""

    method: str
    weights: str
    starts: int
    seed: int
    fit_baseline: bool
    zones: list[str]
    at: str | None
    scale: float | None
    fixed: dict[str, Any]
    made_in_python: list[str]  # the names of the models that have no file
    progress: Callable[[float], None] | None


@dataclass(frozen=True)
class Prepared:
    """A test that is ready for models to be fitted to it."""

    experiment: Experiment
    task: Task
    used: dict[str, Any]
    warnings: list[str]

    def candidate(self, name: str, model: Model) -> tuple[Candidate, Task]:
        task, target = self.task, self.task.target
        tried = candidate(name, model, task.given, self.used["free"], task.time_unit)
        if target.kind == "model" and sets_its_size(tried.model, tried.free):
            task = replace(task, target=replace(target, scales=[each or 1.0 for each in target.scales]))
        return tried, task

    def ranking(self, fits: list[Fit], failures: Sequence[RtdsimError] = ()) -> Ranking:
        experiment, task, target = self.experiment, self.task, self.task.target
        unit = task.time_unit or fits[0]._base.time_unit
        return Ranking(
            fits=tuple(fits),
            time=target.time,
            measured=np.where(target.weights > 0, target.signals, np.nan),
            r_ideal=_r_of_an_ideal_tank(fits, task),
            time_unit=unit,
            signal_units=tuple(task.units),
            used=self.used,
            warnings=(
                *self.warnings,
                *assumed_unit(experiment.axis.unit, unit),
                *(f"left out {error.cause}" for error in failures),
                *(f"{fits[0].name}: {note}" for note in fits[0].warnings),
            ),
            inlet=None if target.inlet is None else np.column_stack(target.inlet),
            _paths=experiment.paths,
        )


def ranked(
    test: Prepared, named: list[tuple[str, Model]], progress: Callable[[float], None] | None
) -> Ranking:
    fits, failures = [], []
    for name, model in named:
        try:
            with concerning(name):
                fits.append(fit_model(*test.candidate(name, model)))
        except RtdsimError as error:
            failures.append(error)
        if progress:
            progress((len(fits) + len(failures)) / len(named))
    if not fits:
        raise failures[0]
    fits.sort(key=lambda each: (round(each.aicc, 6), 0 if each.aicc < math.inf else -each.r))
    return test.ranking(fits, failures)


def found_by_search(test: Prepared, workers: int | None, progress: Callable[[float], None] | None) -> Ranking:
    from .structures.finalists import searched

    if len(test.task.headers) > 1 or test.task.target.kind == "model":
        hint = "Give one --signal (signal=), of a pulse, a step, a washout or a measured inlet."
        raise RtdsimError("a search takes one curve from an inlet to an outlet", hint)
    fits, about = searched(test.task, workers, progress or (lambda share: None))
    return replace(test, used=test.used | {"search": about}).ranking(fits)


def prepared(
    experiment: Experiment, named: list[tuple[str, Model]], held: Held, settings: Settings
) -> Prepared:
    first, warnings = _first_look(experiment)
    size = first.size * experiment.calibrations[0][0] if first else None
    if _is_gauging(experiment, named) and (not first or _is_cut_off(experiment, first)):
        size = _fitted_size(experiment, named, held, settings)
    options, kind, axis = experiment.options, experiment.options.kind or experiment.kind, experiment.axis
    given, rate, measured = _vessel(experiment, size, held, named)
    dosed = options.amount is not None and not any(held.scales) and kind == "pulse" and not experiment.inlet
    if options.amount is not None and not (dosed or (measured and not axis.flow)):
        warnings.append("the amount is not used: it only gives the scale of a pulse with no measured inlet")
    dosed &= bool(axis.flow or not measured)  # a flow that was had from the area says nothing more of it
    units = [unit for _, unit in experiment.calibrations]
    volume = options.volume if options.flow is not None or measured or is_volume(axis.unit) else None
    vessel, *others = (
        known_from(volume, rate, options.amount if dosed else None, axis.unit, u) for u in units
    )
    areas = [each.area for each in (vessel, *others)]
    target = target_of(
        experiment,
        areas,
        settings.weights,
        *held.by_column(len(units)),
        bool(settings.fit_baseline or held.baseline),
    )
    target = replace(target, inert=held.inert)
    if target.averaged > 1:
        warnings.append(
            f"so many readings are fitted as the means of every {target.averaged}, except at bends"
        )
    task = Task(
        target,
        first.moments[:2] if first and kind != "model" else None,
        [channel.header for channel in experiment.channels],
        units,
        vessel.time_unit,
        settings.zones,
        settings.at,
        given,
        rate if dosed else None,
        settings.method,
        settings.starts,
        settings.seed,
    )
    stated = experiment.stated()
    # What --set gave is repeated as that, and not as a volume or a flow as well.
    said = {key: value for key, value in stated["options"].items() if key not in ("volume", "flow")}
    inherited = {"V": options.volume, "Q": options.flow if options.flow != own_flow(named) else None}
    used = {key: getattr(settings, key) for key in _STORED} | {
        "kind": kind,
        "free": held.free,
        "scales": target.scales,
        "fixed": {
            key: str(value) for key, value in (inherited | settings.fixed).items() if value is not None
        },
        "options": said | as_options(scale=settings.scale, zone=task.zones),
        "flow": measured and measured[0],
        "flow_unit": measured[1] if measured else "",
    }
    return Prepared(
        experiment, task, stated | used, [*experiment.log.warnings, *experiment.window.warnings, *warnings]
    )


def _first_look(experiment: Experiment) -> tuple[Curves | None, list[str]]:
    """The curves of the first column, if it has any, and the doubts about each."""
    first, warnings = None, []
    for number, channel in enumerate(experiment.channels):
        try:
            curves = None if experiment.swings else curves_of(experiment, number)
        except RtdsimError:
            curves = None
        if curves and curves.mean > 0:
            first, said = (
                first if number else curves,
                Diagnostics(experiment, number, curves).all(for_a_fit=True),
            )
        else:
            said = [doubt.cause for doubt in experiment.window.doubts]
        warnings += [
            f"{channel.header}: {doubt}" if len(experiment.channels) > 1 else doubt for doubt in said
        ]
    if experiment.inlet and not -0.2 < experiment.inlet.outside < 0.25:
        warnings.append(
            "much of the inlet's area lies outside its main peak; if that is drift and not "
            "tracer, the fit is misled, and a linear baseline may help"
        )
    return first, warnings + of_the_inlet(experiment)


def _is_gauging(experiment: Experiment, named: list[tuple[str, Model]]) -> bool:
    options, axis = experiment.options, experiment.axis
    known = options.flow is not None or axis.flow or is_volume(axis.unit) or own_flow(named)
    return options.amount is not None and not (known or experiment.inlet)


def _is_cut_off(experiment: Experiment, curves: Curves) -> bool:
    return Uncertainty(experiment, 0, curves).unseen_tail()[1] > 0.003 * abs(curves.size)


def _fitted_size(
    experiment: Experiment, named: list[tuple[str, Model]], held: Held, settings: Settings
) -> float | None:
    """The area or height by the best model, for a flow that the readings alone would get wrong."""
    unknown = replace(experiment, options=replace(experiment.options, amount=None, volume=None))
    values = {key: value for key, value in held.values.items() if key != "V"}
    found = ranked(prepared(unknown, named, replace(held, values=values), settings), named, None)
    scales = [each.value for name, each in found.best.parameters.items() if name.startswith("scale")]
    return found.used["scales"][0] or scales[0]


def _vessel(
    experiment: Experiment, size: float | None, held: Held, named: list[tuple[str, Model]]
) -> tuple[dict[str, Any], Any, tuple[float, str] | None]:
    """The values for the models' parameters; the flow; and that flow with its unit if the test gave it."""
    options, axis = experiment.options, experiment.axis
    given = held.values | {key: v for key, v in (("V", options.volume), ("Q", options.flow)) if v is not None}
    if is_volume(axis.unit):  # the models count it as their time, with a flow of 1
        size = "V" in given and known_from(given["V"], None, None, axis.unit, "").space_time
        return (
            {key: v for key, v in given.items() if key != "Q"} | ({"V": size, "Q": 1} if size else {}),
            None,
            None,
        )
    rate, measured = options.flow, None
    if axis.flow:
        measured = axis.mean_flow, axis.flow.unit
    elif rate is None and options.amount is not None and not (rate := own_flow(named)) and size:
        measured = gauged(options.amount, size, experiment.kind, axis.unit, experiment.calibrations[0][1])
    if measured:
        rate = given["Q"] = f"{measured[0]!r} {measured[1]}".rstrip()
    return given, rate, measured


def _r_of_an_ideal_tank(fits: list[Fit], task: Task) -> float:
    """With the vessel's V/Q where that is known, and else with the one that suits it best."""
    ideal, best = built_in("ideal-tank"), fits[0]
    network = bound_model(best._base).network
    if not network.feed or task.target.kind == "model" or bound_model(best._base).unsteady:
        return math.nan
    if {"V", "Q"} & best._values.keys():
        own = [each for each in fits if each._base is ideal and "V" in each._values]
        quick = replace(
            task,
            zones=["drain"] * len(task.headers),
            at=None,
            starts=1,
            dosed_at=None,
            method="least-squares",
        )
        return own[0].r if own else best_r(Candidate("ideal-tank", ideal, [], True), quick)
    time = space_time_of(best._base, task.time_unit)
    target = task.target
    if not (target.inlet or target.duration) and len(task.headers) == 1:  # r does not depend on the scale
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
    read = target.weights > 0
    return pearson((objective.linear(responses)[0][..., None] * responses)[0][read], target.signals[read])
