"""The search over networks, and fits to several runs."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gamma

import rtdsim
from benchmarks.search import seeded_test
from rtdsim.fitting.structures import tree
from rtdsim.fitting.structures.moves import neighbours
from rtdsim.fitting.structures.transform import Transforms
from rtdsim.fitting.structures.written import Written

TIME, PLAIN = np.linspace(0, 12, 121), {"start": 0, "baseline": "none"}
S = np.array([0.2j, 1j, 5j])


def noisy(curve, seed=0, share=0.01):
    return curve + share * curve.max() * np.random.default_rng(seed).standard_normal(len(curve))


@pytest.mark.parametrize("seed", [2, 3, 14, 19])
def test_each_tree_is_the_model_that_is_written_for_it(seed):
    truth = seeded_test(seed).truth
    for each, *_ in list(neighbours(truth, set(range(1, 10))).values())[::7]:
        model = rtdsim.Model.from_dict(Written(each, None).mapping()).with_parameters(V=tree.volume(each))
        own, *slopes = Transforms(S)(each, True)
        assert_allclose(own, rtdsim.frequency_response(model, S.imag), rtol=1e-9, err_msg=tree.name(each))
        values, is_share = np.array(tree.values_of(each)), tree.limits(each, 1, 2)[0]
        for step, slope in zip(np.diag(1e-7 * values * (1 - is_share * values)), slopes, strict=True):
            moved = Transforms(S)(tree.with_values(each, iter(values + step)), False)[0]
            assert_allclose((moved - own) * 1e7, slope, atol=2e-5)


@pytest.mark.parametrize(
    ("kind", "readings"),
    [
        ("pulse", np.exp(-TIME / 2)),
        ("step", noisy(1 - np.exp(-TIME / 2))),
        ("washout", noisy(np.exp(-TIME / 2))),
    ],
)
def test_an_ideal_tank_is_recommended_for_one(kind, readings):
    best = rtdsim.fit(TIME, readings, search=True, kind=kind, workers=1, **PLAIN).best
    assert (best.name, best.parameters["tau"].value) == ("tank", pytest.approx(2, rel=0.02))


def test_two_routes_are_found_saved_and_reused(cli, tmp_path):
    truth = 0.3 * gamma.pdf(TIME, 20, scale=0.1) + 0.7 * gamma.pdf(TIME, 15, scale=0.35)
    np.savetxt(
        tmp_path / "t.csv",
        np.column_stack([TIME, noisy(truth)]),
        delimiter=",",
        header="time [min],c",
        comments="",
    )
    options = ["--search", "--start", "0", "--baseline", "none", "--volume", "10 L", "--flow", "2 L/min"]
    outcome = cli(
        "fit", "t.csv", *options, "-o", "f.h5", "--plot", "f.png", "--save-model", "n{rank}.yaml", "--json"
    )
    found, stored = json.loads(outcome.out), rtdsim.read(tmp_path / "f.h5")
    assert found["fits"][0]["model"].startswith("parallel(") and found["search"]["sizes"][0] == 5
    assert set(found["search"]["sizes"]) >= {1, 2, 3, 4, 5}
    for rank, fit in enumerate(stored, 1):
        again = rtdsim.distribution(rtdsim.load(tmp_path / f"n{rank}.yaml"), stored.time).E
        offset = fit.parameters["baseline"].value if "baseline" in fit.parameters else 0
        assert_allclose(again * fit.parameters["scale"].value + offset, fit.curves[0], atol=1e-7)
    assert abs(stored.best.curves[0] - truth[1:]).max() < 0.015 * truth.max()
    assert cli("report", "f.h5").status == 0


def test_a_search_with_a_measured_inlet_repeats_on_any_number_of_workers():
    log = {"time": TIME, "in": gamma.pdf(TIME, 3, 0, 0.4), "out": noisy(gamma.pdf(TIME, 4, 1.5, 0.4))}
    one, two = (rtdsim.fit(log, signal="out", inlet="in", search=True, workers=n, **PLAIN) for n in (1, 2))
    assert one == two
    assert rtdsim.distribution(one.best.model, [0]).mean == pytest.approx(1.9, rel=0.02)


def test_a_search_under_a_logged_flow_or_a_slow_injection():
    passed = TIME + TIME**2 / 12
    log = {"time": TIME, "c": noisy(np.exp(-passed / 3)), "flow": 1 + TIME / 6}
    logged = rtdsim.fit(log, signal="c", flow_column="flow", kind="pulse", search=True, workers=1, **PLAIN)
    boxed = noisy(np.exp(-np.maximum(TIME - 1, 0) / 2) - np.exp(-TIME / 2))
    slow = rtdsim.fit(TIME, boxed, duration=1, search=True, workers=1, **PLAIN)
    assert (logged.best.name, slow.best.name) == ("tank", "tank")
    assert slow.best.parameters["tau"].value == pytest.approx(2, rel=0.02)


def test_structures_that_fit_alike_are_named():
    """At 300 tanks, dispersion of the same variance differs by half of this noise at most."""
    found = rtdsim.fit(
        TIME, noisy(gamma.pdf(TIME, 300, scale=0.02), share=0.03), search=True, workers=1, **PLAIN
    )
    assert {found.best.name, *found.used["search"]["alike"]} >= {"tanks", "dispersion"}
    assert any("does not prove a structure" in each for each in found.warnings)


def test_a_search_takes_no_models():
    with pytest.raises(rtdsim.RtdsimError, match="has no use for 'models', 'free'"):
        rtdsim.fit(TIME, np.exp(-TIME), "ideal-tank", search=True, free="n")


def test_runs_share_a_volume_and_each_has_its_own_tanks(cli, tmp_path):
    flows, tanks, rows = [2, 3, 4, 6], [2, 3.5, 5, 8], ["file;Q [L/min];speed [rpm]"]
    (tmp_path / "tests").mkdir()
    for number, (flow, n) in enumerate(zip(flows, tanks)):
        time = TIME[: 121 - 15 * number]
        curve = noisy(10.0**number * gamma.pdf(time, n, scale=6.5 / flow / n), number)
        np.savetxt(
            tmp_path / f"tests/{number}.csv",
            np.column_stack([time, curve]),
            header="time[min] c",
            comments="",
        )
        rows.append(f"{number}.csv;{flow},0;{100 * (4 - number)}")
    (tmp_path / "tests/runs.csv").write_text("\n".join(rows))
    options = ["--each", "n", "--start", "0", "--baseline", "none", "-o", "f.h5", "--plot", "f.png", "--json"]
    found = json.loads(cli("fit", "--runs", "tests/runs.csv", "tanks-in-series", *options).out)
    volume, own = found["shared"]["V"], [run["parameters"]["n"] for run in found["runs"]]
    assert volume["unit"] == "L" and abs(volume["value"] - 6.5) < 3 * volume["stderr"] < 0.06
    assert all(abs(each["value"] - n) < 3.5 * each["stderr"] < 0.05 * n for each, n in zip(own, tanks))
    assert found["runs"][1]["conditions"] == {"Q": 3, "speed": 300}
    assert cli("report", "f.h5").status == cli("show", "f.h5", "-o", "f.csv").status == 0
    forced = rtdsim.fit("tanks-in-series", runs=tmp_path / "tests/runs.csv", **PLAIN)
    assert any("something that is shared may differ" in each for each in forced.warnings)


def test_runs_with_shares_that_leave_room_for_each_other_and_a_delay():
    runs = [
        {"file": (TIME, noisy(gamma.cdf(TIME, 1, 4 * plug, 4 * 0.5), seed)), "tau": 4}
        for seed, plug in enumerate([0.13, 0.31, 0.5])
    ]
    best = rtdsim.fit("plug-tanks", runs=runs, each="plug", fixed={"n": 1}, kind="step", **PLAIN).best
    found = [best.parameters[name].value for name in ("mixed", "plug 1", "plug 2", "plug 3")]
    assert_allclose(found, [0.5, 0.13, 0.31, 0.5], atol=0.008)


def test_two_copies_of_a_run_halve_the_variance():
    readings = noisy(gamma.pdf(TIME, 3))
    alone = rtdsim.fit(TIME, readings, "tanks-in-series", **PLAIN).best.parameters["n"]
    twice = rtdsim.fit("tanks-in-series", runs=[{"file": (TIME, readings)}] * 2, **PLAIN).best.parameters["n"]
    assert_allclose([twice.value, twice.stderr * 2**0.5], [alone.value, alone.stderr], rtol=0.01)


@pytest.mark.parametrize(
    ("rows", "each", "words"),
    [
        ([{"Q": 1}], None, "names no file"),
        ([{"file": "nowhere.csv"}], None, "nowhere.csv"),
        (
            [{"file": (TIME, np.exp(-TIME)), "n": 2}, {"file": (TIME, np.exp(-TIME))}],
            None,
            "run 2 has no 'n'",
        ),
        ([{"file": (TIME, np.exp(-TIME))}], "m", "'m' is to be fitted for each run, but is not free"),
    ],
)
def test_a_bad_table_of_runs_is_refused(rows, each, words):
    with pytest.raises(rtdsim.RtdsimError, match=words):
        rtdsim.fit("tanks-in-series", runs=rows, each=each, **PLAIN)


def test_a_table_of_runs_as_a_spreadsheet_has_it(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.column_stack([TIME + 2, gamma.pdf(TIME, 3)]), delimiter=",")
    (tmp_path / "runs.csv").write_text("File,Start,N\n-,-,rpm\na.csv,2,100\na.csv,2,200\n")
    found = rtdsim.fit("tanks-in-series", runs=tmp_path / "runs.csv", baseline="none")
    assert found.best.parameters["n"].value == pytest.approx(3, rel=1e-5)
    assert any("'N' is only a condition" in each for each in found.warnings)
