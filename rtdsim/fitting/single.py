"""Fitting one model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, listed
from ..model.model import Model, bound_model
from ..quantities.quantity import divide
from ..quantities.units import parse_unit
from ..reading.headers import split_unit
from ..zones.types import DEAD
from . import search
from .agreement import of_the_means, unused_values, visible_mean
from .candidates import Candidate
from .equivalents import equivalents
from .inference import ROUNDING, Inference, infer, pearson
from .injection import Injection
from .jumps import across_jumps
from .objective import Objective
from .result import Estimate, Fit
from .space import Space
from .starts import off_the_plateau, starting_points
from .target import Target

_SEARCHED_ROWS = 2500  # a longer record is thinned until the last few steps


@dataclass(frozen=True)
class Task:
    """What all the models are fitted to, and how."""

    target: Target
    moments: tuple[float, float] | None  # the test's mean and variance, if they can be had
    headers: list[str]
    units: list[str]
    time_unit: str
    zones: list[str]
    at: str | None
    given: Mapping[str, Any]  # values of parameters, with the vessel's V and Q
    dosed_at: Any  # the flow that the target's scales were worked out with, if they are from an amount
    method: str
    starts: int
    seed: int


def per_time_unit(model: Model, unit: str) -> float:
    """The number of the model's time units in that of the test."""
    return (
        parse_unit(unit).factor / bound_model(model).scales.time.factor if unit and model.time_unit else 1.0
    )


def space_time_of(model: Model, unit: str) -> float:
    """Its V/Q, in the time unit of the test."""
    network = bound_model(model).network
    return float(network.volume.sum() / network.feed) / per_time_unit(model, unit)


def posed(candidate: Candidate, task: Task, kind: type[Objective] = Objective) -> tuple[Objective, float]:
    """The objective; and the fitted tau for each unit of V."""
    model, free, timescale = candidate.model, candidate.free, candidate.timescale
    bound, target = bound_model(model), task.target
    per_unit = per_time_unit(model, task.time_unit)
    names, ranges, per_volume = [*free, *["V"] * timescale], {}, 1.0
    if timescale:
        ratio = divide(*(bound_model(model).parameters.values[key] for key in "VQ"))
        per_volume = ratio.value / (1 if ratio.is_plain else bound.scales.time.factor)
        per_volume /= model.parameters["V"].value * per_unit
        ranges["V"] = 1e-4 * target.time[-1] / per_volume, 1e2 * target.time[-1] / per_volume
    space, zones = Space(model, names, ranges, no_dead=timescale), zones_of(model, task)
    find = (
        bound.mixture.chemistry.find
        if bound.mixture and bound.species
        else lambda z: (bound.topology.find(z), 0)
    )
    columns, species = np.array(list(map(find, zones))).T
    injection = Injection(model, target, per_unit, task.at, task.dosed_at, species)
    unknowns = len(space.searched) + target.linear_unknowns
    if (readings := np.count_nonzero(target.weights)) <= unknowns:
        raise RtdsimError(
            f"{readings} readings are too few for {unknowns} unknowns", "Free fewer parameters."
        )
    return kind(model, space, target, columns, injection), per_volume


def best_r(candidate: Candidate, task: Task) -> float:
    """That of `fit_model`, without the work on intervals and equivalents."""
    objective, target = posed(candidate, task)[0], task.target
    point = best_point(objective, task, candidate)[0]
    responses = objective.responses(objective.space.values(point[None]))
    (scales,), (baselines,) = objective.linear(responses)
    curves, present = scales[:, None] * responses[0] + baselines[:, None], target.weights > 0
    return pearson(curves[present], target.signals[present])


def fit_model(candidate: Candidate, task: Task) -> Fit:
    objective, per_volume = posed(candidate, task)
    return fit_at(*best_point(objective, task, candidate), candidate, objective, per_volume, task)


