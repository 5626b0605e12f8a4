"""Discontinuous Galerkin steps for a block, set up for thousands of steps at once.

On a step of length h, each node's concentration is a polynomial, known by its values c at Gauss's points.
With D the derivative there, and e the same polynomial's share of a jump at the step's start,

    V D c + V(start) e (c(start) - c_before) = h [sum of q (c_source - c) - k V c + a V].

For constant flows the step ends as Radau IIA does, so it is stable however stiff the block. The equations are
linear, so each step is a matrix that takes the state, and what leaves the plugs, to all the polynomials. Only
the products with those matrices are done one step after another.

Error control: each node's last terms and its jump at the step's start, and the misfit of each plug's outflow
wherever a break comes out of it, must be within the tolerance. The steps that fail are cut, and the rest are
kept.

"Discontinuous Galerkin and related methods for ODE", Journal of Scientific Computing,
doi:10.1007/s10915-023-02233-2, shows the link with Radau IIA.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..signals.curves import at_nodes
from ..signals.legendre import basis
from .block import Block
from .history import History
from .layout import components
from .mesh import CLOSE, allowed, even_cuts, misfit, sample_times, tail, with_cuts
from .passage import Reading

_WINDOW_VALUES = 2**22  # in the matrices of the steps that are worked on together
_GRADED = 3.0 ** -np.arange(1, 8)  # cuts for a thin layer at the start of a step
_LARGEST_GROUP, _MOST_NODES = 40, 400


class StepMatrices:
    """Columns are the tanks' states, the exits' values that come from earlier steps, and the number 1."""

    def __init__(self, block: Block, terms: int) -> None:
        self._block, self._own, self._terms = block, basis(terms), terms
        self.columns = block.tanks + terms * len(block.passages) + 1
        own, inside = self._own, block.source < block.rows
        self._to_series = own.from_nodes[:, 1:-1]
        self._entry = own.at_nodes[1:-1] @ own.entry
        self._slope = own.at_nodes[1:-1] @ own.slope @ self._to_series
        self._jump = np.outer(self._entry, own.at_start @ self._to_series)
        # Within a step the exits count as known, which leaves smaller groups to solve together.
        self.groups = components(block.source[inside], block.target[inside], block.rows)

    def __call__(self, starts: Array, ends: Array, feedback: Array) -> Array:
        """By step, node, term and column. `feedback` takes each entrance's series to its exit's values."""
        block, terms, count = self._block, self._terms, len(starts)
        times, near = at_nodes(starts, ends, self._own.nodes[:-1]), (starts + ends) / 2
        found = block.at(times[:, 1:], near)
        first = block.volumes(times[:, :1], near)[:, 0]
        first = first * (first > 1e-9 * found.volumes.max(1))
        values = np.zeros((len(block.nodes), count, terms, self.columns))
        for number in range(len(block.passages)):
            values[block.rows + number, :, :, block.tanks + terms * number :][..., :terms] = np.eye(terms)
        lengths, diagonal = (ends - starts)[:, None], np.arange(terms)
        for group in self.groups:
            size, place = len(group), {node: number for number, node in enumerate(group.tolist())}
            matrix, right = (
                np.zeros((count, size, terms, size, terms)),
                np.zeros((count, size, terms, self.columns)),
            )
            for number, node in enumerate(group.tolist()):
                edges = slice(block.first_edge[node], block.first_edge[node + 1])
                sources, carriers, multiples = (
                    block.source[edges],
                    block.carrier[edges],
                    block.multiple[edges],
                )
                own, given, entering = (
                    matrix[:, number, :, number],
                    right[:, number],
                    np.zeros((count, terms)),
                )
                is_tank = node < block.tanks
                for carrier in dict.fromkeys(carriers.tolist()):
                    flow = (
                        found.flows[:, :, carrier] * lengths
                        if is_tank
                        else found.flows[:, :, carrier] + 1e-200
                    )
                    solved = np.zeros(len(block.nodes))
                    for source, multiple in zip(
                        *(e[carriers == carrier].tolist() for e in (sources, multiples))
                    ):
                        if source in place:
                            matrix[:, number, diagonal, place[source], diagonal] -= multiple * flow
                        elif source >= len(block.nodes):
                            given[:, :, -1] += multiple * flow * found.feeds[:, :, source - len(block.nodes)]
                        else:
                            solved[source] += multiple
                    if len(used := np.flatnonzero(solved)):
                        span = slice(used[0], used[-1] + 1) if 3 * len(used) > used[-1] - used[0] else used
                        given += flow[..., None] * np.tensordot(solved[span], values[span], 1)
                    entering += multiples[carriers == carrier].sum() * flow
                if is_tank:
                    volume, start = found.volumes[:, :, node], first[:, node, None]
                    given[:, :, -1] += block.layout.ageing * volume * lengths
                    if found.decay is not None:
                        entering += found.decay[:, :, node] * volume * lengths
                    idle = ~(volume + entering).any(1, keepdims=True)  # an empty storage keeps its last value
                    volume, start = volume + idle, start + idle
                    own += volume[..., None] * self._slope + start[..., None] * self._jump
                    given[:, :, node] += start * self._entry
                own[:, diagonal, diagonal] += entering
                scale = 1 / (entering + (volume if is_tank else 0) + 1e-300)
                matrix[:, number] *= scale[..., None, None]
                given *= scale[..., None]
            if size > 1 or is_tank or node in sources:
                square = matrix.reshape(count, size * terms, -1)
                right = _solved(square, right.reshape(count, size * terms, -1)).reshape(right.shape)
            values[group] = right.swapaxes(0, 1)
        series = (self._to_series @ values).swapaxes(0, 1)
        if len(short := np.flatnonzero(feedback.any((1, 2, 3)))):
            series[short] = self._closed(series[short], feedback[short])
        return series

    def _closed(self, series: Array, feedback: Array) -> Array:
        """What enters a plug early in a step may leave it later in the same step."""
        exits = slice(self._block.tanks, -1)
        passing = (feedback @ series[:, self._block.entrances]).reshape(len(series), -1, self.columns)
        added = np.linalg.solve(np.eye(passing.shape[1]) - passing[:, :, exits], passing)
        return series + series[..., exits] @ added[:, None]


def _solved(matrices: Array, right: Array) -> Array:
    return (
        np.linalg.inv(matrices) @ right
        if right.shape[2] > 2 * right.shape[1]
        else np.linalg.solve(matrices, right)
    )


class Galerkin:
    name = "galerkin"

    def __init__(self, block: Block, terms: int, tolerance: float) -> None:
        self._block, self._own, self._matrices = block, basis(terms), StepMatrices(block, terms)
        self._tolerance = tolerance * block.layout.tolerance_scale[block.nodes]
        self._least, self._history = 1e-3 * block.typical(), History(len(block.passages), terms)
        values = (
            len(block.nodes) * terms * self._matrices.columns
            + (max(map(len, self._matrices.groups)) * terms) ** 2
        )
        self._most = min([max(_WINDOW_VALUES // values, 16), 4096, *(each.batch for each in block.passages)])
        self.evaluations = 0

    @property
    def is_practical(self) -> bool:
        """Its matrices are full, and so grow with the square of the block."""
        return (
            max(map(len, self._matrices.groups)) <= _LARGEST_GROUP and len(self._block.nodes) <= _MOST_NODES
        )

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        """The edges of some more steps, and their series by step, term and node."""
        block, ahead = self._block, self._block.edges()
        edges, state, areas, size = ahead[:1], block.initial, np.zeros(len(block.nodes)), self._most
        known = (
            np.zeros(0),
            np.zeros(0),
            np.zeros((0, len(block.nodes), self._own.terms, self._matrices.columns)),
        )
        ahead, size = ahead[1:], min(size, 256) if block.passages else size
        while len(edges) + len(ahead) > 1:
            edges, ahead = (
                np.append(edges, ahead[: max(size + 1 - len(edges), 0)]),
                ahead[max(size + 1 - len(edges), 0) :],
            )
            window = edges[: size + 1]
            starts, ends = window[:-1], window[1:]
            self._history.plan(ends)
            times = sample_times(starts, ends, self._own.terms).ravel()
            readings = [each.reading(times, self._history.inflow(n)) for n, each in enumerate(block.passages)]
            known = starts, ends, self._step_matrices(starts, ends, readings, known)
            series, before = self._march(known[2], starts, ends, state, readings)
            total = areas + np.diff(window) @ abs(series[:, :2]).max(1)
            bad, cuts = self._judge(
                series, before, window, readings, np.maximum(total / ends[-1], self._least)
            )
            if good := int(bad.argmax()) if bad.any() else len(bad):
                yield window[: good + 1], series[:good]
                state = series[good - 1, :, : block.tanks].sum(0)
                areas += np.diff(window[: good + 1]) @ abs(series[:good, :2]).max(1)
                self._history.keep(good)
            edges = with_cuts(edges[good:], cuts) if len(cuts) else edges[good:]
            if block.passages:  # steps that wait for earlier ones to be mended are not worth solving yet
                size = int(np.clip(4 * (good + len(cuts)), min(32, self._most), self._most))

    def _step_matrices(
        self, starts: Array, ends: Array, readings: list[Reading], known: tuple[Array, Array, Array]
    ) -> Array:
        terms, (old_starts, old_ends, old) = self._own.terms, known
        index = old_starts.searchsorted(starts)
        same = (np.append(old_starts, -1)[index] == starts) & (np.append(old_ends, -1)[index] == ends)
        feedback = np.zeros((len(starts), len(readings), terms + 2, terms))
        for number, reading in enumerate(readings):
            step, point = np.divmod(reading.rows, terms + 2)
            within = reading.pieces == self._history.count + step
            feedback[step[within], number, point[within]] = reading.vectors[within]
        matrices = np.empty((len(starts), *old.shape[1:]))
        matrices[same] = old[index[same]]
        if not same.all():
            matrices[~same] = self._matrices(starts[~same], ends[~same], feedback[~same, :, 1:-1])
            self.evaluations += int(np.count_nonzero(~same))
        return matrices

    def _march(
        self, matrices: Array, starts: Array, ends: Array, state: Array, readings: list[Reading]
    ) -> tuple[Array, Array]:
        """The series by step, term and node; and the tanks' states that each step starts from."""
        block, tanks, count = self._block, self._block.tanks, len(starts)
        inputs = np.zeros((count, self._matrices.columns))
        inputs[0, :tanks], inputs[:, -1] = state, 1
        low, high = block.impulses[:, 0].searchsorted(np.array([starts[0], ends[-1]]) * (1 - CLOSE / 4))
        times, which, rises = block.impulses[low:high].T
        np.add.at(
            inputs, (starts.searchsorted(times * (1 + CLOSE / 4), "right") - 1, which.astype(int)), rises
        )
        finals = matrices[:, :tanks].sum(2)
        if readings:
            self._through_plugs(inputs, finals, matrices[:, block.entrances], readings)
        else:
            inputs[1:, :tanks] += finals[:-1, :, -1]
            _accumulate(finals[:-1, :, :tanks], inputs[:, :tanks])
        series = (matrices.reshape(count, -1, inputs.shape[1]) @ inputs[:, :, None]).reshape(
            matrices.shape[:3]
        )
        return series.swapaxes(1, 2), inputs[:, :tanks]

    def _through_plugs(self, inputs: Array, finals: Array, entering: Array, readings: list[Reading]) -> None:
        """Completes the `inputs` of each step in turn, and notes what enters the plugs."""
        tanks, terms, exits, first = self._block.tanks, self._own.terms, len(readings), self._history.count
        parts = []
        for number, reading in enumerate(readings):
            step, point = np.divmod(reading.rows, terms + 2)
            kept = (reading.pieces < first + step) & (point > 0) & (point <= terms)
            slots, pieces = tanks + number * terms + point[kept] - 1, reading.pieces[kept] * exits + number
            parts.append((step[kept], slots, pieces, reading.vectors[kept]))
            inputs[:, tanks + number * terms :][:, :terms] = reading.free.reshape(len(inputs), -1)[:, 1:-1]
        steps, *entries = map(np.concatenate, zip(*parts))
        order = np.argsort(steps, kind="stable")
        slots, pieces, vectors = (each[order] for each in entries)
        bounds, width = steps[order].searchsorted(np.arange(len(inputs) + 1)).tolist(), inputs.shape[1]
        history, ones = self._history.series.reshape(-1, terms), np.ones(terms)
        fresh = self._history.series[first:].reshape(-1, exits * terms)
        carrying, state = np.concatenate([finals, entering.reshape(len(inputs), -1, width)], axis=1), 0.0
        for vector, carry, note, low, high in zip(inputs, carrying, fresh, bounds, bounds[1:]):
            products = (vectors[low:high] * history.take(pieces[low:high], 0)).dot(ones)
            vector += np.bincount(slots[low:high], products, width)
            vector[:tanks] += state
            found = carry.dot(vector)
            state, note[:] = found[:tanks], found[tanks:]

    def _judge(
        self, series: Array, before: Array, window: Array, readings: list[Reading], floors: Array
    ) -> tuple[Array, Array]:
        """Which steps fail, and where to cut."""
        block, tanks, starts, ends = self._block, self._block.tanks, window[:-1], window[1:]
        errors, limit = tail(series), allowed(series, starts, ends, self._tolerance, floors)
        limit += 3e-14 * abs(series[:, 0]).max(1, keepdims=True)  # a zone's outflow may be a sum that cancels
        volumes = block.volumes(np.column_stack([starts, ends]), (starts + ends) / 2)[..., :tanks]
        jumps = abs(self._own.at_start @ series[:, :, :tanks] - before) * (
            volumes[:, 0] > 1e-9 * volumes[:, 1]
        )
        thin = ((jumps > limit[:, :tanks]) & (jumps > 0.03 * abs(series[:, :, :tanks]).max(1))).any(1)
        errors[:, :tanks] = np.maximum(errors[:, :tanks], jumps)
        sharp, waits, cuts = np.zeros(len(starts), bool), np.zeros(len(starts), bool), []
        for number, (passage, reading) in enumerate(zip(block.passages, readings)):
            node, inflow = block.rows + number, self._history.inflow(number)
            edges = reading.of(inflow).reshape(len(starts), -1)[:, [0, -1]]
            found = misfit(passage, inflow, starts, ends, series[:, :, node], edges)
            errors[:, node], failed = found.error, found.error > limit[:, node]
            # An error that an earlier step's own can explain may go away once that one is mended.
            entrance, inherited = block.entrances[number], np.zeros(len(starts))
            step, piece = reading.rows // (self._own.terms + 2), reading.pieces - self._history.count
            earlier = (piece >= 0) & (piece < step)
            theirs = errors[:, entrance] * (errors[:, entrance] > limit[:, entrance])
            np.maximum.at(inherited, step[earlier], theirs[piece[earlier]])
            waits |= failed & (found.error < 10 * inherited)
            sharp |= failed & found.sharp
            cuts.append((found.cuts[failed[found.cut_steps]], found.cut_steps[failed[found.cut_steps]]))
        excess = np.nan_to_num(errors / limit, nan=np.inf).max(1)
        bad = excess > 1
        even, thin = bad & ~sharp & ~waits, thin & ~waits
        graded = starts[thin, None] + (ends - starts)[thin, None] * _GRADED
        chosen = [times[~waits[steps]] for times, steps in cuts]
        chosen += [
            graded.ravel(),
            even_cuts(starts[even], ends[even], np.where(thin, 2, excess)[even], self._own.terms),
        ]
        return bad, np.concatenate(chosen)


def _accumulate(matrices: Array, states: Array) -> None:
    """In place, x_(j+1) += M_j x_j for each j in turn. Small states are quicker to do by doubling."""
    if states.shape[1] > 3:
        for matrix, state, following in zip(matrices, states, states[1:]):
            following += matrix.dot(state)
        return
    reach, product = 1, np.multiply if states.shape[1] == 1 else np.matmul
    while reach < len(states) and states.shape[1]:
        states[reach:] += product(matrices, states[:-reach, :, None])[..., 0]
        matrices, reach = product(matrices[reach:], matrices[:-reach]), 2 * reach
