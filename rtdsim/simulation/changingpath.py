"""The way from some inlets to some outlets while the flows change, for fluid that enters at one time."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..engine import Request, Samples, Solution
from ..errors import RtdsimError, quoted
from ..linear.moments import Moments
from ..model.bound import BoundModel
from ..model.faults import Impossible
from ..model.hydraulics import Hydraulics, hydraulics_of, turnover_time
from ..model.inputs import Dose, Inputs
from ..quantities.units import UNITLESS
from ..signals.curves import Curves, at_nodes
from ..signals.legendre import basis
from ..signals.piecewise import Piecewise, staircase, summed
from ..signals.signal import merged_impulses
from ..signals.waveforms import Pulse
from .engines import solve
from .flowpath import FlowPath, ends, flow_path
from .times import rounded_up

_GONE, _NEARLY_GONE = (
    1e-9,
    1e-2,
)  # shares still inside, with which moments are exact, and worth giving
_TURNOVERS = (30, 90, 270, 810)


def path_from(
    bound: BoundModel, inlet: str | None = None, outlet: str | None = None, start: float = 0.0
) -> "FlowPath | ChangingPath":
    """At constant flows the start makes no difference."""
    if not bound.unsteady:
        return flow_path(bound, inlet, outlet)
    key = str(inlet), str(outlet), start
    return bound.memo.get(ChangingPath, key, lambda: ChangingPath(bound, inlet, outlet, start), most=4)


def since(curves: Curves, start: float) -> Curves:
    """From that time on, with time counted from there."""
    rest = summed([(curves.piecewise(), 0.0)], start, curves.breaks[-1])
    return Curves(rest.breaks[0] - start, rest.series[0])


class Departures:
    """What leaves by some of the outlets, as a share of `amount`, in the time since `start`."""

    def __init__(self, solution: Solution, outlets: Array, start: float, amount: float) -> None:
        request = solution.request
        self.solution, self._start, self._amount = solution, start, amount
        self._chosen = request.record.searchsorted(outlets)
        self._flows = hydraulics_of(request.bound, request.horizon).carried(outlets)

    @cached_property
    def function(self) -> Curves:
        whole = self.solution.function()
        flux = Curves(whole.breaks[0], whole.series[0][:, :, self._chosen]).times(self._flows)
        return since(Curves(flux.breaks, flux.series.sum(2, keepdims=True) / self._amount), self._start)

    def impulses(self, end: float) -> Array:
        """Rows of (time, share)."""
        rows = self.solution.impulses(self._start + end)
        rows = rows[np.isin(rows[:, 1], self._chosen)]
        flows = self._flows(rows[:, 2])[np.arange(len(rows)), self._chosen.searchsorted(rows[:, 1])]
        rows[:, 2], rows[:, 3] = np.maximum(rows[:, 2] - self._start, 0), rows[:, 3] * flows / self._amount
        return merged_impulses(rows * [0, 0, 1, 1])[:, 2:]

    @cached_property
    def cumulative(self) -> Piecewise:
        parts, end = [(self.function.integral.piecewise(), 0.0)], self.function.breaks[-1]
        if len(rows := self.impulses(end)):
            parts.append((staircase(np.zeros(len(rows), int), rows[:, 0], rows[:, 1], 1), 0.0))
        return summed(parts, 0.0, end)

    def at(self, times: Array) -> tuple[Array, Array, Samples]:
        """E, F, and the solver's own account."""
        samples = self.solution.at(self._start + times)
        density = (samples.curves[self._chosen].T * self._flows(self._start + times)).sum(1) / self._amount
        return density * (times >= 0), self.cumulative(times[None])[0, :, 0], samples


