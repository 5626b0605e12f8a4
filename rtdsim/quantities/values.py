"""The one way in for Python's values: numbers and arrays, with whatever unit or mask they carry."""

import datetime
import math
import numbers
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError, quoted
from ..reading.headers import names_time, split_unit
from .units import NONE, UNITLESS, Unit, describe, parse_unit

_DURATIONS = (datetime.timedelta, np.timedelta64)


def numbers_of(given: Any) -> tuple[Any, str]:
    """A number or an array without its unit, and that unit. Masked and missing entries become NaN.

    Pint and Astropy quantities and durations have a unit. Anything else comes back as it is.
    """
    if type(given) in (float, int, str) or (type(given) is np.ndarray and given.dtype.kind in "fiu"):
        return given, ""
    if isinstance(given, list | tuple):
        return _of_a_list(given)
    given = _unwrapped(given)
    if _is_pint(given):
        size, unit = _pint_unit(given)
        return np.ma.filled(np.ma.asarray(given.magnitude, float), np.nan)[()] * size, unit
    if isinstance(given, np.ndarray) and (own := getattr(given, "unit", None)) is not None:
        return np.array(given, float)[()], str(own)
    if isinstance(given, datetime.timedelta):
        return given / datetime.timedelta(seconds=1), "s"
    kind = getattr(getattr(given, "dtype", None), "kind", "")
    if kind == "m":
        try:
            seconds = np.asarray(given) / np.timedelta64(1, "s")
        except TypeError:
            raise RtdsimError("months and years have no fixed length", "Give days or seconds.") from None
        return np.where(np.ma.getmask(given), np.nan, seconds)[()], "s"
    if kind == "O" and np.ndim(given) == 1:
        found, unit = _of_a_list(list(given))
        return (found, unit) if unit else (given, "")
    if np.ma.isMaskedArray(given) and kind in "fiu":
        return np.ma.filled(given.astype(float), np.nan)[()], ""
    return given, ""


def array_in(given: Any, unit: Unit, subject: str) -> Any:
    """Numbers in `unit`. Those that carry none are taken to be in it, and come back as they are."""
    found, own = numbers_of(given)
    if not own:
        return found
    has = parse_unit(own)
    if has.dimension != unit.dimension:
        wanted = describe(unit.dimension) if unit.text else "plain numbers, as the model has no units"
        raise RtdsimError(f"{subject} are in {own}, but must be {wanted}", "Change one of the two.")
    return found * has.factor / unit.factor


def as_written(given: Any) -> Any:
    """A single value with a unit as the text that a model file would have, with all its digits."""
    value, unit = numbers_of(given)
    if np.ndim(value) if unit or np.ma.isMaskedArray(given) else value is given:
        return given
    if isinstance(value, numbers.Real) and math.isnan(value):
        raise RtdsimError("the value is masked or missing", "Give a number.")
    return f"{float(value)!r} {unit}" if unit else value


def _is_pint(given: Any) -> bool:
    return hasattr(type(given), "magnitude") and hasattr(type(given), "units")


def _unwrapped(given: Any) -> Any:
    """The quantity inside a column of pint-pandas or an array of xarray."""
    if hasattr(type(given), "to_numpy") and not _is_pint(given):
        inner = getattr(getattr(given, "array", None), "quantity", None)
        inner = given.data if inner is None and hasattr(type(given), "dims") else inner
        return inner if _is_pint(inner) else given
    return given


def _pint_unit(quantity: Any) -> tuple[float, str]:
    """A factor, and a unit that means here what the quantity's means to Pint: its own symbol if that does."""
    symbol, one = format(quantity.units, "~C"), type(quantity)(1.0, quantity.units)
    base = one.to_base_units()
    powers = dict(base.unit_items())
    size = float(base.magnitude) / (2 * math.pi) ** powers.get("radian", 0)  # angles are counted in turns
    spelled = "*".join(f"{name.replace('radian', 'rev')}**{power:g}" for name, power in powers.items())
    try:
        si = parse_unit(spelled) if spelled else UNITLESS
    except RtdsimError:
        raise RtdsimError(f"the unit {quoted(symbol)} has no use here", "Convert it first.") from None
    try:
        own = parse_unit(symbol)
        if own.dimension == si.dimension and math.isclose(own.factor, size * si.factor, rel_tol=1e-9):
            return 1.0, symbol
    except RtdsimError:
        pass
    # A ratio must not pass for a bare number, which would take a parameter's own unit.
    return (100 * size, "%") if si.dimension == NONE else (size, spelled)


