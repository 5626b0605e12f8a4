"""What the user holds fixed in a fit, or sets free: anything that a fit prints can be either."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import RtdsimError, listed, quoted, suggestion
from ..model.model import Model
from ..quantities.values import names_in

_LINEAR = re.compile(r"(scale|baseline)(?: (\d{1,4}))?(?: \(fitted\))?")


@dataclass(frozen=True)
class Held:
    values: dict[str, Any]  # of the models' parameters, and of tau
    free: list[str] | None
    scales: dict[int, float]  # by the signal's number from 1, or 0 for all of them
    offsets: dict[int, float]  # the same for what is left of the baseline
    baseline: bool  # is to be fitted
    inert: bool

    def by_column(self, count: int) -> tuple[list[float | None], list[float | None]]:
        if (last := max([0, *self.scales, *self.offsets])) > count:
            raise RtdsimError(
                f"a value is set for signal {last}, but there are {count}", "They count from 1."
            )
        scales, offsets = (
            [each.get(n + 1, each.get(0)) for n in range(count)] for each in (self.scales, self.offsets)
        )
        return scales, offsets


def held_values(
    fixed: Mapping[str, Any], free: Any, named: list[tuple[str, Model]], scale: Any, volume: Any, flow: Any
) -> Held:
    """A model's own parameter goes before a figure of the fit that has the same name."""
    every = dict.fromkeys(key for _, model in named for key in model.parameters)
    values = dict(fixed) | {key: v for key, v in (("V", volume), ("Q", flow)) if v is not None}
    linear: dict[str, dict[int, float]] = {"scale": {}, "baseline": {}}
    if scale is not None:
        linear["scale"][0] = _number("scale", scale if isinstance(scale, numbers.Real) else None, scale)
    for key in [key for key in values if key not in every]:
        if found := _LINEAR.fullmatch(str(key)):
            linear[found[1]][int(found[2] or 0)] = _number(found[1], values[key], values.pop(key))
    if (inert := "decay" in values and "decay" not in every) and _number(
        "decay", values["decay"], values.pop("decay")
    ):
        raise RtdsimError(
            "the decay can only be set to 0, for an inert tracer", "Give a zone's decay in the model."
        )
    names = names_in(free)
    own = [name for name in names or [] if name in every or not _LINEAR.fullmatch(name)]
    every |= dict.fromkeys(["tau"] * any({"V", "Q"} <= model.parameters.keys() for _, model in named))
    if unknown := [key for key in [*values, *own] if key not in every and key not in ("V", "Q")]:
        raise RtdsimError(f"no model has the parameter {listed(unknown)}", suggestion(unknown[0], every))
    baseline = any(name.startswith("baseline") for name in set(names or []) - set(own))
    return Held(values, names, linear["scale"], linear["baseline"], baseline, inert)


def _number(name: str, given: Any, shown: Any) -> float:
    try:
        number = float(given)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not abs(number) < 1e100 or (name == "scale" and not number):
        hint = (
            "Give a pulse's area or a step's height, as a number."
            if name == "scale"
            else "Give a bare number."
        )
        raise RtdsimError(f"the {name} is {quoted(shown)}", hint)
    return number
