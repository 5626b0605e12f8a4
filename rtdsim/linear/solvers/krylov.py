"""Rational Krylov reduction, for large networks however stiff.

The columns of V span b, (s I - A)^-1 b, (s I - A)^-2 b, ... for each source b and a few shifts s. They are
orthonormal with the volumes W as weights. With x = V q, the small model

    q' = (V^T W A V) q + (V^T W B) u,     y = C V q + D u

goes to the matrix exponential, for any stimulus. In that norm mixing only shrinks, so it is stable.

Error control: vectors are added until no curve changes by more than rtol / 2 of its peak between two sizes,
and the tracer's whereabouts agree too. This is an estimate and not a bound.

A delay in a loop becomes a series of further states: see `advection`. The curves must then agree as well with
those from three quarters of its terms, or else it is given more.

M. A. Botchev, "An accurate restarting for shift-and-invert Krylov subspaces computing matrix exponential
actions of nonsymmetric matrices", arXiv:1912.02643 (2019), describes the space for one shift.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array, densified
from ...factor import Solve
from ..assembly import LEFT
from ..system import LinearSystem
from .advection import advected, shifted_solver
from .exponential import Exponential
from .problem import OutputRequest, Problem, Refusal, Solver

MOST_VECTORS = 600
_MOST_VALUES = 10**8  # in the basis
_MOST_SOURCES = 20
# Over the length of the run. The first suits most runs; the others reach events far faster or slower.
_SHIFTS = (250, 8e3, 8, 3e5, 1e7, 1e9)
_SHIFTS_WITH_DELAYS, _SHARP_SHIFTS = (250, 1000), (500, 2000)
_VECTORS_FROM_FIRST_SHIFT = 70
_CHECKS = 32
_FEWEST_TERMS, _MOST_TERMS = 64, 256  # for each delay
_MOST_DELAYS = 100
_FEWEST_TANKS = 100  # below which a delay's series is larger than what there is to reduce
_HOPELESS = 1e-3  # as a change from three quarters of the terms to all


class Krylov(Solver):
    name = "krylov"

    def __init__(self, problem: Problem, most: int = MOST_VECTORS) -> None:
        super().__init__(problem)
        if source_count(problem) > _MOST_SOURCES:
            raise Refusal("krylov", f"takes at most {_MOST_SOURCES} places where tracer enters")
        if self.system.channels:
            _check_delays(problem)
        # The response to a pulse is the slope of that to a step, so it takes more terms and faster shifts.
        self._most, self._sharp = most, bool(problem.forcing.impulses.any())
        self._start(_FEWEST_TERMS * 3 // 2 if self._sharp else _FEWEST_TERMS)

    def _start(self, terms: int) -> None:
        problem, self._terms = self.problem, terms
        solver: Callable[[float], Solve] = self.system.sparsity.resolvent.solver
        if self.system.channels:
            problem, solver = advected(problem, terms, terms), partial(shifted_solver, self.system, terms)
        shifts = (_SHARP_SHIFTS if self._sharp else _SHIFTS_WITH_DELAYS) if self.system.channels else _SHIFTS
        solvers = (solver(shift / problem.horizon) for shift in shifts)
        self._space = _Space(problem, min(self._most, _MOST_VALUES // max(problem.system.tanks, 1)), solvers)
        self._models: list[Exponential] = []  # the last two
        self._peaks: dict[tuple[int, int], Array] = {}  # the greatest values seen, by the rows asked for

    @property
    def _stages(self) -> float:
        """A series can hold a spike that is as narrow as one from the square of so many tanks."""
        passes = self.problem.horizon * self.system.channels / (self.system.delays.max(initial=0) or 1)
        return self.system.tanks + min(self._terms**2 * passes, 1e7)

    def sample(self, requests: list[OutputRequest]) -> list[Array]:
        checked = requests + _checks(requests)
        while True:
            curves, peaks = self._settled(checked)
            if not self.system.channels:
                break
            coarser = self._space.reduced(advected(self.problem, self._terms, self._terms * 3 // 4).system)
            change = _change(self.problem, coarser.sample(checked), curves, peaks)
            if change <= self.problem.rtol / 2:
                break
            # More terms than an eighth of the tanks cost more than stepping does.
            most = min(max(self.system.tanks // 1024 * 128, 128), _MOST_TERMS)
            if change > _HOPELESS or self._terms >= most:
                raise Refusal("krylov", "cannot follow so sharp a curve through a delay in a loop")
            self._start(min(2 * self._terms, most))
        return curves[: len(requests)]

    def _settled(self, checked: list[OutputRequest]) -> tuple[list[Array], list[Array]]:
        """The curves, and the greatest value that each has been seen to take."""
        problem, space = self.problem, self._space
        sources, change = max(len(space.pending), 1), math.inf
        size = space.size if self._models else 40 * sources
        with np.errstate(all="ignore"):
            curves = self._models.pop(0).sample(checked) if len(self._models) == 2 else None
            while True:
                if not self._models or size > space.size:
                    space.grow(size)
                    self._models = [*self._models[-1:], space.reduced(space.system)]
                earlier, curves = curves, self._models[-1].sample(checked)
                keys = [(request.rows.start, request.rows.stop) for request in checked]
                peaks = [
                    np.maximum(abs(each).max(1), self._peaks.get(key, 0)) for key, each in zip(keys, curves)
                ]
                change, before = _change(problem, earlier, curves, peaks) if earlier else math.inf, change
                # The change is about the error of the earlier curves, and these are better still.
                if change <= problem.rtol / 2 or not space.pending:
                    self._peaks |= zip(keys, peaks)
                    return curves, peaks
                if space.size >= space.most:
                    raise Refusal(
                        "krylov", f"did not reach rtol = {problem.rtol:g} with {space.size} vectors"
                    )
                done = math.log(change) / math.log(problem.rtol) if change < 1 else 0
                problem.monitor.progress(min(max(done, 0), 1))
                step = max(8 * sources, size // 6)
                if change < before < math.inf and change * (change / before) ** 2 > problem.rtol:
                    step = max(step, size // 3)  # still far off
                size += step
                if space.size > (_VECTORS_FROM_FIRST_SHIFT + 25 * (len(space.solvers) - 1)) * sources:
                    space.add_shift()


def _checks(requests: list[OutputRequest]) -> list[OutputRequest]:
    """Too few vectors lose the tracer on its way. At late times alone, two empty answers would agree."""
    checks = []
    for request in requests:
        spacing = float(request.times[-1]) / _CHECKS
        if np.diff(request.times, prepend=0).max() > spacing:
            quadratures = slice(request.rows.stop + LEFT, request.rows.stop)
            checks.append(OutputRequest(quadratures, spacing * np.arange(_CHECKS), request.lag, spacing))
    return checks


def _check_delays(problem: Problem) -> None:
    system, forcing = problem.system, problem.forcing
    if system.tanks < _FEWEST_TANKS:
        raise Refusal("krylov", f"takes a delay inside a loop only among {_FEWEST_TANKS} tanks or more")
    if system.kernels or system.signed or system.channels > _MOST_DELAYS:
        raise Refusal("krylov", f"takes at most {_MOST_DELAYS} delays in loops, and then no shaped zones")
    w, u = slice(system.channels), slice(system.channels, None)
    sudden = abs(problem.initial) + abs(system.B[:, u]) @ abs(forcing.impulses).sum(0)
    if densified(system.D[w][:, u]).any() or (abs(system.C[w]) @ sudden).any():
        raise Refusal("krylov", "cannot follow a jump through a delay in a loop")


def source_count(problem: Problem) -> int:
    return problem.forcing.impulses.shape[1] + bool(problem.initial.any())


def _change(problem: Problem, earlier: list[Array], later: list[Array], peaks: list[Array]) -> float:
    """The largest in any row, over that row's peak."""
    floor = 1e-4 * problem.scale
    changes = [
        abs(new - old).max(1) / np.maximum(peak, floor) for old, new, peak in zip(earlier, later, peaks)
    ]
    return float(np.nan_to_num(np.concatenate(changes), nan=np.inf).max(initial=0.0))


