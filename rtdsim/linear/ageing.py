"""The mean age at constant flows. Its rate of rise obeys the equations of a washout from 1."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..engine import Engine, Method, Request, Samples, Solution
from ..signals.piecewise import Piecewise, summed
from ..zones.types import DEAD, INLET
from .moments import zone_moments


class Ageing(Solution):
    def __init__(self, request: Request, engine: Engine) -> None:
        super().__init__(request)
        network, self._steady = request.bound.network, np.zeros(len(request.bound.network.volume))
        self._held = np.where(
            network.roles == DEAD, network.volume, network.cumulants[0] * network.throughput
        )
        self._rising = (network.declared != INLET).astype(float)
        if request.inputs.steady_start:  # only what the feed never reaches goes on ageing
            self._moments = zone_moments(network, network.inlets)
            self._steady, self._rising = (
                np.where(network.accessible, self._moments.mean, 0),
                self._rising * ~network.accessible,
            )
        self._zones = np.union1d(request.record, request.outlets)
        inputs = replace(request.inputs, initial=self._rising, age=False, steady_start=False)
        self._inner = engine(replace(request, inputs=inputs, record=self._zones))

    @property
    def method(self) -> Method:
        return self._inner.method

    def _ages(self, zones: Array) -> Piecewise:
        whole = summed(self._inner.parts(0.0), 0.0, self.request.horizon)
        ages = Piecewise(whole.breaks, whole.series[..., self._zones.searchsorted(zones)]).integral()
        ages.series[:, :, 0] += self._steady[zones]
        return ages

    def at(self, times: Array) -> Samples:
        """What is inside is what the others leave over."""
        network, outlets, later = self.request.bound.network, self.request.outlets, np.maximum(times, 0)[None]
        left = (
            self._ages(outlets).integral()(later)[0] @ network.throughput[outlets]
            if len(outlets)
            else 0 * times
        )
        samples = Samples(self._ages(self.request.record)(later)[0].T, left)
        if self.request.inputs.steady_start:  # the mean square of the residence times tells the age inside
            second = self._moments.variance[network.outlets] + self._moments.mean[network.outlets] ** 2
            samples.initial = float(
                network.throughput[network.outlets] @ np.nan_to_num(second, posinf=np.inf) / 2
            )
        samples.entered = float(self._held.sum() * later.item(-1))
        samples.inside = samples.initial + samples.entered - left.item(-1)
        return samples

    def impulses(self, end: float) -> Array:
        return np.zeros((0, 4))

    def parts(self, start: float) -> list[tuple[Piecewise, float]]:
        return [(self._ages(self.request.record), 0.0)]
