"""The best steady state."""

from typing import Any

from ...reaction.optimum import Optimum
from ..csvfile import Columns, distinct, headed
from ..summary import Listing, Summary
from ..vessel import title_of
from . import steady


def columns(best: Optimum) -> Columns:
    values = [
        (headed(name, best.model.parameters[name].unit), [value]) for name, value in best.parameters.items()
    ]
    return distinct([*values, (headed(best.output, best.unit), [best.value])])


def summarise(best: Optimum) -> Summary:
    summary = Summary(f"The best {best.output} of {title_of(best.model)}", warnings=list(best.warnings))
    summary.fact("value", best.output, best.value, best.unit)
    rows = [
        [name, value, p.unit, p.min, p.max]
        for name, value in best.parameters.items()
        for p in [best.model.parameters[name]]
    ]
    there = steady.summarise(steady.SteadyState(best.model))
    summary.listings += [Listing("At", ["parameter", "value", "unit", "min", "max"], rows), *there.listings]
    summary.data |= there.data | {"output": best.output, "unit": best.unit, "parameters": best.parameters}
    return summary


def draw(best: Optimum, figure: Any) -> None:
    steady.draw(steady.SteadyState(best.model), figure)


def draw_on(best: Optimum, axes: Any) -> None:
    steady.draw_on(steady.SteadyState(best.model), axes)
