"""Searching a cost that breaks wherever a delay carries a jump or a kink of the curve past a reading.

With the arrival time d(x) held in one gap between readings, t_j < d(x) <= t_j+1, the cost is smooth. One
coordinate of x, the pivot, is traded for d's place in the gap, which makes that piece a box of its own.
The pieces are then compared by their minima, in a pattern search over j.
"""

from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from ..model.bound import BoundModel
from ..simulation.ensemble import MOST_ZONES_TOGETHER
from . import search
from .descent import probing_steps, sums_of_squares
from .objective import Objective
from .routes import first_arrivals
from .search import Minimum
from .starts import latin_hypercube

_MOST_JUMPS = 3
_MOST_MOVES = 12
_SETTLED = 0.9  # of the cost: after a greater fall, the other gaps deserve another look
_GAP = 0.1  # its length in a piece's box, so that one step may cross it
_MARGIN = 1e-4  # of a gap, at either end: a reading at the jump itself belongs to neither side


def across_jumps(
    objective: Objective, best: Minimum, floor: float, random: np.random.Generator, starts: int
) -> Minimum:
    """The lowest minimum in the pieces that can be reached from `best`. `starts` sets the effort."""
    jumps, size = (
        [Jump(objective, *each) for each in first_arrivals(objective)[:_MOST_JUMPS]],
        len(best.point),
    )
    # A piece may have several minima, and slopes lead nowhere on a plateau, so fresh trials join in once.
    fresh = latin_hypercube(6 * starts * (size > 1), size, random)
    for _ in range(_MOST_MOVES):
        before = best
        for jump in jumps:
            best = jump.improved(best, fresh, floor)
        moved = any(jump.gap(best.point) != jump.gap(before.point) for jump in jumps)
        if not moved and best.cost > _SETTLED * before.cost:
            break
        fresh = fresh[:0]
    if objective.has_echoes:
        best = _along_the_axes(objective, best, floor)
    for jump in jumps:
        best = jump.centred(best)
    return best


def _along_the_axes(objective: Objective, best: Minimum, floor: float) -> Minimum:
    """Later passes round a loop cross readings too, which leaves many minima within one gap."""
    moves = np.kron(np.eye(len(best.point)), np.linspace(-0.05, 0.05, 16)[:, None])
    points = np.clip(best.point + moves, 0, 1)
    costs = sums_of_squares(objective.residuals(points))
    if costs.min() > (1 - 1e-4) * best.cost:
        return best
    return search.least_squares(objective.residuals, points[[costs.argmin()]], 20, floor)


