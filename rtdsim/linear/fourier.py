"""Inversion of the exact transfer function, for networks with too many arrivals to follow one by one.

With each zone's own G(s), the transforms of the concentrations satisfy

    c = G (W c + u) + c(0) (1 - G) / (s + k),

where W has the streams' shares. The trapezoid rule on Bromwich's line s = a + i w, with the step 2 pi / P, is
a Fourier series for exp(-a t) c(t). What passes junctions alone is split off first, and stays exact.

Error control: P is three times the run, and exp(-a P), the share that comes round again, is rtol / 20. The
same equations with |G| in place of G bound what the frequencies that are left out can add. A curve for which
that cannot be brought below rtol is convolved with a Gaussian instead, which keeps its area and its mean. The
Gaussian's width at half height is the `resolution`. What it spreads to before time 0 is reflected.

The equations are solved at each frequency by `elimination`. Where that costs too much, the transforms are
those of a `march` in time, whose own spreading adds to the resolution. Every curve is then merged.

J. Abate and W. Whitt, "The Fourier-series method for inverting transforms of probability distributions",
Queueing Systems 10 (1992) 5-87, doi:10.1007/BF01158520, analyse the trapezoid rule and its aliasing.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, assemble, scatter
from ..engine import DEFAULT_RTOL, Method, Request, Samples, Solution
from ..signals.piecewise import TIME_SLACK, Piecewise
from ..signals.sampled import interpolated
from ..signals.signal import Signal, combine, evaluate
from ..signals.spectrum import Frequencies
from ..zones.types import DEAD, INLET
from .elimination import Elimination
from .solvers.problem import OutputRequest, Refusal
from .transfer import gains_in_chunks, zone_gains

if TYPE_CHECKING:
    from .march import March

_FEWEST, _MOST = 4096, 32768  # frequencies, where curves are merged
_WORK = 3e8  # products, over all frequencies, beyond which fewer are taken
_MOST_WORK = 250_000  # for one frequency
_MOST_TICKS = 65536  # in a period
_MARCHING = 1.5e6  # microseconds, beyond which fewer ticks are taken
_DEVIATIONS = 7.5  # of the Gaussian's transform, within the highest frequency
FINEST = 1e-10
MOST_ZONES = 25_000


def obstacle(request: Request) -> str:
    """Why this method cannot take the request, if so."""
    network, zones = request.bound.network, [dose.zone for dose in request.inputs.doses]
    if ((network.throughput[zones] == 0) & (network.declared[zones] != INLET)).any():
        return "takes no pulse into a dead zone"
    return f"takes at most {MOST_ZONES:,} zones" if len(network.volume) > MOST_ZONES else ""


def elimination_for(request: Request) -> Elimination | None:
    """None if the equations cannot be solved at each frequency."""
    if obstacle(request):
        return None
    bound, key = request.bound, request.bound.network.flowing.tobytes()
    found = bound.topology.memo.get(Elimination, key, lambda: Elimination(bound.network, _MOST_WORK))
    return found if found.work <= _MOST_WORK else None


class FourierSolution(Solution):
    name = "fourier"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        inputs, network = request.inputs, request.bound.network
        self._network = network = network.inert if inputs.inert else network
        if reason := obstacle(request):
            raise Refusal(self.name, reason)
        self._elimination = elimination = elimination_for(request)
        sites = list(dict.fromkeys(dose.zone for dose in inputs.doses))
        fed = [(sites.index(dose.zone), signal) for dose, signal in zip(inputs.doses, self.signals)]
        self._forcing = combine(fed, len(sites)).until(request.horizon)
        # What enters each site for an input of 1, and the shares of that which pass junctions alone.
        self._entering, self._instant = (
            np.zeros((len(network.volume), len(sites))),
            1.0 * (network.volume == 0)[:, None],
        )
        for column, zone in enumerate(sites):
            self._entering[zone, column] = (
                1 if network.declared[zone] == INLET else 1 / network.throughput[zone]
            )
        self._drained = scatter(request.outlets, network.throughput[request.outlets], len(network.volume))
        self._held = inputs.initial * np.where(
            network.roles == DEAD, network.volume, network.cumulants[0] * network.throughput
        )
        work = (
            (elimination.work if elimination else _MOST_WORK)
            + 6 * len(network.volume)
            + 10 * len(request.record)
        )
        self._most = int(np.clip(2 ** int(math.log2(_WORK / work)), _FEWEST, _MOST))
        self._period = 3 * request.horizon
        self._damping = math.log(20 / max(request.rtol, FINEST)) / self._period

    def _through_junctions(self, right: Array) -> Array:
        """By zone and column, the levels if nothing passed a zone that has a volume."""
        if self._elimination:
            gains, fed = self._instant + 0 * right, np.flatnonzero(right.any(1))
            return self._elimination(self._network, gains, fed, right[fed], np.arange(len(right)))
        from .march import through_junctions

        return through_junctions(self._network, right)

    @cached_property
    def _direct(self) -> Array:
        return self._through_junctions(self._instant * self._entering)

    def _levels(self, s: Array, gains: Array, inputs: Array, wanted: Array, bounding: bool = False) -> Array:
        """By wanted zone and s."""
        assert self._elimination
        fed = np.flatnonzero(self._entering.any(1) | (self._held != 0))
        right, full = gains[fed] * (self._entering[fed] @ inputs), self._held[fed] != 0
        own = self.request.inputs.initial[fed[full], None] / (s + self._network.decay[fed[full], None])
        right[full] += abs(own) * (1 + gains[fed[full]]) if bounding else own * (1 - gains[fed[full]])
        return self._elimination(self._network, gains, fed, right, wanted) - self._direct[wanted] @ inputs

    @cached_property
    def _needed(self) -> Array:
        """For each recorded zone and the outflow, a number of frequencies beyond which the rest add less than
        rtol."""
        counts, forcing, request = np.append(0, 2 ** np.arange(6, 24, 0.25)), self._forcing, self.request
        if not self._elimination:
            return np.full(len(request.record) + 1, np.inf)
        s = self._damping + 2j * np.pi / self._period * counts
        # A signal's transform is at most its impulses, plus its total variation over |s|.
        swings = evaluate(abs(forcing.coefficients), np.diff(forcing.events, append=request.horizon)[:, None])
        inputs = abs(forcing.impulses).sum(0)[:, None] + 4 * swings.sum(0)[:, None] / abs(s)
        gains = np.maximum.accumulate(abs(zone_gains(self._network, s))[:, ::-1], axis=1)[:, ::-1]
        bounds = self._levels(s, gains, inputs, np.append(request.record, request.outlets), bounding=True)
        bounds, leaving = np.split(bounds, [len(request.record)])
        bounds = np.vstack([bounds, self._drained[request.outlets] @ leaving / (self._drained.sum() or 1)])
        beyond = np.cumsum((bounds[:, :-1] * np.diff(counts))[:, ::-1], axis=1)[:, ::-1]
        # a c(a) is a curve's mean under exp(-a t), and so at most its peak. Events may cancel in it.
        peaks = self._damping * bounds[:, :1] / (4 * len(forcing.events))
        allowed = request.rtol * np.maximum(peaks, 1e-4 * peaks.max()) * self._period / 2
        small = beyond * math.exp(self._damping * request.horizon) <= allowed
        return np.where(small[:, -1], counts[small.argmax(1)], np.inf)

    @property
    def smooth(self) -> Array:
        """Whether each recorded zone, and last the outflow, can be brought within rtol."""
        return self._needed <= self._most

    def _transforms(self, axis: Frequencies) -> Array:
        """Of the recorded zones, and of the tracer that has left and that has reacted."""
        assert self._elimination
        network, request, forcing, zones = self._network, self.request, self._forcing, len(self._held)
        inputs, tables = np.zeros((self._entering.shape[1], len(axis.s)), complex), {}
        for row, impulses, pieces in zip(inputs, forcing.impulses.T, forcing.coefficients.swapaxes(0, 1)):
            row += axis.of_signal(Signal(forcing.events, pieces), request.horizon) if pieces.any() else 0
            row += axis.of_impulses(forcing.events[impulses != 0], impulses[impulses != 0])
        for zone, shape in network.shapes.items():
            if shape.kernel and (time := network.space_time[zone]):
                breaks, values, slopes = shape.kernel.pieces
                density = Signal(breaks * time, np.column_stack([values / time, slopes / time**2]))
                tables[zone] = axis.of_signal(density, 2 * request.horizon, network.decay[zone])
        # What a zone holds grows by what enters it, less what leaves and what reacts.
        found, reacting = (
            np.empty((len(request.record) + 2, len(axis.s)), complex),
            np.flatnonzero(network.decay),
        )
        flows = assemble(network.target, network.source, network.flow, (zones, zones), zones <= 200)[reacting]
        wanted = np.unique(np.concatenate([request.record, request.outlets, reacting, flows.nonzero()[1]]))
        flows, direct, drained = flows[:, wanted], self._direct[wanted], self._drained[wanted]
        recorded, own = wanted.searchsorted(request.record), wanted.searchsorted(reacting)
        through, rates = network.throughput[reacting, None], network.decay[reacting, None]
        size = self._elimination.chunk
        for first, gains in zip(range(0, len(axis.s), size), gains_in_chunks(network, axis.s, size, tables)):
            chunk = slice(first, first + size)
            s, fed = axis.s[chunk], inputs[:, chunk]
            levels = self._levels(s, gains, fed, wanted)
            gained = flows @ levels + (flows @ direct + through * self._entering[reacting]) @ fed
            gained += self._held[reacting, None] - through * (levels[own] + direct[own] @ fed)
            found[:-2, chunk], found[-2, chunk] = levels[recorded], drained @ levels / s
            found[-1, chunk] = (gained * rates / (s + rates)).sum(0) / s
            request.monitor.progress(min(chunk.stop / len(axis.s), 1))
        request.monitor.evaluations += len(axis.s)
        return found

    @cached_property
    def _march(self) -> "March | None":
        """If there is no elimination; or if every curve is merged anyway, and this merges less."""
        if self._elimination and (self._most == _MOST or self.smooth.any()):
            return None
        from .march import March, tick_work

        network, request, count = self._network, self.request, _MOST_TICKS
        while count > _FEWEST:
            work = tick_work(network, request.horizon, count // 3) + 0.5 * len(request.record)
            if work * count / 3 <= _MARCHING:
                break
            count -= _FEWEST
        # It goes past the end by as far as the Gaussian reaches.
        march = March(network, self._period / count, count // 3 + 16)
        merging = march.variance + (_DEVIATIONS / (2 * np.pi) * march.tick) ** 2
        plainly = (_DEVIATIONS / (2 * np.pi) * self._period / self._most) ** 2
        return None if self._elimination and plainly <= merging else march

    def _marched(self, march: "March", axis: Frequencies) -> Array:
        """The same transforms. There is a tick for each frequency, so they are plain FFTs."""
        request, count, inputs = self.request, len(self.request.record), march.inputs(self._forcing)
        rows = np.append(np.arange(count), np.full(len(request.outlets), count))
        weights = np.append(np.ones(count), self._drained[request.outlets])
        zones, shape = np.append(request.record, request.outlets), (count + 1, len(self._held))
        watched, initial = assemble(rows, zones, weights, shape, count < 4), request.inputs.initial
        areas = march(
            self._entering, inputs, initial * (self._held != 0), self._held, watched, request.monitor
        )
        areas[:-1] -= watched @ self._direct @ inputs.T
        areas *= np.exp(-self._damping * march.tick * np.arange(len(inputs)))
        found = np.fft.fft(areas, len(axis.s))
        found[-2:] /= axis.s
        return found

    @cached_property
    def _inverse(self) -> tuple[Frequencies, Array, float]:
        """The grids of those transforms, and the Gaussian's standard deviation if any is merged."""
        needed, most = self._needed, self._most
        if march := self._march:
            axis = Frequencies(self._damping, self._period, round(self._period / march.tick))
            found = self._marched(march, axis)
        else:
            reacts = bool(self._network.decay.any())  # what has reacted has a kink at time 0
            count = most if reacts else 2 ** math.ceil(math.log2(min(needed.max() + 256, most)))
            found = self._transforms(axis := Frequencies(self._damping, self._period, count))
        merged, deviation = needed > most, _DEVIATIONS / axis.s[-1].imag
        found[np.append(merged, True)] *= np.exp((deviation * axis.s) ** 2 / 2)
        return axis, np.array([axis.grid(row) for row in found]), deviation * merged.any()

    @cached_property
    def method(self) -> Method:
        axis, _, deviation = self._inverse
        variance = deviation**2 + (self._march.variance if self._march else 0)
        return Method(self.name, axis.s[-1].imag, 10 * DEFAULT_RTOL, 2.355 * math.sqrt(variance))

    def _sample(self, times: Array) -> Array:
        """The recorded zones, and what has left and reacted, at ascending times from 0."""
        (axis, grids, deviation), forcing = self._inverse, self._forcing
        found, early = axis.at(grids, times), times.searchsorted(9 * deviation)
        found[:, :early] += (
            axis.at(grids, -times[:early]) * np.append(np.ones(len(grids) - 2), [-1, -1])[:, None]
        )
        event, elapsed = OutputRequest(slice(0), times, 0.0, None).after(forcing.events)
        found[:-2] += (
            self._direct[self.request.record] @ evaluate(forcing.coefficients[event], elapsed[:, None]).T
        )
        found[-2] += forcing.integrals(event, elapsed) @ (self._drained @ self._direct)
        return found

    def at(self, times: Array) -> Samples:
        """What is inside is what the other amounts leave over, so the balance is no check."""
        found, past = self._sample(np.maximum(times, 0)), times < 0
        earlier = self._through_junctions((1 - self._instant) * self.request.inputs.initial[:, None])
        found[:-2, past], found[-2:, past] = earlier[self.request.record], 0
        areas = (
            self._forcing.until(times[-1] * (1 + 4 * TIME_SLACK)).areas(times[-1])[0] if not past[-1] else 0
        )
        initial, entered = (
            float(self._held.sum()),
            float((self._network.throughput @ self._entering * areas).sum()),
        )
        left, reacted = found[-2:, -1].tolist()
        said = f"the solver {self.name} does not reach an rtol below {FINEST:g}"
        warnings = self.warnings() or [said] * (self.request.rtol < FINEST)
        return Samples(
            found[:-2], found[-2], initial, entered, initial + entered - left - reacted, reacted, warnings
        )

    def impulses(self, end: float) -> Array:
        forcing = self._forcing.until(max(end, 0) * (1 + 4 * TIME_SLACK))
        areas = self._direct[self.request.record] @ forcing.impulses.T * (end >= 0)
        position, event = areas.nonzero()
        return np.column_stack([0 * event, position, forcing.events[event], areas[position, event]])

    def parts(self, start: float) -> list[tuple[Piecewise, float]]:
        return [(self._function, 0.0)]

    @cached_property
    def _function(self) -> Piecewise:
        """A piece spans a few of the shortest waves, so no spike can lie between its points."""
        even = np.linspace(0, self.request.horizon, len(self._inverse[0].s) // 12 + 1)
        mesh, zones = np.union1d(even, self._forcing.events), len(self.request.record)
        return interpolated(
            lambda t: self._sample(t[0])[None, :-2], mesh, np.ones(1), zones, 100 * self.request.rtol
        )