def fit_at(
    point: Array,
    converged: bool,
    candidate: Candidate,
    objective: Objective,
    per_volume: float,
    task: Task,
    rivals: bool = True,
) -> Fit:
    """With `rivals`, it also looks for other values that give the same curve."""
    model, free, timescale, target = candidate.model, candidate.free, candidate.timescale, task.target
    bound, space, injection, zones = (
        bound_model(model),
        objective.space,
        objective.injection,
        zones_of(model, task),
    )
    names, present, unknowns = space.names, target.weights > 0, len(space.searched) + target.linear_unknowns

    labels, units = labels_of(model, free, timescale, task, injection.is_closed)
    found = infer(objective, point, labels)
    sizes = np.ones(len(labels))
    sizes[len(free) : len(names)] = per_volume
    shown = [n for n in range(len(labels)) if n not in space.constant]
    notes = found.notes + injection.notes + ["the search stopped before it had converged"] * (not converged)
    notes += ["the model's arrivals are too many to follow, so its curve is smoothed"] * objective.merged
    notes += [*candidate.notes, *objective.budget.notes()]
    others = [
        {labels[n]: float(row[n] * sizes[n]) for n in shown}
        for row in (
            equivalents(objective, found, task.starts, np.random.default_rng(task.seed))
            if rivals
            else found.swapped
        )
    ]
    for values in others[len(found.swapped) :]:
        said = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
        notes.append(f"the same curve comes from {said}: these readings cannot tell which is right")
    if timescale and (bound.network.declared == DEAD).any():
        notes.append(
            "a dead share cannot be told from V/Q, so none is claimed: tau is for the volume that "
            "the flow reaches"
        )
    if objective.grid and objective.grid.coarseness > 2:
        notes.append(
            "the record is too long for its closest rows, which blurs the inlet's curve: stop it earlier"
        )
    fitted = dict(zip(names, found.values.tolist()))
    if any(key in task.given and key not in model.parameters for key in "VQ"):
        notes += unused_values(model.with_parameters(**fitted), task.given)
    if task.moments and injection.is_whole_feed and objective.zones[0] in bound.topology.outlets:
        mean = (
            visible_mean(objective.cases(found.values[None, : len(names)]), zones[0], target)
            / objective.per_unit
        )
        notes += of_the_means(model, mean, task.moments[0], task.time_unit, held=not {"V", "Q"} & set(names))
    return Fit(
        name=candidate.name,
        parameters={labels[n]: _estimate(found, n, space, sizes[n], units[n]) for n in shown},
        correlations=found.correlations[np.ix_(shown, shown)],
        r=pearson(found.curves[present], target.signals[present]),
        aicc=_aicc(found.cost, target, unknowns + 1),
        curves=found.curves,
        zones=tuple(zones),
        warnings=tuple(notes),
        _base=model,
        _values=fitted,
        _time_unit=task.time_unit,
        equivalents=tuple(others),
    )


def best_point(whole: Objective, task: Task, candidate: Candidate) -> tuple[Array, bool]:
    if not whole.space.searched:
        return np.zeros(0), True
    objective = whole.for_searching(_SEARCHED_ROWS)
    random, target = np.random.default_rng(task.seed), objective.target
    floor = (1e-3 * ROUNDING * float(np.linalg.norm(target.signals * target.weights))) ** 2
    with np.errstate(all="ignore"):
        timescale = len(candidate.free) if candidate.timescale else None
        starts = starting_points(objective, task.moments, timescale, task.starts, random)
        if task.method == "simplex":
            point, _, converged = search.simplex(whole.residuals, starts, floor)
            return point, converged
        jumps = objective.has_jumps
        # Slopes do not foresee a jump, so a descent that meets one only creeps up to it.
        rounds = 10 if jumps else 80 if objective.together else 30
        best = search.least_squares(objective.residuals, starts, rounds, floor)
        if best.cost > 1e6 * floor and len(
            starts := off_the_plateau(objective, best.point, task.starts, random)
        ):
            other = search.least_squares(objective.residuals, starts, rounds, floor)
            best = other if other.cost < (1 - 1e-4) * best.cost else best
        for stage in dict.fromkeys([objective, whole]):
            if stage is not objective:
                best = search.least_squares(stage.residuals, best.point[None], 20, floor)
            if jumps and best.cost > 1e6 * floor:
                best = across_jumps(stage, best, floor, random, task.starts * (stage is objective))
            if jumps:  # the end of a gap may have stopped it in a valley that goes on smoothly
                free = search.least_squares(stage.residuals, best.point[None], 60, floor)
                best = free if free.cost < (1 - 1e-4) * best.cost or not best.converged else best
    return best.point, best.converged


