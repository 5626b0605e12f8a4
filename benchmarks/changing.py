"""Flows that change: a clearwell beside EPANET, and a year of logged flows beside a hand-written odeint."""

import tempfile
import tracemalloc
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rtdsim

from .peers import by_epanet
from .timing import Array, Ratio, Table, best_of, missing, on_new_values, peak_error, progress, verdict

YEAR = 35_040  # rows, a quarter of an hour apart
VOLUMES = np.array([30, 80, 45, 120, 60, 25, 150, 70, 40, 90.0])
LAYOUTS = {
    "series": "ten tanks, one log",
    "side": "ten tanks with decay, two logged feeds",
    "recycle": "ten tanks in a loop, logged feed and recycle",
    "plugs": "seven tanks and three plugs, two logged feeds",
}


def clearwell_model(plant: by_epanet.Clearwell) -> rtdsim.Model:
    def held(flows: tuple[float, ...]) -> dict[str, Any]:
        points = [[plant.hold * number, flow] for number, flow in enumerate(flows)]
        return {"points": points, "interpolation": "hold", "repeat": plant.hold * len(flows)}

    zones = {
        name: {"type": kind, "volume": volume, "decay": "k"}
        for name, kind, volume in zip(("first", "well", "second"), ("plug", "storage", "plug"), plant.volumes)
    }
    return rtdsim.Model.from_dict(
        {
            "parameters": {"supply": held(plant.supply), "demand": held(plant.demand), "k": plant.decay},
            "zones": zones | {"feed": {"type": "inlet", "flow": "supply"}, "drain": {"type": "outlet"}},
            "streams": [
                "feed -> first -> well",
                {"from": "well", "to": "second", "flow": "demand"},
                "second -> drain",
            ],
        }
    )


def clearwell() -> Table:
    progress("the clearwell")
    table = Table(
        "A clearwell over ten days", ["method", "time", "first call", "error", "over rtdsim", "at least 10×"]
    )
    table.note = (
        "Errors are against DOP853 at 1e-12, each hour. EPANET gets the fastest settings that reach 1e-4."
    )
    plant = by_epanet.Clearwell()
    model, hours = clearwell_model(plant), np.arange(plant.hours + 1.0)

    def ours(factor: float, **options: Any) -> Array:
        return rtdsim.simulate(model.with_parameters(k=plant.decay * factor), "step", hours, **options)[
            "drain"
        ]

    reference, timed = ours(1.0, solver="DOP853", rtol=1e-12), on_new_values(ours, 2)
    table.add("rtdsim", timed.seconds, timed.first, peak_error(timed.value, reference))
    if skipped := missing("wntr"):
        table.add("EPANET", skipped)
        return table
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # it puts scratch files where it runs

        def theirs(step: int, tolerance: float, factor: float) -> Array:
            return by_epanet.outlet(replace(plant, decay=plant.decay * factor), step, tolerance, Path(folder))

        usual = on_new_values(partial(theirs, 300, 0.01))
        table.add("EPANET, its defaults", usual.seconds, usual.first, peak_error(usual.value, reference))
        accurate = []
        for step in 20, 10, 6, 5, 4, 3, 2, 1:
            for tolerance in 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6:
                if peak_error(theirs(step, tolerance, 1.0), reference) <= 1e-4:
                    accurate.append((on_new_values(partial(theirs, step, tolerance)), step, tolerance))
                    break
    best, step, tolerance = min(accurate, key=lambda each: each[0].seconds)
    ratio, error = Ratio(best.seconds / timed.seconds), peak_error(best.value, reference)
    table.add(
        f"EPANET, steps of {step} s, tolerance {tolerance:g}",
        best.seconds,
        best.first,
        error,
        ratio,
        verdict(ratio >= 10),
    )
    return table


def logs(rows: int, seed: int) -> tuple[Array, Array, Array, Array]:
    """Hours; two flows with a daily cycle and noise; and the feed's concentration."""
    random, hours = np.random.default_rng(seed), np.arange(rows) / 4
    day = 2 * np.pi * hours / 24
    cycles = (
        mean * (1 + 0.5 * np.sin(day + lag) + random.uniform(-0.15, 0.15, rows))
        for mean, lag in ((100, 0), (40, 2), (3, 4))
    )
    return hours, *cycles


