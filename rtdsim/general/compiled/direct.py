"""Sparse LU by rows, on a pattern that is found once.

There is no pivoting: a short enough step makes the diagonal dominate, and a poor factorisation only makes
Newton's method ask for one.
"""

from typing import NamedTuple

from numpy import uint32, uint64

from ...arrays import Array
from .jit import entry, inlined, inner


class Direct(NamedTuple):
    order: Array  # the unknowns, as they are eliminated; empty if this solver is not in use
    first: Array  # entry of each row
    diagonal: Array  # likewise
    column: Array  # the unknown of each entry
    place: Array  # of each unknown in the order
    taken: Array  # the numbers in the matrix's storage that are not always zero,
    slot: Array  # and the entry that each adds to
    values: Array  # the factors, with inverses on the diagonal
    work: Array


@entry
def fill(starts: Array, columns: Array, first: Array, diagonal: Array, found: Array, after: Array) -> bool:
    """The factors' pattern from the matrix's, if it fits into `found`. A row is a sorted linked list."""
    size, count = len(diagonal), 0
    for row in range(size):
        for n in range(starts[row], starts[row + 1]):
            after[columns[n]] = columns[n + 1] if n + 1 < starts[row + 1] else size
        column = columns[starts[row]]
        while column < size:
            if count == len(found):
                return False
            if column == row:
                diagonal[row] = count
            found[count], count, last = column, count + 1, column
            for n in range(diagonal[column] + 1, first[column + 1]) if column < row else range(0):
                while after[last] <= found[n]:
                    last = after[last]
                if last != found[n]:
                    after[found[n]], after[last] = after[last], found[n]
            column = after[column]
        first[row + 1] = count
    return True


@inner
def factorise(direct: Direct, matrix: Array) -> None:
    _, first, diagonal, column, place, taken, slot, values, work = direct
    for n in range(len(values)):
        values[n] = 0
    for n in range(len(taken)):
        values[slot[n]] += matrix[taken[n]]
    for row in range(len(diagonal)):
        for n in range(first[row], first[row + 1]):
            work[column[n]] = values[n]
        for n in range(first[row], diagonal[row]):
            pivot = place[column[n]]
            work[column[n]] = factor = work[column[n]] * values[diagonal[pivot]]
            for k in range(uint32(diagonal[pivot] + uint32(1)), first[pivot + uint64(1)]):
                work[column[k]] -= factor * values[k]
        for n in range(first[row], first[row + 1]):
            values[n] = work[column[n]]
        values[diagonal[row]] = 1 / values[diagonal[row]]


@inlined
def solve(direct: Direct, x: Array) -> None:
    """In place."""
    order, first, diagonal, column, _, _, _, values, _ = direct
    for row in range(len(order)):
        total = x[order[row]]
        for n in range(first[row], diagonal[row]):
            total -= values[n] * x[column[n]]
        x[order[row]] = total
    for back in range(len(order)):
        last = uint64(len(order) - 1 - back)
        total = x[order[last]]
        for n in range(uint32(diagonal[last] + uint32(1)), first[last + uint64(1)]):
            total -= values[n] * x[column[n]]
        x[order[last]] = total * values[diagonal[last]]