def _of_a_list(entries: Any) -> tuple[Any, str]:
    """In the first unit among the entries, if any has one."""
    if not any(
        issubclass(kind, _DURATIONS) or hasattr(kind, "magnitude") for kind in set(map(type, entries))
    ):
        return entries, ""
    pairs = [numbers_of(entry) for entry in entries]
    if any(np.ndim(value) for value, _ in pairs):
        return entries, ""
    text = next((unit for _, unit in pairs if unit), "")
    unit = parse_unit(text) if text else UNITLESS
    try:
        return np.array([array_in(entry, unit, "some values") for entry in entries], float), text
    except (TypeError, ValueError):
        raise RtdsimError("values with units are mixed with others that are not numbers") from None


def plain_copy(value: Any) -> Any:
    """A deep copy made of dicts, lists, text, numbers and arrays, within the limits of a file."""
    count = 0

    def copy(item: Any, depth: int) -> Any:
        nonlocal count
        count += 1
        if depth > limits.NESTING:
            raise RtdsimError(f"values are nested more than {limits.NESTING} deep")
        if count > limits.VALUES:
            raise RtdsimError(f"the model holds more than the limit of {limits.VALUES:,} values")
        if type(item) in (str, float, int):
            return item
        if isinstance(item, Mapping):
            copied = {str(key): copy(entry, depth + 1) for key, entry in item.items()}
            if len(copied) < len(item):
                raise RtdsimError("two keys are the same when written as text", "Rename one of them.")
            return copied
        if isinstance(item, list | tuple):
            return [copy(entry, depth + 1) for entry in item]
        if hasattr(type(item), "columns"):  # a pandas table, whose columns may each have a unit
            return _rows(item)
        numbers, unit = numbers_of(item)
        if not np.ndim(numbers) and numbers is not item:
            return copy(as_written(item), depth)
        if unit or np.ma.is_masked(item):
            return _with_unit(numbers, unit)
        item = numbers.to_numpy() if hasattr(numbers, "to_numpy") else numbers
        if isinstance(item, np.ndarray) and item.ndim:
            return np.array(item) if item.dtype.kind in "fiu" else copy(item.tolist(), depth)
        if isinstance(item, np.generic | np.ndarray):
            return item.item()
        return item if item is None or isinstance(item, bool) or callable(item) else str(item)

    return copy(value, 0)


def _with_unit(values: Array, unit: str) -> list[Any]:
    if np.isnan(values).any():
        raise RtdsimError("some values are masked or missing", "Leave those rows out.")
    return np.frompyfunc(lambda value: f"{float(value)!r} {unit}", 1, 1)(values).tolist()


def _rows(frame: Any) -> Any:
    """With the time first, and in the units that the headers give."""
    cells = []
    for number in sorted(range(frame.shape[1]), key=lambda n: not names_time(str(frame.columns[n]))):
        column, unit = plain_copy(frame.iloc[:, number]), split_unit(str(frame.columns[number]))[1]
        with suppress(RtdsimError):
            column = _with_unit(column, parse_unit(unit).text) if isinstance(column, np.ndarray) else column
        cells.append(column)
    if all(isinstance(column, np.ndarray) for column in cells):
        return np.array(cells).T
    return [plain_copy(row) for row in zip(*cells)]


def names_in(given: Any) -> list[str] | None:
    """From a list, or from a text with commas."""
    names = given.split(",") if isinstance(given, str) else given
    return None if given is None else list(dict.fromkeys(filter(None, (str(name).strip() for name in names))))