def by_rtdsim(layout: str, rows: int, seed: int = 0, **options: Any) -> rtdsim.Result:
    """From the arrays to the outlet at every row."""
    hours, first, second, level = logs(rows, seed)
    plugs, decay = (1, 4, 8) * (layout == "plugs"), 0.02 * (layout == "side")
    zones: dict[str, Any] = {
        f"z{n}": {"type": "plug" if n in plugs else "tank", "volume": volume, "decay": decay}
        for n, volume in enumerate(VOLUMES.tolist())
    }
    streams: list[Any] = [" -> ".join(["feed", *zones, "drain"])]
    zones |= {"feed": {"type": "inlet", "flow": "Q"}, "drain": {"type": "outlet"}}
    if layout == "recycle":
        streams.append({"from": "z9", "to": "z0", "flow": "R"})
    elif layout != "series":
        zones["side"] = {"type": "inlet", "flow": "R"}
        streams.append("side -> z5")
    parameters = {
        name: {"points": np.column_stack([hours, flow])} for name, flow in (("Q", first), ("R", second))
    }
    model = rtdsim.Model.from_dict({"parameters": parameters, "zones": zones, "streams": streams})
    stimulus = {"type": "table", "points": np.column_stack([hours, level]), "at": "feed"}
    return rtdsim.simulate(model, stimulus, hours, record="drain", **options)


def by_odeint(layout: str, rows: int, rtol: float) -> Array:
    """It is told of every row, so that it steps over no kink."""
    from scipy.integrate import odeint

    hours, *columns = logs(rows, 0)
    table, decay = np.column_stack(columns).tolist(), 0.02 * (layout == "side")
    chain = (np.eye(10, k=-1) - np.eye(10)) / VOLUMES[:, None]
    extra = np.zeros((10, 10))
    if layout == "side":
        extra[5:], extra[5, 4] = chain[5:], 0
    elif layout == "recycle":
        extra[:], extra[0, 9] = chain, 1 / VOLUMES[0]
    stacked, first = np.vstack([chain, extra]), VOLUMES.item(0)

    def slopes(state: Array, time: float) -> Array:
        row = min(int(4 * time), rows - 2)
        share, (q0, r0, c0), (q1, r1, c1) = 4 * time - row, table[row], table[row + 1]
        flow, both = q0 + share * (q1 - q0), stacked.dot(state)
        found = flow * both[:10]
        if layout != "series":
            found += (r0 + share * (r1 - r0)) * both[10:]
        if decay:
            found -= decay * state
        found[0] += flow * (c0 + share * (c1 - c0)) / first
        return found

    return odeint(slopes, np.zeros(10), hours, rtol=rtol, atol=rtol, tcrit=hours, mxstep=10**5)[:, -1]


def year() -> Table:
    columns = [
        "network",
        "solver",
        "rtdsim",
        "error",
        "odeint",
        "its rtol",
        "its error",
        "ratio",
        "at least 10×",
    ]
    table = Table("A year of flows, logged every 15 minutes", columns)
    table.note = (
        "The feed's concentration is logged too. Errors are against odeint at 1e-13, or with plugs against "
        "rtdsim at 1e-11. odeint gets the loosest tolerance that keeps it within rtdsim's default of 1e-8."
    )
    for layout, name in LAYOUTS.items():
        progress(f"a year through {name}")
        timed = best_of(partial(by_rtdsim, layout, YEAR), 3, most=3)
        ours = timed.value["drain"]
        if layout == "plugs":
            table.add(
                name,
                timed.value.solver,
                timed.seconds,
                peak_error(ours, by_rtdsim(layout, YEAR, rtol=1e-11)["drain"]),
            )
            continue
        reference = by_odeint(layout, YEAR, 1e-13)
        for rtol in 1e-8, 3e-9, 1e-9, 3e-10, 1e-10, 1e-11:
            peer = best_of(partial(by_odeint, layout, YEAR, rtol), 0)
            if (error := peak_error(peer.value, reference)) <= 1e-8:
                break
        ratio = Ratio(peer.seconds / timed.seconds)
        table.add(
            name,
            timed.value.solver,
            timed.seconds,
            peak_error(ours, reference),
            peer.seconds,
            rtol,
            error,
            ratio,
            verdict(ratio >= 10),
        )
    return table


def growth() -> Table:
    table = Table("Ten times the rows", ["network", "time", "memory", "at most 12×"])
    for layout, name in LAYOUTS.items():
        progress(f"ten years through {name}")
        found = []
        for rows in YEAR, 10 * YEAR:
            seconds = best_of(partial(by_rtdsim, layout, rows), 3, most=3).seconds
            tracemalloc.start()
            by_rtdsim(layout, rows)
            found.append((seconds, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        ratios = [Ratio(large / small) for small, large in zip(*found)]
        table.add(name, *ratios, verdict(max(ratios) <= 12))
    return table


def run() -> list[Table]:
    return [clearwell(), year(), growth()]
