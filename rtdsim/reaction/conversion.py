"""Conversion in a model or a measured vessel, beside the ideal ones."""

import math
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol
from warnings import warn

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning
from ..hints import Value
from ..linear.transfer import steady_levels
from ..model.model import Model, bound_model, reported_in
from ..quantities.expression import parse
from ..quantities.quantity import Quantity
from ..quantities.units import RATE, TIME, UNITLESS, Unit, combine, describe, parse_unit
from ..simulation.flowpath import ends, flow_path
from ..simulation.steady import steady_levels_of
from ..simulation.stored import Stored
from .bounds import extremes, extremes_of
from .kinetics import AnyRate, Kinetics, PowerLaw
from .network import steady_concentrations


class TracerLike(Protocol):
    """A `Tracer`, which cannot be named here because its package comes later in the order of imports."""

    @property
    def time_unit(self) -> str: ...

    def _residence_times(self) -> tuple[Array, Array]: ...


@dataclass(frozen=True, eq=False)
class Conversion(Stored):
    """The shares of a reactant that are used up, as `conversion` returns them.

    If the reaction is the zones' own decay, the other conversions and `damkohler` are None, and only
    `network` is given.

    Attributes
    ----------
    network : float or None
        The conversion in the model itself. A measured vessel has one only for a reaction of first order.
    segregated, maximum_mixedness : float or None
        The conversions if fluid mixes as late and as early as its residence times allow.
    ideal_tank, ideal_plug : float or None
        The conversions in an ideal tank and in plug flow.
    space_time : float
        The time that those two are given. It is the vessel's V/Q, or a test's mean if V/Q is unknown.
    time_unit : str
        The unit of `space_time`.
    damkohler : float or None
        The rate in the feed times the space time, over the feed's concentration.
    warnings : tuple of str
        Doubts about the input or the result.
    remaining : float or None
        The share of the reactant that leaves the model itself. It keeps its digits when nearly all is used
        up.

    Examples
    --------
    >>> found = rtdsim.conversion(rtdsim.load("ideal-tank"), order=2, k=2)
    >>> round(found.maximum_mixedness, 3), round(found.segregated, 3), round(found.ideal_plug, 3)
    (0.5, 0.539, 0.667)
    """

    _kind = "conversion"

    network: float | None
    segregated: float | None
    maximum_mixedness: float | None
    ideal_tank: float | None
    ideal_plug: float | None
    space_time: float
    time_unit: str
    damkohler: float | None
    warnings: tuple[str, ...] = ()
    remaining: float | None = None
    _test: Any = field(default=None, compare=False, repr=False)  # if the vessel is a measured one

    @property
    def log_removal(self) -> float | None:
        """Minus the decimal logarithm of `remaining`: 3 if a thousandth is left."""
        return (
            None
            if self.remaining is None
            else -math.log10(self.remaining) + 0.0
            if self.remaining > 0
            else math.inf
        )


def steady_state(model: Model, feed: float | Mapping[str, float] | None = None) -> dict[str, Any]:
    """Find each zone's concentration under a constant feed, with the zones' own `decay` and any reactions.

    With species, it is the stable steady state that the initial contents lead to. Any doubt about it is
    given as a Python warning.

    Parameters
    ----------
    model : Model
        A vessel with at least one inlet.
    feed : float or mapping of str to float
        The concentration at every inlet, as a plain number. Inlets that a mapping leaves out carry none.
        The default is 1. A model with species has its own feeds, and takes none.

    Returns
    -------
    dict
        The concentration by zone, in the unit that `feed` is in; or by zone and then by species, in their
        units.

    Examples
    --------
    >>> levels = rtdsim.steady_state(rtdsim.load("two-feed-plant"), {"side_feed": 100})
    >>> round(levels["mixer"], 2), round(levels["product"], 2)
    (6.67, 20.0)
    """
    bound = bound_model(model)
    network, feeds = bound.network, np.zeros(len(model.zones))
    if bound.species:
        if feed is not None:
            raise RtdsimError("a model with species has its own feeds", "Change them through its parameters.")
        levels = (steady := steady_levels_of(bound)).levels.tolist()
        for doubt in steady.warnings:
            warn(doubt, stacklevel=2)
        return {zone: dict(zip(bound.species, row)) for zone, row in zip(model.zones, levels)}
    bound.check_steady("a steady state", "simulate a step")
    flow_path(bound)  # which refuses a vessel with no feed
    for name, level in feed.items() if isinstance(feed, Mapping) else [(None, 1.0 if feed is None else feed)]:
        if not isinstance(level, numbers.Real) or not abs(float(level)) < 1e60:
            raise RtdsimError(f"a feed's concentration is {level!r:.40}", "Give a plain number.")
        feeds[network.inlets if name is None else ends(bound, "inlet", name)] = level
    if bound.mixture:
        found = (steady := steady_levels_of(bound, feeds[:, None])).levels[:, 0]
        for doubt in steady.warnings:
            warn(doubt, stacklevel=2)
    else:
        found = steady_levels(network, feeds)
    return dict(zip(model.zones, found.tolist()))


