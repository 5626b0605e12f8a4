"""The solvers on a user's model, or on the built-in suite."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import RtdsimError
from ..linear.engine import EVERY_SOLVER, SOLVER_NAMES, check_solver
from ..model.model import Model
from ..simulation.simulate import check_rtol
from ..simulation.stored import Stored
from ..threads import one_thread
from .measure import Comparison, Workload
from .suite import SUITE

TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10)

Task = tuple[Model, Any, Any, Sequence[str] | None]  # with its stimulus, times and recorded zones


@dataclass(frozen=True, eq=False)
class Benchmark(Stored):
    _kind = "bench"

    workloads: list[Workload]


def suite_tasks() -> dict[str, Task]:
    return {
        name: (make(), stimulus, np.linspace(0, end, 1000), ["drain"])
        for name, (make, stimulus, end) in SUITE.items()
    }


def compare_solvers(
    tasks: dict[str, Task],
    solvers: Sequence[str],
    tolerances: Sequence[float],
    limit: float,
    progress: Callable[[float], None],
) -> Benchmark:
    """On one thread. A run that takes more than `limit` seconds is stopped."""
    if not limit > 0:
        raise RtdsimError(f"the limit is {limit:g} seconds", "Make it more than zero.")
    for solver in solvers:
        check_solver(solver)
    for rtol in tolerances:
        check_rtol(rtol)
    import scipy.integrate  # noqa: F401  (so that its import is not timed)

    workloads: list[Workload] = []
    with one_thread():
        for name, task in tasks.items():
            found = Comparison(*task, limit).measure(
                name,
                solvers or ["auto", *(EVERY_SOLVER if task[0].species else SOLVER_NAMES)],
                tolerances or TOLERANCES,
                lambda share: progress((len(workloads) + share) / len(tasks)),
            )
            workloads.append(found)
    return Benchmark(workloads)
