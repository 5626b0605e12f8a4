"""Schedules from logs and from the command line, and the files that hold them."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx

import rtdsim

EXAMPLES = Path(__file__).parents[2] / "examples"
LOG = "Stamp,Flow [L/min],Level\n2024-03-01 08:00,2,1\n2024-03-01 08:10,2,1\n2024-03-01 08:20,6,1\n"
# It has passed 20 L after 10 min, and 60 L after 20.
AFTER_20_MIN = 1 - np.exp(-60 / 30)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.csv").write_text(LOG)


def tank(**options):
    return rtdsim.load("ideal-tank", V="30 L", Q={"file": "plant.csv", "signal": "Flow"} | options)


def test_a_log_makes_any_q_a_schedule(cli):
    setting = "Q={file: plant.csv, signal: Flow}"
    assert (
        cli(
            "run", "ideal-tank", "--set", "V=30 L", "--set", setting, "--stimulus", "step", "-o", "run.h5"
        ).status
        == 0
    )
    Path("plant.csv").unlink()
    stored = rtdsim.read("run.h5")
    assert (stored.time[-1], stored["drain"][-1]) == approx((20, AFTER_20_MIN)) and not stored.warnings
    again = rtdsim.simulate(pickle.loads(pickle.dumps(stored.model)), stored.stimulus, stored.time)
    assert again == stored and stored.flow["drain"][[0, -1]] == approx([2, 6])
    with h5py.File("run.h5") as file:
        assert file.attrs["format_version"] == 2 and file["flow"].attrs["units"] == "L/min"
        assert file["volume"][stored.zones.index("tank")] == approx(30)
    for command in ("show", "run.h5", "-o", "run.csv", "--plot", "run.png"), ("report", "run.h5"):
        assert cli(*command).status == 0
    assert "drain flow [L/min]" in Path("run.csv").read_text().splitlines()[0]


def test_a_log_that_ends_before_the_run_warns():
    assert (
        "ends at 20 min, before the run does at 25 min" in rtdsim.simulate(tank(), "step", [25]).warnings[0]
    )
    assert not rtdsim.simulate(tank(interpolation="hold"), "step", [30]).warnings
    assert not rtdsim.simulate(tank(repeat="30 min"), "step", [300]).warnings


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t [h];Flow [L/h]\n0;120\n0,25;120\n0,3333333333333;360\n".replace("0,25", "0,1666666666667"), {}),
        ("Flow\n2\n2\n6\n", {"interval": "10 min", "unit": "L/min"}),
        (
            "t,Site,Flow\n0,A,2\n0,B,9\n600,A,2\n600,B,9\n1200,A,6\n",
            {"where": {"Site": "A"}, "unit": "L/min", "time_unit": "s"},
        ),
    ],
)
def test_the_options_of_a_data_file(text, options):
    Path("plant.csv").write_text(text)
    assert rtdsim.simulate(tank(**options), "step", [20], time_unit="min")["drain"] == approx(AFTER_20_MIN)


def test_bare_values_keep_the_parameters_unit_and_bare_times_their_meaning():
    vessel = rtdsim.load("ideal-tank", V="30 L", Q="1 L/min")
    for schedule in {"points": [[0, 2], [10, 2], [20, 6]]}, {"formula": "max(2, 0.4 * t - 2)"}:
        changed = vessel.with_parameters(Q=schedule)
        assert rtdsim.simulate(changed, "step", [20])["drain"] == approx(AFTER_20_MIN)
        assert rtdsim.simulate(changed, "step", [1200], time_unit="s")["drain"] == approx(AFTER_20_MIN)
        assert rtdsim.simulate(changed.with_parameters(Q=3), "step", [20]).solver == "expm"


def test_logs_with_stamps_share_their_time_zero():
    Path("late.csv").write_text("Stamp,Flow [L/min]\n2024-03-01 08:15,0\n2024-03-01 08:20,4\n")
    zones = {name: {"type": "inlet", "flow": name} for name in "ab"} | {"drain": {"type": "outlet"}}
    parameters = {"a": {"file": "plant.csv", "signal": "Flow"}, "b": {"file": "late.csv"}}
    model = rtdsim.Model.from_dict(
        {"parameters": parameters, "zones": zones, "streams": ["a -> drain", "b -> drain"]}
    )
    result = rtdsim.simulate(model, {"type": "step", "at": "b"}, [5, 17.5])
    assert result["drain"] == approx([0, 2 / 7]) and "first row is at 15 min" in result.warnings[0]


def test_only_what_needs_the_new_format_is_marked_with_it():
    for name, stimulus, version in ("a.h5", "step", 1), ("b.h5", "age", 2):
        rtdsim.simulate(rtdsim.load("ideal-tank"), stimulus).save(name)
        with h5py.File(name) as file:
            assert file.attrs["format_version"] == version and "flow" not in file
    rtd = rtdsim.distribution(tank(repeat="30 min"), start="5 min")
    rtd.save("rtd.h5")
    assert rtdsim.read("rtd.h5") == rtd and rtdsim.read("rtd.h5").quantile(0.5) == rtd.quantile(0.5)


def test_a_graph_of_one_moment_is_not_taken_for_the_model():
    with pytest.raises(rtdsim.RtdsimError, match="flows of one moment"):
        rtdsim.Model.from_graph(tank().graph)


def test_check_finds_a_storage_that_runs_dry(cli):
    outcome = cli("check", str(EXAMPLES / "clearwell.yaml"), "--set", "season=1.6")
    assert outcome.status and "storage 'well' runs dry" in outcome.err and "clearwell.yaml:" in outcome.err


def test_bench(cli):
    outcome = cli(
        "bench",
        str(EXAMPLES / "clearwell.yaml"),
        "--end",
        "12",
        "--rtol",
        "1e-6",
        "--solver",
        "auto",
        "--solver",
        "expm",
    )
    assert outcome.status == 0 and "galerkin" in outcome.out and "refused" in outcome.out
