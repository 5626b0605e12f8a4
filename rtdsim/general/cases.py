"""Many cases of one reacting network of tanks, which share all the setting up.

One case is set up in full. The others differ from it only in the table of `equations.py`: in their flows,
volumes, decay and feeds, and in the parameters of their rates, which become drivers.
"""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..engine import Request
from ..errors import RtdsimError
from ..model.bound import BoundModel
from ..model.rates import Rates
from ..model.stimulus import Stimulus
from ..quantities.quantity import Quantity
from ..signals.curves import Curves, merged
from ..signals.piecewise import TIME_SLACK
from ..zones.tanks import Tanks
from . import ndf
from .block import Block
from .equations import Equations
from .mixture import NDF_MARGIN, MixtureSolution, negligible
from .reactions import guessed_sizes, with_cells


def can_share(bound: BoundModel, stimulus: Stimulus, varied: frozenset[str], solver: str) -> bool:
    """Whether cases that differ in these parameters may be solved together."""
    mixture, network = bound.mixture, bound.network
    if not (mixture and mixture.rates.nonlinear.any() and solver in ("auto", "ndf") and ndf.is_installed()):
        return False
    chemistry, fields = mixture.chemistry, bound.topology.fields
    fixed = [entry.expression for entry in chemistry.passes]
    fixed += [each for reaction in chemistry.reactions for each in reaction.change.values()]
    named = set(re.findall(r"\w+", repr([term.fields for term in stimulus._terms])))
    return (
        bound.timetable is None
        and network.capacity is None
        and "plug" not in bound.topology.types
        and all(isinstance(shape, Tanks) for shape in network.shapes.values())
        and not any(term.type in ("pulse", "washout", "age") for term in stimulus._terms)
        and not varied & named.union(fields["n"].names, *(each.names for each in fixed))
    )


class _Template(MixtureSolution):
    """It stops short of solving its one block."""

    blocks: tuple[Block, ...] = ()

    def _solve(self, block: Block, wanted: Array, shares: Array) -> dict[int, Curves]:
        self.blocks += (block,)
        return {}


def solve_together(request: Request, cases: BoundModel, varied: frozenset[str], curves: Array) -> Array:
    """Fills in the curves, by case, zone, species and time, and says for which cases it did.

    The request is for one of the cases. The others have the same zones empty and the same streams idle. Any
    that would fail or need a warning are left to be solved alone.
    """
    with suppress(RtdsimError):
        return _Cases(request, cases, varied).solve(curves)
    return np.zeros(len(curves), bool)


class _Cases:
    def __init__(self, request: Request, cases: BoundModel, varied: frozenset[str]) -> None:
        assert request.bound.mixture
        self._request, self._cases, self._mixture = request, cases, request.bound.mixture
        bound, mixture, self._count = request.bound, self._mixture, cases.faults.cases[0]
        self._template = template = _Template(request, *with_cells(bound, mixture, 0))
        self._known = template.curves  # of the nodes before the block
        if (
            template._notes
            or len(template.blocks) != 1
            or any(p.volume for p in template.layout.passages.values())
        ):
            raise RtdsimError("they are not one block")
        self._equations = Equations(template.blocks[0], template.reactions, 1e-100)
        zones = len(bound.network.volume)
        self._rates = Rates(mixture.chemistry, mixture.units, bound.values, varied, bound.scales, zones)
        self._initial, feeds = mixture.by_case(cases.values, self._count)
        self._more_fed = feeds - mixture.by_case(bound.values, 1)[1]

    def _extra_feed(self, curves: object) -> Array:
        """By case and species, in a node that only hands on what an inlet gives it."""
        inlets = self._request.bound.network.inlets.tolist()
        own = [zone for zone in inlets if self._known[zone] is curves]
        return self._more_fed[:, own].sum(1)

    def _rows(self, own: Array) -> Array:
        """By case, the table's constant terms. Those of the feeds are what each case adds."""
        equations, network, values = self._equations, self._cases.network, self._cases.values
        block, zones, first = equations.block, equations.zones, self._request.bound.network
        rows, shaped = np.tile(own, (self._count, 1)), list(first.shapes)
        flows = np.concatenate([network.flow, network.throughput[shaped]])
        rows[:, block.carrier[block.is_flow]] = flows[block.streams[block.is_flow]].T
        tanks = zones[: block.tanks]
        rows[:, equations.first_volume :][:, : block.tanks] *= network.volume[tanks].T / first.volume[tanks]
        rows[:, equations.first_decay :][:, : block.tanks] = network.decay[tanks].T
        extra = [self._extra_feed(feed) for feed in block.feeds]
        rows[:, equations.first_given : equations.first_sharing] = np.hstack([rows[:, :0], *extra])
        rows[:, equations.first_sharing :] = self._template.reactions.shares(network.flow.T)
        return np.column_stack([rows, *(values[name].value for name in self._rates.drivers)])

    def _have_rates(self, values: Mapping[str, Quantity]) -> Array:
        good = np.ones(self._count, bool)
        for reaction in self._rates.reactions:
            for key, expression, _ in reaction.terms:
                if key != "rate" and not expression.names.intersection(self._mixture.species):
                    good &= expression.evaluate(values).value >= 0
        return good

    def solve(self, curves: Array) -> Array:
        request, equations = self._request, self._equations
        block, times, count = equations.block, request.probes, equations.count
        assert times is not None
        edges = merged(request.horizon, block.edges())
        table = equations.table(edges[:-1], edges[1:], [])
        fed = slice(equations.first_given, equations.first_sharing)
        rows, feeds = self._rows(table[0, 0]), table[:, 0, fed].copy()
        table = np.pad(table, [(0, 0), (0, 0), (0, len(self._rates.drivers))])
        starts = self._initial[:, equations.zones[: block.tanks]]
        highest = (rows[:, fed] + feeds.max(0)).reshape(self._count, -1, count)
        sizes = guessed_sizes(self._mixture.units, abs(np.hstack([starts, highest])).max(1, initial=0))
        inside = np.isin(request.record, block.nodes)
        kept = np.flatnonzero(np.isin(block.nodes, np.append(request.record, request.outlets)))
        columns = (request.record[inside, None] == block.nodes[kept]).argmax(1)
        integrator = ndf.NDF(equations, kept, request.rtol / NDF_MARGIN, sizes[0], self._rates)
        solved, moments = self._have_rates(self._cases.values), times * (1 + TIME_SLACK)
        found, lowest = np.zeros((self._count, len(columns), count, len(times))), np.zeros(sizes.shape)
        for case in np.flatnonzero(solved).tolist():
            table[:, 0] = rows[case]
            table[:, 0, fed] += feeds
            try:
                lowest[case] = integrator.sample(
                    edges, table, starts[case], sizes[case], moments, columns, found[case]
                )
            except RtdsimError:
                solved[case] = False
        curves[:, inside] = found
        for position in np.flatnonzero(~inside).tolist():
            own = self._known[request.record[position]]
            curves[:, position] = own(times).T + self._extra_feed(own)[..., None]
        return solved & (lowest >= -negligible(request.rtol) * sizes).all(1)
