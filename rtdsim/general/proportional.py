"""Flows that all rise and fall together, by the linear engine with cumulative flow for time.

If every flow is a constant times f(t), the network is at its constant flows in the time s = the integral of
f. A. J. Niemi, "Residence time distributions of variable flow processes", International Journal of Applied
Radiation and Isotopes 28 (1977) 855-860.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..engine import Engine, Method, Request, Samples, Solution
from ..linear.solvers.ivp import METHODS
from ..model.bound import BoundModel
from ..model.hydraulics import hydraulics_of
from ..model.inputs import Dose
from ..signals.curves import Curves, added, merged, resolved
from ..signals.piecewise import Piecewise
from ..signals.signal import Signal
from ..signals.waveforms import Pieces, Pulse, Waveform
from ..zones.types import INLET
from .throughput import Throughput

_SMALL = 200  # zones


def proportional(request: Request, engine: Engine) -> Solution | None:
    """If it applies. Decay and ageing go by the clock, and so does a pulse that comes while the flows stand
    still."""
    bound, inputs = request.bound, request.inputs
    if (
        inputs.age
        or (bound.network.decay.any() and not inputs.inert)
        or request.solver in ("galerkin", *METHODS)
    ):
        return None
    if not (found := hydraulics_of(bound, request.horizon).common_factor):
        return None
    pulses = np.array(
        [dose.waveform.start for dose in inputs.doses if isinstance(dose.waveform, Pulse)], float
    )
    if (found[0](np.append(pulses, [0.0] * inputs.steady_start)) < 1e-9).any() or request.end <= 0:
        return None
    network = bound.network
    direct = not network.volume[network.target[np.isin(network.source, network.inlets)]].all()
    if direct and not found[0].series[:, 0].all() and len(network.volume) <= _SMALL:
        return None  # during a stop, a junction shows what waits in the inlet, and that goes by the clock too
    return ProportionalSolution(request, *found, engine)


class ProportionalSolution(Solution):
    def __init__(self, request: Request, factor: Curves, flows: Array, engine: Engine) -> None:
        super().__init__(request)
        self._clock, inputs = Throughput(factor), request.inputs
        bound = request.bound.memo.get(
            BoundModel, flows.tobytes(), lambda: request.bound.with_flows(flows), most=2
        )
        self._network = bound.network
        doses = [
            Dose(dose.zone, self._retimed(dose, signal)) for dose, signal in zip(inputs.doses, self.signals)
        ]
        end = self._clock(np.array([max(request.end, 0)])).item()
        self._inner = engine(
            replace(request, bound=bound, inputs=replace(inputs, doses=doses), end=end, probes=None)
        )

    @property
    def method(self) -> Method:
        method, sizes = self._inner.method, self._clock.flow
        return replace(method, fastest=np.inf, resolution=method.resolution / (sizes.typical.item() or 1))

    def _retimed(self, dose: Dose, signal: Signal) -> Waveform:
        clock, horizon = self._clock, self.request.horizon
        if signal.impulse:
            time, area = signal.breaks[:1], signal.impulse
            if time >= horizon:
                return Pulse(0.0)
            if self._network.declared[dose.zone] == INLET:
                area *= 1 / self._network.throughput[dose.zone] if dose.is_amount else clock.rate(time).item()
            return Pulse(area, clock(time).item())
        if signal.coefficients.shape[1] == 1:
            starts, levels = (
                clock(signal.breaks[signal.breaks < horizon]),
                signal.coefficients[signal.breaks < horizon],
            )
            starts = np.maximum.accumulate(starts)
            lasting = np.diff(starts, append=np.inf) > clock.slack(starts)
            return Pieces(np.column_stack([starts, levels])[lasting]) if len(starts) else Pulse(0.0)
        given = added([signal], merged(horizon, signal.breaks, clock.flow.breaks))

        def level(volumes: Array, near: Array) -> Array:
            return given(self._times(volumes, near), clock.time_of(near))

        found = resolved(
            level, merged(clock.totals[-1], clock(given.breaks)), max(self.request.rtol / 100, 1e-13)
        ).signal()
        return Pieces(np.column_stack([found.breaks, found.coefficients]))

    def _times(self, volumes: Array, near: Array) -> Array:
        """Of rows of volumes, whose ends may be those of a stop."""
        later, earlier = (self._clock.time_of(volumes, later=side) for side in (True, False))
        return np.minimum(np.where(volumes < near[:, None], later, earlier), self.request.horizon)

    @cached_property
    def _fed(self) -> dict[int, Curves]:
        """By position in the record. An inlet shows its stimulus even while nothing flows."""
        request, found = self.request, {}
        for position in np.flatnonzero(self._network.declared[request.record] == INLET).tolist():
            own = [
                s
                for dose, s in zip(request.inputs.doses, self.signals)
                if dose.zone == request.record[position]
            ]
            found[position] = added(own, merged(request.horizon, *(each.breaks for each in own)))
        return found

    def at(self, times: Array) -> Samples:
        volumes = np.maximum.accumulate(np.where(times < 0, times, np.maximum(self._clock(times), 0)))
        samples = self._inner.at(np.minimum(volumes, self._inner.request.end))
        for position, curve in self._fed.items():
            samples.curves[position, times >= 0] = curve(times[times >= 0])[:, 0]
        return samples

    def impulses(self, end: float) -> Array:
        rows = self._inner.impulses(self._inner.request.end)
        rows[:, 2] = self._clock.time_of(rows[:, 2])
        rows = rows[rows[:, 2] <= end * (1 + 1e-13)]
        rows[:, 3] /= np.maximum(self._clock.rate(rows[:, 2]), 1e-9 * self._clock.flow.typical)
        return rows

    def poles(self) -> Array:
        poles = self._inner.poles()
        return np.column_stack([poles[:, 0], self._clock.time_of(poles[:, 1]), poles[:, 2]])

    def parts(self, start: float) -> list[tuple[Piecewise, Any]]:
        return [(self._function, 0.0)]

    @cached_property
    def _function(self) -> Piecewise:
        whole, clock, horizon = self._inner.function(), self._clock, self.request.horizon
        inner = Curves(whole.breaks[0], whole.series[0])

        def values(times: Array, near: Array) -> Array:
            found = inner(clock(times, near), clock(near))
            for position, curve in self._fed.items():
                found[..., position] = curve(times, near)[..., 0]
            return found

        known = (
            clock.flow.breaks,
            clock.time_of(inner.breaks, later=False),
            *(each.breaks for each in self._fed.values()),
        )
        return resolved(values, merged(horizon, *known), max(self.request.rtol / 100, 1e-12)).piecewise()
