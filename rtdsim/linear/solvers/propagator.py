"""exp(M t) for many t.

Every exponential is held as E = exp(M t) - I and doubled as 2E + E^2. In a stiff system the slow decay is
then a small number with all its digits, not the last digits of a number near 1.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ...arrays import Array

_TAYLOR_REACH = 0.75  # of norm * t, before doubling takes over
_PLAIN_SQUARES = 9
_SPARSE_FROM, _SPARSE_SHARE = 80, 0.035  # the size and filling at which sparse products start to win
_CHUNK_VALUES = 2**16  # of the states advanced at once, to stay in the cache


def _terms(reach: float) -> int:
    terms, last = 0, 1.0
    while last * reach > 5e-17 * (terms + 1):
        terms += 1
        last *= reach / terms
    return terms


@cache
def _taylor_blocks(blocks: int) -> Array:
    return np.array([1 / math.factorial(power) for power in range(1, 4 * blocks + 1)]).reshape(blocks, 4)


@lru_cache(maxsize=4)
def _identity(size: int) -> Array:
    return np.eye(size)


def _multiply_cases(rows: Array, matrices: Array, out: Array) -> None:
    np.matmul(rows.swapaxes(0, 1), matrices, out=out.swapaxes(0, 1))


def doubled(increment: Array) -> Array:
    twice = increment @ increment
    twice += increment
    twice += increment
    return twice


def _carry(matrix: Array, squares: list[Array], step: float, terms: int, moved: Array, rest: Array) -> None:
    """In place: by the squares that the binary digits of each duration call for, and then by a series."""
    for squaring in reversed(range(len(squares))):
        takes = (rest >= step * 2.0**squaring).astype(float)
        rest -= takes * (step * 2.0**squaring)
        change = squares[squaring] @ moved
        change *= takes
        moved += change
    term = moved
    for power in range(1, terms + 1):
        term = matrix @ term
        term *= rest / power
        moved += term


class Propagator:
    """`norm` bounds the part of M that feeds back on itself. The rest, inputs and quadratures, is a chain
    of at most `depth` integrations, which needs that many more terms of a series whatever its size."""

    def __init__(self, matrix: Array, norm: float, depth: int) -> None:
        self.matrix, self.norm, self.depth = matrix, norm, depth
        self.products = 0
        self._product: Any = np.matmul if matrix.ndim > 2 else np.ndarray.dot  # the latter is quicker to call
        self._squares: dict[float, Array] = {}

    def increment(self, duration: float) -> Array:
        """exp(M duration) - I, by a Taylor series and doubling."""
        reach = self.norm * duration
        doublings = math.ceil(math.log2(reach / _TAYLOR_REACH)) if reach > _TAYLOR_REACH else 0
        step, terms = duration / 2**doublings, _terms(reach / 2**doublings) + self.depth
        large = self.matrix.ndim == 2 and len(self.matrix) >= _SPARSE_FROM
        if large and len(places := np.flatnonzero(self.matrix != 0)) < _SPARSE_SHARE * self.matrix.size:
            increment = self._sparse_series(places, step, terms)
        else:
            increment = self._dense_series(step, terms)
        for _ in range(doublings):
            increment = doubled(increment)
        self.products += doublings
        return increment

    def _dense_series(self, step: float, terms: int) -> Array:
        """Paterson and Stockmeyer's form, which takes the fewest full products."""
        blocks = math.ceil(terms / 4) or 1
        powers = np.empty((4, *self.matrix.shape))
        np.multiply(self.matrix, step, out=powers[0])
        first, second, third, fourth = powers
        product = self._product
        product(first, first, second)
        product(first, second, third)
        product(second, second, fourth)
        sums = _taylor_blocks(blocks).dot(powers.reshape(4, -1)).reshape(blocks, *self.matrix.shape)
        total = sums[-1]
        for block in range(blocks - 2, -1, -1):
            total = product(fourth, total)
            total += sums[block]
        self.products += 2 + blocks
        return total

    def _sparse_series(self, places: Array, step: float, terms: int) -> Array:
        """Horner's form, in which every product has M, nonzero only at `places`, as a factor."""
        from scipy import sparse

        size = len(self.matrix)
        starts = places.searchsorted(np.arange(0, size * size + 1, size))
        factor = sparse.csr_array((self.matrix.take(places) * step, places % size, starts), (size, size))
        total = np.zeros((size, size))
        for power in range(terms, 0, -1):
            total.reshape(-1)[:: size + 1] += 1 / math.factorial(power)
            total = factor @ total
        self.products += terms
        return total

    def squares(self, step: float, squarings: int) -> list[Array]:
        """The increments for step, 2 step, 4 step, ..."""
        known, durations = self._squares, [step * 2.0**squaring for squaring in range(squarings)]
        for duration in durations:
            if duration not in known:
                half = known.get(duration / 2)
                known[duration] = self.increment(duration) if half is None else doubled(half)
                self.products += 1
        return [known[duration] for duration in durations]

    def advance(self, states: Array, durations: Array) -> Array:
        """Each column of `states` after its own duration."""
        states = np.array(states, order="C")
        if not states.size:
            return states
        if (least := durations.min()) > 0 and (len(durations) == 1 or len(durations) > 2 * len(states)):
            states += self.increment(least) @ states
            durations = durations - least
        size = max(_CHUNK_VALUES // len(states), 256)
        for first in range(0, len(durations), size):
            chunk = slice(first, first + size)
            states[:, chunk] = self.carry(states[:, chunk], durations[chunk])
        return states

    def carry(self, states: Array, durations: Array, unit: float = 1.0) -> Array:
        """As `advance`, all at once. Leading axes are cases, and one column may stand for all.

        Its steps are `unit` times powers of two, so that sampling at that spacing shares their squares.
        """
        rest = np.array(durations[..., None, :])
        moved = np.empty((*states.shape[:-1], rest.shape[-1]))
        moved[...] = states
        if not moved.size or (longest := rest.max()) == 0:
            return moved
        step = unit * 2.0 ** math.floor(-math.log2(16 * self.norm * unit)) if self.norm else math.inf
        squares = self.squares(step, math.floor(math.log2(longest / step)) + 1) if longest >= step else []
        terms = _terms(self.norm * min(longest, step)) + self.depth
        if moved.ndim == 2:
            _carry(self.matrix, squares, step, terms, moved, rest)
        else:
            rest = np.array(np.broadcast_to(rest, (len(moved), *rest.shape[-2:])))
            for first in range(0, len(moved), size := 1 + _CHUNK_VALUES // 2 // moved[0].size):
                own = slice(first, first + size)
                _carry(self.matrix[own], [each[own] for each in squares], step, terms, moved[own], rest[own])
        self.products += len(squares) + terms
        return moved

    def sample_evenly(self, rows: Array, state: Array, step: float, count: int) -> Array:
        """rows exp(M j step) state for j below `count`. Leading axes are cases.

        Short steps are applied to the rows and long ones to the state, so one product gives every sample.
        """
        squarings, cases, (outputs, size) = (count - 1).bit_length(), rows.shape[:-2], rows.shape[-2:]
        short = min(max(round(math.log2(count / outputs) / 2), 0), squarings)
        # Squaring a large matrix costs more than applying it to the state a few more times.
        spared = 0 if cases or size < 40 else max(min(round(math.log2(size / 6)), squarings - short - 1), 0)
        if spared and squarings - short - spared <= 3:  # a matrix takes a few states faster one by one
            spared = squarings - short - 1
        powers = self._powers(step, squarings - spared)
        multiply: Any = _multiply_cases if cases else np.ndarray.dot
        # Cases come second, so that a run of rows is a plain slice with or without them.
        left, filled = np.empty((outputs << short, *cases, size)), outputs
        left[:outputs] = rows.swapaxes(0, -2)
        for power in powers[:short]:
            multiply(left[:filled], power, left[filled : 2 * filled])
            filled *= 2
        right, filled = np.empty((1 << squarings - short, *cases, size)), 1
        right[0] = state
        for power in powers[short : squarings - spared - bool(spared)]:
            multiply(right[:filled], power.swapaxes(-1, -2), right[filled : 2 * filled])
            filled *= 2
        if spared:
            blocks, turned = right.reshape(-1, filled, size), powers[-1].T
            for done, fresh in zip(blocks, blocks[1 : -(-count // (filled << short))]):
                done.dot(turned, fresh)
        right = right[: -(-count >> short)].swapaxes(0, -2)
        if not short:
            return left.swapaxes(0, -2) @ right.swapaxes(-1, -2)
        by_row = left.reshape(1 << short, outputs, *cases, size).transpose(
            (2, 1, 3, 0) if cases else (1, 2, 0)
        )
        return (right[..., None, :, :] @ by_row).reshape(*cases, outputs, -1)[..., :count]

    def _powers(self, step: float, squarings: int) -> list[Array]:
        """exp(M step), and its repeated squares. The last few are plain squares, which lose three digits."""
        exact = max(squarings - _PLAIN_SQUARES, 1)
        powers = [increment + _identity(increment.shape[-1]) for increment in self.squares(step, exact)]
        for _ in range(squarings - exact):
            powers.append(self._product(powers[-1], powers[-1]))
        self.products += max(squarings - exact, 0)
        return powers
