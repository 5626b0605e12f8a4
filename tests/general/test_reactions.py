"""Species and reactions, against published values and closed forms."""

import contextlib
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reacting_models import PAIRING, PLUG, TANK, closed_tank, mass_action, one_zone
from scipy.linalg import expm

import rtdsim
from rtdsim.general import ndf

EXAMPLES = Path(__file__).parents[2] / "examples"
COMPILED = pytest.param("ndf", marks=pytest.mark.skipif(not ndf.is_installed(), reason="Numba has no wheel"))
both_solvers = pytest.mark.parametrize("solver", ["auto", COMPILED])


# The next two are from the Test Set for IVP Solvers.
@both_solvers
def test_robertson(solver):
    reactions = mass_action(("A -> B", 0.04), ("2 B -> B + C", 3e7), ("B + C -> A + C", 1e4))
    result = rtdsim.simulate(closed_tank(list("ABC"), {"A": 1}, reactions), None, [1e11], solver)
    published = [2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050]
    assert_allclose(result.concentration[0, :, 0], published, rtol=1e-7)
    assert list(result.conserved) == ["A + B + C"] and abs(result.balance.error) < 1e-10


@both_solvers
def test_hires(solver):
    steps = [
        "12:1.71",
        "21:0.43",
        "24:8.32",
        "31:8.32",
        "34:1.71",
        "43:0.43",
        "46:0.69",
        "53:0.035",
        "56:1.71",
        "65:0.43",
        "78:0.69",
    ]
    reactions = mass_action(
        *((f"Y{step[0]} -> Y{step[1]}", float(step[3:])) for step in steps),
        *[("-> Y1", 0.0007), ("Y6 + Y8 -> Y7", 280), ("Y7 -> Y5 + Y8", 0.43), ("Y7 -> Y6 + Y8", 0.69)],
    )
    model = closed_tank([f"Y{n}" for n in range(1, 9)], {"Y1": 1, "Y8": 0.0057}, reactions)
    published = [7.371312573325668e-4, 1.442485726316185e-4, 5.888729740967575e-5, 1.175651343283149e-3]
    published += [2.386356198831331e-3, 6.238968252742796e-3, 2.849998395185769e-3, 2.850001604814231e-3]
    found = rtdsim.simulate(model, None, [321.8122], solver, rtol=1e-10).concentration[0, :, 0]
    assert_allclose(found, published, rtol=1e-8)


def test_van_de_vusse():
    drain = rtdsim.steady_state(rtdsim.load("van-de-vusse"))["drain"]
    k, pairing = 14.736001508699944, 2.2838695414011663
    a = (math.sqrt((14.19 + k) ** 2 + 4 * pairing * 14.19 * 5.1) - 14.19 - k) / (2 * pairing)
    assert_allclose([drain["A"], drain["B"]], [a, k * a / (14.19 + k)], rtol=1e-13)
    # ACADO's values, which are 3e-11 from that closed form.
    assert_allclose([drain["A"], drain["B"]], [2.1402105301746182, 1.0903043613077321], rtol=3e-11)


@both_solvers
def test_semibatch(solver):
    zones = {
        "feed": {"type": "inlet", "flow": 0.05, "concentration": {"B": 0.025}},
        "vat": {"type": "storage", "volume": 5, "initial": {"A": 0.05}},
    }
    parts = {"species": list("ABCD"), "zones": zones, "streams": ["feed -> vat"]}
    model = rtdsim.Model.from_dict(parts | {"reactions": mass_action(("A + B -> C + D", 2.2))})
    result = rtdsim.simulate(model, None, [100, 500], solver, rtol=1e-11)
    assert_allclose(result["vat", "A"], [0.0153933991759, 7.7314661107e-6], rtol=1e-9)  # by quadrature
    assert result["vat", "C"][0] == pytest.approx(0.00960660082412, rel=1e-9)


@pytest.mark.parametrize(
    ("flow", "cells", "lives"), [(0.1, 1e-6, True), (0.18, 1, True), (0.19, 1, False), (0.1, 0, False)]
)
def test_chemostat(flow, cells, lives):
    growth = [{"equation": "2 S -> X", "rate": "0.2 * S / (1 + S) * X"}]
    model = one_zone(TANK | {"initial": {"X": cells}}, growth, {"S": 10}, flow, "SX")
    with contextlib.nullcontext() if cells else pytest.warns(match="a trace of it would grow"):
        found = rtdsim.steady_state(model)["z"]
    left = flow / (0.2 - flow) if lives else 10
    assert_allclose([found["S"], found["X"]], [left, (10 - left) / 2], rtol=1e-9, atol=1e-12)


