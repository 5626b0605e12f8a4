"""From a model and its doses to curves, by way of a linear system and a solver."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from ..model.dosing import Dosing
from ..model.instance import Instance
from ..model.network import Network
from ..model.zones import DEAD, INLET, PLUG, TANK
from ..solvers.choice import SOLVERS, solve
from ..solvers.problem import TIME_SLACK, Problem, Sample, Watch
from ..stimulus.shapes import box, signal_of
from ..stimulus.signal import Signal, combine
from ..system.linear import LinearSystem, compile_system, tally_volume
from ..system.wiring import INSIDE, LEFT, Ports, Wiring

DEFAULT_RTOL = 1e-8
_REMEMBERED = 32  # compiled systems for each model


@dataclass(frozen=True)
class Compiled:
    wiring: Wiring
    system: LinearSystem
    lags: list[float]  # of the stages


def wiring_for(instance: Instance, roles: Array, ports: Ports) -> Wiring:
    cache, network = instance.layout.cache.setdefault("wirings", {}), instance.network
    key = ports, roles.tobytes(), network.flowing.tobytes()
    if key not in cache:
        if len(cache) >= _REMEMBERED:
            cache.clear()
        cache[key] = Wiring(network, roles, ports)
    return cache[key]


def compiled_for(instance: Instance, ports: Ports) -> Compiled:
    cache, network = instance.cache.setdefault("systems", {}), instance.network
    if ports not in cache:
        wiring, lags = wiring_for(instance, network.roles, ports), [0.0]
        for stage in wiring.stages[1:]:
            lags.append(lags[stage.parent] + float(network.holding_time[stage.plug]))
        if len(cache) >= _REMEMBERED:
            cache.clear()
        cache[ports] = Compiled(wiring, compile_system(network, wiring), lags)
    return cache[ports]


class Response:
    """The concentrations of the zones in `record`, and the tracer's whereabouts, at ascending `times`."""

    def __init__(
        self,
        instance: Instance,
        dosing: Dosing,
        times: Array,
        record: Array,
        solver: str = "auto",
        rtol: float = DEFAULT_RTOL,
        drains: Array | None = None,
        watch: Watch | None = None,
    ) -> None:
        self._network = network = instance.network
        self._times, self._record = times, record
        end = max(float(times[-1]), 0.0)
        horizon = end * (1 + 4 * TIME_SLACK) or 1e-30
        self.signals = [signal_of(dose, times, horizon, rtol) for dose in dosing.doses]
        fed = [(dose.zone, signal) for dose, signal in zip(dosing.doses, self.signals)]
        charged, in_plugs = _contents(network, dosing.initial)
        inputs = tuple(dict.fromkeys(zone for zone, _ in fed + in_plugs))
        forcing = combine([(inputs.index(zone), s) for zone, s in fed + in_plugs], len(inputs), horizon)
        counted = tuple((network.outlets if drains is None else drains).tolist())
        self._compiled = compiled_for(instance, Ports(inputs, charged, record.tobytes(), counted))
        wiring, system = self._compiled.wiring, self._compiled.system
        state = np.zeros(system.states)
        state[: wiring.first_states] = dosing.initial[wiring.state_zones[: wiring.first_states]]

        self.initial = float(network.volume @ dosing.initial)
        self._handled = float(network.volume @ abs(dosing.initial))  # all tracer, whatever its sign
        self._volume = volume = float(tally_volume(network))
        scale = self._handled / volume
        self.entered = 0.0
        for zone, areas in zip(inputs, forcing.areas(end).T):
            role, total = network.declared[zone], float(abs(areas).sum())
            if role != PLUG and times[-1] >= 0:
                carrier = float(network.throughput[zone]) if role == INLET else 1.0
                self.entered += carrier * float(areas.sum())
                self._handled += carrier * total
            scale = max(scale, total / (volume if role == TANK else horizon))
        self._stages, samples = self._samples()
        problem = Problem(system, state, forcing, samples, horizon, rtol, scale or 1.0, watch or Watch())
        self._solve(problem, solver)
        if times[0] < 0:
            self._fill_the_past(
                problem, np.array([dosing.initial[z] * (network.roles[z] == PLUG) for z in inputs])
            )
        self.inside += float(sum(network.volume[zone] * dosing.initial[zone] for zone, _ in in_plugs))
        self._problem = problem

    def _samples(self) -> tuple[list[int], list[Sample]]:
        times, compiled = self._times, self._compiled
        slack, spacing, channels = TIME_SLACK * abs(times), even_spacing(times), compiled.system.channels
        stages, samples = [], []
        for number, (stage, lag) in enumerate(zip(compiled.wiring.stages, compiled.lags)):
            if (first := times.searchsorted(lag * (1 - TIME_SLACK))) < len(times):
                rows = slice(channels + stage.rows.start, channels + stage.rows.stop)
                shifted = np.maximum(times[first:] - lag, 0) if lag else times[first:]
                stages.append(number)
                samples.append(Sample(rows, shifted, 1.01 * slack[first:], spacing))
        return stages, samples

    def _solve(self, problem: Problem, solver: str) -> None:
        """The scale is a guess at the curves' size. If one turns out far smaller, it is solved again."""
        if not problem.samples:
            self._gather([])
            self.solver = "expm" if solver == "auto" else solver
            return
        with np.errstate(over="ignore", invalid="ignore"):
            parts, self.solver = solve(problem, solver)
            self._gather(parts)
            if SOLVERS[self.solver].adaptive:
                peaks = abs(self.curves).max(1)
                if (least := peaks[peaks > 0].min(initial=np.inf)) < 0.05 * problem.scale:
                    parts, self.solver = solve(
                        replace(problem, scale=max(least, 1e-6 * problem.scale)), solver
                    )
                    self._gather(parts)
        if not math.isfinite(self.curves.sum()):
            raise RtdsimError("the concentrations pass the limit of 1e308", "Make the stimulus smaller.")

    def _gather(self, parts: list[Array]) -> None:
        count, stages, volume = len(self._times), self._compiled.wiring.stages, self._volume
        self.curves, self.left, self.inside = np.zeros((len(self._record), count)), np.zeros(count), 0.0
        for number, part in zip(self._stages, parts):
            first, positions = count - part.shape[1], stages[number].positions
            whole = len(positions) == len(self._record)
            self.curves[slice(None) if whole else positions, first:] += part[:LEFT]
            self.left[first:] += volume * part[LEFT]
            self.inside += float(volume * part[INSIDE, -1])

    def _fill_the_past(self, problem: Problem, from_plugs: Array) -> None:
        """Before time 0 every zone has its initial concentration."""
        system, stage, past = problem.system, self._compiled.wiring.stages[0], self._times < 0
        values = system.C @ problem.initial + system.D @ np.append(np.zeros(system.channels), from_plugs)
        values = values[system.channels :][stage.rows]
        self.curves[np.ix_(stage.positions, past)] = values[:LEFT, None]
        if past[-1]:
            self.inside = float(self._volume * values[INSIDE])

    def onsets(self) -> tuple[Array, float]:
        """The times at which the first passes of a pulse arrive, and the fastest rate in the system."""
        system = self._compiled.system
        passes = np.outer(np.sort(system.delays)[:4], range(4)).ravel()
        return np.unique(np.add.outer(self._compiled.lags[:32], np.append(passes, 0))), system.fastest

    def warnings(self) -> list[str]:
        """The balance is not imposed, so a gap in it shows lost accuracy. Needs every outlet counted."""
        gap = abs(self.initial + self.entered - self.left[-1] - self.inside)
        if gap <= 30 * self._problem.rtol * self._handled:
            return []
        return [
            f"tracer is conserved only to {gap / self._handled:.1e}, so the curves may miss rtol = "
            f"{self._problem.rtol:g}: the model's flows differ too much in size, or balance too loosely"
        ]

    def impulses(self) -> list[Array]:
        """For each recorded zone, rows of (time, area)."""
        system, found = self._problem.system, [np.zeros((0, 2))] * len(self._record)
        if not self._problem.forcing.impulses.any():
            return found
        for number, sample in zip(self._stages, self._problem.samples):
            gains = system.D[sample.rows.start : sample.rows.stop + LEFT]
            for row in dict.fromkeys(gains.nonzero()[0].tolist()):
                arrivals, position = (
                    self._problem.arrivals,
                    self._compiled.wiring.stages[number].positions[row],
                )
                areas = (gains[[row]] @ arrivals.areas.T)[0]
                seen = (areas != 0) & (arrivals.times <= sample.times[-1] + sample.slack[-1])
                more = np.column_stack([arrivals.times[seen] + self._compiled.lags[number], areas[seen]])
                found[position] = merge_impulses([found[position], more]) if len(found[position]) else more
        return found


