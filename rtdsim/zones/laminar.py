"""Laminar flow in a round tube, without diffusion: E = 1 / (2 t^3) from t = 1/2.

After that delay it is exactly a set of tanks side by side, with the share r exp(-r/2) dr / 4 at the rate r.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..signals.legendre import quadrature
from .shape import Realisation, Shape, in_parallel

_STEP = 0.35  # in log r; the trapezoid rule's error is then 1e-9
_SLOWEST = 1e-5


@dataclass(frozen=True)
class Laminar(Shape):
    def cumulants(self) -> tuple[Any, Any, Any]:
        return 1.0, math.inf, math.inf

    def transfer(self, s: Array) -> Array:
        rates, shares = _tanks(0.2, 1e-8)  # slower ones have the share 1e-17
        inverses = 1 / ((s.real[..., None] + rates) ** 2 + s.imag[..., None] ** 2)
        return np.exp(-s / 2) * (inverses @ (shares * rates**2) + s.conj() * (inverses @ (shares * rates)))

    def realisation(self) -> Realisation:
        return _realisation()

    def ages(self) -> tuple[Array, Array]:
        """Each streamline is a batch. That with the speed u, over the greatest, has the share 2 u du."""
        edges = np.concatenate([np.geomspace(1e-8, 0.01, 500, False), np.linspace(0.01, 1, 2000)])
        speeds, weights = quadrature(edges)
        return 1 / (2 * speeds), 2 * speeds * weights


def _tanks(step: float, slowest: float) -> tuple[Array, Array]:
    rates = np.exp(np.arange(math.log(70), math.log(slowest), -step))
    return rates, step * rates**2 * np.exp(-rates / 2) / 4


@cache
def _realisation() -> Realisation:
    """The slowest tanks are joined into one with their share and their volume."""
    rates, shares = _tanks(_STEP, 1e-18)
    slow = rates < _SLOWEST
    share, volume = shares[slow].sum(), (shares / rates)[slow].sum()
    shares = np.append(shares[~slow], share)
    return in_parallel(0.5, np.append(rates[~slow], share / volume), shares / shares.sum())
