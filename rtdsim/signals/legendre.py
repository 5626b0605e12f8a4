"""Polynomials on [0, 1] as Legendre series."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..arrays import Array

TERMS = 12
_FEW_POINTS = 200  # for which cosines cost less than the calls of a recurrence


class Basis:
    def __init__(self, terms: int) -> None:
        self.terms = terms
        self._degrees = degrees = np.arange(terms, dtype=float)
        self._norms = 2.0 * degrees + 1
        nodes, weights = legendre.leggauss(terms)
        self.to_chebyshev = np.linalg.solve(
            chebyshev.chebvander(nodes, terms - 1), legendre.legvander(nodes, terms - 1)
        )
        # Gauss's points, and the two ends with no weight, where a misfit is largest.
        self.nodes = np.concatenate([[0], (nodes + 1) / 2, [1]])
        self.weights = np.concatenate([[0], weights / 2, [0]])
        self.at_nodes = legendre.legvander(2 * self.nodes - 1, terms - 1)
        self.from_nodes = self.projection(self.at_nodes, self.weights)
        self.at_start = self.at_nodes[0]
        gap = degrees - degrees[:, None]
        self.slope = self._norms[:, None] * 2 * ((gap > 0) & (gap % 2 == 1))  # to the series of x'
        # The discontinuous Galerkin derivative: K X - entry x(0-) stands for the series of x'.
        self.derivative = self._norms[:, None] * (-1.0) ** gap + self.slope
        self.entry = self._norms * self.at_start

    def at(self, points: Array) -> Array:
        """The value of each polynomial at each point."""
        x = np.minimum(np.maximum(2 * points - 1, -1), 1)
        if x.size > _FEW_POINTS:
            return chebyshev.chebvander(x, self.terms - 1) @ self.to_chebyshev
        return np.cos(np.arccos(x)[..., None] * self._degrees) @ self.to_chebyshev

    def function(self, series: Array, length: float) -> Callable[[float], Array]:
        """Of one time from 0 to `length`, for an integrator. The terms are along the last axis."""
        cosines, degrees = series @ self.to_chebyshev.T, self._degrees
        return lambda t: cosines.dot(np.cos(math.acos(min(max(2 * t / length - 1, -1), 1)) * degrees))

    def projection(self, values: Array, weights: Array) -> Array:
        """The matrix that takes samples to a series, given the polynomials' `values` at the samples."""
        return self._norms[:, None] * values.T * weights

    @cached_property
    def integral(self) -> Array:
        """From a series to that of its integral from 0, which has one more term."""
        return legendre.legint(np.eye(self.terms), lbnd=-1, scl=0.5)

    @cached_property
    def grid(self) -> Array:
        """So fine that a series whose terms fall off has no two roots between neighbours that matter."""
        return (1 + chebyshev.chebpts2(4 * self.terms)) / 2

    @cached_property
    def at_grid(self) -> Array:
        return self.at(self.grid)

    def root(self, series: Array, low: Array, high: Array) -> Array:
        """Of each series, which changes sign between the two. By Newton's method, kept within the bracket."""
        both, found = np.stack([series, series @ self.slope.T], -1), (low + high) / 2
        falling, unsettled = (self.at(high) * series).sum(-1) <= 0, np.arange(len(series))
        noise, x = 2e-16 * abs(series).sum(-1), found.copy()
        for _ in range(60):
            value, slope = (self.at(x)[:, None] @ both[unsettled])[:, 0].T
            past = (value > 0) != falling[unsettled]
            low, high = np.where(past, low, x), np.where(past, x, high)
            with np.errstate(all="ignore"):
                guess = x - value / slope
            quiet = abs(value) <= noise[unsettled]
            guess = np.where((low <= guess) & (guess <= high), guess, np.where(quiet, x, (low + high) / 2))
            found[unsettled], going = guess, (abs(guess - x) > 1e-12) & ~quiet
            if not going.any():
                break
            unsettled, x, low, high = unsettled[going], guess[going], low[going], high[going]
        return found


basis, _gauss = cache(Basis), cache(legendre.leggauss)


def quadrature(edges: Array, order: int = 4) -> tuple[Array, Array]:
    """Gauss's points and weights on each interval."""
    nodes, weights = _gauss(order)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
