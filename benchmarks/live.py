"""The live page in headless Chromium: the time from moving a slider to the curve's arrival and drawing."""

import shutil
from typing import Any

import numpy as np

import rtdsim
from rtdsim.model.catalogue import built_in_models

from .timing import Seconds, Table, missing, progress, verdict

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_MODEL = """
const all = () => [...(window.Bokeh?.documents?.[0]?.all_models ?? [])];
const model = (name) => all().findLast((each) => each.name == name);
"""
_TIMED = """
const slider = model(name), source = model("response now"), start = performance.now()
const arrived = new Promise((done) => source.properties.data.change.connect(done))
slider.value += slider.value > 0.01 ? -0.002 : 0.002
return arrived.then(() => new Promise((done) => requestAnimationFrame(() => done(performance.now() - start))))
"""


class Visit:
    """One tab on a page that is being served. Controls are found by their Bokeh names."""

    def __init__(self, browser: Any, served: Any) -> None:
        self.served, self.tab = served, browser.new_page(viewport={"width": 1400, "height": 1700})
        self.errors: list[str] = []
        self.requests: list[str] = []
        self.tab.on("pageerror", lambda error: self.errors.append(str(error)))
        self.tab.on("request", lambda request: self.requests.append(request.url))
        self.tab.goto(served.url)
        self.until("model('diagram')?.text.length > 0")

    def get(self, script: str) -> Any:
        return self.tab.evaluate(f"() => {{ {_MODEL} return {script} }}")

    def until(self, script: str) -> None:
        self.tab.wait_for_function(f"() => {{ {_MODEL} return {script} }}", timeout=40_000, polling=50)

    def set(self, name: str, key: str, value: Any) -> None:
        self.tab.evaluate(
            f"([name, key, value]) => {{ {_MODEL} model(name)[key] = value }}", [name, key, value]
        )

    def type(self, name: str, words: str) -> None:
        script = f"(name) => {{ {_MODEL} return Bokeh.index.find_one(model(name)).input_el }}"
        box = self.tab.evaluate_handle(script, name).as_element()
        box.fill(words)
        box.press("Enter")

    def click(self, label: str) -> None:
        self.tab.get_by_role("button", name=label, exact=True).click()

    def seconds_to_follow(self, slider: str) -> float:
        return self.tab.evaluate(f"(name) => {{ {_MODEL} {_TIMED} }}", slider) / 1000

    def close(self) -> None:
        self.tab.close()
        self.served.stop()


def run() -> list[Table]:
    table = Table("From slider to curve", ["model", "parameter", "median", "slowest of 9", "under 100 ms"])
    if absent := missing("playwright", "bokeh") or "no Chromium" * (not any(map(shutil.which, BROWSERS))):
        table.add(absent)
        return [table]
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=next(filter(None, map(shutil.which, BROWSERS))))
        for name in built_in_models():
            progress(name)
            page, turned = Visit(browser, rtdsim.explore(name)), list(rtdsim.load(name).parameters)[-1]
            times = []
            for _ in range(10):
                page.tab.wait_for_timeout(100)
                times.append(page.seconds_to_follow(f"{turned} slider"))
            middle = np.median(times[1:])
            table.add(name, turned, Seconds(middle), Seconds(max(times[1:])), verdict(middle < 0.1))
            page.close()
    return [table]
