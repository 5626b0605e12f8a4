"""Files of format 3 stay readable. They are never written again; see format3/README.md."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import rtdsim

FOLDER = Path(__file__).parents[1] / "format3"


def test_a_flowsheet_with_a_river_and_a_formula():
    stored = rtdsim.read(FOLDER / "distribution.h5")
    for model in stored.model, rtdsim.load(FOLDER / "model.yaml"):
        again = rtdsim.distribution(model, stored.time)
        assert_allclose([again.mean, again.variance], [2 + 3 + 1, 4 * (0.1 + 0.5) + 9 + 0.5])
        assert_allclose(again.F, stored.F, atol=1e-6)


def test_a_search():
    stored = rtdsim.read(FOLDER / "search.h5")
    assert (stored.best.name, stored.used["search"]["sizes"][0]) == ("tank", 1)
    assert rtdsim.distribution(stored.best.model).mean == pytest.approx(2, rel=1e-3)


def test_several_runs():
    stored = rtdsim.read(FOLDER / "runs.h5")
    assert_allclose(
        [stored.best.parameters[key].value for key in ("tau", "n 1", "n 2")], [2, 2, 3], rtol=1e-5
    )
    assert stored.used["runs"]["conditions"]["speed"]["values"] == [200, 300]
