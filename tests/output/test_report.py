"""Reports, diagrams and notebook views; and users' text, which must stay text in all of them."""

import base64
import csv
import re
import shlex
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import rtdsim
from rtdsim.bench.suite import chain
from rtdsim.model.catalogue import built_in_models
from rtdsim.model.model import bound_model
from rtdsim.output.arrangement import HALF_HEIGHT, HALF_WIDTH, Arrangement
from rtdsim.output.report import recipe

EXAMPLE = Path(__file__).parents[2] / "examples" / "simulated-pulse.csv"
NAMES = [
    "<script>alert(1)</script>",
    r"$\frac{a$ _50%",
    "=cmd|' /C calc'!A0",
    "[bold]a/b\x1b[31m",
    "_time & 槽",
]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.words = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.words.append(data)


def reported(cli, tmp_path, *command):
    assert cli(*command, "-o", "r.h5").status == cli("report", "r.h5").status == 0
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert all(link.startswith("data:image/svg+xml") for link in page.links) and "script" not in page.tags
    return page


@pytest.mark.parametrize(
    "command",
    [
        ["run", "two-feed-plant", "--solver=LSODA", "--rtol=1e-4", "--end=3"],
        ["rtd", "hong-kim-tank"],
        ["sweep", "two-tanks", "--vary=a=0.1:0.3:3", "--points=20"],
    ],
    ids=lambda command: command[0],
)
def test_a_report_says_how_to_repeat_a_simulation(cli, tmp_path, command):
    page, names = reported(cli, tmp_path, *command), {}
    assert len(page.links) >= 2 and "Model file" in page.words
    exec(next(words for words in page.words if words.startswith("import rtdsim")), names)
    assert names["again"] == names["stored"]


@pytest.mark.parametrize(
    "command", [["tracer", "--tail"], ["fit", "two-tanks", "ideal-tank", "--weights=relative"]]
)
def test_a_report_says_how_to_repeat_an_analysis(cli, tmp_path, command):
    (tmp_path / "my test.csv").write_bytes(EXAMPLE.read_bytes())
    options = [
        "--start=6",
        "--stop=900",
        "--baseline=0.41",
        "--time-unit=min",
        "--volume=2 L",
        "--flow=8 mL/s",
        "--amount=50 mg",
    ]
    page = reported(cli, tmp_path, command[0], "my test.csv", *command[1:], *options)
    again = shlex.split(next(words for words in page.words if words.startswith("rtdsim ")))
    assert cli(*again[1:], "--json").json == cli("show", "r.h5", "--json").json


def test_a_recipe_for_a_changed_model_and_data_in_a_folder(cli, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "test.csv").write_bytes(EXAMPLE.read_bytes())
    model = rtdsim.load("two-tanks", a=0.15, b=0.85)
    ranking = rtdsim.fit("data/test.csv", model, free=[])
    note, command = recipe(ranking, "r.h5").splitlines()
    assert note.startswith("# MODEL1.yaml is to_yaml()")
    (tmp_path / "MODEL1.yaml").write_text(model.to_yaml())
    assert cli(*shlex.split(command)[1:], "-o", "r.h5").status == 0
    assert rtdsim.read("r.h5").best.parameters == ranking.best.parameters


def test_users_text_stays_text(cli, tmp_path):
    zones = {name: {"type": "tank", "volume": 1} for name in NAMES[1:]}
    zones = {"in": {"type": "inlet", "flow": 1}, **zones, NAMES[0]: {"type": "outlet"}}
    streams = [{"from": a, "to": b} for a, b in zip(zones, list(zones)[1:])]
    model = rtdsim.Model.from_dict(
        {"name": NAMES[0] + NAMES[1], "description": "</pre><b>", "zones": zones, "streams": streams}
    )
    (tmp_path / "m.yaml").write_text(model.to_yaml(), encoding="utf-8")
    page = reported(cli, tmp_path, "run", "m.yaml")
    assert NAMES[0] in page.words and "b" not in page.tags
    for picture in page.links:  # Matplotlib notes each piece of text that it draws
        assert r"\frac{a" in base64.b64decode(picture.partition(",")[2]).decode()
    assert "script" not in Page(model._repr_html_() + rtdsim.read(tmp_path / "r.h5")._repr_html_()).tags
    shown = cli("show", "r.h5", "-o", "r.csv").out
    assert "\x1b" not in shown and r"[bold]a/b\x1b[31m" in shown
    with (tmp_path / "r.csv").open(encoding="utf-8-sig", newline="") as file:
        assert "'" + NAMES[2] in next(csv.reader(file))
    assert rtdsim.read(tmp_path / "r.h5").zones == tuple(zones)


