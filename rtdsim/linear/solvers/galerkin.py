"""Discontinuous Galerkin steps of degree 11: any network, stiff or not, with any delays.

On a step of length h from the state x0, the Legendre coefficients X of x, and V of [w; u], satisfy

    K X - h A X = h B V + e x0,

where K is the derivative with the jump at the step's start, and e enters x0. The step ends with the value
that Radau IIA of order 23 gives. A delay shorter than the step gives out, for most of the step, what enters
it in that same step. That part of V is solved for together with X, so a short delay forces no short steps.

Error control: a step is cut until each state's last two terms, its jump at the start, and the misfit of any
short delay's outflow are within rtol / 50 of that state's size, or of the problem's scale if that is larger.

"Discontinuous Galerkin and related methods for ODE", Journal of Scientific Computing,
doi:10.1007/s10915-023-02233-2, shows the link with Radau IIA.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays import Array, densified
from ...signals.legendre import TERMS, basis
from .history import split_nodes
from .implicit import ImplicitStep
from .problem import Budget, Problem
from .steps import Step, SteppingSolver

_BASIS = basis(TERMS)
_MOST_INVERTED = 90  # states, above which a sparse factorisation is quicker


class Galerkin(SteppingSolver):
    name = "galerkin"

    def _stepper(self) -> "_Stepper":
        return _Stepper(self.problem)


@dataclass
class _Feedback:
    """For the short delays at one step length. Arrays start with the delay's number among them."""

    polynomials: Array  # at the nodes before and after the old contents run out
    projections: Array
    response: Array  # of the state's series to each term of each outflow
    closing: Array  # the inverse of (I - one pass round the loops)


class _Stepper:
    spans_delays = True

    def __init__(self, problem: Problem) -> None:
        self.problem, self.system = problem, problem.system
        self.tolerance = max(problem.rtol / 50, 2e-13)
        self.budget, states = Budget(problem), self.system.states
        self._dense, self._A = self.system.dense and states <= _MOST_INVERTED, self.system.A
        if self.system.dense and not self._dense:
            from scipy import sparse

            self._A = sparse.csr_array(self._A)
        self._solving = 0.012 * states**2 if self._dense else 200 + 1.5 * states
        remembered = 64 if self._dense else 16 if self.system.dense else 6
        self._implicit = lru_cache(remembered)(self._factorise)
        self._feedback = lru_cache(remembered)(self._find_feedback)

    def _factorise(self, length: float) -> ImplicitStep:
        states = self.system.states
        self.budget.spend(100 + (0.003 * states**3 + 0.2 * states**2 if self._dense else 2000 + 10 * states))
        return ImplicitStep(self._A, length)

    def __call__(self, state: Array, inputs: Array, length: float, short: dict[int, Array]) -> Step:
        self.problem.monitor.evaluations += 1
        self.budget.spend(80 + 40 * len(short) + self._solving)
        right = length * (self.system.B @ inputs.T).T + _BASIS.entry[:, None] * state
        states = self._implicit(length)(right[:, :, None])[:, :, 0]
        if not short:
            return Step(states, inputs, states.sum(0))
        channels, contents = list(short), np.array(list(short.values()))
        feedback = self._feedback(length, tuple(channels))

        def outflow_at_nodes() -> Array:
            entering = (self.system.C @ states.T + self.system.D @ inputs.T)[channels]
            cuts = self.system.delays[channels, None] / length
            early = np.einsum("cnt,ct->cn", _BASIS.at((1 - cuts) * _BASIS.nodes), entering)
            return np.concatenate([contents, early], axis=1)

        series = feedback.closing @ np.einsum("ctn,cn->ct", feedback.projections, outflow_at_nodes()).ravel()
        states = states + feedback.response @ series
        series = series.reshape(len(channels), TERMS)
        inputs[:, channels] = series.T
        misfit = abs(np.einsum("cnt,ct->cn", feedback.polynomials, series) - outflow_at_nodes()).max(1)
        size = np.maximum(abs(series).max(1), self.problem.scale)
        return Step(states, inputs, states.sum(0), float((misfit / size).max()))

    def _find_feedback(self, length: float, short: tuple[int, ...]) -> _Feedback:
        system, channels, same = self.system, list(short), np.eye(TERMS)
        size = len(channels) * TERMS
        self.budget.spend(200 + size * (self._solving / 4 + 20) + 1e-4 * size**3)
        right = length * np.einsum("ts,xc->txcs", same, densified(system.B[:, channels]))
        response = self._implicit(length)(right.reshape(TERMS, system.states, size))
        entering = (densified(system.C[channels]) @ response).swapaxes(0, 1)
        entering += np.kron(densified(system.D[channels][:, channels]), same).reshape(entering.shape)
        cuts = system.delays[channels] / length
        polynomials, weights = map(np.array, zip(*map(split_nodes, cuts)))
        projections = np.array(list(map(_BASIS.projection, polynomials, weights)))
        shifts = projections[:, :, len(_BASIS.nodes) :] @ _BASIS.at((1 - cuts[:, None]) * _BASIS.nodes)
        closing = np.linalg.inv(np.eye(size) - (shifts @ entering).reshape(size, size))
        return _Feedback(polynomials, projections, response, closing)
