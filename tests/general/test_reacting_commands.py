"""Species and reactions in commands and files, and what is refused or warned of."""

import contextlib
import random

import numpy as np
import pytest
import xarray
from reacting_models import PAIRING, PLUG, closed_tank, one_zone

import rtdsim


def test_a_run_and_a_sweep_keep_their_species_in_files(cli):
    assert cli("run", "van-de-vusse", "--end", "2 h", "-o", "run.h5", "--plot", "run.png").status == 0
    assert (
        cli(
            "sweep",
            "van-de-vusse",
            "--vary",
            "Q=100,141.9",
            "--end",
            "2 h",
            "--record",
            "drain",
            "-o",
            "sweep.h5",
        ).status
        == 0
    )
    for name in "run", "sweep":
        assert cli("report", f"{name}.h5", "-o", f"{name}.html").status == 0
        assert rtdsim.read(f"{name}.h5")["drain", "B"].flat[-1] == pytest.approx(1.0903043613, rel=1e-7)
        with xarray.open_dataset(f"{name}.h5") as data:
            assert data.concentration.sel(zone="drain", species="A").values.flat[-1] == pytest.approx(
                2.14021053, rel=1e-7
            )
    assert rtdsim.read("sweep.h5").metrics["yield"][1] == pytest.approx(1.0903043613 / 5.1)
    assert cli("steady", "van-de-vusse", "--json").json["outputs"]["yield"] == pytest.approx(
        1.0903043613 / 5.1
    )


def test_a_rate_constant_is_fitted_to_two_species(cli, tmp_path):
    t = np.linspace(0, 6, 40)
    left = 1 / (1 + 1.7 * t)
    noisy = np.column_stack([t, left, 1 - left]) + [0, 1e-3, 1e-3] * np.random.default_rng(0).normal(
        size=(40, 3)
    )
    np.savetxt(tmp_path / "data.csv", noisy, delimiter=",", header="time,a,c", comments="")
    (tmp_path / "batch.yaml").write_text(
        "parameters: {k: {value: 0.5, min: 0.01, max: 10}}\nspecies: [A, B, C]\nstreams: []\n"
        "zones: {pot: {type: tank, volume: 1, initial: {A: 1, B: 1}}}\nreactions: "
        "[{equation: A + B -> C, k: k}]"
    )
    columns = "--signal", "a", "--zone", "pot.A", "--signal", "c", "--zone", "pot.C"
    found = cli("fit", "data.csv", "batch.yaml", *columns, "--json").json["fits"][0]["parameters"]
    assert found["k"]["value"] == pytest.approx(1.7, rel=5e-3)


def test_conversion_gives_the_outlet_and_the_log_removal(cli):
    found = cli("conversion", "ideal-tank", "--k", 999, "--feed", 5, "--json").json
    assert (found["outlet"], found["log_removal"]) == pytest.approx((0.005, 3))


@pytest.mark.parametrize(
    ("reaction", "words"),
    [
        ("{equation: A + Z -> B, k: 1 L/(mol*s)}", "unknown species 'Z'"),
        ("{equation: A + A -> B, k: 1 1/s}", "its k"),
        ("{equation: A -> B, rate: 2 mol/L * A}", "its rate"),
        ("{equation: A -> B, k: 1 1/s, zones: []}", "'zones' are empty"),
        ("{equation: A <=> B, k: 1 1/s}", "no 'k_reverse'"),
        ("{change: {A: -A}, rate: 1 1/s}", "depends on species 'A'"),
        ("{equation: A B, k: 1 1/s}", "arrow"),
        ("{equation: A -> B, k: 1 1/s, zones: [nowhere]}", "nowhere"),
        ("{equation: 2 A -> 3 A, k: 1 L/(mol*s)}", "runs away in zone 'pot'"),
    ],
)
def test_a_bad_reaction_is_named_with_its_line(cli, tmp_path, reaction, words):
    (tmp_path / "bad.yaml").write_text(
        "species: {A: mol/L, B: mol/L}\nzones: {pot: {type: tank, volume: 1 L, initial: {A: 1 mol/L}}}\n"
        f"streams: []\ntime: {{end: 5 s}}\nreactions:\n  - {reaction}\n"
    )
    outcome = cli("run", "bad.yaml")
    assert outcome.status and "bad.yaml:6" in outcome.err and words in outcome.err


@pytest.mark.parametrize(
    ("zone", "stimulus", "words"),
    [
        (PLUG, {"type": "pulse", "species": "A"}, "impulse of A would react in 'z'"),
        ({"type": "laminar", "volume": 1}, None, "'z'"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(zone, stimulus, words):
    with pytest.raises(rtdsim.RtdsimError, match=words):
        rtdsim.simulate(one_zone(zone, PAIRING, {"B": 1}), stimulus, [0, 3])


@pytest.mark.parametrize("rate", ["B * B", "B", 1])
def test_a_rate_that_does_not_stop_is_not_clipped(rate):
    result = rtdsim.simulate(
        closed_tank(["A", "B"], {"A": 1, "B": 1}, [{"equation": "A ->", "rate": rate}]), None, [3]
    )
    assert result["tank", "A"].item() == pytest.approx(-2) and "A is negative" in result.warnings[0]


def test_any_equation_is_read_or_refused():
    rng, read = random.Random(0), 0
    words = [
        "A",
        "B",
        " + ",
        " + ",
        "->",
        " -> ",
        "<=>",
        "2 ",
        "0",
        "0.5",
        "1e999",
        "-",
        "(",
        "é",
        " ",
        ".",
        "=",
        "²",
        "\0",
    ]
    for _ in range(1500):
        text = rng.choice(["->", "<=>", ""]).join(
            "".join(rng.choices(words, k=rng.randint(0, 3))) for _ in "ab"
        )
        with contextlib.suppress(rtdsim.RtdsimError):
            read += bool(closed_tank(["A", "B"], {}, [{"equation": text, "k": 1}]).species)
    assert 5 < read < 500


def test_free_may_be_repeated(cli, tmp_path):
    (tmp_path / "two.yaml").write_text(
        "parameters: {a: {value: 1, min: 0, max: 5}, b: {value: 1, min: 0, max: 5}}\nspecies: [A]\n"
        "zones: {pot: {type: tank, volume: 1}}\nstreams: []\noutputs: {gap: (a - 2)^2 + (b - 3)^2}"
    )
    found = cli("optimize", "two.yaml", "--minimize", "gap", "--free", "a", "--free", "b", "--json").json
    assert found["parameters"] == pytest.approx({"a": 2, "b": 3}, rel=1e-5)
