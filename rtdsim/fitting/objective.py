"""How far a model's curves are from the readings. Scale and baseline are linear, and solved for."""

import math
from contextlib import nullcontext
from functools import cached_property

import numpy as np

from ..arrays import Array, reachable
from ..engine import Monitor
from ..model.model import Model, bound_model
from ..simulation.ensemble import MERGED, MOST_ZONES_TOGETHER, Ensemble
from ..zones.types import PLUG
from .effort import StepBudget
from .injection import Injection
from .inlet import InletGrid, spacing_at_the_rise
from .space import Space
from .target import Target

ABRUPT = ("plug", "laminar", "measured")  # the types of zone whose E may jump
_DRAWS = 40
_SEARCHED_STEPS, _MOST_STEPS = 8192, 2**18  # in the grid for a measured inlet


class Objective:
    def __init__(
        self,
        model: Model,
        space: Space,
        target: Target,
        zones: Array,
        injection: Injection,
        steps: int = _MOST_STEPS,
    ) -> None:
        self.model, self.space, self.target, self.injection = model, space, target, injection
        self._record, places = np.unique(zones, return_inverse=True)
        self._columns = places * (len(model.species) or 1) + injection.species
        self.zones, self.together, self.per_unit = zones, True, injection.per_unit
        self.grid, self.budget = None, StepBudget()
        # While the flows change, a measured inlet is the stimulus itself, and the model's clock counts.
        self._origin = target.origin * bound_model(model).unsteady
        if target.inlet and not bound_model(model).unsteady:
            read = zip(target.signals, target.weights > 0)
            curves = [target.inlet, *((target.time[rows], signal[rows]) for signal, rows in read)]
            self.grid = InletGrid(*target.inlet, min(spacing_at_the_rise(*each) for each in curves), steps)

    def for_searching(self, rows: int) -> "Objective":
        """With at most so many rows and a coarse grid; or itself, if it is no finer than that."""
        if len(self.target.time) <= rows and not (self.grid and len(self.grid.lags) > _SEARCHED_STEPS + 2):
            return self
        target = self.target.thinned(rows)
        rough = Objective(self.model, self.space, target, self.zones, self.injection, _SEARCHED_STEPS)
        rough.budget = self.budget
        return rough

    def matching(self, target: Target) -> "Objective":
        return Objective(self.model, self.space, target, self.zones, self.injection)

    @property
    def has_jumps(self) -> bool:
        """Whose times follow from the zones' space times."""
        bound = bound_model(self.model)
        return not (bound.unsteady or bound.species or set(ABRUPT).isdisjoint(bound.topology.types))

    @cached_property
    def has_echoes(self) -> bool:
        """Whether tracer can pass a delay more than once, or several in turn or side by side."""
        bound = bound_model(self.model)
        network, delays = bound.network, np.flatnonzero(np.isin(bound.topology.types, ABRUPT))
        source, target = network.source, network.target
        return len(delays) > 1 or any(
            reachable(source, target, len(network.declared), target[source == zone])[zone] for zone in delays
        )

    @cached_property
    def is_light(self) -> bool:
        """Whether many trials are likely to be solved at once."""
        network = bound_model(self.model).network
        if bound_model(self.model).may_change:
            return False
        if (network.declared == PLUG).any():
            self.responses(self.space.defaults[None], self.budget)
        return self.together and not network.shapes and len(network.declared) <= MOST_ZONES_TOGETHER

    def cases(self, values: Array) -> Ensemble:
        injection = self.injection
        return Ensemble(
            bound_model(self.model),
            self.space.in_si(values),
            injection.stimulus,
            len(values),
            self.target.inert,
            injection.steady_start,
        )

    def _solved(self, values: Array, budget: StepBudget | None = None) -> Array:
        cases, times = self.cases(values), self.grid.lags if self.grid else self.target.time + self._origin
        monitor = budget.monitor if budget else Monitor
        with budget.counting(len(values)) if budget else nullcontext():
            curves = cases.curves(times * self.per_unit, self._record, impulses=False, monitor=monitor)[0]
        self.merged = MERGED in cases.warnings
        self.together, self.reason = cases.together, next(iter(cases.reasons.values()), "")
        return self.injection.sized(curves[:, self._columns], cases, self.zones)

    def responses(self, values: Array, budget: StepBudget | None = None) -> Array:
        """Case by column by time, to a stimulus of size 1. NaN for a case that cannot be solved."""
        if not (self.grid and self.target.inlet):
            return self._solved(values, budget)
        return self.grid.convolved(self._solved(values, budget), self.target.time - self.target.inlet[0][0])

    def inlet_errors(self, values: Array) -> Array:
        """Responses to seeded draws of the inlet's noise. Their squares add up to its effect."""
        target, random = self.target, np.random.default_rng(0)
        if not (self.grid and target.inlet and target.inlet_noise):
            return np.zeros((0, *target.signals.shape))
        (each, shared), times = target.inlet_noise, target.inlet[0]
        draws = [each * random.standard_normal(len(times)) / math.sqrt(_DRAWS) for _ in range(_DRAWS)]
        ramps, since = self._solved(values[None])[0], target.time - times[0]
        return self.grid.convolved_with(ramps, since, [*draws, shared + 0 * times])

    def linear(self, responses: Array) -> tuple[Array, Array]:
        """The best scale and baseline, by case and column."""
        target, squares = self.target, self.target.weights**2
        if target.to_a_level and target.free_baseline:  # what the baseline gains, the height loses
            heights, rest = np.array(target.scales), 1 - responses
            gaps = target.signals - heights[:, None] * responses
            baselines = (squares * rest * gaps).sum(-1) / np.maximum((squares * rest**2).sum(-1), 1e-300)
            return heights - baselines, baselines

        def mean(values: Array) -> Array:
            return (
                (values * squares).sum(-1, keepdims=True) / squares.sum(-1, keepdims=True)
                if target.free_baseline
                else np.zeros(1)
            )

        middle, signal = mean(responses), mean(target.signals)
        centred = responses - middle if target.free_baseline else responses
        weighted = centred * squares
        scales = (weighted * (target.signals - signal)).sum(-1) / np.maximum(
            (weighted * centred).sum(-1), 1e-300
        )
        for column, given in enumerate(target.scales):
            if given is not None:
                scales[:, column] = given
        return scales, (signal - scales[..., None] * middle)[..., 0]

    def entries(self, point: Array) -> Array:
        """The parameters' values, then the scales and the baselines that are fitted."""
        values, target = self.space.values(point[None]), self.target
        (scales,), (baselines,) = self.linear(self.responses(values))
        fitted = [given is None for given in target.scales]
        return np.concatenate([values[0], scales[fitted], baselines[: len(scales) * target.free_baseline]])

    def residuals(self, points: Array) -> Array:
        """For each row of `points` in the unit cube."""
        with np.errstate(all="ignore"):
            return self.residuals_at(self.space.values(points))

    def residuals_at(self, values: Array) -> Array:
        """For each row of the parameters' values."""
        responses = self.responses(values, self.budget)
        scales, baselines = self.linear(responses)
        fitted = scales[..., None] * responses + baselines[..., None]
        return ((fitted - self.target.signals) * self.target.weights).reshape(len(values), -1)
