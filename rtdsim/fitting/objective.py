"""How far a model's curves are from the readings. Scale and baseline are linear, and solved for."""

import numpy as np

from ..arrays import Array
from ..model.model import Model
from ..model.stimulus import Stimulus, as_stimulus
from ..model.zones import PLUG
from ..simulation.cases import MOST_ZONES_TOGETHER, Cases
from .space import Space
from .target import Target

_MOST_GRID_POINTS = 8192


class Objective:
    def __init__(
        self, model: Model, space: Space, target: Target, zones: Array, at: list[str], per_unit: float
    ) -> None:
        """`per_unit` is the number of the model's time units in one of the test's."""
        self.model, self.space, self.target, self.per_unit, self._at = model, space, target, per_unit, at
        self._record, self._columns = np.unique(zones, return_inverse=True)
        self._zones, self.together = zones, True
        kind = "ramp" if target.inlet else target.kind if len(model._instance.network.inlets) else "pulse"
        self._stimulus: Stimulus = as_stimulus(
            kind if kind == "washout" or not at else [{"type": kind, "at": z} for z in at]
        )
        self._factor = 1 / per_unit if target.inlet else per_unit if kind == "pulse" else 1.0
        self._times = target.time
        if target.inlet:
            times, values = target.inlet
            steps = np.diff(times)
            fineness = 1 if np.ptp(steps) < 1e-6 * steps.mean() else 2
            self._times = np.linspace(
                0, times[-1] - times[0], min(fineness * len(steps), _MOST_GRID_POINTS) + 1
            )
            step = self._times[1]
            # By the mean over each step where rows are passed over, so that no tracer is lost.
            finer = np.linspace(-0.5, 0.5, 2 * (len(steps) // _MOST_GRID_POINTS) + 3)[1:-1] * step
            self._slopes = (
                np.diff(np.interp(times[0] + self._times[:, None] + finer, times, values).mean(1), prepend=0)
                / step
            )
            self._times = np.append(self._times, self._times[-1] + step)

    def on(self, target: Target) -> "Objective":
        return Objective(self.model, self.space, target, self._zones, self._at, self.per_unit)

    def is_light(self) -> bool:
        """Whether many trials are likely to be solved at once."""
        network = self.model._instance.network
        if (network.declared == PLUG).any():
            self.responses(self.space.defaults[None])
        return self.together and not network.shapes and len(network.declared) <= MOST_ZONES_TOGETHER

    def cases(self, values: Array) -> Cases:
        return Cases(self.model, self.space.in_si(values), self._stimulus, count=len(values))

    def responses(self, values: Array) -> Array:
        """Case by column by time, to a stimulus of size 1. NaN for a case that cannot be solved."""
        cases = self.cases(values)
        curves = cases.curves(self._times * self.per_unit, self._record, impulses=False)[0]
        self.together, self.reason = cases.together, next(iter(cases.reasons.values()), "")
        curves = curves[:, self._columns] * self._factor
        return self._convolved(curves) if self.target.inlet else curves

    def _convolved(self, ramps: Array) -> Array:
        """The inlet's curve is a sum of short ramps on an even grid, and each gives a shifted response."""
        assert self.target.inlet
        count, since = len(self._slopes), self.target.time - self.target.inlet[0][0]
        size = 1 << (2 * count).bit_length()
        grid = np.fft.irfft(np.fft.rfft(np.diff(ramps), size) * np.fft.rfft(self._slopes, size), size)[
            ..., :count
        ]
        place = np.clip(since / self._times[1], 0, count - 1)
        before = np.minimum(place.astype(int), count - 2)
        return grid[..., before] + (place - before) * (grid[..., before + 1] - grid[..., before])

    def linear(self, responses: Array) -> tuple[Array, Array]:
        """The best scale and baseline, by case and column."""
        target, squares = self.target, self.target.weights**2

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

    def residuals(self, points: Array) -> Array:
        """For each row of `points` in the unit cube."""
        with np.errstate(all="ignore"):
            responses = self.responses(self.space.values(points))
            scales, baselines = self.linear(responses)
            fitted = scales[..., None] * responses + baselines[..., None]
            return ((fitted - self.target.signals) * self.target.weights).reshape(len(points), -1)
