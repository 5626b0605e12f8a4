"""One step of x' = A x + f, with x and f as Legendre series."""

from functools import cache
from typing import Any

import numpy as np

from ...arrays import Array, Matrix, densified
from ...signals.legendre import TERMS, basis


@cache
def _modes() -> tuple[Array, Array, Array]:
    """Of the derivative. They come in conjugate pairs, so half are enough."""
    values, vectors = np.linalg.eig(basis(TERMS).derivative)
    upper = values.imag > 0
    return values[upper], 2 * vectors[:, upper], np.linalg.inv(vectors)[upper]


class ImplicitStep:
    """Solves K X - h A X = R for arrays shaped (term, state, column).

    At the step's end this is Radau IIA of order 2 terms - 1, which damps stiff modes.
    """

    def __init__(self, A: Matrix, length: float) -> None:
        self._scaled, self._derivative = length * A, basis(TERMS).derivative
        states, terms = A.shape[0], TERMS
        self._whole: Any = None
        if states <= 3:
            unit, same = np.eye(states)[None, :, None], np.eye(terms)[:, None, :, None]
            matrix = self._derivative[:, None, :, None] * unit - same * densified(self._scaled)[None, :, None]
            self._whole = np.linalg.inv(matrix.reshape(terms * states, terms * states))
        elif isinstance(A, np.ndarray):
            self._by_mode = np.linalg.inv(
                _modes()[0][:, None, None] * np.eye(states) - self._scaled
            ).__matmul__
        else:
            from scipy import sparse

            from ...factor import factorised

            values = _modes()[0]
            solve = factorised(
                sparse.diags(values.repeat(states)) - sparse.block_diag([self._scaled] * len(values))
            )
            self._by_mode = lambda parts: solve(parts.reshape(-1, parts.shape[2])).reshape(parts.shape)

    def __call__(self, right: Array) -> Array:
        if self._whole is not None:
            return (self._whole @ right.reshape(-1, right.shape[2])).reshape(right.shape)
        # The modes are far from orthogonal and cost six digits, which one correction wins back.
        series = self._roughly(right)
        pushed = (
            self._scaled @ series
            if isinstance(self._scaled, np.ndarray)
            else (self._scaled @ np.hstack(list(series))).reshape(-1, TERMS, series.shape[2]).swapaxes(0, 1)
        )
        return series + self._roughly(right - mix_terms(self._derivative, series) + pushed)

    def _roughly(self, right: Array) -> Array:
        _, vectors, inverse = _modes()
        return mix_terms(vectors, self._by_mode(mix_terms(inverse, right))).real


def mix_terms(matrix: Array, series: Array) -> Array:
    """Apply a matrix along the first axis."""
    return (matrix @ series.reshape(len(series), -1)).reshape(len(matrix), *series.shape[1:])
