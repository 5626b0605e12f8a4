"""Cases of a reacting network that are solved together, against each solved alone by SciPy."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import rtdsim
from rtdsim.general import cases, ndf
from rtdsim.sweeps.job import Job

pytestmark = pytest.mark.skipif(not ndf.is_installed(), reason="Numba has no wheel")
TIMES = np.linspace(0, 4, 9)
PLANT = """
parameters: {Q: 1, V: 2, back: 0.5, k: 2, twice: 2 * k, half: 0.3,
             fed: 1, seed: 0.2, loss: 0.1, n: 3, gain: 1, top: 1}
species: [A, B, X]
initial: {X: seed}
zones:
  feed:    {type: inlet, flow: Q, concentration: {A: fed}}
  side:    {type: inlet, flow: 0.2, concentration: {B: 2 * fed}}
  pipe:    {type: junction}
  first:   {type: tank, volume: V, decay: loss}
  train:   {type: tanks, volume: V / 2, n: n}
  jar:     {type: dead, volume: 1, initial: {A: fed, B: 1}}
  settler: {type: junction}
  drain:   {type: outlet}
streams:
  - feed -> pipe -> first -> train -> settler
  - side -> train
  - {from: settler, to: first, flow: back}
  - {from: settler, to: drain, passes: {X: 0.9}}
reactions:
  - {equation: A + B -> X, k: twice}
  - {change: {A: -1, X: gain}, rate: A / (half + A) * X, zones: [first]}
stimulus: {type: box, species: B, at: feed, level: top, start: 1, duration: 1}
"""


@pytest.fixture
def shared(monkeypatch):
    """How many cases each call solved together."""
    counts, solve = [], cases.solve_together

    def counted(*arguments):
        counts.append((solved := solve(*arguments)).sum())
        return solved

    monkeypatch.setattr(cases, "solve_together", counted)
    return counts


@pytest.mark.parametrize(
    ("names", "together"),
    [("k half", 9), ("Q V", 9), ("back loss", 9), ("fed seed", 9), ("n k", 0), ("gain k", 0), ("top k", 0)],
)
def test_each_case_is_what_a_run_gives(shared, names, together):
    model, (first, second) = rtdsim.Model.from_dict(yaml.safe_load(PLANT)), names.split()
    values = {first: [1, 2, 4] if first in "QVn" else [0, 0.5, 3], second: [0.01, 0.4, 2]}
    grid = rtdsim.sweep(model, values, times=TIMES, record=model.zones, metrics=[], workers=1)
    assert sum(shared) == together
    for place in (0, 2), (1, 0), (2, 1):
        case = model.with_parameters(**{name: values[name][n] for name, n in zip(values, place)})
        alone = rtdsim.simulate(case, times=TIMES, solver="LSODA", rtol=1e-10)
        assert_allclose(grid.concentration[place], alone.concentration, rtol=1e-6, atol=1e-8)


def tank(rate):
    zones = {"jar": {"type": "tank", "volume": 1, "initial": {"A": 1}}}
    return rtdsim.Model.from_dict(
        {"parameters": {"k": 1}, "species": ["A"], "zones": zones, "streams": [], "reactions": [rate]}
    )


def test_a_case_that_cannot_be_solved_fails_alone(shared):
    model = tank({"equation": "2 A -> 3 A", "k": "k"})
    grid = rtdsim.sweep(model, {"k": [0.1, -1, 5, 0.2]}, times=TIMES, record="jar", metrics=[], workers=1)
    assert sum(shared) == 2
    assert_allclose(grid["jar", "A"][[0, 3]], 1 / (1 - np.outer([0.1, 0.2], TIMES)), rtol=1e-6)
    assert ["negative" in grid.reasons[1], "runs away" in grid.reasons[2]] == [True, True]


def test_a_case_that_goes_negative_is_warned_of():
    model = tank({"equation": "A ->", "rate": "k + A ** 2"})
    grid = rtdsim.sweep(model, {"k": [0.01, 0.3]}, times=TIMES, record="jar", metrics=[], workers=1)
    assert any("warnings" in warning for warning in grid.warnings)


def test_a_sweep_of_species_resumes(tmp_path, monkeypatch):
    model, rates, firsts, run = tank({"equation": "2 A ->", "k": "k"}), np.linspace(0.1, 3, 600), [], Job.run

    def once_interrupted(job, first, values):
        firsts.append(first)
        if len(firsts) == 2:
            raise KeyboardInterrupt
        return run(job, first, values)

    monkeypatch.setattr(Job, "run", once_interrupted)
    options = {"times": TIMES, "record": "jar", "metrics": [], "workers": 1, "output": tmp_path / "s.h5"}
    with pytest.raises(KeyboardInterrupt):
        rtdsim.sweep(model, {"k": rates}, **options)
    grid = rtdsim.sweep(model, {"k": rates}, **options)
    assert firsts.count(0) == 1
    assert_allclose(grid["jar", "A"], 1 / (1 + 2 * np.outer(rates, TIMES)), rtol=1e-6)
