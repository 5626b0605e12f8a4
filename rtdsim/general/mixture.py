"""A run of several species, or of reactions, by the general engine."""

from copy import copy
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..engine import Method, Request, Samples, Solution
from ..errors import RtdsimError, quoted, within
from ..linear.solvers.ivp import METHODS
from ..linear.solvers.problem import Refusal
from ..model.network import Network
from ..model.rates import gone_negative
from ..signals.curves import Curves, added, merged
from ..signals.piecewise import Piecewise
from ..zones.types import INLET, JUNCTION, PLUG
from . import ndf
from .accounts import Accounts
from .block import Block
from .equations import Equations
from .ivp import SciPy
from .parcels import Parcels
from .passage import Passage
from .reactions import TRACE, Reactions, has_a_grid, with_cells
from .solution import GeneralSolution
from .steady import Steady
from .stepping import Integrator, passes_of

_FEW_STATES, _FEW_PIECES, _DENSE_STATES = 200, 150, 300
FINEST_GRID, GRID_TOLERANCE = 5, 1e-6
NDF_MARGIN = 30  # by which a step's tolerance is below the run's


def negligible(rtol: float) -> float:
    """How far below zero the errors can take a species, as a share of its size."""
    return max(1000 * rtol, 1e-5)


class MixtureSolution(GeneralSolution):
    solvers = ("LSODA", ndf.NDF.name, *METHODS)
    needs = "takes species only at constant flows, with reactions of first order and no steady start"

    def __init__(self, request: Request, network: Network, notes: list[str]) -> None:
        """`network` has the cells, and `notes` say what they assume."""
        super().__init__(request, network)
        if request.solver == ndf.NDF.name and not ndf.is_installed():
            raise Refusal(request.solver, "needs the package numba, which is not installed")
        assert request.bound.mixture
        sizes, self._network, self._notes = abs(request.inputs.initial).max(0), network, notes
        for dose, signal in zip(request.inputs.doses, self.signals):
            sizes[dose.species] = max(
                sizes[dose.species],
                abs(added([signal], merged(request.horizon, signal.breaks)).series[:, 0]).max(),
            )
        self.reactions: Reactions = Reactions(request.bound, request.bound.mixture, self.hydraulics, sizes)
        for species, own in enumerate(self.followed):
            self._check_impulses(species, [node for node in self.layout.passages if len(own.entering(node))])
            if own.doses:
                pulsed = sum(abs(amount) for *_, amount in own.doses) / (self.layout.content.sum() or 1)
                self.reactions.sizes[species] = max(sizes[species], pulsed)

    def _check_impulses(self, species: int, plugs: list[int]) -> None:
        bound, rates = self.request.bound, self.reactions.rates
        for node in plugs:
            zone = self.layout.owner[node]
            if self.layout.passages[node].volume and (rates.active[zone] & rates.needs[:, species]).any():
                with within(bound.spec.file, bound.spec.text):
                    raise RtdsimError(
                        f"an impulse of {bound.species[species]} would react in "
                        f"{quoted(self.layout.name(node))}, where its concentration has no finite value",
                        "Feed a short box in its place, or put the pulse into a tank.",
                        bound.topology.zone_lines[zone],
                    )

    def warnings(self) -> list[str]:
        """Also of a species that goes below zero by more than the errors can explain."""
        found, bound = list(self._notes), self.request.bound
        curves = {node: each for node, each in self.curves.items() if node < self.layout.zones}
        peaks = np.max([abs(each.series[:, 0]).max(0) for each in curves.values()], axis=0)
        for species in np.flatnonzero(self.reactions.rates.change.any(0)).tolist():
            level = negligible(self.request.rtol) * max(peaks[species], self.reactions.sizes[species])
            below = ((each.series[:, 0, species] < -level, node, each) for node, each in curves.items())
            if times := [(each.breaks[wrong.argmax()], node) for wrong, node, each in below if wrong.any()]:
                time, node = min(times)
                found.append(
                    gone_negative(
                        bound.species[species], self.layout.name(node), bound.scales.time.show(time, 3)
                    )
                )
        return found

    @cached_property
    def start(self) -> Array:
        request, layout = self.request, self.layout
        if not request.inputs.steady_start:
            return request.inputs.initial[layout.owner] * ~np.isin(layout.kinds, (INLET, JUNCTION))[:, None]
        steady = Steady(request.bound, request.inputs, self._network, self.feeds_at_zero())
        levels, self._notes = steady.levels(), self._notes + steady.warnings
        self.reactions.sizes = np.maximum(self.reactions.sizes, levels.max(0))
        return levels

    def passages(self, node: int) -> list[Passage]:
        found, passage = [], self.layout.passages[node]
        steady = bool(self.request.inputs.steady_start and passage.through.rate(np.zeros(1)).item())
        for impulses, level in zip(
            self.followed, self.start[self.layout.entrances[node] if steady else node].tolist()
        ):
            found.append(own := copy(passage))
            own.level, own.steady, own.impulses = level, steady, impulses.entering(node)
        return found

    def is_plain(self, junction: int) -> bool:
        streams = self.layout.carrier[self.layout.edges_into(junction)]
        return (
            len(streams) < 2
            and not self.reactions.multiple[streams[streams < len(self.reactions.multiple)]].any()
        )

    def _groups(self) -> list[Array]:
        empty = tuple(not each.volume for each in self.layout.passages.values())
        return self.layout.remembered(("groups", empty), self._stages)

    def _stages(self) -> list[Array]:
        """All that lies between the same plugs is one system, since a step costs less than starting
        another."""
        layout, stages = self.layout, np.zeros(len(self.layout.kinds), int)
        exact, alone, joined = (
            np.zeros(len(stages), bool),
            list[tuple[int, Array]](),
            dict[int, list[Array]](),
        )
        for members in layout.blocks:
            node, kinds = int(members[0]), layout.kinds[members]
            sources = np.concatenate([layout.source[layout.edges_into(each)] for each in members.tolist()])
            if len(members) == 1 and kinds[0] == PLUG:
                sources = np.array([layout.entrances[node]])
            latest = int(stages[sources].max(initial=0))
            has_plug = any(layout.passages[each].volume for each in members[kinds == PLUG].tolist())
            handed_on = len(members) == 1 and kinds[0] in (INLET, JUNCTION) and self.is_plain(node)
            handed_on |= len(members) == 1 and kinds[0] == PLUG and not has_plug
            if has_plug or (handed_on and exact[sources].all()):  # even stages are solved one by one
                stages[members], exact[members] = latest + latest % 2, True
                alone.append((latest + latest % 2, members))
            else:
                stages[members] = latest + 1 - latest % 2
                joined.setdefault(latest + 1 - latest % 2, []).append(members)
        every = alone + [(stage, np.concatenate(blocks)) for stage, blocks in joined.items()]
        return [members for _, members in sorted(every, key=lambda each: each[0])]

    def _floors(self, parcels: Parcels, inflow: Curves) -> Array:
        return 1000 * TRACE * np.maximum(self.reactions.sizes, inflow.typical)

    def _solve(self, block: Block, wanted: Array, shares: Array) -> dict[int, Curves]:
        return self._step(block, wanted, shares)

    def _integrator(self, equations: Equations, kept: Array) -> tuple[Integrator, Array]:
        """Compiled code takes a second to load, so SciPy gets what it can solve in less."""
        request, block, sizes = self.request, equations.block, self.reactions.sizes
        name, states = request.solver, block.tanks * self.count
        if name == "auto":
            pieces = len(block.edges()) + 5 * passes_of(equations)
            steep = self.reactions.rates.has_roots  # LSODA crawls where an order below 1 uses a species up
            if ndf.is_installed() and (
                steep or request.repeated or states > _FEW_STATES or pieces > _FEW_PIECES
            ):
                name = ndf.NDF.name
            else:
                name = "BDF" if steep or states > _DENSE_STATES else "LSODA"
        if name == ndf.NDF.name:
            return ndf.NDF(equations, kept, request.rtol / NDF_MARGIN, sizes), 1000 * TRACE * sizes
        rtol = request.rtol / (100 if request.solver == "auto" else 1)
        return SciPy(name, equations, kept, rtol, 100 * TRACE * sizes), 1000 * TRACE * sizes

    def at(self, times: Array) -> Samples:
        curves, accounts, last = self._recorded(times), Accounts(self), times.item(-1)
        sums = self.reactions.rates.invariants
        if not len(sums) or (self.layout.decay >= 0).any():
            return Samples(curves, conserved=np.zeros((0, 5)))
        left, entered = accounts.left(times[-1:])[0], accounts.entered(last)
        gross = abs(sums) @ (self.layout.content @ abs(self.start) + abs(entered))
        amounts = [accounts.of(each, last, left, entered) for each in sums]
        return Samples(curves, conserved=np.column_stack([amounts, gross]))


