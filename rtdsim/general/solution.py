"""One run by the general engine: each block in turn over the whole run, from the inlets to the outlets."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .. import limits
from ..arrays import Array
from ..engine import DEFAULT_RTOL, Method, Request, Samples, Solution
from ..errors import RtdsimError
from ..linear.solvers.ivp import METHODS
from ..linear.solvers.problem import Refusal
from ..model.hydraulics import hydraulics_of
from ..signals.curves import Curves, added, at_nodes, merged
from ..signals.legendre import TERMS, basis
from ..signals.piecewise import TIME_SLACK, Piecewise
from ..threads import one_thread
from ..zones.types import INLET, JUNCTION, PLUG, TANK
from .block import Block
from .galerkin import Galerkin
from .impulses import Impulses
from .ivp import SciPy
from .layout import Layout
from .mesh import outflow, too_many_steps
from .passage import Measured
from .start import starting_levels

_MANY_BREAKS = 1000  # which cut the steps so short that a lower degree will do
_FEWER_TERMS = 8


class GeneralSolution(Solution):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        if request.solver not in ("auto", Galerkin.name, *METHODS):
            raise Refusal(request.solver, "needs flows that are constant, or that all rise and fall together")
        self._hydraulics = hydraulics_of(request.bound, request.horizon)
        self._layout = Layout(request.bound, request.inputs, self._hydraulics)
        breaks = len(self._hydraulics.breaks) + sum(len(signal.breaks) for signal in self.signals)
        self._terms = _FEWER_TERMS if breaks > _MANY_BREAKS and request.rtol >= 1e-9 else TERMS
        self._tolerance, self._solver = (
            max(request.rtol / 3, 2e-13),
            request.solver.replace("auto", Galerkin.name),
        )
        self._held: list[Curves] = []  # the amounts in the tanks of each block
        self._impulses = Impulses(self._layout, request.bound.scales.time)
        self._impulses.follow(list(self._pulses()))

    @property
    def method(self) -> Method:
        return Method(self._solver, np.inf, 10 * DEFAULT_RTOL)

    def _pulses(self) -> Iterator[tuple[int, float, float]]:
        for dose, signal in zip(self.request.inputs.doses, self.signals):
            if signal.impulse and (time := signal.breaks[:1]) < self.request.horizon:
                by_area = self._layout.kinds[dose.zone] == INLET and not dose.is_amount
                flow = self._impulses.flow(dose.zone, time).item() if by_area else 1.0
                yield dose.zone, time.item(), float(signal.impulse * flow)

    @cached_property
    def _start(self) -> Array:
        inputs, feeds = self.request.inputs, np.zeros(self._layout.zones)
        for dose, signal in zip(inputs.doses, self.signals):
            feeds[dose.zone] += signal.coefficients[0, 0] * (signal.breaks[0] == 0)
        return starting_levels(self._layout, inputs.initial, feeds if inputs.steady_start else None)

    @cached_property
    def _curves(self) -> dict[int, Curves]:
        """Of the recorded zones, and of the nodes that others depend on."""
        layout, start, found = self._layout, self._start, dict[int, Curves]()
        labels = np.zeros(len(layout.kinds), int)
        for number, members in enumerate(layout.blocks):
            labels[members] = number
        wanted = np.zeros(len(labels), bool)
        wanted[layout.source[labels[layout.source] != labels[layout.target]]] = True
        wanted[[*self.request.record, *self.request.bound.network.outlets, *layout.entrances.values()]] = True
        with one_thread(), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for number, members in enumerate(layout.blocks):
                node, share = int(members[0]), np.array([number, number + 1]) / len(layout.blocks)
                sources, kind = layout.source[layout.edges_into(node)], layout.kinds[node]
                if len(members) > 1 or kind == TANK or (kind == JUNCTION and len(sources) > 1):
                    found |= self._solve(
                        Block(layout, members, found, self._impulses.absorbed, start), wanted, share
                    )
                elif kind == PLUG:
                    found[node] = self._leaving(node, found[layout.entrances[node]])
                elif kind == JUNCTION and len(sources) and sources[0] != node:
                    found[node] = found[sources[0]]
                else:
                    found[node] = self._fed(node)
        return found

    def _fed(self, node: int) -> Curves:
        own = [signal for dose, signal in zip(self.request.inputs.doses, self.signals) if dose.zone == node]
        return added(
            own, merged(self._hydraulics.end, self._hydraulics.breaks, *(each.breaks for each in own))
        )

    def _leaving(self, node: int, inflow: Curves) -> Curves:
        """A plug or a measured zone that is in no loop."""
        passage, hydraulics = self._layout.passages[node], self._hydraulics
        if passage.is_plug and not passage.shortest:
            return inflow
        inflow = self._for_a_passage(inflow)
        held = abs(passage.level) * passage.shortest + abs(passage.impulses[:, 1]).sum()
        floor = max(inflow.typical.item(), held / (passage.through.totals[-1] + passage.shortest or 1))
        rises = basis(inflow.terms).at_start @ inflow.series[1:] - inflow.series[:-1].sum(1)
        jumps = inflow.breaks[1:-1][abs(rises[:, 0]) > 1e-4 * abs(inflow.series[:, 0]).max()]
        edges = merged(hydraulics.end, hydraulics.breaks, passage.breaks(jumps))
        decayed = passage.surviving(np.zeros(1), edges[-1:]) if passage.shortest else 1.0
        return outflow(passage, inflow, edges, self._tolerance, floor * max(float(np.min(decayed)), 1e-3))

    def _for_a_passage(self, inflow: Curves) -> Curves:
        """With enough terms, and with the flows' breaks, at which its parcels' times of entry have kinks."""
        terms, breaks = (
            max(self._terms, inflow.terms),
            merged(self._hydraulics.end, self._hydraulics.breaks, inflow.breaks),
        )
        if len(breaks) == len(inflow.breaks):
            return Curves(inflow.breaks, np.pad(inflow.series, [(0, 0), (0, terms - inflow.terms), (0, 0)]))
        values = inflow(at_nodes(breaks[:-1], breaks[1:], basis(terms).nodes), (breaks[:-1] + breaks[1:]) / 2)
        return Curves(breaks, basis(terms).from_nodes @ values)

    def _solve(self, block: Block, wanted: Array, share: Array) -> dict[int, Curves]:
        request, kept = self.request, np.flatnonzero(wanted[block.nodes])
        solver: Galerkin | SciPy
        if request.solver in METHODS:
            solver = SciPy(request.solver, block, self._terms, request.rtol)
        else:
            looser = 10 if any(isinstance(each, Measured) for each in block.passages) else 1
            solver = Galerkin(block, self._terms, looser * self._tolerance)
            if request.solver == "auto" and not solver.is_practical:
                solver, self._solver = SciPy("Radau", block, self._terms, request.rtol / 30), "Radau"
        breaks, parts, count = [np.zeros(1)], [], 0
        for edges, series in solver:
            if not np.isfinite(series).all():
                raise RtdsimError("the concentrations pass the limit of 1e308", "Make the stimulus smaller.")
            held = block.held(series, edges[:-1], edges[1:])
            breaks.append(edges[1:])
            parts.append(np.concatenate([series[:, :, kept], held[..., None]], axis=2))
            if (count := count + len(series)) > limits.STEPS or count * parts[-1][
                0
            ].size > limits.OUTPUT_VALUES:
                raise too_many_steps()
            request.monitor.progress(float(np.interp(edges[-1], [0, request.horizon], share)))
        request.monitor.evaluations += solver.evaluations
        whole = Curves(np.concatenate(breaks), np.concatenate(parts))
        self._held.append(whole[slice(-1, None)])
        return {node: whole[slice(n, n + 1)] for n, node in enumerate(block.nodes[kept].tolist())}

    def _passed(self, zones: Array, times: Array) -> Array:
        """The amount that has gone through some inlets or outlets by each time."""
        total, hydraulics = np.zeros(len(times)), self._hydraulics
        for zone in zones.tolist():
            curve, sums = (
                self._curves[zone],
                hydraulics.outflow if self._layout.kinds[zone] == INLET else hydraulics.inflow,
            )
            if curve.series.any():
                total += curve.times(
                    sums(np.array([zone])), max(curve.terms, self._hydraulics.flows.terms) + 1
                ).integral(times)[:, 0]
            if (rows := self._impulses.passing.get(zone)) is not None:
                total += np.append(0, np.cumsum(rows[:, 1]))[
                    rows[:, 0].searchsorted(times * (1 + 1e-13), "right")
                ]
        return total

    def _inside(self, time: float) -> float:
        passages, curves, entrances = self._layout.passages, self._curves, self._layout.entrances
        held = sum(
            each.held(time, self._for_a_passage(curves[entrances[node]])) for node, each in passages.items()
        )
        return held + sum(each(np.array([time])).item() for each in self._held)

    def at(self, times: Array) -> Samples:
        request, layout, later, past = self.request, self._layout, np.maximum(times, 0), times < 0
        curves = np.array([self._curves[zone](later)[:, 0] for zone in request.record.tolist()])
        curves[:, past] = self._start[request.record, None]
        samples, last = Samples(curves, self._passed(request.outlets, later) * ~past), later[-1:]
        samples.initial = float(layout.content @ self._start) + sum(
            p.first_held() for p in layout.passages.values()
        )
        if past[-1]:
            samples.inside = samples.initial
            return samples
        into_tanks = [
            a
            for zone, time, a in self._pulses()
            if layout.kinds[zone] != INLET and time <= last * (1 + 1e-13)
        ]
        samples.entered = self._passed(request.bound.network.inlets, last).item() + sum(into_tanks)
        if layout.ageing:
            fixed = layout.content[layout.storage < 0].sum() + sum(p.volume for p in layout.passages.values())
            samples.entered += fixed * last.item() + self._hydraulics.volumes.integral(last).sum()
        samples.inside = self._inside(last.item())
        amounts = samples.initial, samples.entered, -samples.left.item(-1), -samples.inside
        handled = max(*map(abs, amounts), *map(abs, into_tanks), self._unsigned_feed())
        if (layout.decay >= 0).any():
            samples.reacted = sum(amounts)
        elif abs(sum(amounts)) > 100 * request.rtol * handled and len(request.outlets) == len(
            request.bound.network.outlets
        ):
            samples.warnings.append(
                f"tracer is conserved only to {abs(sum(amounts)) / handled:.1e}, so the curves may miss "
                f"rtol = {request.rtol:g}"
            )
        return samples

    def _unsigned_feed(self) -> float:
        inlets = self.request.bound.network.inlets
        sizes = [self._curves[zone].typical.item() for zone in inlets.tolist()]
        return float(self._hydraulics.outflow(inlets).typical @ sizes * self._hydraulics.end)

    def impulses(self, end: float) -> Array:
        found = [np.zeros((0, 4))]
        for position, zone in enumerate(self.request.record.tolist()):
            if (rows := self._impulses.passing.get(zone)) is not None:
                times, amounts = rows[rows[:, 0] <= end * (1 + 1.01 * TIME_SLACK)].T
                found.append(
                    np.column_stack(
                        [0 * times, position + 0 * times, times, amounts / self._impulses.flow(zone, times)]
                    )
                )
        return np.concatenate(found)

    def parts(self, start: float) -> list[tuple[Piecewise, float]]:
        """One for each mesh."""
        meshes: dict[int, list[tuple[int, Curves]]] = {}
        for position, zone in enumerate(self.request.record.tolist()):
            meshes.setdefault(id(self._curves[zone].breaks), []).append((position, self._curves[zone]))
        parts = []
        for group in meshes.values():
            series = np.zeros((1, *group[0][1].series.shape[:2], len(self.request.record)))
            for position, curve in group:
                series[0, :, :, position] = curve.series[:, :, 0]
            parts.append((Piecewise(group[0][1].breaks[None], series), 0.0))
        return parts
