"""Every solver against the reference on seeded random networks, and on the cases that are hard."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest
from reference import impulse_error, initial_levels, invert, moments, recycle_plug_density, solve, transform
from reference_networks import END, KINDS, STIMULI, Network, random_case, random_network

import rtdsim

SCIPY = ("RK45", "DOP853", "Radau", "BDF", "LSODA")
WITHOUT_LOOP_DELAYS = ("tanks", "series")
UNIFORM = np.linspace(0, END, 61)
CASES = [(kind, name, i + j) for i, kind in enumerate(KINDS) for j, name in enumerate(STIMULI)]
# Each SciPy method meets every kind of network and every stimulus, in different pairs.
SCIPY_CASES = [
    (solver, *CASES[i * len(STIMULI) + (i + 2 * j) % len(STIMULI)])
    for j, solver in enumerate(SCIPY)
    for i in range(len(KINDS))
]


def tolerance(solver):
    return 1e-6 if solver in SCIPY else 1e-8


@cache
def solved_case(kind, name, seed):
    """A case, its two time grids, and the reference on one grid after the other."""
    network, stimuli = random_case(kind, name, seed)
    rng = np.random.default_rng(seed)
    # Uneven times start late, cluster, and land exactly on the jump where a stimulus starts.
    starts = [stimulus["start"] for stimulus in stimuli if stimulus.get("start")]
    cluster = rng.uniform(0, 3) + np.array([0, 1e-7, 1e-4, 1e-2])
    uneven = np.unique([*END * rng.uniform(0.02, 1, 30) ** 2, *cluster, *starts, END])
    return network, stimuli, (UNIFORM, uneven), solve(network, stimuli, np.append(UNIFORM, uneven))


def simulate(model, stimulus, times, solver, may_refuse=False, record=None):
    """The result, or None where a SciPy method may refuse and does so by pointing to `auto`."""
    try:
        return rtdsim.simulate(model, stimulus, times, solver=solver, record=record)
    except rtdsim.RtdsimError as error:
        if may_refuse and solver != "auto" and "auto" in str(error):
            return None
        raise


def assert_follows_reference(solver, kind, name, seed):
    network, stimuli, grids, exact = solved_case(kind, name, seed)
    model = rtdsim.Model.from_dict(network.mapping())
    zones, outlets = list(exact.curves), network.named("outlet")
    limit = tolerance(solver)

    def peak(group):
        return max(np.abs(exact.curves[zone]).max() for zone in group)

    runs = list(zip(grids, (slice(len(UNIFORM)), slice(len(UNIFORM), None))))
    if solver in SCIPY:  # its steps do not depend on the times, so one run serves both grids
        runs = [np.unique(np.concatenate(grids), return_index=True)]
    for times, part in runs:
        result = simulate(model, stimuli, times, solver, kind.startswith("short"), record=zones)
        if result is None:
            continue
        assert np.array_equal(result.time, times)
        for zone in zones:
            # The floor is for curves that are zero throughout, as when all tracer is in impulses.
            allowed = max(limit * peak(outlets if zone in outlets else zones), 1e-13)
            assert np.abs(result[zone] - exact.curves[zone][part]).max() <= allowed, zone
            assert result[zone].min() >= -allowed, zone
            assert impulse_error(result.impulses[zone], exact.impulses[zone]) <= 1e-10, zone
        assert_conserves_tracer(result.balance, network, stimuli, exact, limit)


def assert_conserves_tracer(balance, network, stimuli, exact, limit):
    def carried(kind):
        return sum(network.throughput(zone) * exact.integrals[zone] for zone in network.named(kind))

    held = sum(network.volumes[zone] * level for zone, level in initial_levels(network, stimuli).items())
    washouts = [each.get("level", 1) for each in stimuli if each["type"] == "washout"]
    held += sum(washouts) * network.volumes.get("corner", 0)  # a washout fills the dead zone too
    injected = sum(each["amount"] for each in stimuli if each.get("at") in network.named("tank"))
    total = held + injected + carried("inlet")
    found = (balance.initial, balance.entered, balance.left, balance.inside)
    expected = (held, total - held, carried("outlet"), total - carried("outlet"))
    assert found == pytest.approx(expected, abs=limit * total)
    assert balance.initial + balance.entered == pytest.approx(balance.left + balance.inside, rel=limit)


@pytest.mark.parametrize(("kind", "name", "seed"), CASES)
def test_auto(kind, name, seed):
    assert_follows_reference("auto", kind, name, seed)


@pytest.mark.parametrize(("solver", "kind", "name", "seed"), SCIPY_CASES)
def test_scipy_methods(solver, kind, name, seed):
    assert_follows_reference(solver, kind, name, seed)


@pytest.mark.parametrize("solver", ["uniformisation", "krylov"])
@pytest.mark.parametrize(("kind", "name", "seed"), [case for case in CASES if case[0] in WITHOUT_LOOP_DELAYS])
def test_solvers_for_large_networks(solver, kind, name, seed):
    assert_follows_reference(solver, kind, name, seed)


def assert_distribution(network, inlet=None, outlet=None):
    rtd = rtdsim.distribution(rtdsim.Model.from_dict(network.mapping()), UNIFORM, inlet=inlet, outlet=outlet)
    inlets = [inlet] if inlet else network.named("inlet")
    outlets = [outlet] if outlet else network.named("outlet")
    shares = transform(network, 0, dict.fromkeys(inlets, 1))
    total = float(sum(network.throughput(zone) * shares[zone] for zone in outlets))
    weights = {zone: network.throughput(zone) / total for zone in outlets}
    pulse, step = (
        solve(network, [{"type": kind, "at": zone} for zone in inlets], UNIFORM) for kind in ("pulse", "step")
    )
    density = sum(weight * pulse.curves[zone] for zone, weight in weights.items())
    cumulative = sum(weight * step.curves[zone] for zone, weight in weights.items())
    impulses = np.vstack([pulse.impulses[zone] * [1, weight] for zone, weight in weights.items()])
    assert np.abs(rtd.E - density).max() <= max(1e-8 * density.max(), 1e-13)
    assert np.abs(rtd.F - cumulative).max() <= 1e-8
    assert impulse_error(rtd.impulses, impulses) <= 1e-10
    mean, variance, skewness = moments(network, inlet, outlet)
    assert (rtd.mean, rtd.variance) == pytest.approx((mean, variance), rel=1e-9)
    assert rtd.skewness == pytest.approx(skewness, rel=1e-7)
    return rtd


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "closed"])
def test_distribution(kind, seed):
    network = random_network(kind, seed)
    rtd = assert_distribution(network)
    accessible = sum(network.volumes[zone] for zone in network.named("tank", "plug"))
    dead = network.volumes.get("corner", 0)
    flow = sum(map(network.throughput, network.named("inlet")))
    found = (rtd.accessible_volume, rtd.dead_volume, rtd.volume, rtd.flow, rtd.mean)
    assert found == pytest.approx((accessible, dead, accessible + dead, flow, accessible / flow), rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_distribution_between_one_inlet_and_one_outlet(seed):
    network = random_network("plant", seed)
    assert assert_distribution(network, "feed1", "drain0").mean > 0
    assert assert_distribution(network, "feed0", "drain1").mean > 0


def chain(volumes, recycle=0, plugs=()):
    """Tanks in series at unit feed, with a recycle from the last to the first; `plugs` are positions."""
    volumes = {f"zone{i}": volume for i, volume in enumerate(volumes)}
    zones = list(volumes)
    types = {zone: "plug" if i in plugs else "tank" for i, zone in enumerate(zones)}
    flows = {("feed", zones[0]): 1, **dict.fromkeys(zip(zones, zones[1:]), 1 + recycle)}
    flows[zones[-1], "drain"] = 1
    if recycle:
        flows[zones[-1], zones[0]] = recycle
    return Network({"feed": "inlet", **types, "drain": "outlet"}, flows, volumes)


def assert_pulse_response(network, times, expected, solver, may_refuse=False):
    model = rtdsim.Model.from_dict(network.mapping())
    result = simulate(model, "pulse", times, solver, may_refuse)
    if result is not None:
        # A run that serves both grids is held to the peak of each on its own.
        parts = [np.isin(times, grid) for grid in GRIDS.values()] if times is BOTH_GRIDS else [slice(None)]
        for part in parts:
            assert np.abs(result["drain"] - expected)[part].max() <= tolerance(solver) * expected[part].max()
    if solver == "auto":
        rtd = rtdsim.distribution(model, times)
        assert np.abs(rtd.E - expected).max() <= 1e-8 * expected.max()
        assert rtd.mean == pytest.approx(sum(network.volumes.values()), rel=1e-9)


every_solver = pytest.mark.parametrize("solver", ["auto", *SCIPY])
SPREAD = np.array([1e-10, 1e-9, 5e-9, 1e-6, 3e-4, 1.3e-3, 0.011, 0.13, 0.47, 1.01, 2.03, 4.99])
GRIDS = {"spread": tuple(SPREAD), "even": tuple(UNIFORM[1::5])}
BOTH_GRIDS = tuple(sorted(sum(GRIDS.values(), ())))
every_grid = pytest.mark.parametrize("times", GRIDS.values(), ids=GRIDS)
# SciPy's steps do not depend on the times, so one run serves both grids.
every_solver_and_grid = pytest.mark.parametrize(
    ("solver", "times"),
    [pytest.param("auto", times, id=f"auto-{name}") for name, times in GRIDS.items()]
    + [pytest.param(solver, BOTH_GRIDS, id=solver) for solver in SCIPY],
)


@every_solver
@pytest.mark.parametrize("n", [2, 10, 150])
def test_equal_tanks(n, solver):
    expected = [float(n * (n * t) ** (n - 1) * mp.exp(-n * t) / mp.fac(n - 1)) for t in map(mp.mpf, UNIFORM)]
    assert_pulse_response(chain([1 / n] * n), UNIFORM, np.array(expected), solver)


@cache
def loop_density(volumes, recycle, time):
    """E of `chain` with no plugs."""

    def transfer(s):
        one_pass = 1 / mp.fprod(1 + s * volume / (1 + recycle) for volume in volumes)
        return one_pass / (1 + recycle - recycle * one_pass)

    return invert(transfer, [time])[0]


@every_solver_and_grid
@pytest.mark.parametrize(("volumes", "recycle"), [((1e-9, 1), 0), ((1, 1e-9), 0), ((0.5, 1e-9, 1), 2)])
def test_tank_far_smaller_than_its_neighbour(volumes, recycle, times, solver):
    expected = np.array([loop_density(volumes, recycle, time) for time in times])
    assert_pulse_response(chain(volumes, recycle), times, expected, solver, solver in ("RK45", "DOP853"))


@every_grid
def test_tiny_tank_in_a_loop_with_a_plug(times):
    def after(k, t):  # the share that leaves after k passes, each with a delay of 0.7
        return invert(lambda s: (2 * (1 + s / 2) * (1 + s * mp.mpf(1e-9) / 2)) ** -k, [t - 0.7 * k])[0]

    expected = np.array([sum(after(k, t) for k in range(1, int(t / 0.7) + 1)) for t in np.add(times, 0.02)])
    assert_pulse_response(chain([1, 1e-9, 1.4], 1, plugs=[2]), np.add(times, 0.02), expected, "auto")


@every_solver_and_grid
def test_recycle_ratio_of_1000(times, solver):
    expected = np.array([loop_density((0.6, 0.4), 1000, time) for time in times])
    assert_pulse_response(chain([0.6, 0.4], 1000), times, expected, solver)


@cache
def fast_loop_density(time):
    return recycle_plug_density(0.6, 1000, [time])[0]


@every_solver_and_grid
def test_recycle_ratio_of_1000_through_a_plug(times, solver):
    network = chain([0.6, 0.4], 1000, plugs=[1])
    expected = np.array([fast_loop_density(time) for time in times])
    assert_pulse_response(network, times, expected, solver, may_refuse=True)


@every_solver
def test_zero_volumes_act_as_junctions(solver):
    # With the empty zones gone, the recycle only returns the tank's outflow to itself.
    network = chain([0, 0.5, 0, 0], recycle=2, plugs=[2])
    assert_pulse_response(network, UNIFORM, 2 * np.exp(-2 * UNIFORM), solver)


@every_solver
def test_zero_flows_leave_zones_dead(solver):
    mapping = chain([0.5]).mapping()
    mapping["zones"] |= {"side": {"type": "tank", "volume": 1}, "pipe": {"type": "plug", "volume": 2}}
    mapping["streams"] += [
        {"between": ["zone0", "side"], "flow": 0},
        {"from": "feed", "to": "pipe", "fraction": 0},
        "pipe -> drain",
    ]
    model = rtdsim.Model.from_dict(mapping)
    found = rtdsim.simulate(model, "pulse", UNIFORM, solver=solver)["drain"]
    assert np.abs(found - 2 * np.exp(-2 * UNIFORM)).max() <= 2 * tolerance(solver)
    rtd = rtdsim.distribution(model, UNIFORM)
    assert (rtd.mean, rtd.variance, rtd.dead_volume) == pytest.approx((0.5, 0.25, 3), rel=1e-10)


def test_network_with_no_volume_passes_the_pulse_on():
    model = rtdsim.Model.from_dict(chain([0, 0], recycle=1, plugs=[1]).mapping())
    result = rtdsim.simulate(model, "pulse", UNIFORM)
    assert impulse_error(result.impulses["drain"], [(0, 1)]) <= 1e-12
    assert not result["drain"].any()
