"""One cell of the `lattice`, as matrices. They may have a leading axis of cases."""

from functools import cached_property

import numpy as np

from ...arrays import EPSILON, Array
from ...signals.legendre import basis
from ..system import LinearSystem

_TERMS_SQUARED = 60  # over rate times cell


def terms_needed(renewals: Array | float) -> Array:
    """On a cell the curves are Poisson mixtures, whose Legendre terms fall like exp(-k^2 / renewals)."""
    return 6 + np.ceil(np.sqrt(_TERMS_SQUARED * renewals))


def error_of(series: Array, passes: Array | float) -> Array:
    """By the last term, and the rounding of so many passes. The last axes are cell, term and row."""
    terms = abs(series[..., [0, -1], :]).max(-3)
    return terms[..., 1, :] + EPSILON / 2 * passes * terms[..., 0, :]


class Cell:
    """Its vector holds the state; for each delay its cells, oldest first, as an impulse and a series; and for
    each input an impulse, a level and a slope per cell."""

    def __init__(self, system: LinearSystem, length: Array | float, depths: list[int], terms: int) -> None:
        self._system, self._length, self._depths, self.terms = system, length, depths, terms
        self.first_input = system.states + sum(depths) * (terms + 1)
        self.size = self.first_input + 3 * (system.D.shape[-1] - system.channels)

    @cached_property
    def _matrices(self) -> tuple[Array, list[Array]]:
        """Each quantity here is a row over the vector."""
        system, terms, unit, own = self._system, self.terms, np.eye(self.size), basis(self.terms)
        cases, states, length = (
            system.A.shape[:-2],
            system.states,
            np.asarray(self._length)[..., None, None, None],
        )
        starts = states + (terms + 1) * np.cumsum([0, *self._depths])
        impulse, level, slope = (unit[self.first_input + entry :: 3] for entry in range(3))
        impulses = np.concatenate([unit[starts[:-1]], impulse])
        inputs = np.zeros((terms, len(impulses), self.size))
        inputs[:, : system.channels] = unit[starts[:-1] + 1 + np.arange(terms)[:, None]]
        inputs[0, system.channels :], inputs[1, system.channels :] = level + slope / 2, slope / 2

        A, B, C, D = (each[..., None, :, :] for each in (system.A, system.B, system.C, system.D))
        right = length * B @ inputs + own.entry[:, None, None] * (unit[:states] + B @ impulses)
        left = (
            own.derivative[:, None, :, None] * np.eye(states)[:, None]
            - np.eye(terms)[:, None, :, None] * (length * A)[..., None, :]
        )
        count = terms * states
        series = np.linalg.solve(left.reshape(*cases, count, count), right.reshape(*cases, count, self.size))
        series = series.reshape(right.shape)
        outputs = C @ series + D @ inputs
        rows = [series.sum(-3)]
        for channel, (start, stop) in enumerate(zip(starts, starts[1:])):
            rows += [
                unit[start + terms + 1 : stop],
                system.D[..., [channel], :] @ impulses,
                outputs[..., channel, :],
            ]
        rows.append(np.stack([0 * impulse, level + slope, slope], axis=1).reshape(-1, self.size))
        rows = [np.broadcast_to(each, (*cases, *each.shape[-2:])) for each in rows] if cases else rows
        return outputs[..., system.channels :, :], [np.concatenate(rows, axis=-2)]

    def series(self, vector: Array, rows: Array | slice, cells: Array) -> Array:
        """Of some rows of y, by cell, term and row, on the cells with these numbers, which may be by case."""
        (outputs, powers), squarings = self._matrices, (last := int(cells.max())).bit_length()
        direct = min(cells.shape[-1].bit_length(), squarings)
        # Squaring a large matrix costs more than applying it to the vectors a few more times.
        spared = min((self.size // 16).bit_length(), direct - 1) if 0 < direct == squarings else 0
        while len(powers) < squarings - spared:
            powers.append(powers[-1] @ powers[-1])
        vectors = vector[..., None]
        for power in powers[: direct - spared - 1] if direct else []:
            vectors = np.concatenate([vectors, power @ vectors], axis=-1)
        blocks = [vectors]
        for _ in range(min(last, (1 << direct) - 1) // vectors.shape[-1]):
            blocks.append(powers[direct - spared - 1] @ blocks[-1])
        vectors = np.concatenate(blocks, axis=-1)
        cells = cells.reshape(*cells.shape[:-1], 1, -1)
        first = cells & ((1 << direct) - 1)
        vectors = vectors[..., first[0]] if cells.ndim == 2 else np.take_along_axis(vectors, first, -1)
        for squaring in range(direct, squarings):
            np.copyto(vectors, powers[squaring] @ vectors, where=cells >> squaring & 1 == 1)
        shown = outputs[..., rows, :]
        flat = vectors.swapaxes(-1, -2) @ shown.reshape(*shown.shape[:-3], -1, self.size).swapaxes(-1, -2)
        return flat.reshape(*flat.shape[:-1], self.terms, -1)
