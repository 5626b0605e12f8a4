"""The live page in headless Chromium: the time from moving a slider until the new curves are painted."""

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
const slider = model(name), start = performance.now()
const next = (signal) => new Promise((done) => {
    signal.connect(function once() { signal.disconnect(once); done() })
})
const painted = (plot) => next(model(`${plot} now`).properties.data.change)
    .then(() => next(Bokeh.index.find_one(model(plot)).repainted))
    .then(() => performance.now() - start)
const times = Promise.all(["response", "E", "F"].filter((plot) => model(plot).visible).map(painted))
slider.value += slider.value > 0.01 ? -0.002 : 0.002
return times.then((each) => [each[0], Math.max(...each)])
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

    def seconds_to_follow(self, slider: str) -> list[float]:
        """Until the response is painted, and until E and F are too."""
        return [each / 1000 for each in self.tab.evaluate(f"(name) => {{ {_MODEL} {_TIMED} }}", slider)]

    def close(self) -> None:
        self.tab.close()
        self.served.stop()


def run() -> list[Table]:
    table = Table(
        "From slider to curve",
        ["model", "parameter", "response", "all plots", "slowest of 15", "under 100 ms"],
    )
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
            for _ in range(20):
                page.tab.wait_for_timeout(100)
                times.append(page.seconds_to_follow(f"{turned} slider"))
            (first, last), slowest = np.median(times[5:], 0), np.max(times[5:])
            table.add(name, turned, Seconds(first), Seconds(last), Seconds(slowest), verdict(last < 0.1))
            page.close()
    return [table]
