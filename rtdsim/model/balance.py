"""The missing flows, from the volume balances.

Equations with one unknown left are solved in turn. That is exact, and leaves a contradiction at the zone
where it arises. The order depends on the structure alone. What remains, the loops that fractions close,
is solved as one linear system. A storage has no balance to meet.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array, assemble, reachable, scatter
from ..errors import RtdsimError, listed, quoted
from ..zones.types import OUTLET
from .faults import Faults
from .topology import EXCHANGE, FRACTION, FREE, GIVEN, Topology

BALANCE_TOLERANCE = 1e-10  # of the flow through a zone
_ROUNDING = 1e-14
_NET, _IN, _OUT, _SHARE = range(4)

ShowFlow = Callable[[float], str]


@dataclass
class _Equation:
    """sum(sign * unknown) = known part; or, for a share, terms[0] = fraction * terms[1]."""

    kind: int
    owner: int  # the zone, or the entry among the fractions
    terms: list[tuple[int, float]] = field(default_factory=list)


class FlowBalance:
    """The unknowns are numbered: streams, then feeds of the zones, then flows through the zones."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.source, self.target, self.kind = topology.streams
        self.zones = len(topology.names)
        self.equations = self._equations()
        self.order, self.coupled, self.remaining = self._plan()
        self.entries_to_traps = self._entries_to_traps()

    def _equations(self) -> list[_Equation]:
        topology, first_feed = self.topology, len(self.kind)
        first_total = first_feed + self.zones
        splitting = set(self.source[topology.fractions.owners].tolist())
        equations: dict[tuple[int, int], _Equation] = {}
        storages = set(topology.storages.tolist())

        def add(zone: int, side: int, unknown: int) -> None:
            kind = side if zone in splitting else _NET
            sign = -1.0 if (kind, side) == (_NET, _OUT) else 1.0
            if topology.roles[zone] != OUTLET and (kind == _OUT or zone not in storages):
                equations.setdefault((zone, kind), _Equation(kind, zone)).terms.append((unknown, sign))

        for zone in sorted(splitting):
            for side in (_OUT,) if zone in storages else (_IN, _OUT):
                equations[zone, side] = _Equation(side, zone, [(first_total + zone, -1.0)])
        for zone in set(topology.inlets.tolist()) - set(topology.fields["flow"].owners.tolist()):
            add(zone, _IN, first_feed + zone)
        for stream in np.flatnonzero((self.kind == FREE) | (self.kind == FRACTION)).tolist():
            source, target = int(self.source[stream]), int(self.target[stream])
            if source in storages - splitting and (target in storages or topology.roles[target] == OUTLET):
                raise self._undetermined([stream])
            if source != target or source in splitting:
                add(source, _OUT, stream)
                add(target, _IN, stream)
            else:
                equations[-1, stream] = _Equation(_NET, source, [(stream, 0.0)])
        shares = [
            _Equation(_SHARE, entry, [(stream, 1.0), (first_total + int(self.source[stream]), -1.0)])
            for entry, stream in enumerate(topology.fractions.owners.tolist())
        ]
        inlets = set(topology.inlets.tolist())
        return sorted(equations.values(), key=lambda equation: equation.owner not in inlets) + shares

    def _plan(self) -> tuple[list[tuple[int, _Equation]], list[int], list[_Equation]]:
        uses: dict[int, list[int]] = {}
        for number, equation in enumerate(self.equations):
            for unknown, _ in equation.terms:
                uses.setdefault(unknown, []).append(number)
        left = [len(equation.terms) for equation in self.equations]
        ready, order = deque(n for n, count in enumerate(left) if count == 1), []
        while ready:
            equation = self.equations[ready.popleft()]
            unknown, sign = next((term for term in equation.terms if term[0] in uses), (0, 0.0))
            if not sign or (equation.kind == _SHARE and sign < 0):  # never divide by a fraction
                continue
            order.append((unknown, equation))
            for number in uses.pop(unknown):
                left[number] -= 1
                if left[number] == 1:  # follow the flow downstream before starting elsewhere
                    ready.appendleft(number)
        return order, sorted(uses), [equation for equation, count in zip(self.equations, left) if count]

    def _entries_to_traps(self) -> Array:
        """Streams into parts of the network from which nothing can leave."""
        topology, moves = self.topology, self.source != self.target
        if len(sources := np.append(topology.inlets, topology.storages)):
            sinks = np.append(topology.outlets, topology.storages)
            fed = reachable(self.source, self.target, self.zones, sources)
            drained = reachable(self.target, self.source, self.zones, sinks)
            trapped = np.flatnonzero(fed & ~drained)
            if not len(sinks):
                hint = "Add a zone of type outlet and a stream to it."
                raise RtdsimError(
                    "the model has an inlet but no way out", hint, topology.zone_lines[trapped[0]]
                )
            entries = np.isin(self.target, trapped) & (
                drained[self.source] | np.isin(self.source, topology.inlets)
            )
            return np.flatnonzero(entries)
        return np.flatnonzero(moves & ~np.isin(self.target, self.source[moves]))

    def solve(self, given: Array, fractions: Array, feeds: Array, show: ShowFlow, faults: Faults) -> Array:
        """Every stream's flow. `given` is by stream and `feeds` by zone; zero where unknown."""
        topology, streams = self.topology, len(self.kind)
        self._check_exits(given, fractions, faults)
        if not self.equations:
            self._check_zones(given, feeds, show, faults)
            return given
        one_way = (given.T * ((self.kind == GIVEN) & (self.source != self.target))).T
        both_ways = scatter(self.source, given - one_way, self.zones)
        entering = scatter(self.target, one_way, self.zones) + feeds
        leaving = scatter(self.source, one_way, self.zones)
        known = {_NET: leaving - entering, _IN: -entering - both_ways, _OUT: -leaving - both_ways}
        values = np.concatenate([given, feeds, np.zeros_like(feeds)])
        sizes, known_size = np.zeros_like(values), entering + leaving
        for unknown, equation in self.order:
            if equation.kind == _SHARE:
                values[unknown] = fractions[equation.owner] * values[equation.terms[1][0]]
                sizes[unknown] = values[unknown]
                continue
            value, size, own_sign = known[equation.kind][equation.owner], known_size[equation.owner], 1.0
            for other, sign in equation.terms:
                if other == unknown:
                    own_sign = sign
                else:
                    value, size = value - sign * values[other], np.maximum(size, sizes[other])
            values[unknown] = own_sign * value * (abs(value) > _ROUNDING * size) + 0.0
            sizes[unknown] = np.maximum(size, abs(value))
        if self.coupled:
            self._solve_coupled(values, known, fractions, faults)
        flows = values[:streams]
        self._check_zones(flows, values[streams : streams + self.zones], show, faults)
        self._check_shares(flows, fractions, show, faults)
        faults.forbid(
            flows < -faults.rounding,
            lambda stream, case: RtdsimError(
                f"stream {topology.stream_name(stream)} would need a negative flow, "
                f"{show(case(flows)[stream])}",
                "Lower the other flows that leave its source or enter its target, or turn it round.",
                topology.stream_lines[stream],
            ),
        )
        return flows

    def _solve_coupled(
        self, values: Array, known: dict[int, Array], fractions: Array, faults: Faults
    ) -> None:
        column = {unknown: number for number, unknown in enumerate(self.coupled)}
        right = np.zeros((len(self.remaining), *faults.cases))
        rows, columns, entries = [], [], []
        for row, equation in enumerate(self.remaining):
            if equation.kind != _SHARE:
                right[row] = known[equation.kind][equation.owner]
            for unknown, sign in equation.terms:
                is_total = equation.kind == _SHARE and sign < 0
                entry = -fractions[equation.owner] if is_total else np.full(faults.cases, sign)
                if unknown in column:
                    rows.append(row)
                    columns.append(column[unknown])
                    entries.append(entry)
                else:
                    right[row] -= entry * values[unknown]
        coefficients, shape = np.nan_to_num(entries), (len(right), len(column))
        if faults.cases and (coefficients == coefficients[:, :1]).all():
            coefficients = coefficients[:, 0]
        dense = len(column) <= 300 or coefficients.ndim > 1
        matrix = assemble(np.array(rows), np.array(columns), coefficients, shape, dense)
        solution, loose = _least_squares(matrix, right) if dense else _sparse_least_squares(matrix, right)
        loose = loose if loose.ndim == right.ndim else loose[:, None]
        values[self.coupled] = solution * (abs(solution) > _ROUNDING * abs(solution).max(0)) + 0.0
        hopeless = abs(_apply(matrix, solution) - right).max(0) > 1e-8 * abs(right).max(0)
        loose = loose & ~hopeless
        faults.forbid(
            loose, lambda _, case: self._undetermined(np.compress(case(loose), self.coupled).tolist())
        )

    def _undetermined(self, unknowns: list[int]) -> RtdsimError:
        topology, streams = self.topology, [unknown for unknown in unknowns if unknown < len(self.kind)]
        zones = dict.fromkeys(topology.names[end[s]] for s in streams for end in (self.source, self.target))
        fed = len(topology.fields["flow"]) == len(topology.inlets)
        hint = "Give one of these streams a flow or a fraction." if fed else "Give each inlet a flow."
        if np.isin(self.source[streams], topology.storages).any():
            hint = "A storage need not give out what it takes in, so state the flow that is drawn from it."
        return RtdsimError(
            f"the flows between zones {listed(zones)} are undetermined: any amount could take that way",
            hint,
            topology.stream_lines[streams[-1]] if streams else 0,
        )

    def _check_exits(self, given: Array, fractions: Array, faults: Faults) -> None:
        topology = self.topology
        if len(fractions):
            shares = scatter(self.source[topology.fractions.owners], fractions, self.zones)
            faults.forbid(
                shares > 1 + 1e-12,
                lambda zone, case: RtdsimError(
                    f"the fractions that leave zone {quoted(topology.names[zone])} add up to "
                    f"{case(shares)[zone]:.12g}",
                    "Together they may be at most 1.",
                    self._line_at(zone, FRACTION),
                ),
            )
        if len(entries := self.entries_to_traps):
            carried = given.copy()
            carried[topology.fractions.owners] = fractions
            carried[self.kind == FREE] = 1
            faults.forbid(carried[entries] > 0, lambda entry, _: self._no_way_out(int(entries[entry])))

    def _no_way_out(self, stream: int) -> RtdsimError:
        beyond = reachable(self.source, self.target, self.zones, self.target[[stream]])
        ends = np.setdiff1d(np.flatnonzero(beyond), self.source)
        zone = int(ends[0] if len(ends) else self.target[stream])
        return RtdsimError(
            f"zone {quoted(self.topology.names[zone])} has no way out",
            "Add a stream that leads from it to an outlet, or back to the other zones.",
            self.topology.zone_lines[zone],
        )

    def _line_at(self, zone: int, kind: int) -> int:
        """The last stream that most likely holds the mistake at a zone."""
        for suspect in (self.source == zone, self.target == zone):
            if len(streams := np.flatnonzero(suspect & (self.kind == kind))):
                return self.topology.stream_lines[streams[-1]]
        return self.topology.zone_lines[zone]

    def _check_zones(self, flows: Array, feeds: Array, show: ShowFlow, faults: Faults) -> None:
        one_way = (flows.T * (self.kind != EXCHANGE)).T
        entering = scatter(self.target, one_way, self.zones) + feeds
        leaving = scatter(self.source, one_way, self.zones)
        leaving[self.topology.outlets] = entering[self.topology.outlets]
        leaving[self.topology.storages] = entering[self.topology.storages]
        wrong = (
            abs(entering - leaving)
            > BALANCE_TOLERANCE * np.maximum(abs(entering), abs(leaving)) + faults.rounding
        )
        faults.forbid(
            wrong, lambda _, case: self._unbalanced(case(wrong), case(entering), case(leaving), show)
        )

    def _unbalanced(self, wrong: Array, entering: Array, leaving: Array, show: ShowFlow) -> RtdsimError:
        zones = np.flatnonzero(wrong)
        gaps = abs(entering - leaving)[zones] / np.maximum(abs(entering), abs(leaving))[zones]
        worst = np.argsort(-gaps.round(12), kind="stable")[:3]
        parts = [
            f"zone {quoted(self.topology.names[zone])}: {show(entering[zone])} in, {show(leaving[zone])} out"
            f" ({100 * gap:.2g}% apart)"
            for zone, gap in zip(zones[worst], gaps[worst])
        ]
        more = f"; and at {len(zones) - 3:,} more" if len(zones) > 3 else ""
        return RtdsimError(
            f"flows do not balance at {'; '.join(parts)}{more}",
            "Add 'balance: repair' to make the smallest correction that balances every zone."
            if self.topology.tabulated and not self.topology.repair
            else "Leave one of its streams without a flow and it will be worked out.",
            self._line_at(int(zones[worst[0]]), GIVEN),
        )

    def _check_shares(self, flows: Array, fractions: Array, show: ShowFlow, faults: Faults) -> None:
        if not len(fractions):
            return
        streams = self.topology.fractions.owners
        totals = scatter(self.source, flows, self.zones)[self.source[streams]]
        faults.forbid(
            abs(flows[streams] - fractions * totals) > BALANCE_TOLERANCE * abs(totals) + faults.rounding,
            lambda entry, case: self.topology.fractions.error(
                entry,
                f" asks for {show(case(fractions * totals)[entry])}, "
                f"but the balances need {show(case(flows)[streams[entry]])}",
                "Leave out the fraction, or another stream's flow, and it will be worked out.",
            ),
        )


