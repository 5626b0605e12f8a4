"""The way from some inlets to some outlets, and how long fluid takes over it."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array, scatter
from ..engine import Request, Samples, Solution
from ..errors import RtdsimError, listed, quoted
from ..linear.fourier import FourierSolution
from ..linear.moments import zone_moments
from ..linear.steady import SteadySolver
from ..linear.transfer import transfer
from ..memo import Memo
from ..model.bound import BoundModel
from ..model.inputs import Dose, Inputs
from ..quantities.units import UNITLESS
from ..signals.piecewise import Piecewise, spliced
from ..signals.signal import merged_impulses
from ..signals.waveforms import Pulse, Waveform
from .engines import solve
from .times import rounded_up


def flow_path(bound: BoundModel, inlet: str | None = None, outlet: str | None = None) -> "FlowPath":
    key = tuple(name if name is None else str(name) for name in (inlet, outlet))
    return bound.memo.get(FlowPath, key, lambda: FlowPath(bound, inlet, outlet))


def ends(bound: BoundModel, kind: str, name: str | None) -> Array:
    topology = bound.topology
    zones = topology.inlets if kind == "inlet" else topology.outlets
    if name is None:
        return zones
    if (zone := topology.find(name)) not in zones:
        hint = f"Choose from {listed(topology.names[z] for z in zones)}."
        raise RtdsimError(f"{quoted(name)} is not an {kind}", hint)
    return np.array([zone])


class Outflow:
    """What leaves by a path's outlets together, over the share of their flow that took the path."""

    def __init__(self, solution: Solution, weights: Array, flow: Any) -> None:
        self.solution, self._weights, self._flow = solution, weights, flow
        self.finer: Callable[[], Outflow | None] = lambda: None  # a shorter run, if arrivals are merged

    @cached_property
    def function(self) -> Piecewise:
        """After a pulse, this is E."""
        own = self.solution.function(self._weights)
        return spliced(finer.function, own) if (finer := self.finer()) else own

    @cached_property
    def cumulative(self) -> Piecewise:
        """After a pulse, this is F."""
        own = self.solution.cumulative(self._weights)
        return spliced(finer.cumulative, own) if (finer := self.finer()) else own

    def at(self, times: Array) -> tuple[Array, Array, Samples]:
        """The same two, straight from the solver."""
        samples = self.solution.at(times)
        return self._weights @ samples.curves, samples.left / self._flow, samples

    def impulses(self, end: float) -> Array:
        """Rows of (time, area)."""
        rows = self.solution.impulses(end)
        rows[:, 3] *= self._weights[rows[:, 1].astype(int)]
        return merged_impulses(rows * [0, 0, 1, 1])[:, 2:]


