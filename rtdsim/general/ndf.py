"""The compiled integrator for reacting blocks: this sets up the arrays that `compiled` works on.

Its linear equations are factorised, unless that would fill in too many entries. Then
GMRES solves them.
"""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from ..arrays import Array
from ..errors import RtdsimError
from ..model.rates import Rates
from .block import Block
from .equations import Equations
from .reactions import TRACE

if TYPE_CHECKING:
    from .compiled import balances, direct, iterative

_BUFFER_VALUES, _LANES, _KRYLOV = 2**19, 64, 30
_FILLING, _SPARE_ENTRIES = 3, 10_000  # that the factors may have: times the matrix's, and more
_MOST_REORDERED = 2000  # unknowns


def is_installed() -> bool:
    return find_spec("numba") is not None


def _to_series() -> Array:
    """From backward differences at a step's end to the Legendre series on that step."""
    rows, product = [], Polynomial([1.0])
    for order in range(6):
        rows.append(np.pad(product.convert(kind=Legendre, domain=[-1, 0]).coef, (0, 5 - order)))
        product = product * Polynomial([order, 1.0]) / (order + 1)
    return np.array(rows)


_TO_SERIES = _to_series()


def _indices(*arrays: Array | list[int]) -> list[Array]:
    return [np.ascontiguousarray(each, np.uint32) for each in arrays]


def _tape(rates: Rates, active: Array) -> "balances.Rates":
    from .compiled.balances import Rates as Compiled

    registers = np.zeros((rates.tape.size, min(_LANES, len(active))))
    for register, value in rates.tape.constants.items():
        registers[register] = value
    reaction, species = rates.change.nonzero()
    operations, *indices = _indices(
        np.reshape(rates.tape.operations, (-1, 4)),
        rates.registers,
        rates.slopes,
        reaction.searchsorted(np.arange(len(rates.reactions) + 1)),
        species,
    )
    change, active = rates.change[reaction, species], np.ascontiguousarray(active.T)
    return Compiled._make([operations, rates.for_rates, registers, *indices, change, active])


