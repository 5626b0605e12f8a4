"""The compiled libraries that could stand behind reactions, on A + B -> C in a small network and a large."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import rtdsim

from .fields import field
from .network import Tanks
from .reactions import TIMES, WITHIN, Solve, by_rtdsim, by_scipy, chain
from .timing import Array, Error, Table, best_of, missing, on_new_values, progress


def _equations(mapping: dict[str, Any]) -> tuple[Any, Array, Array]:
    matrix, fed, shares, _ = Tanks.of(rtdsim.Model.from_dict(mapping), False).equations()
    return sparse.csr_matrix(matrix), fed, shares


def by_casadi(mapping: dict[str, Any]) -> Solve:
    """CVODES on an expression graph, with GMRES for the large network, which its sparse solver is slow on."""
    import casadi

    matrix, fed, shares = _equations(mapping)
    c, k, made = casadi.SX.sym("c", len(fed), 3), casadi.SX.sym("k"), {}
    slopes = casadi.mtimes(casadi.DM(matrix.tocsc()), c) + np.outer(fed, [1, 0.8, 0])
    slopes += casadi.mtimes(k * c[:, 0] * c[:, 1], casadi.DM([[-1, -1, 1]]))
    problem = {"x": casadi.vec(c), "p": k, "ode": casadi.vec(slopes)}

    def solve(rtol: float, factor: float) -> Array:
        if rtol not in made:
            options = {"reltol": rtol, "abstol": rtol / 10, "linear_solver": "csparse"}
            options |= {"newton_scheme": "gmres", "use_preconditioner": False} if len(fed) > 20 else {}
            made[rtol] = casadi.integrator("run", "cvodes", problem, 0, TIMES, options)
        return shares @ np.array(made[rtol](x0=0, p=5 * factor)["xf"]).reshape(3, len(fed), -1)

    return solve


def by_diffsol(mapping: dict[str, Any]) -> Solve:
    """BDF on code that is compiled for each model."""
    import pydiffsol

    matrix, fed, shares = _equations(mapping)
    count, entries = len(fed), matrix.tocoo()
    links = ", ".join(
        f"({i}, {j}): {value:.15f}" for i, j, value in zip(entries.row, entries.col, entries.data)
    )
    code = f"""
        in {{ k = 5 }}
        flow_ij {{ {links} }}
        fed_i {{ {", ".join(f"{value:.15f}" for value in fed)} }}
        u_i {{ (0:{count}): a = 0, ({count}:{2 * count}): b = 0, ({2 * count}:{3 * count}): c = 0 }}
        ma_i {{ flow_ij * a_j }} mb_i {{ flow_ij * b_j }} mc_i {{ flow_ij * c_j }}
        F_i {{ ma_i + fed_i - k * a_i * b_i, mb_i + 0.8 * fed_i - k * a_i * b_i, mc_i + k * a_i * b_i }}
    """
    kind = pydiffsol.faer_sparse if count > 20 else pydiffsol.nalgebra_dense
    ode = pydiffsol.Ode(code, matrix_type=kind)

    def solve(rtol: float, factor: float) -> Array:
        ode.rtol, ode.atol = rtol, rtol / 10
        return shares @ ode.solve_dense(np.array([5 * factor]), TIMES).ys.reshape(3, count, -1)

    return solve


def by_sundae(mapping: dict[str, Any]) -> Solve:
    """CVODE around rates in NumPy, with GMRES for the large network."""
    from sksundae.cvode import CVODE

    matrix, fed, shares = _equations(mapping)
    count, flow, feed = len(fed), sparse.block_diag([matrix] * 3, "csr"), np.kron([1, 0.8, 0], fed)

    def solve(rtol: float, factor: float) -> Array:
        def slopes(_: float, c: Array, out: Array) -> None:
            speed = 5 * factor * c[:count] * c[count : 2 * count]
            out[:] = flow @ c + feed + np.concatenate([-speed, -speed, speed])

        way = "gmres" if count > 20 else "dense"
        solver = CVODE(slopes, rtol=rtol, atol=rtol / 10, linsolver=way, max_num_steps=10**5)
        return shares @ solver.solve(TIMES, 0 * feed).y.T.reshape(3, count, -1)

    return solve


def _by_ndf(mapping: dict[str, Any]) -> Solve:
    return by_rtdsim(mapping, "ndf")


BACK_ENDS: dict[str, Callable[[dict[str, Any]], Solve]] = {
    "numba": _by_ndf,
    "casadi": by_casadi,
    "pydiffsol": by_diffsol,
    "sksundae": by_sundae,
}


def run() -> list[Table]:
    table = Table("Back ends", ["workload", "library", "rtol", "set-up and first call", "repeat", "error"])
    table.note = "Numba's row is all of rtdsim, with its code already compiled. The others are bare solvers."
    for title, mapping in {"8 tanks": chain(8), "a field of 1,000 tanks": field(10, 2)}.items():
        reference = by_scipy(mapping)(1e-9, 1.0)
        for name, make in BACK_ENDS.items():
            progress(f"{title}: {name}")
            if absent := missing(name):
                table.add(title, absent)
                continue
            importlib.import_module(name)
            first = best_of(lambda make=make, mapping=mapping: (own := make(mapping), own(1e-3, 1.0))[0], 0)
            for rtol in np.logspace(-3, -8, 11).tolist():
                error = (abs(first.value(rtol, 1.0) - reference).max(1) / reference.max(1)).max()
                if error <= WITHIN:
                    break
            seconds = on_new_values(partial(first.value, rtol)).seconds
            table.add(title, name, f"{rtol:.0e}", first.seconds, seconds, Error(error))
    return [table]
