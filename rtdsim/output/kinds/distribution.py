"""A residence time distribution."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.distribution import Distribution
from ...model.model import bound_model
from ...simulation.flowpath import flow_path
from ..contents import Contents
from ..csvfile import Columns, headed
from ..plotting import add_legend, draw_impulses, extend_legend, label_axes, set_title
from ..summary import Listing, Summary
from ..vessel import add_indices, add_moments, add_vessel, title_of

if TYPE_CHECKING:
    from ..hdf5 import Reader

_NUMBERS = ("mean", "variance", "skewness", "volume", "accessible_volume", "flow", "rtol")
_TEXTS = ("volume_unit", "solver")


def curve_units(time_unit: str) -> dict[str, str]:
    rate = time_unit and f"1/{time_unit}"
    return {"E": rate, "F": "", "I": rate, "washout": "", "intensity": rate}


def describe(rtd: Distribution) -> Contents:
    contents, units = Contents("distribution"), curve_units(rtd.time_unit)
    contents.add_axis("time", rtd.time, rtd.time_unit)
    for name, unit in units.items():
        contents.add(name, getattr(rtd, name), ["time"], unit)
    topology = bound_model(rtd.model).topology
    every_outlet = " + ".join(topology.names[zone] for zone in topology.outlets)
    contents.add_axis("zone", [rtd.outlet or every_outlet])
    contents.add("concentration", rtd.E[None], ["zone", "time"], units["E"])
    contents.add_table(
        "impulses", {"time": (rtd.impulses[:, 0], rtd.time_unit), "area": (rtd.impulses[:, 1], "")}
    )
    contents.add_model(rtd.model)
    contents.note(**{name: getattr(rtd, name) for name in _NUMBERS + _TEXTS})
    contents.note_given(inlet=rtd.inlet, outlet=rtd.outlet, start=rtd.start)
    contents.note(warnings=rtd.warnings, resolution=rtd.resolution)
    return contents


def restore(reader: "Reader") -> Distribution:
    stored: dict[str, Any] = {name: reader.array(name) for name in ("time", "E", "F", "washout", "intensity")}
    return Distribution(
        **stored,
        **{name: reader[name] for name in _NUMBERS + _TEXTS},
        impulses=np.column_stack(reader.table("impulses", "time", "area")),
        time_unit=reader.units("time"),
        model=reader.model(),
        resolution=reader.get("resolution") or 0.0,
        inlet=reader.get("inlet"),
        outlet=reader.get("outlet"),
        start=reader.get("start"),
        warnings=tuple(reader.json("warnings")),
    )


def columns(rtd: Distribution) -> Columns:
    curves = {headed(name, unit): getattr(rtd, name) for name, unit in curve_units(rtd.time_unit).items()}
    return {headed("time", rtd.time_unit): rtd.time, **curves}


def impulse_columns(rtd: Distribution) -> Columns:
    return {headed("time", rtd.time_unit): rtd.impulses[:, 0], "share": rtd.impulses[:, 1]}


def summarise(rtd: Distribution) -> Summary:
    summary = Summary(title_of(rtd.model), warnings=list(rtd.warnings))
    add_vessel(
        summary, rtd.model, False, (rtd.start, rtd.volume, rtd.flow) if rtd.start is not None else None
    )
    if rtd.start is not None:
        summary.fact("start", "entering at", rtd.start, rtd.time_unit)
    summary.fact("inlet", "from", rtd.inlet)
    summary.fact("outlet", "to", rtd.outlet)
    add_moments(summary, rtd.mean, rtd.variance, rtd.skewness, rtd.time_unit)
    add_indices(summary, rtd.indices, rtd.time_unit)
    if not rtd.resolution and rtd.start is None:  # the quantiles come from a run of their own
        summary.warnings += flow_path(bound_model(rtd.model), rtd.inlet, rtd.outlet).warnings()
    summary.fact("solver", "solver", rtd.solver)
    if len(rtd.impulses):
        summary.listings.append(
            Listing("Impulses, beside E", list(impulse_columns(rtd)), rtd.impulses.tolist())
        )
    summary.data |= {"impulses": rtd.impulses, "resolution": rtd.resolution}
    return summary


def draw(rtd: Distribution, figure: Any) -> None:
    figure.set_size_inches(9, 6.4)
    set_title(figure, title_of(rtd.model))
    units = curve_units(rtd.time_unit)
    for name, axes in zip(("E", "F", "I", "intensity"), figure.subplots(2, 2).flat):
        axes.plot(rtd.time, getattr(rtd, name))
        axes.update_datalim([(rtd.time[0], 0)])
        axes.autoscale_view()
        label_axes(
            axes,
            ("time" if rtd.start is None else f"time since {rtd.start:g}", rtd.time_unit),
            (name, units[name]),
        )
    marks = [
        (figure.axes[1].axvline(time, color="0.3", ls=style, lw=1), f"{name} {time:.3g} {rtd.time_unit}")
        for name, time, style in (("t10", rtd.indices["t10"], "--"), ("mean", rtd.mean, ":"))
        if rtd.time[0] <= time <= rtd.time[-1]
    ]
    if marks:
        add_legend(figure.axes[1], *zip(*marks), loc="lower right")
    draw_impulses(figure.axes[0], [(rtd.impulses, "C0")], "")


def draw_on(rtd: Distribution, axes: Any) -> None:
    line = axes.plot(rtd.time, rtd.E)[0]
    draw_impulses(axes, [(rtd.impulses, line.get_color())], "")
    extend_legend(axes, [(line, title_of(rtd.model))])
    label_axes(axes, ("time", rtd.time_unit), ("E", curve_units(rtd.time_unit)["E"]))
