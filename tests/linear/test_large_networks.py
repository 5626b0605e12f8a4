"""The solvers for large networks, against a grid whose exact answer is known, and the choice among them."""

from unittest.mock import Mock

import numpy as np
import pytest
from scipy import linalg, sparse, stats

import rtdsim
from benchmarks.fields import field
from rtdsim import arrays, factor
from rtdsim.bench.suite import chain, grid
from rtdsim.linear.solvers import problem

TIMES = np.linspace(0, 4, 41)


def equations(model):
    """x' = A x + b u and y = c x, straight from the graph."""
    graph = model.graph
    tanks = {name: n for n, name in enumerate(z for z in graph if graph.nodes[z]["type"] == "tank")}
    A, b, c = np.zeros((len(tanks),) * 2), np.zeros(len(tanks)), np.zeros(len(tanks))
    for source, target, flow in graph.edges(data="flow"):
        if source in tanks:
            A[tanks[source], tanks[source]] -= flow / graph.nodes[source]["volume"]
        if target == "drain":
            c[tanks[source]] += flow
        elif source == "feed":
            b[tanks[target]] += flow / graph.nodes[target]["volume"]
        else:
            A[tanks[target], tanks[source]] += flow / graph.nodes[target]["volume"]
    return A, b, c


@pytest.fixture(scope="module", params=[0, 4], ids=["even", "stiff"])
def solved_grid(request):
    model = rtdsim.Model.from_dict(grid((9, 7, 7), request.param))
    A, b, c = equations(model)
    step, states = linalg.expm(A * TIMES[1]), [np.column_stack([b, np.ones(len(b))])]
    for _ in TIMES[1:]:
        states.append(step @ states[-1])
    return model, request.param, np.array(states).T, c


def test_auto_on_a_grid(solved_grid):
    model, decades, (pulse, washout), c = solved_grid
    for stimulus, exact in ("pulse", c @ pulse), ("washout", c @ washout), ("step", 1 - c @ washout):
        result = rtdsim.simulate(model, stimulus, TIMES)
        assert result.zones == ("drain",)
        assert result.solver == "krylov" if decades else result.solver in ("krylov", "uniformisation")
        assert abs(result["drain"] - exact).max() <= 1e-8 * exact.max()
        assert abs(result.balance.error) < 1e-8


def test_every_zone_of_a_grid_can_be_recorded(solved_grid):
    model, _, (pulse, _), _ = solved_grid
    result = rtdsim.simulate(model, "pulse", TIMES, record=model.zones[2:])
    assert (abs(result.concentration - pulse).max(1) <= 1e-8 * pulse.max(1)).all()


def test_a_table_through_a_grid(solved_grid):
    model, _, (_, washout), c = solved_grid
    levels = np.random.default_rng(1).uniform(0, 1, len(TIMES))
    exact = np.convolve(np.diff(levels, prepend=0), 1 - c @ washout)[: len(TIMES)]
    stimulus = {"type": "table", "points": np.column_stack([TIMES, levels]), "interpolation": "hold"}
    assert abs(rtdsim.simulate(model, stimulus, TIMES)["drain"] - exact).max() <= 1e-8 * exact.max()


@pytest.mark.parametrize("solver", ["auto", "uniformisation", "krylov"])
def test_a_chain_of_2000_tanks(solver):
    times = np.linspace(0, 2.5, 400)
    result = rtdsim.simulate(rtdsim.Model.from_dict(chain(2000)), "pulse", times, solver)
    exact = stats.gamma.pdf(times, 2000, scale=1 / 2000)
    assert abs(result["drain"] - exact).max() <= 1e-8 * exact.max()


def test_a_large_network_with_a_delay_in_a_loop():
    mapping = chain(450)
    mapping["zones"]["pipe"] = {"type": "plug", "delay": 0.3}
    mapping["streams"] += [{"from": "tank449", "to": "pipe", "flow": 1}, "pipe -> tank0"]
    times = np.linspace(0, 1.5, 60)
    exact = sum(0.5**k * stats.gamma.cdf(times - 0.3 * (k - 1), 450 * k, scale=1 / 900) for k in (1, 2, 3))
    assert abs(rtdsim.simulate(rtdsim.Model.from_dict(mapping), "step", times)["drain"] - exact).max() <= 1e-8


def line_with_returns(delays, count=200):
    mapping = chain(count)
    for number, delay in enumerate(delays):
        mapping["zones"][f"pipe{number}"] = {"type": "plug", "delay": delay}
        back = {"from": f"tank{count - 1}", "to": f"pipe{number}", "flow": 1 / len(delays)}
        mapping["streams"] += [back, f"pipe{number} -> tank0"]
    return mapping


