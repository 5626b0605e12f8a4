"""The reference solution against closed forms and mpmath, so that it can judge the solvers."""

import mpmath as mp
import numpy as np
import pytest
from reference import impulse_error, initial_levels, invert, moments, recycle_plug_density, solve, transform
from reference_networks import END, KINDS, STIMULI, Network, random_case, random_network

PULSE = [{"type": "pulse", "at": "feed"}]
STEP = [{"type": "step", "at": "feed"}]


def recycle_plug(mixed, ratio):
    return Network(
        {"feed": "inlet", "tank": "tank" if mixed else "junction", "pipe": "plug", "drain": "outlet"},
        {("feed", "tank"): 1, ("tank", "pipe"): 1 + ratio, ("pipe", "tank"): ratio, ("pipe", "drain"): 1},
        {"tank": mixed, "pipe": 1 - mixed},
    )


def signal(stimulus, t):
    """A stimulus other than a pulse, straight from its definition."""
    kind, since = stimulus["type"], t - stimulus.get("start", 0)
    if kind == "sine":
        return stimulus["offset"] + stimulus["amplitude"] * np.sin(2 * np.pi * t / stimulus["period"])
    if kind == "ramp":
        return stimulus["slope"] * np.maximum(since, 0)
    if kind == "table":
        knots, values = np.transpose(stimulus["points"])
        if stimulus.get("interpolation") == "hold":
            return np.append(0, values)[np.searchsorted(knots, t, side="right")]
        return np.interp(t, knots, values, left=0)
    return stimulus["level"] * (since >= 0) * (since < stimulus.get("duration", np.inf))


@pytest.mark.parametrize("kind", KINDS)
def test_generated_flows_balance(kind):
    for seed in range(20):
        network = random_network(kind, seed)
        for zone in network.named("tank", "plug", "junction"):
            outflow = sum(flow for (source, _), flow in network.flows.items() if source == zone)
            assert outflow == network.throughput(zone) > 0


def test_recycle_plug_step():
    found = solve(recycle_plug(0.6, 3), STEP, [0.05, 0.5, 2]).curves["drain"]
    assert found == pytest.approx([0, 0.36569797, 0.87644292], abs=5e-9)


@pytest.mark.parametrize(("mixed", "ratio"), [(0.6, 3), (0.999, 2), (0.3, 20)])
def test_recycle_plug_pulse(mixed, ratio):
    times = np.linspace(0.013, 5.9, 15)
    found = solve(recycle_plug(mixed, ratio), PULSE, times).curves["drain"]
    assert found == pytest.approx(recycle_plug_density(mixed, ratio, times), abs=1e-12)


def test_tankless_loop():
    solution = solve(recycle_plug(0, 1), PULSE, [0, 5.2])
    assert impulse_error(solution.impulses["drain"], [(k / 2, 0.5**k) for k in range(1, 11)]) < 1e-15
    assert not solution.curves["drain"].any()


def test_moments_of_recycle_plug():
    # Passes are geometric, with mean 4 and variance 12; each has mean 1/4 and variance 0.15^2.
    assert moments(recycle_plug(0.6, 3))[:2] == pytest.approx([1, 4 * 0.15**2 + 12 / 16], rel=1e-14)


def test_tanks_against_talbot():
    network, times = random_network("tanks", 0), [0.4, END]
    expected = invert(lambda s: transform(network, s, {"feed0": 1 / s})["drain0"], times)
    found = solve(network, [{"type": "step", "at": "feed0"}], times).curves["drain0"]
    assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", ["step", "box", "ramp", "sine", "table", "hold"])
def test_inlet_shows_the_stimulus(name):
    network, stimuli = random_case("tanks", name, 0)
    times = np.linspace(0, END, 601)
    found = solve(network, stimuli, times).curves["feed0"]
    assert found == pytest.approx(signal(stimuli[0], times), abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "name"),
    [("loop", name) for name in STIMULI]
    + [(kind, "sum") for kind in KINDS if not kind.startswith("short") and kind != "loop"],
)
def test_curves_have_the_right_laplace_transform(kind, name):
    network, stimuli = random_case(kind, name, 0)
    end, s = 3.0, 11  # what comes after the end is weighted by less than 5e-15
    edges = np.union1d(solve(network, stimuli, [end]).shifts, np.linspace(0, end, 31))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    times = (edges[:-1, None] + half * (1 + nodes)).ravel()
    weights = (half * weights).ravel() * np.exp(-s * times)
    solution = solve(network, stimuli, times)

    feeds, initial = dict.fromkeys(network.named("inlet"), 0), dict(initial_levels(network, stimuli))
    for stimulus in stimuli:
        zone = stimulus.get("at")
        if stimulus["type"] == "pulse":
            amount = stimulus["amount"] * np.exp(-s * stimulus["start"])
            if zone in feeds:
                feeds[zone] += amount / network.throughput(zone)
            else:
                initial[zone] = initial.get(zone, 0) + amount / network.volumes[zone]
        elif zone:
            feeds[zone] += weights @ signal(stimulus, times)
    for zone, expected in transform(network, mp.mpf(s), feeds, initial).items():
        arrivals, areas = solution.impulses[zone].T
        found = weights @ solution.curves[zone] + areas @ np.exp(-s * arrivals)
        assert found == pytest.approx(float(expected), abs=1e-13), zone
