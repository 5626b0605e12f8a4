"""Many descents of a sum of squares at once, each inside a box. The first axis of every array is the descent.

Half the Hessian of |r|^2 is J'J + sum(r_i r_i''). Gauss and Newton drop the second term, and so converge
slowly where a model fits poorly or two parameters merge, as most do in a ranking. Here it is estimated from
the change of J along each step (Dennis, Gay and Welsch's update), and used whenever it foresaw the last step
better. Steps are damped as Marquardt's are, and kept within a trust radius.
"""

import numpy as np

from ..arrays import Array

DIFFERENCE = 1e-6
_LONGEST = 0.3  # step
_MOST_IDLE = 6  # rounds
_SHIFTS = np.append(0, np.geomspace(1e-9, 1, 60))[:, None]  # of the curvatures, over |gradient| / radius


def sums_of_squares(residuals: Array) -> Array:
    squares = np.einsum("pr,pr->p", residuals, residuals)
    return np.where(squares < np.inf, squares, np.inf)


def probing_steps(points: Array, ends: Array | float = 1.0) -> Array:
    """For each point no step, and then a small one into the box along each coordinate."""
    size = points.shape[-1]
    return np.eye(size + 1, size, -1) * np.where(points > ends / 2, -DIFFERENCE, DIFFERENCE)[..., None, :]


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(1)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


