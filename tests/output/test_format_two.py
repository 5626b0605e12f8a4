"""Files of format 2 stay readable. They are never written again; see format2/README.md."""

import math
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import rtdsim

FOLDER = Path(__file__).parents[1] / "format2"


@pytest.mark.parametrize("source", ["stored", "repeated", "model"])
def test_a_run_with_species_and_a_logged_flow(source):
    run = rtdsim.read(FOLDER / "run.h5")
    if source != "stored":
        run = rtdsim.simulate(run.model if source == "repeated" else rtdsim.load(FOLDER / "model.yaml"))
    assert run.species == ("A", "B")
    assert_allclose(run.volume["vat"], [2, 2, 2, 3, 4])
    assert_allclose(run["vat", "B"] * run.volume["vat"], [0, 0.5, 1, 2.5, 4], atol=1e-8)
    # The amount of A obeys (1 / n)' = 2 k / V.
    assert_allclose(run["vat", "A"][[2, 4]], [1 / 3, 1 / (1.5 + math.log(2)) / 4], rtol=1e-7)


def test_a_sweep_with_species_and_an_output():
    grid = rtdsim.read(FOLDER / "grid.h5")
    assert grid.species == ("A", "B", "C", "D")
    assert grid["drain", "B"][1, -1] == pytest.approx(1.0903043613, rel=1e-7)
    assert grid.metrics["yield"][1] == pytest.approx(1.0903043613 / 5.1)


def test_a_distribution_from_a_given_time():
    stored = rtdsim.read(FOLDER / "distribution.h5")
    assert stored.start == 30
    assert stored.mean == pytest.approx(rtdsim.distribution(stored.model, start=30, outlet="town").mean)
