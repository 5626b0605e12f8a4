"""Sweeps beside a loop over each peer, a million cases, and two workers against one."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import rtdsim
from rtdsim.bench.suite import grid

from .command import rtdsim_command
from .timing import Array, Error, Ratio, Seconds, Table, best_of, missing, progress, verdict

TIMES = np.linspace(0, 6, 1000)
AXES = {"a": np.linspace(0.05, 0.3, 100), "b": np.linspace(0.4, 0.7, 100)}
PEER_CASES = 100  # along the grid's diagonal


def exact(a: Array, b: Array) -> Array:
    return (np.exp(-TIMES / a[..., None]) - np.exp(-TIMES / b[..., None])) / (a - b)[..., None]


def error(curves: Array, reference: Array) -> Error:
    return Error((abs(curves - reference).max(-1) / reference.max(-1)).max())


def by_solve_ivp() -> Array:
    def solve(a: float, b: float) -> Array:
        A = np.array([[-1 / a, 0], [1 / b, -1 / b]])
        return solve_ivp(lambda _, x: A @ x, (0, 6), [1 / a, 0], "LSODA", TIMES, rtol=1e-8, atol=1e-10).y[1]

    return np.array([solve(a, b) for a, b in zip(*AXES.values())])


def light_cases() -> Table:
    table = Table("10,000 cases of two tanks", ["solver", "time a case", "error", "ratio", "target", ""])
    table.note = (
        f"1,000 outlet points, mean and variance; one core. The peers solve {PEER_CASES} of the "
        "cases, curves alone."
    )
    model = rtdsim.load("two-tanks")
    ours = best_of(lambda: rtdsim.sweep(model, AXES, TIMES, workers=1, metrics=["mean", "variance"]), 3)
    each = ours.seconds / 10_000
    table.add(
        "rtdsim",
        Seconds(each),
        error(ours.value["drain"], exact(*np.meshgrid(*AXES.values(), indexing="ij"))),
    )
    peers = {"solve_ivp loop (LSODA, rtol 1e-8)": (by_solve_ivp, 130)}
    if skipped := missing("roadrunner"):
        table.add("libroadrunner", skipped)
    else:
        from .network import Tanks
        from .peers.by_roadrunner import Compiled

        compiled = Compiled(Tanks.of(model, pulse=True))

        def by_roadrunner() -> Array:
            curves = []
            for volumes in zip(*AXES.values()):
                compiled.set_volumes(np.array(volumes))
                curves.append(compiled.outlet(TIMES, 1e-8))
            return np.array(curves)

        peers["libroadrunner, model reused (rtol 1e-8)"] = by_roadrunner, 30
    for name, (job, target) in peers.items():
        peer = best_of(job, 3)
        ratio = Ratio(peer.seconds / PEER_CASES / each)
        table.add(
            name,
            Seconds(peer.seconds / PEER_CASES),
            error(peer.value, exact(*AXES.values())),
            ratio,
            Ratio(target),
            verdict(ratio >= target),
        )
    return table


def million_cases() -> Table:
    table = Table(
        "A million cases, mean and variance, by the command", ["cases", "time", "memory [MB]", "error", ""]
    )
    for count in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "sweep.h5")
            varied = [
                f"--vary=a=0.05:0.3:{count}",
                "--vary=b=0.4:0.7:1000",
                "--metrics=mean,variance",
                "--no-curves",
            ]
            done = rtdsim_command("sweep", "two-tanks", *varied, "-o", path)
            stored = rtdsim.read(path)
            a, b = np.meshgrid(*stored.design.values.values(), indexing="ij")
            worst = max(
                abs(stored.metrics["mean"] / (a + b) - 1).max(),
                abs(stored.metrics["variance"] / (a**2 + b**2) - 1).max(),
            )
        table.add(
            f"{1000 * count:,}",
            Seconds(done.seconds),
            round(1e3 * done.gigabytes),
            Error(worst),
            verdict(done.seconds < 60 and done.gigabytes < 1),
        )
    return table


def heavy_cases() -> Table:
    table = Table("Two workers against one", ["workers", "time", "ratio", "largest difference", ""])
    table.note = "320 cases of a stiff 1,000-zone grid with one volume varied; starting the pool is included."
    mapping = grid((10, 10, 10), 4) | {"parameters": {"v": 1e-3}}
    mapping["zones"]["z555"]["volume"] = "v"
    model, axes = rtdsim.Model.from_dict(mapping), {"v": np.geomspace(1e-4, 1e-1, 320)}
    one, two = (
        best_of(lambda n=n: rtdsim.sweep(model, axes, TIMES, workers=n, metrics=["mean"]), 30, 2)
        for n in (1, 2)
    )
    ratio = Ratio(one.seconds / two.seconds)
    table.add(1, one.seconds)
    table.add(
        2,
        two.seconds,
        ratio,
        Error(abs(one.value["drain"] - two.value["drain"]).max()),
        verdict(ratio >= 1.7),
    )
    return table


def run() -> list[Table]:
    tables = []
    for job in (light_cases, million_cases, heavy_cases):
        progress(job.__name__.replace("_", " "))
        tables.append(job())
    return tables
