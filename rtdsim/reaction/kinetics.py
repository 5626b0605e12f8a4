"""Rate laws, with concentrations as shares of the feed's."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import interpolate, optimize

from ..arrays import Array
from ..errors import RtdsimError

_DEPTH = 36.0  # a batch is followed until exp(-_DEPTH) of the way is left


class Kinetics(ABC):
    least = 0.0  # where the reaction stops
    rising = True  # the rate never falls as the concentration rises

    @abstractmethod
    def rate(self, concentration: float) -> float: ...

    @abstractmethod
    def batch(self, start: Any, time: Any) -> Any:
        """What is left after a time."""

    def batch_once(self, start: float, time: float) -> float:
        return float(self.batch(start, time))

    def tank(self, entering: Any, time: Any) -> Any:
        """What leaves an ideal tank: the root of c + time rate(c) = entering."""
        if np.ndim(entering) or np.ndim(time):
            return np.array([self.tank(*pair) for pair in np.broadcast(entering, time)])

        def surplus(log: float) -> float:
            leaving = self.least + (entering - self.least) * math.exp(log)
            return leaving + time * self.rate(leaving) - entering

        if entering <= self.least or surplus(0) <= 0:
            return entering
        if surplus(-2 * _DEPTH) >= 0:
            return self.least
        return self.least + (entering - self.least) * math.exp(
            optimize.brentq(surplus, -2 * _DEPTH, 0, xtol=1e-16, maxiter=500)
        )


class PowerLaw(Kinetics):
    def __init__(self, constant: float, order: float) -> None:
        self.constant, self.order = constant, order

    def rate(self, concentration: float) -> float:
        return self.constant * concentration**self.order if concentration > 0 else 0.0

    def batch(self, start: Any, time: Any) -> Any:
        if (excess := self.order - 1) == 0:
            return start * np.exp(-self.constant * time)
        with np.errstate(divide="ignore"):
            change = excess * self.constant * time * np.maximum(start, 1e-300) ** excess
            return start * np.exp(-np.log1p(np.maximum(change, -1)) / excess)

    def batch_once(self, start: float, time: float) -> float:
        if (excess := self.order - 1) == 0 or start < 1e-200:
            return start * math.exp(-self.constant * time)
        change = excess * self.constant * time * start**excess
        return start * math.exp(-math.log1p(change) / excess) if change > -1 else 0.0

    def tank(self, entering: Any, time: Any) -> Any:
        size = self.constant * time
        if self.order == 1:
            return entering / (1 + size)
        if self.order == 2:
            return 2 * entering / (1 + np.sqrt(1 + 4 * size * entering))
        return super().tank(entering, time)


class AnyRate(Kinetics):
    """Every batch follows one curve, time = the integral of dc / rate, which is tabulated once."""

    def __init__(self, function: Callable[[float], float], feed: float) -> None:
        self._function, self._feed = function, feed
        if not self.rate(1.0) > 0:
            raise RtdsimError(
                "the rate is not above zero in the feed", "Return the rate at which the reactant is used up."
            )
        levels = np.append(np.linspace(1, 1e-3, 1000), np.geomspace(1e-3, 1e-18, 100)).tolist()
        if stopped := next((level for level in levels if self.rate(level) <= 0), 0.0):  # an equilibrium
            going = levels[levels.index(stopped) - 1]
            self.least = optimize.bisect(
                lambda c: (self.rate(c) > 0) - 0.5, stopped, going, xtol=1e-300, maxiter=200
            )
        depths = np.linspace(
            0, _DEPTH if not self.least else math.log((1 - self.least) / self.least) + 28, 40_001
        )
        gaps = (1 - self.least) * np.exp(-depths)
        rates = np.array([self.rate(level) for level in (self.least + gaps).tolist()])
        if not (rates > 0).all():
            raise RtdsimError(
                "the rate stops and starts again as the reactant is used up", "Keep it above zero on the way."
            )
        self.rising = bool((np.diff(rates) <= 1e-9 * rates.max()).all())
        self._depths = np.linspace(0, depths[-1], 1_000_001)
        self._times = interpolate.PchipInterpolator(depths, gaps / rates).antiderivative()(self._depths)

    def rate(self, concentration: float) -> float:
        try:
            rate = float(self._function(concentration * self._feed)) / self._feed
        except Exception as error:
            raise RtdsimError(
                f"the rate function gave no number at {concentration * self._feed:g}: {error!r}"
            ) from error
        if not math.isfinite(rate):
            raise RtdsimError(f"the rate is {rate} at the concentration {concentration * self._feed:g}")
        return rate

    def batch(self, start: Any, time: Any) -> Array:
        depth = -np.log(np.maximum((start - self.least) / (1 - self.least), 1e-300))
        later = np.interp(
            np.interp(depth, self._depths, self._times) + time, self._times, self._depths, right=np.inf
        )
        return np.minimum(self.least + (1 - self.least) * np.exp(-later), start)
