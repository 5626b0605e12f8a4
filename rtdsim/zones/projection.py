"""A smooth E as a short series of orthogonal responses (Takenaka and Malmquist's rational functions).

Tank k has the rate p_k and is fed through the all-pass filters (p_j - s) / (p_j + s) of those before it.
With equal rates these are Laguerre's functions. The block is stable whatever its weights, and the misfit of
the transform along the imaginary axis bounds the error of the curve at every time.
"""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from .shape import Realisation

FADED = 22.0  # E is negligible where it has fallen by exp(-FADED)
_SCAN = np.geomspace(1, 1e11, 200)  # frequencies, over the span
_TOLERANCE = 5e-8  # of the peak
_MOST_TANKS = 400
SHORTEST_DELAY = 0.1  # a shorter one saves few tanks, and in a loop would slow the solvers


def projected(transform: Callable[[Array, float], Array], onset: float, end: float) -> Realisation:
    """`transform(s, d)` is that of E(t + d). E is negligible before `onset` and after `end`."""
    delay = onset if onset >= SHORTEST_DELAY else 0.0
    span = end - delay
    frequencies = _SCAN / span
    weight = abs(transform(1j * frequencies, delay)) * frequencies
    highest = frequencies[np.flatnonzero(weight > 1e-8 * weight.max())[-1]]
    # Found by trial to need the fewest tanks. They affect the cost alone: the bound decides.
    slowest, fastest = (20 + 30 * delay) / span, 0.9 * highest
    count = 4 * math.ceil(max(5.2 * math.log(highest * span), 10 + 46 * delay, 28) / 4)
    for size in range(count, 3 * count, 8):
        rates = slowest * (fastest / slowest) ** (np.arange(size) / (size - 1))
        weights, error = _fit(lambda s: transform(s, delay), rates)
        if error <= _TOLERANCE:
            return _block(delay, rates, weights)
    raise _too_rough()


def projected_over_scales(transfer: Callable[[Array], Array], onset: float, slowest: float) -> Realisation:
    """For a narrow peak with a long tail, which falls no slower than at the rate `slowest`.

    The rates lie closest where the transform turns most.
    """
    logs = math.log(slowest / 2) + np.arange(0, 45, 0.05)
    s = 1j * np.exp(logs)
    with np.errstate(all="ignore"):
        own, near = (transfer(each) * np.exp(each * onset) for each in (s, s * (1 + 1e-7)))
        turning = np.nan_to_num(abs(np.log(near / own)) * 1e7)
    weight = abs(own * s)
    count = np.flatnonzero((weight > 1e-8 * weight.max()) | (abs(own) > 1e-8))[-1] + 1
    logs, turning = logs[:count], turning[:count]
    for factor in 1.25 ** np.arange(8):
        counts = np.cumsum(factor * (3 + 0.45 * turning)) * (logs[1] - logs[0])
        rates = np.exp(
            np.interp(np.linspace(counts[0], counts[-1], 4 * math.ceil(counts[-1] / 4)), counts, logs)
        )
        if len(rates) > _MOST_TANKS:
            break
        weights, error = _fit(lambda s: transfer(s) * np.exp(s * onset), rates, True)
        if error <= _TOLERANCE:
            return _block(onset, rates, weights)
    raise _too_rough()


def _block(delay: float, rates: Array, weights: Array) -> Realisation:
    gaps = np.subtract.outer(range(len(rates)), range(len(rates)))
    signs = 1.0 - 2 * (gaps & 1)
    return Realisation(delay, rates, -2 * signs * (gaps > 0), signs[0], weights)


def _too_rough() -> RtdsimError:
    return RtdsimError(f"a zone's curve could not be followed to {_TOLERANCE:g} of its peak")


def _fit(transform: Callable[[Array], Array], rates: Array, tailed: bool = False) -> tuple[Array, float]:
    """The weights, which add up to 1 to conserve tracer; and the bound on the error, over the peak.

    A long, low tail hardly shows in that, so if it is `tailed` the error in F is bounded too.
    """
    # Points evenly spaced in the phase of the filters make the functions all but orthogonal.
    logs = np.linspace(math.log(rates.min() / len(rates) / 8), math.log(rates.max() * len(rates) * 8), 64)
    phases = np.arctan(np.exp(logs)[:, None] / rates).sum(1)
    count = 3 * len(rates) // 2
    frequencies = np.exp(np.interp((np.arange(count) + 0.5) * (np.pi / 2 * len(rates) / count), phases, logs))
    tanks = rates / (rates + 1j * frequencies[:, None])
    widths = 1 / (tanks.real @ (1 / rates))
    functions = tanks.copy()
    functions[:, 1:] *= np.cumprod(2 * tanks[:, :-1] - 1, axis=1)
    wanted, roots = transform(1j * frequencies), np.sqrt(widths)
    scaled = functions * roots[:, None]
    rows = np.concatenate([scaled.real, scaled.imag])
    right = rows.T @ np.append(roots * wanted.real, roots * wanted.imag)
    free, correction = np.linalg.solve(rows.T @ rows, np.column_stack([right, np.ones(len(rates))])).T
    weights = free + correction * (1 - free.sum()) / correction.sum()
    misfit = abs(functions @ weights - wanted)
    in_f = tailed * (2 / np.pi * misfit @ np.gradient(np.log(frequencies)) / 4)
    return weights, float(max(widths @ misfit / (widths @ abs(wanted)), in_f))