def test_activated_sludge_has_the_published_steady_state():
    found = rtdsim.steady_state(rtdsim.load(EXAMPLES / "activated-sludge.yaml"))
    published = {  # by the IWA task group, from S_S on
        "tank1": "2.8082 1149.1252 82.1349 2551.7658 148.3894 448.8519 "
        "0.0042984 5.3699 7.9179 1.2166 5.2849 4.9277",
        "tank3": "1.1495 1149.1252 64.8549 2557.1314 148.9413 450.4183 "
        "1.7184 6.5409 5.5479 0.82889 4.3924 4.6748",
        "tank5": "0.88949 1149.1252 49.3056 2559.3436 149.7971 452.2111 "
        "0.49094 10.4152 1.7333 0.68828 3.5272 4.1256",
    }
    for zone, row in published.items():
        assert_allclose(list(found[zone].values())[1:], np.array(row.split(), float), rtol=5e-5)


def test_a_filling_tank_with_a_filter():
    zones = {"feed": {"type": "inlet", "flow": 2}, "vat": {"type": "storage", "volume": 10, "initial": 1}}
    zones |= {"drain": {"type": "outlet"}, "filtrate": {"type": "outlet"}}
    streams = ["feed -> vat", {"from": "vat", "to": "drain", "flow": 1}]
    streams.append({"from": "vat", "to": "filtrate", "flow": 0.5, "passes": 0})
    t = np.linspace(0, 100, 21)
    result = rtdsim.simulate(rtdsim.Model.from_dict({"zones": zones, "streams": streams}), "step", t)
    assert_allclose(
        result["vat"], 4 * (6000 + 1200 * t + 60 * t**2 + t**3) / (3 * (20 + t) ** 3), rtol=1e-8
    )  # CADET's
    assert not result["filtrate"].any()


@both_solvers
def test_each_parcel_of_a_plug_reacts_for_its_own_time(solver):
    """The flow is 1 + t, so what leaves at t entered when (1 + t)² was less by 2."""
    ramp = {"parameters": {"Q": {"points": [[0, 1], [10, 11]]}}}
    t = np.linspace(1, 9, 17)
    result = rtdsim.simulate(one_zone(PLUG, PAIRING, {"A": 1, "B": 1}, "Q", **ramp), None, t, solver)
    assert_allclose(result["drain", "A"], 1 / (1 + 2 * (1 + t - np.sqrt((1 + t) ** 2 - 2))), rtol=1e-8)
    assert not result.warnings


