"""SciPy's integrators on a block, restarted at every break.

Error control: the method's own, on the tanks. Its dense output on each of its steps is one polynomial.

P. Virtanen and others, "SciPy 1.0: fundamental algorithms for scientific computing in Python", Nature Methods
17 (2020) 261-272, doi:10.1038/s41592-019-0686-2, describe the library.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from ..arrays import Array, Matrix, densified
from ..errors import RtdsimError
from ..linear.solvers.problem import Refusal
from ..linear.system import neumann_series
from ..signals.curves import at_nodes
from ..signals.legendre import basis
from ..threads import LSODA_LOCK
from .equations import Equations
from .mesh import allowed, even_cuts, tail, with_cuts

_MOST_STEPS = 20_000  # of an explicit method between two breaks; an implicit one may take ten times as many
_VALUES_AT_ONCE = 2**22


class SciPy:
    terms = 8

    def __init__(self, name: str, equations: Equations, kept: Array, rtol: float, floors: Array) -> None:
        """Errors are held to `rtol` of each value, or of its species' floor."""
        self.name, self._equations, self._kept, self._floors = name, equations, kept, floors
        self._rtol, self.evaluations, self._tanks = max(rtol, 3e-14), 0, equations.block.tanks

    def __call__(
        self, edges: Array, table: Array, state: Array, fresh: bool
    ) -> Iterator[tuple[Array, Array]]:
        for start, end, powers in zip(edges.tolist(), edges[1:].tolist(), table):
            powers = powers[: np.flatnonzero(powers.any(1)).max() + 1]
            steps, dense = np.array([start, end]), lambda times: np.zeros((0, len(times)))
            if self._tanks:
                inner, dense = self._integrate(powers, start, end - start, state)
                steps = with_cuts(steps, start + inner[1:-1])
            size = 1 + _VALUES_AT_ONCE // (
                self.terms * len(self._equations.source) * self._equations.count + 1
            )
            for first in range(0, len(steps) - 1, size):
                yield self._series(steps[first : first + size + 1], powers, start, end, dense)

    def _series(
        self, steps: Array, powers: Array, start: float, end: float, dense: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Junctions may need more pieces than the tanks did."""
        equations, own = self._equations, basis(self.terms)
        while True:
            times = at_nodes(steps[:-1], steps[1:], own.nodes[1:-1]).ravel() - start
            rows = (times[:, None] / (end - start)) ** np.arange(len(powers)) @ powers
            tanks = dense(times).T.reshape(len(times), self._tanks, equations.count)
            levels = equations.levels(rows.T, tanks.transpose(1, 2, 0))
            equations.mix(rows.T, equations.flows(rows.T), levels)
            values = np.concatenate(
                [levels[self._kept].transpose(2, 0, 1), (equations.block.contents @ tanks)[:, None]], axis=1
            )
            series = own.from_nodes[:, 1:-1] @ values.reshape(len(steps) - 1, self.terms, -1)
            limit = allowed(
                series, steps[:-1], steps[1:], 30 * self._rtol, np.tile(self._floors, values.shape[1])
            )
            excess = (tail(series) / limit).reshape(len(series), *values.shape[1:])[:, :-1][
                :, self._kept >= self._tanks
            ]
            if not (bad := (excess := excess.max((1, 2), initial=0)) > 1).any():
                return steps[1:], series
            steps = with_cuts(steps, even_cuts(steps[:-1][bad], steps[1:][bad], excess[bad], self.terms))

    def _integrate(self, powers: Array, start: float, length: float, state: Array) -> tuple[Array, Any]:
        from scipy import integrate

        equations, tanks, orders = self._equations, self._tanks, np.arange(len(powers))
        fixed = None if powers[1:, : equations.first_volume].any() else equations.flows(powers[0])

        def at(time: float, flat: Array) -> tuple[Array, Array, Array]:
            row = (time / length) ** orders @ powers if len(powers) > 1 else powers[0]
            flows, levels = (
                equations.flows(row) if fixed is None else fixed,
                equations.levels(row, flat.reshape(tanks, -1)),
            )
            equations.mix(row, flows, levels)
            return row, flows, levels

        def slopes(time: float, flat: Array) -> Array:
            row, flows, levels = at(time, flat)
            self.evaluations += 1
            return (
                equations.gains(row, flows, levels)[:tanks] / equations.volumes(row)[:tanks, None]
            ).ravel()

        def jacobian(time: float, flat: Array) -> Matrix:
            row, flows, levels = at(time, flat)
            matrix, own = equations.jacobian(row, flows, levels), slice(len(flat))
            mixing, scale = (
                slice(len(flat), equations.block.rows * equations.count),
                1 / equations.volumes(row)[:tanks],
            )
            among = matrix[mixing, mixing] + _identity(matrix[mixing, mixing])
            whole = matrix[own, own] + matrix[own, mixing] @ neumann_series(among, matrix[mixing, own])
            whole = whole * scale.repeat(equations.count)[:, None]
            return (
                densified(whole) if self.name == "LSODA" or isinstance(whole, np.ndarray) else whole.tocsc()
            )

        explicit, scale = (
            self.name in ("RK45", "DOP853"),
            equations.block.layout.tolerance_scale[equations.block.nodes[:tanks]],
        )
        options: dict[str, Any] = {
            "rtol": self._rtol,
            "atol": np.outer(scale, self._rtol * self._floors).ravel(),
        }
        options |= {} if explicit else {"jac": jacobian}
        edges, pieces, last = [0.0], [], state.flatten()
        with LSODA_LOCK if self.name == "LSODA" else nullcontext(), warnings.catch_warnings(action="ignore"):
            if not np.isfinite(first := slopes(0.0, last)).all():
                raise self._fault(last, first, start)
            solver = getattr(integrate, self.name)(slopes, 0.0, last.copy(), length, **options)
            while solver.status == "running":
                try:
                    solver.step()
                except (ValueError, RuntimeError):  # a matrix with no finite values
                    solver.status = "failed"
                if explicit and len(edges) > _MOST_STEPS:
                    raise Refusal(self.name, "is explicit, and this model is too stiff for it")
                if (
                    solver.status == "failed"
                    or not abs(solver.y).max() < 1e100
                    or solver.t <= edges[-1]
                    or len(edges) > 10 * _MOST_STEPS
                ):
                    last = (
                        last
                        if np.isfinite(slopes(solver.t, solver.y)).all() or not np.isfinite(solver.y).all()
                        else solver.y
                    )
                    raise self._fault(last, slopes(edges[-1], last), start + edges[-1])
                edges.append(solver.t)
                pieces.append(solver.dense_output())
                last = solver.y.copy()
        state[:] = last.reshape(state.shape)
        return np.array(edges), integrate.OdeSolution(edges, pieces)

    def _fault(self, flat: Array, slopes: Array, time: float) -> RtdsimError:
        equations = self._equations
        if not equations.reactions:
            return RtdsimError(f"the solver {self.name} fails at t = {time:g}", "Loosen rtol.")
        tank = int(np.nan_to_num(abs(slopes), nan=np.inf).argmax()) // equations.count
        return equations.reactions.fault(equations.zones[tank], flat.reshape(self._tanks, -1)[tank], time)


def _identity(like: Matrix) -> Matrix:
    from scipy import sparse

    return (
        np.eye(len(like)) if isinstance(like, np.ndarray) else sparse.eye_array(like.shape[0], format="csr")
    )
