"""Features that are far shorter, smaller or slower than the rest of a model or its stimulus."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from pytest import approx
from reference_zones import alone, dispersion, measured, network, plug, tank, tanks
from scipy import integrate, optimize, stats

import rtdsim
from rtdsim import Model, RtdsimError, simulate


def chain_after_a_tiny_tank(**more):
    zones = {"tiny": tank(1e-5)} | {f"t{n}": tank(1e-3, **more) for n in range(1000)}
    return network([" -> ".join(["feed", *zones, "drain"])], **zones)


@pytest.mark.parametrize("solver", ["auto", "krylov"])
@pytest.mark.parametrize("decay", [0, 0.1])
def test_a_long_chain_at_one_late_time(solver, decay):
    found = simulate(chain_after_a_tiny_tank(decay=decay), "pulse", [1.0], solver)["drain"][0]
    exact = integrate.quad(
        lambda x: math.exp(-x - decay * (1 - 1e-5 * x)) * stats.gamma.pdf(1 - 1e-5 * x, 1000, scale=1e-3),
        0,
        40,
    )[0]
    assert found == approx(exact, rel=1e-8)


def test_quantiles_of_a_long_chain():
    found = rtdsim.distribution(chain_after_a_tiny_tank(), [1.0]).quantile([0.1, 0.5, 0.9])
    assert found == approx(stats.gamma.ppf([0.1, 0.5, 0.9], 1000, scale=1e-3) + 1e-5, rel=1e-7)


@pytest.mark.parametrize("flow", [1e7, 1.234e8, 1e9, 1.2345e9, 1e12])
def test_a_huge_exchange_is_within_the_tolerance(flow):
    model = network(["feed -> a -> drain", {"between": ["a", "b"], "flow": flow}], a=tank(0.3), b=tank(0.7))
    times = np.linspace(0, 5, 21)
    with mpmath.workdps(50):
        rates = mpmath.diag([0.3, 0.7]) ** -1 * mpmath.matrix([[-flow - 1, flow], [flow, -flow]])
        exact = [float(1 - (mpmath.expm(rates * time) * mpmath.ones(2, 1))[0]) for time in times]
    result = simulate(model, "step", times)
    assert abs(result["drain"] - exact).max() <= 1e-8 and not result.warnings
    assert rtdsim.distribution(model).mean == approx(1, rel=1e-12)
    named = simulate(model, "step", times, solver="expm")
    assert abs(named["drain"] - exact).max() <= 1e-8 or "differ too much" in named.warnings[0]


def test_a_table_of_many_rows_through_a_measured_zone():
    random, times = np.random.default_rng(0), np.linspace(0, 100, 77)
    rows = np.column_stack([np.sort(random.uniform(0, 90, 150)), random.uniform(0, 1, 150)])
    stimulus = {"type": "table", "points": rows, "interpolation": "hold"}
    result = simulate(alone(measured([[1, 0], [3, 1], [9, 0]])), stimulus, times)
    exact = stats.triang.cdf(times[:, None] - rows[:, 0], 0.25, 1, 8) @ np.diff(rows[:, 1], prepend=0)
    assert result.solver == "expm"
    assert result["drain"] == approx(exact, abs=1e-10)


def test_quantiles_too_extreme_to_know():
    ideal = rtdsim.distribution(alone(tank(1)))
    assert ideal.quantile([1e-9, 1 - 1e-9]) == approx([1e-9, math.log(1e9)], rel=1e-4)
    for rtd, share in (ideal, 1 - 1e-12), (rtdsim.distribution(alone(dispersion(10))), 1e-9):
        with pytest.raises(RtdsimError, match="not exact enough"):
            rtd.quantile(share)


def test_mixing_time_with_a_fast_loop_and_a_slow_heel():
    loop = [{"from": a, "to": b, "flow": 1e4} for a, b in itertools.pairwise("abcda")]
    zones = {"a": tank(10), "b": plug(5), "c": tank(10), "d": tank(1000), "heel": tank(200)}
    model = network([*loop, {"between": ["d", "heel"], "flow": 1}], flow=0, **zones)
    assert rtdsim.mixing_time(model) == approx(math.log(20) / (1 / 1025 + 1 / 200), rel=1e-5)


EVENTS = {  # in x, the time from the middle of the event
    "max(0, 1 - abs(x) / 10)": lambda x: max(0, 1 - abs(x) / 10),
    "max(0, 1 - x**2)": lambda x: max(0, 1 - x**2),
    "exp(-x**2)": lambda x: math.exp(-(x**2)),
    "min(1, max(0, x)) - min(1, max(0, x - 2))": lambda x: np.clip(x, 0, 1) - np.clip(x - 2, 0, 1),
    "1 / (1 + x**8)": lambda x: 1 / (1 + x**8),
}


@pytest.mark.parametrize("size", [0.5, 1e-4])
@pytest.mark.parametrize("event", EVENTS)
def test_a_short_event_on_a_swinging_feed(event, size):
    omega, times = 2 * math.pi / 86400, np.arange(0, 30 * 86400, 300.0)
    written = (
        event.replace("(x", "((t - 1000180)").replace(" x", " (t - 1000180)").replace("-x", "-(t - 1000180)")
    )
    stimulus = {"type": "formula", "value": f"1 + sin({omega!r} * t) + {size} * ({written})"}
    found = simulate(alone(tank(60)), stimulus, times)["drain"][3334]
    swing = (np.exp(1j * omega * times[3334]) / (1 + 60j * omega)).imag
    added = integrate.quad(
        lambda x: EVENTS[event](x) * math.exp((x - 20) / 60) / 60, -60, 20, points=[-10, -1, 0, 1, 2, 3, 10]
    )[0]
    assert found == approx(1 + swing + size * added, abs=1e-8)


@pytest.mark.parametrize(
    ("value", "least", "most"),
    [
        ("exp(-(t - 40)**2)", 48, 60),
        ("sin(t)", 8, 10),
        ("t", 8, 10),
        ("(1 + t)**-0.2", 8, 10),
        ("sqrt(20 - t)", 8, 10),
    ],
)
def test_the_default_span_takes_in_a_formulas_events(value, least, most):
    assert least <= simulate(alone(tank(1)), {"type": "formula", "value": value}).time[-1] <= most


def peak_of(streams, **zones):
    ends = {"feed": {"type": "inlet", "flow": 1}, "drain": {"type": "outlet"}}
    model = Model.from_dict({"parameters": {"p": 1}, "zones": ends | zones, "streams": streams})
    metrics = rtdsim.sweep(model, {"p": [1]}, record=[], metrics=["peak", "peak_time"]).metrics
    return metrics["peak"][0], metrics["peak_time"][0]


def test_a_narrow_peak_of_a_measured_zone():
    points = np.array([[0, 0], [1, 1], [3.7, 0.3], [3.701, 5], [3.702, 0.3], [9, 0]])
    area = integrate.trapezoid(points[:, 1], points[:, 0])
    found = peak_of(["feed -> pipe -> z -> drain"], pipe=plug(0.3), z=measured(points))
    assert found == approx((5 / area, 4.001), rel=1e-4)


@pytest.mark.parametrize("volume", [0.09, 0.1, 0.11, 0.125])
def test_the_higher_of_two_peaks(volume):
    streams = ["feed -> wide -> drain", {"from": "feed", "to": "narrow", "flow": 0.03}, "narrow -> drain"]
    height, time = peak_of(streams, wide=tank(9.7), narrow=dispersion(2000, "open", volume))
    tau = volume / 0.03

    def density(t):
        narrow = math.sqrt(2000 * tau / (4 * math.pi * t)) * math.exp(-500 * (tau - t) ** 2 / (t * tau)) / tau
        return 0.097 * math.exp(-t / 10) + 0.03 * narrow

    top = optimize.minimize_scalar(lambda t: -density(t), bounds=(0.95 * tau, 1.05 * tau))
    assert (height, time) == approx((-top.fun, top.x), rel=1e-4)


def test_damping_by_a_tank_beside_a_stagnant_zone(cli, tmp_path):
    streams = ["feed -> main -> drain", {"between": ["main", "side"], "flow": 0.01}]
    (tmp_path / "m.yaml").write_text(network(streams, main=tank(1), side=tank(1000)).to_yaml())

    def exact(omega):
        return 1 / (1.01 + 1j * omega - 0.01 / (1 + 1e5j * omega))

    cutoff = optimize.brentq(lambda omega: abs(exact(omega)) ** 2 - 0.5, 0.1, 10)
    assert cli("frequency", "m.yaml", "--json").json["cutoff"] == approx(cutoff)
    phase = cli("frequency", "m.yaml", f"--period={math.pi / 5}", "--json").json["phase"]
    assert phase == approx([np.angle(exact(10), deg=True)])


def test_a_far_frequency_does_not_cost_a_near_one_its_phase(cli):
    found = cli("frequency", "tank-plug", "--period=0.01", "--period=1e-6", "--json").json
    omega, phase = min(zip(found["omega"], found["phase"]))
    assert phase == approx(-math.degrees(0.3 * omega + math.atan(0.7 * omega)))


@pytest.mark.parametrize("volume", [0, 0.3])
def test_a_short_late_box_through_a_steep_table(volume):
    model = network(
        ["feed -> z -> t -> drain"], z=measured([[0.5, 0], [0.500001, 1], [2, 0]]), t=tank(volume)
    )
    early, late = (
        simulate(model, {"type": "box", "start": start, "duration": 1e-3}, start + np.linspace(0.013, 5, 50))
        for start in (0, 5e6)
    )
    assert late["drain"] == approx(early["drain"], abs=1e-7 * early["drain"].max())


def test_an_upset_against_a_very_low_limit():
    found = rtdsim.trace(alone(tanks(2.5)), 0.1, size=1, limit=1e-6)
    exact = optimize.brentq(lambda t: -np.diff(stats.gamma.sf([t - 0.1, t], 2.5, scale=0.4))[0] - 1e-6, 2, 20)
    assert found.returns == approx(exact, rel=1e-2)