def conversion(
    vessel: Model | TracerLike,
    order: float = 1,
    k: Value | None = None,
    feed: Value = 1.0,
    rate: Callable[[float], float] | None = None,
    time_unit: str | None = None,
) -> Conversion:
    """Compute the conversion of an isothermal reaction at constant density.

    With neither `k` nor `rate`, the reaction is the zones' own `decay`.

    Parameters
    ----------
    vessel : Model or Tracer
        A model with at least one inlet, or a measured distribution.
    order : float
        The order n in the rate k C^n, from 0 to 20.
    k : str or float, optional
        The rate constant. A bare number goes with the vessel's time unit and the unit of `feed`.
    feed : str or float
        The reactant's concentration at every inlet.
    rate : callable, optional
        The rate at which the reactant is used up, as a function of its concentration. It replaces `k`.
    time_unit : str, optional
        The time unit of the result and of a bare rate. The default is the vessel's own, and a `Tracer`
        takes no other.

    Returns
    -------
    Conversion
        The conversion in the vessel, at the two extremes of mixing, and in the two ideal vessels.

    Examples
    --------
    >>> model = rtdsim.load("tanks-in-series", V="10 L", Q="1 L/min", n=2)
    >>> found = rtdsim.conversion(model, k="0.2 1/min")
    >>> round(found.ideal_tank, 3), round(found.network, 3), round(found.ideal_plug, 3)
    (0.667, 0.75, 0.865)
    """
    if k is not None and rate is not None:
        raise RtdsimError("both a rate constant and a rate function are given", "Keep one of them.")
    if hasattr(vessel, "_residence_times"):
        if time_unit not in (None, vessel.time_unit):
            raise RtdsimError("a test has its time unit already", "Give 'time_unit' to tracer.")
        return replace(_measured(vessel, _kinetics(order, k, feed, rate, vessel.time_unit)), _test=vessel)
    if isinstance(vessel, str | os.PathLike):
        raise RtdsimError(
            "expected a model or a test, not a name", "Read it with rtdsim.load or rtdsim.tracer."
        )
    vessel = reported_in(vessel, time_unit)
    bound = bound_model(vessel)
    bound.check_steady("a steady conversion", "simulate a step with the zones' decay")
    network, path, warnings = bound.network, flow_path(bound), list(bound.warnings)
    if bound.mixture:
        warnings.append(
            "the model's own species, reactions and 'passes' are left out; 'rtdsim steady' has them"
        )
    time, flows = (
        float(network.volume.sum() / network.feed),
        network.throughput[network.outlets] / network.feed,
    )
    if k is None and rate is None and order == 1 and network.decay.any():
        rest = float(path.transfer(np.zeros(1, complex))[0].real)
        return Conversion(
            1 - rest, None, None, None, None, time, vessel.time_unit, None, tuple(warnings), rest
        )
    kinetics = _kinetics(order, k, feed, rate, vessel.time_unit)
    if network.decay.any():
        warnings.append("the zones' own decay is left out, since a rate is given")
    if (mean := float(path.moments.mean)) > 1.01 * time:
        warnings.append(
            f"the mean residence time is {mean / time - 1:.0%} above V/Q, as fluid also lingers beyond open "
            "ends; the ideal vessels have only V/Q, and so may convert less"
        )
    own = float(flows @ steady_concentrations(network, kinetics)[network.outlets])
    left, warnings = [own, *extremes_of(path, kinetics)], warnings + path.warnings()
    return _beside_the_ideal(left, kinetics, time, vessel.time_unit, warnings)


