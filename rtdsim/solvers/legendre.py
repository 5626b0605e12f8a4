"""Polynomials on [0, 1] as Legendre series, and one step of x' = A x + f in that form."""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..arrays import Array, Matrix, densified

TERMS = 12
_FEW_POINTS = 200  # for which cosines cost less than the calls of a recurrence


class Basis:
    def __init__(self, terms: int) -> None:
        self.terms = terms
        self._degrees = degrees = np.arange(terms)
        self._norms = 2.0 * degrees + 1
        nodes, weights = legendre.leggauss(terms)
        self._from_chebyshev = np.linalg.solve(
            chebyshev.chebvander(nodes, terms - 1), legendre.legvander(nodes, terms - 1)
        )
        # Gauss's points, and the two ends with no weight, where a misfit is largest.
        self.nodes = np.concatenate([[0], (nodes + 1) / 2, [1]])
        self.weights = np.concatenate([[0], weights / 2, [0]])
        self.at_nodes = legendre.legvander(2 * self.nodes - 1, terms - 1)
        self.from_nodes = self.projection(self.at_nodes, self.weights)
        self.at_start = self.at_nodes[0]
        # The discontinuous Galerkin derivative: K X - entry x(0-) stands for the series of x'.
        gap = degrees - degrees[:, None]
        self.derivative = self._norms[:, None] * (2 * ((gap > 0) & (gap % 2 == 1)) + (-1.0) ** gap)
        self.entry = self._norms * self.at_start

    def at(self, points: Array) -> Array:
        """The value of each polynomial at each point."""
        x = np.minimum(np.maximum(2 * points - 1, -1), 1)
        if x.size > _FEW_POINTS:
            return chebyshev.chebvander(x, self.terms - 1) @ self._from_chebyshev
        return np.cos(np.arccos(x)[..., None] * self._degrees) @ self._from_chebyshev

    def projection(self, values: Array, weights: Array) -> Array:
        """The matrix that takes samples to a series, given the polynomials' `values` at the samples."""
        return self._norms[:, None] * values.T * weights


basis = cache(Basis)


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

    def __init__(self, A: Matrix, length: float, terms: int = TERMS) -> None:
        self._scaled, self._derivative = length * A, basis(terms).derivative
        states = A.shape[0]
        self._whole: Any = None
        if terms != TERMS or states <= 3:
            unit, same = np.eye(states)[None, :, None], np.eye(terms)[:, None, :, None]
            matrix = self._derivative[:, None, :, None] * unit - same * densified(self._scaled)[None, :, None]
            self._whole = np.linalg.inv(matrix.reshape(terms * states, terms * states))
        elif isinstance(A, np.ndarray):
            self._by_mode = np.linalg.inv(
                _modes()[0][:, None, None] * np.eye(states) - self._scaled
            ).__matmul__
        else:
            from scipy import sparse

            from ..factor import factorised

            solvers = [factorised(value * sparse.identity(states) - self._scaled) for value in _modes()[0]]
            self._by_mode = lambda parts: np.array([solve(part) for solve, part in zip(solvers, parts)])

    def __call__(self, right: Array) -> Array:
        if self._whole is not None:
            return (self._whole @ right.reshape(-1, right.shape[2])).reshape(right.shape)
        # The modes are far from orthogonal and cost six digits, which one correction wins back.
        series = self._roughly(right)
        pushed = (
            self._scaled @ series
            if isinstance(self._scaled, np.ndarray)
            else [self._scaled @ x for x in series]
        )
        return series + self._roughly(right - mix_terms(self._derivative, series) + pushed)

    def _roughly(self, right: Array) -> Array:
        _, vectors, inverse = _modes()
        return mix_terms(vectors, self._by_mode(mix_terms(inverse, right))).real


def mix_terms(matrix: Array, series: Array) -> Array:
    """Apply a matrix along the first axis."""
    return (matrix @ series.reshape(len(series), -1)).reshape(len(matrix), *series.shape[1:])
