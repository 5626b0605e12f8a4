"""What is known of the vessel and the dose, in the units of a test."""

from dataclasses import dataclass
from typing import Any

from ..errors import RtdsimError, concerning, quoted
from ..model.expression import parse
from ..model.quantity import Quantity, divide
from ..model.units import TIME, UNITLESS, combine, describe, parse_unit


@dataclass(frozen=True)
class Known:
    space_time: float | None
    area: float | None  # that a pulse would have if all of it came out
    time_unit: str  # the test's; or, if it has none, the one in the flow's unit


def known_from(volume: Any, flow: Any, amount: Any, time_unit: str, signal_unit: str) -> Known:
    if flow is None:
        if volume is not None or amount is not None:
            raise RtdsimError("a volume or an amount says nothing without the flow", "Give the flow too.")
        return Known(None, None, time_unit)
    rate = _positive("the flow", flow)
    time_unit = time_unit or next((part.text for unit in rate.written if (part := unit.part(TIME))), "")
    time = parse_unit(time_unit) if time_unit else UNITLESS
    space_time = area = None
    if volume is not None:
        found = divide(_positive("the volume", volume), rate)
        if not found.is_plain and found.dimension != TIME:
            raise RtdsimError(
                f"the volume over the flow is {describe(found.dimension)}",
                "Give both units, such as L and L/min.",
            )
        space_time = float(found.value if found.is_plain else found.value / time.factor)
    if amount is not None:
        found = divide(_positive("the amount", amount), rate)
        try:
            signal = UNITLESS if found.is_plain else parse_unit(signal_unit)
        except RtdsimError:
            signal = UNITLESS
        if not found.is_plain and found.dimension != combine(signal.dimension, TIME):
            raise RtdsimError(
                "the amount over the flow cannot be compared with a signal in "
                f"{quoted(signal_unit or 'no unit')}",
                "Give the signal's unit in its header or with --signal-unit (signal_unit=), such as mg/L.",
            )
        area = float(found.value if found.is_plain else found.value / signal.factor / time.factor)
    return Known(space_time, area, time_unit)


def _positive(subject: str, written: Any) -> Quantity:
    with concerning(subject):
        if not 1e-60 < (quantity := parse(written, frozenset()).evaluate({})).value < 1e60:
            raise RtdsimError(f"it is {written}", "Make it more than zero.")
    return quantity
