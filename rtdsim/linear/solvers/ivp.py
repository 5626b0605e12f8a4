"""SciPy's integrators on x' = A x + B [w; u], with the exact Jacobian A, restarted at every break of the
input.

With a delay in a loop, they cross the steps of the method of steps, and no step is longer than a delay.

Error control: SciPy's own, for each step, with rtol / 10 and that times the problem's scale as the absolute
tolerance. The errors of the steps add up, and the whole is good to about 100 rtol.

SciPy's reference for `scipy.integrate.solve_ivp`, https://docs.scipy.org/doc/scipy/, describes each method.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from ...arrays import Array, densified
from ...signals.legendre import TERMS, basis
from ...signals.signal import evaluate
from ...threads import LSODA_LOCK
from .problem import Budget, OutputRequest, Problem, Refusal
from .steps import Step, SteppingSolver

METHODS = ("RK45", "DOP853", "Radau", "BDF", "LSODA")
_EXPLICIT = ("RK45", "DOP853")
_MOST_RESTARTS = 20_000
_MOST_PASSES = 600  # round a loop with a delay; the errors of the passes add up
_MOST_EXPLICIT_STEPS = 300_000
_MOST_LSODA_STATES = 2500
_STALL = 300  # steps with no new Jacobian
_BASIS = basis(TERMS)


class SciPy(SteppingSolver):
    def __init__(self, method: str, problem: Problem) -> None:
        super().__init__(problem)
        self.name, system = method, problem.system
        if method in _EXPLICIT and system.fastest * problem.horizon > 3 * _MOST_EXPLICIT_STEPS:
            raise Refusal(method, "is explicit, and this model is too stiff for it")
        if method == "LSODA" and system.states > _MOST_LSODA_STATES:
            raise Refusal(method, f"needs a full Jacobian, and so takes at most {_MOST_LSODA_STATES:,} tanks")
        if len(problem.forcing.events) > _MOST_RESTARTS:
            raise Refusal(method, f"would restart at more than {_MOST_RESTARTS:,} breaks of the stimulus")
        if system.channels and problem.horizon > _MOST_PASSES * system.delays.min():
            raise Refusal(method, "cannot step past a delay in a loop, and this one is too short for the run")

    def _stepper(self) -> "_Integrator":
        return _Integrator(self.name, self.problem)

    def sample(self, requests: list[OutputRequest]) -> list[Array]:
        return (
            super().sample(requests) if self.system.channels else _without_delays(self._stepper(), requests)
        )


class _Integrator:
    spans_delays = False

    def __init__(self, method: str, problem: Problem) -> None:
        import scipy.integrate

        self.method, self.problem, self.system = method, problem, problem.system
        self.tolerance = max(4 * problem.rtol, 1e-11)  # of the polynomials fitted to its steps
        self.budget = Budget(problem)
        self._class = getattr(scipy.integrate, method)
        # Each step is held to a tenth of rtol, since the errors of the steps add up.
        rtol = max(problem.rtol / 10, 1e-13)
        self._options: dict[str, Any] = {
            "rtol": rtol,
            "atol": rtol * problem.scale * self.system.tolerance_scale,
        }
        if method == "LSODA":
            jacobian = densified(self.system.A)
            self._options["jac"] = lambda *_: jacobian
        elif method not in _EXPLICIT:
            self._options["jac"] = self.system.A

    def steps(self, state: Array, push: Callable[[float], Array], length: float) -> Iterator[Any]:
        """The solver after each of its steps through x' = A x + push(t)."""
        with LSODA_LOCK if self.method == "LSODA" else nullcontext():
            yield from self._steps(state, push, length)

    def _steps(self, state: Array, push: Callable[[float], Array], length: float) -> Iterator[Any]:
        A = self.system.A

        def slopes(time: float, x: Array) -> Array:
            return A @ x + push(time)

        # Left to itself from a state of rest, a solver starts with a step that may leap a whole stimulus.
        first = min(length / 8, 0.01 / self.system.fastest if self.system.fastest else length)
        solver = self._class(slopes, 0.0, state, length, first_step=first, **self._options)
        taken, jacobians = 0, 0
        while solver.status == "running":
            if self.method == "LSODA" and (taken := taken + 1) % _STALL == 0:
                if solver.njev == jacobians and self._is_held_back(solver, length):
                    solver = self._stiff(solver, slopes, length)
                jacobians = solver.njev
            try:
                with np.errstate(all="ignore"):
                    message = solver.step()
            except UserWarning as warning:  # LSODA's word of a failure, where warnings are errors
                solver.status, message = "failed", str(warning)
            if solver.status == "failed":
                raise Refusal(self.method, f"could not reach its tolerance: {message}")
            if length - solver.t < 1e-14 * length:  # Radau cannot take a last step of one rounding error
                solver.t, solver.status = length, "finished"
            yield solver
        self.problem.monitor.evaluations += solver.nfev

    def _is_held_back(self, solver: Any, length: float) -> bool:
        """By stability. With errors near rounding, LSODA can miss its cue to leave its explicit method."""
        step = solver.step_size
        explicit = isinstance(solver, self._class)
        return bool(explicit and step * self.system.fastest > 0.1 and length - solver.t > 20 * _STALL * step)

    def _stiff(self, solver: Any, slopes: Callable[[float, Array], Array], length: float) -> Any:
        """The method that it should have changed to."""
        from scipy.integrate import BDF

        self.problem.monitor.evaluations += solver.nfev
        return BDF(slopes, solver.t, solver.y, length, **self._options | {"jac": self.system.A})

    def __call__(self, state: Array, inputs: Array, length: float, short: dict[int, Array]) -> Step:
        if not len(state):
            return Step(np.zeros((TERMS, 0)), inputs, state)
        series, times = self.system.B @ inputs.T, length * _BASIS.nodes
        values, done = np.empty((len(times), len(state))), 0
        for solver in self.steps(state, _BASIS.function(series, length), length):
            if (reached := times.searchsorted(solver.t, "right")) > done:
                values[done:reached], done = solver.dense_output()(times[done:reached]).T, reached
        return Step(_BASIS.from_nodes @ values, inputs, solver.y)


