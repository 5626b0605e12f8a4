"""Every solver, named outright, takes what it is meant to and gives the true curve; or names one that can."""

from functools import cache, partial

import numpy as np
import pytest

import rtdsim
from rtdsim.linear.engine import SOLVER_NAMES as SOLVERS
from rtdsim.linear.solvers import cell

TIMES = np.linspace(0, 3, 24)  # none falls on a jump
ROWS = [[0, 1], [1, 2], [2, 0.5], [3, 0.5]]
# The ideal tank's answers to a step and to a ramp.
STEP, RAMP = lambda t: -np.expm1(-t.clip(0)), lambda t: t.clip(0) + np.expm1(-t.clip(0))
STIMULI = {
    "nothing": ({"type": "step", "level": 0}, lambda t: 0 * t),
    "too late": ({"type": "step", "start": 9}, lambda t: 0 * t),
    "pulse": ("pulse", lambda t: np.exp(-t)),
    "late pulse": ({"type": "pulse", "start": 0.5}, lambda t: np.exp(0.5 - t) * (t > 0.5)),
    "step": ("step", STEP),
    "washout": ("washout", lambda t: np.exp(-t)),
    "box": ({"type": "box", "duration": 1.6}, lambda t: STEP(t) - STEP(t - 1.6)),
    "ramp": ("ramp", RAMP),
    "late ramp": ({"type": "ramp", "start": 1.1}, lambda t: RAMP(t - 1.1)),
    "table": (
        {"type": "table", "points": ROWS},
        lambda t: STEP(t) + RAMP(t) - 2.5 * RAMP(t - 1) + 1.5 * RAMP(t - 2),
    ),
    "sine": ({"type": "sine", "period": 2 * np.pi}, lambda t: (np.sin(t) - np.cos(t) + np.exp(-t)) / 2),
}


SCIPY = {"RK45", "DOP853", "Radau", "BDF", "LSODA"}
TABLES = {"table", "box"}  # a box is a table of two rows


def refused(solver, delay_in_a_loop, has_plug):
    """The stimuli that a solver turns down on a small model. It must solve all the others."""
    if solver == "superposition":
        return STIMULI.keys() - TABLES - ({"washout"} if has_plug else set())  # a plug pushes out a box
    if solver == "lattice":
        return {"sine"} if delay_in_a_loop else set(STIMULI)
    return set(STIMULI) if delay_in_a_loop and solver not in {"galerkin", "fourier", *SCIPY} else set()


def check(model, solver, delay_in_a_loop, truth, tolerance):
    turned_down = set()
    for name, (stimulus, _) in STIMULI.items():
        try:
            result = rtdsim.simulate(model, stimulus, TIMES, solver)
        except rtdsim.RtdsimError as refusal:
            assert solver in str(refusal) and "'auto'" in str(refusal)
            turned_down.add(name)
            result = rtdsim.simulate(model, stimulus, TIMES)
        else:
            assert result.solver == solver
        # These curves all jump or kink, so `fourier` must own to merging. Its error is then of that order.
        assert (result.resolution > 0) == (solver == "fourier" and name not in ("nothing", "too late")), name
        assert result["drain"] == pytest.approx(truth(name), abs=max(tolerance, result.resolution)), name
    assert turned_down == refused(solver, delay_in_a_loop, "tank" not in model.zones or delay_in_a_loop)


@pytest.mark.parametrize("solver", SOLVERS)
def test_on_a_tank(solver):
    check(rtdsim.load("ideal-tank"), solver, False, lambda name: STIMULI[name][1](TIMES), 1e-6)


def delayed(name):
    zones = {"feed": {"type": "inlet", "flow": 1}, "pipe": {"type": "plug", "volume": 0.7}}
    plug = {"zones": zones | {"drain": {"type": "outlet"}}, "streams": ["feed -> pipe -> drain"]}
    return rtdsim.Model.from_dict(plug) if name == "plug" else rtdsim.load(name)


@cache
def stepped(name, label):
    return rtdsim.simulate(delayed(name), STIMULI[label][0], TIMES, "galerkin", rtol=1e-10)["drain"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ["recycle-plug", "plug"])
def test_with_a_delay(solver, name):
    check(delayed(name), solver, name != "plug", partial(stepped, name), 3e-6)


def test_the_lattice_notices_when_its_series_are_too_short(monkeypatch):
    model = rtdsim.load("recycle-plug", mixed=0.05)
    expected = rtdsim.simulate(model, "pulse", TIMES)
    monkeypatch.setattr(cell, "_TERMS_SQUARED", 2)
    with pytest.raises(rtdsim.RtdsimError, match="lattice does not reach rtol"):
        rtdsim.simulate(model, "pulse", TIMES, "lattice")
    found = rtdsim.simulate(model, "pulse", TIMES)
    assert (expected.solver, found.solver) == ("lattice", "galerkin")
    assert found["drain"] == pytest.approx(expected["drain"], abs=1e-7)
