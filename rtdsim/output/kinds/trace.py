"""An upset followed to the outlet."""

import math
from typing import Any

from ...analysis.upsets import Trace
from ..csvfile import Columns, headed
from ..plotting import add_legend, label_axes, set_title
from ..summary import Summary
from ..vessel import title_of


def columns(trace: Trace) -> Columns:
    curves = {
        headed("deviation", trace.unit): trace.deviation,
        "share": trace.share,
        "recovered": trace.recovered,
    }
    return {headed("time", trace.model.time_unit): trace.time, **curves}


def summarise(trace: Trace) -> Summary:
    summary, unit = Summary(title_of(trace.model)), trace.model.time_unit
    summary.fact("size", "upset of", trace.size, trace.unit)
    summary.fact("start", "from", trace.start, unit)
    summary.fact("duration", "for", trace.duration, unit)
    summary.fact("peak", "largest deviation", trace.peak, trace.unit)
    summary.fact("peak_time", "at", trace.peak_time, unit)
    summary.fact("limit", "limit", trace.limit, trace.unit)
    summary.fact("leaves", "leaves the limit at", trace.leaves, unit)
    summary.fact("returns", "is back for good at", trace.returns, unit)
    if trace.limit is not None and len(trace.excursions) != 1:
        summary.say("excursions", f"{len(trace.excursions) or 'none: the outlet stays within the limit'}")
    summary.data |= {"time_unit": unit, "unit": trace.unit, "excursions": trace.excursions}
    return summary


def draw(trace: Trace, figure: Any) -> None:
    figure.set_size_inches(8, 6)
    set_title(figure, title_of(trace.model))
    above, below = figure.subplots(2, sharex=True)
    marks = {"outlet": above.plot(trace.time, trace.deviation)[0]}
    marks["upset in the feed"] = above.axvspan(
        trace.start, trace.start + trace.duration, color="0.85", zorder=0
    )
    if trace.limit is not None:
        marks["limit"] = above.axhline(math.copysign(trace.limit, trace.size), color="C3", ls="--")
    for span in trace.excursions[:200]:
        marks["beyond the limit"] = above.axvspan(*span, color="C3", alpha=0.12, lw=0)
    add_legend(above, list(marks.values()), list(marks))
    add_legend(
        below,
        below.plot(trace.time, trace.share, trace.time, trace.recovered),
        ["share of the outlet", "share that has left"],
    )
    label_axes(above, ("", ""), ("deviation", trace.unit))
    label_axes(below, ("time", trace.model.time_unit), ("feed from that interval", ""))
