"""Traceability: where an upset in the feed, or the feed of some interval, turns up at the outlet."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning
from ..hints import Numbers, Value, Values
from ..model.bound import BoundModel
from ..model.model import Model, bound_model, reported_in
from ..quantities.expression import parse
from ..quantities.scales import in_unit
from ..quantities.units import UNITLESS
from ..quantities.values import plain_copy
from ..simulation.changingpath import ChangingPath, path_from
from ..simulation.flowpath import FlowPath
from ..simulation.stored import Stored
from ..simulation.times import checked_times, rounded_up
from .boxes import Boxes
from .changingboxes import ChangingBoxes

_SHARES = ("", "%", "percent")  # units that leave open what they are a share of
_TWO_READINGS = "the verdict depends on what the limit is a share of"
_SMALLEST_LIMIT = 1e-6  # over the size; the curves are not known much better


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Stored):
    """The outlet after one upset of the feed, as `trace` returns it.

    Attributes
    ----------
    time : ndarray
        The times at which the curves are given.
    deviation : ndarray
        The change in the outlet's concentration.
    share : ndarray
        The share of the outlet's flow that was fed during the upset.
    recovered : ndarray
        The share that has left, of what was fed during the upset and takes this outlet.
    peak, peak_time : float
        The largest deviation, and when it occurs.
    excursions : ndarray
        Rows of the times at which the outlet passes the limit and is back within it.
    size, start, duration : float
        The upset.
    limit : float or None
        The deviation that the outlet may have, if one was given.
    unit : str
        The unit of the size, the limit and the deviation.
    model : Model
        The model that was solved. The times are in its `time_unit`.
    feed_share : float
        The share of the outlet's flow that came by the feed that is upset. If the flows change, it is that
        feed's share of the whole feed at `start`.
    relative_excursions : ndarray or None
        The excursions if the limit applies to the deviation over `feed_share`. It is None unless there is a
        limit and that share is below 1.
    warnings : tuple of str
        Doubts about the input or the result.

    Examples
    --------
    >>> upset = rtdsim.trace(rtdsim.load("ideal-tank"), duration=1, size="10 %")
    >>> round(upset.peak, 2), upset.unit, round(upset.peak_time, 2)
    (6.32, '%', 1.0)
    """

    _kind = "trace"

    time: Array
    deviation: Array
    share: Array
    recovered: Array
    peak: float
    peak_time: float
    excursions: Array
    size: float
    start: float
    duration: float
    limit: float | None
    unit: str
    model: Model
    feed_share: float = 1.0
    relative_excursions: Array | None = None
    warnings: tuple[str, ...] = ()

    @property
    def relative_peak(self) -> float:
        """The peak over `feed_share`. For an ingredient with its own feed, it is the change in content."""
        return self.peak / self.feed_share

    @property
    def leaves(self) -> float | None:
        """The time at which the outlet first passes the limit, or None if it never does."""
        return float(self.excursions[0, 0]) if len(self.excursions) else None

    @property
    def returns(self) -> float | None:
        """The time at which the outlet is back within the limit for good, or None if it never left."""
        return float(self.excursions[-1, 1]) if len(self.excursions) else None


@dataclass(frozen=True, eq=False, repr=False)
class Funnel(Stored):
    """The outlet after upsets of one size and many durations, as `funnel` returns it.

    Attributes
    ----------
    time, duration : ndarray
        The times at which the curves are given, and the durations of the upsets.
    deviation : ndarray
        The change in the outlet's concentration, with a row for each duration and a column for each time.
    peak : ndarray
        The largest deviation for each duration.
    longest_within_limit : float or None
        The longest upset that keeps the outlet within the limit. It is infinite if no upset of this size
        passes the limit, and None if there is no limit.
    size : float
        The change in the feed's concentration.
    limit : float or None
        The deviation that the outlet may have, if one was given.
    unit : str
        The unit of the size, the limit and the deviation.
    model : Model
        The model that was solved. The times are in its `time_unit`.
    feed_share : float
        The share of the outlet's flow that came by the feed that is upset.
    relative_longest_within_limit : float or None
        The longest upset if the limit applies to the deviation over `feed_share`. It is None unless there is
        a limit and that share is below 1.
    warnings : tuple of str
        Doubts about the input or the result.

    Examples
    --------
    >>> upsets = rtdsim.funnel(rtdsim.load("ideal-tank"), durations=[0.5, 1, 2])
    >>> upsets.peak.round(3).tolist()
    [0.393, 0.632, 0.865]
    """

    _kind = "funnel"

    time: Array
    duration: Array
    deviation: Array
    peak: Array
    longest_within_limit: float | None
    size: float
    limit: float | None
    unit: str
    model: Model
    feed_share: float = 1.0
    relative_longest_within_limit: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def relative_peak(self) -> Array:
        """The peak for each duration, over `feed_share`."""
        return self.peak / self.feed_share


def trace(
    model: Model,
    duration: Value,
    size: Value = 1.0,
    limit: Value | None = None,
    start: Value = 0.0,
    times: Numbers | None = None,
    inlet: str | None = None,
    outlet: str | None = None,
    time_unit: str | None = None,
) -> Trace:
    """Follow an upset in the feed's concentration to the outlet. The upset does not change the flows.

    Parameters
    ----------
    model : Model
        A vessel with at least one inlet.
    duration : str or float
        How long the upset lasts.
    size : str or float
        The change in the feed's concentration, which may be negative.
    limit : str or float, optional
        The deviation that the whole outlet may have either way. A bare number is in the unit of `size`.
    start : str or float
        When the upset begins.
    times : array_like, optional
        Ascending times for the curves. By default they go on until the upset has passed.
    inlet, outlet : str, optional
        The feed that is upset, and the outlet that is watched. By default all are taken together.
    time_unit : str, optional
        The unit of the results and of bare times in the arguments. The default is the model's own.

    Returns
    -------
    Trace
        The outlet's deviation, its peak, and when it is beyond the limit.

    Examples
    --------
    >>> model = rtdsim.load("ideal-tank", V="10 L", Q="1 L/min")
    >>> upset = rtdsim.trace(model, "3 min", size="10 %", limit="1 %")
    >>> round(upset.leaves, 2), round(upset.returns, 2)
    (1.05, 12.52)
    """
    model = reported_in(model, time_unit)
    bound = bound_model(model)
    size, limit, unit = _size_and_limit(size, limit)
    length, start = _time(bound, "the duration", duration), _time(bound, "the start", start, zero=True)
    boxes = _boxes(path := path_from(bound, inlet, outlet, start))
    smallest = math.inf if limit is None else limit / abs(size) * _feed_share(path)
    box = boxes.until_below(np.array([length]), smallest)
    height, when = (each.item() for each in box.peak())
    share, found, relative, warnings = _feed_share(path), np.zeros((0, 2)), None, list(bound.warnings)
    if limit is not None:
        found = box.above(limit / abs(size))[0]
        if share < 1:
            relative = box.above(smallest)[0]
            if len(relative) and not len(found) and unit in _SHARES:
                peak, leaves = f"{size * height / share:.3g} {unit}".rstrip(), start + relative[0, 0]
                warnings.append(
                    f"{_TWO_READINGS}: the whole outlet stays within the limit, but relative to this feed's "
                    f"share of {share:.3g} the deviation reaches {peak}, and passes the limit at "
                    + bound.scales.time.show(leaves, 4)
                )
    if times is None:
        last = (found if relative is None else relative).max(initial=0)
        time = np.linspace(
            0,
            min(rounded_up(start + max(boxes.passed_by(length, 0.999), last)), boxes.latest(length)),
            bound.points,
        )
    else:
        time = checked_times(times, bound.scales.time)
    deviation, fed, recovered, doubts = boxes.curves(length, start, time)
    return Trace(
        time=time,
        deviation=size * deviation,
        share=fed,
        recovered=recovered,
        peak=float(size * height),
        peak_time=float(start + when),
        excursions=start + found,
        size=size,
        start=start,
        duration=length,
        limit=limit,
        unit=unit,
        model=model,
        feed_share=share,
        relative_excursions=None if relative is None else start + relative,
        warnings=tuple(dict.fromkeys([*warnings, *doubts, *boxes.warnings()])),
    )


def _boxes(path: FlowPath | ChangingPath) -> Boxes | ChangingBoxes:
    return Boxes(path) if isinstance(path, FlowPath) else ChangingBoxes(path)


def _feed_share(path: FlowPath | ChangingPath) -> float:
    return 1.0 if path.dilution > 1 - 1e-9 else path.dilution


def funnel(
    model: Model,
    durations: Value | Values | None = None,
    size: Value = 1.0,
    limit: Value | None = None,
    times: Numbers | None = None,
    inlet: str | None = None,
    outlet: str | None = None,
    time_unit: str | None = None,
) -> Funnel:
    """Map the outlet's response against the duration of an upset that starts at time 0.

    Parameters
    ----------
    model : Model
        A vessel with at least one inlet.
    durations : array_like, optional
        Up to 2,000 durations. The default is 50 of them, up to about twice the mean residence time.
    size : str or float
        The change in the feed's concentration, which may be negative.
    limit : str or float, optional
        The deviation that the whole outlet may have either way. A bare number is in the unit of `size`.
    times : array_like, optional
        Ascending times for the curves. By default they go on until the upset has passed.
    inlet, outlet : str, optional
        The feed that is upset, and the outlet that is watched. By default all are taken together.
    time_unit : str, optional
        The unit of the results and of bare times in the arguments. The default is the model's own.

    Returns
    -------
    Funnel
        The deviations, and the longest upset that stays within the limit.

    Examples
    --------
    >>> model = rtdsim.load("ideal-tank", V="10 L", Q="1 L/min")
    >>> round(rtdsim.funnel(model, size="10 %", limit="3 %").longest_within_limit, 2)
    3.57
    """
    model = reported_in(model, time_unit)
    bound = bound_model(model)
    path, (size, limit, unit) = path_from(bound, inlet, outlet), _size_and_limit(size, limit)
    boxes, mean = (
        _boxes(path),
        float(path.moments.mean if isinstance(path, FlowPath) else path.turnover) or 1.0,
    )
    if durations is None:
        lengths = np.linspace(0, rounded_up(2 * mean), 51)[1:]
    else:
        lengths = np.array(
            [
                _time(bound, "a duration", each)
                for each in np.atleast_1d(np.array(plain_copy(durations), object))
            ]
        )
    time = np.zeros(401) if times is None else checked_times(times, bound.scales.time)
    if not 0 < len(lengths) <= 2000 or len(lengths) * len(time) > 10**7:
        raise RtdsimError("a funnel takes from 1 to 2,000 durations, and 10 million values", "Ask for fewer.")
    if times is None:
        last = float(lengths.max())
        time = np.linspace(0, min(rounded_up(boxes.passed_by(last, 0.99)), boxes.latest(last)), len(time))
    longest = None if limit is None else boxes.longest_within(limit / abs(size))
    share, relative, warnings = _feed_share(path), None, list(bound.warnings)
    if limit is not None and longest is not None and share < 1:
        relative = boxes.longest_within(share * limit / abs(size))
        if relative < longest and unit in _SHARES:
            whole, own = (bound.scales.time.show(each, 4) for each in (longest, relative))
            warnings.append(
                f"{_TWO_READINGS}: {'no upset' if longest == math.inf else f'an upset of over {whole}'} "
                f"takes the whole outlet past the limit, but one of over {own} does relative to this feed's "
                f"share of {share:.3g}"
            )
    return Funnel(
        time,
        lengths,
        size * boxes.at(lengths, time),
        size * boxes.peaks(lengths),
        longest,
        size,
        limit,
        unit,
        model,
        share,
        relative,
        tuple(dict.fromkeys([*warnings, *boxes.warnings()])),
    )


def _time(bound: BoundModel, subject: str, written: Any, zero: bool = False) -> float:
    with concerning(subject):
        return bound.moment(written) if zero else bound.duration(written)


def _size_and_limit(size: Any, limit: Any) -> tuple[float, float | None, str]:
    with concerning("the size"):
        quantity = parse(size, frozenset()).evaluate({})
        unit = UNITLESS if quantity.is_plain else quantity.reported
        if not (size := float(quantity.value / unit.factor)):
            raise RtdsimError("it is zero", "Give the change in the feed's concentration.")
    if limit is None:
        return size, None, unit.text
    with concerning("the limit"):
        quantity = parse(limit, frozenset()).evaluate({})
        if quantity.dimension != unit.dimension and not quantity.is_plain:
            like = f"a unit such as {unit.text}" if unit.text else "no unit, or give the size one"
            raise RtdsimError("its kind of unit is not that of the size", f"Give it {like}.")
        limit = abs(float(in_unit(quantity, unit, plain_is_in_unit=True)))
        if limit < _SMALLEST_LIMIT * abs(size):
            raise RtdsimError(f"it is less than {_SMALLEST_LIMIT:g} of the size", "Raise it.")
    return size, limit, unit.text
