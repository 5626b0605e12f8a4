"""The linear engine on many cases of one small network, by array operations with a leading axis of cases.

Each impulse, step and ramp of the stimulus adds a copy of a free response, shifted by its start and by the
lag of each stage. Both may differ from case to case. It is that of `expm`, or of `lattice` with a plug in a
loop.
"""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.chebyshev import chebval

from ..arrays import Array, even_spacing
from ..engine import DEFAULT_RTOL, Method, OneByOne, Request, Samples, Solution
from ..model.network import Network
from ..signals.legendre import basis
from ..signals.piecewise import TIME_SLACK, Piecewise
from ..signals.sampled import first_mesh, interpolated
from ..signals.waveforms import IMPULSE, SLOPE, Box
from ..zones.types import PLUG, TANK
from .assembly import Stage
from .equations import equations_for, expanded_for
from .solvers.cell import Cell, error_of, terms_needed
from .solvers.propagator import Propagator

_MOST_COPIES = 16
_MOST_ENTRIES, _MOST_CELLS = 300, 1e6  # of a lattice, beyond which steps cost less
_CHUNK_VALUES = 2**20
_ALONE = 5000  # estimated microseconds for one case, above which nothing is gained by solving it with others


def _check_alike(costs: Array) -> None:
    """Every case costs as much as the dearest that it is solved with. A group costs a little too."""
    groups = np.where(costs <= _ALONE, np.log2(np.clip(costs, 50, _ALONE)).astype(int), -1)
    if groups.min() < 0 or (
        np.ptp(groups) and (costs.max() - costs).sum() > 2000 * len(set(groups.tolist()))
    ):
        raise OneByOne(groups)


def _check_shapes(network: Network) -> None:
    """The cost is that of squaring the matrices, from the fastest tank's time to the whole zone's."""
    states, stiffness = np.count_nonzero(network.declared == TANK) + 0 * network.feed, 1 + 0 * network.feed
    for shape in network.shapes.values():
        if shape.kernel:
            raise OneByOne
        tanks, rates = np.array(
            [(len(r.rates), np.inf if r.singular else r.rates.max()) for r in shape.realisations()]
        ).T
        states, stiffness = states + tanks, np.maximum(stiffness, rates)
    _check_alike((15 + np.log2(stiffness)) * (1e-4 * states**3 + 2e-3 * states**2))


