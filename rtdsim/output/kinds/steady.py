"""The steady state of a model with species."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import RtdsimError
from ...model.mixture import Mixture
from ...model.model import Model, bound_model
from ...simulation.steady import SteadyLevels, steady_levels_of
from ...simulation.stored import Stored
from ..csvfile import Columns, distinct, headed
from ..plotting import extend_legend, label_axes, literal, set_title
from ..summary import Listing, Summary
from ..vessel import title_of
from .species import panels

_MOST_BARS, _ACROSS = 30, 6


@dataclass(frozen=True, eq=False)
class SteadyState(Stored):
    _kind = "steady"

    model: Model

    def solved(self) -> tuple[Mixture, SteadyLevels]:
        bound = bound_model(self.model)
        if not (bound.mixture and bound.species):
            hint = "Add 'species' and a feed; or for one reaction of order n, use 'rtdsim conversion'."
            raise RtdsimError("the model has no species", hint)
        return bound.mixture, steady_levels_of(bound)


def columns(state: SteadyState) -> Columns:
    mixture, found = state.solved()
    headers = (headed(name, unit.text) for name, unit in zip(mixture.species, mixture.units))
    return distinct([("zone", list(state.model.zones)), *zip(headers, found.levels.T)])


def summarise(state: SteadyState) -> Summary:
    (mixture, found), model = state.solved(), state.model
    summary = Summary(
        f"Steady state of {title_of(model)}", warnings=[*bound_model(model).warnings, *found.warnings]
    )
    units = {name: unit.text for name, unit in mixture.output_units.items()}
    if rows := [[name, value, units[name]] for name, value in found.outputs.items()]:
        summary.listings.append(Listing("Outputs", ["name", "value", "unit"], rows))
    summary.warnings += [
        f"output '{name}' has no finite value"
        for name, value in found.outputs.items()
        if not np.isfinite(value)
    ]
    headers = list(columns(state))[1:]
    outlets = np.isin(np.arange(len(model.zones)), bound_model(model).topology.outlets)
    order = np.argsort(~outlets, kind="stable") if len(outlets) > 20 else np.arange(len(outlets))
    for first in range(0, len(headers), _ACROSS):
        rows = [[model.zones[zone], *found.levels[zone, first : first + _ACROSS]] for zone in order.tolist()]
        summary.listings.append(Listing("Concentrations", ["zone", *headers[first : first + _ACROSS]], rows))
    summary.data |= {
        "concentration": {
            z: dict(zip(mixture.species, row)) for z, row in zip(model.zones, found.levels.tolist())
        },
        "species_units": {name: unit.text for name, unit in zip(mixture.species, mixture.units)},
        "outputs": found.outputs,
        "output_units": units,
    }
    return summary


def draw(state: SteadyState, figure: Any) -> None:
    (mixture, found), zones = state.solved(), state.model.zones
    set_title(figure, f"Steady state of {title_of(state.model)}")
    for axes, name, unit, levels in zip(
        panels(figure, len(mixture.species), sharex=True), mixture.species, mixture.units, found.levels.T
    ):
        if len(zones) <= _MOST_BARS:
            axes.bar(range(len(zones)), levels)
            axes.set_xticks(range(len(zones)), [literal(zone, 16) for zone in zones], rotation=45, ha="right")
        else:
            axes.plot(levels, ".")
        label_axes(axes, ("zone number" * (len(zones) > _MOST_BARS), ""), (name, unit.text))


def draw_on(state: SteadyState, axes: Any) -> None:
    """A line for each species, along the zones."""
    (mixture, found), zones = state.solved(), state.model.zones
    names = [headed(name, unit.text) for name, unit in zip(mixture.species, mixture.units)]
    extend_legend(axes, list(zip(axes.plot(found.levels, "o-"), names)))
    if len(zones) <= _MOST_BARS:
        axes.set_xticks(range(len(zones)), [literal(zone, 16) for zone in zones], rotation=45, ha="right")
    label_axes(axes, ("zone number" * (len(zones) > _MOST_BARS), ""), ("steady concentration", ""))
