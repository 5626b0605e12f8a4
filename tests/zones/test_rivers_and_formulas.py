"""Flux ends, transient storage and formulas for E, against closed forms and against mpmath."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_bvp
from scipy.special import erf

import rtdsim


def line(zone, recycle=0, **more):
    zones = {"feed": {"type": "inlet", "flow": 1}, "z": zone, "drain": {"type": "outlet"}}
    streams = ["feed -> z -> drain"]
    if recycle:
        zones["pot"] = {"type": "tank", "volume": 0.5}
        streams = ["feed -> pot -> z -> drain", {"from": "z", "to": "pot", "flow": recycle}]
    return rtdsim.Model.from_dict({"zones": zones, "streams": streams} | more)


def storage(peclet, boundary, active, exchange, **more):
    zone = {"type": "dispersion", "peclet": peclet, "boundary": boundary, "volume": active}
    return zone | {"stagnant": 1 - active, "exchange": exchange} | more


def transform(s, peclet, boundary, active, exchange):
    g = active * s + exchange * (1 - active) * s / ((1 - active) * s + exchange)
    q = mpmath.sqrt(1 + 4 * g / peclet)
    ends = {"flux": 1, "open": q, "closed": ((1 + q) ** 2 - (1 - q) ** 2 * mpmath.exp(-peclet * q)) / (4 * q)}
    return mpmath.exp(peclet * (1 - q) / 2) / ends[boundary]


def inverted(function, times, degree=60):
    return [float(mpmath.invertlaplace(function, t, method="talbot", degree=degree)) for t in times]


@pytest.mark.parametrize("peclet", [0.01, 0.3, 1, 5, 40, 700, 10_000])
def test_flux_ends_give_the_inverse_gaussian(peclet):
    t = np.unique(np.r_[np.geomspace(1e-4, 30, 300), np.linspace(0.9, 1.1, 50)])
    rtd = rtdsim.distribution(rtdsim.load("dispersion-flux", peclet=peclet), t)
    exact = np.sqrt(peclet / (4 * np.pi * t**3)) * np.exp(-peclet * (1 - t) ** 2 / (4 * t))
    assert abs(rtd.E - exact).max() < 1e-7 * exact.max()
    assert_allclose([rtd.mean, rtd.variance, rtd.skewness], [1, 2 / peclet, 3 * math.sqrt(2 / peclet)])


@pytest.mark.parametrize(
    "values",
    [(20, "flux", 0.7, 0.5), (150, "flux", 0.9, 0.02), (2, "closed", 0.3, 30), (0.1, "open", 0.5, 1)],
)
def test_transient_storage_against_its_transform(values):
    t = np.array([0.02, 0.3, 0.6, 0.85, 1, 1.5, 4, 20])
    rtd = rtdsim.distribution(line(storage(*values)), t)
    assert_allclose(rtd.E, inverted(lambda s: transform(s, *values), t, 120), atol=1e-7 * rtd.E.max())
    assert_allclose(rtd.F, inverted(lambda s: transform(s, *values) / s, t, 120), atol=1e-7)
    with mpmath.workdps(40):
        slopes = [float(mpmath.diff(lambda s: mpmath.log(transform(s, *values)), 0, n)) for n in (1, 2, 3)]
    assert_allclose([-rtd.mean, rtd.variance, -rtd.skewness * rtd.variance**1.5], slopes, rtol=1e-9)


def test_transient_storage_in_a_loop_with_decay():
    def loop(s):
        forward = transform((s + 0.2) / 3, 30, "flux", 0.6, 1.5 / 3) / (1 + s * 0.5 / 3)
        return forward / (3 - 2 * forward) / s

    t = [0.2, 0.7, 2, 6]
    found = rtdsim.simulate(line(storage(30, "flux", 0.6, 1.5, decay=0.2), recycle=2), "step", t)["drain"]
    assert_allclose(found, inverted(loop, t), atol=1e-7)


def test_a_sweep_of_transient_storage_is_its_single_runs():
    model, t = rtdsim.load("transient-storage"), np.linspace(0, 4, 30)
    grid = rtdsim.sweep(model, {"exchange": [0.1, 3], "active": [0.5, 1]}, times=t, record="drain", workers=1)
    alone = rtdsim.simulate(model.with_parameters(exchange=3, active=0.5), times=t)["drain"]
    assert_allclose(grid["drain"][1, 0], alone, atol=1e-9)
    assert_allclose(grid.metrics["variance"][0], [0.04 + 2 * 0.25 / 0.1, 0.04])


def test_second_order_in_transient_storage_against_its_boundary_problem():
    def slopes(_, y):
        still = (np.sqrt(1 + 4 * 3 * 0.4 / 2 * y[0]) - 1) / (2 * 3 * 0.4 / 2)
        return np.array([y[1], 8 * (y[1] + 0.6 * 3 * y[0] ** 2 + 2 * (y[0] - still))])

    z = np.linspace(0, 1, 50)
    ends = solve_bvp(
        slopes,
        lambda a, b: np.array([a[0] - a[1] / 8 - 1, b[1]]),
        z,
        [1 + 0 * z, 0 * z],
        tol=1e-9,
        max_nodes=10**5,
    )
    zone, expected = storage(8, "closed", 0.6, 2), ends.y[0, -1]
    reacting = line(zone, species=["A"], reactions=[{"equation": "2 A -> A", "k": 3}], stimulus="step")
    assert rtdsim.steady_state(reacting)["drain"]["A"] == pytest.approx(expected, rel=1e-7)
    assert 1 - rtdsim.conversion(line(zone), k=3, order=2, feed=1).network == pytest.approx(
        expected, rel=1e-7
    )


def test_segregated_transient_storage_at_first_order():
    left = 1 - rtdsim.conversion(rtdsim.load("transient-storage"), k=2).network
    assert left == pytest.approx(float(transform(2, 50, "flux", 0.8, 1)), rel=1e-6)


def test_an_exchange_must_follow_a_changing_flow():
    swing, t = {"points": [[0, 1], [1, 3]]}, np.array([0.5, 1, 1.5])
    found = rtdsim.simulate(rtdsim.load("transient-storage", Q=swing), "step", t)["drain"]
    steady = rtdsim.simulate(rtdsim.load("transient-storage"), "step", [0.75, 2, 3.5])["drain"]
    assert_allclose(found, steady, atol=1e-8)
    zones = {
        "feed": {"type": "inlet", "flow": "Q"},
        "z": storage(9, "flux", 0.5, 1),
        "out": {"type": "outlet"},
    }
    model = rtdsim.Model.from_dict(
        {"parameters": {"Q": swing}, "zones": zones, "streams": ["feed -> z -> out"]}
    )
    with pytest.raises(rtdsim.RtdsimError, match="exchange of zone 'z' must rise and fall"):
        rtdsim.simulate(model, "step", t)


GAUSSIAN = {"type": "measured", "formula": "exp(-(t - m)**2 / (2 * w**2))", "end": 10}


def test_a_gaussian_formula():
    t = np.linspace(0, 10, 777)
    rtd = rtdsim.distribution(line(GAUSSIAN, parameters={"m": 4, "w": 0.5}), t)
    exact = np.exp(-2 * (t - 4) ** 2) / math.sqrt(math.pi / 2)
    assert abs(rtd.E - exact).max() < 4e-7 * exact.max()
    assert_allclose(rtd.F, (1 + erf(math.sqrt(2) * (t - 4))) / 2, atol=1e-7)
    assert_allclose([rtd.mean, rtd.variance], [4, 0.25], rtol=1e-6)
    assert not rtd.warnings


@pytest.mark.parametrize("c", [4, 60])
def test_the_zusatz_curve_of_an_extruder(c):
    def curve(t):
        return (t / 50) ** (-c - 1) * np.exp(((t / 50) ** -c - 1) * (-c - 1) / c)

    zone = {
        "type": "measured",
        "formula": "(t / b)**(-c - 1) * exp(((t / b)**-c - 1) * (-c - 1) / c)",
        "end": "5 min",
    }
    model, t = line(zone, parameters={"b": "50 s", "c": c}, units={"time": "s"}), np.linspace(30, 290, 400)
    exact = curve(t) / quad(curve, 20, 300, points=[50, 60], epsabs=1e-13)[0]
    assert abs(rtdsim.distribution(model, t).E - exact).max() < 4e-7 * exact.max()


def test_a_formula_in_a_loop_is_the_zone_that_it_describes():
    t, gamma = np.linspace(0, 8, 40), {"type": "measured", "formula": "t**3 * exp(-4 * t)", "end": 9}
    ours, theirs = (
        rtdsim.simulate(line(zone, 1), "step", t)["drain"]
        for zone in (gamma, {"type": "tanks", "volume": 2, "n": 4})
    )
    assert_allclose(ours, theirs, atol=2e-7)


def test_a_formula_keeps_its_meaning_in_another_time_unit_and_is_fitted():
    parameters = {"m": {"value": 3, "min": 1, "max": 8}, "w": {"value": 1, "min": 0.1, "max": 3}}
    model, t = line(GAUSSIAN, parameters=parameters, units={"time": "min"}), np.linspace(0, 10, 60)
    assert rtdsim.distribution(model.with_parameters(m=5), time_unit="s").mean == pytest.approx(300)
    found = rtdsim.fit(t, np.exp(-((t - 4.2) ** 2) / 0.72), model, baseline="none", start=0, starts=1).best
    assert_allclose([found.parameters[name].value for name in "mw"], [4.2, 0.6], rtol=1e-5)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"formula": "sin(t)", "end": 5}, "is negative at t = 3.14"),
        ({"formula": "1 / sqrt(t)", "end": 5}, "with n below 1"),
        ({"formula": "0 * t", "end": 5}, "no area"),
        ({"formula": "exp(-t / 2 s)", "end": 5}, "its end has none"),
        ({"formula": "exp(-t)"}, "needs 'end'"),
        ({"formula": "exp(-x)", "end": 5}, "unknown name 'x'"),
    ],
)
def test_a_bad_formula_is_refused(fields, words):
    with pytest.raises(rtdsim.RtdsimError, match=words):
        line({"type": "measured"} | fields)


def test_a_formula_that_is_cut_off_says_so():
    assert (
        "cut off"
        in rtdsim.distribution(line({"type": "measured", "formula": "exp(-t)", "end": 2})).warnings[0]
    )
