"""One run of one model."""

import numbers
from itertools import pairwise
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..engine import DEFAULT_RTOL, Monitor, Request, Samples
from ..errors import RtdsimError
from ..hints import Names, Numbers
from ..linear.engine import check_solver
from ..model.bound import BoundModel
from ..model.inputs import Inputs
from ..model.model import Model, bound_model, reported_in
from ..model.stimulus import StimulusLike
from .engines import solve
from .limit import Limit, band_of, excursions, species_in
from .result import Balance, ByZone, Result, curve_keys
from .span import default_end
from .times import checked_times

SMALL_MODEL = 200  # zones, all of which are recorded by default


def simulate(
    model: Model,
    stimulus: StimulusLike | None = None,
    times: Numbers | None = None,
    solver: str = "auto",
    rtol: float = DEFAULT_RTOL,
    record: Names | None = None,
    time_unit: str | None = None,
    limit: Limit | None = None,
    steady_start: bool | None = None,
) -> Result:
    """Compute the concentrations that a stimulus brings about.

    Parameters
    ----------
    model : Model
        The vessel.
    stimulus : str, mapping, Stimulus, callable or list, optional
        A type's name, a mapping as in the model file, a `Stimulus`, a function of time, or a list of these,
        which add up. The default is the model's own.
    times : array_like, optional
        Ascending output times. By default they span the model's own run, or else the whole response.
    solver : str, optional
        ``"auto"``, or a name from docs/methods.md.
    rtol : float, optional
        The error allowed, as a share of each curve's peak.
    record : str or list of str, optional
        The zones to keep. The default is all of them in a model of up to 200, and otherwise the outlets.
    time_unit : str, optional
        The unit of the results and of bare times in the arguments. The default is the model's own.
    limit : str or pair, optional
        A band of concentrations, as ``"LOW:HIGH"`` or ``(low, high)``. Either end may be empty or None. With
        several species, name one: ``"C=LOW:HIGH"``. The result then lists when each recorded outlet is
        outside it, whatever the output times are.
    steady_start : bool, optional
        Begin from the steady state under the feeds of time zero. The default is the model's own setting.

    Returns
    -------
    Result
        The curves, the impulses and the balance of tracer.

    Examples
    --------
    >>> upset = {"type": "table", "points": [[0, 2], [1, 5], [2, 2]], "interpolation": "hold"}
    >>> result = rtdsim.simulate(rtdsim.load("ideal-tank"), upset, [0, 2, 9], limit=":3", steady_start=True)
    >>> result["drain"].round(3).tolist()
    [2.0, 3.896, 2.002]
    >>> result.excursions["drain"].round(3).tolist()
    [[1.405, 2.64]]
    """
    return run(
        reported_in(model, time_unit), stimulus, times, solver, rtol, record, Monitor(), limit, steady_start
    )


