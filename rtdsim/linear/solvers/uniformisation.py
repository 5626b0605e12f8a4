"""Uniformisation (Jensen's method), for large networks in which no tank is very fast.

With r the fastest rate, P = I + A / r has no negative entry, and

    x(t) = sum_k exp(-r t) (r t)^k / k! x_k,     x_(k+1) = P x_k + B u_k / r,

where u_k has the input as its Poisson mean. It costs a sparse product for each renewal of the fastest tank.

Error control: nothing cancels, so the error is at most the Poisson tails that are left out, times the largest
concentration. Bernstein's inequality holds each tail below 1e-4 rtol.

"Uniformization (probability theory)", Wikipedia,
https://en.wikipedia.org/wiki/Uniformization_(probability_theory), states the series.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Array, RowBlocks, densified
from ...signals.signal import evaluate, shifted
from .problem import OutputRequest, Problem, Refusal, Solver

_MOST_PRODUCTS = 2e7
_LONGEST_STRETCH = 4096  # in renewals; each stretch starts its series afresh
_STORED_VALUES = 2**24
_BLOCK_VALUES = 2**18


def products_needed(problem: Problem) -> float:
    events, width = problem.forcing.coefficients.shape[::2]
    return events * (_last_term(problem.system.fastest * problem.horizon / events, problem.rtol) + width)


def _deviations(rtol: float) -> float:
    return math.sqrt(-2 * math.log(1e-4 * rtol))


def _last_term(mean: float, rtol: float) -> int:
    """Beyond it the Poisson tail is below 1e-4 rtol, by Bernstein's inequality or the terms themselves."""
    if mean < 1:
        return next(k for k in range(1, 30) if mean**k < 1e-4 * rtol * math.factorial(k))
    z = _deviations(rtol)
    return math.ceil(mean + z * math.sqrt(mean) + z * z / 4)


