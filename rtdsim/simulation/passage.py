"""The way from some inlets to some outlets, and how long fluid takes over it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, listed, quoted
from ..model.dosing import Dose, Dosing
from ..model.instance import Instance
from ..model.units import UNITLESS
from ..system.moments import Moments, zone_moments
from .respond import DEFAULT_RTOL, Response, merge_impulses
from .times import rounded_up

_SECTIONS = 64  # into which a quantile's bracket is cut in each round


@dataclass(frozen=True)
class Curves:
    E: Array
    F: Array
    impulses: Array
    response: Response


class Passage:
    def __init__(self, instance: Instance, inlet: str | None = None, outlet: str | None = None) -> None:
        self._instance, self._network = instance, instance.network
        if not len(self._network.inlets):
            raise RtdsimError(
                "a closed vessel has no residence time distribution", "Simulate a pulse in it instead."
            )
        self._inlets = self._ends("inlet", inlet, self._network.inlets)
        self._outlets = self._ends("outlet", outlet, self._network.outlets)
        self._flows = self._network.throughput[self._outlets]
        if not instance.faults.cases and not self.moments.share > 0:
            start, end = (
                f"any {kind}" if name is None else quoted(name)
                for kind, name in [("inlet", inlet), ("outlet", outlet)]
            )
            raise RtdsimError(
                f"nothing flows from {start} to {end}", "Give the inlet a flow, or choose another pair."
            )

    def _ends(self, kind: str, name: str | None, zones: Array) -> Array:
        layout = self._instance.layout
        if name is None:
            return zones
        if (zone := layout.find(name)) not in zones:
            raise RtdsimError(
                f"{quoted(name)} is not an {kind}", f"Choose from {listed(layout.names[z] for z in zones)}."
            )
        return np.array([zone])

    @cached_property
    def by_zone(self) -> Moments:
        cache, key = self._instance.cache, ("moments", self._inlets.tobytes())
        if key not in cache:
            cache[key] = zone_moments(self._network, self._inlets)
        return cache[key]

    @cached_property
    def moments(self) -> Moments:
        return self.by_zone.mixed(self._outlets, self._flows)

    def _respond(self, doses: list[Dose], initial: Array, times: Array) -> tuple[Response, Array]:
        dosing = Dosing(doses, initial, UNITLESS, UNITLESS)
        response = Response(self._instance, dosing, times, self._outlets, drains=self._outlets)
        return response, self._flows @ response.curves / self.moments.share

    def _pulse(self, times: Array) -> tuple[Response, Array]:
        doses = [Dose("pulse", inlet, {"area": 1.0, "start": 0.0}) for inlet in self._inlets.tolist()]
        return self._respond(doses, np.zeros_like(self._network.volume), times)

    def curves(self, times: Array) -> Curves:
        response, density = self._pulse(times)
        weights = self._flows / self.moments.share
        impulses = merge_impulses([rows * [1, weight] for rows, weight in zip(response.impulses(), weights)])
        return Curves(density, response.left / self.moments.share, impulses, response)

    def cumulative(self, times: Array) -> Array:
        return self._pulse(times)[0].left / self.moments.share

    def washout(self, times: Array, curves: Curves) -> tuple[Array, float]:
        """1 - F, and the size below which it is too uncertain to divide by.

        In the tail the difference has few digits left, so there the vessel is washed out instead.
        """
        washout, exact = 1 - curves.F, curves.response.solver in ("expm", "lattice")
        if (tail := washout < 1e-3).any():
            washout[tail] = self._respond([], self.by_zone.share, times)[1][tail]
        return washout, 1e-13 if exact else 10 * DEFAULT_RTOL

    def quantiles(self, shares: Array, rounds: int = 4) -> Array:
        """Brackets are cut ever finer, and F is taken as straight across the last unless it jumps there."""
        mean, spread = float(self.moments.mean), math.sqrt(self.moments.variance)
        if spread == 0 or not len(shares):
            return np.full(len(shares), mean)
        targets = shares * (1 - 1e-12)  # so that an impulse of exactly the share counts
        # Markov's and Cantelli's inequalities bound each quantile.
        low = np.maximum(mean - 1.01 * spread * np.sqrt((1 - shares) / shares), 0)
        high = 1.01 * np.minimum(mean / (1 - shares), mean + spread * np.sqrt(shares / (1 - shares)))
        every, cuts = np.arange(len(shares)), np.linspace(0, 1, _SECTIONS + 1)
        for done in range(1, 40):
            grid = low[:, None] + (high - low)[:, None] * cuts
            times, back = np.unique(grid, return_inverse=True)
            curves = self.curves(times)
            values = curves.F[back.reshape(grid.shape)]
            reached = values >= targets[:, None]
            reached[:, -1] = True
            above = reached.argmax(1)
            below = np.maximum(above - 1, 0)
            low, high = grid[every, below], grid[every, above]
            if done >= rounds and (high - low <= _SECTIONS ** (1 - rounds) * high).all():
                break
        start, rise = values[every, below], values[every, above] - values[every, below]
        found = low + (high - low) * np.clip((shares - start) / np.where(rise > 0, rise, np.inf), 0, 1)
        for number, impulse in enumerate(curves.impulses[:, 0].searchsorted(low, "right")):
            if impulse < len(curves.impulses) and curves.impulses[impulse, 0] <= high[number] * (1 + 1e-13):
                found[number] = curves.impulses[impulse, 0]
        return found

    def tail_end(self) -> float:
        """A round time by which about 99.9 % has left."""
        cache, key = self._instance.cache, ("tail", self._inlets.tobytes(), self._outlets.tobytes())
        if key not in cache:
            cache[key] = self._tail_end()
        return cache[key]

    def _tail_end(self) -> float:
        moments = self.moments
        end = max(moments.mean + 8 * math.sqrt(moments.variance), 1.5 * moments.mean)
        if moments.skewness > 2.5:
            end = max(1.2 * self.quantiles(np.array([0.999]), rounds=2)[0], 1.5 * moments.mean)
        return rounded_up(end or 1.0)