class _Space:
    """Basis vectors are held times the root of each tank's volume, which makes them orthonormal."""

    def __init__(self, problem: Problem, most: int, solvers: Iterator[Solve]) -> None:
        self._further = solvers
        self.problem, self.system, tanks = problem, problem.system, problem.system.tanks
        self.root = np.sqrt(self.system.volumes / (self.system.volumes.sum() or 1))
        self.most, self.size = max(most, 1), 0
        self.vectors = np.empty((min(self.most, tanks) + _MOST_SOURCES, tanks))
        self._projected = np.zeros((0, 0))
        self.solvers: list[Solve] = []
        self.pending: list[int] = []  # the newest vector from each source
        for source in (problem.initial[:tanks], *densified(self.system.B)[:tanks].T):
            self._add(source * self.root)

    def add_shift(self) -> None:
        if self.pending and (solver := next(self._further, None)):
            self.solvers.append(solver)

    def _add(self, vector: Array) -> None:
        vectors, length = self.vectors[: self.size], math.sqrt(vector @ vector)
        for _ in range(2):
            vector = vector - (vectors @ vector) @ vectors
        if (rest := math.sqrt(vector @ vector)) > 1e-14 * length and self.size < self.system.tanks:
            self.vectors[self.size] = vector / rest
            self.pending.append(self.size)
            self.size += 1

    def grow(self, size: int) -> None:
        if not self.solvers:
            self.add_shift()
        while self.pending and self.size < min(size, self.most):
            # The shifts take turns, and the newest has two.
            turn = self.size // len(self.pending) % (len(self.solvers) + 1)
            solve = self.solvers[min(turn, len(self.solvers) - 1)]
            self._add(solve(self.vectors[self.pending.pop(0)] / self.root) * self.root)
            self.problem.monitor.evaluations += 1

    def _projection(self, system: LinearSystem, known: Array) -> Array:
        """V^T W A V, given its leading block."""
        old, vectors, root = len(known), self.vectors[: self.size], self.root[:, None]
        mixing, fresh, whole = system.sparsity.mixing, vectors[old:].T, np.empty((self.size, self.size))
        whole[:old, :old] = known
        whole[:, old:] = vectors @ (root * (mixing @ np.divide(fresh, root, order="C")))
        if old:
            whole[old:, :old] = (vectors[:old] @ (mixing.T @ np.multiply(fresh, root, order="C") / root)).T
        return whole

    def reduced(self, system: LinearSystem) -> Exponential:
        """Its own system, or one with the same states."""
        size, tanks, initial, sparsity = self.size, system.tanks, self.problem.initial, system.sparsity
        if system is self.system:
            self._projected = projected = self._projection(system, self._projected)
        else:
            projected = self._projection(system, np.zeros((0, 0)))
        fed, vectors = densified(system.B), self.vectors[:size]
        watched = (sparsity.watched * (1 / self.root)) @ vectors.T
        A, outputs = np.zeros((size + self.system.states - tanks,) * 2), len(sparsity.from_quadratures)
        A[:size, :size], A[size:, :size] = projected, watched[outputs:]
        B = np.concatenate([vectors @ (self.root[:, None] * fed[:tanks]), fed[tanks:]])
        C = np.concatenate([watched[:outputs], sparsity.from_quadratures], axis=1)
        start = np.concatenate([vectors @ (self.root * initial[:tanks]), initial[tanks:]])
        system = replace(system, A=A, B=B, C=C, volumes=np.ones(size))
        return Exponential(
            replace(self.problem, system=system, initial=start), float(np.linalg.norm(A[:size, :size]))
        )
