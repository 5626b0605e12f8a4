"""Sparse linear equations."""

from collections.abc import Callable

from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Array, Matrix


def sparse_solver(matrix: Matrix) -> Callable[[Array], Array]:
    """For a matrix whose diagonal dominates, which needs no pivoting and so can be ordered for least fill."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve
