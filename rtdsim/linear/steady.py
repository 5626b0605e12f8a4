"""Steady mixing: each zone's value is the flow-weighted mean of what enters it, plus a source."""

import numpy as np

from ..arrays import Array, assemble, scatter
from ..model.network import Network
from .assembly import DENSE_COLUMNS


class SteadySolver:
    """Solves c = gain * (W c) + source on the zones in `reached`, with c = 0 elsewhere."""

    def __init__(self, network: Network, reached: Array, gain: Array | None = None) -> None:
        self._zones = np.flatnonzero(reached)
        self._network, self._gain = network, gain
        size, number = len(self._zones), np.cumsum(reached) - 1
        streams = network.flowing[reached[network.source[network.flowing]]]
        diagonal = np.arange(size)
        rows = np.concatenate([diagonal, number[network.target[streams]]])
        columns = np.concatenate([diagonal, number[network.source[streams]]])
        shares = (
            network.share[streams] if gain is None else network.share[streams] * gain[network.target[streams]]
        )
        values = np.concatenate([np.ones((size, *network.flow.shape[1:])), -shares])
        matrix = assemble(rows, columns, values, (size, size), dense=size <= DENSE_COLUMNS)
        if isinstance(matrix, np.ndarray):
            inverse = np.linalg.inv(matrix)
            self._solve = lambda source: np.einsum("...ij,j...->i...", inverse, source)
        else:
            from ..factor import Resolvent

            self._solve = Resolvent(-matrix).solver(0.0)

    def __call__(self, source: Array) -> Array:
        solution = np.zeros_like(source)
        solution[self._zones] = self._solve(source[self._zones])
        for _ in range(2 * bool(np.any(self._network.is_lopsided))):
            solution[self._zones] += self._solve((source - self._applied(solution))[self._zones])
        return solution

    def _applied(self, values: Array) -> Array:
        """c - gain * (W c) from differences of c, so that shares which add up to 1 do so exactly."""
        network, gain = self._network, 1.0 if self._gain is None else self._gain
        gaps = scatter(
            network.target, network.share * (values[network.target] - values[network.source]), len(values)
        )
        fed = scatter(network.target, network.share, len(values)) > 0.5
        return gain * gaps + (1 - gain * fed) * values