class FlowPath:
    """Figures are arrays if the model has an axis of cases."""

    def __init__(self, bound: BoundModel, inlet: str | None, outlet: str | None) -> None:
        self._bound, self._network, self._memo = bound, bound.network, Memo()
        bound.check_steady("one residence time distribution for all times")
        if not len(self._network.inlets):
            hint = "Simulate a pulse in it instead."
            raise RtdsimError("a closed vessel has no residence time distribution", hint)
        self._inlets, self._outlets = ends(bound, "inlet", inlet), ends(bound, "outlet", outlet)
        self._flows = self._network.throughput[self._outlets]
        self.by_zone = zone_moments(self._network, self._inlets)
        self.moments = self.by_zone.mixed(self._outlets, self._flows)
        if not np.all(self.moments.share > 0):
            start = "any inlet" if inlet is None else quoted(inlet)
            end = "any outlet" if outlet is None else quoted(outlet)
            hint = "Give the inlet a flow, or choose another pair."
            raise RtdsimError(f"nothing flows from {start} to {end}", hint)
        self._weights, self._solver = self._flows / self.moments.share, "auto"
        self._smooth, self._warnings = False, list[str]()

    @property
    def volume(self) -> Any:
        return self._network.volume.sum(0)

    @property
    def feed(self) -> Any:
        return self._network.feed

    @property
    def decays(self) -> bool:
        return bool(self._network.decay.any())

    @property
    def dilution(self) -> float:
        """The share of the outlets' flow that came by these inlets."""
        return float(self.moments.share / self._flows.sum())

    def transfer(self, s: Array) -> Array:
        weights = scatter(self._outlets, self._weights, len(self._network.volume))
        return transfer(self._network, s, self._inlets, weights)

    def bypassed(self, also: Array | bool = False) -> Any:
        """The share that takes no time at all, unless in the zones that `also` marks."""
        network, fed = self._network, np.zeros_like(self._network.volume)
        fed[self._inlets] = 1
        passing = SteadySolver(network, network.downstream(self._inlets), (network.volume == 0) | also)(fed)
        return (self._weights * passing[self._outlets]).sum(0)

    def fed(self, waveform: Waveform | None, end: Any, inert: bool = True) -> Outflow:
        """With None, the vessel starts full of the path's fluid and is washed out."""
        doses = [Dose(inlet, waveform) for inlet in self._inlets.tolist()] if waveform else []
        inputs = Inputs(doses, self.by_zone.share * (waveform is None), UNITLESS, UNITLESS, inert)
        solver = self._solver if isinstance(waveform, Pulse) else "auto"
        request = Request(self._bound, inputs, self._outlets, end, drains=self._outlets, solver=solver)
        return Outflow(solve(request), self._weights, self.moments.share)

    @cached_property
    def span(self) -> Any:
        """A time that nearly all of most distributions lies within."""
        mean, spread = self.moments.mean, np.sqrt(self.moments.variance)
        end = mean + np.clip(8 * spread, mean / 2, 24 * mean) + (mean == 0)
        return end if self._bound.faults.cases else rounded_up(end)

    def pulse(self, end: Any, inert: bool = True) -> Outflow:
        """Up to `end` at least. Questions about similar times share one solution."""
        if np.all((self.span / 3 <= end) & (end <= self.span)):
            end = self.span
        inert = inert or not self.decays

        def solved() -> Outflow:
            outflow = self.fed(Pulse(1.0), end, inert)
            outflow.finer = partial(self._finer, outflow.solution, inert)
            return outflow

        return self._memo.get(Outflow, (np.asarray(end, float).tobytes(), inert), solved, most=12)

    def _finer(self, solution: Solution, inert: bool) -> Outflow | None:
        """Merging blurs over a share of the run's length, so early times are taken from shorter runs."""
        end, method, first = solution.request.end, solution.method, solution.request.end is self.span
        if first and method.solver == FourierSolution.name:  # what is dear to step through stays so
            self._solver, self._smooth = method.solver, not method.resolution
        if not method.resolution:
            return None
        if not self._smooth:
            self._warnings = self._warnings or solution.warnings()
        shorter = (
            max(end / 8, self.span) if end > self.span else min(end / 4, max(end / 8, 4 * self.moments.mean))
        )
        return self.pulse(shorter, inert) if end > 4 * self.moments.mean or end > self.span else None

    def pulse_until(self, remaining: Any) -> Outflow:
        """Up to a time by which no more than this share is still to leave."""
        end, mean, variance = self.span, self.moments.mean, self.moments.variance
        while True:
            left = 1 - (pulse := self.pulse(end)).cumulative.series[:, -1].sum((1, 2)).reshape(np.shape(end))
            left = np.minimum(left, np.minimum(mean / end, variance / (end - mean) ** 2))  # Markov, Chebyshev
            if np.all(left <= remaining):
                return pulse
            # A tail with no variance falls as t^-2.
            factor = np.maximum(3, 1.5 * np.sqrt(abs(left) / remaining) * np.isinf(variance))
            end = end * np.where(left > remaining, factor, 1)[()]

    @property
    def finest(self) -> float:
        """The least share that F can tell from 0 or 1."""
        pulse = self.pulse_until(1.0)
        return max(10 * pulse.solution.method.floor, 1e-9)

    def quantiles(self, shares: Array) -> Array:
        """By case, the first times at which F reaches each share."""
        if not np.any(self.moments.variance) or not len(shares):
            return np.reshape(self.moments.mean, (-1, 1)) + 0 * shares
        if np.minimum(shares, 1 - shares).min() < 0.99 * self.finest:
            cause = f"this model's F is not exact enough for a quantile within {self.finest:g} of 0 or 1"
            raise RtdsimError(cause, "Ask for a less extreme one.")
        times = self.pulse_until(1 - shares.max() * (1 - 1e-12)).cumulative.inverse(shares)
        if np.isnan(times).any():
            raise RtdsimError("tracer is conserved too loosely for this quantile", "Ask for a lower one.")
        return times

    def peak(self) -> tuple[Array, Array]:
        """By case, the height and time of the highest point of E. No time if E is only impulses."""
        first = self.pulse(self.span)
        height, time = (each[:, 0] for each in first.function.peak())
        # What is still to leave cannot come out faster than the fastest tank empties.
        harmless = (height + 1e-300) / np.maximum(first.solution.method.fastest, 1e-300)
        if (
            pulse := self.pulse_until(np.maximum(harmless, self.finest).reshape(np.shape(self.span)))
        ) is not first:
            height, time = (each[:, 0] for each in pulse.function.peak())
        if len(poles := pulse.solution.poles()):
            return np.array([np.inf]), poles[:, 1].min(keepdims=True)
        return height, np.where(height > 0, time, np.nan)

    def warnings(self) -> list[str]:
        """About the figures that have been read from the pulse response."""
        return self._warnings

    def tail_end(self) -> float:
        """A round time by which about 99.9 % has left."""
        if self.moments.skewness > 2.5 or self.moments.variance == math.inf:
            return rounded_up(max(1.2 * self.quantiles(np.array([0.999]))[0, 0], 1.5 * self.moments.mean))
        return self.span