def zones_of(model: Model, task: Task) -> list[str]:
    """A column is of the zone that it is named after; else of the one outlet, or of the outlets in turn."""
    topology = bound_model(model).topology
    bare, outlets = (
        [split_unit(header)[0] for header in task.headers],
        [topology.names[z] for z in topology.outlets],
    )
    if task.zones:
        if len(task.zones) != len(bare):
            raise RtdsimError(
                f"{len(bare)} signals are matched with {len(task.zones)} zones", "Name one zone for each."
            )
        return task.zones
    if species := model.species:
        alone = len(outlets) == 1 or len(model.zones) == 1
        if not all(name.rpartition(".")[2] in species and (alone or "." in name) for name in bare):
            hint = f"Name each with --zone (zones=), as in {(outlets or model.zones)[0]}.{species[0]}."
            raise RtdsimError(
                f"the zones and species that {listed(task.headers)} were measured in are not clear", hint
            )
        return [name if "." in name else f"{(outlets or model.zones)[0]}.{name}" for name in bare]
    if len(bare) > 1 or len(outlets) != 1:
        if all(name in topology.index for name in bare):
            return bare
        if len(outlets) not in (1, len(bare)):
            raise RtdsimError(
                f"the zones that {listed(task.headers)} were measured in are not clear",
                "Name them with --zone (zones=).",
            )
    return outlets * len(bare) if len(outlets) == 1 else outlets


def labels_of(
    model: Model, free: list[str], timescale: bool, task: Task, closed: bool
) -> tuple[list[str], list[str]]:
    target, entries = task.target, [(name, model.parameters[name].unit) for name in free]
    entries += [("tau", task.time_unit)] * timescale
    for role, wanted in (
        ("scale", [given is None for given in target.scales]),
        ("baseline", [target.free_baseline] * len(task.headers)),
    ):
        for number in np.flatnonzero(wanted).tolist():
            unit = task.units[number]
            if role == "scale" and (target.inlet or target.kind == "model"):
                unit = ""
            elif role == "scale" and target.kind == "pulse" and not closed:
                unit = "*".join(filter(None, [task.time_unit, unit]))
            entries.append((role if len(wanted) == 1 else f"{role} {number + 1}", unit))
    labels = [
        f"{label} (fitted)" if n >= len(free) and label in free else label
        for n, (label, _) in enumerate(entries)
    ]
    return labels, [unit for _, unit in entries]


def _estimate(found: Inference, number: int, space: Space, size: float, unit: str) -> Estimate:
    value, error = float(found.values[number]), float(found.errors[number])
    low, high = value - found.quantiles[number] * error, value + found.quantiles[number] * error
    if number < len(space.axes):
        low, high = max(low, space.axes[number].low), min(high, space.axes[number].high)
    size = float(size)
    return Estimate(size * value, size * error, size * float(low), size * float(high), unit)


def _aicc(cost: float, target: Target, count: int) -> float:
    """`count` includes the variance of the noise. Fits that are exact to rounding differ by it alone."""
    rows, floor = (
        np.count_nonzero(target.weights),
        (30 * ROUNDING * float(np.linalg.norm(target.signals * target.weights))) ** 2,
    )
    if rows <= count + 1:
        return math.inf
    return rows * math.log(max(cost, floor) / rows) + 2 * count + 2 * count * (count + 1) / (rows - count - 1)
