"""The figures worked out for each case. They describe the vessel, whatever stimulus its curves are for."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..analysis.indices import QUANTILES, equivalent_peclet, ratio
from ..arrays import Array
from ..engine import OneByOne
from ..errors import RtdsimError, listed, quoted, suggestion
from ..model.bound import BoundModel
from ..model.model import Model, bound_model
from ..simulation.changingpath import ChangingPath, path_from
from ..simulation.ensemble import MERGED, Ensemble
from ..simulation.flowpath import FlowPath
from ..simulation.mixing import settling_time
from ..simulation.steady import steady_levels_of

_AT_THE_START = "the flows change, so the metrics are those of the fluid that enters at time 0"
_DOUBTFUL = "in some cases that fluid outlasts a log, or has not all left; run 'rtd' on one to see"


class _Figures:
    def __init__(self, bound: BoundModel, cases: Ensemble) -> None:
        self.bound, self.network, self._cases = bound, bound.network, cases
        self.volume = self.network.volume.sum(0)

    @property
    def path(self) -> FlowPath | ChangingPath:
        return path_from(self.bound)

    @cached_property
    def quantiles(self) -> Array:
        return self.path.quantiles(np.array(QUANTILES)).T

    @cached_property
    def peak(self) -> tuple[Array, Array]:
        return self.path.peak()

    @cached_property
    def tanks(self) -> Any:
        return ratio(self.path.moments.mean**2, self.path.moments.variance)

    def mixing_time(self) -> float:
        if self.bound.faults.cases:
            raise OneByOne
        return settling_time(self.bound, self._cases.inputs(self.bound), 0.05)


# Each with the power of time in its unit. Those of the first kind need no curve to be solved.
_FROM_FLOWS: dict[str, tuple[int, Callable[[_Figures], Any]]] = {
    "mean": (1, lambda f: f.path.moments.mean),
    "variance": (2, lambda f: f.path.moments.variance),
    "bypassed_share": (0, lambda f: f.path.bypassed()),
    "dead_share": (0, lambda f: ratio(f.network.volume[~f.bound.reached].sum(0), f.volume)),
    "equivalent_tanks": (0, lambda f: f.tanks),
    "equivalent_peclet": (0, lambda f: equivalent_peclet(f.tanks)),
}
_FROM_CURVES: dict[str, tuple[int, Callable[[_Figures], Any]]] = {
    "t10": (1, lambda f: f.quantiles[0]),
    "t50": (1, lambda f: f.quantiles[1]),
    "t90": (1, lambda f: f.quantiles[2]),
    "peak": (-1, lambda f: f.peak[0]),
    "peak_time": (1, lambda f: f.peak[1]),
    "baffling_factor": (0, lambda f: ratio(f.quantiles[0] * f.network.feed, f.volume)),
    "morrill_index": (0, lambda f: ratio(f.quantiles[2], f.quantiles[0])),
    "mixing_time": (1, _Figures.mixing_time),
}
METRICS = _FROM_FLOWS | _FROM_CURVES
# The names of all else in a sweep's file.
NOT_METRICS = {"time", "zone", "concentration", "case", "failed", "failures", "impulses", "warnings"}
NOT_METRICS |= {"model_files", "stimulus_files", "stimulus_points"}
OF_SPECIES = {"species", "species_unit"}  # in that of a model with species


def needs_curves(names: Sequence[str]) -> bool:
    return any(name not in _FROM_FLOWS for name in names)


def outputs_of(bound: BoundModel) -> dict[str, str]:
    """With their units. They go before a built-in metric of the same name."""
    return {name: unit.text for name, unit in bound.mixture.output_units.items()} if bound.mixture else {}


def unit_of(name: str, model: Model, time_unit: str) -> str:
    if name in (outputs := outputs_of(bound_model(model))):
        return outputs[name]
    return time_unit and {1: time_unit, 2: f"{time_unit}^2", -1: f"1/{time_unit}", 0: ""}[METRICS[name][0]]


def chosen_metrics(bound: BoundModel, names: Any) -> tuple[str, ...]:
    is_open = bool(len(bound.network.inlets))
    offered = (
        [name for name in METRICS if name != "mixing_time"] if is_open else ["mixing_time", "dead_share"]
    )
    outputs = list(outputs_of(bound))
    if taken := (NOT_METRICS | OF_SPECIES).intersection(outputs):
        raise RtdsimError(f"a sweep cannot store an output called {quoted(min(taken))}", "Rename it.")
    if bound.mixture and not is_open:
        offered = ["dead_share"]
    if names is None and (outputs or (bound.mixture and not is_open)):
        return () if bound.unsteady or (bound.mixture and bound.mixture.changing) else tuple(outputs)
    offered += outputs
    if names is None:  # under changing flows they hold for time 0 alone, so they must be asked for
        return () if bound.unsteady else tuple(offered)
    names = list(names) if hasattr(names, "__iter__") and not isinstance(names, str) else [names]
    for name in names:
        if not isinstance(name, str) or name not in (*METRICS, *outputs):
            raise RtdsimError(f"unknown metric {quoted(name)}", suggestion(name, offered))
        if name not in offered:
            kind = "an open" if is_open else "a closed"
            raise RtdsimError(f"{kind} vessel has no {quoted(name)}", f"Choose from {listed(offered, 20)}.")
    return tuple(dict.fromkeys(names))


def measure(cases: Ensemble, names: Sequence[str]) -> dict[str, Array]:
    found, outputs = (
        {name: np.full(cases.count, np.nan) for name in names},
        outputs_of(cases.base).keys() & names,
    )
    names = [name for name in names if name not in outputs]

    def steady(chosen: Array, bound: BoundModel) -> None:
        levels = steady_levels_of(bound)
        cases.warnings.update(f"in some cases {warning}" for warning in levels.warnings)
        for name in outputs:
            found[name][chosen] = levels.outputs[name]
            if not np.isfinite(levels.outputs[name]):
                cases.warnings.add(f"in some cases output {quoted(name)} has no finite value")

    if outputs:
        cases.solve(steady)
    for family in (_FROM_FLOWS, _FROM_CURVES):

        def task(chosen: Array, bound: BoundModel, family: dict[str, Any] = family) -> None:
            figures = _Figures(bound, cases)
            for name in filter(family.__contains__, names):
                found[name][chosen] = family[name][1](figures)
            if bound.unsteady and len(bound.network.inlets):
                cases.warnings.update(
                    [_AT_THE_START, *[_DOUBTFUL] * bool(set(figures.path.warnings()) - set(bound.warnings))]
                )
            elif family is _FROM_CURVES and len(bound.network.inlets) and figures.path.warnings():
                cases.warnings.add(MERGED)

        if family.keys() & names:
            cases.solve(task)
    return found
