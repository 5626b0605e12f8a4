"""The covariance of least-squares estimates, for noise that may be uneven or autocorrelated.

An estimate's error is A e, where A is the pseudo-inverse of the slopes and e the noise. Its covariance is the
sandwich A cov(e) A', which for even, white noise is the usual s^2 inv(J' J).
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .noise import FEWEST_SPARE, Spectra, cosine_transform, is_autocorrelated, lag_one
from .target import Target

_SINGULAR = 2e-6  # of the normalised slopes; the differences themselves are good to about 1e-8


@dataclass(frozen=True)
class Slopes:
    """Of the weighted residuals. A change r in those moves the estimates by `inverse` @ `basis`.T @ r."""

    basis: Array  # orthonormal
    inverse: Array
    loose: Array  # columns of the directions in which the curve does not change

    @classmethod
    def of(cls, jacobian: Array, signal: float, one_sided: bool) -> "Slopes":
        """Differences that are `one_sided`, at a jump, are far less exact than central ones."""
        lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-2 * signal)
        left, singular, right = np.linalg.svd(jacobian / lengths, full_matrices=False)
        known = singular > _SINGULAR * (100 if one_sided else 1)
        loose = right[~known].T / lengths[:, None]
        loose /= np.maximum(abs(loose).max(0, initial=0), 1e-300)
        return cls(left[:, known], right[known].T / singular[known] / lengths[:, None], loose)


@dataclass(frozen=True)
class Covariance:
    matrix: Array
    freedom: Array  # degrees of it, in each variance
    if_white: Array  # the variances, were the noise not autocorrelated
    autocorrelation: float | None  # of neighbouring residuals, if the matrix allows for it
    robust: bool  # the scatter was found to vary with the signal


def covariance_of(
    influences: Array, slopes: Slopes, target: Target, residuals: Array, sizes: Array | None, shared: Array
) -> Covariance:
    """`influences` is A', by row and estimate. Rows are those of all the columns in turn, and are weighted.

    `sizes` are those of the fitted curves, or None if the residuals are only rounding. `shared` has rows of
    errors that many readings have in common: first each column's baseline, and then any others.
    """
    present, shifts = target.weights.ravel() > 0, shared @ influences
    spare = max(int(present.sum()) - len(slopes.inverse), 1)
    robust = sizes is not None and _is_uneven(residuals[present], sizes[present])
    if robust:  # HC3
        variances = (residuals / np.maximum(1 - (slopes.basis**2).sum(1), 0.05)) ** 2
    else:
        variances = np.full(len(residuals), residuals @ residuals / spare)
    if_white = variances @ influences**2 + (shifts**2).sum(0)

    matrix, doubt, correlations = np.zeros((len(if_white),) * 2), np.zeros(len(if_white)), []
    for column, weights in enumerate(target.weights):
        rows = column * len(weights) + np.flatnonzero(weights)
        found = (
            None
            if sizes is None
            else _autocorrelated(residuals[rows], slopes.basis[rows], sizes[rows], shared[:, rows])
        )
        if found is None:
            continue
        spectra, scatter = found
        transformed = cosine_transform(influences[rows] * scatter[:, None])
        part = transformed.T * spectra.density @ transformed
        matrix += part
        doubt += part.diagonal() ** 2 / spectra.freedom(transformed)
        variances[rows] = 0
        correlations.append(lag_one(residuals[rows]))
        if claimed := target.baseline_errors[column]:
            rough = np.quantile(abs(np.diff(residuals[rows] / weights[weights > 0], 3)), 0.8) / 1.28
            shifts[column] *= spectra.error_of_a_mean(rough / math.sqrt(20), claimed)
    white = influences.T * variances @ influences
    matrix += white
    freedom = np.full(len(if_white), float(spare))
    if correlations:
        freedom = np.maximum(matrix.diagonal() ** 2 / (doubt + white.diagonal() ** 2 / spare + 1e-300), 1)
    robust &= bool(variances.any())
    return Covariance(matrix + shifts.T @ shifts, freedom, if_white, max(correlations, default=None), robust)


def _autocorrelated(
    residuals: Array, slopes: Array, sizes: Array, shared: Array
) -> tuple[Spectra, Array] | None:
    """For one column, the spectra of its noise over its local scatter, and that scatter. None if white."""
    if len(residuals) < FEWEST_SPARE or not residuals.any():
        return None
    scatter = local_scatter(residuals, sizes)
    left, singular, _ = np.linalg.svd(slopes / scatter[:, None], full_matrices=False)
    basis, even = left[:, singular > 1e-8], residuals / scatter
    rest = even - basis @ (basis.T @ even)
    return (Spectra.of(rest, basis), scatter) if is_autocorrelated(rest, basis, shared / scatter) else None


def local_scatter(residuals: Array, sizes: Array) -> Array:
    """Of the noise at each row, over its mean. It is 1 unless that varies with the sizes of the signal."""
    innovations = residuals[1:] - lag_one(residuals) * residuals[:-1]
    if not _is_uneven(innovations, sizes[1:]):
        return np.ones(len(residuals))
    squares, reach = np.append(0, np.cumsum(innovations**2)), max(len(residuals) // 20, 5)
    low, high = (np.clip(np.arange(len(residuals)) + each, 0, len(innovations)) for each in (-reach, reach))
    return np.sqrt((squares[high] - squares[low]) / (high - low) / np.mean(innovations**2) + 1e-6)


def _is_uneven(residuals: Array, sizes: Array) -> bool:
    """Breusch and Pagan's test, at 0.1%, for scatter that grows or shrinks with the signal."""
    squares = np.array([residuals, sizes]) ** 2
    if len(sizes) < 30 or not np.ptp(squares, axis=1).all():
        return False
    return bool(len(sizes) * np.corrcoef(squares / squares.max(1, keepdims=True))[0, 1] ** 2 > 10.8)
