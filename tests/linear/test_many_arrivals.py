"""Networks whose arrivals are too many to follow, and the inversion of their transfer functions."""

import math

import numpy as np
import pytest
from scipy.stats import gamma

import rtdsim
from benchmarks.fields import field
from benchmarks.ordinary import ordinary_model
from benchmarks.plugs import tracked
from rtdsim.linear import engine, fourier
from rtdsim.linear.elimination import Elimination
from rtdsim.linear.solvers import problem
from rtdsim.model.model import bound_model

ENDS = {"feed": {"type": "inlet", "flow": 1}, "drain": {"type": "outlet"}}
DELAYS = np.sqrt([2, 3, 5, 7, 11]) / 8


def bare_loops(**more):
    """Each visit to the junction is the last with the chance 1/4; else it takes one of five delays."""
    zones = ENDS | {"j": {"type": "junction"}}
    zones |= {f"p{n}": {"type": "plug", "delay": float(delay), **more} for n, delay in enumerate(DELAYS)}
    streams = [each for n in range(5) for each in ({"from": "j", "to": f"p{n}", "flow": 0.6}, f"p{n} -> j")]
    return rtdsim.Model.from_dict({"zones": zones, "streams": ["feed -> j -> drain", *streams]})


def particles(count=400_000):
    random = np.random.default_rng(0)
    return random.multinomial(random.geometric(0.25, count) - 1, [0.2] * 5) @ DELAYS


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(problem, "_BUDGET", 2e4)


def test_merging_keeps_the_tracer_and_the_mean_and_says_so(impatient, tmp_path):
    times = np.linspace(0, 30, 40_001)
    result = rtdsim.simulate(bare_loops(), "pulse", times, record=["drain"])
    assert 0 < result.resolution < 0.01 and "merged" in result.warnings[0] and result.solver == "fourier"
    assert result.impulses["drain"] == pytest.approx(np.array([[0, 0.25]]))
    assert result["drain"].sum() * times[1] == pytest.approx(0.75, abs=1e-7)
    assert result["drain"] @ times * times[1] == pytest.approx(3 * DELAYS.mean(), rel=1e-6)
    assert result["drain"].min() > -1e-8 * result["drain"].max()
    result.save(tmp_path / "run.h5")
    assert rtdsim.read(tmp_path / "run.h5").resolution == result.resolution


def test_merged_figures_against_particles(impatient):
    model, ages = bare_loops(), particles()
    rtd = rtdsim.distribution(model)
    assert rtd.resolution and rtd.F[0] == pytest.approx(0.25) and rtd.quantile(0.1) == 0
    assert rtd.quantile([0.3, 0.6, 0.9]) == pytest.approx(np.quantile(ages, [0.3, 0.6, 0.9]), rel=5e-3)
    found = rtdsim.conversion(model, order=2, k=1.5)
    assert found.segregated == pytest.approx(1 - np.mean(1 / (1 + 1.5 * ages)), abs=2e-3)
    others = rtdsim.trace(model, 0.5), rtdsim.funnel(model, [0.5]), found
    assert all("merged" in " ".join(each.warnings) for each in others)


def test_a_step_with_decay_reaches_the_steady_state(impatient):
    result = rtdsim.simulate(bare_loops(decay=0.7), "step", [0, 40])
    level = 0.25 / (1 - 0.75 * np.exp(-0.7 * DELAYS).mean())
    inside = sum(0.6 * level * -np.expm1(-0.7 * DELAYS) / 0.7)
    assert (result["drain"][-1], result.balance.inside) == pytest.approx((level, inside), rel=1e-6)


def test_a_named_solver_never_merges(impatient):
    assert rtdsim.simulate(bare_loops(), "step", [0, 1.0], "galerkin").resolution == 0


