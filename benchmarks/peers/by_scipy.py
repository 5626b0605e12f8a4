"""What a practised SciPy user would write by hand."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp
from scipy.sparse.linalg import expm_multiply

from ..network import Loop, Tanks
from ..timing import Array
from . import ATOL_SHARE, Method, Solve

LARGEST_DENSE = 150  # up to here a dense product beats the overhead of a sparse one
LSODA = "solve_ivp LSODA"


def methods(network: Tanks | Loop, times: Array) -> list[Method]:
    if isinstance(network, Loop):
        names = ("LSODA", "RK45", "DOP853")
        return [Method(f"solve_ivp {name}", partial(_by_steps, network, times, name)) for name in names]
    return [
        *(Method(f"solve_ivp {n}", partial(_ivp, network, times, n)) for n in ("LSODA", "RK45", "BDF")),
        Method("odeint (LSODA)", partial(_odeint, network, times)),
        Method("expm_multiply", partial(_exponential, network, times), tunable=False),
    ]


def _slope(matrix: Any, forcing: Array) -> Callable[[float, Array], Array]:
    product = (matrix.toarray() if len(forcing) <= LARGEST_DENSE else matrix).dot
    return (lambda _, x: product(x) + forcing) if forcing.any() else (lambda _, x: product(x))


def _banded(matrix: Any) -> tuple[Array, int, int]:
    """The Jacobian in LSODA's packed form, with its lower and upper widths."""
    entries = matrix.tocoo()
    below = entries.row - entries.col
    lower, upper = int(below.max()), int(-below.min())
    packed = np.zeros((lower + upper + 1, matrix.shape[0]))
    packed[upper + below, entries.col] = entries.data
    return packed, lower, upper


def _ivp(tanks: Tanks, times: Array, method: str) -> Solve:
    matrix, forcing, outlet, start = tanks.equations()
    slope, options = _slope(matrix, forcing), dict[str, Any](method=method, t_eval=times)
    if method == "BDF":
        options["jac"] = matrix.toarray() if len(tanks) <= LARGEST_DENSE else matrix.tocsc()
    elif method == "LSODA":
        packed, lower, upper = _banded(matrix)
        options |= {"jac": lambda *_: packed, "lband": lower, "uband": upper}

    def solve(rtol: float) -> Array:
        return (
            outlet @ solve_ivp(slope, times[[0, -1]], start, rtol=rtol, atol=rtol * ATOL_SHARE, **options).y
        )

    return solve


def _odeint(tanks: Tanks, times: Array) -> Solve:
    """The same integrator as solve_ivp's LSODA, but stepping and interpolating in compiled code."""
    matrix, forcing, outlet, start = tanks.equations()
    slope, (packed, lower, upper) = _slope(matrix, forcing), _banded(matrix)
    options = {"Dfun": lambda *_: packed, "ml": lower, "mu": upper, "tfirst": True, "mxstep": 100_000}
    return lambda rtol: odeint(slope, start, times, rtol=rtol, atol=rtol * ATOL_SHARE, **options) @ outlet


def _exponential(tanks: Tanks, times: Array) -> Solve:
    matrix, _, outlet, start = tanks.equations()
    final = 0.0 if tanks.pulse else 1.0

    def solve(_: float) -> Array:
        return final + expm_multiply(matrix, start - final, times[0], times[-1], len(times)) @ outlet

    return solve


def _by_steps(loop: Loop, times: Array, method: str) -> Solve:
    """The method of steps: one delay at a time, reading the last pass from its dense output."""
    passes = (times // loop.delay).astype(int)
    wanted = [times[passes == n] - n * loop.delay for n in range(1, passes[-1] + 1)]
    fresh = 1 - loop.returned

    def slope(t: float, x: Array, past: Callable[[float], Any]) -> Array:
        return loop.rate * (fresh + loop.returned * past(t) - x)

    def solve(rtol: float) -> Array:
        options = {"rtol": rtol, "atol": rtol * ATOL_SHARE, "dense_output": True}
        state, past, curve = np.zeros(1), lambda _: 0.0, [np.zeros(np.sum(passes == 0))]
        for within in wanted:
            solution = solve_ivp(slope, (0, loop.delay), state, method, args=(past,), **options)
            state, past = solution.y[:, -1], solution.sol
            curve.append(solution.sol(within)[0])
        return np.concatenate(curve)

    return solve