class Descents:
    """The boxes go from zero to `ends`. Below `floor` a sum of squares is only rounding."""

    def __init__(self, starts: Array, ends: Array, floor: float) -> None:
        count, size = starts.shape
        self.numbers, self._ends, self._floor = np.arange(count), ends, floor
        self.point, self.trial, self.done = starts, starts, np.zeros(count, bool)
        self.cost, self.hope, self._foreseen = np.full((3, count), np.inf)
        self._damping, self._radius = np.full(count, 3e-3), np.full(count, _LONGEST)
        self._gradient, self._idle = np.zeros((count, size)), np.zeros(count, int)
        self._normal, self._second = np.zeros((2, count, size, size))
        self._slopes = np.zeros((count, size, 1))
        self._rows = np.zeros((count, 1))

    def keep(self, wanted: Array) -> None:
        if not wanted.all():
            vars(self).update({name: each[wanted] for name, each in vars(self).items() if np.ndim(each)})

    def probes(self) -> Array:
        """By descent, probe and coordinate."""
        return self.trial[:, None] + probing_steps(self.trial, self._ends)

    @np.errstate(all="ignore")  # failed trials and first rounds are infinite, and masked
    def learn(self, rows: Array) -> None:
        """From the residuals at the probes; and choose the next trials."""
        here, step = rows[:, 0], self.trial - self.point
        slopes = rows[:, 1:] - rows[:, :1]
        slopes /= np.where(self.trial > self._ends / 2, -DIFFERENCE, DIFFERENCE)[..., None]
        cost = sums_of_squares(here)
        if not np.isfinite(slopes.sum()):
            slopes[~np.isfinite(slopes)] = 0
            here = np.where(np.isfinite(here), here, 0)
        gradient, gain, first = _times(slopes, here), self.cost - cost, self.cost == np.inf
        better, trusted = gain > 0, gain > 0.7 * self._foreseen
        stalled = better & (gain <= 1e-7 * cost)
        # Creeping up to a jump or a pole gains next to nothing, round after round.
        self._idle = np.where(gain > 1e-6 * cost, 0, self._idle + 1)
        stalled |= self._idle >= _MOST_IDLE

        curved = np.zeros_like(better)
        if not first.all():
            # What the second term really took from the gain, beside what its estimate says.
            taken = -_dot(step, 2 * self._gradient + _times(self._normal, step)) - gain
            expected = _dot(step, _times(self._second, step))
            curved = (abs(taken - expected) < abs(taken)) | (expected == 0)
            curved &= gain < 0.2 * self.cost
            self._update_second(step, gradient, slopes, here, better)
        self._adapt(step, gain, trusted, first)

        self.point, self.cost = np.where(better[:, None], self.trial, self.point), np.minimum(cost, self.cost)
        if not better.all():
            gradient[~better], slopes[~better] = self._gradient[~better], self._slopes[~better]
            here = np.where(better[:, None], here, self._rows)
        self._gradient, self._slopes, self._normal = gradient, slopes, slopes @ slopes.swapaxes(1, 2)
        self._rows = here

        step = self._step(self._normal + self._second * curved[:, None, None])
        self.trial, length = np.minimum(np.maximum(self.point + step, 0), self._ends), abs(step).max(1)
        # So small a step, after one that went as foreseen, needs no trial.
        sure = trusted & (self._damping < 1e-3) & (length < 1e-3) & (self.hope <= 1e-5 * self.cost) & ~stalled
        self.point = np.where(sure[:, None], self.trial, self.point)
        self.done = stalled | sure | (abs(self.hope) <= 1e-9 * self.cost + self._floor) | (length < 1e-11)

    def _update_second(self, step: Array, gradient: Array, slopes: Array, here: Array, better: Array) -> None:
        """The least change that makes S step = (J_trial - J)' r, with r at the better of the two points."""
        residuals = np.where(better[:, None], here, self._rows)
        wanted, change = _times(slopes - self._slopes, residuals), gradient - self._gradient
        given, along = _times(self._second, step), _dot(step, change)
        shrink = np.fmin(abs(_dot(step, wanted) / _dot(step, given)), 1)
        missing = wanted - shrink[:, None] * given
        change = np.where(along[:, None] > 0, change / along[:, None], 0)
        half = (missing - change * _dot(step, missing)[:, None] / 2)[:, :, None] * change[:, None]
        self._second = shrink[:, None, None] * self._second + half + half.swapaxes(1, 2)

    def _adapt(self, step: Array, gain: Array, trusted: Array, first: Array) -> None:
        """After a poor step the radius goes to the bottom of the parabola along it."""
        length, slope = np.sqrt(_dot(step, step)), -_dot(self._gradient, step)
        bottom = np.fmin(np.fmax(slope / (2 * slope - gain), 0.15), 0.6)
        good = np.minimum(np.maximum(self._radius, length * np.where(trusted, 3, 1)), _LONGEST)
        self._radius = np.where(first | (gain > 0.2 * self._foreseen), good, bottom * length)
        eased = np.maximum(self._damping * np.where(trusted, 0.02, 0.3), 1e-12)
        self._damping = np.where(gain > 0, eased, 10 * self._damping + 1e-5)

    def _step(self, hessian: Array) -> Array:
        """The first coordinate to leave the box stops at its face, and the others are solved for again."""
        count, size = self.point.shape
        every, unit, scale = np.arange(count), np.eye(size), self._normal.diagonal(0, 1, 2)
        largest = scale.max(1, keepdims=True) + 1e-200
        system = hessian + unit * (self._damping[:, None] * (scale + 1e-6 * largest))[:, None]
        low, high = -self.point, self._ends - self.point
        free, held = np.where(self._gradient > 0, low < 0, high > 0), np.zeros((count, size))
        for _ in range(size + 1):
            curvatures, axes = np.linalg.eigh(
                np.where(free[:, None] & free[..., None], system, unit * largest[..., None])
            )
            pulls = _times(axes.swapaxes(1, 2), (self._gradient + _times(system, held)) * free)
            shifts = _SHIFTS * (np.sqrt(_dot(pulls, pulls)) / self._radius)[:, None, None]
            moves = pulls[:, None] / (abs(curvatures)[:, None] + shifts + 1e-200)
            lengths = np.sqrt((moves * moves).sum(2)) / self._radius[:, None]
            least = (lengths > 1.001).sum(1)
            step = held - free * _times(axes, moves[every, least])
            inside = np.minimum(np.maximum(step, low), high)
            if not (leaving := inside != step).any():
                break
            earliest = np.where(leaving, inside / step, 2).argmin(1)
            leaving &= unit[earliest] > 0
            held, free = np.where(leaving, inside, held), free & ~leaving
        slope = -_dot(self._gradient, step)
        self._foreseen = 2 * slope - _dot(step, _times(hessian, step))
        self.hope = slope * np.where(least > 0, 2, 1)
        return step
