"""The page's controls for the parameters, the stimulus and the window of a test."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bokeh import models
from bokeh.layouts import column, row

from ..errors import RtdsimError
from ..fitting.space import Axis
from ..measurement.tracer import Tracer
from ..model.model import Model
from ..output.csvfile import headed
from ..output.markup import text
from ..quantities.parameters import Parameter
from . import state


def div(name: str, html: str = "", **options: Any) -> Any:
    return models.Div(name=name, text=html, disable_math=True, **options)


def button(label: str, action: Callable[[], None], **options: Any) -> Any:
    made = models.Button(label=label, name=label, **options)
    made.on_click(lambda _: action())
    return made


def _travel_of(parameter: Parameter) -> Axis:
    """From a slider's place, 0 to 1, to a value. Wide ranges go by the logarithm, above a knee."""
    value, size = parameter.value, abs(parameter.value) or 1.0
    low = parameter.min if parameter.min is not None else value / 10 if value >= 0 else 10 * value
    high = parameter.max if parameter.max is not None else 10 * size
    high = high if high > low else low + size
    wide = low >= 0 and high > 20 * max(low, size / 2)
    return Axis(low, high, (low / 10 or size / 20) if wide or high > 20 * low > 0 else 1e6 * (high - low))


def _value(travel: Axis, place: float) -> float:
    """To four digits."""
    return min(max(float(f"{travel.value(np.array(place)):.4g}"), travel.low), travel.high)


def _place(travel: Axis, value: float) -> float:
    return float(travel.share(np.array(value)).clip(0, 1))


class _Controls:
    """Bokeh reports the page's own changes as it does the user's, so they are made quietly."""

    _quiet = False

    def _set(self, control: Any, value: Any, key: str = "value") -> None:
        self._quiet = True
        try:
            setattr(control, key, value)
        finally:
            self._quiet = False


class Knobs(_Controls):
    """A slider and a box for each parameter. `changed` is told whether the value was typed."""

    def __init__(self, changed: Callable[[bool], None], released: Callable[[], None]) -> None:
        self.layout, self._changed, self._released = column(), changed, released
        self.values: dict[str, Any] = {}  # those that have been turned
        self._controls: dict[str, tuple[Any, Any, Axis]] = {}

    def start_from(self, model: Model) -> None:
        self.values, self._controls, self._base, rows = {}, {}, model, []
        for name, parameter in state.knobs(model).items():
            travel = _travel_of(parameter)
            slider = models.Slider(
                start=0, end=1, step=0.002, value=_place(travel, parameter.value), show_value=False, width=200
            )
            slider.tooltips = False  # they would show the place, and not the value
            box = models.TextInput(value=f"{parameter.value:.6g}", name=f"{name} value", width=105)
            slider.name, self._controls[name] = f"{name} slider", (slider, box, travel)
            slider.on_change("value", partial(self._slide, name))
            slider.on_change("value_throttled", lambda attr, old, new: self._released())
            box.on_change("value", partial(self._type, name))
            label = div("", f"<b>{text(headed(name, parameter.unit))}</b>", margin=(4, 5, 0, 5))
            rows += [label, row(slider, box)]
        self.layout.children = rows or [div("", "The model has no parameters to turn. Add some in its text.")]

    def follow(self, model: Model) -> None:
        """Moves the knobs whose values follow from others, and the sliders whose values were typed."""
        for name, (slider, box, travel) in self._controls.items():
            if isinstance(self.values.get(name, ""), str):
                self._set(slider, _place(travel, value := state.in_the_unit_of(self._base, model, name)))
                if name not in self.values:
                    self._set(box, f"{value:.6g}")

    def _slide(self, name: str, attr: str, old: float, new: float) -> None:
        if not self._quiet:
            _, box, travel = self._controls[name]
            self.values[name] = value = _value(travel, new)
            self._set(box, f"{value:.6g}")
            self._changed(False)

    def _type(self, name: str, attr: str, old: str, new: str) -> None:
        if not self._quiet:
            self.values[name] = new
            self._changed(True)


class StimulusChoice(_Controls):
    """Its type; and its inlet and species, where there is a choice."""

    def __init__(self, changed: Callable[[], None]) -> None:
        menus = [models.Select(title=title, name=title.lower()) for title in ("Stimulus", "Inlet", "Species")]
        (self._type, self._inlet, self._species), self._changed = menus, changed
        self._type.update(value=state.OWN, options=list(state.STIMULI))
        for menu in menus:
            menu.on_change("value", self._choose)
        self.layout = column(*menus)

    @property
    def stimulus(self) -> dict[str, str] | None:
        return state.stimulus_of(self._type.value, self._inlet.value, self._species.value)

    def offer_for(self, model: Model) -> None:
        inlets = state.inlets_of(model)
        for menu, names in (self._inlet, inlets * (len(inlets) > 1)), (self._species, list(model.species)):
            menu.options = names
            self._set(menu, menu.value if menu.value in names else next(iter(names), ""))
        self._hide_the_needless()

    def _hide_the_needless(self) -> None:
        fields = self.stimulus or {}
        self._inlet.visible, self._species.visible = "at" in fields, "species" in fields

    def _choose(self, attr: str, old: str, new: str) -> None:
        if not self._quiet:
            self._hide_the_needless()
            self._changed()


class Window(_Controls):
    """A box for each of the lines that mark a test's start, stop and baseline."""

    def __init__(
        self, test: Tracer, lines: dict[str, Any], changed: Callable[[], None], failed: Callable[[str], None]
    ) -> None:
        self._lines, self._changed, self._failed = lines, changed, failed
        self.places: dict[str, float] = {}  # of those that have been moved
        self._own = {name: line.location for name, line in lines.items()}
        self._units = {name: test.signal_unit if name == "baseline" else test.time_unit for name in lines}
        self._boxes = {}
        for name, line in lines.items():
            title = f"{headed(name.capitalize(), self._units[name])}, or drag its line"
            self._boxes[name] = box = models.TextInput(title=title, name=name, value="auto", width=200)
            box.on_change("value", partial(self._type, name))
            line.on_change("location", partial(self._drag, name))
        self.layout = row(*self._boxes.values())

    def _drag(self, name: str, attr: str, old: float, new: float) -> None:
        if not self._quiet:
            self.places[name] = float(new)
            self._set(self._boxes[name], f"{new:.6g}")
            self._changed()

    def _type(self, name: str, attr: str, old: str, new: str) -> None:
        if self._quiet:
            return
        try:
            if new.strip().lower() in ("", "auto"):
                self.places.pop(name, None)
            else:
                self.places[name] = state.number_in(new, self._units[name])
        except RtdsimError as error:
            self._set(self._boxes[name], old)
            self._failed(f"the {name} is left as it was: {error}")
        else:
            self._set(self._lines[name], self.places.get(name, self._own[name]), "location")
            self._changed()