class BatchSolution(Solution):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        bound, inputs, (self._count,) = request.bound, request.inputs, request.bound.faults.cases
        if (
            (inputs.initial * bound.network.decay).any()
            or inputs.steady_start
            or request.solver not in ("auto", "expm")
        ):
            raise OneByOne
        if bound.network.shapes:
            _check_shapes(bound.network)
        expanded = expanded_for(request)
        network, initial, self._approximate = (
            expanded.network,
            inputs.initial[expanded.owner],
            expanded.approximate,
        )
        plugs = np.flatnonzero(initial.any(1) & (network.roles == PLUG).any(1)).tolist()
        fed = [(dose.zone, dose.waveform) for dose in inputs.doses]
        fed += [(plug, Box(initial[plug], network.space_time[plug])) for plug in plugs]
        sites, self._changes = tuple(dict.fromkeys(zone for zone, _ in fed)), []
        for zone, waveform in fed:
            # A box is the difference of two steps, which loses digits if it is very short.
            changes = waveform.changes()
            if not changes or len(changes) > 1 and np.any(changes[1][1] - changes[0][1] < 1e-4 * request.end):
                raise OneByOne
            self._changes += [(sites.index(zone), *change) for change in changes]
        equations = equations_for(request, expanded, sites, initial, None)
        plan, system = equations.plan, equations.system
        if not plan.dense or len(plan.stages) * len(self._changes) > _MOST_COPIES:
            raise OneByOne
        self._system, self._stages = system, list(zip(plan.stages, equations.lags))
        self._cell = self._lattice(plan.channel_zones) if system.channels else None
        depth = max((order for _, order, _, _ in self._changes), default=0)
        at_zero = np.zeros(
            (self._count, self._cell.size if self._cell else system.states + depth * len(sites))
        )
        at_zero[:, : plan.first_states] = initial[plan.state_zones[: plan.first_states]].T
        self._sources = [(0.0, at_zero)]
        for column, order, start, amount in self._changes:
            if later := bool(np.count_nonzero(start)):
                self._sources.append((start, np.zeros_like(at_zero)))
            vector = self._sources[-later][1]
            if self._cell:
                vector[:, self._cell.first_input + 3 * column + order] += amount * system.delays[0] ** (
                    order == SLOPE
                )
            elif order == IMPULSE:
                vector[:, : system.states] += system.B[:, :, column] * np.reshape(amount, (-1, 1))
            else:
                vector[:, system.states + depth * column + order - 1] += amount
        if not self._cell:
            self._propagator, self._outputs = self._exponential(depth, at_zero.shape[1])

    def _exponential(self, depth: int, size: int) -> tuple[Propagator, Array]:
        """A level is a state that stays constant, and a slope one that feeds it."""
        system, states = self._system, self._system.states
        if states > 30 and not self._approximate:
            raise OneByOne
        matrix, outputs = np.zeros((self._count, size, size)), np.zeros((*system.C.shape[:2], size))
        matrix[:, :states, :states], outputs[:, :, :states] = system.A, system.C
        if depth:
            matrix[:, :states, states::depth], outputs[:, :, states::depth] = system.B, system.D
        if depth == SLOPE:
            matrix[:, range(states, size, 2), range(states + 1, size, 2)] = 1
        return Propagator(matrix, 2 * system.fastest, depth + 1), outputs

    def _lattice(self, zones: Array) -> Cell:
        """For one plug in a loop, which no impulse enters."""
        system, delay = self._system, self._system.delays[0]
        pulsed = [system.channels + column for column, order, _, _ in self._changes if order == IMPULSE]
        if (
            np.ptp(zones)
            or self._approximate
            or system.D[:, : system.channels, pulsed].any()
            or self.request.solver != "auto"
        ):
            raise OneByOne
        self._terms, self._cells = (
            terms_needed(system.rates.max(-1, initial=0.0) * delay),
            self.request.horizon / delay,
        )
        self._sizes = self._terms * max(system.states, system.channels)
        if (dear := (self._sizes > _MOST_ENTRIES) | (self._cells > _MOST_CELLS)).any():
            raise OneByOne(-1 * dear)
        return Cell(system, delay, [1] * system.channels, int(self._terms.max()))

    @cached_property
    def method(self) -> Method:
        fastest, floor = (
            self._system.rates.max(-1, initial=0.0),
            10 * DEFAULT_RTOL if self._approximate else 1e-13,
        )
        return Method("lattice" if self._cell else "expm", fastest, floor)

    def _copies(self) -> list[tuple[Stage, Array, Array]]:
        """The stage, first state and shift of each free response that is recorded."""
        shown = [(stage, lag) for stage, lag in self._stages if len(stage.positions)]
        return [(stage, vector, start + lag) for stage, lag in shown for start, vector in self._sources]

    def at(self, times: Array) -> Samples:
        if times[0] < 0:
            raise OneByOne
        copies, spacing, zones = self._copies(), even_spacing(times), len(self.request.record)
        if self._cell:
            curves = self._round_the_loop(self._cell, times)
        elif len(copies) == 1 and len(copies[0][0].positions) == zones:
            curves = self._shifted(*copies[0], times, spacing)
        else:
            curves = np.zeros((self._count, zones, len(times)))
            for copy in copies:
                curves[:, copy[0].positions] += self._shifted(*copy, times, spacing)
        if not np.isfinite(curves[..., -1]).all():
            raise OneByOne
        return Samples(curves)

    def _round_the_loop(self, whole: Cell, times: Array) -> Array:
        """In classes of like cost, since each case pays for the most terms and cells in its class."""
        system, curves = self._system, np.zeros((self._count, len(self.request.record), len(times)))
        classes = (
            3 * np.ceil(1.5 * np.log2(np.maximum(self._terms / 20, 1)))
            + (self._cells > len(times) / 8)
            + (self._cells > len(times))
        )
        for label in np.unique(classes):
            alike = np.flatnonzero(classes == label)
            terms = 4 * math.ceil(self._terms[alike].max() / 4)  # so that few bases are needed
            most = 1 + _CHUNK_VALUES // (len(times) * terms * max(system.states, curves.shape[1]))
            for own in np.split(alike, range(most, len(alike), most)):
                part, delay = (
                    replace(system, **{key: getattr(system, key)[own] for key in "ABCD"}),
                    system.delays[0][own],
                )
                cell = Cell(part, delay, [1] * system.channels, terms)
                for stage, vector, shift in self._copies():
                    start = np.zeros((len(own), cell.size))
                    start[:, : system.states] = vector[own, : system.states]
                    start[:, cell.first_input :] = vector[own, whole.first_input :]
                    places = (times - shift[own, None]) / delay[:, None]
                    curves[own[:, None], stage.positions] += self._at_places(
                        cell, stage, start, own, places, TIME_SLACK * times / delay[:, None]
                    )
        return curves

    def _at_places(
        self, cell: Cell, stage: Stage, vector: Array, own: Array, places: Array, slack: Array
    ) -> Array:
        """`places` are times in cells, by case. Where cells outnumber them, only theirs are worked out."""
        numbers = np.floor(places + slack)
        index = cells = np.maximum(numbers, 0).astype(int)
        if cells.max() < cells.shape[1]:
            cells = np.arange(cells.max() + 1)
        else:  # the first cells are the sharpest, and show the error
            cells, index = (
                np.column_stack([cells, np.tile(range(3), (len(own), 1))]),
                np.arange(cells.shape[1]),
            )
        series = self._checked(cell.series(vector, stage.rows, cells), vector, own)
        table = np.tensordot(basis(cell.terms).to_chebyshev, series, (1, 2))  # term, case, cell, row
        table = table.reshape(cell.terms, -1, table.shape[3]).take(
            np.arange(len(own))[:, None] * table.shape[2] + index, 1
        )
        values = chebval(np.clip(2 * (places - numbers) - 1, -1, 1)[..., None], table, tensor=False)
        return (values * (numbers >= 0)[..., None]).swapaxes(1, 2)

    def _checked(self, series: Array, vector: Array, own: Array) -> Array:
        """The `series` of the cases `own`, if they are within rtol."""
        sizes = np.maximum(abs(series).max((1, 2)), 1e-4 * abs(vector).max(1, keepdims=True))
        if (rough := (error_of(series, self._cells[own, None] + 1) > self.request.rtol * sizes).any(1)).any():
            raise OneByOne(-1 * np.isin(np.arange(self._count), own[rough]))
        return series

    def _shifted(
        self, stage: Stage, vector: Array, shift: Array, times: Array, spacing: float | None
    ) -> Array:
        rows = self._outputs[:, stage.rows]
        if not spacing:
            elapsed = np.maximum(times - shift[:, None], 0) if shift.any() else times
            curves = rows @ self._propagator.carry(vector[..., None], elapsed)
            return curves * (times >= shift[:, None] * (1 - TIME_SLACK))[:, None] if shift.any() else curves
        skipped = round(times[0] / spacing)
        if (
            not shift.any()
            and skipped <= len(times)
            and abs(skipped * spacing - times[0]) <= 1e-15 * times[0]
        ):
            return self._propagator.sample_evenly(rows, vector, spacing, skipped + len(times))[..., skipped:]
        first = times.searchsorted(shift * (1 - TIME_SLACK))
        elapsed = np.maximum(times[np.minimum(first, len(times) - 1)] - shift, 0)
        vector = self._propagator.carry(vector[..., None], elapsed[:, None], spacing)[..., 0]
        curves = self._propagator.sample_evenly(rows, vector, spacing, len(times))
        for number in np.flatnonzero(first).tolist():
            case, skipped = curves[number], first[number]
            case[:, skipped:], case[:, :skipped] = case[:, : len(times) - skipped].copy(), 0
        return curves

    def impulses(self, end: Array | float) -> Array:
        found = [np.zeros((0, 4))]
        for stage, lag in self._stages:
            for column, _, start, amount in (change for change in self._changes if change[1] == IMPULSE):
                times, areas = (
                    lag + start,
                    self._system.D[:, self._system.channels :][:, stage.rows, self._system.channels + column]
                    * np.reshape(amount, (-1, 1)),
                )
                case, row = np.nonzero(areas * (times * (1 - TIME_SLACK) <= end)[:, None])
                found.append(np.column_stack([case, stage.positions[row], times[case], areas[case, row]]))
        rows = np.concatenate(found)
        return rows[np.lexsort(rows.T[2::-1])]

    def parts(self, start: float) -> list[tuple[Piecewise, Array]]:
        return self._free_responses

    def _on_cells(self, cell: Cell, stage: Stage, vector: Array) -> Piecewise:
        count = int(self._cells.max()) + 1
        series = np.zeros((self._count, count, cell.terms, len(self.request.record)))
        series[..., stage.positions] = self._checked(
            cell.series(vector, stage.rows, np.arange(count)), vector, np.arange(self._count)
        )
        return Piecewise(self._system.delays[0][:, None] * np.arange(count + 1), series)

    @cached_property
    def _free_responses(self) -> list[tuple[Piecewise, Array]]:
        horizon, zones = self.request.horizon + np.zeros(self._count), len(self.request.record)
        if self._cell:
            _check_alike(1e-3 * self._sizes**3 + self._cells * (0.15 * self._terms + 2e-4 * self._sizes**2))
            return [
                (self._on_cells(self._cell, stage, vector), shift) for stage, vector, shift in self._copies()
            ]
        mesh = first_mesh(1.0, float((self.method.fastest * horizon).max()), self._system.tanks)

        def sample(stage: Stage, vector: Array, times: Array) -> Array:
            curves = np.zeros((self._count, zones, times.shape[1]))
            curves[:, stage.positions] = self._outputs[:, stage.rows] @ self._propagator.carry(
                vector[..., None], times
            )
            return curves

        def function(stage: Stage, vector: Array) -> Piecewise:
            noise = 1e-13 * abs(vector).max(1, initial=0) * self._approximate
            return interpolated(
                partial(sample, stage, vector), mesh, horizon, zones, self.request.rtol, noise
            )

        return [(function(stage, vector), shift) for stage, vector, shift in self._copies()]
