"""Models inside models, against the same networks written out flat."""

import pickle
import shutil

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import rtdsim

TIMES = np.linspace(0, 12, 25)
LOOP = """
parameters:
  V: 2 L
  Q: 1 L/min
  ratio: {value: 0.5, min: 0, max: 10}
zones:
  in:   {type: inlet, flow: Q}
  pot:  {type: tank, volume: 0.7 * V}
  pipe: {type: plug, volume: 0.3 * V}
  out:  {type: outlet}
streams:
  - in -> pot -> pipe -> out
  - {from: pipe, to: pot, flow: ratio * Q}
"""
PLANT = """
parameters: {Q: 2 L/min, L: 3 L, back: 0.2}
zones:
  feed:  {type: inlet, flow: Q}
  mixer: {type: model, file: units/loop.yaml}
  dryer: {type: model, name: plug-tanks, set: {V: 2 * L, n: 2}}
  drain: {type: outlet}
streams:
  - feed -> mixer -> dryer -> drain
  - {from: dryer, to: mixer, fraction: back}
"""
FLAT = """
parameters: {Q: 2 L/min, back: 0.2, ratio: 0.5, n: 2}
zones:
  feed:  {type: inlet, flow: Q}
  pot:   {type: tank, volume: 1.4 L}
  pipe:  {type: plug, volume: 0.6 L}
  duct:  {type: plug, volume: 1.8 L}
  tanks: {type: tanks, volume: 4.2 L, n: n}
  drain: {type: outlet}
streams:
  - feed -> pot -> pipe -> duct -> tanks -> drain
  - {from: pipe, to: pot, flow: ratio * Q / (1 - back)}
  - {from: tanks, to: pot, fraction: back}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Writes files by name, and loads the first."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "units").mkdir()
    (tmp_path / "units" / "loop.yaml").write_text(LOOP)

    def load(text, **others):
        for name, own in {"plant": text, **others}.items():
            (tmp_path / f"{name.replace('__', '/')}.yaml").write_text(own)
        return rtdsim.load("plant.yaml")

    return load


def flat(text):
    return rtdsim.Model.from_dict(yaml.safe_load(text))


def step(model, *key):
    return rtdsim.simulate(model, None if model.species else "step", TIMES)[key if len(key) > 1 else key[0]]


def around(*zones, streams="feed -> unit -> drain", flow="2 L/min", more=""):
    listed = ", ".join([f"feed: {{type: inlet, flow: {flow}}}", *zones, "drain: {type: outlet}"])
    return f"{more}\nzones: {{{listed}}}\nstreams: [{streams}]"


@pytest.mark.parametrize("Q", ["2 L/min", {"points": [["0 min", "1 L/min"], ["5 min", "4 L/min"]]}])
def test_units_in_a_loop_are_their_flat_form(load, Q):
    nested = load(PLANT).with_parameters(Q=Q, back=0.4, **{"mixer.ratio": 2, "dryer.n": 3})
    written = flat(FLAT).with_parameters(Q=Q, back=0.4, ratio=2, n=3)
    for inner, own in ("drain", "drain"), ("mixer.pot", "pot"), ("mixer", "pipe"):
        assert_allclose(step(nested, inner), step(written, own), atol=2e-8)


def test_inner_parameters_are_open_to_sweeps_and_fits(load):
    model = load(PLANT)
    assert model.parameters["mixer.Q"].value == pytest.approx(2.5)
    assert (model.parameters["dryer.n"].max, model.parameters["dryer.V"].unit) == (10_000, "L")
    grid = rtdsim.sweep(model, {"back": [0, 0.5], "mixer.ratio": [0, 3]}, metrics=["variance"], workers=1)
    expected = rtdsim.distribution(flat(FLAT).with_parameters(back=0.5, ratio=3), [0]).variance
    assert grid.metrics["variance"][1, 1] == pytest.approx(expected)
    readings = step(flat(FLAT).with_parameters(back=0, ratio=1.7), "drain")
    options = {"kind": "step", "baseline": "none", "start": 0, "time_unit": "min", "fixed": {"back": 0}}
    found = rtdsim.fit(TIMES, readings, model, free="mixer.ratio", **options).best
    assert found.parameters["mixer.ratio"].value == pytest.approx(1.7, rel=1e-4)


def test_depth_and_tau_and_shared_parameters(load):
    pair = around(
        "a: {type: model, name: ideal-tank, set: {tau: T}}",
        "b: {type: model, file: loop.yaml, set: {V: a.V, ratio: 0}}",
        streams="feed -> a -> b -> drain",
        flow="Q",
        more="parameters: {Q: 9 L/min, T: 1 min}",
    )
    model = load(around("unit: {type: model, file: units/pair.yaml, set: {T: 3}}"), units__pair=pair)
    rtd = rtdsim.distribution(model)
    assert_allclose([rtd.mean, rtd.variance], [6, 3**2 + 2.1**2])
    assert "unit.b.pot" in model.zones


def test_a_result_repeats_without_its_files(load, tmp_path):
    (tmp_path / "units" / "e.csv").write_text("time [min],E\n0,0\n1,1\n2,0\n")
    inner = around(
        "unit: {type: measured, file: e.csv}",
        "z: {type: model, file: loop.yaml}",
        streams="feed -> unit -> z -> drain",
    )
    model = load(around("unit: {type: model, file: units/inner.yaml}"), units__inner=inner)
    (result := rtdsim.simulate(model.with_parameters(**{"unit.z.ratio": 20}), "step", TIMES)).save("run.h5")
    shutil.rmtree(tmp_path / "units")
    stored = rtdsim.read("run.h5").model
    from rtdsim.output.modelfile import write_model

    write_model(stored, tmp_path / "again.yaml", [])
    for again in stored, pickle.loads(pickle.dumps(stored)), rtdsim.load("again.yaml"):
        assert_allclose(step(again, "drain"), result["drain"], atol=1e-12)


def test_a_storage_inside_passes_on_its_own_outflow(load):
    hopper = around(
        "bin: {type: storage, volume: 30 L}", streams="feed -> bin, {from: bin, to: drain, flow: 3 L/min}"
    )
    units = "a: {type: model, file: hopper.yaml}", "b: {type: model, file: units/loop.yaml}"
    model = load(around(*units, streams="feed -> a -> b -> drain"), hopper=hopper)
    zones = (
        "bin: {type: storage, volume: 30 L}",
        "pot: {type: tank, volume: 1.4 L}",
        "pipe: {type: plug, volume: 0.6 L}",
    )
    streams = (
        "feed -> bin, {from: bin, to: pot, flow: 3 L/min}, pot -> pipe -> drain, "
        "{from: pipe, to: pot, flow: 1.5 L/min}"
    )
    assert_allclose(step(model, "drain"), step(flat(around(*zones, streams=streams)), "drain"), atol=1e-8)


def test_an_exchange_with_a_unit(load):
    pot, streams = (
        "pot: {type: tank, volume: 3 L}",
        "feed -> pot -> drain, {between: [pot, unit], flow: 1 L/min}",
    )
    nested = load(around(pot, "unit: {type: model, name: ideal-tank, set: {V: 5 L}}", streams=streams))
    written = flat(around(pot, "unit: {type: tank, volume: 5 L}", streams=streams))
    assert_allclose(step(nested, "drain"), step(written, "drain"), atol=1e-12)


def test_inner_reactions_stay_inside_and_outer_ones_run_everywhere(load):
    more = "parameters: {k: 2}\nspecies: [A, B]\ninitial: {B: 0.5}\nreactions: [{equation: 2 A -> B, k: k}]"
    inner = around("pot: {type: tank, volume: 1}", streams="feed -> pot -> drain", flow="1", more=more)
    fed, vat = "1, concentration: {A: 1}", "vat: {type: tank, volume: 2}"
    more = "species: [C, A]\nreactions: [{equation: B -> C, k: 0.3}]\noutputs: {made: unit.pot.B * unit.k}"
    units = "unit: {type: model, file: inner.yaml, set: {k: 3}}", vat
    model = load(around(*units, streams="feed -> unit -> vat -> drain", flow=fed, more=more), inner=inner)
    more = (
        "species: [C, A, B]\nreactions: [{equation: B -> C, k: 0.3}, "
        "{equation: 2 A -> B, k: 3, zones: [pot]}]"
    )
    zones = "pot: {type: tank, volume: 1, initial: {B: 0.5}}", vat
    written = flat(around(*zones, streams="feed -> pot -> vat -> drain", flow=fed, more=more))
    assert_allclose(step(model, "drain", "C"), step(written, "drain", "C"), atol=1e-8)
    made = rtdsim.sweep(model, {"unit.k": [3]}, workers=1).metrics["made"]
    assert made == pytest.approx(3 * rtdsim.steady_state(written)["pot"]["B"])


@pytest.mark.parametrize("unit", [None, "h"])
def test_plain_models_with_different_time_units(load, unit):
    zones = "pot: {type: tank, volume: 3, decay: 0.01}", "pipe: {type: plug, delay: 30}"
    streams = "feed -> pot -> pipe -> drain, {from: pipe, to: pot, flow: 0.05}"
    inner = around(*zones, streams=streams, flow="1", more="units: {time: s}")
    model = load(
        around("unit: {type: model, file: inner.yaml}", flow="6", more="units: {time: min}"), inner=inner
    )
    mean = rtdsim.distribution(model, [0], time_unit=unit).mean * (3600 if unit else 60)
    assert mean == pytest.approx((3 + 30 * 0.15) / 0.1)
    written = flat(around(*zones, streams=streams, flow="0.1"))
    assert rtdsim.steady_state(model)["drain"] == pytest.approx(rtdsim.steady_state(written)["drain"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.7 * V", "0.7 * W", "units/loop.yaml:8: the volume of zone 'pot': unknown name 'W'"),
        ("0.7 * V", "V - 3 * Q * 1 min", "units/loop.yaml:8: the volume of zone 'mixer.pot' is negative"),
        ("out:  {type: outlet}", "out: {type: outlet}\n  more: {type: outlet}", "plant.yaml:5: .* 2 outlets"),
        (
            "pot:  {type: tank, volume: 0.7 * V}",
            "pot: {type: model, file: ../plant.yaml}",
            "include each other",
        ),
    ],
)
def test_errors_name_the_inner_file_and_line(load, old, new, words):
    with pytest.raises(rtdsim.RtdsimError, match=words):
        load(PLANT, units__loop=LOOP.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("n: 2}", "m: 2}", "plant.yaml:6: model zone 'dryer' has no parameter 'm'"),
        ("n: 2}", "Q: 2 L/min}", "takes the flow that reaches"),
        ("V: 2 * L, ", "", "the V of model zone 'dryer' has no unit"),
        ("plug-tanks", "plug-tank", "Did you mean 'plug-tanks'"),
        ("loop.yaml", "lop.yaml", "plant.yaml:5: .*lop.yaml"),
        ("to: mixer", "to: mixer.pot", "inside another model"),
        ("fraction: back", "flow: 0.1 * mixer.Q", "circular"),
    ],
)
def test_a_bad_unit_is_refused(load, old, new, words):
    with pytest.raises(rtdsim.RtdsimError, match=words):
        load(PLANT.replace(old, new))


def test_models_that_double_at_each_level_are_refused_quickly(load):
    def doubling(inner):
        return around(
            *(f"{n}: {{type: model, file: {inner}.yaml}}" for n in "ab"), streams="feed -> a -> b -> drain"
        )

    levels = {f"level{n}": doubling(f"level{n - 1}") for n in range(1, 18)}
    with pytest.raises(rtdsim.RtdsimError, match="limit of 2,000"):
        load(doubling("level17"), level0=LOOP, **levels)