@pytest.mark.parametrize("stimulus", ["pulse", "step"])
@pytest.mark.parametrize("delays", [(0.3, 0.3), (0.11, 0.3 * 2**0.5), (1e-4, 0.5)])
def test_krylov_through_two_delays_in_loops(delays, stimulus):
    times, (first, second) = np.linspace(0, 3, 150), delays
    law = stats.gamma.pdf if stimulus == "pulse" else stats.gamma.cdf
    exact = sum(
        stats.binom.pmf(k, returns, 0.5)
        * law(times - k * first - (returns - k) * second, 200 * (returns + 1), scale=1 / 400)
        / 2 ** (returns + 1)
        for returns in range(9)
        for k in range(returns + 1)
    )
    result = rtdsim.simulate(rtdsim.Model.from_dict(line_with_returns(delays)), stimulus, times, "krylov")
    assert abs(result["drain"] - exact).max() <= 1e-8 * exact.max()
    assert not result.warnings


@pytest.mark.parametrize(("stimulus", "decay"), [("step", 0.7), ({"type": "box", "duration": 0.3}, 0)])
def test_a_stirred_field_with_pipes_agrees_with_stepping(stimulus, decay):
    mapping = field(6, plugs=2)
    for name in ("z7", "pipe1"):
        mapping["zones"][name]["decay"] = decay
    model, times, record = rtdsim.Model.from_dict(mapping), TIMES[:12], ["drain", "pipe1", "z100"]
    found, stepped = (rtdsim.simulate(model, stimulus, times, s, record=record) for s in ("auto", "galerkin"))
    assert found.solver == "krylov"
    errors = abs(found.concentration - stepped.concentration).max(1)
    assert (errors <= 1e-8 * stepped.concentration.max(1)).all()
    assert found.balance.inside == pytest.approx(stepped.balance.inside, rel=1e-7)


def test_quantiles_of_a_long_line_with_a_return():
    times = rtdsim.distribution(rtdsim.Model.from_dict(line_with_returns([0.3]))).quantile([0.1, 0.6, 0.9])
    passed = sum(
        stats.gamma.cdf(times - 0.3 * k, 200 * (k + 1), scale=1 / 400) / 2 ** (k + 1) for k in range(9)
    )
    assert passed == pytest.approx([0.1, 0.6, 0.9], abs=1e-8)


def test_a_washout_through_a_delay_in_a_loop_is_reduced():
    mapping, times = line_with_returns([0.3], 420), np.linspace(-0.5, 2.5, 61)
    mapping["zones"]["pocket"] = {"type": "dead", "volume": 0.2}
    model = rtdsim.Model.from_dict(mapping)
    passed = [stats.gamma(420 * (k + 1), 0.3 * k, 1 / 840) for k in range(9)]
    exact = 1 - sum(law.cdf(times) / 2 ** (k + 1) for k, law in enumerate(passed))
    result = rtdsim.simulate(model, "washout", times, record=["drain", "feed", "pocket"], limit="0.6:")
    assert result.solver == "krylov" and abs(result["drain"] - exact).max() <= 1e-8
    assert not result["feed"].any() and result["pocket"] == pytest.approx(1)
    assert result.excursions["drain"][0, 0] == pytest.approx(passed[0].ppf(0.8), rel=1e-6)
    assert (result.balance.initial, result.balance.entered) == (pytest.approx(1.5), 0)
    assert abs(result.balance.error) < 1e-8 and not result.warnings


def test_krylov_refuses_a_jump_in_a_delay():
    mapping = line_with_returns([0.3], 130)
    mapping["streams"].append({"from": "tank0", "to": "pipe0", "flow": 1})
    model, times = rtdsim.Model.from_dict(mapping), np.linspace(0, 1, 200)
    with pytest.raises(rtdsim.RtdsimError, match="(?s)krylov.*auto"):
        rtdsim.simulate(model, "pulse", times, "krylov", record=["pipe0"])
    assert rtdsim.simulate(model, "pulse", times, record=["pipe0"]).solver == "galerkin"


def test_krylov_over_decades_of_seconds(monkeypatch):
    mapping, meshes = chain(30), Mock(wraps=problem.first_mesh)
    monkeypatch.setattr(problem, "first_mesh", meshes)
    mapping["zones"]["feed"] = {"type": "inlet", "flow": 1e-9}
    result = rtdsim.simulate(rtdsim.Model.from_dict(mapping), "step", [0, 3e9], "krylov", limit=":0.5")
    assert result.excursions["drain"][0, 0] == pytest.approx(stats.gamma.median(30, scale=1e9 / 30), rel=1e-7)
    assert meshes.call_args.args[2] == 30  # the tanks, which set how narrow a spike is looked for