def test_a_long_line_of_shaped_zones_is_exact_from_its_first_zone_to_its_last():
    """Zones of one rate add up their tanks. The first ones start too abruptly for the transform."""
    zones = {f"z{n}": {"type": "tanks", "n": 1.5, "volume": 1.5} for n in range(60)}
    model = rtdsim.Model.from_dict(
        {"zones": ENDS | zones, "streams": [" -> ".join(["feed", *zones, "drain"])]}
    )
    result = rtdsim.simulate(model, "pulse", times := np.linspace(0.01, 160, 300))
    assert (result.resolution, result.warnings, result.balance.left) == (0, (), pytest.approx(1))
    for number, zone in enumerate(zones):
        exact = gamma.pdf(times, 1.5 * (number + 1))
        assert result[zone] == pytest.approx(exact, abs=1e-6 * exact.max())
    assert rtdsim.distribution(model).quantile(0.1) == pytest.approx(gamma.ppf(0.1, 90), rel=1e-7)


TABLE = {"type": "table", "points": np.column_stack([np.linspace(0, 9, 40) ** 1.3, np.cos(np.arange(40.0))])}


@pytest.mark.parametrize("stimulus", ["pulse", "step", "ramp", {"type": "sine", "period": 3}, TABLE])
@pytest.mark.parametrize("decay", [0, 0.3])
def test_the_transform_against_steps_where_both_are_exact(stimulus, decay):
    zones = {
        "pipe": {"type": "dispersion", "volume": 2, "peclet": 30, "decay": decay},
        "back": {"type": "plug", "volume": 0.7},
        "pond": {"type": "measured", "points": [[0.2, 0], [0.5, 2], [1.5, 0.5]], "decay": decay},
    }
    streams = ["feed -> pipe -> pond -> drain", {"from": "pond", "to": "back", "flow": 0.4}, "back -> pipe"]
    model = rtdsim.Model.from_dict(
        {"zones": ENDS | zones, "streams": [*streams, {"from": "feed", "to": "drain", "flow": 0.1}]}
    )
    found, expected = (
        rtdsim.simulate(model, stimulus, np.linspace(-1, 11, 77), s) for s in ("fourier", "galerkin")
    )
    assert found.resolution == 0
    assert found.concentration == pytest.approx(
        expected.concentration, abs=3e-7 * abs(expected.concentration).max()
    )
    assert found.impulses["drain"] == pytest.approx(expected.impulses["drain"])
    for name in ("entered", "left", "inside", "reacted"):
        assert getattr(found.balance, name) == pytest.approx(
            getattr(expected.balance, name), rel=1e-5, abs=1e-5
        )


@pytest.mark.parametrize("seed", [1, 2, 5, 12, 16, 22, 45])
def test_ordinary_models_have_the_mean_of_their_volumes(seed):
    rtd = rtdsim.distribution(rtdsim.Model.from_dict(ordinary_model(seed)))
    shares = (np.arange(20_000) + 0.5) / 20_000
    assert math.isclose(rtd.quantile(shares).mean(), rtd.mean, rel_tol=5e-3)


@pytest.mark.parametrize("side", [2, 6], ids=["sparse", "with a full core"])
def test_elimination_against_a_plain_solve(side):
    network = bound_model(rtdsim.Model.from_dict(field(side, plugs=2))).network
    zones, random = len(network.volume), np.random.default_rng(0)
    gains, right = np.exp(2j * np.pi * random.random((2, zones, 30)))
    shares = np.zeros((zones, zones))
    shares[network.target, network.source] = network.share
    right[1::2], fed, wanted = 0, np.arange(0, zones, 2), np.arange(zones)[::-3]
    found = Elimination(network, 1e9)(network, gains, fed, right[fed], wanted)
    for gain, known, levels in zip(gains.T, right.T, found.T):
        assert levels == pytest.approx(
            np.linalg.solve(np.eye(zones) - gain[:, None] * shares, known)[wanted], rel=1e-10
        )


@pytest.fixture
def marching(monkeypatch):
    monkeypatch.setattr(fourier, "_MOST_WORK", 0)
    monkeypatch.setattr(fourier, "_MOST_TICKS", 8192)


def cube(side, **fields):
    mapping = field(side, 4, stirring=1, exchange=0.01)
    zones = {name: zone | fields if "volume" in zone else zone for name, zone in mapping["zones"].items()}
    return rtdsim.Model.from_dict(mapping | {"zones": zones})


