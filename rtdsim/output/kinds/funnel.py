"""Upsets of many durations."""

from typing import Any

from ...analysis.upsets import Funnel
from ..csvfile import Columns, headed
from ..plotting import add_legend, label_axes, literal, set_title
from ..summary import Listing, Summary
from ..vessel import title_of
from .trace import say_what_of


def columns(funnel: Funnel) -> Columns:
    return {
        headed("duration", funnel.model.time_unit): funnel.duration,
        headed("peak", funnel.unit): funnel.peak,
    }


def summarise(funnel: Funnel) -> Summary:
    summary, unit = Summary(title_of(funnel.model), warnings=list(funnel.warnings)), funnel.model.time_unit
    summary.fact("size", "upsets of", funnel.size, funnel.unit)
    summary.fact("limit", "limit", funnel.limit, funnel.unit)
    summary.fact("longest_within_limit", "longest that stays within it", funnel.longest_within_limit, unit)
    say_what_of(summary, funnel)
    longest = funnel.relative_longest_within_limit
    summary.fact("relative_longest_within_limit", "longest, if the limit is on that share", longest, unit)
    table = dict(columns(funnel))
    if funnel.feed_share < 1:
        table[headed("relative to the feed's share", funnel.unit)] = funnel.relative_peak
    step = 1 + (len(funnel.duration) - 1) // 10
    rows = list(zip(*table.values()))[step - 1 :: step]
    summary.listings.append(Listing("Largest deviation at the outlet", list(table), rows))
    summary.data |= {"time_unit": unit, "unit": funnel.unit, "duration": funnel.duration, "peak": funnel.peak}
    return summary


def draw(funnel: Funnel, figure: Any) -> None:
    set_title(figure, title_of(funnel.model))
    draw_on(funnel, figure.subplots())


def draw_on(funnel: Funnel, axes: Any) -> None:
    unit, order = funnel.model.time_unit, funnel.duration.argsort()
    if min(funnel.deviation.shape) < 2:
        axes.plot(funnel.time, funnel.deviation.T)
        label_axes(axes, ("time", unit), ("deviation", funnel.unit))
        return
    surface = funnel.duration[order], funnel.time, abs(funnel.deviation[order].T)
    axes.figure.colorbar(
        axes.contourf(*surface, 12, cmap="Blues"),
        label=literal(headed("deviation at the outlet", funnel.unit)),
    )
    if funnel.limit is not None and funnel.limit < surface[2].max():
        add_legend(
            axes,
            axes.contour(*surface, [funnel.limit], colors="C3").legend_elements()[0],
            ["limit"],
            loc="upper left",
        )
    label_axes(axes, ("duration of the upset", unit), ("time since its start", unit))
