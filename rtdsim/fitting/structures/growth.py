"""A beam search over networks, from one parameter upwards.

The best few networks of each size are changed in every way that `moves` knows. Each new one gets a few steps
from its most promising starts, and the best of those are fitted in full. Since a change may also make a
network smaller, a wrong early choice can be undone.
"""

import math
import zlib
from collections.abc import Callable, Iterable

import numpy as np

from ..noise import lag_one
from .moves import first_networks, neighbours
from .readings import Readings, Trial
from .tree import Node, has_impulses, name, size, values_of, with_values

MOST_PARAMETERS = 8
_BEAM, _FITTED_IN_FULL = 3, 8
_MANY_STARTS = 6  # of one network, from which two are tried
_GLANCE, _FULL = 5, 45  # evaluations
_WORTH_A_PARAMETER = 6.0  # in chi squared
_RESOLVED = 5e-4  # of the signal: misfits below this may be the rounding of jumps

Map = Callable[[Callable[..., Trial], list[tuple[object, ...]]], Iterable[Trial]]


def glance(readings: Readings, starts: list[Node]) -> Trial:
    first, *others = sorted((readings.refined(each, 0) for each in starts), key=lambda trial: trial.cost)
    chosen = [first, *others[: len(others) >= _MANY_STARTS]]
    return min((readings.refined(each.tree, _GLANCE) for each in chosen), key=lambda trial: trial.cost)


def settle(readings: Readings, tree: Node, shakes: int, seed: int) -> Trial:
    """To its minimum, and again from some places near that."""
    best, random = (
        readings.refined(tree, _FULL),
        np.random.default_rng([seed, zlib.crc32(name(tree).encode())]),
    )
    for _ in range(shakes):
        values = np.array(values_of(best.tree)) * np.exp(0.4 * random.standard_normal(size(tree)))
        other = readings.refined(with_values(tree, iter(values.tolist())), _FULL // 3)
        best = readings.refined(other.tree, _FULL) if other.cost < 0.999 * best.cost else best
    return best


class Growth:
    def __init__(self, readings: Readings, each: Map, shakes: int, seed: int) -> None:
        """`each` calls a function with the readings and each list of further arguments."""
        self._readings, self._each, self._shakes, self._seed = readings, each, shakes, seed
        self.found: dict[str, Trial] = {}
        self._changed: set[tuple[str, int]] = (
            set()
        )  # a network, and the size of its neighbours that were tried
        self._floor = float(len(readings.signal) * (_RESOLVED * abs(readings.signal).max()) ** 2)
        # With a free scale, readings that miss a pulse's impulses cannot tell that there were any.
        self._without_impulses = not readings.sees_impulses and readings.target.scales[0] is None

    def best(self, count: int, most: int) -> list[Trial]:
        own = (trial for trial in self.found.values() if size(trial.tree) == count)
        return sorted(own, key=lambda trial: trial.cost)[:most]

    def grow(self, mean: float, progress: Callable[[float], None]) -> int:
        """Until more parameters no longer help, or the readings run out. Gives the last number."""
        readings, idle, least = self._readings, 0, math.inf
        rows = len(readings.signal)
        most = max(min(MOST_PARAMETERS, (rows - readings.target.linear_unknowns) // 2), 1)
        self._try([[each] for each in first_networks(mean)])
        for count in range(1, most + 1):
            self._try(self._untried(count))
            for _ in range(2):  # what was just found may lead to a better network that is no larger
                self._try(self._untried(min(count, self._enough() - 1)))
            progress((count / MOST_PARAMETERS) ** 2)
            best = min(trial.cost for trial in self.found.values())
            gain, least = rows * math.log((least + self._floor) / (best + self._floor)), best
            idle = 0 if gain > _WORTH_A_PARAMETER else idle + 1
            # A pattern in the residuals may need a whole branch, which has three parameters.
            if idle >= 2 + (self._enough() > MOST_PARAMETERS):
                return count
        return most

    def _enough(self) -> int:
        """The fewest parameters that leave no pattern in the residuals, and little for more to gain."""
        least, rows = min(trial.cost for trial in self.found.values()), len(self._readings.signal)
        for count in range(1, MOST_PARAMETERS + 1):
            for tree, cost in self.best(count, 1):
                white = cost < self._floor or lag_one(self._readings.residuals(tree)[0]) < 2 / math.sqrt(rows)
                if (
                    white
                    and rows * math.log((cost + self._floor) / (least + self._floor)) < 2 * _WORTH_A_PARAMETER
                ):
                    return count
        return MOST_PARAMETERS + 1

    def _untried(self, most: int) -> list[list[Node]]:
        """Of at most that size. Past the size that is enough, only the best networks grow."""
        starts: dict[str, list[Node]] = {}
        enough = self._enough()
        for count in range(1, MOST_PARAMETERS + 1):
            for rank, parent in enumerate(self.best(count, _BEAM)):
                # Only the best network of a size is worth a new branch, or another zone in place of one.
                sizes = [n for n in range(1, most + 1) if not rank or n in (count - 1, count + 1, count + 2)]
                sizes += [count] * (count == enough - 1 <= most)
                sizes = [n for n in sizes if n <= enough or (not rank and count < n <= count + 2)]
                wanted = {n for n in sizes if (name(parent.tree), n) not in self._changed}
                self._changed.update((name(parent.tree), n) for n in wanted)
                for key, trees in neighbours(parent.tree, wanted).items():
                    starts.setdefault(key, []).extend(trees)
        return list(starts.values())

    def _try(self, starts: list[list[Node]]) -> None:
        starts = [each for each in starts if not (self._without_impulses and has_impulses(each[0]))]
        trials = sorted(self._each(glance, [(each,) for each in starts]), key=lambda trial: trial.cost)
        jobs: list[tuple[object, ...]] = []
        for count in sorted({size(trial.tree) for trial in trials}):
            rivals = [trial.cost for trial in self.best(count, _BEAM)]
            bar = 3 * rivals[-1] if len(rivals) == _BEAM else math.inf
            own = [trial for trial in trials if size(trial.tree) == count and trial.cost < bar]
            for rank, trial in enumerate(own[:_FITTED_IN_FULL]):
                jobs.append((trial.tree, self._shakes * (rank < _BEAM), self._seed))
        for trial in [*trials, *self._each(settle, jobs)]:
            if trial.cost < self.found.setdefault(name(trial.tree), trial).cost:
                self.found[name(trial.tree)] = trial
