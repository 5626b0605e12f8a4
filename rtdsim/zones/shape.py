"""What the rest of the program asks of such a zone."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Realisation:
    """A delay, and then tanks x' = rates (links x + entry u - x) with the outflow exit . x.

    What enters each tank, and the outflow, are weighted means; but a weight may be negative.
    """

    delay: float
    rates: Array
    links: Array
    entry: Array
    exit: Array
    singular: bool = False  # the true E is infinite at its start

    @cached_property
    def holdings(self) -> Array:
        """The weights that make holdings . x the tracer held, which grows by what enters less what leaves."""
        return np.linalg.solve((np.eye(len(self.rates)) - self.links).T, self.exit) / self.rates

    @cached_property
    def table(self) -> Array:
        """The shares into the exit and each tank, from the delay and each tank; then sizes and contents."""
        table = np.zeros((len(self.rates) + 3, len(self.rates) + 1))
        table[0, 1:], table[1:-2, 0], table[1:-2, 1:] = self.exit, self.entry, self.links
        table[-2:, 0], table[-2, 1:], table[-1, 1:] = self.delay, 1 / self.rates, self.holdings
        return table

    @cached_property
    def tolerance_scale(self) -> Array:
        """How many times the outflow's error each tank may have, so that together they stay within it."""
        reach = np.eye(len(self.rates), dtype=bool) | (self.links != 0)
        for _ in range(len(self.rates).bit_length()):
            reach = reach.astype(float) @ reach > 0
        return 1 / np.clip(len(self.rates) * abs(self.exit) @ reach, 1e-6, 1)

    def ages(self) -> tuple[Array, Array]:
        """Times, and the shares of E at each, by Boole's rule on spans that grow in length."""
        from scipy.linalg import expm

        matrix, state = self.rates[:, None] * self.links - np.diag(self.rates), self.rates * self.entry
        rule, start, step = (
            np.r_[7, np.tile([32, 12, 32, 14], 64)] * 2 / 45,
            self.delay,
            0.01 / self.rates.max(),
        )
        rule[-1], ages, shares = rule[0], [], []
        while start < self.delay + 40 * (1 / self.rates).sum():
            onward, states = expm(step * matrix), [state]
            for _ in rule[1:]:
                states.append(state := onward @ state)
            ages.append(start + step * np.arange(len(rule)))
            shares.append(step * rule * (np.array(states) @ self.exit))
            start, step = ages[-1][-1], 1.5 * step
        return np.concatenate(ages), np.concatenate(shares)


def in_parallel(delay: float, rates: Array, shares: Array, after: int = 0, rate: float = 1.0) -> Realisation:
    """Tanks side by side, fed by a series of `after` tanks of one `rate`."""
    size = after + len(rates)
    inflows = np.zeros((size, size + 1))
    inflows[range(size), np.minimum(range(size), after)] = 1
    every = np.append(np.full(after, rate), rates)
    return Realisation(delay, every, inflows[:, 1:], inflows[:, 0], np.append(np.zeros(after), shares))


class Reaction(Protocol):
    """Concentrations are shares of the feed's, and times are the model's."""

    def rate(self, concentration: float) -> float: ...

    def batch(self, start: Any, time: Any) -> Any: ...

    def tank(self, entering: Any, time: Any) -> Any: ...


class Shape(ABC):
    """For `cumulants` and `realisations`, its values may be arrays of cases."""

    kernel: "Kernel | None" = None  # E itself, if it is a table

    @abstractmethod
    def cumulants(self) -> tuple[Any, Any, Any]:
        """The mean, the variance and the third central moment."""

    @abstractmethod
    def transfer(self, s: Array) -> Array:
        """The Laplace transform of E, for complex s to the right of the imaginary axis or on it."""

    @abstractmethod
    def realisation(self) -> "Realisation | Kernel":
        """What stands for the zone in the equations."""

    def realisations(self) -> list[Any]:
        """One for each case, or a single one if its values do not differ by case."""
        arrays = {name: value.tolist() for name, value in vars(self).items() if np.ndim(value) == 1}
        cases = [type(self)(**vars(self) | dict(zip(arrays, values))) for values in zip(*arrays.values())]
        return [shape.realisation() for shape in cases or [self]]

    def react(self, reaction: Reaction, entering: float, time: float) -> float:
        """The steady concentration that leaves, when V/Q is `time`. A shape without `ages` has its own."""
        segregated = self.ages()
        assert segregated is not None
        return float(segregated[1] @ reaction.batch(entering, segregated[0] * time))

    def ages(self) -> tuple[Array, Array] | None:
        """If its fluid counts as segregated: the times that its parts take, and their shares."""
        return None

    def fields(self, time: float) -> dict[str, Any]:
        """As in a model file."""
        return {name: value if isinstance(value, str) else float(value) for name, value in vars(self).items()}


@dataclass(frozen=True, eq=False)
class Kernel:
    """E itself: straight between the points and zero outside them. A repeated time is a jump."""

    times: Array
    density: Array
    decay: float = 0.0

    @cached_property
    def pieces(self) -> tuple[Array, Array, Array]:
        """The distinct times, and the value and slope that follow each."""
        lengths = np.diff(self.times)
        starts = np.flatnonzero(lengths > 0)
        slopes = np.diff(self.density)[starts] / lengths[starts]
        return (
            np.append(self.times[starts], self.times[-1]),
            np.append(self.density[starts], 0),
            np.append(slopes, 0),
        )

    def integrated(self, times: int) -> Array:
        """For each piece, the powers of the elapsed time in E integrated so many times."""
        breaks, *lines = self.pieces
        powers = np.column_stack(lines)
        for _ in range(times):
            orders = np.arange(1, powers.shape[1] + 1)
            gains = (powers[:-1] / orders * np.diff(breaks)[:, None] ** orders).sum(1)
            powers = np.column_stack([np.append(0, np.cumsum(gains)), powers / orders])
        return powers