@pytest.mark.parametrize(
    ("zone", "left"),
    [
        (TANK, 0.5),
        (PLUG, 1 / 3),
        ({"type": "tanks", "volume": 1, "n": 2}, (math.sqrt(2 * math.sqrt(5) - 1) - 1) / 2),
        ({"type": "laminar", "volume": 1}, 2 * math.log(2) - 1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*taken as segregated")
def test_second_order_at_steady_state(zone, left):
    assert rtdsim.steady_state(one_zone(zone, PAIRING, {"A": 1, "B": 1}))["drain"]["A"] == pytest.approx(
        left, rel=1e-7
    )


def test_dispersion_ends_at_the_solution_of_its_boundary_problem():
    from scipy.integrate import solve_bvp

    z = np.linspace(0, 1, 50)
    equation, ends = (
        (lambda _, c: [c[1], 20 * (c[1] + 2 * c[0] ** 2)]),
        (lambda a, b: [a[0] - a[1] / 20 - 1, b[1]]),
    )
    left = solve_bvp(equation, ends, z, [1 + 0 * z, 0 * z], tol=1e-9, max_nodes=10**5).y[0, -1]
    model = one_zone({"type": "dispersion", "volume": 1, "peclet": 20}, PAIRING, {"A": 1, "B": 1})
    assert rtdsim.steady_state(model)["drain"]["A"] == pytest.approx(left, rel=1e-6)
    assert rtdsim.simulate(model, None, [10])["drain", "A"].item() == pytest.approx(left, rel=1e-6)


def looped(seed):
    """A chain of tanks and plugs, with a bypass and a recycle round all of it."""
    rng = np.random.default_rng(seed)
    kinds = rng.permutation(["tank", "plug", *rng.choice(["tank", "plug"], rng.integers(1, 3))])
    zones = {f"z{n}": {"type": str(kind), "volume": rng.uniform(0.4, 2)} for n, kind in enumerate(kinds)}
    names = list(zones)
    streams = [
        " -> ".join(["feed", *names, "drain"]),
        {"from": "feed", "to": names[-1], "fraction": rng.uniform(0, 0.4)},
    ]
    streams.append({"from": names[-1], "to": names[0], "fraction": rng.uniform(0.2, 0.6)})
    return rng, {
        "zones": zones | {"feed": {"type": "inlet", "flow": 1}, "drain": {"type": "outlet"}},
        "streams": streams,
    }


def fed(parts, feed, reactions):
    zones = parts["zones"] | {"feed": parts["zones"]["feed"] | {"concentration": feed}}
    return rtdsim.Model.from_dict(parts | {"zones": zones, "species": list("ABC"), "reactions": reactions})


@both_solvers
@pytest.mark.parametrize("seed", range(3))
def test_a_minus_b_is_an_inert_tracer(seed, solver):
    (rng, parts), t = looped(seed), np.linspace(0, 8, 41)
    model = fed(parts, {"A": 1.5, "B": 0.5}, mass_action(("A + B -> C", 10 ** rng.uniform(-1, 1.5))))
    result, inert = (
        rtdsim.simulate(model, None, t, solver),
        rtdsim.simulate(rtdsim.Model.from_dict(parts), "step", t),
    )
    assert_allclose(result["drain", "A"] - result["drain", "B"], inert["drain"], atol=1e-6)
    assert result["drain", "C"][-1] > 0.05 and not result.warnings


@pytest.mark.parametrize("solver", ["auto", "LSODA", COMPILED])
@pytest.mark.parametrize("seed", range(3, 6))
def test_a_first_order_chain_is_a_sum_of_decays(seed, solver):
    (rng, parts), t = looped(seed), np.linspace(0, 8, 41)
    rates = rng.uniform(0.1, 0.5), rng.uniform(0.8, 2)

    def decaying(k):
        zones = {
            name: zone | {"decay": k} if "volume" in zone else zone for name, zone in parts["zones"].items()
        }
        return rtdsim.simulate(rtdsim.Model.from_dict(parts | {"zones": zones}), "step", t, rtol=1e-11)[
            "drain"
        ]

    model, (first, second) = (
        fed(parts, {"A": 1}, mass_action(*zip(["A -> B", "B -> C"], rates))),
        map(decaying, rates),
    )
    found = rtdsim.simulate(model, None, t, solver, rtol=1e-10 if solver == "LSODA" else 1e-8)["drain", "B"]
    assert_allclose(found, rates[0] / (rates[1] - rates[0]) * (first - second), atol=1e-8, rtol=0)


def test_an_impulse_reacts_at_first_order_in_a_plug():
    model = one_zone(PLUG, [{"equation": "A <=> B", "k": 2, "k_reverse": 1}], {})
    result = rtdsim.simulate(model, {"type": "pulse", "species": "A"}, [0, 2])
    areas = [result.impulses["drain", species][0, 1] for species in "AB"]
    assert_allclose(areas, expm(np.array([[-2, 1], [2, -1]]))[:, 0], rtol=1e-12)


@pytest.mark.parametrize("rates", [(1, 2), (1, 1)])
def test_a_chain_in_a_measured_zone(rates):
    from scipy.integrate import quad

    zone, matrix = (
        {"type": "measured", "points": [[0, 0], [1, 1], [2, 0]]},
        np.array([[-1, 0], [1, -rates[1]]]),
    )
    model = one_zone(zone, mass_action(*zip(["A -> B", "B -> C"], rates)), {"A": 1})
    made = quad(lambda t: (1 - abs(t - 1)) * expm(matrix * t)[1, 0], 0, 2, points=[1])[0]
    assert rtdsim.simulate(model, None, [5])["drain", "B"].item() == pytest.approx(made, rel=1e-7)


def test_iterative_solves_agree_with_scipy():
    """A cube of tanks that all trade with their neighbours fills its factors in."""
    pytest.importorskip("numba")
    rng, cells = np.random.default_rng(1), list(np.ndindex(6, 6, 6))
    name = lambda cell: "c" + "".join(map(str, cell))  # noqa: E731
    zones = {name(cell): {"type": "tank", "volume": 10 ** rng.uniform(-3, -1)} for cell in cells}
    streams = [
        {"from": name(c), "to": name(d), "flow": 0.3}
        for c in cells
        for d in cells
        if math.dist(c, d) == 1 and (c[:2] != (0, 0) or d[:2] != (0, 0))
    ]
    streams.append(" -> ".join(["feed", *map(name, cells[:6]), "drain"]))
    parts = {
        "zones": zones | {"feed": {"type": "inlet", "flow": 1}, "drain": {"type": "outlet"}},
        "streams": streams,
    }
    model, t = fed(parts, {"A": 1, "B": 0.7}, PAIRING), np.linspace(0, 5, 11)
    ours, theirs = (
        rtdsim.simulate(model, None, t, s, tol, "drain").concentration
        for s, tol in [("ndf", 1e-8), ("BDF", 1e-9)]
    )
    assert_allclose(ours, theirs, atol=2e-8, rtol=0)


def test_without_numba_scipy_takes_large_jobs(monkeypatch):
    monkeypatch.setattr(ndf, "is_installed", lambda: False)
    model = one_zone({"type": "tanks", "volume": 1, "n": 80}, PAIRING, {"A": 1, "B": 1})
    result, left = rtdsim.simulate(model, None, [4]), 1.0
    for _ in range(80):
        left = (math.sqrt(1 + 0.1 * left) - 1) / 0.05
    assert result.solver == "LSODA" and result["drain", "A"].item() == pytest.approx(left, rel=1e-8)
    with pytest.raises(rtdsim.RtdsimError, match="numba"):
        rtdsim.simulate(model, None, [4], "ndf")


def test_small_and_linear_runs_do_not_load_numba():
    runs = "[rtdsim.simulate(rtdsim.load(name)) for name in ('two-tanks', 'van-de-vusse')]"
    subprocess.run(
        [sys.executable, "-c", f"import rtdsim, sys; {runs}; assert 'numba' not in sys.modules"], check=True
    )


def test_the_best_yield_of_a_chain_in_a_tank():
    more = {"parameters": {"Q": {"value": 1, "min": 0.01, "max": 100}}, "outputs": {"made": "drain.B"}}
    best = rtdsim.optimize(
        one_zone(TANK, mass_action(("A -> B", 1), ("B -> C", 4)), {"A": 1}, "Q", **more), maximize="made"
    )
    assert best.parameters["Q"] == pytest.approx(2, rel=1e-4) and best.value == pytest.approx(1 / 9, rel=1e-9)


def test_what_a_full_storage_spills_is_in_the_steady_state():
    full = {"type": "storage", "volume": 1, "capacity": 1}
    streams = ["feed -> z", {"from": "z", "to": "drain", "overflow": True}]
    model = one_zone(full, PAIRING, {"A": 1, "B": 1}, streams=streams)
    assert rtdsim.steady_state(model)["drain"]["A"] == pytest.approx(0.5, rel=1e-10)


@pytest.mark.parametrize("recycle", [0.5, 2])
def test_a_tube_with_a_recycle_settles_and_stays(recycle):
    """With R, the tube takes (1 + R A) / (1 + R) down to A in the time 1 / (1 + R)."""
    zones = {
        "feed": {"type": "inlet", "flow": 1},
        "tee": {"type": "junction"},
        "tube": PLUG,
        "drain": {"type": "outlet"},
    }
    streams = ["feed -> tee -> tube -> drain", {"from": "tube", "to": "tee", "flow": recycle}]
    found = rtdsim.simulate(fed({"zones": zones, "streams": streams}, {"A": 1, "B": 1}, PAIRING), None, [40])
    left = found["drain", "A"].item()
    assert 1 / left - (1 + recycle) / (1 + recycle * left) == pytest.approx(2 / (1 + recycle), rel=1e-7)


def test_a_closed_loop_keeps_its_mass_at_steady_state():
    zones = {"pipe": PLUG | {"initial": {"A": 1}}, "tank": {"type": "tank", "volume": 3}}
    parts = {
        "species": ["A", "B"],
        "zones": zones,
        "streams": [{"from": "pipe", "to": "tank", "flow": 1}, "tank -> pipe"],
    }
    model = rtdsim.Model.from_dict(parts | {"reactions": mass_action(("2 A -> B", 0.2))})
    assert rtdsim.steady_state(model)["tank"]["B"] == pytest.approx(0.125, rel=1e-8)


@pytest.mark.parametrize("k", [1, 3, 30])
def test_half_order_may_use_a_species_up(k):
    model = one_zone(
        {"type": "tanks", "volume": 1, "n": 12}, [{"equation": "A -> B", "rate": f"{k} * sqrt(A)"}], {"A": 1}
    )
    found, left = rtdsim.steady_state(model)["drain"], 1.0
    for _ in range(12):
        left = (2 * left / (k / 12 + math.sqrt((k / 12) ** 2 + 4 * left))) ** 2
    assert_allclose([found["A"], found["B"]], [left, 1 - left], rtol=1e-8, atol=1e-10)
    if k == 3:
        assert rtdsim.simulate(model, None, [5])["drain", "B"].item() == pytest.approx(1 - left, rel=1e-7)
