"""Plots of a sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import RtdsimError, concerning, quoted, suggestion
from ...quantities.units import parse_unit
from ...sweeps.design import Design, numbers_and_unit
from ...sweeps.metrics import unit_of
from ...sweeps.result import Sweep
from ...sweeps.statistics import sobol_intervals
from ..csvfile import headed
from ..plotting import add_legend, draw_impulses, label_axes, literal, set_title
from ..vessel import title_of
from .run import area_unit

_MOST_CURVES = 12
_MOST_DOTS = 5000
_MOST_PANELS = 8


def draw(
    sweep: Sweep,
    figure: Any,
    metric: str | None = None,
    zone: str | None = None,
    where: Mapping[str, Any] | None = None,
    axes: Any = None,
) -> None:
    design = sweep.design
    if metric is not None and zone is not None:
        raise RtdsimError("a plot shows a metric or a zone's curves, not both", "Leave out one of them.")
    if where and design.kind != "grid":
        raise RtdsimError("only a grid has values to hold a parameter at", "Leave them out.")
    if metric is None and zone is None:
        if sweep.zones and (
            not sweep.metrics or (design.kind in ("sobol", "lhs") and not design.base_samples)
        ):
            zone = sweep._first_curve
        else:
            metric = next(iter(sweep.metrics))
    index = _slice(design, where or {}, 2 if zone is None else 1)
    held = [
        f"{n} = {design.values[n][i]:g} {design.units[n]}".rstrip()
        for n, i in index.items()
        if i != slice(None)
    ]
    if not axes:
        subject = metric or f"the curves of {zone}"
        set_title(figure, f"{title_of(sweep.model)}: {subject}" + (f", at {', '.join(held)}" if held else ""))
    if zone is not None:
        axes = axes or figure.subplots()
        _family(sweep, axes, zone, index) if design.kind == "grid" else _bands(sweep, axes, zone)
        label = (
            (zone, sweep.species_units[sweep._index(zone)[1]])
            if sweep.species
            else (f"concentration in {zone}", sweep.concentration_unit)
        )
        label_axes(axes, ("time", sweep.time_unit), label)
        _end_where_they_settle(axes, sweep.time)
        return
    values, label = (
        sweep.metrics[str(metric)],
        (str(metric), unit_of(str(metric), sweep.model, sweep.time_unit)),
    )
    if design.base_samples and np.isfinite(values).all():
        _indices(sweep, axes or figure.subplots(), str(metric))
    elif design.kind == "grid":
        _over_grid(design, axes or figure.subplots(), values[tuple(index.values())], _free(index), label)
    else:
        names = list(design.values)[: 1 if axes else _MOST_PANELS]
        if not axes:
            figure.set_size_inches(max(2.8 * len(names), 8), 4.4)
        panels = [axes] if axes else figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
        _scatter(design, panels, values, label)


def draw_on(sweep: Sweep, axes: Any, **choices: Any) -> None:
    draw(sweep, axes.figure, axes=axes, **choices)


def _end_where_they_settle(axes: Any, time: Array) -> None:
    """The run is as long as its slowest case needs, which may leave the curves that are drawn in a corner."""
    curves = [line.get_ydata() for line in axes.lines]
    if curves and all(len(each) == len(time) for each in curves) and not axes.texts:
        known = np.where(np.isfinite(curves), curves, 0)
        moving = (abs(known - known[:, -1:]) > 0.01 * np.ptp(known, axis=1)[:, None]).any(0)
        if moving.any() and (last := 1.3 * time[moving][-1]) < 0.7 * time[-1] and last > time[0]:
            axes.set_xlim(time[0] - 0.03 * (last - time[0]), last)


def _slice(design: Design, where: Mapping[str, Any], free: int) -> dict[str, Any]:
    """Where each axis of a grid is held: as asked, or in the middle for those left over."""
    if design.kind != "grid":
        return {}
    index: dict[str, Any] = dict.fromkeys(design.values, slice(None))
    for name, written in where.items():
        if name not in index:
            raise RtdsimError(f"the sweep does not vary {quoted(name)}", suggestion(name, index))
        with concerning(f"the value of {quoted(name)}"):
            (value,), unit = numbers_and_unit([written])
            if unit:
                given, own = parse_unit(unit), parse_unit(design.units[name] or "rev")
                if given.dimension != own.dimension:
                    raise RtdsimError(f"{unit} is the wrong kind of unit")
                value *= given.factor / own.factor
        index[name] = int(abs(design.values[name] - value).argmin())
    if not _free(index):
        raise RtdsimError("every parameter is held, so nothing is left to plot against", "Leave one free.")
    varying = [name for name in _free(index) if len(design.values[name]) > 1] or _free(index)
    return index | {
        name: len(design.values[name]) // 2 for name in _free(index) if name not in varying[:free]
    }


def _free(index: dict[str, Any]) -> list[str]:
    return [name for name, place in index.items() if place == slice(None)]


def _scale(values: Array) -> str:
    return (
        "log"
        if values.min() > 0 and values.max() > 30 * values.min() and np.median(values) < 0.25 * values.max()
        else "linear"
    )


def _over_grid(design: Design, axes: Any, values: Array, names: list[str], label: tuple[str, str]) -> None:
    orders = [np.argsort(design.values[name]) for name in names]
    places, values = (
        [design.values[name][order] for name, order in zip(names, orders)],
        values[np.ix_(*orders)],
    )
    axes.set_xscale(_scale(places[0]))
    labels = [(name, design.units[name]) for name in names]
    if len(names) == 1:
        axes.plot(places[0], values, marker="o" if len(values) <= 40 else "")
        label_axes(axes, labels[0], label)
        return
    axes.set_yscale(_scale(places[1]))
    mesh = axes.pcolormesh(*map(_edges, places), np.ma.masked_invalid(values.T), rasterized=True)
    axes.figure.colorbar(
        mesh, label=literal(headed(*label)) + (" (blank: no value)" if not np.isfinite(values).all() else "")
    )
    label_axes(axes, *labels)
    axes.grid(False)
    for set_ticks, values in zip((axes.set_xticks, axes.set_yticks), places):
        if len(values) <= 7 and _scale(values) == "linear":  # the cells reach beyond the values swept
            set_ticks(values)


def _edges(centres: Array) -> Array:
    logarithmic = _scale(centres) == "log"
    padded = np.pad(np.log(centres) if logarithmic else centres, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if logarithmic else edges


def _family(sweep: Sweep, axes: Any, zone: str, index: dict[str, Any]) -> None:
    from matplotlib import colormaps

    design, (name,), position = sweep.design, _free(index), sweep._index(zone)
    solved = np.flatnonzero(~sweep.failed[tuple(index.values())])
    picks = solved[
        np.unique(np.linspace(0, len(solved) - 1, min(len(solved), _MOST_CURVES)).round().astype(int))
    ]
    lines, impulses, rows = (
        [],
        [],
        list(sweep.impulses.values())[
            int(np.ravel_multi_index(position, sweep._arrays["concentration"].shape[-len(position) - 1 : -1]))
        ],
    )
    for pick, colour in zip(picks.tolist(), colormaps["viridis"](np.linspace(0, 0.9, len(picks)))):
        case = tuple((index | {name: pick}).values())
        lines += axes.plot(sweep.time, sweep._arrays["concentration"][(*case, *position)], color=colour)
        impulses.append((rows[rows[:, 0] == np.ravel_multi_index(case, design.shape), 1:], colour))
    draw_impulses(axes, impulses, area_unit(sweep.concentration_unit, sweep.time_unit))
    add_legend(
        axes, lines, [f"{name} = {design.values[name][pick]:.4g} {design.units[name]}" for pick in picks]
    )


def _bands(sweep: Sweep, axes: Any, zone: str) -> None:
    lowest, low, median, high, highest = sweep.bands(zone)
    fills = [
        axes.fill_between(sweep.time, *band, color="C0", alpha=alpha, lw=0)
        for *band, alpha in [(lowest, highest, 0.2), (low, high, 0.35)]
    ]
    axes.plot(sweep.time, highest, lw=0)  # so that the axis allows for it
    add_legend(
        axes, [*axes.plot(sweep.time, median, color="C0"), *fills[::-1]], ["median", "25 to 75%", "5 to 95%"]
    )
    if len(sweep.impulses[zone]):
        axes.set_title("Impulses are left out", size="small")


def _scatter(design: Design, panels: Any, values: Array, label: tuple[str, str]) -> None:
    for name, axes in zip(design.values, panels):
        axes.plot(design.values[name][:_MOST_DOTS], values[:_MOST_DOTS], ".", ms=4, alpha=0.6)
        label_axes(axes, (name, design.units[name]), label)
        axes.set_xscale(_scale(design.values[name]))
        if len(panels) > 1:
            axes.label_outer()


def _indices(sweep: Sweep, axes: Any, metric: str) -> None:
    found = sweep.sensitivity(metric)
    places, orders = np.arange(len(found)), [("first_order", -0.2), ("total_order", 0.2)]
    bars = [
        axes.bar(places + offset, [each[order] for each in found.values()], 0.4) for order, offset in orders
    ]
    for (_, offset), (low, high) in zip(orders, sobol_intervals(sweep.design, sweep.metrics[metric])):
        reach = axes.vlines(places + offset, low, high, color="black", lw=1.2)
    axes.set_xticks(places, [literal(name) for name in found])
    label_axes(axes, ("parameter", ""), (f"Sobol index for {metric}", ""))
    add_legend(axes, [*bars, reach], ["alone", "with interactions", "95% interval"])
