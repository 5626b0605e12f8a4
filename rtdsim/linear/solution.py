"""One case in the time domain: its inputs as a problem, and a solver's answers as the zones' curves."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..arrays import Array, densified, even_spacing
from ..engine import DEFAULT_RTOL, Method, Request, Samples, Solution
from ..errors import RtdsimError
from ..signals.piecewise import TIME_SLACK, Piecewise
from ..signals.signal import combine, merged_impulses
from ..zones.types import INLET, PLUG, TANK
from .assembly import INSIDE, LEFT
from .contents import pushed_out
from .equations import equations_for, expanded_for
from .solvers.choice import Choice
from .solvers.problem import OutputRequest, Problem, Solver
from .system import reference_volume

T = TypeVar("T")


class StateSpaceSolution(Solution):
    def __init__(self, request: Request, can_merge: Callable[[], bool] | None = None) -> None:
        super().__init__(request)
        inputs, horizon = request.inputs, request.horizon
        self._expanded = expanded = expanded_for(request)
        self._initial = initial = inputs.initial[expanded.owner]
        fed = [(dose.zone, signal) for dose, signal in zip(inputs.doses, self.signals)]
        fed += pushed_out(expanded, initial) if initial.any() else []
        self._sites = sites = tuple(dict.fromkeys(zone for zone, _ in fed))
        equations = equations_for(request, expanded, sites, initial, request.outlets)
        self._plan, self._system, self._lags = equations.plan, equations.system, equations.lags
        forcing = combine([(sites.index(zone), signal) for zone, signal in fed], len(sites)).until(horizon)
        state, first = np.zeros(self._system.states), self._plan.first_states
        state[:first] = initial[self._plan.state_zones[:first]]
        self._volume, self._held = float(reference_volume(expanded)), float(expanded.content @ abs(initial))
        scale = self._held / self._volume
        for zone, area in zip(sites, forcing.areas(horizon)[1]):
            scale = max(scale, area / (self._volume if expanded.network.declared[zone] == TANK else horizon))
        self._problem = Problem(
            self._system, state, forcing, horizon, request.rtol, scale or 1.0, request.monitor, can_merge
        )
        self._choice = Choice(self._problem, request.solver)
        self._solver: Solver | None = None
        self._known: dict[float, list[tuple[Piecewise, float]]] = {}

    @property
    def method(self) -> Method:
        """What has passed a tank leaves no faster than that tank empties. A measured zone has its points."""
        closest = (np.diff(kernel.pieces[0]).min() for kernel in self._system.kernels.values())
        fastest, solver = max(self._system.fastest, 2 / min(closest, default=math.inf)), self._solver
        name = solver.name if solver else self.request.solver.replace("auto", "expm")
        exact = (not solver or solver.exact) and not self._expanded.approximate
        return Method(name, fastest, 1e-13 if exact else 10 * DEFAULT_RTOL)

    def _ask(self, question: Callable[[Solver], tuple[T, Array]], requests: list[OutputRequest]) -> T:
        """`question` gives an answer and the size of each curve in it.

        The problem's scale is a guess at those sizes. If one turns out far smaller, it is solved again.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            (answer, curves), solver = self._choice.ask(question, requests)
            if solver.adaptive:
                peaks, guess = abs(curves).max(1), self._problem.scale
                least = max(peaks[peaks > 0].min(initial=np.inf), 1e-6 * guess)
                if least < 0.05 * solver.problem.scale:
                    self._choice = Choice(replace(self._problem, scale=least), self.request.solver)
                    (answer, curves), solver = self._choice.ask(question, requests)
            if not math.isfinite(curves.sum()):
                raise RtdsimError("the concentrations pass the limit of 1e308", "Make the stimulus smaller.")
        self._solver = solver
        return answer

    def at(self, times: Array) -> Samples:
        spacing, stages, requests = even_spacing(times), [], []
        for stage, lag in zip(self._plan.stages, self._lags):
            if (first := times.searchsorted(lag * (1 - TIME_SLACK))) < len(times):
                shifted = np.maximum(times[first:] - lag, 0) if lag else times[first:]
                stages.append(stage.positions)
                requests.append(OutputRequest(stage.rows, shifted, lag, spacing))

        def gathered(parts: list[Array]) -> tuple[Samples, Array]:
            count, zones, volume = len(times), len(self.request.record), self._volume
            if len(parts) == 1 and (part := parts[0]).shape == (zones - LEFT, count):
                return Samples(part[:LEFT], volume * part[LEFT], inside=volume * part.item(INSIDE, -1)), part[
                    :LEFT
                ]
            found = Samples(np.zeros((zones, count)), np.zeros(count))
            for positions, part in zip(stages, parts):
                first = count - part.shape[1]
                found.curves[slice(None) if len(positions) == zones else positions, first:] += part[:LEFT]
                found.left[first:] += volume * part[LEFT]
                found.inside += float(volume * part[INSIDE, -1])
            return found, found.curves

        samples = (
            self._ask(lambda solver: gathered(solver.sample(requests)), requests)
            if requests
            else gathered([])[0]
        )
        if times[0] < 0:
            self._fill_the_past(samples, times < 0)
        self._balance(samples, times)
        for position, time, sign in self.poles().tolist():
            samples.curves[int(position), abs(times - time) <= 1.01 * TIME_SLACK * time] = sign * np.inf
        return samples

    def _fill_the_past(self, samples: Samples, past: Array) -> None:
        """Before time 0 every zone has its initial concentration."""
        system, stage, declared = self._system, self._plan.stages[0], self._expanded.network.declared
        earlier = [self._initial[zone] * (declared[zone] == PLUG) for zone in self._sites]
        values = system.C @ self._problem.initial + system.D @ np.append(np.zeros(system.channels), earlier)
        values = values[system.channels :][stage.rows]
        samples.curves[np.ix_(stage.positions, past)] = values[:LEFT, None]
        if past[-1]:
            samples.inside = float(self._volume * values[INSIDE])

    def _balance(self, samples: Samples, times: Array) -> None:
        """It is not imposed, so a gap in it shows lost accuracy, if every outlet is counted.

        Solvers leave the balance looser than the curves, but the rounding of a huge flow spoils both.
        """
        network, last, handled = self._expanded.network, max(times.item(-1), 0.0), self._held
        samples.initial = float(self._expanded.content @ self._initial) if handled else 0.0
        areas = self._problem.forcing.until(last * (1 + 4 * TIME_SLACK)).areas(last)
        for zone, area, unsigned in zip(self._sites, *areas):
            if (
                role := network.declared[zone]
            ) == PLUG:  # the quadratures start from zero, and leave this out
                samples.inside += float(network.volume[zone] * self._initial[zone]) * math.exp(
                    -network.decay[zone] * last
                )
            elif times[-1] >= 0:
                carrier = float(network.throughput[zone]) if role == INLET else 1.0
                samples.entered, handled = samples.entered + carrier * area, handled + carrier * unsigned
        missing = samples.initial + samples.entered - samples.left.item(-1) - samples.inside
        if network.decay.any() or network.coupled:
            samples.reacted = missing
        elif (
            abs(missing) > self.request.rtol / 2 * handled
            and (self.request.bound.network.is_lopsided or abs(missing) > 30 * self.request.rtol * handled)
            and len(self.request.outlets) == len(network.outlets)
        ):
            samples.warnings.append(
                f"tracer is conserved only to {abs(missing) / handled:.1e}, so the curves may miss rtol = "
                f"{self.request.rtol:g}: the model's flows differ too much in size, or balance too loosely"
            )

    def _arriving(self, gains: Array, end: float) -> Array:
        """Rows of (0, position, time, size): what the impulses among [w; u] bring about, by gains on
        outputs."""
        found = [np.zeros((0, 4))]
        for stage, lag in zip(self._plan.stages, self._lags):
            own = gains[self._system.channels + stage.rows.start :][: len(stage.positions)]
            for row in dict.fromkeys(own.nonzero()[0].tolist()):
                arrivals = self._problem.arrivals()
                sizes, times = arrivals.areas @ densified(own[[row]])[0], arrivals.times + lag
                seen = (sizes != 0) & (times <= end * (1 + 1.01 * TIME_SLACK))
                found.append(rows := np.zeros((np.count_nonzero(seen), 4)))
                rows[:, 1], rows[:, 2], rows[:, 3] = stage.positions[row], times[seen], sizes[seen]
        return merged_impulses(np.concatenate(found))

    def impulses(self, end: float) -> Array:
        return (
            self._arriving(self._system.D, end) if self._problem.forcing.impulses.any() else np.zeros((0, 4))
        )

    def poles(self) -> Array:
        """Less than one tank answers an impulse with t^(n-1). Its stand-ins stop short of infinity."""
        if not self._expanded.singular:
            return super().poles()
        states = np.flatnonzero(np.isin(self._plan.state_zones, self._expanded.singular))
        rows = self._arriving(self._system.C[:, states] @ self._system.B[states], self.request.horizon)
        return np.column_stack([rows[:, 1:3], np.sign(rows[:, 3])])

    def parts(self, start: float) -> list[tuple[Piecewise, float]]:
        if start not in self._known:
            self._known = {start: self._solve_for_parts(start)}
        return self._known[start]

    def _solve_for_parts(self, start: float) -> list[tuple[Piecewise, float]]:
        zones, horizon = len(self.request.record), self.request.horizon
        shown = [
            (s, lag) for s, lag in zip(self._plan.stages, self._lags) if len(s.positions) and lag < horizon
        ]
        if not shown:
            return [(Piecewise(np.array([[0, horizon]]), np.zeros((1, 1, 1, zones))), 0.0)]
        rows = np.concatenate([stage.rows.start + np.arange(len(stage.positions)) for stage, _ in shown])

        def question(solver: Solver) -> tuple[list[tuple[Piecewise, float]], Array]:
            whole, parts = solver.pieces(rows, max(start - max(lag for _, lag in shown), 0.0)), []
            sizes, first = np.zeros((zones, len(shown))), 0
            for number, (stage, lag) in enumerate(shown):
                series = np.zeros((*whole.series.shape[:3], zones))
                series[..., stage.positions] = whole.series[
                    ..., first : (first := first + len(stage.positions))
                ]
                parts.append((Piecewise(whole.breaks, series), lag))
                sizes[:, number] = abs(series).max((0, 1, 2))
            return parts, sizes

        typical = OutputRequest(slice(0, len(rows)), np.geomspace(horizon / 1e3, horizon, 400), 0.0, None)
        return self._ask(question, [typical])