def _pattern(coupled: Array, reacting: Array, source: Array, target: Array) -> list[Array]:
    """The index arrays of `Direct`, which are empty if the factors would be too full."""
    nodes, count, inner = len(reacting), len(coupled), np.flatnonzero(source < len(reacting))
    own, size = np.arange(count), nodes * count
    taken = np.flatnonzero(np.where(reacting[:, None, None], coupled, np.eye(count, dtype=bool)))
    rows = np.append(taken // count, target[inner, None] * count + own)
    columns = np.append(taken // count**2 * count + taken % count, source[inner, None] * count + own)
    taken = np.append(taken, (size + inner[:, None]) * count + own)
    orders = [np.arange(size)]
    if size <= _MOST_REORDERED and (source[inner] > target[inner]).any():
        from ..factor import least_filling_order

        orders.append(least_filling_order(rows, columns, size))
    found = [each for order in orders if (each := _filled(order, rows, columns, taken))]
    return _indices(*min(found, key=lambda each: len(each[3]), default=[[]] * 7))


def _filled(order: Array, rows: Array, columns: Array, taken: Array) -> list[Array]:
    from .compiled.direct import fill

    size, place = len(order), np.argsort(order)
    pattern = np.unique(keys := place[rows] * size + place[columns])
    first, diagonal = np.zeros(size + 1, int), np.zeros(size, int)
    found = np.empty(_FILLING * len(pattern) + _SPARE_ENTRIES, int)
    starts = pattern.searchsorted(size * np.arange(size + 1))
    if not fill(starts, pattern % size, first, diagonal, found, np.empty(size, int)):
        return []
    found = found[: first[-1]]
    slot = (size * np.arange(size).repeat(np.diff(first)) + found).searchsorted(keys)
    return [order, first, diagonal, order[found], place, taken, slot]


def _direct(block: Block, rates: Rates, active: Array, source: Array, target: Array) -> "direct.Direct":
    from .compiled.direct import Direct

    coupled = ((rates.change != 0).T * 1.0 @ rates.needs > 0) | np.eye(rates.count, dtype=bool)
    given = coupled, np.asarray(active.any(1)), source, target
    indices = block.layout.remembered(tuple(each.tobytes() for each in given), lambda: _pattern(*given))
    return Direct._make([*indices, np.zeros(len(indices[3])), np.zeros(len(indices[0]))])


def _iterative(nodes: int, count: int, source: Array, target: Array, needed: bool) -> "iterative.Iterative":
    from .compiled.iterative import Iterative

    span, every = max(nodes, source.max(initial=0)) + 1, np.arange(nodes * needed)
    keys, turned = target * span + source, (source * span + target)[: None if needed else 0]
    opposite = keys.searchsorted(turned).clip(max=len(keys) - 1)
    return Iterative._make(
        [
            *_indices(keys.searchsorted(every * (span + 1)), keys.searchsorted(every * span + nodes)),
            np.where(keys[opposite] == turned, opposite, -1),
            np.zeros((len(every), count, count)),
            np.zeros((_KRYLOV + 1, len(every) * count)),
            np.zeros((_KRYLOV + 3, _KRYLOV + 1)),
            np.zeros((count, count)),
        ]
    )


class NDF:
    name, terms = "ndf", 6

    def __init__(
        self, equations: Equations, kept: Array, rtol: float, sizes: Array, rates: Rates | None = None
    ) -> None:
        """Other `rates` may have more drivers, as further columns of the table."""
        from .compiled import balances, stepper

        assert equations.reactions
        block, count, rows = equations.block, equations.count, equations.block.rows
        self._equations, self._stepper, self.evaluations = equations, stepper, 0
        order = self._order = block.flow_order  # from here on, nodes are numbered in it
        number = np.append(np.argsort(order), np.arange(rows, equations.size))
        self._tanks, edges = (
            number[: block.tanks],
            np.lexsort(number[np.array([equations.source, block.target])]),
        )
        source, target = number[equations.source[edges]], number[block.target[edges]]
        rates = rates or equations.reactions.rates
        active, contents = np.zeros((rows, len(rates.reactions)), bool), np.zeros(rows)
        active[self._tanks], contents[self._tanks] = equations.active, block.contents
        columns = block.carrier[edges], equations.gain[edges], equations.back[order]
        network = balances.Network._make(
            [
                *_indices(target.searchsorted(np.arange(rows + 1)), source),
                block.multiple[edges],
                *_indices(*columns, equations.first_volume + order, equations.first_decay + order),
                equations.sliver[order],
                *(equations.first_given, equations.first_driver, equations.has_passes),
            ]
        )
        size, width = rows * count, equations.first_driver + len(rates.drivers)
        now = balances.Moment(*map(np.zeros, (width, len(source), rows, equations.size * count)))
        matrix, exact = np.zeros((size + len(source)) * count), _direct(block, rates, active, source, target)
        linear = stepper.Linear(
            matrix,
            matrix[: size * count].reshape(rows, count, count),
            matrix[size * count :].reshape(-1, count),
            exact,
            _iterative(rows, count, source, target, not len(exact.order)),
        )
        scalars = np.append(np.zeros(stepper.TOLERANCE), [max(rtol, 1e-14), TRACE, rows - block.tanks])
        self._memory = stepper.Memory(
            np.zeros((8, size)),
            scalars,
            np.zeros((5, size)),
            sizes.astype(float),
            np.zeros((6, 6)),
            np.zeros(width, np.uint32),
        )
        room = int(np.clip(_BUFFER_VALUES // (6 * (len(kept) + 1) * count), 16, 4096))
        self._steps = stepper.Steps(
            _indices(number[kept])[0],
            contents,
            _TO_SERIES,
            np.empty(room),
            np.empty((room, 6, len(kept) + 1, count)),
        )
        self._arguments = network, _tape(rates, active), now, linear, self._memory, self._steps

    def __call__(
        self, edges: Array, table: Array, state: Array, fresh: bool
    ) -> Iterator[tuple[Array, Array]]:
        memory, place = self._memory, np.zeros(2)
        levels = memory.differences[0].reshape(-1, self._equations.count)
        if fresh:
            levels[self._tanks], memory.scalars[self._stepper.ORDER] = state, 0
        while place[0] < len(table):
            count, evaluations, stuck = self._stepper.advance(*self._arguments, edges, table, place)
            self.evaluations += evaluations
            if stuck >= 0:
                raise self._fault(stuck, levels, edges[int(place[0])] + place[1])
            yield self._steps.ends[:count].copy(), self._steps.series[:count]
        state[:] = levels[self._tanks]

    def sample(
        self, edges: Array, table: Array, state: Array, sizes: Array, times: Array, columns: Array, out: Array
    ) -> Array:
        """A whole run of its own, into `out` by column, species and time. Gives each species' lowest
        level."""
        self._memory.peaks[:], start, lowest = sizes, 0.0, 0 * sizes
        for ends, series in self(edges, table, state, True):
            if len(ends):
                self._stepper.sample(ends, series, start, times, columns, out, lowest)
                start = ends[-1]
        return lowest

    def _fault(self, node: int, levels: Array, time: float) -> RtdsimError:
        assert self._equations.reactions
        return self._equations.reactions.fault(self._equations.zones[self._order[node]], levels[node], time)
