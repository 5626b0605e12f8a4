"""SciPy's integrators on a block, restarted at every break. They also take the blocks that are very large.

A loop is followed by the method of steps: only as far at a time as what is in its plugs already decides.

Error control: the method's own, on the tanks. Its dense output on each of its steps is one polynomial.

P. Virtanen and others, "SciPy 1.0: fundamental algorithms for scientific computing in Python", Nature Methods
17 (2020) 261-272, doi:10.1038/s41592-019-0686-2, describe the library.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, Matrix, assemble, densified
from ..errors import RtdsimError
from ..linear.solvers.problem import Refusal
from ..linear.system import neumann_series
from ..signals.curves import Curves, at_nodes, merged
from ..signals.legendre import basis
from ..threads import LSODA_LOCK
from .block import Block
from .history import History
from .mesh import CLOSE, allowed, even_cuts, outflow, tail, with_cuts
from .passage import Plug

_MOST_PASSES = 20_000
_MOST_EXPLICIT_STEPS = 20_000  # between two breaks
_DENSE_NODES = 150


class SciPy:
    def __init__(self, name: str, block: Block, terms: int, rtol: float) -> None:
        self.name, self._block, self._own, self._rtol = name, block, basis(terms), max(rtol, 3e-14)
        self._typical, self.evaluations = block.typical() or 1.0, 0
        self._history = History(len(block.passages), terms)
        # A plug with no volume is one more junction.
        instant = [n for n, each in enumerate(block.passages) if isinstance(each, Plug) and not each.shortest]
        self._delayed = [n for n in range(len(block.passages)) if n not in instant]
        self._source = np.append(block.source, block.entrances[instant]).astype(int)
        self._target = np.append(block.target, block.rows + np.array(instant, int))
        self._size, self._mixing = len(block.nodes) + len(block.feeds), self._target >= block.tanks
        for number in self._delayed:
            passage = block.passages[number]
            if not passage.through.totals[-1] < _MOST_PASSES * passage.shortest:
                raise Refusal(
                    name, f"takes at most {_MOST_PASSES:,} passes round a loop, each of which takes some time"
                )
        edges = block.edges()
        self._sliver = 1e-13 * (block.volumes(edges[:-1], edges[1:], np.array([0, 1.0])).max((1, 2)) + 1e-47)

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        block, known, now = self._block, self._block.edges(), 0.0
        state, impulses = block.initial.copy(), list(block.impulses[::-1])
        while now < known[-1]:
            passages = [block.passages[n] for n in self._delayed]
            reach = min(
                [
                    known[-1],
                    *(
                        p.through.time_of(p.through(np.array([now])) + p.shortest, later=False).item()
                        for p in passages
                    ),
                ]
            )
            if abs(near := known[np.argmin(abs(known - reach))] - reach) <= CLOSE * reach:
                reach += near
            edges = np.concatenate([[now], known[(known > now) & (known < reach)], [reach]])
            self._history.plan(edges[-1:])
            leaving = [
                outflow(passage, self._history.inflow(n), edges, self._rtol * 10, self._typical)
                for n, passage in zip(self._delayed, passages)
            ]
            edges = merged(reach, edges, *(each.breaks for each in leaving))
            edges = np.append(now, edges[edges > now * (1 + CLOSE / 4)])
            for start, end in zip(edges.tolist(), edges[1:].tolist()):
                while impulses and impulses[-1][0] <= start * (1 + CLOSE / 4):
                    _, tank, rise = impulses.pop()
                    state[int(tank)] += rise
                steps, series, state = self._piece(start, end, state, leaving)
                self._history.plan(steps[1:])
                self._history.series[self._history.count :][: len(series)] = series[
                    :, :, block.entrances
                ].swapaxes(1, 2)
                self._history.keep(len(series))
                yield steps, series
            now = reach

    def _piece(
        self, start: float, end: float, state: Array, leaving: list[Curves]
    ) -> tuple[Array, Array, Array]:
        """Between two breaks: the edges of the method's steps, their series, and the last state."""
        block, own, near = self._block, self._own, np.array([(start + end) / 2])
        span = np.array([start]), np.array([end])

        def weights(times: Array) -> tuple[Array, Array, Any]:
            """By time: the edges' flows or shares, the values that are given, and the coefficients."""
            found, values = (
                block.on(*span, (times - start) / (end - start)),
                np.zeros((len(times), self._size)),
            )
            flows = np.ones((len(times), len(self._source)))
            flows[:, : len(block.source)] = (found.flows[block.carrier, :, 0].T + 1e-200) * block.multiple
            values[:, len(block.nodes) :] = found.feeds[:, :, 0].T
            for number, curve in zip(self._delayed, leaving):
                values[:, block.rows + number] = curve(times[None], near)[0, :, 0]
            return flows, values, found

        edges, dense = np.array([0, end - start]), lambda times: np.zeros((0, len(times)))
        if block.tanks:
            edges, dense, state = self._integrate(
                lambda t: weights(np.array([start + t])), start, end - start, state
            )
        edges = with_cuts(np.array([start, end]), start + edges[1:-1])
        while True:  # junctions may need more pieces than the tanks did
            times = at_nodes(edges[:-1], edges[1:], own.nodes)
            flows, values, _ = weights(times.ravel())
            values[:, : block.tanks] = dense(times.ravel() - start).T
            values = self._mixed(flows, values)[:, : len(block.nodes)]
            series = own.from_nodes @ values.reshape(*times.shape, -1)
            limit = allowed(series, edges[:-1], edges[1:], 10 * self._rtol, self._typical)
            excess = (tail(series) / limit)[:, block.tanks :].max(1, initial=0)
            if not (bad := excess > 1).any():
                return edges, series, state
            edges = with_cuts(edges, even_cuts(edges[:-1][bad], edges[1:][bad], excess[bad], own.terms))

    def _mixed(self, flows: Array, values: Array) -> Array:
        """With the junctions filled in, by passing on what enters them until nothing changes."""
        if not self._mixing.any():
            return values
        source, target, flows = self._source[self._mixing], self._target[self._mixing], flows[:, self._mixing]
        firsts = np.flatnonzero(np.diff(target, prepend=-1))
        totals, nodes = np.add.reduceat(flows, firsts, 1), target[firsts]
        for _ in range(100_000):
            mixed = np.add.reduceat(flows * values[:, source], firsts, 1) / totals
            if not (abs(mixed - values[:, nodes]) > 1e-16 * abs(mixed)).any():
                break
            values[:, nodes] = mixed
        return values

    def _slopes(self, weights: Any, time: float, state: Array) -> Array:
        block, (flows, values, found) = self._block, weights(time)
        values[0, : block.tanks], self.evaluations = state, self.evaluations + 1
        values = self._mixed(flows, values)[0]
        gains = np.bincount(
            self._target, flows[0] * (values[self._source] - values[self._target]), block.tanks
        )
        volumes = found.volumes[: block.tanks, 0, 0]
        sources = block.layout.ageing - (
            0 if found.decay is None else found.decay[: block.tanks, 0, 0] * state
        )
        # A sliver of volume keeps an empty storage's rate finite.
        return (gains[: block.tanks] + sources * volumes) / np.maximum(volumes, self._sliver[: block.tanks])

    def _jacobian(self, weights: Any, time: float, _: Array) -> Matrix:
        ((flows,), _, found), tanks = weights(time), self._block.tanks
        totals, every = np.bincount(self._target, flows, self._size), np.arange(tanks)
        holding = totals.copy()
        holding[:tanks] = np.maximum(found.volumes[:tanks, 0, 0], self._sliver[:tanks])
        rates = totals[:tanks] / holding[:tanks] + (0 if found.decay is None else found.decay[:tanks, 0, 0])
        entries = (
            np.append(self._target, every),
            np.append(self._source, every),
            np.append(flows / holding[self._target], -rates),
        )
        matrix = assemble(*entries, (self._size, self._size), dense=self._size <= _DENSE_NODES)
        own, rest = slice(tanks), slice(tanks, None)
        whole = matrix[own, own] + matrix[own, rest] @ neumann_series(matrix[rest, rest], matrix[rest, own])
        return densified(whole) if self.name == "LSODA" else whole

    def _integrate(self, weights: Any, start: float, length: float, state: Array) -> tuple[Array, Any, Array]:
        from scipy import integrate

        explicit, scale = (
            self.name in ("RK45", "DOP853"),
            self._block.layout.tolerance_scale[self._block.nodes],
        )
        options = {} if explicit else {"jac": partial(self._jacobian, weights)}
        options |= {"rtol": self._rtol, "atol": 0.1 * self._rtol * self._typical * scale[: len(state)]}  # type: ignore[dict-item]
        edges, pieces = [0.0], []
        with LSODA_LOCK if self.name == "LSODA" else nullcontext():
            solver = getattr(integrate, self.name)(
                partial(self._slopes, weights), 0.0, state, length, **options
            )
            while solver.status == "running":
                message = solver.step()
                if explicit and len(edges) > _MOST_EXPLICIT_STEPS:
                    raise Refusal(self.name, "is explicit, and this model is too stiff for it")
                if solver.status == "failed":
                    raise RtdsimError(
                        f"the solver {self.name} fails at t = {start + solver.t:g}: {message}", "Loosen rtol."
                    )
                if solver.t > edges[-1]:
                    edges.append(solver.t)
                    pieces.append(solver.dense_output())
        return np.array(edges), integrate.OdeSolution(edges, pieces), solver.y.copy()
