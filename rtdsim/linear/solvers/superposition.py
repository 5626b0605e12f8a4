"""A long table, as a sum of shifted responses. `duhamel.py` has the sum for rows at any times.

Evenly spaced rows share the response to one row, which is quicker if the output times keep step with them.
If the input on row j, which starts at j h, is a_j + b_j (t / h - j), then

    y(t) = sum_j a_j g_0(t - j h) + b_j g_1(t - j h),

where g_0 and g_1 are the responses to a box and a sawtooth one row wide. `galerkin` steps through those two
alone, and the sum is a convolution, by FFT if that is cheaper.

Error control: the errors of all rows may add up, so the two responses are solved to rtol / 10 over the number
of rows. They are cut off where the response to a step has settled to rtol / 100.

SciPy's reference for `scipy.signal.fftconvolve`, https://docs.scipy.org/doc/scipy/, describes convolution by
FFT.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...signals.piecewise import Piecewise
from ...signals.signal import Forcing
from ..assembly import LEFT
from .duhamel import add_response
from .galerkin import Galerkin
from .problem import OutputRequest, Problem, Refusal, Solver

_MOST_VALUES = 6e7  # in the responses to one row
_VALUES_PER_STEP = 2000  # that cost about as much as stepping through a row
_ROWS_PER_PHASE = 5  # output times at each place between two rows, for the response to one row to pay
_PHASES = 2**30  # into which a row is divided; times that fall in one share a response


class Superposition(Solver):
    name = "superposition"

    def sample(self, requests: list[OutputRequest]) -> list[Array]:
        problem, forcing = self.problem, self.problem.forcing
        first = int(not forcing.coefficients[0].any())  # nothing may be fed before the table starts
        rows = forcing.events[first:]
        if len(rows) < 2 or forcing.coefficients.shape[2] > 2:
            raise Refusal(self.name, "needs a table")
        spacing = float(rows[-1] - rows[0]) / (len(rows) - 1)
        misfit = abs(rows - rows[0] - spacing * np.arange(len(rows))).max()
        is_even = misfit <= min(4e-15 * problem.horizon, 1e-8 * spacing)
        if is_even and problem.horizon <= rows[0] + 2 * spacing * len(rows):
            places = np.concatenate([(request.times - rows[0]) / spacing for request in requests])
            if len(np.unique((places % 1).round(7) % 1)) * _ROWS_PER_PHASE <= len(places):
                with suppress(Refusal):
                    return self._by_rows(requests, first, spacing)
        sums = _without_the_table(problem, requests)
        for number in forcing.active.tolist():
            add_response(sums, problem, requests, number)
        return sums

    def _by_rows(self, requests: list[OutputRequest], first: int, spacing: float) -> list[Array]:
        problem, forcing = self.problem, self.problem.forcing
        rows = forcing.events[first:]
        # The last value persists, and so fills the rows that the table lacks.
        lacking = max(int((problem.horizon - rows[-1]) / spacing), 0)
        pieces = np.pad(forcing.coefficients[first:], ((0, lacking + 1), (0, 0), (0, 0)), "edge")
        sums = _without_the_table(problem, requests)
        for number in forcing.active.tolist():
            row = _Row(problem, requests, number, spacing, len(pieces))
            for order in np.flatnonzero(pieces[:, number].any(0)).tolist():
                row.add_to(sums, order, pieces[:, number, order] * spacing**order, float(rows[0]))
        return sums

    def pieces(self, rows: Array, start: float) -> Piecewise:
        raise Refusal(self.name, "gives the curves at the output times alone, and not between them")


def _without_the_table(problem: Problem, requests: list[OutputRequest]) -> list[Array]:
    forcing = problem.forcing
    kept = np.union1d([0], np.flatnonzero(forcing.impulses.any(1)))
    if not (problem.initial.any() or forcing.impulses.any()):
        return [np.zeros_like(request.empty()) for request in requests]
    rest = Forcing(forcing.events[kept], 0 * forcing.coefficients[kept], forcing.impulses[kept])
    return Galerkin(replace(problem, forcing=rest)).sample(requests)


class _Row:
    """The responses to what one input does during one row."""

    def __init__(
        self, problem: Problem, requests: list[OutputRequest], number: int, spacing: float, count: int
    ) -> None:
        self._requests, self._spacing, self._length = requests, spacing, problem.horizon
        # The errors of all the rows add up.
        self._problem = replace(problem, initial=0 * problem.initial, scale=1 / count, rtol=problem.rtol / 10)
        self._number = number
        lags = np.unique(np.geomspace(1, count, 200).round())
        times = [lags * spacing] * len(self._requests)
        # A box's passage can fall between two lags, but a step's leaves a lasting rise. The quadrature
        # states only settle after a box.
        levels = np.concatenate([curves[:LEFT] for curves in self._solve(0, times, lasting=True)])
        quadratures = np.concatenate([curves[LEFT:] for curves in self._solve(0, times)])
        peaks = np.maximum(abs(levels).max(1, keepdims=True), 1e-4)
        moving = (abs(levels - levels[:, -1:]) > 1e-2 * problem.rtol * peaks).any(0)
        moving |= (abs(quadratures - quadratures[:, -1:]) > 1e-3 * problem.rtol * abs(quadratures).max()).any(
            0
        )
        self._memory = min(int(1.2 * lags[np.flatnonzero(moving).max(initial=-1) + 1]) + 2, count)

    def _solve(self, order: int, times: list[Array], lasting: bool = False) -> list[Array]:
        """For the input (t / spacing)^order."""
        coefficients = np.zeros((2, *self._problem.forcing.coefficients.shape[1:]))
        coefficients[: 1 + lasting, self._number, order] = self._spacing**-order
        forcing = Forcing(np.array([0, self._spacing]), coefficients, np.zeros(coefficients.shape[:2]))
        # With the run's length as their lag, they are as lenient about a jump as the run's own times.
        requests = [
            OutputRequest(request.rows, own, self._length, None)
            for request, own in zip(self._requests, times)
        ]
        horizon, scale = (
            (max(t[-1] for t in times) + self._spacing) * 1.001,
            0.01 if lasting else self._problem.scale,
        )
        return Galerkin(replace(self._problem, forcing=forcing, horizon=horizon, scale=scale)).sample(
            requests
        )

    def add_to(self, sums: list[Array], order: int, amounts: Array, start: float) -> None:
        places = []
        for request in self._requests:
            position = (request.times - start) / self._spacing
            row = np.floor(position + request.slack / self._spacing).astype(int)
            phases, first, which = np.unique(
                np.maximum(position - row, 0) * _PHASES // 1, return_index=True, return_inverse=True
            )
            places.append((row, np.maximum(position - row, 0)[first], which))
        if sum(
            len(phases) * len(curves) for (_, phases, _), curves in zip(places, sums)
        ) * self._memory > min(_MOST_VALUES, _VALUES_PER_STEP * len(amounts)):
            raise Refusal("superposition", "needs fewer output times between the table's rows")
        lags = np.arange(self._memory)[:, None]
        responses = self._solve(order, [(lags + phases).ravel() * self._spacing for _, phases, _ in places])
        earlier = np.cumsum(np.append(np.zeros(self._memory), amounts))
        for curves, response, (row, _, which) in zip(sums, responses, places):
            kernels, ranked = (
                response.reshape(len(curves), self._memory, -1),
                np.argsort(which, kind="stable"),
            )
            for phase, chosen in enumerate(np.split(ranked, np.flatnonzero(np.diff(which[ranked])) + 1)):
                chosen = chosen[row[chosen] >= 0]
                kernel = kernels[:, :, phase]
                curves[:, chosen] += _convolved(kernel, amounts, row[chosen])
                curves[LEFT:, chosen] += kernel[LEFT:, -1:] * earlier[row[chosen]]


def _convolved(kernel: Array, amounts: Array, rows: Array) -> Array:
    """The sum over lags of kernel[:, lag] amounts[row - lag], for each of `rows`."""
    memory = kernel.shape[1]
    if len(rows) * memory > 20 * len(amounts):
        size = 1 << (len(amounts) + memory).bit_length()
        spectrum = np.fft.rfft(amounts, size)
        return np.array([np.fft.irfft(np.fft.rfft(each, size) * spectrum, size)[rows] for each in kernel])
    places = rows - np.arange(memory)[:, None]
    return kernel @ (amounts[np.maximum(places, 0)] * (places >= 0))
