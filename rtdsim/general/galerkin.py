"""Discontinuous Galerkin steps through a block. `matrices.py` has their equations.

A window of steps is solved at once, judged, and cut where it fails; the steps before the first failure are
then final. Only the products with the steps' matrices are done one after another.

Error control: each node's last terms and its jump at the step's start, and the misfit of each plug's outflow
wherever a break comes out of it, must be within the tolerance. The steps that fail are cut, and the rest are
kept.

"Discontinuous Galerkin and related methods for ODE", Journal of Scientific Computing,
doi:10.1007/s10915-023-02233-2, shows the link with Radau IIA.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..signals.curves import merged
from ..signals.legendre import basis
from .block import Block
from .history import History
from .matrices import StepMatrices
from .mesh import CLOSE, allowed, even_cuts, misfit, sample_times, size_of, tail, with_cuts
from .passage import Reading

_WINDOW_VALUES = 2**22  # in the matrices of the steps that are worked on together
_GRADED = 3.0 ** -np.arange(1, 8)  # cuts for a thin layer at the start of a step
_LARGEST_GROUP, _MOST_VALUES = 40, 3e6  # nodes, and values in the matrix of one step


class Galerkin:
    name = "galerkin"

    def __init__(self, block: Block, initial: Array, rises: Array, terms: int, tolerance: float) -> None:
        self._initial, self._rises = initial, rises
        self._block, self._own, self._matrices = block, basis(terms), StepMatrices(block, terms)
        self._tolerance = tolerance * block.layout.tolerance_scale[block.nodes]
        self._least, self._history = 1e-3 * block.typical(initial, rises), History(len(block.passages), terms)
        self._values = values = len(block.nodes) * terms * self._matrices.width
        self._most = min([max(_WINDOW_VALUES // values, 16), 4096, *(each.batch for each in block.passages)])
        self.evaluations = 0

    @property
    def is_practical(self) -> bool:
        """Its matrices are full, and so grow with the square of the block."""
        return max(map(len, self._matrices.groups)) <= _LARGEST_GROUP and self._values <= _MOST_VALUES

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        """The edges of some more steps, and their series by step, term and node."""
        block, jumps = self._block, self._rises[:, 0]
        ahead = merged(
            block.layout.hydraulics.end,
            block.edges(),
            jumps,
            *(each.breaks(jumps) for each in block.passages),
        )
        edges, state, areas, size = ahead[:1], self._initial, np.zeros(len(block.nodes)), self._most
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
            times = sample_times(starts, ends, self._own.terms).ravel() if block.passages else ends
            readings = [
                each.reading(times, self._history.inflow(slice(n, n + 1)))
                for n, each in enumerate(block.passages)
            ]
            known = starts, ends, self._step_matrices(starts, ends, readings, known)
            series, before = self._march(known[2], starts, ends, state, readings)
            total = areas + np.diff(window) @ size_of(series)
            bad, cuts = self._judge(
                series, before, window, readings, np.maximum(total / ends[-1], self._least)
            )
            if good := int(bad.argmax()) if bad.any() else len(bad):
                yield window[: good + 1], series[:good]
                state = series[good - 1, :, : block.tanks].sum(0)
                areas += np.diff(window[: good + 1]) @ size_of(series[:good])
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
        if not same.any():
            self.evaluations += len(starts)
            return self._matrices(starts, ends, feedback[:, :, 1:-1])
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
        low, high = self._rises[:, 0].searchsorted(np.array([starts[0], ends[-1]]) * (1 - CLOSE / 4))
        times, which, _, rises = self._rises[low:high].T
        np.add.at(
            inputs, (starts.searchsorted(times * (1 + CLOSE / 4), "right") - 1, which.astype(int)), rises
        )
        finals = np.einsum("sntc->snc", matrices[:, :tanks])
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
        volumes = block.volumes(starts, ends, np.array([0, 1.0]))[:tanks].T
        jumps = abs(self._own.at_start @ series[:, :, :tanks] - before) * (
            volumes[:, 0] > 1e-9 * volumes[:, 1]
        )
        thin = ((jumps > limit[:, :tanks]) & (jumps > 0.03 * size_of(series[:, :, :tanks]))).any(1)
        errors[:, :tanks] = np.maximum(errors[:, :tanks], jumps)
        sharp, waits, cuts = np.zeros(len(starts), bool), np.zeros(len(starts), bool), []
        for number, (passage, reading) in enumerate(zip(block.passages, readings)):
            node, inflow = block.rows + number, self._history.inflow(slice(number, number + 1))
            edges = reading.of(inflow).reshape(len(starts), -1, 1)[:, [0, -1]]
            found = misfit(
                passage, inflow, starts, ends, series[:, :, [node]], edges, np.ones((len(starts), 1))
            )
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