def _without_delays(integrator: _Integrator, requests: list[OutputRequest]) -> list[Array]:
    problem, system, forcing = integrator.problem, integrator.system, integrator.problem.forcing
    places = [request.after(forcing.events) for request in requests]
    curves = [
        (system.D[request.rows] @ evaluate(forcing.coefficients[event], elapsed[:, None]).T)
        for request, (event, elapsed) in zip(requests, places)
    ]
    if not system.states:
        return curves
    rows = [system.C[request.rows] for request in requests]
    state, done = problem.initial, [0] * len(requests)
    for event, length in enumerate(np.diff(forcing.events, append=problem.horizon).tolist()):
        state = state + system.B @ forcing.impulses[event]
        stops = [int(index.searchsorted(event, "right")) for index, _ in places]
        push = _polynomial(system.B @ forcing.coefficients[event])
        for solver in integrator.steps(state, push, length) if length else []:
            for number, (_, elapsed) in enumerate(places):
                first = done[number]
                done[number] += int(elapsed[first : stops[number]].searchsorted(solver.t, "right"))
                if done[number] > first:
                    states = solver.dense_output()(elapsed[first : done[number]])
                    curves[number][:, first : done[number]] += rows[number] @ states
            state = solver.y
            problem.monitor.progress((forcing.events[event] + solver.t) / problem.horizon)
    return curves


def _polynomial(coefficients: Array) -> Callable[[float], Array]:
    if not coefficients[:, 1:].any():
        constant = coefficients[:, 0].copy()
        return lambda _: constant
    powers = np.arange(coefficients.shape[1])
    return lambda t: coefficients @ t**powers