def test_krylov_says_when_it_cannot_converge():
    with pytest.raises(rtdsim.RtdsimError, match="(?s)at most 20 places.*auto"):
        doses = [{"type": "pulse", "at": f"tank{n}"} for n in range(30)]
        rtdsim.simulate(rtdsim.Model.from_dict(chain(30)), doses, TIMES, "krylov")


@pytest.mark.parametrize(
    ("band", "factored"), [(500, 900), (0, 900), (0, 0)], ids=["band", "lu", "iterative"]
)
def test_each_way_of_solving_linear_equations(monkeypatch, band, factored):
    monkeypatch.setattr(factor, "_WIDEST_BAND", band)
    monkeypatch.setattr(factor, "WIDEST_FACTORED", factored)
    A, b, _ = equations(rtdsim.Model.from_dict(grid((6, 6, 6), 3)))
    exact = np.linalg.solve(2 * np.eye(len(A)) - A, b)
    assert factor.Resolvent(sparse.csr_array(A)).solver(2.0)(b) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("shift", [0.0, 3.0])
def test_multigrid_against_a_plain_solve(monkeypatch, shift):
    for name, value in {"_WIDEST_BAND": 0, "WIDEST_FACTORED": 0, "_FEW_STEPS": 1, "_COARSEST": 20}.items():
        monkeypatch.setattr(factor, name, value)
    monkeypatch.setattr(factor, "bicgstab", steps := Mock(wraps=factor.bicgstab))
    A, b, _ = equations(rtdsim.Model.from_dict(field(9, 3)))
    A, b = linalg.block_diag(A, -np.eye(3)), np.append(b, [1, 2, 3])  # three zones have no neighbour
    exact = np.linalg.solve(shift * np.eye(len(A)) - A, b)
    assert factor.Resolvent(sparse.csr_array(A)).solver(shift)(b) == pytest.approx(exact, rel=1e-9)
    assert steps.call_args.kwargs["M"] is not None


@pytest.mark.parametrize("stimulus", ["pulse", "step", "ramp"])
def test_products_in_blocks_of_rows(monkeypatch, stimulus):
    monkeypatch.setattr(arrays, "CACHED_ROWS", 100)
    monkeypatch.setattr(arrays, "_BLOCK_ROWS", 64)
    times, law, later = TIMES[:16], stats.gamma(450, scale=1 / 450), stats.gamma(451, scale=1 / 450)
    exact = {
        "pulse": law.pdf(times),
        "step": law.cdf(times),
        "ramp": times * law.cdf(times) - later.cdf(times),
    }
    given = {"type": "ramp", "slope": 1} if stimulus == "ramp" else stimulus
    found = rtdsim.simulate(rtdsim.Model.from_dict(chain(450)), given, times, "uniformisation")["drain"]
    assert abs(found - exact[stimulus]).max() <= 1e-8 * exact[stimulus].max()


def test_mean_age_along_a_chain():
    ages = rtdsim.mean_age(rtdsim.Model.from_dict(chain(500)))
    assert [ages[f"tank{n}"] for n in range(500)] == pytest.approx(np.arange(1, 501) / 500, rel=1e-12)
    assert np.isnan(rtdsim.mean_age(rtdsim.load("dead-space"))["dead"])


def test_many_rows_of_inlet_data():
    times = np.cumsum(np.random.default_rng(0).uniform(0.001, 0.003, 30_000)) - 0.001
    times[0] = 0
    stimulus = {"type": "table", "points": np.column_stack([times, 2 * times])}
    found = rtdsim.simulate(rtdsim.load("ideal-tank"), stimulus, times)["drain"]
    assert abs(found - 2 * (times + np.expm1(-times))).max() <= 1e-10 * found.max()


def test_bench_on_a_model(cli, tmp_path):
    solvers = ["--solver=auto", "--solver=LSODA", "--solver=expm"]
    found = cli(
        "bench", "recycle-plug", "--end=1", *solvers, "--rtol=1e-6", "--plot=b.png", "-o", "b.csv", "--json"
    )
    auto, scipy, refused = found.json["workloads"][0]["runs"]
    assert (auto["chose"], refused["status"]) == ("lattice", "refused")
    assert auto["error"] < 1e-12 < scipy["error"] < 1e-4
    assert scipy["evaluations"] > auto["evaluations"] > 0 and scipy["seconds"] > 0
    assert (tmp_path / "b.png").stat().st_size and "LSODA" in (tmp_path / "b.csv").read_text()


def test_bench_stops_a_slow_solver(cli):
    found = cli("bench", "two-tanks", "--set=a=1e-5", "--solver=RK45", "--limit=0.2", "--json")
    assert [run["status"] for run in found.json["workloads"][0]["runs"]] == ["stopped"]


