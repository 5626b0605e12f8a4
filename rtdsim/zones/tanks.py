"""Equal tanks in series, of any real number n: E = n^n t^(n-1) exp(-n t) / Gamma(n).

A fraction f of a tank is exactly a set of whole tanks side by side, whose sizes have the Beta(f, 1 - f)
distribution, since a Gamma(f) variable is such a variable times an exponential one.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from .projection import FADED, projected
from .shape import Reaction, Realisation, Shape, in_parallel

_LONGEST_SERIES = 50
_SMOOTH_ONSET = 2.45  # from this n on, Gauss's rule follows t^(n-1) with few tanks
_FASTEST = 1e10  # times the rate of a whole tank


@dataclass(frozen=True)
class Tanks(Shape):
    n: Any

    def cumulants(self) -> tuple[Any, Any, Any]:
        return 1.0, 1 / self.n, 2 / self.n**2

    def transfer(self, s: Array) -> Array:
        return _transform(s, 0.0, self.n)

    def realisation(self) -> Realisation:
        return _realisation(float(self.n))

    def cells(self) -> Realisation:
        """As real tanks, however many."""
        whole, sizes, shares = _split(float(self.n), _SMOOTH_ONSET)
        return in_parallel(0.0, self.n / sizes, shares, whole, float(self.n))

    def react(self, reaction: Reaction, entering: float, time: float) -> float:
        whole, sizes, shares = _split(float(self.n), gauss_from=math.inf)
        for _ in range(whole):
            entering = reaction.tank(entering, time / self.n)
        return float(shares @ reaction.tank(entering, sizes * time / self.n))


def _transform(s: Array, delay: float, n: float) -> Array:
    z = s / n  # NumPy's log1p loses the small real part of a complex argument
    return np.exp(
        s * delay - n * (np.log1p(2 * z.real + abs(z) ** 2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real))
    )


@lru_cache(maxsize=256)  # a sweep's chunk of cases
def _realisation(n: float) -> Realisation:
    if n > _LONGEST_SERIES:
        ends = np.exp(np.array([-1, 1]) * math.sqrt(2 * FADED / n))
        for _ in range(8):  # Newton's method for n (t - 1 - log t) = FADED
            ends -= (ends - 1 - np.log(ends) - FADED / n) / (1 - 1 / ends)
        return projected(lambda s, delay: _transform(s, delay, n), *ends)
    whole, sizes, shares = _split(n, _SMOOTH_ONSET)
    return replace(in_parallel(0.0, n / sizes, shares, whole, n), singular=n < 1)


def _split(n: float, gauss_from: float) -> tuple[int, Array, Array]:
    """The number of whole tanks, and the sizes and shares of those that stand for the rest."""
    if abs(n - round(n)) < 1e-9:
        return round(n) - 1, np.ones(1), np.ones(1)
    whole, part = int(n), n % 1
    if n >= gauss_from:
        return whole, *_by_gauss(
            part, 4 + math.ceil(math.exp(6.6 / (n - 1)))
        )  # the error falls as count^(2 - 2n)
    # E starts as t^(n-1), so what is faster than this adds less than 1e-7 to it.
    return whole, *_by_trapezoids(part, _FASTEST if n < 1.7 or n > _SMOOTH_ONSET else 1e7 ** (1 / (n - 1)))


def _by_gauss(part: float, count: int) -> tuple[Array, Array]:
    """Gauss's rule for Beta(f, 1 - f), from the recurrence of Jacobi's polynomials (Golub and Welsch)."""
    k = np.arange(1.0, count)
    diagonal = np.append(part, (1 + (1 - 2 * part) / (4 * k**2 - 1)) / 2)
    beside = np.sqrt((k - part) * (k - 1 + part) * np.where(k == 1, 2, 1)) / (4 * k - 2)
    sizes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return np.maximum(sizes, 1e-9), vectors[0] ** 2


def _by_trapezoids(part: float, fastest: float, step: float = 0.5) -> tuple[Array, Array]:
    """For sizes 1 / (1 + x), the shares are sin(pi f) / pi x^-f / (1 + x) dx; here x = exp(v - exp(-v)).

    One tank at either end takes the rest, so that the shares add up to 1 and the mean size is f.
    """
    v = np.arange(-3, math.log(fastest), step)
    x = np.exp(v - np.exp(-v))
    sizes = 1 / (1 + x)
    shares = step * math.sin(math.pi * part) / math.pi * x ** (1 - part) * sizes * (1 + np.exp(-v))
    least = max(part / (1 + part), 0.05) * sizes[-1] * math.exp(-step / 2)
    rest = 1 - shares.sum()
    slowest = (part - shares @ sizes - rest * least) / (1 - least)
    return np.concatenate([[1], sizes, [least]]), np.concatenate([[slowest], shares, [rest - slowest]])
