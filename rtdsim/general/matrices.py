"""The discontinuous Galerkin equations of a block, solved for thousands of steps at once.

On a step of length h, each node's concentration is a polynomial, known by its values c at Gauss's points.
With D the derivative there, and e the same polynomial's share of a jump at the step's start,

    V D c + V(start) e (c(start) - c_before) = h [sum of q (c_source - c) - k V c + a V].

For constant flows the step ends as Radau IIA does, so it is stable however stiff the block. The equations are
linear, so each step is a matrix that takes the state, and what leaves the plugs, to all the polynomials.

The nodes are solved in the order of the flow. A loop with few returns is torn open at those, as flowsheet
programs do, and closed at the end. Other loops are solved as a whole.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..signals.legendre import basis
from .block import Block, Coefficients
from .layout import components

_CACHED_VALUES = 2**16  # in the columns of one node
_WIDE_RANGE = 1e5  # of the flows, from which rounding in their sums would leak tracer


@dataclass
class _Row:
    """One node's equations, with the steps along the last axis. `matrix` leaves out the `links`."""

    matrix: Array
    right: Array
    links: list[tuple[int, Array]]  # the nodes of its own group that feed it, each with its flow


class StepMatrices:
    """Columns are the tanks' states, the exits' values that come from earlier steps, and the number 1."""

    def __init__(self, block: Block, terms: int) -> None:
        self._block, self._terms, own = block, terms, basis(terms)
        self.columns = block.tanks + terms * len(block.passages) + 1
        self._nodes, self._to_series = own.nodes[:-1], own.from_nodes[:, 1:-1]
        self._entry = (own.at_nodes[1:-1] @ own.entry)[:, None]
        self._slope = (own.at_nodes[1:-1] @ own.slope @ self._to_series)[..., None]
        self._jump = (self._entry * (own.at_start @ self._to_series))[..., None]
        self._wide = block.range_of_flows() > _WIDE_RANGE
        inside = block.source < block.rows  # within a step the exits count as known
        self.groups: list[list[int]] = []
        self._torn: list[int] = []
        for group in components(block.source[inside], block.target[inside], block.rows):
            order, torn = self._opened(group.tolist())
            if len(group) > 1 and 3 * len(torn) <= len(group) and not self._wide:
                self.groups += [[node] for node in order]
                self._torn += torn
            else:
                self.groups.append(order)
        self.width = self.columns + terms * len(self._torn)

    def _sources(self, node: int) -> list[int]:
        return self._block.source[self._block.edges_into(node)].tolist()

    def _opened(self, group: list[int]) -> tuple[list[int], list[int]]:
        """An order of a loop's nodes, by a search against the flow; and those that some earlier one needs."""
        waiting, order, path = set(group[:-1]), list[int](), [(group[-1], iter(self._sources(group[-1])))]
        while path:
            if (source := next((each for each in path[-1][1] if each in waiting), None)) is None:
                order.append(path.pop()[0])
            else:
                waiting.remove(source)
                path.append((source, iter(self._sources(source))))
        rank = {node: number for number, node in enumerate(order)}
        return order, sorted(
            {s for node in order for s in self._sources(node) if rank.get(s, -1) > rank[node]}
        )

    def __call__(self, starts: Array, ends: Array, feedback: Array) -> Array:
        """By step, node, term and column. `feedback` takes each entrance's series to its exit's values."""
        block, terms = self._block, self._terms
        series = np.empty((len(starts), len(block.nodes), terms, self.columns))
        for first in range(0, len(starts), size := max(_CACHED_VALUES // (terms * self.width), 64)):
            chunk = slice(first, first + size)
            values = self._values(starts[chunk], ends[chunk])
            found = (self._to_series @ values.reshape(len(values), terms, -1)).reshape(
                -1, self.width, values.shape[3]
            )
            found = found.transpose(2, 0, 1)
            if self._torn:
                returns = values[self._torn].reshape(-1, *values.shape[2:]).transpose(2, 0, 1)
                found, torn = np.ascontiguousarray(found), slice(self.columns, None)
                closing = np.linalg.solve(
                    np.eye(returns.shape[1]) - returns[..., torn], returns[..., : self.columns]
                )
                found = found[..., : self.columns] + found[..., torn] @ closing
            series[chunk] = found.reshape(-1, *series.shape[1:])
        if len(short := np.flatnonzero(feedback.any((1, 2, 3)))):
            series[short] = self._closed(series[short], feedback[short])
        return series

    def _values(self, starts: Array, ends: Array) -> Array:
        """By node, point, column and step."""
        block, terms, found = self._block, self._terms, self._block.on(starts, ends, self._nodes)
        values = np.zeros((len(block.nodes), terms, self.width, len(starts)))
        unknown = [(block.rows + n, block.tanks + terms * n) for n in range(len(block.passages))]
        for node, column in unknown + [(node, self.columns + terms * n) for n, node in enumerate(self._torn)]:
            values[node, range(terms), range(column, column + terms)] = 1
        for group in self.groups:
            rows = [self._row(node, group, found, ends - starts, values) for node in group]
            if len(group) > 1:
                values[group] = self._together(group, rows)
            else:
                values[group[0]] = _eliminated(rows[0].matrix, rows[0].right, group[0] >= block.tanks)
        return values

    def _row(self, node: int, group: list[int], found: Coefficients, lengths: Array, values: Array) -> _Row:
        block, terms, is_tank, one = self._block, self._terms, node < self._block.tanks, self.columns - 1
        edges = block.edges_into(node)
        sources, carriers, multiples = block.source[edges], block.carrier[edges], block.multiple[edges]
        row = _Row(np.zeros((terms, terms, len(lengths))), np.zeros(values.shape[1:]), [])
        entering, flowing = np.zeros((terms, len(lengths))), np.zeros(len(lengths), bool)
        for carrier in dict.fromkeys(carriers.tolist()):
            flow = found.flows[carrier, 1:] * lengths if is_tank else found.flows[carrier, 1:] + 1e-200
            solved, outside = np.zeros(len(block.nodes)), 0.0
            for source, multiple in zip(
                *(each[carriers == carrier].tolist() for each in (sources, multiples))
            ):
                if source in group:
                    row.links += [(source, multiple * flow)] * (source != node)
                    continue
                outside += multiple
                if source < len(solved):
                    solved[source] += multiple
                else:
                    row.right[:, one] += multiple * flow * found.feeds[source - len(solved), 1:]
            if len(used := np.flatnonzero(solved)) == 1:
                row.right += (solved[used] * flow)[:, None] * values[used[0]]
            elif len(used):
                span = slice(used[0], used[-1] + 1) if 3 * len(used) > used[-1] - used[0] else used
                row.right += flow[:, None] * np.tensordot(solved[span], values[span], 1)
            entering += outside * flow
            flowing |= flow.any(0)
        if is_tank:
            start, volume = found.volumes[node, 0], found.volumes[node, 1:]
            start = start * (start > 1e-9 * volume[-1])
            if block.layout.ageing:
                row.right[:, one] += volume * lengths
            if found.decay is not None:
                entering += found.decay[node, 1:] * volume * lengths
            idle = ~(flowing | volume.any(0))  # an empty storage keeps its last value
            row.matrix = (volume + idle)[:, None] * self._slope + (start + idle) * self._jump
            row.right[:, node] += (start + idle) * self._entry
        row.matrix[range(terms), range(terms)] += entering
        return row

    def _together(self, group: list[int], rows: list[_Row]) -> Array:
        terms, count, points = self._terms, rows[0].matrix.shape[2], np.arange(self._terms)
        matrix, right = (
            np.zeros((count, len(group), terms, len(group), terms)),
            np.array([r.right for r in rows]),
        )
        for number, row in enumerate(rows):
            matrix[:, number, :, number] = row.matrix.transpose(2, 0, 1)
            for source, flow in row.links:
                matrix[:, number, points, number, points] += flow.T
                matrix[:, number, points, group.index(source), points] -= flow.T
        square = matrix.reshape(count, len(group) * terms, -1)
        sizes = abs(square.diagonal(0, 1, 2))[..., None] + 1e-300
        square /= sizes

        def solve(right: Array) -> Array:
            columns = right.reshape(-1, *right.shape[2:]).transpose(2, 0, 1) / sizes
            return np.linalg.solve(square, columns).transpose(1, 2, 0).reshape(right.shape)

        values = solve(right)
        for _ in range(2 * self._wide):  # the residual has only differences of concentrations in it
            residual = right - np.einsum("nijb,njcb->nicb", np.array([row.matrix for row in rows]), values)
            for number, row in enumerate(rows):
                for source, flow in row.links:
                    residual[number] += flow[:, None] * (values[group.index(source)] - values[number])
            values += solve(residual)
        return values

    def _closed(self, series: Array, feedback: Array) -> Array:
        """What enters a plug early in a step may leave it later in the same step."""
        exits = slice(self._block.tanks, -1)
        passing = (feedback @ series[:, self._block.entrances]).reshape(len(series), -1, self.columns)
        added = np.linalg.solve(np.eye(passing.shape[1]) - passing[:, :, exits], passing)
        return series + series[..., exits] @ added[:, None]


def _eliminated(matrix: Array, right: Array, diagonal: bool) -> Array:
    """Gauss's elimination for all the steps at once, in place. A tank's matrix has a positive symmetric part,
    so it needs no pivoting."""
    size = len(matrix)
    if diagonal:
        return right / (matrix[range(size), range(size), None] + 1e-300)
    if right.shape[1] > 2 * size:
        inverse = _eliminated(matrix, np.eye(size)[..., None].repeat(matrix.shape[2], 2), False)
        steps_first = (np.ascontiguousarray(each.transpose(2, 0, 1)) for each in (inverse, right))
        return np.matmul(*steps_first).transpose(1, 2, 0)
    for pivot in range(size):
        rest, factor = slice(pivot + 1, None), 1 / matrix[pivot, pivot]
        matrix[pivot, rest] *= factor
        right[pivot] *= factor
        matrix[rest, rest] -= matrix[rest, pivot, None] * matrix[pivot, rest]
        right[rest] -= matrix[rest, pivot, None] * right[pivot]
    for pivot in range(size - 1, 0, -1):
        right[:pivot] -= matrix[:pivot, pivot, None] * right[pivot]
    return right
