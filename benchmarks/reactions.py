"""Reactions: an activated-sludge plant and a sweep beside libroadrunner, and A + B -> C beside Cantera and
SciPy."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy import sparse
from scipy.integrate import solve_ivp

import rtdsim

from .command import rtdsim_command
from .fields import field
from .network import Tanks
from .peers import by_rate_rules
from .timing import Array, Error, Ratio, Seconds, Table, best_of, missing, on_new_values, progress, verdict

Solve = Callable[[float, float], Array]  # from a tolerance and a factor to curves, by species and time
TIMES, DAYS, WITHIN = np.linspace(0, 3, 201), np.arange(1345) / 96, 1e-5
PLANT = Path(__file__).parents[1] / "examples" / "activated-sludge.yaml"
SCRIPT = """
import numpy as np
from scipy.integrate import solve_ivp
def f(t, c):
    first, second, pair = 14.736 * c[0], 14.736 * c[1], 1.142 * c[0] ** 2
    return 14.19 * ([5.1, 0, 0, 0] - c) + [-first - 2 * pair, first - second, second, pair]
print(solve_ivp(f, (0, 1), np.zeros(4), "LSODA", np.linspace(0, 1, 1000), rtol=1e-8, atol=1e-10).y[:, -1])
"""


def pairing(mapping: dict[str, Any], more: str = "") -> dict[str, Any]:
    """With A + B -> C, and then C into each of `more` in turn."""
    zones = mapping["zones"] | {"feed": {"type": "inlet", "flow": 1, "concentration": {"A": 1, "B": 0.8}}}
    equations = ["A + B -> C", *(f"{a} -> {b}" for a, b in zip("C" + more, more))]
    reactions = [{"equation": equation, "k": "k"} for equation in equations]
    return mapping | {
        "zones": zones,
        "species": [*"ABC", *more],
        "reactions": reactions,
        "parameters": {"k": 5},
    }


def chain(count: int) -> dict[str, Any]:
    zones = {f"z{number}": {"type": "tank", "volume": 1 / count} for number in range(count)}
    ends = {"feed": {"type": "inlet", "flow": 1}, "drain": {"type": "outlet"}}
    return {"zones": zones | ends, "streams": [" -> ".join(["feed", *zones, "drain"])]}


def by_rtdsim(mapping: dict[str, Any], solver: str = "auto") -> Solve:
    model = rtdsim.Model.from_dict(pairing(mapping))
    return lambda rtol, factor: rtdsim.simulate(
        model.with_parameters(k=5 * factor), None, TIMES, solver, rtol, record="drain"
    ).concentration[0]


def by_scipy(mapping: dict[str, Any]) -> Solve:
    matrix, fed, shares, _ = Tanks.of(rtdsim.Model.from_dict(mapping), False).equations()
    flow, feed, count = sparse.block_diag([matrix] * 3, "csr"), np.kron([1, 0.8, 0], fed), len(fed)
    change = sparse.kron([[-1], [-1], [1]], sparse.eye(count), "csr")

    def solve(rtol: float, factor: float) -> Array:
        def slopes(_: float, c: Array) -> Array:
            return flow @ c + feed + change @ (5 * factor * c[:count] * c[count : 2 * count])

        def jacobian(_: float, c: Array) -> Any:
            by_a, by_b = 5 * factor * c[count : 2 * count], 5 * factor * c[:count]
            return flow + change @ sparse.diags([by_a, by_b], [0, count], (count, 3 * count))

        found = solve_ivp(
            slopes, TIMES[[0, -1]], 0 * feed, "BDF", TIMES, jac=jacobian, rtol=rtol, atol=rtol / 10
        )
        return shares @ found.y.reshape(3, count, -1)

    return solve


def by_cantera(count: int, linear_solver: str) -> Solve:
    """Traces in a carrier gas of density 1. C weighs two of the others, so the mass stays the same."""
    import cantera

    trace, weight = 1e-9, cantera.Element("Ar").weight
    species = [
        {"name": name, "composition": {"Ar": atoms}, "thermo": {"model": "constant-cp", "cp0": 20786}}
        for name, atoms in [("carrier", 1), ("A", 1), ("B", 1), ("C", 2)]
    ]
    reactions = [{"equation": "A + B => C", "rate-constant": {"A": 5 * weight / trace, "b": 0, "Ea": 0}}]
    phases = [{"name": "gas", "thermo": "ideal-gas", "species": "all", "kinetics": "gas"}]
    gas = cantera.Solution(yaml=json.dumps({"phases": phases, "species": species, "reactions": reactions}))
    gas.TDY = 300, 1, [1 - 1.8 * trace, trace, 0.8 * trace, 0]
    outside = cantera.Reservoir(gas, clone=True)
    tanks = [cantera.IdealGasReactor(gas, energy="off", volume=1 / count, clone=True) for _ in range(count)]
    for source, target in zip([outside, *tanks], [*tanks, outside]):
        cantera.MassFlowController(source, target, mdot=1)
    net = cantera.ReactorNet(tanks)
    net.linear_solver_type = linear_solver

    def solve(rtol: float, factor: float) -> Array:
        for tank in tanks:
            tank.phase.set_multiplier(factor)
            tank.phase.TDY = 300, 1, [1, 0, 0, 0]  # last, since asking for the phase restores its state
            tank.syncState()
        net.rtol, net.atol, net.initial_time = rtol, rtol * trace / 10, 0.0
        net.initialize()
        states = [np.zeros(3)]
        for time in TIMES[1:].tolist():
            net.advance(time, apply_limit=False)
            states.append(net.get_state()[-3:])
        return (np.array(states) / [trace, trace, 2 * trace]).T

    return solve


def influent() -> tuple[dict[str, Any], dict[str, Array]]:
    """The plant, and a made-up log of its flow and feeds: a daily swing with noise, every quarter of an
    hour."""
    plant, random = yaml.safe_load(PLANT.read_text(encoding="utf-8")), np.random.default_rng(0)
    means = {"Q": plant["parameters"]["Q"]} | plant["zones"]["influent"]["concentration"]
    swings = (
        1 + 0.3 * np.sin(2 * np.pi * DAYS + n) + 0.02 * random.normal(size=len(DAYS)) for n in range(99)
    )
    return plant, {name: float(mean.split()[0]) * swing for (name, mean), swing in zip(means.items(), swings)}


def plant_by_rtdsim() -> Solve:
    plant, log = influent()
    plant["initial"] = None
    for zone, levels in rtdsim.steady_state(rtdsim.load(PLANT)).items():
        if zone.startswith("tank"):
            plant["zones"][zone]["initial"] = {s: f"{c!r} {plant['species'][s]}" for s, c in levels.items()}
    for name, values in log.items():
        unit, key = ("m3/d", name) if name == "Q" else (plant["species"][name], f"fed_{name}")
        plant["parameters"][key] = {"points": [[f"{t} d", f"{v} {unit}"] for t, v in zip(DAYS, values)]}
        plant["zones"]["influent"]["concentration"] |= {} if name == "Q" else {name: key}
    model = rtdsim.Model.from_dict(plant)
    return lambda rtol, factor: rtdsim.simulate(
        model.with_parameters(mu_A=0.5 * factor), None, DAYS, rtol=rtol, record="tank5"
    ).concentration[0]


def plant_by_roadrunner() -> Solve:
    """It is stopped at each row, and given the line to the next."""
    (plant, log), start = influent(), rtdsim.steady_state(rtdsim.load(PLANT))
    given = {name: p["value"] if isinstance(p, dict) else p for name, p in plant["parameters"].items()}
    values = {name: float(str(value).split()[0]) for name, value in given.items() if name != "Q"}
    speeds = {f"fed_{name}": f"level_{name} + slope_{name} * t" for name in log} | {
        "flow": "fed_Q + recycle + 18446"
    }
    lines = [f"{part}_{name}" for part in ("level", "slope") for name in log]
    slopes, species = {}, list(plant["species"])
    for n in range(1, 6):
        volume = plant["zones"][f"tank{n}"]["volume"].split()[0]
        for s in species:
            thickened = "(fed_Q + 18446 - escape * (fed_Q - waste)) / (18446 + waste)" if s[0] == "X" else "1"
            fed = f"{f'fed_Q * fed_{s}' if s in log else 0} + (recycle + 18446 * {thickened}) * {s}5"
            slopes[f"{s}{n}"] = f"({f'flow * {s}{n - 1}' if n > 1 else fed} - flow * {s}{n}) / {volume}"
        for number, reaction in enumerate(plant["reactions"]):
            if f"tank{n}" in reaction.get("zones", [f"tank{n}"]):
                rate = re.sub(r" 1/d| m3/\(g\*d\)", "", reaction["rate"])
                speeds[f"r{number}_{n}"] = re.sub(r"\b[SX]_[A-Z]+\b", rf"\g<0>{n}", rate)
                sides = map(str.strip, reaction.get("equation", "->").split("->"))
                for s, change in reaction.get("change", {s: c for s, c in zip(sides, (-1, 1)) if s}).items():
                    slopes[f"{s}{n}"] += f" + ({change}) * r{number}_{n}"
    runner = by_rate_rules.compiled(values | dict.fromkeys([*lines, *slopes], 1.0), slopes, speeds)
    ids, model = list(runner.model.getGlobalParameterIds()), runner.model
    states, line, last = (
        np.array([*map(ids.index, names)], np.int32) for names in (slopes, lines, list(slopes)[-13:])
    )
    first = np.array([start[f"tank{n}"][s] for n in range(1, 6) for s in species])
    logged = np.array(list(log.values()))
    rises = np.diff(logged) * 96
    rows = np.ascontiguousarray(np.vstack([logged[:, :-1] - rises * DAYS[:-1], rises]).T)

    def solve(rtol: float, factor: float) -> Array:
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, rtol / 10
        model.setGlobalParameterValues(states, first)
        model["mu_A"], found = 0.5 * factor, [first[-13:]]
        for day, row in zip(DAYS.tolist(), rows):
            model.setGlobalParameterValues(line, row)
            runner.oneStep(day, 1 / 96, True)  # without a restart it steps past the row, and stays 1e-4 off
            found.append(model.getGlobalParameterValues(last))
        return np.array(found).T

    return solve


def sweep_by_rtdsim() -> Solve:
    model = rtdsim.Model.from_dict(pairing(chain(3)))
    return lambda rtol, factor: rtdsim.sweep(
        model,
        {"k": factor * np.linspace(1, 10, 1000)},
        times=TIMES,
        rtol=rtol,
        record="drain",
        workers=1,
        metrics=[],
    )["drain", "C"]


def sweep_by_roadrunner() -> Solve:
    slopes = {
        f"{s}{n}": f"3 * ({f'{s}{n - 1}' if n else fed} - {s}{n}) {sign} k * A{n} * B{n}"
        for n in range(3)
        for s, fed, sign in zip("ABC", (1, 0.8, 0), "--+")
    }
    runner = by_rate_rules.compiled(dict.fromkeys([*slopes, "k"], 0.0), slopes, {})
    ids, runner.timeCourseSelections = list(runner.model.getGlobalParameterIds()), ["C2"]
    places = np.array([*map(ids.index, [*slopes, "k"])], np.int32)

    def solve(rtol: float, factor: float) -> Array:
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, rtol / 10
        found = []
        for k in factor * np.linspace(1, 10, 1000):
            runner.model.setGlobalParameterValues(places, np.append(np.zeros(9), k))
            found.append(np.array(runner.simulate(0, TIMES[-1], len(TIMES)))[:, 0])
        return np.array(found)

    return solve


def race(table: Table, title: str, ours: Solve, peers: dict[str, Callable[[], Solve]], target: float) -> None:
    """The first peer at a tight tolerance is the reference."""
    progress(title)
    solvers = {"rtdsim": ours} | {name: make() for name, make in peers.items()}
    reference, own = solvers[next(iter(peers))](1e-10, 1.0), 0.0
    for name, solve in solvers.items():
        first = None
        for rtol in 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8:
            once = best_of(partial(solve, rtol, 1.0), 0)
            first, error = (
                first or once.seconds,
                (abs(once.value - reference).max(1) / reference.max(1)).max(),
            )
            if error <= WITHIN:
                break
        seconds = on_new_values(partial(solve, rtol)).seconds
        own = own or seconds
        ratio = (
            []
            if solve is ours
            else [Ratio(seconds / own), f"{target:g}×: {verdict(seconds / own >= target)}"]
        )
        table.add(title, name, rtol, seconds, first, Error(error), *ratio)


def processes() -> Table:
    table = Table("In a new process", ["job", "time", "GB", "against", "verdict"])
    script = best_of(
        partial(subprocess.run, [sys.executable, "-c", SCRIPT], check=True, capture_output=True), 5
    )
    small = min(
        (rtdsim_command("run", "van-de-vusse", "--end", "1 h") for _ in range(3)),
        key=lambda each: each.seconds,
    )
    met = not small.failure and small.seconds <= 2 * script.seconds
    table.add(
        "a small run",
        Seconds(small.seconds),
        round(small.gigabytes, 2),
        f"a SciPy script, {script.seconds}",
        verdict(met),
    )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "field.yaml").write_text(json.dumps(pairing(field(22, 2), "DE"), indent=0))
        large = rtdsim_command("run", str(path), "--record", "drain", "--end", "3")
    met = not large.failure and large.gigabytes <= 2
    table.add(
        "10,648 zones, five species",
        Seconds(large.seconds),
        round(large.gigabytes, 2),
        "2 GB",
        large.failure or verdict(met),
    )
    return table


def run() -> list[Table]:
    table = Table(
        "Reactions", ["workload", "method", "rtol", "time", "first call", "error", "ratio", "target"]
    )
    table.note = "Each gets the loosest tolerance that keeps every curve within 1e-5 of its peak."
    table.note += " The first call is at the loosest that is tried, 1e-3."
    if absent := missing("roadrunner", "cantera"):
        table.add(absent)
        return [table, processes()]
    race(table, "the plant, 14 days", plant_by_rtdsim(), {"libroadrunner": plant_by_roadrunner}, 2)
    canteras = {f"Cantera {name}": partial(by_cantera, 100, name) for name in ("GMRES", "DENSE")}
    race(
        table,
        "100 tanks",
        by_rtdsim(chain(100)),
        {"SciPy BDF": partial(by_scipy, chain(100)), **canteras},
        20,
    )
    grid = field(10, 2)
    race(table, "a field of 1,000 tanks", by_rtdsim(grid), {"SciPy BDF": partial(by_scipy, grid)}, 20)
    race(table, "a sweep of 1,000 cases", sweep_by_rtdsim(), {"libroadrunner": sweep_by_roadrunner}, 2)
    return [table, processes()]