class Uniformisation(Solver):
    name = "uniformisation"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._refuse_delays()
        if problem.system.signed:
            raise Refusal(
                self.name, "cannot take the negative shares that stand for this model's shaped zones"
            )
        if products_needed(problem) > _MOST_PRODUCTS:
            raise Refusal(
                self.name, "takes a step for each renewal of the fastest tank, and that is too many"
            )
        system, tanks = problem.system, problem.system.tanks
        self.rate = max(system.fastest, 1e-3 / problem.horizon)
        self.step, self.watched = system.sparsity.step(self.rate), system.sparsity.watched
        self.from_quadratures = system.sparsity.from_quadratures
        self.inflow = densified(system.B[:, problem.forcing.active]) / self.rate
        self.fed = np.flatnonzero(self.inflow[:tanks].any(1))

    def sample(self, requests: list[OutputRequest]) -> list[Array]:
        problem, forcing = self.problem, self.problem.forcing
        places = [request.after(forcing.events) for request in requests]
        curves = [request.empty() for request in requests]
        state = problem.initial
        done = [0] * len(requests)
        for piece, length in enumerate(np.diff(forcing.events, append=problem.horizon).tolist()):
            if forcing.impulses[piece].any():
                state = state + self.system.B @ forcing.impulses[piece]
            stops = [int(index.searchsorted(piece, "right")) for index, _ in places]
            for start, end in self._stretches(length):
                polynomials = shifted(forcing.coefficients[piece, forcing.active], start)
                terms, state = self._terms(state, polynomials, end - start)
                for number, (_, elapsed) in enumerate(places):
                    first, stop = done[number], stops[number]
                    if end < length:
                        stop = first + int(elapsed[first:stop].searchsorted(end))
                    means, done[number] = self.rate * (elapsed[first:stop] - start), stop
                    self._mix(terms[:, requests[number].rows], means, curves[number][:, first:stop])
                problem.monitor.progress((forcing.events[piece] + end) / problem.horizon)
        for request, curve, (event, elapsed) in zip(requests, curves, places):
            if len(forcing.active) and abs(direct := self.system.D[request.rows]).sum():
                curve += direct @ evaluate(forcing.coefficients[event], elapsed[:, None]).T
        return curves

    def _stretches(self, length: float) -> Iterator[tuple[float, float]]:
        longest = min(_LONGEST_STRETCH, max(_STORED_VALUES / max(self.watched.shape[0], 1), 100))
        ends = np.linspace(0, length, 2 + int(self.rate * length / longest)).tolist()
        return zip(ends, ends[1:])

    def _terms(self, state: Array, polynomials: Array, length: float) -> tuple[Array, Array]:
        """C x_k for each k, where x_(k+1) = P x_k + B u_k / r; and the state after `length`."""
        tanks, outputs, mean = self.system.tanks, len(self.from_quadratures), self.rate * length
        count = _last_term(mean, self.problem.rtol) + polynomials.shape[1] + 1
        # t^j is the Poisson mean of k (k - 1) ... (k - j + 1) / r^j.
        factors: Array = (np.arange(count)[:, None] - np.arange(-1, polynomials.shape[1] - 1)) / self.rate
        factors[:, 0] = 1
        inputs = np.cumprod(factors, axis=1) @ polynomials.T
        first = self._first_term(mean)
        weights = np.append(np.zeros(first), _odds(mean, first, count))
        weights /= weights.sum()
        x, final, terms = state[:tanks], np.zeros(tanks), np.empty((count, self.watched.shape[0]))
        # The x_k are read in blocks, since in a small network a call costs more than its arithmetic.
        block, step = np.empty((min(_BLOCK_VALUES // (tanks + 1) + 2, count), tanks)), self.step.__matmul__
        into = self.step.into if isinstance(self.step, RowBlocks) else None
        whole = polynomials.any() and not polynomials[:, 1:].any() and not into
        push = self.inflow[:tanks] @ inputs[0] if whole else None
        inflow, by_rows = self.inflow[self.fed], polynomials.any() and not whole
        for start in range(0, count, len(block)):
            held = block[: count - start]
            for k, row in enumerate(held, start):
                if k and push is not None:
                    np.add(step(x), push, row)
                elif k and into:
                    into(row, x)
                else:
                    row[:] = step(x) if k else x
                if k and by_rows:
                    row[self.fed] += inflow @ inputs[k - 1]
                x = row
                if into:
                    terms[k] = self.watched @ row
            if not into:
                terms[start : start + len(held)] = (self.watched @ held.T).T
            if start + len(held) > first:
                final += weights[start : start + len(held)].dot(held)
        self.problem.monitor.evaluations += count
        # The quadrature states feed nothing, so they are summed afterwards from what flows into them.
        gains = terms[:-1, outputs:] / self.rate + inputs[:-1] @ self.inflow[tanks:].T
        quadratures = np.cumsum(np.concatenate([state[None, tanks:], gains]), axis=0)
        counting = np.flatnonzero(self.from_quadratures.any(1))
        terms[:, counting] += quadratures @ self.from_quadratures[counting].T
        return terms[:, :outputs], np.concatenate([final, weights @ quadratures])

    def _first_term(self, mean: float) -> int:
        return max(math.floor(mean - _deviations(self.problem.rtol) * math.sqrt(mean)), 0)

    def _mix(self, terms: Array, means: Array, curves: Array) -> None:
        """Times that lie close share one window of terms."""
        first, width = 0, self.problem.forcing.coefficients.shape[2]
        while first < len(means):
            least = max(float(means[first]), 0.0)
            stop = min(int(means.searchsorted(least + 4 * math.sqrt(least) + 16)), first + 1024)
            low = self._first_term(least)
            high = min(_last_term(float(means[stop - 1]), self.problem.rtol) + width + 1, len(terms))
            # The window holds all but the tails. A smaller mean m has the largest's odds times (m / M)^k.
            largest = max(float(means[stop - 1]), 1e-300)
            odds, powers = _odds(largest, low, high), _powers(means[first:stop] / largest, high - low)
            curves[:, first:stop] = (terms[low:high].T * odds) @ powers / (odds @ powers)
            first = stop


def _odds(mean: float, low: int, high: int) -> Array:
    """In proportion to the Poisson probabilities of the counts from `low` to below `high`.

    Built from ratios, as Fox and Glynn do: the logarithms of the probabilities themselves lose digits.
    """
    return np.cumprod(np.append(1, mean / np.arange(low + 1, high)))


def _powers(bases: Array, count: int) -> Array:
    """Row k holds the k-th powers. Products of two short tables cost far less than so many exponentials."""
    logs = np.log(np.maximum(bases, 1e-300))
    coarse, fine = (np.exp(np.outer(each, logs)) for each in (np.arange(0, count, 16), np.arange(16)))
    return (coarse[:, None] * fine).reshape(-1, len(bases))[:count]
