"""A measured zone whose E is a formula. At each set of values it becomes a table that is as exact as a
shape."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError, concerning, quoted
from ..memo import Memo
from ..quantities.expression import Expression, parse
from ..quantities.formula import Formula
from ..quantities.quantity import Quantity
from ..quantities.units import TIME, UNITLESS, Unit, describe
from ..reading.fields import check_keys
from ..reading.yamltext import line_of
from ..zones.measured import Measured
from .measured import MeasuredTable

_SCANNED = 2**14  # intervals, between which a narrower peak than one of them could hide
_BULGE = 3e-7  # of the curve over a chord, as a share of the peak
_CUT_OFF = 1e-3  # of the peak


@dataclass(frozen=True)
class MeasuredFormula:
    formula: Expression
    end: Expression
    line: int
    _memo: Memo = field(default_factory=Memo, init=False)

    @classmethod
    def read(cls, zone: dict[str, Any], name: str, names: frozenset[str], line: int) -> "MeasuredFormula":
        subject = f"measured zone {quoted(name)}"
        keys = ("type", "formula", "end", "flow", "initial", "decay")
        check_keys(zone, keys, f"{subject}, which has a formula,", line, ["formula", "end"])
        with concerning(f"the end of {subject}", line_of(zone, "end", line)):
            end = parse(zone["end"], names)
        with concerning(f"the formula of {subject}", line := line_of(zone, "formula", line)):
            if "t" in names:
                raise RtdsimError("'t' is both the time and a parameter", "Rename the parameter.")
            return cls(parse(zone["formula"], names | {"t"}), end, line)

    def at(self, values: Mapping[str, Quantity], name: str) -> MeasuredTable:
        subject = f"measured zone {quoted(name)}"
        with concerning(subject, self.line):
            own = {key: values[key] for key in sorted((self.formula.names | self.end.names) - {"t"})}
            if any(np.ndim(each.value) for each in own.values()):
                raise RtdsimError("its formula takes one case at a time")
            return self._memo.get(MeasuredTable, tuple(own.values()), lambda: self._table(own, subject), 4)

    def _table(self, values: Mapping[str, Quantity], subject: str) -> MeasuredTable:
        end = self.end.evaluate(values)
        if not (end.is_plain or end.dimension == TIME):
            raise RtdsimError(f"its end is {describe(end.dimension)}", "Give it a time.")
        unit: Unit = UNITLESS if end.is_plain else end.reported
        if not 0 < (last := float(end.value / unit.factor)) < 1e60:
            raise RtdsimError(f"its end is {unit.show(last)}", "Make it more than zero.")
        try:
            formula = Formula(self.formula, values, unit)
        except RtdsimError as error:
            if "has a time unit" in error.cause:
                raise RtdsimError(
                    "its formula has a time unit, but its end has none", "Give it one."
                ) from None
            raise
        times, levels = _tabulated(formula, last, unit)
        share = levels[-1] / levels.max()
        said = f"{subject}: its formula is still at {share:.1%} of its peak at its end, and is cut off there"
        return MeasuredTable(
            Measured(times, levels), unit if unit.text else None, [said] * bool(share > _CUT_OFF)
        )


def _tabulated(formula: Callable[[Array], Array], end: float, unit: Unit) -> tuple[Array, Array]:
    """Points whose straight lines are as often above the curve as below, which keeps its moments."""

    def curve(times: Array) -> Array:
        with np.errstate(all="ignore"):
            levels = np.array(formula(times.clip(1e-13 * end)), float)
        levels[np.isnan(levels) & (times < start)] = 0
        if (wrong := ~(np.isfinite(levels) & (levels >= -1e-12 * np.nanmax(abs(levels), initial=0)))).any():
            found = "is negative" if levels[wrong][0] < 0 else "has no finite value"
            hint = "E must be from zero up, from time 0 to the end; max(0, ...) can see to that."
            raise RtdsimError(f"its formula {found} at t = {unit.show(times[wrong][0], 4)}", hint)
        return levels

    scan = np.linspace(0, end, _SCANNED + 1)
    # Before a curve such as t^-c exp(-t^-c) has begun, its factors overflow and underflow together.
    with np.errstate(all="ignore"):
        early = np.array(formula(scan.clip(1e-13 * end)), float)
    start = scan[(first := np.argmax(~np.isnan(early)))] * (early[first] == 0)
    if not (peak := (scanned := curve(scan)).max()) > 1e-200:
        raise RtdsimError("its formula has no area before its end", "Check the formula, and the end's unit.")
    times = scan[:: _SCANNED // 32]
    while True:
        levels, lengths = curve(times), np.diff(times)
        bulges = curve(middles := times[:-1] + lengths / 2) - (levels[:-1] + levels[1:]) / 2
        peak, rough = max(peak, levels.max()), np.zeros(len(lengths), bool)
        missed = abs(np.interp(scan, times, levels) - scanned) > 1.2 * _BULGE * peak
        rough[times.searchsorted(scan[missed]) - 1] = True
        rough = (rough | (abs(bulges) > _BULGE * peak)) & (lengths > 1e-8 * end)
        if not rough.any():
            break
        if len(times := np.union1d(times, middles[rough])) > limits.MEASURED_POINTS:
            cause = f"its formula needs more than the limit of {limits.MEASURED_POINTS:,} points"
            raise RtdsimError(cause, "Make it smoother. For an infinite start, use 'tanks' with n below 1.")
    if lengths[0] <= 1e-8 * end and levels[0] > levels[1] + 1e-3 * peak:
        raise RtdsimError("its formula is infinite at time 0", "Use a zone of type tanks, with n below 1.")
    bulges *= 2 / 3 * lengths * (lengths > 1e-8 * end)  # the areas that the chords miss, by Simpson's rule
    return times, np.maximum(levels + np.convolve(bulges, [1, 1]) / np.convolve(lengths, [1, 1]), 0)
