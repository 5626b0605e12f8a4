"""One visitor's page: its layout, and what each of its controls sets going."""

import base64
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from bokeh import models
from bokeh.layouts import column, row
from bokeh.models.dom import HTML
from bokeh.palettes import Category10_10, Dark2_8

from ..analysis.distribution import Distribution
from ..measurement.tracer import Tracer
from ..model.model import Model, bound_model
from ..output import diagram
from ..output.csvfile import headed
from ..output.markup import picture, table, text
from ..output.vessel import title_of
from . import state
from .controls import Knobs, StimulusChoice, Window, button, div
from .latest import Action, Latest
from .plots import Curves, Readings

_SLOW = 500  # ms, after which the page says that it is still solving
_DOWNLOAD = """
const [name, content] = JSON.parse(cb_obj.text).slice(1), link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob(content), (c) => c.charCodeAt(0))]))
link.download = name
link.click()
"""


class Page:
    def __init__(self, document: Any, model: Model, test: Tracer | None) -> None:
        self._given, self._first, self._document = model, test, document
        self._base = state.on_the_tests_scale(model, test) if test else model
        self._response: state.Response | None = None
        self._scale: tuple[float, float] | None = None
        self._places: dict[str, float] = {}  # of the test's lines
        self._needs_redrawing = False  # kept here, since the job that was to do it may be passed over
        self._pins, self._downloads, self._changes = list[str](), 0, 0
        self._curves = Latest(document.add_next_tick_callback, self._complain_of_curves, self._say_if_slow)
        self._drawing = Latest(document.add_next_tick_callback, self._complain_of_curves)
        self._editing = Latest(document.add_next_tick_callback, self._complain_of_text)
        self._fitting = Latest(document.add_next_tick_callback, self._report_on_fit)
        self._lay_out()
        self._adopt(self._base)

    def _lay_out(self) -> None:
        wide = {"sizing_mode": "stretch_width"}
        self._title, self._legend = div("title"), div("legend", **wide)
        self._figures = HTML(html="", name="figures")  # a Div would lay out the whole page at each change
        self._picture, self._notes, self._report = (
            div(name, **wide) for name in ("diagram", "warnings", "report")
        )
        self._error, self._mistake = (
            div(name, styles={"color": "#b00020"}, **wide) for name in ("error", "mistake")
        )
        self._status = div("status", styles={"font-style": "italic"}, **wide)
        self._knobs, self._choice = Knobs(self._change, self._redraw), StimulusChoice(self._solve)
        self._plots = {"response": Curves("response", 280), "E": Curves("E", 240), "F": Curves("F", 240)}
        self._text = models.TextAreaInput(name="text", rows=22, max_length=10**7, **wide)
        self._text.stylesheets = ["textarea { font-family: monospace; white-space: pre }"]
        self._file = models.Div(visible=False, render_as_text=True, disable_math=True)
        self._file.js_on_change("text", models.CustomJS(code=_DOWNLOAD))
        pins = row(button("Pin the curves", self._pin), button("Clear the pins", self._unpin))
        saving = [
            button(f"Download {name}", partial(self._download, name))
            for name in ("model.yaml", "result.csv", "result.h5")
        ]
        editing = column(
            self._text,
            row(button("Apply the text", self._apply, button_type="primary"), *saving),
            self._mistake,
            **wide,
        )
        both = row(self._plots["E"].plot, self._plots["F"].plot, **wide)
        middle = [
            self._error,
            self._status,
            *self._test_panel(),
            self._plots["response"].plot,
            self._legend,
            both,
            self._notes,
        ]
        left = column(
            self._knobs.layout, self._choice.layout, pins, models.Pane(elements=[self._figures]), width=330
        )
        body = row(left, column(*middle, self._picture, editing, self._file, **wide), **wide)
        self._document.add_root(column(self._title, body, **wide))
        self._document.title = "rtdsim"

    def _test_panel(self) -> list[Any]:
        if not self._first:
            return []
        self._readings = Readings(self._first)
        window = Window(self._first, self._readings.lines, self._move_window, self._complain)
        self._places = window.places
        self._free = models.MultiChoice(title="Parameters to fit", name="free", width=340)
        fitting = button("Fit", self._fit, button_type="primary", align="end")
        return [self._readings.plot, window.layout, row(self._free, fitting), self._report]

    def _adopt(self, model: Model) -> None:
        """As the model that the knobs start from."""
        self._base = model
        self._knobs.start_from(model)
        self._choice.offer_for(model)
        self._title.text = f"<h2>{text(title_of(model))}</h2>"
        if self._first:
            own, plain = state.knobs(model), bound_model(model).scales.plain
            kept = [name for name in self._free.value if name in own]
            self._free.options = list(own)
            self._free.value = kept or [n for n, p in own.items() if p.min != p.max or (n == "V" and plain)]
        self._text.value = self._written = model.to_yaml()
        self._mistake.text = ""
        self._solve(redraw=True)
        threading.Thread(target=state.prepare_for, args=[model], daemon=True).start()

    def _outdate_the_fit(self) -> None:
        self._changes, self._report.text = self._changes + 1, ""

    def _change(self, redraw: bool) -> None:
        self._outdate_the_fit()
        self._solve(redraw)

    def _move_window(self) -> None:
        self._scale = None
        self._change(False)

    def _inputs(self) -> Callable[[], tuple[Model, Tracer | None]]:
        """As they are now, to be worked out beside the page."""
        base, values, first, window = self._base, dict(self._knobs.values), self._first, dict(self._places)

        def inputs() -> tuple[Model, Tracer | None]:
            model = state.turned(base, values)
            if not (first and window):
                return model, first
            stop = window.get("stop", float(first.readings[-1, 0]))
            return model, state.reread(first, window.get("start", 0.0), stop, window.get("baseline"))

        return inputs

    def _solve(self, redraw: bool = False) -> None:
        inputs, stimulus, scale = self._inputs(), self._choice.stimulus, self._scale
        start = self._places.get("start", 0.0)
        self._needs_redrawing |= redraw

        def job(check: Action) -> Iterator[Action]:
            """The browser paints each part while the next is worked out."""
            model, test = inputs()
            response = state.response_of(model, stimulus, check)
            yield partial(self._show_response, response)
            rtd = state.distribution_of(model, (stimulus or {}).get("at"))
            yield partial(self._show_distribution, rtd)
            if test and rtd:
                yield partial(self._readings.show, state.predicted(model, test, scale), start)
            warnings = [each for found in (response.result, rtd, test) if found for each in found.warnings]
            yield partial(self._show_figures, state.key_figures(rtd) if rtd else [], warnings)
            yield partial(self._finish, model, number)

        number = self._curves.newest + 1
        self._curves.submit(job)
        self._document.add_timeout_callback(partial(self._check_on, number), _SLOW)

    def _check_on(self, number: int) -> None:
        if number == self._curves.newest:
            self._say_if_slow()

    def _finish(self, model: Model, number: int) -> None:
        if number == self._curves.newest:
            self._knobs.follow(model)
            if self._needs_redrawing:
                self._needs_redrawing = False
                self._redraw()

    def _say_if_slow(self) -> None:
        words = "Solving. Until that is done, some curves and figures are for earlier values."
        self._status.text = words * self._curves.is_busy

    def _show_response(self, response: state.Response) -> None:
        self._response, result = response, response.result
        label = headed("age" if result.stimulus._is_age else "concentration", result.concentration_unit)
        labels = headed("time", result.time_unit), label
        self._plots["response"].show(result.time, response.curves, response.impulses, labels)
        self._error.text = ""
        self._show_legend()

    def _show_distribution(self, rtd: Distribution | None) -> None:
        self._plots["E"].plot.visible = self._plots["F"].plot.visible = rtd is not None
        if rtd:
            time, density = headed("time", rtd.time_unit), headed("E", rtd.time_unit and f"1/{rtd.time_unit}")
            self._plots["E"].show(rtd.time, {"E": rtd.E}, rtd.impulses, (time, density))
            self._plots["F"].show(rtd.time, {"F": rtd.F}, np.zeros((0, 2)), (time, "F"))

    def _show_figures(self, figures: list[tuple[str, str]], warnings: list[str]) -> None:
        self._figures.html = table(figures)
        self._notes.text = "".join(f"<p>Warning: {text(each)}</p>" for each in dict.fromkeys(warnings))

    def _show_legend(self) -> None:
        curves, hidden = (self._response.curves, self._response.hidden) if self._response else ((), 0)
        fits = self._plots["response"].fits
        pins = [
            pin + " (not drawn here: the axes have changed)" * (not fits(n))
            for n, pin in enumerate(self._pins)
        ]
        names = [*zip(curves, Category10_10), *zip(pins, Dark2_8)]
        entries = [f'<span style="color:{colour}">■</span> {text(name)}' for name, colour in names]
        self._legend.text = " &emsp; ".join(entries + [f"({hidden:,} more are not drawn)"] * (hidden > 0))

    def _redraw(self) -> None:
        """The diagram and the text, which are too slow to follow a slider that is still moving."""
        inputs = self._inputs()

        def job(check: Action) -> Iterator[Action]:
            model = inputs()[0]
            yield partial(show, picture(partial(diagram.draw, model), "The network"), model.to_yaml())

        def show(drawing: str, written: str) -> None:
            self._picture.text = drawing
            if self._text.value == self._written:  # or else it has edits that are yet to be applied
                self._text.value = self._written = written

        self._drawing.submit(job)

    def _complain(self, message: str) -> None:
        self._error.text = _as_it_is(message)

    def _complain_of_curves(self, message: str) -> None:
        self._complain(message + "\nThe pictures and figures are for earlier values." * bool(self._response))

    def _complain_of_text(self, message: str) -> None:
        self._mistake.text = _as_it_is(message)

    def _report_on_fit(self, words: str) -> None:
        self._report.text = "".join(f"<p>{text(line)}</p>" for line in words.split("\n"))

    def _pin(self) -> None:
        if self._response and len(self._pins) < len(Dark2_8):
            self._pins.append(f"pin {len(self._pins) + 1}: {state.described(self._response.result)}")
            for plot in self._plots.values():
                plot.pin(self._pins[-1], Dark2_8[len(self._pins) - 1])
            self._show_legend()
        elif self._response:
            self._complain(f"at most {len(Dark2_8)} curves can be pinned; clear the pins first")

    def _unpin(self) -> None:
        self._pins = []
        for plot in self._plots.values():
            plot.unpin()
        self._show_legend()

    def _apply(self) -> None:
        written = self._text.value

        def job(check: Action) -> Iterator[Action]:
            yield partial(show, state.edited(self._given, written))

        def show(model: Model) -> None:
            self._outdate_the_fit()
            self._adopt(model)

        self._editing.submit(job)

    def _fit(self) -> None:
        inputs, free, changes = self._inputs(), list(self._free.value), self._changes
        self._report.text = "Fitting …"

        def job(check: Action) -> Iterator[Action]:
            model, test = inputs()
            assert test
            yield partial(show, *state.fitted(model, test, free))

        def show(model: Model, scale: tuple[float, float], words: str) -> None:
            if changes == self._changes:
                self._scale = scale
                self._adopt(model)
            else:
                words = "The fit is dropped, since you changed a value while it ran. Press Fit again."
            self._report_on_fit(words)

        self._fitting.submit(job)

    def _download(self, name: str) -> None:
        """For the values that the controls show, whatever has been drawn so far."""
        inputs, stimulus, (stem, _, suffix) = self._inputs(), self._choice.stimulus, name.partition(".")

        def job(check: Action) -> Iterator[Action]:
            model = inputs()[0]
            if stem == "model":
                yield partial(send, model.to_yaml().encode())
            else:
                yield partial(send, state.saved(state.solved(model, stimulus, None, check), f".{suffix}"))

        def send(content: bytes) -> None:
            self._downloads += 1  # so that the same file can be had twice
            self._file.text = f'[{self._downloads}, "{name}", "{base64.b64encode(content).decode()}"]'
            self._mistake.text = ""

        Latest(self._document.add_next_tick_callback, self._complain_of_text).submit(job)


def _as_it_is(message: str) -> str:
    return f'<pre style="white-space: pre-wrap">{text(message)}</pre>'
