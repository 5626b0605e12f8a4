"""One run of one model."""

import numbers
from itertools import pairwise
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..engine import DEFAULT_RTOL, Monitor, Request
from ..errors import RtdsimError
from ..hints import Names, Numbers
from ..linear.engine import check_solver
from ..model.bound import BoundModel
from ..model.model import Model, bound_model, reported_in
from ..model.stimulus import StimulusLike
from .engines import solve
from .limit import Limit, band_of, excursions
from .result import Balance, ByZone, Result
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
        A band of concentrations, as ``"LOW:HIGH"`` or ``(low, high)``. Either end may be empty or None. The
        result then lists when each recorded outlet is outside it, whatever the output times are.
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
    zones, band = (
        recorded_zones(bound, record),
        None if limit is None else band_of(limit, bound, inputs.concentration),
    )
    if times is None:
        check_output_size(len(zones), bound.points)
        time = np.linspace(0, default_end(bound, inputs), bound.points)
    else:
        time = checked_times(times, bound.scales.time)
        check_output_size(len(zones), len(time))
    solution = solve(Request(bound, inputs, zones, time.item(-1), time, None, solver, float(rtol), monitor))
    samples, size, used = solution.at(time), inputs.amount.factor, solution.method.solver
    initial, entered, left = samples.initial / size, samples.entered / size, samples.left.item(-1) / size
    names = tuple(map(bound.topology.names.__getitem__, zones.tolist()))
    rows, outside = solution.impulses(time.item(-1)), ByZone()
    edges = rows[:, 1].searchsorted(np.arange(len(zones) + 1)).tolist()
    if band:
        watched = np.flatnonzero(np.isin(zones, bound.topology.outlets))
        watched = watched if len(watched) else np.arange(len(zones))
        outside.update(zip((names[n] for n in watched), excursions(solution, watched, band, time)))
    return Result(
        time=time,
        zones=names,
        concentration=samples.curves,
        impulses=ByZone(zip(names, (rows[first:stop, 2:] for first, stop in pairwise(edges)))),
        balance=Balance(
            initial, entered, left, samples.inside / size, inputs.amount.text, samples.reacted / size
        ),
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
    )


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
    return np.array(list(dict.fromkeys(map(topology.find, names))))


def check_output_size(zones: int, points: int) -> None:
    if zones * points > limits.OUTPUT_VALUES:
        raise RtdsimError(
            f"{zones:,} zones at {points:,} times are past the limit of {limits.OUTPUT_VALUES:,} values",
            "Record fewer zones, or ask for fewer points.",
        )
