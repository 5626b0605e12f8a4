"""The live page, in headless Chromium where there is one."""

import http.client
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from functools import partial
from urllib.parse import urlsplit

import numpy as np
import pytest

import rtdsim
from benchmarks.live import BROWSERS, Visit
from rtdsim.live import controls, state
from rtdsim.live.latest import Latest

BROWSER = next(filter(None, map(shutil.which, BROWSERS)), None)


@pytest.fixture(scope="module")
def browser():
    if not BROWSER:
        pytest.skip("no Chromium is installed, so the live page is not tested in a browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def visit(browser):
    visits = []
    yield lambda *arguments: visits.append(Visit(browser, rtdsim.explore(*arguments))) or visits[-1]
    for each in visits:
        each.close()
        assert each.errors == []
        assert all(url.startswith((each.served.url, "data:", "blob:")) for url in each.requests)


def test_curves_and_figures_follow_a_slider_and_a_typed_value(visit):
    page = visit(rtdsim.load("tanks-in-series", V="6 L", Q="2 L/min", n=1))
    page.set("n slider", "value", 1)
    page.until("model('n value').value == '10000'")
    page.type("n value", "2")
    page.until("model('figures').html.includes('4.5 min')")
    time, curve = (
        np.array(page.get(f"Array.from(model('E now').data.{key}[0])")) for key in ("time", "value")
    )
    assert abs(curve - 4 * time / 9 * np.exp(-2 * time / 3)).max() < 1e-6
    page.click("Pin the curves")
    page.until("model('F pinned').data.name.length == 1")
    page.set("stimulus", "value", "step")
    page.until("model('response now').data.value[0].at(-1) > 0.99")
    page.type("V value", "6 kg")
    page.until("model('error').text.includes('must be')")
    page.type("V value", "{file: /etc/hostname}")
    page.until("model('error').text.includes('cannot be typed')")


def test_the_text_is_edited_and_downloaded_and_stays_text(visit, tmp_path):
    page, text = visit("ideal-tank"), rtdsim.load("ideal-tank").to_yaml()
    (tmp_path / "secret.csv").write_text("time,E\n0,0\n1,1\n2,0\n")
    for old, new, words in [
        ("type: tank", "type: tnak", "model.yaml:"),
        ("type: tank, volume: V", f"type: measured, file: '{tmp_path}/secret.csv'", "not among the stored"),
    ]:
        page.set("text", "value", text.replace(old, new))
        page.click("Apply the text")
        page.until(f"model('mistake').text.includes('{words}')")
    name = "<img src=x onerror=window.broken=1>$$x$$"
    page.set("text", "value", text.replace("V: 1", "V: 7").replace("name: ", f"name: {name}"))
    page.click("Apply the text")
    page.until("model('V value')?.value == '7' && model('diagram').text.includes('<img')")
    assert page.tab.get_by_role("heading").inner_text().startswith(name)
    assert not page.get("window.broken")
    page.until("model('figures').html.includes('>49')")
    for file in "model.yaml", "result.h5":
        with page.tab.expect_download() as download:
            page.click(f"Download {file}")
        download.value.save_as(tmp_path / file)
    assert rtdsim.read(tmp_path / "result.h5").model == rtdsim.load(tmp_path / "model.yaml")


def test_a_test_is_windowed_and_fitted(visit):
    time = np.linspace(-5, 60, 131)
    readings = 2 + 50 * np.maximum(time, 0) ** 3 * np.exp(-time.clip(0) / 3) / 486 + 9 * (time > 50)
    page = visit(
        "tanks-in-series", rtdsim.tracer(time, readings, start=0, kind="pulse", baseline=2.5, time_unit="s")
    )
    page.set("start line", "location", 1)
    page.until("model('start').value == '1'")
    page.type("start", "auto")
    page.type("stop", "3 kg")
    page.until("model('error').text.includes('cannot be turned into s') && model('stop').value == 'auto'")
    page.type("stop", "0.8 min")
    page.type("baseline", "2")
    page.until("model('baseline line').location == 2 && model('predicted').data.time.at(-1) < 49")
    page.click("Fit")
    page.until("model('n value')?.value == '4' && model('V value').value == '12'")
    page.until("Math.abs(Math.max(...model('predicted').data.value) - 5.734) < 0.005")
    page.until("model('report').text.includes('Fitted')")
    page.type("n value", "9")
    page.until("model('report').text == ''")


def test_a_stimulus_is_given_to_the_chosen_inlet_and_species(visit):
    zones = {name: {"type": "inlet", "flow": flow} for name, flow in (("large", 3), ("small", 1))}
    zones |= {"tank": {"type": "tank", "volume": 4}, "drain": {"type": "outlet"}}
    streams = ["large -> tank -> drain", "small -> tank"]
    zones["large"]["concentration"] = {"A": 1}
    page = visit(rtdsim.Model.from_dict({"species": ["A", "B"], "zones": zones, "streams": streams}))
    for label, choice in ("Stimulus", "step"), ("Inlet", "small"), ("Species", "B"):
        page.tab.get_by_label(label).select_option(choice)
    page.until("model('response now').data.value.map((each) => each.at(-1).toFixed(2)) == '0.75,0.25'")
    page.tab.get_by_role("cell", name="small", exact=True).wait_for()


def test_knobs_pins_and_downloads_keep_their_meaning(visit, tmp_path):
    zones = {"feed": {"type": "inlet", "flow": "Q"}, "pipe": {"type": "plug", "volume": "part"}}
    parts = {"zones": zones | {"drain": {"type": "outlet"}}, "streams": ["feed -> pipe -> drain"]}
    page = visit(
        rtdsim.Model.from_dict(parts | {"parameters": {"V": "10 L", "Q": "2 L/min", "part": "V / 5"}})
    )
    page.click("Pin the curves")
    page.type("V value", "20")
    page.until("model('part value').value == '4'")
    page.type("Q value", "240 L/h")
    page.until("Math.abs(model('Q slider').value - Math.log10(20) / 2) < 0.01")
    page.type("V value", "30")
    page.until("model('E impulses').data.time.map((time) => time.toFixed(2)) == '1.00,1.50'")
    page.set("stimulus", "value", "age")
    page.until("model('legend').text.includes('not drawn') && !model('response pinned').data.name.length")
    page.type("V value", "-1")
    page.until("model('error').text.includes('for earlier values')")
    page.click("Download model.yaml")
    page.until("model('mistake').text.includes('negative')")


def test_a_slow_model_is_said_to_be_solving_and_a_newer_value_overtakes_it(visit, monkeypatch):
    page, released, solve = visit("ideal-tank"), threading.Event(), state.response_of

    def held_up(model, *others):
        assert model.parameters["V"].value != 2 or released.wait(30)
        return solve(model, *others)

    monkeypatch.setattr(state, "response_of", held_up)
    page.type("V value", "2")
    page.tab.get_by_text("Solving.").wait_for()
    travel = controls._travel_of(rtdsim.load("ideal-tank").parameters["V"])
    page.set("V slider", "value", controls._place(travel, 3))  # and not let go, which would redraw by itself
    page.tab.get_by_role("cell", name="9", exact=True).wait_for()  # the variance
    released.set()
    page.until("model('status').text == ''")
    page.tab.wait_for_timeout(300)
    assert page.get("model('response now').data.value[0][0]") == pytest.approx(1 / 3)
    assert page.tab.get_by_role("table").count() == 1
    page.until("model('text').value.includes('V: 3')")


@pytest.mark.parametrize(
    "given", [{"baseline": 1.9, "level": 3.1, "calibration": 2}, {"baseline": "none"}, {}]
)
def test_moving_the_stop_keeps_the_baseline_and_level_that_were_given(given):
    time = np.linspace(-5, 60, 131)
    readings, options = 2 + np.exp(-time.clip(0) / 6), {"start": 0, "kind": "washout"} | given
    moved = state.reread(rtdsim.tracer(time, readings, **options), 0, 50, None)
    direct = rtdsim.tracer(time, readings, stop=50, **options)
    assert moved.size == pytest.approx(direct.size) and moved.readings == pytest.approx(direct.readings)


@pytest.mark.parametrize("stimulus", [None, {"type": "age"}])
def test_a_reacting_model_gives_the_same_curves_once_the_compiled_solver_is_ready(stimulus):
    state.prepare_for(model := rtdsim.load("van-de-vusse"))
    shown = state.response_of(model, stimulus, lambda: None).result
    alone = rtdsim.simulate(model, stimulus, record="drain")
    assert shown.concentration == pytest.approx(alone.concentration, rel=1e-6, abs=1e-7)


def test_curves_that_are_left_out_are_counted():
    zones = {"feed": {"type": "inlet", "flow": 1}, "tank": {"type": "tank", "volume": 1}}
    zones |= {f"drain{n}": {"type": "outlet"} for n in range(10)}
    streams = ["feed -> tank", *({"from": "tank", "to": f"drain{n}", "fraction": 0.1} for n in range(10))]
    response = state.response_of(
        rtdsim.Model.from_dict({"zones": zones, "streams": streams}), None, lambda: None
    )
    assert (len(response.curves), response.hidden) == (8, 2)


def test_only_the_newest_of_slow_jobs_counts():
    shown, slow = [], threading.Event()

    def job(name, check):
        assert name != "slow" or slow.wait(30)
        yield lambda: shown.append(name)

    latest = Latest(lambda action: action(), shown.append)
    latest.submit(partial(job, "slow"))
    time.sleep(0.05)
    for name in "passed over", "newest":
        latest.submit(partial(job, name))
    while latest.is_busy:
        time.sleep(0.01)
    slow.set()
    time.sleep(0.1)
    assert shown == ["newest"]


def test_a_slow_run_is_given_up_for_a_newer_one():
    zones = {"feed": {"type": "inlet", "flow": "Q"}, "tank": {"type": "tank", "volume": 1}}
    parts = {"zones": zones | {"drain": {"type": "outlet"}}, "streams": ["feed -> tank -> drain"]}
    parts |= {"parameters": {"Q": {"formula": "2 + sin(t)"}}, "time": {"end": 50}}
    parts["zones"]["tank"]["decay"] = 1  # which takes it to the general engine
    begun, overtaken, outcome = threading.Event(), threading.Event(), Future()

    def slow(check):
        begun.set()
        overtaken.wait(30)
        try:
            outcome.set_result(state.response_of(rtdsim.Model.from_dict(parts), None, check))
        except BaseException as stop:
            outcome.set_result(stop)
            raise
        yield print

    latest = Latest(lambda action: action(), print)
    latest.submit(slow)
    begun.wait(30)
    latest.submit(lambda check: iter([overtaken.set]))
    assert type(outcome.result(30)).__name__ == "_Outdated"


def test_the_command_serves_its_own_origin_alone():
    command = [sys.executable, "-m", "rtdsim", "explore", "two-tanks", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            address, statuses = urlsplit(process.stdout.readline().strip()), []
            assert address.hostname == "127.0.0.1"
            for headers in {}, {"Host": f"example.test:{address.port}"}, {"Origin": "http://example.test"}:
                connection = http.client.HTTPConnection("127.0.0.1", address.port, timeout=60)
                connection.request("GET", "/", headers=headers)
                statuses.append(connection.getresponse().status)
                connection.close()
            assert statuses == [200, 403, 403]
            with pytest.raises(rtdsim.RtdsimError, match="cannot be used"):
                rtdsim.explore("ideal-tank", port=address.port)
        finally:
            process.terminate()
