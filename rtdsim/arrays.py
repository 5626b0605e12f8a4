"""Array types, and matrices that are dense when small and sparse when large."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .threads import on_all_cores

Array = NDArray[Any]
Matrix = Any  # an ndarray, possibly with a leading axis of cases, or a sparse CSR array

EPSILON = float(np.finfo(float).eps)
_MOST_DIAGONALS = 12
CACHED_ROWS = 200_000  # up to which a matrix and its vectors fit in the cache
_BLOCK_ROWS = 2**14


def scatter(index: Array, values: Array, size: int) -> Array:
    """Sum `values` into `size` bins along the first axis."""
    if values.ndim == 1:
        return np.bincount(index, values, size).astype(float, copy=False)
    if len(index) <= 60:
        sums = np.zeros((size, *values.shape[1:]), values.dtype if values.dtype.kind == "c" else float)
        for position, row in zip(index.tolist(), values):
            sums[position] += row
        return sums
    return assemble(index, np.arange(len(index)), np.ones(len(index)), (size, len(index)), False) @ values


def assemble(rows: Array, columns: Array, values: Array, shape: tuple[int, int], dense: bool) -> Matrix:
    """Sum entries into a matrix. A second axis of `values` becomes a leading axis of cases."""
    if not dense:
        from scipy import sparse  # here, since small models never need its fifth of a second

        return sparse.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)
    flat = scatter(rows * shape[1] + columns, values, shape[0] * shape[1])
    return np.ascontiguousarray(flat.T).reshape(values.shape[1:] + shape)


def densified(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def for_products(matrix: Matrix) -> Any:
    """The form of a sparse matrix whose products with vectors are quickest."""
    return RowBlocks(matrix) if matrix.shape[0] > CACHED_ROWS else _compact(matrix)


def _compact(matrix: Matrix) -> Any:
    """By diagonals if it has few, as a chain or a regular grid does, which halves the time of a product."""
    from scipy import sparse

    entries = sparse.coo_array(matrix)
    diagonals = np.count_nonzero(np.bincount(entries.col - entries.row + matrix.shape[0]))
    return entries.todia() if 0 < diagonals <= _MOST_DIAGONALS else sparse.csr_array(matrix)


class RowBlocks:
    """A sparse matrix in blocks of rows, whose results stay in the cache and which cores can share."""

    def __init__(self, matrix: Matrix) -> None:
        matrix, self._size = matrix.tocsr(), matrix.shape[0]
        edges = [*range(0, self._size, _BLOCK_ROWS), self._size]
        self._blocks = []
        for rows in map(slice, edges, edges[1:]):
            used = (block := matrix[rows]).indices
            columns = slice(int(used.min()), int(used.max()) + 1) if len(used) else slice(1)
            self._blocks.append((rows, columns, _compact(block[:, columns])))

    def __matmul__(self, vector: Array) -> Array:
        return self.into(np.empty(self._size, vector.dtype), vector)

    def into(self, result: Array, vector: Array) -> Array:
        def multiply(part: tuple[slice, slice, Any]) -> None:
            rows, columns, block = part
            result[rows] = block @ vector[columns]

        on_all_cores(multiply, self._blocks)
        return result


def reachable(source: Array, target: Array, size: int, starts: Array) -> Array:
    """Mask of the nodes that edges source -> target lead to from `starts`, these included."""
    seen = np.zeros(size + 1, bool)
    seen[starts] = True
    if size <= 40:
        while (fresh := seen[source] & ~seen[target]).any():
            seen[target[fresh]] = True
        return seen[:size]
    from scipy.sparse.csgraph import breadth_first_order

    source = np.concatenate([source, np.full(len(starts), size)])
    target = np.concatenate([target, starts])
    graph = assemble(source, target, np.ones(len(source)), (size + 1, size + 1), dense=False)
    seen[breadth_first_order(graph, size, return_predecessors=False)] = True
    return seen[:size]


def even_spacing(times: Array) -> float | None:
    """The step between times that are even to within rounding."""
    first, last = times.item(0), times.item(-1)
    if len(times) < 3 or not (spacing := (last - first) / (len(times) - 1)):
        return None
    misfit = np.arange(float(len(times)))
    misfit *= spacing
    misfit -= times - first if first else times
    # The root mean square is quicker to find than the largest, and at most sqrt(len) times smaller.
    allowed = min(5e-16 * max(abs(first), abs(last)), 1e-9 * spacing)
    return spacing if misfit.dot(misfit) <= len(times) * allowed**2 else None
