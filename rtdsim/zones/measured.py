"""A tabulated E, straight between its points."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..signals.legendre import quadrature
from .shape import Kernel, Shape


class Measured(Shape):
    """`area` and `mean` are those of the table as given. The shape itself has both equal to 1."""

    kernel: Kernel

    def __init__(self, times: Array, values: Array) -> None:
        ages, weights = _ages(times, values, times)
        self.area = float(weights.sum())
        self.mean = float(weights @ ages) / self.area
        self.kernel = Kernel(times / self.mean, values * self.mean / self.area)
        self._moments = [float(weights @ (ages / self.mean - 1) ** power) / self.area for power in (2, 3)]

    def cumulants(self) -> tuple[Any, Any, Any]:
        return 1.0, self._moments[0], self._moments[1]

    def transfer(self, s: Array) -> Array:
        breaks, values, slopes = self.kernel.pieces
        lengths, found = np.diff(breaks), np.empty(s.shape, complex)
        for index, each in np.ndenumerate(s):
            z = each * lengths
            # The integrals of exp(-z x) and x exp(-z x) over [0, 1], by series where terms would cancel.
            small = abs(z) < 0.01
            safe = np.where(small, 1, z)
            flat = np.where(
                small, np.polyval([-1 / 720, 1 / 120, -1 / 24, 1 / 6, -1 / 2, 1], z), -np.expm1(-safe) / safe
            )
            rising = np.where(
                small,
                np.polyval([-1 / 840, 1 / 144, -1 / 30, 1 / 8, -1 / 3, 1 / 2], z),
                (flat - np.exp(-z)) / safe,
            )
            found[index] = (lengths * np.exp(-each * breaks[:-1])) @ (
                values[:-1] * flat + slopes[:-1] * lengths * rising
            )
        return found

    def realisation(self) -> Kernel:
        return self.kernel

    def ages(self) -> tuple[Array, Array]:
        """A table says nothing of the mixing inside, so the fluid is taken as segregated."""
        times = self.kernel.times
        finer = times[0] + (times[-1] - times[0]) * np.linspace(0, 1, 3000) ** 3
        return _ages(times, self.kernel.density, np.union1d(times, finer))

    def fields(self, time: float) -> dict[str, Any]:
        time = time or self.mean
        return {"points": np.column_stack([self.kernel.times * time, self.kernel.density / time]).tolist()}


def _ages(times: Array, values: Array, edges: Array) -> tuple[Array, Array]:
    ages, weights = quadrature(np.unique(edges), 3)
    return ages, weights * np.interp(ages, times, values)
