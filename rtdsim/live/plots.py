"""The page's plots. Users' text reaches them only through `plain`."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.palettes import Category10_10
from bokeh.plotting import figure

from ..arrays import Array
from ..measurement.tracer import Tracer
from ..output.csvfile import headed
from ..output.summary import printable

_MOST_DOTS = 3000


def plain(words: str) -> Any:
    """Bokeh would read a pair of dollar signs as mathematics."""
    return models.PlainText(text=printable(words))


def _figure(name: str, height: int) -> Any:
    plot = figure(name=name, height=height, sizing_mode="stretch_width", tools="xpan,xwheel_zoom,reset,save")
    plot.toolbar.logo = None
    plot.x_range.syncable = plot.y_range.syncable = False  # the server has no use for each new range
    plot.axis.minor_tick_line_color = None
    return plot


def _label(plot: Any, x: str, y: str) -> None:
    for axis, words in (plot.xaxis[0], x), (plot.yaxis[0], y):
        if getattr(axis.axis_label, "text", None) != printable(words):
            axis.axis_label = plain(words)


class Curves:
    """Some curves, those that were pinned, and impulses as markers on the time axis."""

    def __init__(self, name: str, height: int) -> None:
        self.plot = plot = _figure(name, height)
        self._now, self._pinned = (
            models.ColumnDataSource({"time": [], "value": [], "colour": [], "name": []}, name=name + part)
            for part in (" now", " pinned")
        )
        self._impulses = models.ColumnDataSource({"time": [], "area": []})
        pinned = plot.multi_line("time", "value", color="colour", line_dash="dashed", source=self._pinned)
        now = plot.multi_line("time", "value", color="colour", line_width=2, source=self._now)
        marks = plot.scatter("time", 0, marker="triangle", size=12, color="black", source=self._impulses)
        self._dashed, self._marks = pinned, marks
        pinned.visible = marks.visible = False  # even an empty one takes time to paint
        plot.add_tools(
            models.HoverTool(
                renderers=[now, pinned], tooltips=[("", "@name"), ("at", "$snap_x"), ("value", "$snap_y")]
            ),
            models.HoverTool(renderers=[marks], tooltips=[("impulse at", "@time"), ("area", "@area")]),
        )

    def show(self, time: Array, curves: dict[str, Array], impulses: Array, labels: tuple[str, str]) -> None:
        # Single precision is plenty for a screen, and halves what is sent.
        values = [np.where(np.isfinite(each), each, np.nan).astype(np.float32) for each in curves.values()]
        colours = Category10_10[: len(curves)]
        self._now.data = {
            "time": [time] * len(curves),
            "value": values,
            "colour": colours,
            "name": list(curves),
        }
        if len(impulses) or len(self._impulses.data["time"]):
            self._impulses.data = {"time": impulses[:200, 0], "area": impulses[:200, 1]}
            self._marks.visible = bool(len(impulses))
        _label(self.plot, *labels)

    def pin(self, label: str, colour: str) -> None:
        now, count = self._now.data, len(self._now.data["name"])
        more = {**now, "colour": [colour] * count, "name": [f"{name}, {label}" for name in now["name"]]}
        self._pinned.data = {key: [*self._pinned.data[key], *more[key]] for key in now}
        self._dashed.visible = True

    def unpin(self) -> None:
        self._pinned.data, self._dashed.visible = {key: [] for key in self._pinned.data}, False


class Readings:
    """The test under the model's curve, with lines to drag for its start, its stop and its baseline."""

    def __init__(self, test: Tracer) -> None:
        self.plot = plot = _figure("readings", 330)
        time, signal, baseline = test.readings[:: len(test.readings) // _MOST_DOTS + 1].T
        plot.scatter(time, signal, size=4, alpha=0.5, color="#555555")
        self._model = models.ColumnDataSource({"time": [], "value": []}, name="predicted")
        plot.line("time", "value", source=self._model, line_width=2, color="#d62728")
        places = {"start": 0.0, "stop": float(test.readings[-1, 0]), "baseline": float(baseline[0])}
        self.lines = {}
        for (name, place), colour in zip(places.items(), ("#2ca02c", "#9467bd", "#ff7f0e")):
            way = "width" if name == "baseline" else "height"
            self.lines[name] = models.Span(
                location=place, dimension=way, line_color=colour, line_width=3, editable=True
            )
            self.lines[name].name = f"{name} line"
            plot.add_layout(self.lines[name])
        _label(plot, headed("time", test.time_unit), headed("signal", test.signal_unit))

    def show(self, predicted: Array, start: float) -> None:
        self._model.data = {
            "time": predicted[0] + start,
            "value": np.where(np.isfinite(predicted[1]), predicted[1], np.nan),
        }
