"""One run by the general engine: each block in turn over the whole run, from the inlets to the outlets."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from .. import limits
from ..arrays import Array
from ..engine import DEFAULT_RTOL, Method, Request, Samples, Solution
from ..errors import RtdsimError
from ..linear.solvers.ivp import METHODS
from ..linear.solvers.problem import Refusal
from ..model.hydraulics import hydraulics_of
from ..model.network import Network
from ..signals.curves import Curves, added, merged
from ..signals.legendre import TERMS, basis
from ..signals.piecewise import TIME_SLACK, Piecewise
from ..threads import one_thread
from ..zones.types import INLET, JUNCTION, PLUG, TANK
from .accounts import Accounts
from .block import Block
from .equations import Equations
from .galerkin import Galerkin
from .impulses import Impulses
from .ivp import SciPy
from .layout import Layout
from .mesh import outflow, too_many_steps
from .parcels import Parcels
from .passage import Measured, Passage
from .reactions import Reactions
from .start import starting_levels
from .stepping import Integrator, step_through

_MANY_BREAKS = 1000  # which cut the steps so short that a lower degree will do
_FEWER_TERMS = 8


class GeneralSolution(Solution):
    """For one tracer. Each node's curves have one for each species, so that a mixture can build on this."""

    solvers: tuple[str, ...] = (Galerkin.name, *METHODS)
    needs = "needs flows that are constant, or that all rise and fall together"  # what the other solvers say
    reactions: Reactions | None = None

    def __init__(self, request: Request, network: Network | None = None) -> None:
        super().__init__(request)
        if request.solver not in ("auto", *self.solvers):
            raise Refusal(request.solver, self.needs)
        self.hydraulics = hydraulics_of(request.bound, request.horizon)
        self.layout = Layout(request.bound, request.inputs, self.hydraulics, network)
        self.count = request.inputs.initial.size // self.layout.zones
        breaks = len(self.hydraulics.breaks) + sum(len(signal.breaks) for signal in self.signals)
        self._terms = _FEWER_TERMS if breaks > _MANY_BREAKS and request.rtol >= 1e-9 else TERMS
        self._tolerance, self._solver = (
            max(request.rtol / 3, 2e-13),
            request.solver.replace("auto", self.solvers[0]),
        )
        self.held: list[Curves] = []  # the amounts in each block's tanks of fixed volume

    @property
    def method(self) -> Method:
        return Method(self._solver, np.inf, 10 * DEFAULT_RTOL)

    @cached_property
    def followed(self) -> list[Impulses]:
        """The impulses of each species."""
        found = []
        for species in range(self.count):
            impulses = Impulses(self.layout, self.request.bound.scales.time, self.reactions, species)
            impulses.follow(list(self._pulses(impulses, species)))
            found.append(impulses)
        return found

    def _pulses(self, impulses: Impulses, species: int) -> Iterator[tuple[int, float, float]]:
        for dose, signal in zip(self.request.inputs.doses, self.signals):
            if (
                signal.impulse
                and dose.species == species
                and (time := signal.breaks[:1]) < self.request.horizon
            ):
                by_area = self.layout.kinds[dose.zone] == INLET and not dose.is_amount
                yield (
                    dose.zone,
                    time.item(),
                    float(signal.impulse * (impulses.flow(dose.zone, time).item() if by_area else 1)),
                )

    def feeds_at_zero(self) -> Array:
        feeds = np.zeros((self.layout.zones, self.count))
        for dose, signal in zip(self.request.inputs.doses, self.signals):
            feeds[dose.zone, dose.species] += signal.coefficients[0, 0] * (signal.breaks[0] == 0)
        return feeds

    @cached_property
    def start(self) -> Array:
        """By node and species. The passages have their first contents once this is known."""
        inputs = self.request.inputs
        feeds = self.feeds_at_zero()[:, 0] if inputs.steady_start else None
        return starting_levels(self.layout, inputs.initial, feeds)[:, None]

    def passages(self, node: int) -> list[Passage]:
        """For each species."""
        self.layout.passages[node].impulses = self.followed[0].entering(node)
        return [self.layout.passages[node]]

    def _groups(self) -> list[Array]:
        """Of the nodes that are solved together, in order."""
        return self.layout.blocks

    @cached_property
    def curves(self) -> dict[int, Curves]:
        """Of the recorded zones, and of the nodes that others or the accounts depend on."""
        layout, bound, found, groups = self.layout, self.request.bound, dict[int, Curves](), self._groups()
        labels, wanted = np.zeros(len(self.start), int), layout.storage >= 0
        for number, members in enumerate(groups):
            labels[members] = number
        wanted[layout.source[labels[layout.source] != labels[layout.target]]] = True
        wanted[[*self.request.record, *bound.network.outlets, *layout.entrances.values()]] = True
        wanted[self.reactions.holding_back if self.reactions else []] = True
        with one_thread(), np.errstate(all="ignore"):
            for number, members in enumerate(groups):
                node, kind = int(members[0]), layout.kinds[members[0]]
                sources = layout.source[layout.edges_into(node)]
                if len(members) > 1 or kind == TANK or (kind == JUNCTION and not self.is_plain(node)):
                    shares = np.array([number, number + 1]) / len(groups)
                    found |= self._solve(Block(layout, members, found), wanted, shares)
                elif kind == PLUG:
                    found[node] = self._leaving(node, found[layout.entrances[node]])
                else:
                    found[node] = (
                        found[sources[0]] if len(sources) and sources[0] != node else self._fed(node)
                    )
        return found

    def is_plain(self, junction: int) -> bool:
        """Whether it only hands on what one node gives it, if anything."""
        return len(self.layout.source[self.layout.edges_into(junction)]) < 2

    def _fed(self, node: int) -> Curves:
        own = [
            (dose.species, s) for dose, s in zip(self.request.inputs.doses, self.signals) if dose.zone == node
        ]
        breaks = merged(self.hydraulics.end, self.hydraulics.breaks, *(signal.breaks for _, signal in own))
        parts = [
            added([s for each, s in own if each == species], breaks).series for species in range(self.count)
        ]
        terms = max(part.shape[1] for part in parts)
        return Curves(
            breaks, np.dstack([np.pad(part, [(0, 0), (0, terms - part.shape[1]), (0, 0)]) for part in parts])
        )

    def _parcels(self, node: int) -> Parcels:
        return Parcels(
            self.passages(node), int(self.layout.owner[node]), self.reactions, self.request.rtol / 1000
        )

    def _leaving(self, node: int, inflow: Curves) -> Curves:
        """A plug or a measured zone that is in no loop."""
        parcels, hydraulics = self._parcels(node), self.hydraulics
        if parcels.first.is_plug and not parcels.first.shortest:
            return inflow
        inflow = self.for_a_passage(inflow)
        rises = basis(inflow.terms).at_start @ inflow.series[1:] - inflow.series[:-1].sum(1)
        jumps = inflow.breaks[1:-1][(abs(rises) > 1e-4 * abs(inflow.series[:, 0]).max(0)).any(1)]
        edges = merged(hydraulics.end, hydraulics.breaks, parcels.breaks(jumps))
        return outflow(parcels, inflow, edges, self._tolerance, self._floors(parcels, inflow))

    def _floors(self, parcels: Parcels, inflow: Curves) -> Array:
        """Below which the errors in a passage's outflow do not matter."""
        passage, end = parcels.first, np.array([self.hydraulics.end])
        held = abs(passage.level) * passage.shortest + abs(passage.impulses[:, 1]).sum()
        floor = np.maximum(inflow.typical, held / (passage.through.totals[-1] + passage.shortest or 1))
        return floor * max(float(np.min(passage.surviving(0 * end, end))), 1e-3)

    def for_a_passage(self, inflow: Curves) -> Curves:
        """With enough terms, and with the flows' breaks, at which its parcels' times of entry have kinks."""
        own, breaks = (
            basis(max(self._terms, inflow.terms)),
            merged(self.hydraulics.end, self.hydraulics.breaks, inflow.breaks),
        )
        if len(breaks) == len(inflow.breaks):
            return Curves(
                inflow.breaks, np.pad(inflow.series, [(0, 0), (0, own.terms - inflow.terms), (0, 0)])
            )
        return Curves(breaks, (own.from_nodes @ inflow.on(breaks[:-1], breaks[1:], own.nodes)).T)

    def _progress(self, shares: Array, time: float) -> None:
        self.request.monitor.progress(float(np.interp(time, [0, self.request.horizon], shares)))

    def _solve(self, block: Block, wanted: Array, shares: Array) -> dict[int, Curves]:
        request, kept = self.request, np.flatnonzero(wanted[block.nodes])
        for node in block.nodes[block.rows :].tolist():
            self.passages(node)
        looser = 10 if any(isinstance(each, Measured) for each in block.passages) else 1
        initial, rises = self.start[block.nodes[: block.tanks], 0], block.rises(self.followed)
        if request.solver in METHODS:
            return self._step(block, wanted, shares)
        solver = Galerkin(block, initial, rises, self._terms, looser * self._tolerance)
        if request.solver == "auto" and not solver.is_practical:
            return self._step(block, wanted, shares)
        breaks, parts, count = [np.zeros(1)], [], 0
        for edges, series in solver:
            if not np.isfinite(series).all():
                raise RtdsimError("the concentrations pass the limit of 1e308", "Make the stimulus smaller.")
            breaks.append(edges[1:])
            parts.append(np.dstack([series[:, :, kept], series[:, :, : block.tanks] @ block.contents]))
            count += len(series)
            if count > limits.STEPS or count * parts[-1][0].size > limits.OUTPUT_VALUES:
                raise too_many_steps()
            self._progress(shares, edges[-1])
        request.monitor.evaluations += solver.evaluations
        return self._by_node(Curves(np.concatenate(breaks), np.concatenate(parts)), block.nodes[kept])

    def _by_node(self, whole: Curves, nodes: Array) -> dict[int, Curves]:
        self.held.append(whole[slice(-self.count, None)])
        return {
            node: whole[slice(n * self.count, (n + 1) * self.count)] for n, node in enumerate(nodes.tolist())
        }

    def _integrator(self, equations: Equations, kept: Array) -> tuple[Integrator, Array]:
        """With the floors for the errors of what leaves its plugs."""
        block, auto = equations.block, self.request.solver == "auto"
        floors = np.array(
            [block.typical(self.start[block.nodes[: block.tanks], 0], block.rises(self.followed)) or 1.0]
        )
        name, rtol = "Radau" if auto else self.request.solver, self.request.rtol / (30 if auto else 1)
        return SciPy(name, equations, kept, rtol, floors / 10), floors

    def _step(self, block: Block, wanted: Array, shares: Array) -> dict[int, Curves]:
        request, equations = (
            self.request,
            Equations(block, self.reactions, min(self.request.rtol / 100, 1e-9)),
        )
        exits, places = (
            block.nodes[block.rows :][equations.delayed].tolist(),
            equations.place[: len(block.nodes)],
        )
        kept = np.unique(places[wanted[block.nodes] & (places < block.rows)])
        integrator, floors = self._integrator(equations, kept)
        self._solver, state = integrator.name, self.start[block.nodes[: block.tanks]]
        tolerance = self._tolerance * (1 if request.solver not in METHODS else 30)
        whole, leaving = step_through(
            equations,
            integrator,
            kept,
            list(map(self._parcels, exits)),
            state,
            block.rises(self.followed),
            tolerance,
            floors,
            partial(self._progress, shares),
        )
        request.monitor.evaluations += integrator.evaluations
        found = self._by_node(whole, block.nodes[kept]) | dict(zip(exits, leaving))
        instant = (node for node in block.nodes[block.rows :].tolist() if node not in exits)
        return found | {node: found[self.layout.entrances[node]] for node in instant}

    def _recorded(self, times: Array) -> Array:
        record = self.request.record
        curves = np.vstack([self.curves[zone](np.maximum(times, 0)).T for zone in record.tolist()])
        curves[:, times < 0] = self.start[record].reshape(-1, 1)
        return curves

    def at(self, times: Array) -> Samples:
        request, curves = self.request, self._recorded(times)
        accounts = Accounts(self)
        left = accounts.left(times)[:, 0]
        initial, entered, _, inside = accounts.of(np.ones(1), times.item(-1), left[-1:]).tolist()
        samples, gap = (
            Samples(curves, left, initial, entered, inside),
            initial + entered - left.item(-1) - inside,
        )
        handled = max(abs(initial), abs(inside), accounts.handled())
        if (self.layout.decay >= 0).any():
            samples.reacted = gap
        elif abs(gap) > 100 * request.rtol * handled and len(request.outlets) == len(
            request.bound.network.outlets
        ):
            samples.warnings.append(
                f"tracer is conserved only to {abs(gap) / handled:.1e}, so the curves may miss "
                f"rtol = {request.rtol:g}"
            )
        return samples

    def impulses(self, end: float) -> Array:
        found = [np.zeros((0, 4))]
        for position, (zone, own) in enumerate(
            (z, each) for z in self.request.record.tolist() for each in self.followed
        ):
            if (rows := own.passing.get(zone)) is not None:
                times, amounts = rows[rows[:, 0] <= end * (1 + 1.01 * TIME_SLACK)].T
                found.append(
                    np.column_stack([0 * times, position + 0 * times, times, amounts / own.flow(zone, times)])
                )
        return np.concatenate(found)

    def parts(self, start: float) -> list[tuple[Piecewise, float]]:
        """One for each mesh."""
        meshes: dict[int, list[tuple[int, Curves]]] = {}
        for position, zone in enumerate(self.request.record.tolist()):
            meshes.setdefault(id(self.curves[zone].breaks), []).append((position, self.curves[zone]))
        parts = []
        for group in meshes.values():
            series = np.zeros((1, *group[0][1].series.shape[:2], len(self.request.record), self.count))
            for position, curve in group:
                series[0, :, :, position] = curve.series
            parts.append((Piecewise(group[0][1].breaks[None], series.reshape(*series.shape[:3], -1)), 0.0))
        return parts
