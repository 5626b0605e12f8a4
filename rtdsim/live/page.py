"""One visitor's page: its controls, and what each of them sets going."""

import base64
import threading
from collections.abc import Callable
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
from ..simulation.result import Result
from . import state
from .latest import Job, Latest
from .plots import Curves, Readings

_SLOW = 500  # ms, after which the page says that it is still solving
_DOWNLOAD = """
const [name, content] = JSON.parse(cb_obj.text).slice(1), link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob(content), (c) => c.charCodeAt(0))]))
link.download = name
link.click()
"""


def _div(name: str, html: str = "", **options: Any) -> Any:
    return models.Div(name=name, text=html, disable_math=True, **options)


def _button(label: str, action: Callable[[], None], **options: Any) -> Any:
    button = models.Button(label=label, name=label, **options)
    button.on_click(lambda _: action())
    return button


class Page:
    def __init__(self, document: Any, model: Model, test: Tracer | None) -> None:
        self._given, self._first, self._document = model, test, document
        self._base = self._model = state.on_the_tests_scale(model, test) if test else model
        self._values: dict[str, Any] = {}  # that have been turned since the base
        self._response: state.Response | None = None
        self._scale: tuple[float, float] | None = None
        self._window: dict[str, Any] = {}
        self._quiet, self._pins, self._downloads = False, list[str](), 0
        self._curves, self._drawing, self._slow = (
            Latest(document.add_next_tick_callback, self._complain) for _ in range(3)
        )
        self._lay_out()
        self._adopt(self._base)

    def _lay_out(self) -> None:
        wide = {"sizing_mode": "stretch_width"}
        self._title, self._legend = _div("title"), _div("legend", **wide)
        self._figures = HTML(html="", name="figures")  # a Div would lay out the whole page at each change
        self._picture, self._notes, self._report = (
            _div(name, **wide) for name in ("diagram", "warnings", "report")
        )
        self._error = _div("error", styles={"color": "#b00020"}, **wide)
        self._status = _div("status", styles={"font-style": "italic"}, **wide)
        self._knobs, self._controls = column(), dict[str, tuple[Any, Any, state.Travel]]()
        self._stimulus, self._inlet, self._species = (
            models.Select(title=title, name=title.lower()) for title in ("Stimulus", "Inlet", "Species")
        )
        self._stimulus.update(value=state.OWN, options=list(state.STIMULI))
        choices = [self._stimulus, self._inlet, self._species]
        for choice in choices:
            choice.on_change("value", self._choose)
        self._plots = {"response": Curves("response", 280), "E": Curves("E", 240), "F": Curves("F", 240)}
        self._text = models.TextAreaInput(name="text", rows=22, max_length=10**7, **wide)
        self._text.stylesheets = ["textarea { font-family: monospace; white-space: pre }"]
        self._file = models.Div(visible=False, render_as_text=True, disable_math=True)
        self._file.js_on_change("text", models.CustomJS(code=_DOWNLOAD))
        pins = row(_button("Pin the curves", self._pin), _button("Clear the pins", self._unpin))
        saving = [
            _button(f"Download {name}", partial(self._download, name))
            for name in ("model.yaml", "result.csv", "result.h5")
        ]
        editing = column(
            self._text, row(_button("Apply the text", self._apply, button_type="primary"), *saving), **wide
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
        left = column(self._knobs, *choices, pins, models.Pane(elements=[self._figures]), width=330)
        body = row(left, column(*middle, self._picture, editing, self._file, **wide), **wide)
        self._document.add_root(column(self._title, body, **wide))
        self._document.title = "rtdsim"

    def _test_panel(self) -> list[Any]:
        if not self._first:
            return []
        self._readings, boxes = Readings(self._first), []
        for name, line in self._readings.lines.items():
            title = f"{name.capitalize()} (or drag its line)"
            box = models.NumericInput(
                title=title, name=name, value=line.location, mode="float", format="0.[0000]", width=170
            )
            box.js_link("value", line, "location")
            line.js_link("location", box, "value")
            line.on_change("location", partial(self._move_window, name))
            boxes.append(box)
        self._free = models.MultiChoice(title="Parameters to fit", name="free", width=340)
        fitting = _button("Fit", self._fit, button_type="primary", align="end")
        return [self._readings.plot, row(*boxes), row(self._free, fitting), self._report]

    def _adopt(self, model: Model) -> None:
        """As the model that the knobs start from."""
        self._base, self._model, self._values, self._controls, rows = model, model, {}, {}, []
        for name, parameter in state.knobs(model).items():
            travel = state.Travel.of(parameter)
            slider = models.Slider(
                start=0, end=1, step=0.002, value=travel.place(parameter.value), show_value=False, width=200
            )
            box = models.TextInput(value=f"{parameter.value:.6g}", name=f"{name} value", width=105)
            slider.name, self._controls[name] = f"{name} slider", (slider, box, travel)
            slider.on_change("value", partial(self._slide, name))
            slider.on_change("value_throttled", lambda attr, old, new: self._redraw())
            box.on_change("value", partial(self._type, name))
            label = _div("", f"<b>{text(headed(name, parameter.unit))}</b>", margin=(4, 5, 0, 5))
            rows += [label, row(slider, box)]
        self._knobs.children = rows or [
            _div("", "The model has no parameters to turn. Add some in its text.")
        ]
        inlets = state.inlets_of(model)
        for choice, names in (self._inlet, inlets * (len(inlets) > 1)), (self._species, list(model.species)):
            choice.options = names
            self._set(choice, choice.value if choice.value in names else next(iter(names), ""))
        self._offer_choices()
        self._title.text = f"<h2>{text(title_of(model))}</h2>"
        if self._first:
            own, plain = state.knobs(model), bound_model(model).scales.plain
            kept = [name for name in self._free.value if name in own]
            self._free.options = list(own)
            self._free.value = kept or [n for n, p in own.items() if p.min != p.max or (n == "V" and plain)]
        self._text.value = self._written = model.to_yaml()
        self._solve(redraw=True)
        threading.Thread(target=state.prepare_for, args=[model], daemon=True).start()

    def _offer_choices(self) -> None:
        stimulus = self._chosen_stimulus() or {}
        self._inlet.visible, self._species.visible = "at" in stimulus, "species" in stimulus

    def _chosen_stimulus(self) -> dict[str, str] | None:
        return state.stimulus_of(self._stimulus.value, self._inlet.value, self._species.value)

    def _choose(self, attr: str, old: str, new: str) -> None:
        if not self._quiet:
            self._offer_choices()
            self._solve()

    def _slide(self, name: str, attr: str, old: float, new: float) -> None:
        if not self._quiet:
            _, box, travel = self._controls[name]
            self._values[name] = value = travel.value(new)
            self._set(box, f"{value:.6g}")
            self._solve()

    def _type(self, name: str, attr: str, old: str, new: str) -> None:
        if not self._quiet:
            self._values[name] = new
            self._solve(redraw=True, typed=name)

    def _set(self, control: Any, value: Any) -> None:
        self._quiet = True
        try:
            control.value = value
        finally:
            self._quiet = False

    def _move_window(self, name: str, attr: str, old: float, new: float | None) -> None:
        if new is not None:
            self._window[name], self._scale = float(new), None
            self._solve()

    def _inputs(self) -> Callable[[], tuple[Model, Tracer | None]]:
        """As they are now, to be worked out beside the page."""
        base, values, first, window = self._base, dict(self._values), self._first, dict(self._window)

        def inputs() -> tuple[Model, Tracer | None]:
            model = state.turned(base, values)
            if not (first and window):
                return model, first
            stop = window.get("stop", float(first.readings[-1, 0]))
            return model, state.reread(first, window.get("start", 0.0), stop, window.get("baseline"))

        return inputs

    def _solve(self, redraw: bool = False, typed: str = "") -> None:
        inputs, stimulus, scale = self._inputs(), self._chosen_stimulus(), self._scale
        start = self._window.get("start", 0.0)

        def job() -> Job:
            """The browser paints each part while the next is worked out."""
            model, test = inputs()
            response = state.response_of(model, stimulus)
            yield partial(self._show_response, response, typed)
            rtd = state.distribution_of(model)
            yield partial(self._show_distribution, rtd)
            if test and rtd:
                yield partial(self._readings.show, state.predicted(model, test, scale), start)
            warnings = [each for found in (response.result, rtd, test) if found for each in found.warnings]
            yield partial(self._show_figures, state.key_figures(rtd) if rtd else [], warnings)
            if redraw:
                yield self._redraw

        self._curves.submit(job())
        self._watch(self._curves.newest)

    def _watch(self, number: int) -> None:
        self._document.add_timeout_callback(partial(self._say_if_slow, number), _SLOW)

    def _say_if_slow(self, number: int) -> None:
        if number == self._curves.newest and self._curves.is_busy:
            self._status.text = "Solving. Until that is done, some curves and figures are for earlier values."
            self._watch(number)  # an older job that ends meanwhile takes this away

    def _show_response(self, response: state.Response, typed: str) -> None:
        self._response, self._model, result = response, response.result.model, response.result
        label = headed("age" if result.stimulus._is_age else "concentration", result.concentration_unit)
        labels = headed("time", result.time_unit), label
        self._plots["response"].show(result.time, response.curves, response.impulses, labels)
        self._error.text = ""
        self._show_legend()
        if typed in self._controls:
            slider, _, travel = self._controls[typed]
            self._set(slider, travel.place(self._model.parameters[typed].value))

    def _show_distribution(self, rtd: Distribution | None) -> None:
        self._plots["E"].plot.visible = self._plots["F"].plot.visible = rtd is not None
        if rtd:
            time, density = headed("time", rtd.time_unit), headed("E", rtd.time_unit and f"1/{rtd.time_unit}")
            self._plots["E"].show(rtd.time, {"E": rtd.E}, rtd.impulses, (time, density))
            self._plots["F"].show(rtd.time, {"F": rtd.F}, np.zeros((0, 2)), (time, "F"))

    def _show_figures(self, figures: list[tuple[str, str]], warnings: list[str]) -> None:
        self._figures.html, self._status.text = table(figures), ""
        self._notes.text = "".join(f"<p>Warning: {text(each)}</p>" for each in dict.fromkeys(warnings))

    def _show_legend(self) -> None:
        curves, hidden = (self._response.curves, self._response.hidden) if self._response else ((), 0)
        names = [*zip(curves, Category10_10), *zip(self._pins, Dark2_8)]
        entries = [f'<span style="color:{colour}">■</span> {text(name)}' for name, colour in names]
        self._legend.text = " &emsp; ".join(entries + [f"({hidden:,} more are not drawn)"] * (hidden > 0))

    def _redraw(self) -> None:
        """The diagram and the text, which are too slow to follow a slider that is still moving."""
        inputs = self._inputs()

        def job() -> Job:
            model = inputs()[0]
            yield partial(show, picture(partial(diagram.draw, model), "The network"), model.to_yaml())

        def show(drawing: str, written: str) -> None:
            self._picture.text = drawing
            if self._text.value == self._written:  # or else it has edits that are yet to be applied
                self._text.value = self._written = written

        self._drawing.submit(job())

    def _complain(self, message: str) -> None:
        self._error.text = f'<pre style="white-space: pre-wrap">{text(message)}</pre>'
        self._report.text = self._status.text = ""

    def _pin(self) -> None:
        if self._response and len(self._pins) < len(Dark2_8):
            turned = ", ".join(
                f"{name} = {p.value:.4g}" for name, p in list(state.knobs(self._model).items())[:6]
            )
            self._pins.append(f"pin {len(self._pins) + 1}: {turned}")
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
        def job(written: str) -> Job:
            yield partial(self._adopt, state.edited(self._given, written))

        self._slow.submit(job(self._text.value))

    def _fit(self) -> None:
        inputs, free = self._inputs(), list(self._free.value)
        self._report.text = "Fitting …"

        def job() -> Job:
            model, test = inputs()
            assert test
            yield partial(show, *state.fitted(model, test, free))

        def show(model: Model, scale: tuple[float, float], words: str) -> None:
            self._scale = scale
            self._report.text = "".join(f"<p>{text(line)}</p>" for line in words.split("\n"))
            self._adopt(model)

        self._slow.submit(job())

    def _download(self, name: str) -> None:
        def job(result: Result) -> Job:
            stem, _, suffix = name.partition(".")
            content = (
                result.model.to_yaml().encode() if stem == "model" else state.saved(result, f".{suffix}")
            )
            yield partial(send, content)

        def send(content: bytes) -> None:
            self._downloads += 1  # so that the same file can be had twice
            self._file.text = f'[{self._downloads}, "{name}", "{base64.b64encode(content).decode()}"]'

        if self._response:
            Latest(self._document.add_next_tick_callback, self._complain).submit(job(self._response.result))
