"""The solvers by name, and the order in which `auto` tries them."""

from functools import partial

from ..arrays import Array
from ..errors import RtdsimError, quoted, suggestion
from . import exponential, galerkin, ivp, lattice
from .problem import Problem, Refusal, Solver

SOLVERS = {
    "expm": Solver(exponential.solve, adaptive=False),
    "lattice": Solver(lattice.solve, adaptive=False),
    "galerkin": Solver(galerkin.solve, adaptive=True),
    **{method: Solver(partial(ivp.solve, method), adaptive=True) for method in ivp.METHODS},
}


def check_solver(name: object) -> None:
    if not isinstance(name, str) or (name != "auto" and name not in SOLVERS):
        raise RtdsimError(f"unknown solver {quoted(name)}", suggestion(name, ["auto", *SOLVERS]))


def solve(problem: Problem, name: str) -> tuple[list[Array], str]:
    """The curves, and the name of the solver that gave them."""
    *hopefuls, last = _candidates(problem) if name == "auto" else [name]
    for hopeful in hopefuls:
        try:
            return SOLVERS[hopeful].solve(problem), hopeful
        except Refusal:
            continue
    return SOLVERS[last].solve(problem), last


def _candidates(problem: Problem) -> list[str]:
    return ["lattice" if problem.system.channels else "expm", "galerkin"]