def _contents(network: Network, initial: Array) -> tuple[bytes, list[tuple[int, Signal]]]:
    """The tanks that start with tracer; and for such plugs, the box in which they push it out."""
    if not initial.any():
        return bytes(len(initial)), []
    roles, charged = network.roles, initial != 0
    plugs = np.flatnonzero(charged & (roles == PLUG)).tolist()
    boxes = [(plug, box(initial[plug], 0.0, network.holding_time[plug])) for plug in plugs]
    return (charged & ((roles == TANK) | (roles == DEAD))).tobytes(), boxes


def even_spacing(times: Array) -> float | None:
    if len(times) < 3 or not (spacing := float(times[-1] - times[0]) / (len(times) - 1)):
        return None
    misfit = abs(np.arange(len(times)) * spacing + times[0] - times).max()
    return (
        spacing if misfit <= 2e-15 * max(abs(times[0]), abs(times[-1])) and misfit < 1e-8 * spacing else None
    )


def merge_impulses(lists: list[Array]) -> Array:
    """In order of time, with those that coincide added up."""
    rows = np.concatenate(lists)
    if len(rows) < 2:
        return rows
    times, areas = rows[np.argsort(rows[:, 0], kind="stable")].T
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > TIME_SLACK * times)
    return np.column_stack([times[firsts], np.add.reduceat(areas, firsts)])
