"""The solvers by name, and the order in which `auto` tries them."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from importlib import import_module
from typing import TypeVar

from ...threads import one_thread
from .exponential import Exponential
from .galerkin import Galerkin
from .ivp import METHODS, SciPy
from .lattice import Lattice
from .preconvolve import without_kernel
from .problem import OutputRequest, Problem, Refusal, Solver

T = TypeVar("T")
_ALWAYS_DENSE = 120  # states, below which nothing beats the matrix exponential
_NEVER_THREADED = 20  # states, up to which BLAS keeps to one thread of its own accord
_MANY_ROWS = 300  # in a table, above which a step for each costs more than a convolution


def _imported_on_use(name: str) -> Callable[..., Solver]:
    return lambda *arguments: getattr(import_module(f".{name}", __package__), name.title())(*arguments)


SOLVERS: dict[str, Callable[..., Solver]] = {
    "expm": Exponential,
    "uniformisation": _imported_on_use("uniformisation"),
    "krylov": _imported_on_use("krylov"),
    "lattice": Lattice,
    "superposition": _imported_on_use("superposition"),
    "galerkin": Galerkin,
    **{method: partial(SciPy, method) for method in METHODS},
}


class Choice:
    """The solver of that name; or for `auto`, the one that answered last, and then the cheapest that can."""

    def __init__(self, problem: Problem, name: str) -> None:
        self._problem, self._name = problem.system.kernels and without_kernel(problem) or problem, name
        self._last: Solver | None = None

    def ask(self, question: Callable[[Solver], T], requests: list[OutputRequest]) -> tuple[T, Solver]:
        """`requests` show how much the question wants."""
        states, name = self._problem.system.states, self._name
        with one_thread(states > _ALWAYS_DENSE) if states > _NEVER_THREADED else nullcontext():
            if self._last:
                with suppress(Refusal):
                    return question(self._last), self._last
            for hopeful, arguments in self._candidates(requests) if name == "auto" else ():
                with suppress(Refusal):
                    self._last = SOLVERS[hopeful](self._problem, *arguments)
                    return question(self._last), self._last
            self._last = SOLVERS["galerkin" if name == "auto" else name](
                self._problem
            )  # which takes anything
            return question(self._last), self._last

    def _candidates(self, requests: list[OutputRequest]) -> Iterator[tuple[str, tuple[int, ...]]]:
        problem = self._problem
        if problem.system.channels:
            yield "lattice", ()
            # Each delay adds a series of states, so many of them need more tanks to be worth reducing.
            # Those that stand for shaped zones are as few as they can be already.
            tanks = problem.system.tanks - problem.system.stand_ins
            if tanks > _ALWAYS_DENSE * max(problem.system.channels / 15, 1):
                yield "krylov", ()
            if len(problem.forcing.events) > _MANY_ROWS:
                yield "superposition", ()
        elif problem.system.states <= _ALWAYS_DENSE:
            yield "expm", ()
        else:
            from .costs import cheapest_first

            yield from cheapest_first(problem, requests)