@pytest.mark.parametrize("tanks", [2, 60, 100])
def test_any_number_of_even_times(tanks):
    model = rtdsim.Model.from_dict(chain(tanks))
    for count in [*range(1, 70), 127, 128, 129, 1024, 1025]:
        times = np.linspace(0, 3, count + 2)
        late = rtdsim.simulate(model, {"type": "step", "start": 2.9}, times, record="drain")["drain"]
        assert late == pytest.approx(stats.gamma.cdf(times - 2.9, tanks, scale=1 / tanks), abs=1e-12)
        found = rtdsim.simulate(model, "step", times, record="drain")["drain"]
        assert found == pytest.approx(stats.gamma.cdf(times, tanks, scale=1 / tanks), abs=1e-12)


@pytest.mark.parametrize("interpolation", ["linear", "hold"])
def test_many_even_rows_through_a_loop_with_a_delay(interpolation):
    # A plug of volume 1 with a recycle ratio of 1 passes on 1/2, 1/4, ... of the feed at 0.5, 1, ...
    rows, levels = 3 + np.arange(4000) / 64, np.random.default_rng(0).uniform(1, 2, 4000)
    stimulus = {"type": "table", "points": np.column_stack([rows, levels]), "interpolation": interpolation}
    times = np.concatenate([np.arange(0, 70, 1 / 64), np.arange(0, 70, 7) + 0.123])
    times.sort()
    read_at = times if interpolation == "linear" else np.floor(64 * times) / 64
    exact = sum(0.5**k * np.interp(read_at - k / 2, rows, levels, left=0) for k in range(1, 60))
    result = rtdsim.simulate(rtdsim.load("recycle-plug", mixed=0, ratio=1), stimulus, times)
    assert result.solver == "superposition" and abs(result["drain"] - exact).max() <= 1e-8


@pytest.mark.parametrize("start", [0, 0.77])
def test_superposition_agrees_with_stepping(start):
    rows = start + 0.03 * np.arange(2100)
    table = {"type": "table", "points": np.column_stack([rows, np.random.default_rng(1).uniform(1, 2, 2100)])}
    arguments = (
        rtdsim.load("recycle-plug"),
        [table, {"type": "pulse", "start": start}],
        np.append(rows[::3], 70.01),
    )
    summed, stepped = rtdsim.simulate(*arguments), rtdsim.simulate(*arguments, "galerkin")
    assert summed.solver == "superposition" and abs(summed.balance.error) < 1e-10
    assert abs(summed.concentration - stepped.concentration).max() <= 1e-8


@pytest.mark.parametrize(
    ("last", "side"),
    [
        ({"type": "plug", "volume": 400}, 1),  # nothing leaves during the run
        ({"type": "tanks", "volume": 400, "n": 30}, 1),
        ({"type": "tank", "volume": 1}, 1e-9),  # the side tank holds next to no tracer
    ],
)
def test_superposition_follows_zones_that_the_tracer_inside_does_not_show(last, side):
    zones = {
        "feed": {"type": "inlet", "flow": 1},
        "tank": {"type": "tank", "volume": 1},
        "loop": {"type": "plug", "volume": 0.3713},
        "side": {"type": "tank", "volume": side},
        "last": last,
        "drain": {"type": "outlet"},
    }
    streams = ["feed -> tank -> last -> drain", {"from": "tank", "to": "loop", "flow": 1}, "loop -> tank"]
    streams.append({"between": ["tank", "side"], "flow": side / 20})
    model, rows = rtdsim.Model.from_dict({"zones": zones, "streams": streams}), np.arange(2101) * 0.1
    arguments = model, {"type": "table", "points": np.column_stack([rows, 1 + np.sin(rows) / 2])}, rows[::210]
    summed, stepped = rtdsim.simulate(*arguments), rtdsim.simulate(*arguments, "galerkin")
    assert summed.solver == "superposition"
    assert abs(summed.concentration - stepped.concentration).max() <= 1e-8


@pytest.mark.parametrize("interpolation", ["linear", "hold"])
def test_a_table_with_uneven_rows_through_a_loop(interpolation):
    random = np.random.default_rng(2)
    rows = np.column_stack([np.cumsum(random.uniform(0.01, 0.2, 400)), random.uniform(1, 2, 400)])
    table = {"type": "table", "points": rows, "interpolation": interpolation}
    arguments = rtdsim.load("recycle-plug"), table, np.append(rows[::7, 0], [50, 90])
    summed, stepped = (rtdsim.simulate(*arguments, solver) for solver in ("superposition", "galerkin"))
    assert (
        abs(summed.concentration - stepped.concentration).max() <= 1e-8 and abs(summed.balance.error) < 1e-9
    )