def test_a_report_does_not_replace_its_source(cli, tmp_path):
    cli("run", "ideal-tank", "-o", "r.h5")
    (tmp_path / "r.h5").rename(tmp_path / "r.html")
    assert "is an input" in cli("report", "r.html").err


def arranged(model):
    return Arrangement(bound_model(model), np.arange(len(model.zones)))


def kinds_of(name):
    model = rtdsim.load(name)
    return {(model.zones[k.source], model.zones[k.target]): k.kind for k in arranged(model).links}


def test_recycles_and_bypasses_are_told_apart():
    assert kinds_of("bypass-dead") == {
        ("feed", "tank"): "forward",
        ("tank", "drain"): "forward",
        ("feed", "drain"): "bypass",
    }
    assert [ends for ends, kind in kinds_of("two-feed-plant").items() if kind != "forward"] == [
        ("separator", "pipe"),
        ("pipe", "mixer"),
    ]
    assert (
        kinds_of("recycle-plug")["pipe", "tank"] == "recycle"
        and kinds_of("tank-exchange")["main", "side"] == "exchange"
    )


def drawable_models():
    from reference_networks import KINDS, random_network

    yield from map(rtdsim.load, built_in_models())
    yield from (
        rtdsim.Model.from_dict(random_network(kind, seed).mapping()) for kind in KINDS for seed in range(4)
    )


def test_no_stream_crosses_a_zone_and_flow_runs_to_the_right():
    for model in drawable_models():
        placed = arranged(model)
        centres = np.array([(placed.column[zone], placed.row[zone]) for zone in range(len(model.zones))])
        assert len(np.unique(centres, axis=0)) == len(centres)
        for link in placed.links:
            points = np.concatenate([np.linspace(a, b, 40) for a, b in zip(link.path, link.path[1:])])
            assert (
                not (abs(points[:, None] - centres) < np.array([HALF_WIDTH, HALF_HEIGHT]) - 1e-9).all(2).any()
            )
            assert (
                link.kind not in ("forward", "bypass")
                or placed.column[link.source] < placed.column[link.target]
            )


def test_a_large_network_is_summed_up(cli, tmp_path):
    (tmp_path / "m.yaml").write_text(rtdsim.Model.from_dict(chain(500)).to_yaml())
    assert "too large to draw" in cli("check", "m.yaml", "--plot", "m.svg").err
    assert re.search(r"502 zones \(500 tank", (tmp_path / "m.svg").read_text())


def test_every_kind_of_result_converts_and_shows():
    model = rtdsim.load("bypass-dead", V="2 L", Q="1 L/min")
    run = rtdsim.simulate(model, "step", [0, 1.0, 2])
    assert (
        run.to_pandas().loc[1.0, "drain"]
        == run.to_xarray().concentration.sel(zone="drain", time=1)
        == run["drain"][1]
    )
    assert run.to_pandas().attrs["units"]["time"] == run.to_xarray().time.units == "min"
    others = [
        rtdsim.distribution(model),
        rtdsim.sweep(model, {"bypass": [0, 0.1]}),
        rtdsim.tracer(EXAMPLE),
        rtdsim.fit(EXAMPLE, "two-tanks"),
        rtdsim.conversion(model, k=1),
        rtdsim.trace(model, 1),
        rtdsim.funnel(model, [1, 2]),
        rtdsim.mixing(5e-6, 0.15, 0.035, 2, 1000, 1e-3),
    ]
    for result in others:
        assert (
            len(result.to_pandas())
            and result.to_xarray().data_vars
            and {"img", "table"} <= Page(result._repr_html_()).tags
        )
