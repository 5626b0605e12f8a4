"""Sparse linear equations whose diagonal dominates, as those of mixing do."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from .arrays import Array, Matrix, assemble, for_products

WIDEST_FACTORED = 900  # the work of a factorisation grows with the cube of the bandwidth
_WIDEST_BAND = 120
_RESIDUAL = 1e-14  # over the size of the solution
_FEW_STEPS = 100  # of BiCGSTAB, which cost about as much as a solution by multigrid
_COARSEST = 3000  # unknowns, which multigrid factorises
_DAMPING = 0.8  # of Jacobi's steps

Solve = Callable[[Array], Array]


class Resolvent:
    """Solvers for (shift I - matrix), which share one ordering of the unknowns."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = sparse.csr_array(matrix)
        entries, size = self.matrix.tocoo(), matrix.shape[0]
        self._order = (
            reverse_cuthill_mckee(sparse.csr_matrix(abs(entries))) if entries.nnz else np.arange(size)
        )
        self._place = np.argsort(self._order)
        # About the number of zones in the network's widest cross-section.
        self.bandwidth = int(abs(self._place[entries.row] - self._place[entries.col]).max(initial=0))
        self.banded = self.bandwidth <= _WIDEST_BAND and self.bandwidth * size <= 300_000

    def solver(self, shift: float) -> Solve:
        if self.banded:
            return self._banded(shift)
        matrix = shift * sparse.identity(self.matrix.shape[0], format="csr") - self.matrix
        return (
            _iterating(sparse.csr_array(matrix)) if self.bandwidth > WIDEST_FACTORED else factorised(matrix)
        )

    def _banded(self, shift: float) -> Solve:
        """LAPACK factorises the transpose, whose columns the diagonal dominates, so that it swaps no rows."""
        entries, width = self.matrix.tocoo(), self.bandwidth
        rows, columns, values = self._place[entries.row], self._place[entries.col], entries.data
        band = np.zeros((3 * width + 1, len(self._order)), order="F")
        band[2 * width + columns - rows, rows] = -values
        band[2 * width] += shift
        factors, pivots, _ = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        if (pivots != np.arange(len(pivots))).any():
            return lambda right: lapack.dgbtrs(factors, width, width, right[self._order], pivots, 1)[0][
                self._place
            ]
        # With no rows swapped, the upper factor is half as wide as LAPACK's solver takes it to be.
        upper, lower = (np.asfortranarray(factors[first : first + width + 1]) for first in (width, 2 * width))

        def solve(right: Array) -> Array:
            halfway = blas.dtbsv(width, upper, right[self._order], trans=1, overwrite_x=1)
            return blas.dtbsv(width, lower, halfway, lower=1, trans=1, diag=1, overwrite_x=1)[self._place]

        return solve


def factorised(matrix: Matrix) -> Solve:
    """No pivoting is needed, so the unknowns can be ordered for least fill."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve


def least_filling_order(rows: Array, columns: Array, size: int) -> Array:
    """Of the unknowns, by minimum degree, for a matrix with entries in these places and on its diagonal."""
    matrix = sparse.csc_matrix((np.where(rows == columns, len(rows), 1.0), (rows, columns)), (size, size))
    options = {"SymmetricMode": True}
    return np.argsort(splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).perm_c)


def _iterating(matrix: Matrix) -> Solve:
    """By BiCGSTAB. Each way of solving is kept until it first falls short."""
    diagonal = matrix.diagonal()
    scaled = sparse.csr_array(sparse.diags(1 / diagonal) @ matrix)
    product = for_products(scaled)
    operator = LinearOperator(scaled.shape, product.__matmul__, dtype=float)
    factors = cache(lambda: factorised(matrix))
    cycle = cache(lambda: LinearOperator(scaled.shape, _multigrid(scaled), dtype=float))
    # Multigrid repays its cost only where plain steps are many, and negative shares may defeat it.
    ways: list[tuple[Callable[[], Any], int]] = [
        (lambda: None, _FEW_STEPS),
        (cycle, 150),
        (lambda: None, 3000),
    ]
    if diagonal.min() <= 0 or np.count_nonzero(scaled.data > 0) > len(diagonal):
        del ways[:2]
    # A residual that is zero nearly everywhere, as at an inlet, makes BiCGSTAB break down.
    noise = np.random.default_rng(0).standard_normal(len(diagonal)) / np.sqrt(len(diagonal))

    def refined(target: Array, helper: Any, most: int) -> Array | None:
        solution = np.zeros_like(target)
        for _ in range(6):
            residual = target - product @ solution
            size, allowed = np.linalg.norm(residual), _RESIDUAL * np.linalg.norm(solution)
            if size <= allowed:
                return solution
            reduction = max(0.3 * allowed / size, 1e-11)
            with np.errstate(all="ignore"):
                change, failure = bicgstab(
                    operator, residual / size, 0.1 * noise, rtol=reduction, maxiter=most, M=helper
                )
            if failure > 0 or not np.isfinite(change).all():
                break
            solution += size * change
        return None

    def solve(right: Array) -> Array:
        while ways:
            helper, most = ways[0]
            if (solution := refined(right / diagonal, helper(), most)) is not None:
                return solution
            del ways[0]
        return factors()(right)

    return solve


def _multigrid(matrix: Matrix) -> Solve:
    """An approximate inverse, whose work grows only as the number of unknowns.

    Each unknown joins the neighbour that it is most strongly linked to, and a group's equation is the sum of
    its members'. Jacobi's steps remove the error that changes from zone to zone, and the groups the rest.
    """
    size = matrix.shape[0]
    if size <= _COARSEST:
        return factorised(matrix)
    weights, (members, group) = _DAMPING / matrix.diagonal(), _groups(matrix)
    count = int(group.max(initial=-1)) + 1
    if not count:
        return lambda right: weights * right
    summing = assemble(group, members, np.ones(len(members)), (count, size), dense=False)
    spreading = sparse.csr_array(summing.T)
    coarse = sparse.csr_array(summing @ matrix @ spreading)
    inner, twice = _multigrid(coarse), _COARSEST < count < 0.4 * size
    product = for_products(matrix)

    def cycle(right: Array) -> Array:
        solution = weights * right
        summed = summing @ (right - product @ solution)
        change = inner(summed)
        if twice:
            change += inner(summed - coarse @ change)
        solution += spreading @ change
        solution += weights * (right - product @ solution)
        return solution

    return cycle


def _groups(matrix: Matrix) -> tuple[Array, Array]:
    """The unknowns that have a neighbour, and the group of each. A group has at least two."""
    upper = sparse.triu(abs(matrix) + abs(matrix.T), 1, "coo")
    # Where strengths change smoothly, whole streamlines would otherwise become one group.
    upper.data *= np.random.default_rng(0).uniform(0.5, 1, upper.nnz)
    links = sparse.csr_array(upper + upper.T)
    counts = np.diff(links.indptr)
    members = np.flatnonzero(counts)
    if not len(members):
        return members, members
    best = links.data == np.repeat(np.maximum.reduceat(links.data, links.indptr[members]), counts[members])
    rows = np.repeat(members, counts[members])[best]
    graph = assemble(rows, links.indices[best], np.ones(len(rows)), links.shape, dense=False)
    labels = connected_components(graph, directed=False)[1]
    return members, np.unique(labels[members], return_inverse=True)[1]