def _measured(test: Any, kinetics: Kinetics) -> Conversion:
    ages, shares = test._residence_times()
    left = extremes(ages, shares, kinetics)
    linear = isinstance(kinetics, PowerLaw) and kinetics.order == 1  # then the mixing does not matter
    time, warnings = test.space_time or test.mean, list(test.warnings)
    # Between two readings the time is uncertain, which matters if the reaction gets far in it.
    levels = np.pad(kinetics.batch(1.0, ages), 1, "edge")
    if shares @ (levels[:-2] - levels[2:]) ** 2 > 0.2 * min(left[0], 1 - left[0]) + 1e-6:
        warnings.append("the reaction is fast beside the time between readings, so fit a model and use that")
    return _beside_the_ideal([left[0] if linear else None, *left], kinetics, time, test.time_unit, warnings)


def _beside_the_ideal(
    left: list[Any], kinetics: Kinetics, time: float, unit: str, warnings: list[str]
) -> Conversion:
    if not kinetics.rising:
        warnings.append(
            "the rate falls as the concentration rises, so there may be other steady states, outside "
            "the bounds"
        )
    # Extrapolation may pass 0 or 1 by a rounding error.
    used: list[Any] = [
        None if c is None else float(np.clip(1 - c, 0, 1))
        for c in [*left, kinetics.tank(1.0, time), kinetics.batch(1.0, time)]
    ]
    return Conversion(
        used[0],
        used[1],
        used[2],
        used[3],
        used[4],
        time,
        unit,
        kinetics.rate(1.0) * time,
        tuple(warnings),
        None if left[0] is None else float(left[0]),
    )


def _quantity(name: str, written: Any) -> Quantity:
    with concerning(name):
        quantity = parse(written, frozenset()).evaluate({})
        if quantity.value < 0 or (name == "the feed" and quantity.value == 0):
            raise RtdsimError(f"it is {written}", "Make it more than zero.")
    return quantity


def _kinetics(order: Any, k: Any, feed: Any, rate: Any, time_unit: str) -> Kinetics:
    level = _quantity("the feed", feed)
    as_written = float(level.value / level.reported.factor)
    if rate is not None:
        if not callable(rate):
            raise RtdsimError(
                "'rate' must be a function of the concentration", "For k C^n, give 'k' and 'order'."
            )
        return AnyRate(rate, as_written)
    if k is None:
        raise RtdsimError("no reaction is given", "Give its rate constant with --k (k=), or zones a 'decay'.")
    if not isinstance(order, numbers.Real) or not 0 <= float(order) <= 20:
        raise RtdsimError(f"the order is {order!r:.40}", "Choose it from 0 to 20.")
    constant, order = _quantity("the rate constant", k), float(order)
    time: Unit = parse_unit(time_unit) if time_unit else UNITLESS
    with np.errstate(over="ignore"):
        if constant.is_plain:
            scaled = constant.value * np.power(as_written, order - 1)
        else:
            if (dimension := combine(constant.dimension, level.dimension, order - 1)) != RATE:
                hint = (
                    "Give the feed's concentration with a unit (--feed, feed=), and k one such as 1/min for "
                    "order 1 or L/(mol*min) for 2."
                )
                raise RtdsimError(
                    f"k times the feed to the power {order - 1:g} is {describe(dimension)}, not a rate", hint
                )
            if time_unit and time.dimension != TIME:
                raise RtdsimError("k is per time, but the test is against volume", "Give the test its flow.")
            if not time_unit:
                raise RtdsimError(
                    "k has a unit, but the vessel's times have none", "Give them one, or k none."
                )
            scaled = constant.value * np.power(level.value, order - 1) * time.factor
    if not scaled < 1e60:
        raise RtdsimError("the rate in the feed is past the limit of 1e60", "Check k and the feed.")
    return PowerLaw(float(scaled), order)
