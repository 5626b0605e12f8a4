"""Conversions."""

from typing import Any

from ...quantities.expression import parse
from ...reaction.conversion import Conversion
from ..csvfile import Columns
from ..plotting import label_axes
from ..summary import Summary
from .tracer import add_flow, add_used, draw_readings

_LABELS = {
    "network": "this network",
    "segregated": "completely segregated",
    "maximum_mixedness": "maximum mixedness",
    "ideal_tank": "ideal tank",
    "ideal_plug": "ideal plug flow",
}


def _known(found: Conversion) -> dict[str, float]:
    return {key: value for key in _LABELS if (value := getattr(found, key)) is not None}


def columns(found: Conversion) -> Columns:
    return {"case": list(_known(found)), "conversion": list(_known(found).values())}


def summarise(found: Conversion) -> Summary:
    summary = Summary("Conversion", warnings=list(found.warnings), data={"time_unit": found.time_unit})
    if test := found._test:
        add_used(summary, test.used, test.kind, test.time_unit)
        summary.fact("mean", "mean residence time", test.mean, test.time_unit)
        add_flow(summary, test.used, test.flow, test.flow_unit)
    for key, label in _LABELS.items():
        summary.fact(key, label, getattr(found, key))
    summary.fact("log_removal", "log removal", found.log_removal)
    summary.fact("space_time", "time in the ideal vessels", found.space_time, found.time_unit)
    summary.fact("damkohler", "Damköhler number", found.damkohler)
    return summary


def summarise_with_reaction(found: Conversion, order: float, k: str | None, feed: str) -> Summary:
    summary, fed = summarise(found), parse(feed, frozenset()).evaluate({})
    left = None if found.remaining is None else found.remaining * float(fed.value) / fed.reported.factor
    summary.fact("outlet", "concentration at the outlet", left, fed.reported.text)
    summary.data["outlet_unit"] = fed.reported.text
    if k is not None:
        bare = found.time_unit and parse(k, frozenset()).evaluate({}).is_plain
        unit = f" with time in {found.time_unit}" if bare else ""
        summary.say("reaction", f"order {order:g}, k = {k}{unit}, feed {feed}")
    return summary


def draw(found: Conversion, figure: Any) -> None:
    if found._test:
        figure.set_size_inches(11, 4.4)
        readings, axes = figure.subplots(1, 2)
        draw_readings(found._test, readings)
    else:
        axes = figure.subplots()
    draw_on(found, axes)


def draw_on(found: Conversion, axes: Any) -> None:
    known = _known(found)
    colours = ["0.6" if key.startswith("ideal") else "C0" for key in known]
    axes.bar_label(
        axes.barh([_LABELS[key] for key in known], list(known.values()), color=colours), fmt="%.4f", padding=4
    )
    axes.set(xlim=(0, 1.1), ylim=axes.get_ylim()[::-1])
    label_axes(axes, ("conversion", ""), ("", ""))
