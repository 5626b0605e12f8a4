"""Responses to upsets of size 1 that start at 0. That to one of duration d is F(t) - F(t - d)."""

import math

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from ..signals.piecewise import Piecewise, summed
from ..signals.waveforms import Box
from ..simulation.flowpath import FlowPath

_MOST_PIECES = 20_000  # of the upsets that are worked on at once


class Boxes:
    def __init__(self, path: FlowPath) -> None:
        self._path = path

    def _step(self, end: float) -> Piecewise:
        """The response to a step, with any decay, up to `end` at least."""
        step = self._path.pulse(max(end, self._path.span), inert=False).cumulative
        return Piecewise(step.breaks, step.series * self._path.dilution)

    def _end(self, longest: float, level: float) -> float:
        """After this the responses are below `level`, as no more of the upset is still to leave."""
        path = self._path
        remaining = min(max(level / path.dilution, path.finest), 0.5)
        end = longest + 1.001 * path.quantiles(np.array([1 - remaining])).item()
        return path.span * 1.5 ** max(math.ceil(math.log(end / path.span, 1.5)), 0)  # so that few are solved

    def _until(self, durations: Array, end: float) -> Piecewise:
        step = self._step(end)
        return summed([(step, 0.0), (Piecewise(step.breaks, -step.series), durations)], 0.0, end)

    def _peaks(self, durations: Array, end: float) -> Array:
        count = min(1 + len(durations) * self._step(end).breaks.size // _MOST_PIECES, len(durations))
        return np.concatenate(
            [self._until(each, end).peak()[0][:, 0] for each in np.array_split(durations, count)]
        )

    def peaks(self, durations: Array) -> Array:
        peaks = self._peaks(durations, first := self._end(durations.max(), 1.0))
        end = max(map(self._end, durations, peaks))
        return peaks if end <= first else self._peaks(durations, end)

    def until_below(self, durations: Array, level: float) -> Piecewise:
        """Far enough to hold the peaks, and all that is above `level`."""
        return self._until(durations, self._end(durations.max(), min(self.peaks(durations).min(), level)))

    def at(self, durations: Array, times: Array) -> Array:
        """Duration by time."""
        step = self._step(times.item(-1))
        earlier = times * (1 + 4e-16) - durations[:, None]
        return np.array([(step(times[None]) - step(each[None]))[0, :, 0] for each in earlier])

    def passed_by(self, duration: float, share: float) -> float:
        """About when that share of an upset has left."""
        path = self._path
        return duration + (path.tail_end() if share > 0.99 else path.quantiles(np.array([share])).item())

    def latest(self, duration: float) -> float:
        return math.inf

    def curves(self, duration: float, start: float, times: Array) -> tuple[Array, Array, Array, list[str]]:
        """For an upset with any start: the response, the same without decay, the share that has left, and
        doubts."""
        path, upset = self._path, Box(1.0, duration, start)
        fed, left, samples = path.fed(upset, times.item(-1)).at(times)
        reacting = path.fed(upset, times.item(-1), inert=False).at(times)[0] if path.decays else fed
        return path.dilution * reacting, path.dilution * fed, left / duration, samples.warnings

    def warnings(self) -> list[str]:
        return self._path.warnings()

    def longest_within(self, level: float) -> float:
        """The peak rises with the duration, up to the steady response."""
        path = self._path
        if (steady := path.dilution * float(path.transfer(np.zeros(1, complex))[0].real)) <= level:
            return math.inf
        mean = float(path.moments.mean) or 1.0
        # An upset that lasts until the response to a step has passed the level passes it too.
        step = self._step(self._end(0.0, (steady - level) / 2))
        low, high = 1e-11 * mean, 1.001 * step.inverse(np.array([level])).item()
        if math.isnan(high) or steady - level < path.finest * steady:
            cause = f"the limit is within {path.finest:g} of what an endless upset reaches, too near to tell"
            raise RtdsimError(cause, "Lower it a little.")
        end = self._end(high, level)
        if high <= low or self._peaks(np.array([low]), end)[0] > level:
            return 0.0
        while high > low * (1 + 1e-9):
            lengths = np.geomspace(low, high, 6)
            within = np.count_nonzero(self._peaks(lengths[1:-1], end) <= level)
            low, high = lengths[within : within + 2]
        return float(low)
