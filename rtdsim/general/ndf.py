"""The compiled integrator for reacting blocks: this sets up the arrays that `kernel.py` works on.

Its linear equations are factorised by blocks, one for each pair of nodes, in the order of the flow. If that
would fill in too many, only the blocks of the edges are kept, and GMRES makes up for the rest.
"""

import heapq
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from ..arrays import Array
from ..errors import RtdsimError
from .equations import Equations
from .reactions import TRACE

_BUFFER_VALUES, _LANES, _KRYLOV = 2**20, 64, 30


def is_installed() -> bool:
    return find_spec("numba") is not None


def _filled(columns: list[set[int]], most: int) -> list[set[int]] | None:
    """The pattern of the exact factors, unless it has more than so many blocks."""
    found: list[set[int]] = []
    for row, own in enumerate(columns):
        own, waiting = set(own), sorted(column for column in own if column < row)
        while waiting:
            pivot = heapq.heappop(waiting)
            for column in found[pivot] - own:
                if column > pivot:
                    own.add(column)
                    heapq.heappush(waiting, column) if column < row else None
        found.append(own)
        if (most := most - len(own)) < 0:
            return None
    return found


def _to_series() -> Array:
    """From backward differences at a step's end to the Legendre series on that step."""
    rows, product = [], Polynomial([1.0])
    for order in range(6):
        rows.append(np.pad(product.convert(kind=Legendre, domain=[-1, 0]).coef, (0, 5 - order)))
        product = product * Polynomial([order, 1.0]) / (order + 1)
    return np.array(rows)


_TO_SERIES = _to_series()


class NDF:
    name, terms = "ndf", 6

    def __init__(self, equations: Equations, kept: Array, rtol: float, sizes: Array) -> None:
        from . import kernel

        assert equations.reactions
        block, count, rates, rows = (
            equations.block,
            equations.count,
            equations.reactions.rates,
            equations.block.rows,
        )
        self._equations, self._kernel, self.evaluations = equations, kernel, 0
        order = self._order = block.flow_order  # from here on, nodes are numbered in it
        number = np.append(np.argsort(order), np.arange(rows, equations.size))
        self._tanks, edges = number[: block.tanks], np.argsort(number[block.target], kind="stable")
        source, target = number[equations.source[edges]], number[block.target[edges]]
        keys = np.union1d((target * rows + source)[source < rows], np.arange(rows) * (rows + 1))
        exact = bool((keys // rows >= keys % rows).all())
        if not exact and len(keys) < 15_000:
            columns = [
                set(each.tolist())
                for each in np.split(keys % rows, np.flatnonzero(np.diff(keys // rows)) + 1)
            ]
            if full := _filled(columns, 2 * len(keys) + 500):
                keys, exact = (
                    np.array([row * rows + c for row, own in enumerate(full) for c in sorted(own)]),
                    True,
                )
        active = np.zeros((rows, len(rates.reactions)), bool)
        active[self._tanks] = equations.active
        contents = np.zeros(rows)
        contents[self._tanks] = block.contents
        self._network = kernel.Network(
            target.searchsorted(np.arange(rows + 1)),
            source,
            block.carrier[edges].astype(int),
            block.multiple[edges],
            equations.gain[edges],
            equations.back[order],
            equations.first_volume + order,
            equations.first_decay + order,
            equations.sliver[order],
            np.array([equations.first_given, equations.first_driver]),
            number[kept],
            contents,
        )
        registers = np.zeros((rates.tape.size, min(_LANES, rows)))
        for register, value in rates.tape.constants.items():
            registers[register] = value
        changes = np.argwhere(rates.change)
        self._rates = kernel.Rates(
            np.array(rates.tape.operations, int).reshape(-1, 4),
            rates.for_rates,
            registers,
            np.array(rates.registers, int),
            np.ascontiguousarray(rates.slopes),
            np.ascontiguousarray(changes[:, 0].searchsorted(np.arange(len(rates.reactions) + 1))),
            np.ascontiguousarray(changes[:, 1]),
            rates.change[tuple(changes.T)],
            active,
        )
        size = rows * count
        self._factors = kernel.Factors(
            keys.searchsorted(rows * np.arange(rows + 1)),
            keys % rows,
            keys.searchsorted(np.arange(rows) * (rows + 1)),
            np.where(source < rows, keys.searchsorted(target * rows + source), -1),
            np.zeros((len(keys), count, count)),
            np.zeros((rows, count, count)),
            np.zeros((len(source), count)),
            np.zeros((0 if exact else _KRYLOV + 1, size)),
        )
        self._memory = kernel.Memory(
            np.zeros((8, size)),
            np.zeros(8),
            np.zeros(size),
            sizes.astype(float),
            np.array([max(rtol, 1e-14), TRACE]),
        )
        steps = int(np.clip(_BUFFER_VALUES // (6 * (len(kept) + 1) * count), 16, 4096))
        self._ends, self._series = np.zeros(steps), np.zeros((steps, 6, len(kept) + 1, count))

    def __call__(
        self, edges: Array, table: Array, state: Array, fresh: bool
    ) -> Iterator[tuple[Array, Array]]:
        kernel, memory, equations = self._kernel, self._memory, self._equations
        levels, place = memory.differences[0].reshape(-1, equations.count), np.zeros(2)
        if fresh:
            levels[self._tanks], memory.scalars[kernel.ORDER] = state, 0
        while place[0] < len(table):
            count, evaluations, stuck = kernel.advance(
                self._network,
                self._rates,
                self._factors,
                memory,
                edges,
                table,
                place,
                _TO_SERIES,
                self._ends,
                self._series,
            )
            self.evaluations += evaluations
            if stuck >= 0:
                raise self._fault(stuck, levels, edges[int(place[0])] + place[1])
            yield self._ends[:count].copy(), self._series[:count]
        state[:] = levels[self._tanks]

    def _fault(self, node: int, levels: Array, time: float) -> RtdsimError:
        assert self._equations.reactions
        return self._equations.reactions.fault(self._equations.zones[self._order[node]], levels[node], time)
