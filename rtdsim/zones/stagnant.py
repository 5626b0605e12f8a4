"""Dispersion beside a stagnant zone along its whole length: the transient storage model of rivers.

With the flowing share a of the volume, and the exchange flow x times that through the zone,

    a c' = -dc/dz + (1/Pe) d2c/dz2 + x (c_s - c),     (1 - a) c_s' = x (c - c_s).

Its transform is that of plain dispersion at g(s) = a s + x (1 - a) s / ((1 - a) s + x).

K. E. Bencala and R. A. Walters, "Simulation of solute transport in a mountain pool-and-riffle stream: a
transient storage model", Water Resources Research 19 (1983) 718-724, doi:10.1029/WR019i003p00718.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from .dispersion import Dispersion
from .projection import FADED, SHORTEST_DELAY, projected_over_scales
from .shape import Reaction, Realisation, Shape


@dataclass(frozen=True)
class Stagnant(Shape):
    peclet: Any
    boundary: str
    active: Any
    exchange: Any

    @property
    def flowing(self) -> Dispersion:
        return Dispersion(self.peclet, self.boundary)

    def cumulants(self) -> tuple[Any, Any, Any]:
        mean, variance, third = self.flowing.cumulants()
        still, trades = (1 - self.active) * (self.exchange > 0), np.where(self.exchange > 0, self.exchange, 1)
        reached, lag = self.active + still, still / trades
        return (
            mean * reached,
            variance * reached**2 + 2 * mean * still * lag,
            third * reached**3 + 6 * variance * reached * still * lag + 6 * mean * still * lag**2,
        )

    def transfer(self, s: Array) -> Array:
        still = (1 - self.active) * s
        return self.flowing.transfer(
            self.active * s + self.exchange * still / (still + self.exchange + 1e-300)
        )

    def realisation(self) -> Realisation:
        return _realisation(
            Stagnant(float(self.peclet), self.boundary, float(self.active), float(self.exchange))
        )

    def with_pockets(self, cells: Realisation) -> Realisation:
        """From the cells of plain dispersion: each gets a stagnant one beside it."""
        if not (self.exchange and self.active < 1):
            return Realisation(0.0, cells.rates / self.active, cells.links, cells.entry, cells.exit)
        size, renewed = len(cells.rates), cells.rates + self.exchange
        links = np.block(
            [
                [cells.links * (cells.rates / renewed)[:, None], np.diag(self.exchange / renewed)],
                [np.eye(size), np.zeros((size, size))],
            ]
        )
        rates = np.append(renewed / self.active, np.full(size, self.exchange / (1 - self.active)))
        entry = np.pad(cells.entry * cells.rates / renewed, (0, size))
        return Realisation(0.0, rates, links, entry, np.pad(cells.exit, (0, size)))

    def ages(self) -> tuple[Array, Array] | None:
        return None if self.boundary == "closed" else self.realisation().ages()

    def react(self, reaction: Reaction, entering: float, time: float) -> float:
        if self.boundary != "closed":
            return super().react(reaction, entering, time)

        def rate(level: float) -> float:
            """Each stagnant part is a stirred tank, fed by the stream beside it."""
            stay = (1 - self.active) * time / (self.exchange or 1)
            still = float(np.ravel(reaction.tank(np.array([level]), np.array([stay])))[0])
            return float(self.active * reaction.rate(level) + self.exchange * (level - still) / time)

        return self.flowing.steady_outflow(rate, entering, time)

    def fields(self, time: float) -> dict[str, Any]:
        return self.flowing.fields(time)


@lru_cache(maxsize=256)  # a sweep's chunk of cases
def _realisation(shape: Stagnant) -> Realisation:
    # By Chernoff's bound, no more than exp(s t) G(s) has left by the time t, for any s above 0.
    s = np.geomspace(1, 1e9, 300)
    with np.errstate(divide="ignore"):
        onsets = (-FADED - 4 - np.log(shape.transfer(s))) / s
    onset, still = float(onsets[np.isfinite(onsets)].max(initial=0)), 1 - shape.active
    onset *= onset > SHORTEST_DELAY * shape.active
    lasting = 1 if shape.boundary == "closed" and shape.peclet < 4 else 4 / shape.peclet
    lasting = max(lasting + (still / shape.exchange if shape.exchange else 0), (1 - onset) / 4)
    return projected_over_scales(shape.transfer, onset, 1 / lasting)