def run(
    model: Model,
    stimulus: Any,
    times: Any,
    solver: str,
    rtol: float,
    record: Any,
    monitor: Monitor,
    limit: Limit | None = None,
    steady_start: bool | None = None,
) -> Result:
    bound = bound_model(model)
    check_solver(solver)
    check_rtol(rtol)
    stimulus, inputs = bound.inputs_for(stimulus, steady_start)
    zones, species = recorded_zones(bound, record), bound.species * inputs.mixed
    units = bound.mixture.units if bound.mixture and species else [inputs.concentration]
    limited, limit = species_in(limit, species)
    band = None if limit is None else band_of(limit, bound, units[limited])
    if times is None:
        check_output_size(len(zones) * len(units), bound.points)
        time = np.linspace(0, default_end(bound, inputs), bound.points)
    else:
        time = checked_times(times, bound.scales.time)
        check_output_size(len(zones) * len(units), len(time))
    solution = solve(Request(bound, inputs, zones, time.item(-1), time, None, solver, float(rtol), monitor))
    samples, size, used = solution.at(time), inputs.amount.factor, solution.method.solver
    conserved = {} if samples.conserved is None else conserved_sums(bound, inputs, samples)
    if samples.conserved is None:
        amounts = (
            samples.initial / size,
            samples.entered / size,
            samples.left.item(-1) / size,
            samples.inside / size,
        )
        balance = Balance(*amounts, inputs.amount.text, samples.reacted / size)
    else:
        balance = max(
            conserved.values(), key=lambda each: abs(each.error), default=Balance(0.0, 0.0, 0.0, 0.0)
        )
        gaps = abs(samples.conserved[:, :4] @ [1, 1, -1, -1]) / np.maximum(samples.conserved[:, 4], 1e-300)
        if (gap := gaps.max(initial=0)) > max(1000 * rtol, 1e-5 * bool(bound.network.shapes)):
            samples.warnings.append(f"what the reactions conserve is kept only to {gap:.1e}")
    names = tuple(map(bound.topology.names.__getitem__, zones.tolist()))
    rows, outside = solution.impulses(time.item(-1)), ByZone()
    edges = rows[:, 1].searchsorted(np.arange(len(zones) * len(units) + 1)).tolist()
    if band:
        watched = np.flatnonzero(np.isin(zones, bound.topology.outlets))
        watched = watched if len(watched) else np.arange(len(zones))
        outside.update(
            zip((names[n] for n in watched), excursions(solution, watched * len(units) + limited, band, time))
        )
    return Result(
        time=time,
        zones=names,
        concentration=samples.curves.reshape(len(zones), len(species), -1) if species else samples.curves,
        impulses=ByZone(
            zip(curve_keys(names, species), (rows[first:stop, 2:] for first, stop in pairwise(edges)))
        ),
        balance=balance,
        time_unit=bound.scales.time.text,
        concentration_unit=inputs.concentration.text,
        model=model,
        stimulus=stimulus._storable(solution.signals),
        solver=used,
        rtol=float(rtol),
        warnings=(
            *bound.warnings_until(time.item(-1), inputs.changing),
            *stimulus._warnings,
            *inputs.warnings,
            *dict.fromkeys(samples.warnings + solution.warnings()),
        ),
        steady_start=inputs.steady_start,
        limit=band,
        excursions=outside,
        resolution=solution.method.resolution,
        species=species,
        species_units=tuple(unit.text for unit in units[: len(species)]),
        conserved=conserved if species else {},
        limit_species=species[limited] if species and band else "",
    )


def conserved_sums(bound: BoundModel, inputs: Inputs, samples: Samples) -> dict[str, Balance]:
    """Each in the unit of amount of the species that only it has."""
    assert bound.mixture and samples.conserved is not None
    found, mixture = {}, bound.mixture
    for weights, amounts in zip(mixture.rates.invariants, samples.conserved):
        if abs(amounts[:2].sum()) <= 0.01 * amounts[4]:  # A - B may cancel, and then has no relative error
            continue
        unit = mixture.amount_unit(int(np.flatnonzero(weights)[0])) if mixture.species else inputs.amount
        initial, entered, left, inside = (amounts[:4] / unit.factor).tolist()
        found[mixture.name_of(weights)] = Balance(initial, entered, left, inside, unit.text)
    return found


def check_rtol(rtol: Any) -> None:
    if not isinstance(rtol, (float, numbers.Real)) or not 1e-12 <= float(rtol) <= 1e-2:
        raise RtdsimError(f"rtol is {rtol!r:.40}", "Choose it between the limits 1e-12 and 1e-2.")


def recorded_zones(bound: BoundModel, record: Any) -> Array:
    topology = bound.topology
    if record is None:
        if len(topology.names) <= SMALL_MODEL:
            return np.arange(len(topology.names))
        return (
            topology.outlets
            if len(topology.outlets)
            else np.arange(0, len(topology.names), -(-len(topology.names) // 20))
        )
    names = list(record) if hasattr(record, "__iter__") and not isinstance(record, str) else [record]
    if not names:
        raise RtdsimError("'record' names no zone", "Name at least one, or leave it out.")
    if (chemistry := bound.spec.chemistry) and chemistry.species:  # all the species of a zone are kept
        names = [
            name
            if str(name).strip() in topology.index or "." not in str(name)
            else topology.names[chemistry.find(name)[0]]
            for name in names
        ]
    return np.array(list(dict.fromkeys(map(topology.find, names))))


def check_output_size(zones: int, points: int) -> None:
    if zones * points > limits.OUTPUT_VALUES:
        raise RtdsimError(
            f"{zones:,} zones at {points:,} times are past the limit of {limits.OUTPUT_VALUES:,} values",
            "Record fewer zones, or ask for fewer points.",
        )