class Refined(Solution):
    """With dispersion on finer and finer grids, until two in a row give the same curves."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self._coarsest, self._doubts = self._on_grid(0), list[str]()

    def _on_grid(self, fineness: int) -> MixtureSolution:
        assert self.request.bound.mixture
        return MixtureSolution(
            self.request, *with_cells(self.request.bound, self.request.bound.mixture, fineness)
        )

    @cached_property
    def _finest(self) -> MixtureSolution:
        last, zones = self._coarsest, list(self.request.bound.network.shapes)
        for fineness in range(1, FINEST_GRID + 1):
            coarser, last = last, self._on_grid(fineness)
            gap = 0.0
            for zone in {*zones, *self.request.record.tolist()} & last.curves.keys():
                breaks = last.curves[zone].breaks
                fine, coarse = (each.curves[zone]((breaks[:-1] + breaks[1:]) / 2) for each in (last, coarser))
                sizes = np.maximum(abs(fine).max(0), TRACE * last.reactions.sizes / self.request.rtol * 1e-6)
                gap = max(gap, float((abs(fine - coarse).max(0) / sizes).max()))
            if gap <= max(GRID_TOLERANCE, 10 * self.request.rtol):
                return last
        self._doubts.append(
            f"the finest two grids for dispersion differ by {gap:.1e} of a peak, so rtol may be missed"
        )
        return last

    @property
    def method(self) -> Method:
        return self._finest.method

    def warnings(self) -> list[str]:
        return self._finest.warnings() + self._doubts

    def at(self, times: Array) -> Samples:
        return self._finest.at(times)

    def impulses(self, end: float) -> Array:
        return self._coarsest.impulses(end)

    def parts(self, start: float) -> list[tuple[Piecewise, float]]:
        return self._finest.parts(start)


def mixture_engine(request: Request) -> Solution:
    assert request.bound.mixture
    network, notes = with_cells(request.bound, request.bound.mixture, 0)
    return Refined(request) if has_a_grid(network) else MixtureSolution(request, network, notes)
