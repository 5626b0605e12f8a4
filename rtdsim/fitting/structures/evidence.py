"""Which network the readings support: Schwarz's criterion, on residuals that have been made white.

The noise's size along the curve and its spectrum are taken from the network that leaves the least. Every
network's residuals are then divided by both, and what a change of its own values could still remove is taken
out. A parameter costs log(rows) + 2, a little more than Schwarz's price, because the best of very many
structures gains by chance alone.
"""

import math

import numpy as np

from ...arrays import Array
from ..covariance import local_scatter
from ..noise import Spectra, cosine_transform, is_autocorrelated

ALIKE = 6.0  # scores that differ by less are no strong evidence
_FINEST = 1e-4  # of the signal, as noise


def scores(residuals: list[Array], slopes: list[Array], sizes: list[int], signal: Array) -> Array:
    """For each network; lower is better. `slopes` have a column for each unknown, the scale's too."""
    rows = len(signal)
    price, floor = math.log(rows) + 2, rows * (_FINEST * abs(signal).max()) ** 2
    costs = np.array([each @ each for each in residuals]) + floor
    closest = int(np.argmin(rows * np.log(costs) + price * np.array(sizes)))
    scatter = local_scatter(residuals[closest], abs(signal + residuals[closest]))
    basis, even = _orthonormal(slopes[closest] / scatter[:, None]), residuals[closest] / scatter
    even, roots = even - basis @ (even @ basis), np.ones(rows)
    if costs[closest] > 2 * floor and is_autocorrelated(even, basis, np.zeros((0, rows))):
        roots = np.sqrt(Spectra.of(even, basis).density)
        roots /= roots.mean()
    found = []
    for own, columns in zip(residuals, slopes):
        white = cosine_transform(np.column_stack([own, columns]) / scatter[:, None]) / roots[:, None]
        basis = _orthonormal(white[:, 1:])
        rest = white[:, 0] - basis @ (white[:, 0] @ basis)
        spare = max(rows - columns.shape[1] - 1, 0.1)  # few readings make each parameter dearer, as in AICc
        found.append(rows * math.log(rest @ rest + floor) + price * columns.shape[1] * (rows - 1) / spare)
    return np.array(found) - min(found)


def _orthonormal(columns: Array) -> Array:
    left, singular, _ = np.linalg.svd(columns / (np.linalg.norm(columns, axis=0) + 1e-300), False)
    return left[:, singular > 1e-6]
