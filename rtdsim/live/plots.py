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

_MOST_DOTS, _MOST_MARKS = 3000, 200
_LINES, _MARKS = ("time", "value", "colour", "name"), ("time", "area", "colour")
Columns = dict[str, list[Any]]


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
    plot.xaxis.axis_label, plot.yaxis.axis_label = plain(x), plain(y)


class Curves:
    """Some curves, those that were pinned, and impulses as markers on the time axis."""

    def __init__(self, name: str, height: int) -> None:
        self.plot = plot = _figure(name, height)
        self._now, self._pinned = (
            models.ColumnDataSource(_joined([], _LINES), name=name + part) for part in (" now", " pinned")
        )
        self._impulses = models.ColumnDataSource(_joined([], _MARKS), name=f"{name} impulses")
        self._labels, self._own = ("", ""), _joined([], _MARKS)
        self._pins: list[tuple[tuple[str, str], Columns, Columns]] = []  # labels, lines and marks
        self._dashed = plot.multi_line(
            "time", "value", color="colour", line_dash="dashed", source=self._pinned
        )
        now = plot.multi_line("time", "value", color="colour", line_width=2, source=self._now)
        self._marks = plot.scatter(
            "time", 0, marker="triangle", size=12, color="colour", source=self._impulses
        )
        self._dashed.visible = self._marks.visible = False  # even an empty one takes time to paint
        at_a_curve = [("", "@name"), ("at", "$snap_x"), ("value", "$snap_y")]
        plot.add_tools(
            models.HoverTool(renderers=[now, self._dashed], tooltips=at_a_curve),
            models.HoverTool(renderers=[self._marks], tooltips=[("impulse at", "@time"), ("area", "@area")]),
        )

    def show(self, time: Array, curves: dict[str, Array], impulses: Array, labels: tuple[str, str]) -> None:
        # Single precision is plenty for a screen, and halves what is sent.
        values = [np.where(np.isfinite(each), each, np.nan).astype(np.float32) for each in curves.values()]
        colours = list(Category10_10[: len(curves)])
        self._now.data = dict(zip(_LINES, ([time] * len(curves), values, colours, list(curves))))
        times, areas = impulses[:_MOST_MARKS].T.tolist()
        self._own = dict(zip(_MARKS, (times, areas, ["black"] * len(times))))
        if labels != self._labels:
            self._labels = labels
            _label(self.plot, *labels)
            self._show_pins()
        self._show_marks()

    def fits(self, pin: int) -> bool:
        """A pin is drawn only while the axes mean what they meant when it was made."""
        return self._pins[pin][0] == self._labels

    def pin(self, label: str, colour: str) -> None:
        now = self._now.data
        names = [f"{name}, {label}" for name in now["name"]]
        lines = {**now, "colour": [colour] * len(names), "name": names}
        self._pins.append((self._labels, lines, self._own | {"colour": [colour] * len(self._own["time"])}))
        self._show_pins()
        self._show_marks()

    def unpin(self) -> None:
        self._pins = []
        self._show_pins()
        self._show_marks()

    def _show_pins(self) -> None:
        shown = [lines for labels, lines, _ in self._pins if labels == self._labels]
        self._pinned.data, self._dashed.visible = _joined(shown, _LINES), bool(shown)

    def _show_marks(self) -> None:
        pinned = [marks for labels, _, marks in self._pins if labels == self._labels]
        if (marks := _joined([*pinned, self._own], _MARKS)) != dict(self._impulses.data):
            self._impulses.data, self._marks.visible = marks, bool(marks["time"])


def _joined(parts: list[Columns], keys: tuple[str, ...]) -> Columns:
    return {key: [each for part in parts for each in part[key]] for key in keys}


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