def test_a_cube_of_a_thousand_plugs_against_particles(monkeypatch):
    monkeypatch.setattr(fourier, "_MOST_TICKS", 8192)
    model, times = cube(10, type="plug"), np.linspace(0, 3, 31)
    result, ages = rtdsim.simulate(model, "step", times), tracked(model, 40_000)
    assert result.solver == "fourier" and 0 < result.resolution < 0.03 and "merged" in result.warnings[0]
    assert result["drain"] == pytest.approx((ages < times[:, None]).mean(1), abs=0.008)


def test_a_march_keeps_the_tracer_and_the_mean(impatient, marching):
    times = np.linspace(0, 30, 20_001)
    result = rtdsim.simulate(bare_loops(), "pulse", times, record=["drain"])
    assert result.impulses["drain"] == pytest.approx(np.array([[0, 0.25]]))
    assert result["drain"].sum() * times[1] == pytest.approx(0.75, abs=1e-7)
    assert result["drain"] @ times * times[1] == pytest.approx(3 * DELAYS.mean(), rel=1e-6)
    # The number of passes is geometric, with the mean square 21. Merging adds no more than it owns to.
    square = 3 * DELAYS.var() + 21 * DELAYS.mean() ** 2
    assert 0 < result["drain"] @ times**2 * times[1] - square < (result.resolution / 2.355) ** 2


@pytest.mark.parametrize("stimulus", ["pulse", "step", "washout", {"type": "sine", "period": 3}, TABLE])
@pytest.mark.parametrize("decay", [0, 0.3])
def test_a_march_through_every_type_of_zone_against_steps(marching, stimulus, decay):
    zones = {
        "pipe": {"type": "dispersion", "volume": 2, "peclet": 30},
        "pond": {"type": "measured", "points": [[0.2, 0], [0.5, 2], [1.5, 0]]},
        "back": {"type": "plug", "volume": 0.7},
        "stub": {"type": "plug", "volume": 1e-3},
        "drop": {"type": "tank", "volume": 1e-4},
        "pool": {"type": "tank", "volume": 0.5},
    }
    zones = {name: zone | {"decay": decay} for name, zone in zones.items()}
    streams = ["feed -> pipe -> stub -> drop -> pond -> pool -> drain", "back -> pipe"]
    streams += [{"from": "pond", "to": "back", "flow": 0.4}, {"from": "feed", "to": "drain", "flow": 0.1}]
    model, times = rtdsim.Model.from_dict({"zones": ENDS | zones, "streams": streams}), np.linspace(-1, 6, 37)
    found, expected = (
        rtdsim.simulate(model, stimulus, times, solver, record=["drain", "pond", "pool"])
        for solver in ("fourier", "galerkin")
    )
    assert found.resolution > 0
    assert found.concentration == pytest.approx(expected.concentration, abs=5e-5)
    for name in ("entered", "left", "inside", "reacted"):
        assert getattr(found.balance, name) == pytest.approx(getattr(expected.balance, name), abs=5e-5)


def test_too_many_delays_are_refused_with_advice_that_works(monkeypatch):
    monkeypatch.setattr(fourier, "MOST_ZONES", 100)
    monkeypatch.setattr(engine, "_MOST_STEPPED", 100)
    for fields in {"type": "plug"}, {"type": "dispersion", "peclet": 100}:
        with pytest.raises(rtdsim.RtdsimError, match="(?s)125 plugs.*limit of 100.*at most 100 zones.*tanks"):
            rtdsim.simulate(cube(5, **fields), "step", [0, 1])
    assert rtdsim.simulate(cube(5), "step", [0, 1]).resolution == 0


def test_many_zones_of_whole_tanks_are_not_merged(marching):
    assert rtdsim.simulate(cube(5, type="tanks", n=2), "step", [0, 1]).resolution == 0


def test_the_tanks_that_stand_for_shaped_zones_are_not_reduced_again():
    model = rtdsim.Model.from_dict(ordinary_model(637))
    rtd = rtdsim.distribution(model)
    assert rtd.solver != "krylov"
    median = rtdsim.simulate(model, "step", [rtd.quantile(0.5)], solver="fourier")["drain"]
    assert median == pytest.approx(0.5, abs=1e-7)
