"""Plots of fits: to one test, from a search, and to several runs."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import RtdsimError
from ...fitting.result import Fit, Ranking
from ...fitting.single import per_time_unit
from ...model.model import bound_model
from ...simulation.simulate import simulate
from ..csvfile import headed
from ..diagram import draw_on as draw_network_on
from ..plotting import add_legend, extend_legend, label_axes, literal, set_title
from .tracer import axis_name, mark_the_test

_SMOOTH = 400  # times at which a curve is drawn
_MOST_RUNS, _MOST_ESTIMATES, _MOST_CONDITIONS = 12, 6, 3


def _dots(count: int) -> dict[str, Any]:
    return {
        "marker": "o",
        "ls": "",
        "ms": 4 if count < 100 else 2,
        "alpha": 0.55,
        "mew": 0,
        "rasterized": count > 3000,
    }


def smooth_curve(ranking: Ranking, fit: Fit, number: int) -> tuple[Array, Array]:
    """Between the readings too, if solving the fitted model again gives the curve that it has at them."""
    known, used = np.isfinite(fit.curves[number]), ranking.used
    time, curve = ranking.time[known], fit.curves[number, known]
    if len(time) >= _SMOOTH / 2 or ranking.inlet is not None or "runs" in used:
        return time, curve
    every, places = np.unique(np.append(time, np.linspace(0, time[-1], _SMOOTH)), return_inverse=True)
    stimulus: Any = {"model": None, "washout": "step"}.get(used["kind"], used["kind"])
    try:
        factor, zone = per_time_unit(fit.model, ranking.time_unit), fit.zones[number]
        stimulus = (
            {"type": "box", "duration": used["duration"] * factor} if used.get("duration") else stimulus
        )
        result = simulate(fit.model, stimulus, every * factor, record=zone)
        own = (
            result[zone.rpartition(".")[::2]]
            if result.species and "." in zone
            else result.concentration[0].ravel()
        )
    except RtdsimError:
        return time, curve
    columns = np.column_stack([own[: len(every)], np.ones(len(every))])
    if not np.isfinite(columns[rows := places[: len(time)]]).all():
        return time, curve
    with np.errstate(invalid="ignore"):
        found = columns @ np.linalg.lstsq(columns[rows], curve)[0]
    return (every, found) if abs(found[rows] - curve).max() <= 1e-4 * abs(curve).max() else (time, curve)


def _signal_label(ranking: Ranking, unit: str) -> tuple[str, str]:
    return "concentration" if bound_model(ranking.best._base).species else "signal above its baseline", unit


def draw_on(ranking: Ranking, axes: Any) -> None:
    marks = []
    for number, header in enumerate(ranking.used["signal_columns"][:_MOST_RUNS]):
        dots = axes.plot(ranking.time, ranking.measured[number], **_dots(len(ranking.time)))[0]
        line = axes.plot(*smooth_curve(ranking, ranking.best, number), color=dots.get_color())[0]
        marks.append((line, f"{header}: {ranking.best.name}" if "runs" not in ranking.used else header))
    extend_legend(axes, marks)
    unit = ranking.signal_units[0] if len(set(ranking.signal_units)) == 1 else ""
    label_axes(axes, (axis_name(ranking.time_unit), ranking.time_unit), _signal_label(ranking, unit))


def draw(ranking: Ranking, figure: Any) -> None:
    if "search" in ranking.used or "runs" in ranking.used:
        (_draw_search if "search" in ranking.used else _draw_runs)(ranking, figure)
        return
    set_title(figure, f"{ranking.best.name} fitted to {ranking.used['file'] or 'a tracer test'}")
    units = list(dict.fromkeys(ranking.signal_units))  # each has a scale of its own
    figure.set_size_inches(9, 2.5 + 3.5 * len(units))
    panels = figure.subplots(2 * len(units), sharex=True, height_ratios=[3, 1] * len(units))
    for unit, above, below in zip(units, panels[::2], panels[1::2]):
        _draw_signals(ranking, [n for n, own in enumerate(ranking.signal_units) if own == unit], above, below)
        label_axes(above, ("", ""), _signal_label(ranking, unit))
        label_axes(below, (axis_name(ranking.time_unit), ranking.time_unit), ("residual", unit))
        below.label_outer()


def _draw_signals(ranking: Ranking, numbers: list[int], above: Any, below: Any) -> None:
    time, best, marks, headers = ranking.time, ranking.best, [], ranking.used["signal_columns"]
    for number in numbers:
        dots, measured = _dots(len(time)) | {"color": f"C{number}"}, ranking.measured[number]
        marks.append((above.plot(time, measured, **dots)[0], headers[number]))
        line = above.plot(*smooth_curve(ranking, best, number), color="black", lw=1.3, zorder=3)[0]
        below.plot(time, measured - best.curves[number], **dots)
    marks.append((line, f"{best.name}, r = {best.r:.4f}"))
    for fit, style in zip(ranking.fits[1:3] if len(headers) == 1 else [], ("C1--", "C2:")):
        marks.append(
            (above.plot(*smooth_curve(ranking, fit, 0), style, lw=1)[0], f"{fit.name}, r = {fit.r:.4f}")
        )
    if ranking.inlet is not None:
        times, values = ranking.inlet.T
        measured = np.nan_to_num(ranking.measured)
        sign = 1 if ranking.used.get("inlet_swings") else np.sign(measured.sum() * values.sum())
        scale = sign * abs(measured).max() / abs(values).max()
        marks.append((above.plot(times, scale * values, color="0.6", lw=0.8)[0], "inlet, rescaled"))
    marks += mark_the_test(above, ranking.used)
    add_legend(above, [mark for mark, _ in marks], [name for _, name in marks])
    below.axhline(0, color="black", lw=0.8)


def _draw_search(ranking: Ranking, figure: Any) -> None:
    about = ranking.used["search"]
    order = sorted(range(len(ranking)), key=lambda n: (about["sizes"][n], about["scores"][n]))
    figure.set_size_inches(13, 0.8 + 2.3 * len(order))
    set_title(figure, f"Networks for {ranking.used['file'] or 'a tracer test'}")
    panels = figure.subplots(len(order), 2, squeeze=False, width_ratios=[2, 1])
    for number, (left, right) in zip(order, panels):
        fit, size = ranking[number], about["sizes"][number]
        draw_network_on(fit.model, left, legend=False)
        verdict = ", about as good" if fit.name in about["alike"] else "" if number else ", recommended"
        words = f"{size} parameter{'s' * (size > 1)}{verdict}: {fit.name}"
        left.set_title(literal(words, 105), loc="left", size="medium", weight="normal" if number else "bold")
        right.plot(ranking.time, ranking.measured[0], color="0.5", **_dots(len(ranking.time)))
        right.plot(*smooth_curve(ranking, fit, 0), color="C0" if number else "C3", lw=1.3)
        right.set_title(f"r = {fit.r:.5f}", loc="right", size="small")
        label_axes(
            right, (axis_name(ranking.time_unit), ranking.time_unit), ("signal", ranking.signal_units[0])
        )


def _draw_runs(ranking: Ranking, figure: Any) -> None:
    """Each separate estimate against each condition, and below them the curves of some runs."""
    about, best, count = ranking.used["runs"], ranking.best, len(ranking.measured)
    names = [name for name in about["each"] if f"{name} 1" in best.parameters][:_MOST_ESTIMATES]
    numbered: dict[str, Any] = {"run": {"values": list(range(1, count + 1)), "unit": ""}}
    against = dict(list(about["conditions"].items())[:_MOST_CONDITIONS]) or numbered
    shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_RUNS)).round().astype(int)).tolist()
    rows, some = math.ceil(len(shown) / 4), f" ({len(shown)} of the curves are drawn)" * (len(shown) < count)
    figure.set_size_inches(11, 0.8 + 2.2 * len(names) + 2 * rows)
    set_title(figure, f"{best.name} fitted to {count} runs{some}")
    parts = figure.subfigures(1 + bool(names), 1, False, height_ratios=[1.1 * len(names), rows][not names :])[
        :, 0
    ]
    for name, row in zip(names, parts[0].subplots(len(names), len(against), squeeze=False) if names else ()):
        own = [best.parameters[f"{name} {number + 1}"] for number in range(count)]
        value, low, high = np.array([(each.value, each.low, each.high) for each in own]).T
        for (key, condition), axes in zip(against.items(), row):
            axes.errorbar(
                condition["values"], value, abs(np.array([low, high]) - value), fmt="o", ms=4, capsize=2
            )
            label_axes(axes, (key, condition["unit"]), (name, own[0].unit))
    panels = parts[-1].subplots(rows, min(len(shown), 4), squeeze=False).ravel()
    for number, axes in zip(shown, panels):
        axes.plot(
            ranking.time, ranking.measured[number], **_dots(np.isfinite(ranking.measured[number]).sum())
        )
        axes.plot(*smooth_curve(ranking, best, number), color="black", lw=1.1)
        axes.set_title(
            literal(headed(about["files"][number], ranking.signal_units[number]), 36), size="small"
        )
        label_axes(axes, (axis_name(ranking.time_unit), ranking.time_unit), ("", ""))
    for axes in panels[len(shown) :]:
        axes.remove()