class ChangingPath:
    """It answers as a `FlowPath` does. Its figures come from one run, which goes on until all has left."""

    def __init__(self, bound: BoundModel, inlet: str | None, outlet: str | None, start: float) -> None:
        self.bound, self.start, self._names = bound, start, (inlet, outlet)
        if not len(bound.network.inlets) or not len(bound.network.outlets):
            cause = "a vessel without an inlet or without an outlet has no residence time distribution"
            raise RtdsimError(cause, "Simulate a pulse in it instead.")
        self.inlets, self.outlets = ends(bound, "inlet", inlet), ends(bound, "outlet", outlet)
        self.turnover = turnover_time(bound, start)
        # A flow that starts from nothing at that very time still brings the first of its fluid.
        times = start + np.array([0, 1e-9 * self.turnover])
        flows, volumes = self._hydraulics(times[1]).at(np.arange(len(bound.network.volume)), times)
        feeds = flows[:, int(flows[self.inlets, 0].sum() < flows[self.inlets, 1].sum() / 1000)]
        self.volume, self.feed = float(volumes[:, 0].sum()), float(flows[bound.network.inlets, 0].sum())
        self._feeds, self._whole_feed = feeds[self.inlets], feeds[bound.network.inlets].sum()

    def _hydraulics(self, end: float) -> Hydraulics:
        return hydraulics_of(self.bound, end * (1 + 1e-12))

    @property
    def dilution(self) -> float:
        """The share of the feed that comes by these inlets at the start."""
        return float(self._feeds.sum() / self._whole_feed) if self._feeds.any() else 1.0

    def solved(self, doses: list[Dose], end: float, inert: bool = True) -> Solution:
        inputs = Inputs(doses, 0 * self.bound.network.volume, UNITLESS, UNITLESS, inert)
        return solve(Request(self.bound, inputs, self.bound.network.outlets, end))

    def until_gone(self, solved: Callable[[float], Solution], last: float) -> tuple[Solution, float, str]:
        """A run in which nothing is fed after `last`; the share still inside at its end; and why, if any
        is."""
        for turnovers in _TURNOVERS:
            end, reason = last + turnovers * self.turnover, "it was followed no further"
            while True:
                try:
                    (solution := solved(end)).at(np.array([0.0]))
                    break
                except Impossible as error:
                    if error.time <= last or error.time * (1 - 1e-9) >= end:
                        raise
                    end, reason = error.time * (1 - 1e-9), error.cause
            samples = solution.at(np.array([end]))
            inside = max(samples.inside / samples.entered, 0) if samples.entered else 0.0
            if inside < _GONE or end < last + turnovers * self.turnover:
                break
        return solution, inside, reason

    @cached_property
    def _doses(self) -> list[Dose]:
        if not self._feeds.any():
            where = "" if self._names[0] is None else f" at {quoted(self._names[0])}"
            cause = f"nothing is fed{where} at time {self.bound.scales.time.show(self.start)}"
            raise RtdsimError(cause, "Choose a start at which there is a feed.")
        shares = (self._feeds / self._feeds.sum()).tolist()
        return [Dose(zone, Pulse(s, self.start), True) for zone, s in zip(self.inlets.tolist(), shares) if s]

    @cached_property
    def _whole(self) -> tuple[Departures, float, str, float]:
        """With the share still inside and the reason; and the share that takes these outlets in the end."""
        solution, inside, reason = self.until_gone(lambda end: self.solved(self._doses, end), self.start)
        share = 1.0
        if len(self.outlets) < len(self.bound.network.outlets):
            share = Departures(solution, self.outlets, self.start, 1.0).cumulative.series[0, -1].sum()
            if not share > _GONE:
                cause = f"none of what enters then leaves by {quoted(self._names[1])}"
                raise RtdsimError(cause, "Choose another outlet, or another start.")
            share /= 1 - inside
        return Departures(solution, self.outlets, self.start, share), inside, reason, share

    def pulse(self, end: float) -> Departures:
        whole, *_, share = self._whole
        if self.start + end <= whole.solution.request.end:
            return whole
        return Departures(self.solved(self._doses, self.start + end), self.outlets, self.start, share)

    @cached_property
    def moments(self) -> Moments:
        """Of what has left."""
        (whole, inside, _, share), network = self._whole, self.bound.network
        if inside > _NEARLY_GONE:
            return Moments(share, math.nan, math.nan, math.nan)
        density, rule = whole.function, basis(whole.function.terms + 2)
        times, rows = at_nodes(density.breaks[:-1], density.breaks[1:], rule.nodes), whole.impulses(math.inf)
        weights = (rule.at_nodes[:, : density.terms] @ density.series)[..., 0] * rule.weights
        times, weights = (
            np.append(times, rows[:, 0]),
            np.append(weights * np.diff(density.breaks)[:, None], rows[:, 1]),
        )
        mean = weights @ times / weights.sum()
        variance, third = (weights @ (times - mean) ** power / weights.sum() for power in (2, 3))
        endless = any(
            math.isinf(shape.cumulants()[1]) and network.volume[z] for z, shape in network.shapes.items()
        )
        if endless and inside > 1e-13:
            variance = third = math.inf
        return Moments(share, mean, max(variance, 0) * (variance > 1e-20 * mean**2), third)

    def quantiles(self, shares: Array) -> Array:
        """With an axis of one case. NaN for a share that has not left by the end."""
        if len(shares) and np.minimum(shares, 1 - shares).min() < 0.99e-6:
            cause = "this model's F is not exact enough for a quantile within 1e-06 of 0 or 1"
            raise RtdsimError(cause, "Ask for a less extreme one.")
        return self._whole[0].cumulative.inverse(shares)

    def peak(self) -> tuple[Array, Array]:
        height, time = (each[:, 0] for each in self._whole[0].function.piecewise().peak())
        return height, np.where(height > 0, time, np.nan)

    def bypassed(self) -> float:
        return float(self._whole[0].impulses(0.0)[:, 1].sum())

    def tail_end(self) -> float:
        """A round time by which about 99.9 % has left, if the run goes so far."""
        last, time = (
            self._whole[0].solution.request.end - self.start,
            self.quantiles(np.array([0.999])).item(),
        )
        return last if math.isnan(time) else min(rounded_up(1.2 * time or self.turnover), last)

    def warnings(self) -> list[str]:
        (whole, inside, reason, _), show = self._whole, self.bound.scales.time.show
        last = whole.solution.request.end
        needed = self.start + np.nan_to_num(self.quantiles(np.array([0.999])).item(), nan=last - self.start)
        found = self.bound.warnings_until(needed) + whole.solution.warnings()
        if inside > 1000 * _GONE:
            outcome = "are unknown" if inside > _NEARLY_GONE else "leave that out, and so are too low"
            found.append(
                f"{100 * inside:.2g}% of the fluid is still inside at time {show(last)}, and {reason}; "
                f"the mean and the variance {outcome}"
            )
        return found
