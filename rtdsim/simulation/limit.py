"""When the curves of a run are outside a band."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..engine import Solution
from ..errors import RtdsimError, concerning
from ..hints import Value
from ..model.bound import BoundModel
from ..model.equation import check_species
from ..model.hydraulics import hydraulics_of
from ..quantities.expression import parse
from ..quantities.scales import in_unit
from ..quantities.units import Unit
from ..quantities.values import plain_copy
from ..signals.piecewise import Piecewise, joined

Limit = str | Sequence[Value | None]
_HOW = "Write LOW:HIGH, such as 0.2:1.5, or ':4 mg/L' with one end left empty."


def species_in(limit: Limit | None, species: tuple[str, ...]) -> tuple[int, Limit | None]:
    """The number of the species that a limit such as `C=0.2:4` is on, and the band alone."""
    if isinstance(limit, str) and "=" in limit:
        name, _, band = limit.partition("=")
        return check_species(name, species), band
    if limit is not None and len(species) > 1:
        raise RtdsimError(
            "the limit does not say which species it is on", f"Write it like {species[0]}=LOW:HIGH."
        )
    return 0, limit


def band_of(limit: Limit, bound: BoundModel, unit: Unit) -> tuple[float, float]:
    """In the unit of the curves. An open end is infinite."""
    with concerning("the limit"):
        given = limit.split(":") if isinstance(limit, str) else plain_copy(limit)
        if not isinstance(given, list) or len(given) != 2:
            raise RtdsimError("it needs a low end and a high end", _HOW)
        band = [-math.inf, math.inf]
        for side, written in enumerate(given):
            if written is not None and str(written).strip() not in ("", str(band[side])):
                quantity = parse(written, frozenset(bound.values)).evaluate(bound.values)
                if not (quantity.is_plain or unit.text):
                    hint = "Give the stimulus a unit, or the limit none."
                    raise RtdsimError("it has a unit, but the concentrations have none", hint)
                band[side] = float(in_unit(quantity, unit, plain_is_in_unit=True))
        if band == [-math.inf, math.inf] or band[0] >= band[1]:
            raise RtdsimError("both ends are empty" if band[0] < band[1] else "LOW is not below HIGH", _HOW)
    return band[0], band[1]


def excursions(solution: Solution, positions: Array, band: tuple[float, float], times: Array) -> list[Array]:
    """For those positions in the record, rows of (leaves the band, is back in it) within the span of `times`.

    An impulse is outside any band for no time. Passing an end by less than rtol of the peak does not count,
    unless that is a thousandth of the end itself.
    """
    first, last = max(times.item(0), 0.0), max(times.item(-1), 0.0)
    whole, impulses, found = solution.function(), solution.impulses(last), []
    for position in positions.tolist():
        series, rows = whole.series[..., [position]], []
        error = solution.request.rtol * abs(series).sum(2).max()
        for sign, level in zip((-1, 1), band):
            if math.isfinite(level):
                curve, margin = Piecewise(whole.breaks, sign * series), min(error, abs(level) / 1000 or error)
                stretches, sure = curve.above(sign * level)[0], curve.above(sign * level + margin)[0]
                kept = np.unique(stretches[:, 0].searchsorted(sure.mean(1), "right") - 1)
                rows += [
                    stretches[kept],
                    impulses[(impulses[:, 1] == position) & (sign * impulses[:, 3] > 0)][:, [2, 2]],
                ]
        every = np.concatenate(rows)
        every = every[(every[:, 1] > first) | (every[:, 0] >= first)].clip(first, last)
        found.append(
            _with_a_flow(solution, position, joined(every[np.argsort(every[:, 0])], np.zeros(len(every)))[0])
        )
    return found


def _with_a_flow(solution: Solution, position: int, stretches: Array) -> Array:
    """An outlet that stands idle throughout a stretch lets nothing out of the band."""
    request = solution.request
    if (
        not request.bound.unsteady
        or (
            zone := request.record[[position // (request.inputs.initial.size // len(request.inputs.initial))]]
        )
        not in request.bound.network.outlets
    ):
        return stretches
    passed = hydraulics_of(request.bound, request.horizon).carried(zone).integral(stretches)[..., 0]
    return stretches[(passed[:, 1] > passed[:, 0] * (1 + 1e-13)) | (stretches[:, 0] == stretches[:, 1])]