def _apply(matrix: Any, vectors: Array) -> Array:
    return matrix @ vectors if matrix.ndim == 2 else np.einsum("cij,jc->ic", matrix, vectors)


def _least_squares(matrix: Array, right: Array) -> tuple[Array, Array]:
    """The solution, and which of its entries the equations leave open."""
    inverse = np.linalg.pinv(matrix, 1e-13)
    solution = _apply(inverse, right)
    solution += _apply(inverse, right - _apply(matrix, solution))
    return solution, np.einsum("...ij,...ji->i...", inverse, matrix) < 1 - 1e-4


def _sparse_least_squares(matrix: Any, right: Array) -> tuple[Array, Array]:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    rows, columns = matrix.shape
    damping = 1e-9
    blocks = [[damping * sparse.identity(rows), matrix], [matrix.T, -damping * sparse.identity(columns)]]
    factors = splu(sparse.csc_matrix(sparse.bmat(blocks)))

    def solve(target: Array) -> Array:
        solution = np.zeros((columns, *target.shape[1:]))
        for _ in range(5):
            solution += factors.solve(np.concatenate([target - matrix @ solution, 0 * solution]))[rows:]
        return solution

    # A random vector comes back from its own image except in the directions that are left open.
    probe = np.random.default_rng(0).uniform(1, 2, columns)
    return solve(right), abs(solve(matrix @ probe) - probe) > 1e-5
