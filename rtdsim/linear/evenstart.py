"""A run from the same concentration c everywhere, with no decay: c, plus the response to the feeds less c.

The plugs then start empty. Otherwise each pushes out its contents as an input with a jump at the end.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..engine import Engine, Method, Request, Samples, Solution
from ..model.inputs import Dose
from ..signals.piecewise import Piecewise
from ..signals.waveforms import Step
from .solution import StateSpaceSolution


def even_level(request: Request) -> float:
    """The concentration that all zones start with, if this method applies; else 0."""
    network, inputs = request.bound.network, request.inputs
    levels = inputs.initial[(network.volume > 0) & (network.throughput > 0)]
    applies = len(levels) and network.feed and (inputs.inert or not network.decay.any())
    return float(levels[0]) if applies and (levels == levels[0]).all() else 0.0


class EvenStart(Solution):
    def __init__(self, request: Request, engine: Engine) -> None:
        super().__init__(request)
        inputs, network, level = request.inputs, request.bound.network, even_level(request)
        flowing = network.throughput > 0
        self._levels = level * flowing
        less = [Dose(zone, Step(-level)) for zone in network.inlets[flowing[network.inlets]].tolist()]
        changes = replace(inputs, doses=inputs.doses + less, initial=inputs.initial * ~flowing)
        self._inner = engine(replace(request, inputs=changes))

    @property
    def method(self) -> Method:
        return self._inner.method

    def at(self, times: Array) -> Samples:
        samples, request, network = self._inner.at(times), self.request, self.request.bound.network
        leaving, elapsed = network.throughput * self._levels, np.maximum(times, 0)
        held = float(network.cumulants[0] @ leaving)
        samples.curves += self._levels[request.record, None]
        if (past := times < 0).any():  # the feeds were never at that level
            samples.curves[:, past] = StateSpaceSolution(request).at(times[past]).curves
        samples.left += leaving[request.outlets].sum() * elapsed
        samples.initial, samples.inside = samples.initial + held, samples.inside + held
        fed = float(leaving[network.inlets].sum() * elapsed[-1])
        samples.entered = samples.entered + fed if request.inputs.doses else 0.0
        return samples

    def impulses(self, end: float) -> Array:
        return self._inner.impulses(end)

    def poles(self) -> Array:
        return self._inner.poles()

    def parts(self, start: float) -> list[tuple[Piecewise, float]]:
        levels = self._levels[self.request.record].reshape(1, 1, 1, -1)
        return [*self._inner.parts(start), (Piecewise(np.array([[0, self.request.horizon]]), levels), 0.0)]
