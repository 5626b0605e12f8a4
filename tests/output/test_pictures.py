"""What the plots show, and the help's examples."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import rtdsim
from benchmarks.fields import field
from rtdsim.cli import commands
from rtdsim.cli.examples import EXAMPLES
from rtdsim.sweeps.statistics import sobol_intervals

ROOT = Path(__file__).parents[2]
TIME, READINGS = np.arange(0.0, 40, 5), np.array([0.0, 3, 5, 5, 4, 2, 1, 0])


def tanks(n=3):
    return rtdsim.load("tanks-in-series", n=n)


def words(figure):
    return [each.get_text() for each in figure.findobj(lambda each: hasattr(each, "get_text"))]


@pytest.mark.parametrize(
    "make",
    [
        tanks,
        lambda: rtdsim.simulate(tanks()),
        lambda: rtdsim.simulate(rtdsim.load("van-de-vusse")),
        lambda: rtdsim.sweep(tanks(), {"n": [1, 2]}, workers=1),
        lambda: rtdsim.tracer(TIME, READINGS),
        lambda: rtdsim.fit(TIME, READINGS, "ideal-tank"),
        lambda: rtdsim.conversion(tanks(), k=1),
        lambda: rtdsim.trace(tanks(), 1),
        lambda: rtdsim.funnel(tanks()),
        lambda: rtdsim.mixing("180 mL/min", "15 cm", "3.5 cm", "100 rpm", "1.1 g/cm3", "4.3 cP"),
        lambda: rtdsim.optimize(rtdsim.load("van-de-vusse"), "yield", free="Q"),
    ],
)
def test_everything_draws_in_the_axes_that_it_is_given(make):
    ours, other = (figure := Figure((5, 3))).subplots(1, 2)
    assert make().plot(ax=ours) is figure
    assert (ours.has_data(), other.has_data(), list(figure.get_size_inches())) == (True, False, [5, 3])


def test_two_models_are_compared():
    axes = Figure().subplots()
    for name in "ideal-tank", "laminar-tube":
        rtdsim.distribution(rtdsim.load(name)).plot(ax=axes)
    assert len({line.get_color() for line in axes.lines}) == len(axes.get_legend().get_texts()) == 2


def test_shared_axes_keep_their_time_unit_and_make_room():
    axes, model = Figure().subplots(), rtdsim.load("bypass-dead", V="10 L", Q="1 L/min", active=1, bypass=0.5)
    rtdsim.distribution(model).plot(ax=axes)
    rtdsim.distribution(model.with_parameters(Q="600 L/h")).plot(ax=axes)
    assert axes.get_xlabel() == "time [min]"
    assert [line.get_ydata()[0] for line in axes.lines] == pytest.approx([0.025, 0.25])
    assert axes.get_ylim()[1] > 0.25 and len({line.get_label() for line in axes.lines}) == 2
    with pytest.warns(UserWarning, match="y axis are in 1/min and in mg/L"):
        rtdsim.simulate(model, {"type": "step", "level": "1 mg/L"}).plot(ax=axes)


def test_a_curve_that_would_cover_an_equal_one_is_dashed():
    axes = Figure().subplots()
    for name, values in ("ideal-tank", {}), ("two-tanks", {}), ("tanks-in-series", {"n": 1}):
        rtdsim.simulate(rtdsim.load(name, **values), "step", np.linspace(0, 5)).plot(ax=axes)
    assert [line.is_dashed() for line in axes.lines] == [False, False, True]


def test_a_fit_is_drawn_between_its_readings(tmp_path):
    found = rtdsim.fit(TIME, READINGS, "tanks-in-series")
    time, curve = found.plot(tmp_path / "f.png").axes[0].lines[1].get_data()
    exact = found.best.parameters["scale"].value * rtdsim.distribution(found.best.model, time).E
    assert len(time) > 300 and abs(curve - exact).max() < 1e-3


def test_a_test_has_its_times_marked(tmp_path):
    shown = words(rtdsim.tracer(TIME, READINGS, volume=40, flow=2).plot(tmp_path / "t.png"))
    assert {"V/Q = 20", "mean = 15"} <= {each.strip() for each in shown} and any("t10 =" in e for e in shown)


def test_a_long_chain_is_folded_and_a_unit_is_one_box(tmp_path):
    zones = {f"z{n}": {"type": "tank", "volume": 1} for n in range(40)}
    zones = {"in": {"type": "inlet", "flow": 1}, "unit": {"type": "model", "name": "two-tanks"}} | zones
    model = rtdsim.Model.from_dict(
        {"zones": zones | {"out": {"type": "outlet"}}, "streams": [" -> ".join([*zones, "out"])]}
    )
    closed, opened = (model.plot(tmp_path / "m.png", open=each) for each in (False, True))
    assert closed.get_figwidth() < 18 and set(zones) <= set(words(closed))
    assert ["unit.first" in words(each) for each in (closed, opened)] == [False, True]


def test_a_field_is_a_map_and_its_run_counts_the_other_zones(tmp_path):
    model = rtdsim.Model.from_dict(field(3))
    assert {*model.zones, "mean age"} <= set(words(model.plot(tmp_path / "m.png")))
    assert "18 more zones" in words(rtdsim.simulate(model).plot(tmp_path / "r.png"))


def test_sobol_intervals_cover_the_truth():
    model = rtdsim.load("two-tanks")
    design = rtdsim.Design.sample(model, 128, {"a": (0.1, 0.2), "b": (0.4, 0.7)}, sensitivity=True)
    means = rtdsim.sweep(model, design, record=[], metrics=["mean"]).metrics["mean"]
    for low, high in sobol_intervals(design, means):
        assert (low < [0.1, 0.9]).all() and (high > [0.1, 0.9]).all() and (high - low < 0.5).all()


def test_each_option_is_explained_and_each_example_runs(cli, tmp_path):
    shutil.copy(ROOT / "examples/simulated-pulse.csv", tmp_path / "test.csv")
    shutil.copy(ROOT / "examples/best-recycle.yaml", tmp_path / "reactor.yaml")
    assert cli("fit", "test.csv", "ideal-tank", "-o", "fit.h5").status == 0
    for name, example in EXAMPLES.items():
        assert all(
            len((each.help or "").split()) > 3
            for each in commands.commands[name].params
            if each.param_type_name == "option"
        )
        assert f"rtdsim {name} {example[:20]}" in cli(name, "--help").out
        if name not in ("explore", "optimize"):  # the one never ends, and the manual runs the other
            assert cli(name, *shlex.split(example.replace("\\\n", ""))).status == 0, name
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert page.count("<section") == 2 and page.index("Key figures") < page.index("<img")


def test_a_dip_in_a_blend_shows_its_depth_and_the_unit_of_its_balance(cli, tmp_path):
    zones = "{feed: {type: inlet, flow: 30 kg/h, concentration: {API: 20 %}}, mix: {type: tank, volume: 1 kg}"
    text = f'species: {{API: "%"}}\nzones: {zones}, out: {{type: outlet}}}}\nstreams: [feed -> mix -> out]\n'
    (tmp_path / "m.yaml").write_text(text)
    dip = "{type: box, species: API, level: -10 %, duration: 2 min, start: 1 min}"
    shown = cli("run", "m.yaml", "--steady-start", "--stimulus", dip, "--end", "10 min").out
    assert f"{10 + 10 / np.e:.6g}" in shown and "kg*%" in shown
    (tmp_path / "m.yaml").write_text(text.replace("20 %", "{points: [[0, 1], [1, 2]]}"))
    assert "under 'parameters'" in cli("run", "m.yaml").err
