"""Responses to upsets of size 1 while the flows change. Each needs a run of its own."""

import math
from functools import cache

import numpy as np

from ..arrays import Array
from ..engine import Solution
from ..model.hydraulics import hydraulics_of
from ..model.inputs import Dose
from ..signals.curves import Curves, merged, resolved
from ..signals.piecewise import Piecewise
from ..signals.waveforms import Box
from ..simulation.changingpath import ChangingPath, Departures, since


class ChangingBoxes:
    """It answers as `Boxes` do, for upsets that begin at the path's start."""

    def __init__(self, path: ChangingPath) -> None:
        self._path, self._notes = path, list[str]()
        self._passed = cache(self._until_passed)
        self._response = cache(self._find_response)

    def _solved(self, duration: float, end: float, inert: bool) -> Solution:
        doses = [Dose(zone, Box(1.0, duration, self._path.start)) for zone in self._path.inlets.tolist()]
        return self._path.solved(doses, end, inert)

    def _until_passed(self, duration: float) -> tuple[Solution, float]:
        """For an inert tracer; and the time after the start by which all but a thousandth has left."""
        path, show = self._path, self._path.bound.scales.time.show
        solution, inside, reason = path.until_gone(
            lambda end: self._solved(duration, end, True), path.start + duration
        )
        end = solution.request.end
        entered = solution.at(np.array([end])).entered
        left = Departures(solution, path.bound.network.outlets, path.start, entered or 1.0).cumulative
        passed = float(np.nan_to_num(left.inverse(np.array([0.999])).item(), nan=end - path.start))
        self._notes = path.bound.warnings_until(path.start + (passed if entered else duration))
        if not entered:
            self._notes.append("nothing is fed during the upset, so it has no effect")
        elif inside > 1e-3:
            self._notes.append(
                f"{100 * inside:.2g}% of the upset is still inside at time {show(end)}, and {reason}"
            )
        return solution, passed if entered else duration

    def _outflow(self, solution: Solution) -> Curves:
        """The concentration of the path's outlets together. While none of them flows, each counts the
        same."""
        whole, path, request = solution.function(), self._path, solution.request
        each = Curves(whole.breaks[0], whole.series[0][:, :, request.record.searchsorted(path.outlets)])
        if len(path.outlets) > 1:
            own, flows = each, hydraulics_of(path.bound, request.horizon).carried(path.outlets)

            def mixed(times: Array, near: Array) -> Array:
                weights = np.maximum(flows(times, near), 0) + 1e-9 * flows(near[:, None], near) + 1e-200
                return (own(times, near) * weights).sum(2, keepdims=True) / weights.sum(2, keepdims=True)

            each = resolved(mixed, merged(request.horizon, own.breaks, flows.breaks), 1e-9)
        return since(each, path.start)

    def _find_response(self, duration: float, end: float, inert: bool = False) -> Curves:
        return self._outflow(
            self._solved(duration, end, inert or not self._path.bound.topology.fields["decay"])
        )

    def _end(self, durations: Array) -> float:
        return float(self._passed(float(durations.max()))[0].request.end)

    def peaks(self, durations: Array, end: float = 0.0) -> Array:
        end = end or self._end(durations)
        return np.array(
            [self._response(each, end).piecewise().peak()[0].item() for each in durations.tolist()]
        )

    def until_below(self, durations: Array, level: float) -> Piecewise:
        return self._response(durations.item(), self._end(durations)).piecewise()

    def at(self, durations: Array, times: Array) -> Array:
        end = max(self._end(durations), self._path.start + times.item(-1))
        return np.array(
            [self._response(each, end)(times)[:, 0] * (times >= 0) for each in durations.tolist()]
        )

    def passed_by(self, duration: float, share: float) -> float:
        return self._passed(duration)[1]

    def latest(self, duration: float) -> float:
        """The time up to which the flows are known to be possible."""
        return self._end(np.array([duration]))

    def curves(self, duration: float, start: float, times: Array) -> tuple[Array, Array, Array, list[str]]:
        path, elapsed = self._path, times - start
        end = max(self._end(np.array([duration])), times.item(-1))
        solution = self._solved(duration, end, True)
        deviation, share = (
            self._response(duration, end, inert)(elapsed)[:, 0] * (elapsed >= 0) for inert in (False, True)
        )
        left, every = (
            Departures(solution, o, start, 1.0).cumulative for o in (path.outlets, path.bound.network.outlets)
        )
        samples, taken = solution.at(np.array([end])), left.series[0, -1].sum()
        whole = samples.entered * taken / every.series[0, -1].sum() if taken > 0 else math.inf
        return deviation, share, left(elapsed[None])[0, :, 0] / whole, samples.warnings

    def warnings(self) -> list[str]:
        return self._notes

    def longest_within(self, level: float) -> float:
        """The peak rises with the duration. An endless upset is followed for as long as a short one is."""
        from scipy.optimize import brentq

        path = self._path
        end = self._end(np.array([path.turnover]))
        endless = self._response(2 * end, end).piecewise()
        if not len(beyond := endless.above(level)[0]):
            return math.inf
        low, high = 1e-9 * path.turnover, float(beyond[0].mean())

        def excess(log: float) -> float:
            return float(self.peaks(np.array([math.exp(log)]), end).item() - level)

        if high <= low or excess(math.log(low)) > 0:
            return 0.0
        return math.exp(brentq(excess, math.log(low), math.log(high), xtol=1e-8))