class Jump:
    """It arrives at `start` plus `path` times the zones' space times, in the test's time unit."""

    def __init__(self, objective: Objective, start: float, path: Array) -> None:
        self._objective, self._start, self._path = objective, start, path
        time = objective.target.time[objective.target.weights.any(0)]
        self._edges = np.unique(np.r_[start, time[time > start], 3 * time[-1]])  # the last gap is unseen

    def arrivals(self, points: Array) -> Array:
        values, found = self._objective.space.values(points), np.full(len(points), np.nan)
        if len(self._path) <= MOST_ZONES_TOGETHER:
            with suppress(RtdsimError, np.linalg.LinAlgError):  # far quicker than cases that can be solved
                return self._start + self._path @ self._objective.space.network(values).space_time

        def task(chosen: Array, bound: BoundModel) -> None:
            found[chosen] = self._start + self._path @ bound.network.space_time

        self._objective.cases(values).solve(task)
        return found

    def gap(self, point: Array) -> int:
        return int(self._edges[1:-1].searchsorted(self.arrivals(point[None])[0]))

    def moved(self, points: Array, pivots: Array, wanted: Array) -> tuple[Array, Array]:
        """Along each pivot x to the wanted arrival; and whether that was reached in the cube.

        Each step solves a + b exp(k x) through three close points. That is exact for a share and for a
        logarithmic axis, and otherwise leaves an error of about the cube of the step.
        """
        points, rows, reached = points.copy(), np.arange(len(points)), np.zeros(len(points), bool)
        for _ in range(10):
            here, nudged = points[rows, pivots[rows]], np.tile(points[rows], (3, 1, 1))
            step = np.where(here > 0.5, -1e-4, 1e-4)
            nudged[:, range(len(rows)), pivots[rows]] += np.arange(3)[:, None] * step
            now, then, last = self.arrivals(nudged.reshape(-1, points.shape[1])).reshape(3, -1)
            steps, growth = (wanted[rows] - now) / (then - now), (last - then) / (then - now) - 1
            bent = np.log1p(np.maximum(steps * growth, -0.99)) / np.log1p(growth)
            change = step * np.where(abs(growth) > 1e-12, bent, steps)
            moves = np.isfinite(change) & (abs(then - now) > 1e-13 * now)
            points[rows, pivots[rows]] = there = np.clip(
                here + np.where(moves, change, 0).clip(-0.5, 0.5), 0, 1
            )
            reached[rows] = moves & (
                abs(now + (there - here) / step * (then - now) - wanted[rows]) < 0.01 * wanted[rows]
            )
            if not len(rows := rows[abs(there - here) > 1e-3]):
                break
        return points, reached

    def centred(self, best: Minimum) -> Minimum:
        """In the middle of its gap, if that fits as well: the scale may make up for any move within it."""
        size, gap = len(best.point), self.gap(best.point)
        if gap >= len(self._edges) - 2:
            return best
        (point,), _, (cost,) = self._entered(
            best.point[None], np.arange(size), self._time(np.array([gap]), 0.5)
        )
        return best._replace(point=point) if cost <= best.cost * (1 + 1e-7) else best

    def _entered(
        self, points: Array, pivots: Array, wanted: Array, loose: Array | bool = False
    ) -> tuple[Array, Array, Array]:
        """Each point moved along the pivot that gives it the least cost; that pivot; and that cost.

        `loose` points are random anyway, and only try the pivot that moves them least.
        """
        count, rows, before = len(pivots), np.arange(len(points)), points.repeat(len(pivots), 0)
        points, reached = self.moved(before, np.tile(pivots, len(rows)), wanted.repeat(count))
        nearest = np.where(reached, abs(points - before).max(1), np.inf).reshape(-1, count).argmin(1)
        reached &= ((np.arange(count) == nearest[:, None]) | ~np.reshape(loose, (-1, 1))).ravel()
        costs = np.full(len(points), np.inf)
        if reached.any():
            costs[reached] = sums_of_squares(self._objective.residuals(points[reached]))
        least = costs.reshape(-1, count).argmin(1)
        return points[count * rows + least], pivots[least], costs[count * rows + least]

    def _time(self, gaps: Array, places: Array | float) -> Array:
        return self._edges[gaps] + np.diff(self._edges)[gaps] * (_MARGIN + (1 - 2 * _MARGIN) * places)

    def _steepest_gap(self) -> int:
        target = self._objective.target
        rows = target.weights[0] > 0
        rises = abs(np.diff(target.signals[0, rows], prepend=target.signals[0, rows][0]))
        return int(self._edges[1:-1].searchsorted(target.time[rows][rises.argmax()]))

    def _is_gentle(self, point: Array, gap: int) -> bool:
        """Whether the curves hardly move in the readings that follow the arrival, as after many tanks."""
        objective = self._objective
        curves = objective.responses(objective.space.values(point[None]))[0]
        after = curves[:, objective.target.time.searchsorted(self._edges[gap]) :][:, :3]
        return gap > 0 and bool((np.ptp(after, axis=1) < 0.02 * abs(curves).max(1)).all())

    def improved(self, best: Minimum, fresh: Array, floor: float) -> Minimum:
        """The best of the gaps 0, 1, 2, 4, ... from the present one.

        `fresh` trials go to the nearest gaps, and to that in which the readings themselves jump most.
        """
        light, last = self._objective.is_light, len(self._edges) - 2
        # From inside the cube too, since nothing else moves the delay of a plug that has no volume.
        probes = [each + probing_steps(each) for each in (best.point, np.full(len(best.point), 0.4))]
        arrivals = self.arrivals(np.vstack(probes)).reshape(2, -1)
        now, changes = arrivals[0, 0], abs(arrivals[:, 1:] - arrivals[:, :1])
        if not len(moving := np.flatnonzero((changes > 1e-9 * arrivals[:, :1]).any(0))) or last < 0:
            return best
        own = int(self._edges[1:-1].searchsorted(now))
        if not light and best.converged and self._is_gentle(best.point, own):
            return best
        steepest = self._steepest_gap()
        strides = np.geomspace(1, last + 1, 16 if light else 5).astype(int)
        gaps = np.unique(np.clip(own + np.r_[-strides, 0, strides], 0, last))
        places = np.where(gaps == own, np.interp(now, self._edges[own : own + 2], [0, 1]), 0.5)
        points = np.vstack([np.tile(best.point, (len(gaps), 1)), fresh])
        is_fresh = np.arange(len(points)) >= len(gaps)
        gaps = np.append(
            gaps, np.clip(np.resize([own, steepest, own - 1, steepest, own, own + 1], len(fresh)), 0, last)
        )
        places = np.append(places, np.full(len(fresh), 0.5))

        points, pivots, costs = self._entered(points, moving, self._time(gaps, places), is_fresh)
        chosen = np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]
        if not light:  # each curve is dear, so of each sort of trial only the most promising are followed
            sorts = np.where(is_fresh, 2, abs(gaps - own) > 1)[chosen]
            chosen = np.concatenate([chosen[sorts == sort][:most] for sort, most in enumerate((3, 1, 3))])
        if not len(chosen):
            return best
        found = self._least(points[chosen], pivots[chosen], gaps[chosen], places[chosen], floor)
        return found if found.cost <= best.cost else best

    def _least(self, points: Array, pivots: Array, gaps: Array, places: Array, floor: float) -> Minimum:
        """Of the descents from each point, with the arrival held in its gap."""
        is_pivot, anchors = np.eye(points.shape[1], dtype=bool)[pivots], points.copy()
        starts, ends = np.where(is_pivot, _GAP * places[:, None], points), np.where(is_pivot, _GAP, 1)

        def chart(local: Array, runs: Array) -> Array:
            rows, guesses = np.arange(len(local)), local.copy()
            guesses[rows, pivots[runs]] = anchors[runs, pivots[runs]]
            wanted = self._time(gaps[runs], local[rows, pivots[runs]] / _GAP)
            anchors[runs] = found = self.moved(guesses, pivots[runs], wanted)[0]
            return found

        return search.least_squares(self._objective.residuals, starts, 30, floor, search.Chart(ends, chart))
