"""GMRES, for networks whose factors would be too full.

The matrix is B + L + U: a block for each node, and a diagonal for each edge from an earlier or a later node.
The preconditioner is (D + L) D^-1 (D + U), where D is such that its blocks on the diagonal are B. It is exact
for the reactions, however stiff, and for flow one way.

Y. Saad, Iterative Methods for Sparse Linear Systems, second edition (SIAM, 2003), has such factorisations in
section 10.3 and GMRES in 6.5.
"""

import math
from typing import Any, NamedTuple

from numpy import uint64

from ...arrays import Array
from .balances import Network
from .jit import inlined, inner, long_sum


class Iterative(NamedTuple):
    first_later: Array  # edge of each node,
    first_given: Array  # and the first whose source is no unknown
    opposite: Array  # by edge: the one that runs the other way, or -1
    inverses: Array  # of D
    basis: Array
    small: Array  # the Hessenberg matrix, and then three rows: cosines, sines and the right side
    work: Array  # a block


@inlined
def _invert(block: Array, work: Array) -> None:
    """Of `work` into `block`, by Gauss and Jordan with row pivoting."""
    size = len(block)
    for i in range(size):
        for j in range(size):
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


@inner
def factorise(own: Iterative, network: Network, blocks: Array, links: Array) -> None:
    size, work = len(own.work), own.work
    for node in range(len(blocks)):
        for i in range(size):
            for j in range(size):
                work[i, j] = blocks[node, i, j]
        for edge in range(network.first_edge[node], own.first_later[node]):
            back, source = own.opposite[edge], network.source[edge]
            for i in range(size if back >= 0 else 0):
                for j in range(size):
                    work[i, j] -= links[edge, i] * own.inverses[source, i, j] * links[uint64(back), j]
        _invert(own.inverses[node], work)


@inlined
def _linked(source: Array, links: Array, first: int, stop: int, x: Array, i: int) -> float:
    total = 0.0
    for edge in range(first, stop):
        total += links[edge, i] * x[source[edge] * uint64(links.shape[1]) + i]
    return total


@inlined
def _times(blocks: Array, node: Any, i: int, x: Array, first: Any) -> float:
    total = 0.0
    for j in range(uint64(blocks.shape[1])):
        total += blocks[node, i, j] * x[first + j]
    return total


@inner
def _precondition(own: Iterative, network: Network, links: Array, x: Array) -> None:
    size, work, source, inverses = uint64(len(own.work)), own.work[0], network.source, own.inverses
    for node in range(len(inverses)):
        first, stop, at = network.first_edge[node], own.first_later[node], uint64(node) * size
        for i in range(size):
            work[i] = x[at + i] - _linked(source, links, first, stop, x, i)
        for i in range(size):
            x[at + i] = _times(inverses, node, i, work, uint64(0))
    for back in range(len(inverses)):
        last = uint64(len(inverses) - 1 - back)
        first, stop = own.first_later[last], own.first_given[last]
        if first < stop:
            for i in range(size):
                work[i] = _linked(source, links, first, stop, x, i)
            for i in range(size):
                x[last * size + i] -= _times(inverses, last, i, work, uint64(0))


@long_sum
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inner
def solve(own: Iterative, network: Network, blocks: Array, links: Array, x: Array, weights: Array) -> bool:
    """In place, until the error times the weights is small. Says whether it got there."""
    basis, size, most = own.basis, uint64(len(own.work)), len(own.basis) - 1
    hessenberg, cosines, sines, right = own.small, own.small[most], own.small[most + 1], own.small[most + 2]
    _precondition(own, network, links, x)
    for i in range(len(x)):
        basis[0, i] = x[i] * weights[i]
    right[0] = length = math.sqrt(_dot(basis[0], basis[0]))
    count, enough = 0, min(0.1 * len(x) ** 0.25, 0.2 * length)
    while count < most and abs(right[count]) > enough:
        last, fresh, line = basis[count], basis[count + 1], hessenberg[count]
        for i in range(len(x)):
            last[i] *= 1 / length
            x[i] = last[i] / weights[i]
        for node in range(len(blocks)):
            first, stop, at = network.first_edge[node], own.first_given[node], uint64(node) * size
            for k in range(size):
                fresh[at + k] = _times(blocks, node, k, x, at) + _linked(
                    network.source, links, first, stop, x, k
                )
        _precondition(own, network, links, fresh)
        for i in range(len(x)):
            fresh[i] *= weights[i]
        for n in range(count + 1):
            line[n] = part = _dot(fresh, basis[n])
            for i in range(len(x)):
                fresh[i] -= part * basis[n, i]
        length = math.sqrt(_dot(fresh, fresh))
        for n in range(count):  # Givens's rotations keep the small problem triangular
            line[n], line[n + 1] = (
                cosines[n] * line[n] + sines[n] * line[n + 1],
                cosines[n] * line[n + 1] - sines[n] * line[n],
            )
        radius = math.hypot(line[count], length)
        cosines[count], sines[count], line[count] = line[count] / radius, length / radius, radius
        right[count], right[count + 1] = cosines[count] * right[count], -sines[count] * right[count]
        count += 1
    for i in range(len(x)):
        x[i] = 0
    for n in range(count - 1, -1, -1):
        part = right[n] / hessenberg[n, n]
        for i in range(n):
            right[i] -= hessenberg[n, i] * part
        for i in range(len(x)):
            x[i] += part * basis[n, i]
    for i in range(len(x)):
        x[i] /= weights[i]
    return abs(right[count]) <= enough
