"""Plug flow with axial dispersion, for the Peclet number Pe = u L / D. With q = sqrt(1 + 4 s / Pe):

closed ends (Danckwerts)   G = 4 q exp(Pe (1 - q) / 2) / ((1 + q)^2 - (1 - q)^2 exp(-Pe q))
open ends                  G = exp(Pe (1 - q) / 2) / q,   E = sqrt(Pe / 4 pi t) exp(-Pe (1 - t)^2 / 4 t)
flux                       G = exp(Pe (1 - q) / 2),       E = sqrt(Pe / 4 pi t^3) exp(-Pe (1 - t)^2 / 4 t)

A. Kreft and A. Zuber, Chemical Engineering Science 33 (1978) 1471-1480, doi:10.1016/0009-2509(78)85196-3,
explain which form holds for which way of injecting and detecting.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from ..signals.legendre import quadrature
from ..threads import LSODA_LOCK
from .projection import FADED, projected, projected_over_scales
from .shape import Reaction, Realisation, Shape

BOUNDARIES = ("closed", "open", "flux")
_TRACE = 1e-14  # of what enters


def closed_variance(peclet: Any) -> Any:
    series = 1 - peclet / 3 * (1 - peclet / 4 * (1 - peclet / 5 * (1 - peclet / 6)))
    return np.where(peclet < 5e-3, series, 2 * (peclet + np.expm1(-peclet)) / peclet**2)


@dataclass(frozen=True)
class Dispersion(Shape):
    peclet: Any
    boundary: str = "closed"

    def cumulants(self) -> tuple[Any, Any, Any]:
        p = self.peclet
        if self.boundary == "open":
            return 1 + 2 / p, 2 / p + 8 / p**2, 12 / p**2 + 64 / p**3
        if self.boundary == "flux":
            return 1.0, 2 / p, 12 / p**2
        series = sum(12 * (-p) ** k * (k + 1) / math.factorial(k + 3) for k in range(9))
        return (
            1.0,
            closed_variance(p),
            np.where(p < 0.1, series, 12 * (2 * p + (p + 2) * np.expm1(-p)) / p**3),
        )

    def transfer(self, s: Array) -> Array:
        return self._transform(s, 0.0)

    def _transform(self, s: Array, delay: float) -> Array:
        q = np.sqrt(1 + 4 * s / self.peclet)
        passing = np.exp(s * (delay - 2 / (1 + q)))  # Pe (1 - q) / 2, with nothing to cancel
        if self.boundary != "closed":
            return passing / q if self.boundary == "open" else passing
        return 4 * q * passing / (4 * q - (1 - q) ** 2 * np.expm1(-self.peclet * q))

    def _span(self) -> tuple[float, float]:
        """Where Pe (1 - t)^2 / 4 t has reached FADED. Closed ends also empty at least as fast as a tank."""
        ratio = FADED / self.peclet
        end = 1 + 2 * ratio + 2 * math.sqrt(ratio + ratio**2)
        return 1 / end, end if self.boundary != "closed" else min(end, FADED / (1 + self.peclet / 6) + 1)

    def realisation(self) -> Realisation:
        return _realisation(Dispersion(float(self.peclet), self.boundary))

    def ages(self) -> tuple[Array, Array] | None:
        """Only closed ends have a steady profile of their own, so other fluid is taken as segregated."""
        if self.boundary == "closed":
            return None
        ages, weights = quadrature(np.geomspace(*self._span(), 2000))
        weights *= np.exp(-self.peclet * (1 - ages) ** 2 / (4 * ages)) / ages ** (
            0.5 + (self.boundary == "flux")
        )
        return ages, weights / weights.sum()

    def react(self, reaction: Reaction, entering: float, time: float) -> float:
        if self.boundary == "closed":
            return self.steady_outflow(reaction.rate, entering, time)
        return super().react(reaction, entering, time)

    def steady_outflow(self, rate: Callable[[float], float], entering: float, time: float) -> float:
        """From the outlet back to the inlet, the stable direction, in c and the flux J = c - c' / Pe."""
        from scipy.integrate import odeint
        from scipy.optimize import brentq

        def slopes(state: Array, _: float) -> tuple[float, float]:
            return self.peclet * (state[1] - state[0]), time * rate(min(max(state[0], least / 2), 1))

        def surplus(log: float) -> float:
            leaving = math.exp(log)
            limits = {"rtol": 1e-11, "atol": 1e-12 * leaving, "mxstep": 10**5}
            with LSODA_LOCK:
                profile, report = odeint(slopes, [leaving] * 2, [0, 1], full_output=True, **limits)
            if not report["tcur"][0] >= 1:
                raise RtdsimError("the steady profile in a dispersion zone was not found", "Smooth the rate.")
            return math.log(profile[1, 1]) - math.log(entering)

        least = _TRACE * entering
        if least <= 0 or surplus(math.log(least)) >= 0:
            return 0.0
        if surplus(math.log(entering)) <= 0:
            return entering
        return math.exp(brentq(surplus, math.log(least), math.log(entering), xtol=1e-13))


@lru_cache(maxsize=256)  # a sweep's chunk of cases
def _realisation(shape: Dispersion) -> Realisation:
    if (
        shape.boundary == "flux" and shape.peclet < 1
    ):  # whose peak is at Pe / 6, and whose tail lasts for 4 / Pe
        return projected_over_scales(shape.transfer, 0.0, shape.peclet / 4)
    return projected(shape._transform, *shape._span())
