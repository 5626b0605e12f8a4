"""Compiled linear algebra for a network of nodes that each have a few species: block LU, whole or incomplete.

Y. Saad, Iterative Methods for Sparse Linear Systems, second edition (SIAM, 2003), has ILU(0) in section 10.3
and GMRES in 6.5.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .jit import compiled


class Factors(NamedTuple):
    first: Array  # block of each row
    column: Array  # of each block
    diagonal: Array  # block of each row
    slot: Array  # the block of each edge, or -1 if its source is given
    blocks: Array  # the factors, with the inverses on the diagonal
    own: Array  # the matrix itself: its diagonal blocks,
    links: Array  # and by edge and species the rest
    basis: Array  # for GMRES, and empty if the factors are exact


@compiled
def _invert(block: Array, work: Array) -> None:
    """In place, by Gauss and Jordan with row pivoting."""
    size = len(block)
    for i in range(size):
        for j in range(size):
            work[i, j] = block[i, j]
            block[i, j] = i == j
    for pivot in range(size):
        best = pivot
        for i in range(pivot + 1, size):
            if abs(work[i, pivot]) > abs(work[best, pivot]):
                best = i
        factor = 1 / work[best, pivot]
        for j in range(size):
            work[best, j], work[pivot, j] = work[pivot, j], work[best, j] * factor
            block[best, j], block[pivot, j] = block[pivot, j], block[best, j] * factor
        for i in range(size):
            factor = work[i, pivot]
            if i != pivot and factor != 0:
                for j in range(size):
                    work[i, j] -= factor * work[pivot, j]
                    block[i, j] -= factor * block[pivot, j]


@compiled
def factorise(factors: Factors) -> None:
    first, column, diagonal, slot, blocks, own, links, _ = factors
    size, where = own.shape[1], np.full(len(own), -1)
    work = np.empty((size, size))
    blocks.reshape(-1)[:] = 0
    for edge in range(len(slot)):
        for i in range(size if slot[edge] >= 0 else 0):
            blocks[slot[edge], i, i] += links[edge, i]
    for row in range(len(own)):
        for i in range(size):
            for j in range(size):
                blocks[diagonal[row], i, j] += own[row, i, j]
        for block in range(first[row], first[row + 1]):
            where[column[block]] = block
        for block in range(first[row], diagonal[row]):
            pivot = column[block]
            for i in range(size):
                for j in range(size):
                    work[i, j], blocks[block, i, j] = blocks[block, i, j], 0
            for i in range(size):
                for k in range(size):
                    factor = work[i, k]
                    if factor != 0:
                        for j in range(size):
                            blocks[block, i, j] += factor * blocks[diagonal[pivot], k, j]
            for upper in range(diagonal[pivot] + 1, first[pivot + 1]):
                target = where[column[upper]]
                if target >= 0:
                    for k in range(size):
                        for j in range(size):
                            factor = blocks[upper, k, j]
                            if factor != 0:
                                for i in range(size):
                                    blocks[target, i, j] -= blocks[block, i, k] * factor
        _invert(blocks[diagonal[row]], work)
        for block in range(first[row], first[row + 1]):
            where[column[block]] = -1


@compiled
def _substitute(first: Array, column: Array, diagonal: Array, blocks: Array, x: Array, work: Array) -> None:
    size = np.uint64(len(work))  # unsigned, which spares each index a test
    for row in range(np.uint64(len(diagonal))):
        for block in range(np.uint64(first[row]), np.uint64(diagonal[row])):
            other = np.uint64(column[block]) * size
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += blocks[block, i, j] * x[other + j]
                x[row * size + i] -= total
    for back in range(len(diagonal) - 1, -1, -1):
        at, own = np.uint64(back) * size, np.uint64(diagonal[back])
        for i in range(size):
            work[i] = x[at + i]
        for block in range(own + np.uint64(1), np.uint64(first[back + 1])):
            other = np.uint64(column[block]) * size
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += blocks[block, i, j] * x[other + j]
                work[i] -= total
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += blocks[own, i, j] * work[j]
            x[at + i] = total


@compiled
def _inner(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def solve(factors: Factors, first_edge: Array, source: Array, x: Array, weights: Array, work: Array) -> bool:
    """In place, to a small part of the weights. Says whether it got there."""
    first, column, diagonal, slot, blocks, own, links, basis = factors
    _substitute(first, column, diagonal, blocks, x, work)
    if not len(basis):
        return True
    size, most = len(work), len(basis) - 1
    hessenberg, turns, right = np.zeros((most, most + 1)), np.zeros((most, 2)), np.zeros(most + 1)
    for i in range(len(x)):
        basis[0, i] = x[i] / weights[i]
    right[0] = length = math.sqrt(_inner(basis[0], basis[0]))
    count, enough = 0, min(0.02 * len(x) ** 0.25, 0.1 * length)
    while count < most and abs(right[count]) > enough:
        last, fresh, line = basis[count], basis[count + 1], hessenberg[count]
        for i in range(len(x)):
            last[i] /= length
            x[i] = last[i] * weights[i]
        for row in range(len(own)):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += own[row, i, j] * x[row * size + j]
                for edge in range(first_edge[row], first_edge[row + 1]):
                    if slot[edge] >= 0:
                        total += links[edge, i] * x[source[edge] * size + i]
                fresh[row * size + i] = total
        _substitute(first, column, diagonal, blocks, fresh, work)
        for i in range(len(x)):
            fresh[i] /= weights[i]
        for k in range(count + 1):
            line[k] = part = _inner(fresh, basis[k])
            for i in range(len(x)):
                fresh[i] -= part * basis[k, i]
        length = math.sqrt(_inner(fresh, fresh))
        for k in range(count):  # Givens's rotations keep the small problem triangular
            cosine, sine = turns[k, 0], turns[k, 1]
            line[k], line[k + 1] = (
                cosine * line[k] + sine * line[k + 1],
                cosine * line[k + 1] - sine * line[k],
            )
        radius = math.hypot(line[count], length)
        turns[count, 0], turns[count, 1], line[count] = line[count] / radius, length / radius, radius
        right[count], right[count + 1] = turns[count, 0] * right[count], -turns[count, 1] * right[count]
        count += 1
    x[:] = 0
    for k in range(count - 1, -1, -1):
        part = right[k] / hessenberg[k, k]
        for i in range(k):
            right[i] -= hessenberg[k, i] * part
        for i in range(len(x)):
            x[i] += part * basis[k, i] * weights[i]
    return abs(right[count]) <= enough
