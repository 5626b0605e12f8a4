"""A tree's curve at a test's readings, by one FFT of its exact transform; and the values that fit them best.

The transform is cut off smoothly, by exp(-(s / w)^4), which rounds a jump over about one spacing of the
readings. That serves to compare thousands of networks. Those that are shown are then solved exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.optimize import leastsq

from ...arrays import Array
from ...signals.signal import Signal
from ...signals.spectrum import Frequencies
from ..inlet import spacing_at_the_rise
from ..target import Target
from .transform import Transforms
from .tree import Node, has_impulses, limits, values_of, with_values

_MOST_ROWS = 1200  # beyond which neighbours are averaged


class Trial(NamedTuple):
    tree: Node
    cost: float


def _spacing(target: Target, fine: bool) -> float:
    """That of the readings; or a longer one, over which the curve changes by only a fifth of its range."""
    time, signal = target.time, target.signals[0]
    rows = min(spacing_at_the_rise(time, signal), time[-1] / 100)
    spacing = max(rows, np.ptp(time) / _MOST_ROWS, time[-1] / 5000)
    before = signal[0] if target.inlet or target.kind == "washout" else 0.0
    while 1.25 * spacing < np.ptp(time) / (300 if fine else 60):
        earlier = np.interp(time - 1.25 * spacing, time, signal, left=before)
        if abs(signal - earlier).max() > 0.2 * np.ptp(signal):
            break
        spacing *= 1.25
    return spacing


class Readings:
    def __init__(self, target: Target, fine: bool) -> None:
        self.target, spacing = target, _spacing(target, fine)
        time = target.time - (target.inlet[0][0] if target.inlet else 0)
        self.span = span = float(time[-1])
        period = span * (2 if fine else 1.5)
        count = fft.next_fast_len(math.ceil((13 if fine else 1.5) * period / spacing), True)
        axis = Frequencies(math.log(1e8 if fine else 3e3) / period, period, count)
        cut = np.exp(-((axis.s / axis.s[-1].imag * (2.2 if fine else 1.85)) ** 4))
        precision, self._size = complex if fine else np.complex64, 2 * count
        self._fed, self._transform = (
            (self._stimulus(axis) * cut).astype(precision),
            Transforms(axis.s.astype(precision)),
        )
        self.sees_impulses = target.kind != "pulse" or bool(target.inlet or target.duration)
        self._falls = target.kind == "washout" and not target.inlet
        # Cubics through the grid's four nearest points, with the damping undone.
        places, steps = time[:, None] * (self._size / period), np.arange(-1, 3)
        points = np.floor(places).astype(int) + steps
        weights = np.exp(axis.damping * points * (period / self._size)) * (self._size / period)
        for own in range(4):
            for other in {0, 1, 2, 3} - {own}:
                weights[:, own] *= (places[:, 0] - points[:, other]) / (own - other)
        rows = np.arange(len(time))
        entries = weights.ravel(), (rows.repeat(4), (points % self._size).ravel())
        self._reading = sparse.csr_array(entries, (len(time), self._size))
        bins = (
            np.unique(time // (np.ptp(time) / _MOST_ROWS), return_inverse=True)[1]
            if len(time) > _MOST_ROWS
            else rows
        )
        squares = target.weights[0] ** 2
        norms = np.sqrt(np.bincount(bins, squares))
        self.binning = sparse.csr_array((squares / norms[bins], (bins, rows)))  # to weighted residuals
        self._binned, self._ones, self.signal = (
            self.binning @ self._reading,
            norms,
            self.binning @ target.signals[0],
        )

    def _stimulus(self, axis: Frequencies) -> Array:
        target, s = self.target, axis.s
        if target.inlet:
            times, levels = target.inlet
            apart = np.append(np.diff(times) > 0, True)
            times, levels = times[apart] - times[0], levels[apart]
            lines = np.column_stack([levels, np.append(np.diff(levels) / np.diff(times), 0)])
            return axis.of_signal(Signal(times, lines), 1.5 * self.span)
        if target.duration:
            return -np.expm1(-s * target.duration) / (s * target.duration)
        return np.ones(len(s)) if target.kind == "pulse" else 1 / s

    def _grids(self, tree: Node, slopes: bool) -> Array:
        found = self._transform(tree, slopes)
        if not self.sees_impulses and has_impulses(tree):
            found = found - self._transform(tree, slopes, spreading=False)
        return fft.irfft(found * self._fed, self._size).T

    def response(self, tree: Node) -> Array:
        """At each reading, to a stimulus of size 1."""
        found = self._reading @ self._grids(tree, False)[:, 0]
        return 1 - found if self._falls else found

    def residuals(self, tree: Node, slopes: bool = False) -> tuple[Array, Array]:
        """With the best scale and baseline; and in columns their slopes, by Kaufman's variable projection.

        Without `slopes`, the columns are those of the scale and the baseline, made orthonormal.
        """
        target, found = self.target, self._binned @ self._grids(tree, slopes)
        if self._falls:
            found *= -1
            found[:, 0] += self._ones
        curve, scale = found[:, 0], target.scales[0]
        columns = [self._ones - curve * target.to_a_level] * target.free_baseline + [curve] * (scale is None)
        rest, basis, parts = self.signal - (scale or 0) * curve, np.zeros((len(curve), len(columns))), [0.0]
        for number, column in enumerate(columns):
            column = column - basis @ (column @ basis)
            length = math.sqrt(column @ column) + 1e-150
            basis[:, number] = column / length
            parts.append(basis[:, number] @ rest / length)
        errors = basis @ (rest @ basis) - rest
        if not slopes:
            return errors, basis
        moved = found[:, 1:] * (parts[-1] if scale is None else scale - parts[-1] * target.to_a_level)
        return errors, moved - basis @ (basis.T @ moved)

    def refined(self, tree: Node, evaluations: int) -> Trial:
        """By Levenberg and Marquardt's method, in the logarithms and logits of its values."""
        is_share, low, high = limits(tree, 1e-5 * self.span, 20 * self.span)
        values = np.array(values_of(tree))
        start = np.log(np.maximum(values, 1e-300) / np.where(is_share, np.maximum(1 - values, 1e-9), 1))
        start = start.clip(low, high)

        def moved(step: Array) -> Node:
            values = np.exp(np.minimum(np.maximum(start + step, low), high))
            return with_values(tree, iter((values / (1 + is_share * values)).tolist()))

        known: dict[bytes, Array] = {}  # SciPy asks for the first point several times

        def errors(step: Array) -> Array:
            if (key := step.tobytes()) not in known:
                found = self.residuals(moved(step))[0]
                known[key] = found if np.isfinite(found @ found) else np.full(len(found), 1e100)
            return known[key]

        def slopes(step: Array) -> Array:
            if (key := b"slopes" + step.tobytes()) not in known:
                inside = (low <= start + step) & (start + step <= high)
                known[key] = self.residuals(moved(step), True)[1] * inside
            return known[key]

        step = 0 * start
        with np.errstate(all="ignore"):
            if evaluations:
                options = {"maxfev": evaluations, "ftol": 1e-4, "xtol": 1e-7, "factor": 0.5, "diag": 1 + step}
                step = leastsq(errors, step, Dfun=slopes, full_output=True, **options)[0]
            return Trial(moved(step), float(errors(step) @ errors(step)))
