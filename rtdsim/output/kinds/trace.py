"""An upset followed to the outlet."""

import math
from typing import Any

from ...analysis.upsets import Funnel, Trace
from ..csvfile import Columns, headed
from ..plotting import add_legend, extend_legend, label_axes, set_title
from ..summary import Summary
from ..vessel import title_of


def columns(trace: Trace) -> Columns:
    curves = {
        headed("deviation", trace.unit): trace.deviation,
        "share": trace.share,
        "recovered": trace.recovered,
    }
    return {headed("time", trace.model.time_unit): trace.time, **curves}


def say_what_of(summary: Summary, upset: Trace | Funnel) -> None:
    """A percentage may be of the feed, of the whole outlet, or of that feed's part in the outlet."""
    several = upset.feed_share < 1
    if upset.unit in ("%", "percent"):
        summary.say("the upset is in % of", "that feed" if several else "the feed")
        summary.say("deviation and limit are in % of", "the whole outlet" if several else "the outlet")
    if several:
        summary.say("that feed's share of the outlet", f"{upset.feed_share:.6g}")
    summary.data |= {"feed_share": upset.feed_share, "relative_peak": upset.relative_peak}


def summarise(trace: Trace) -> Summary:
    summary, unit = Summary(title_of(trace.model), warnings=list(trace.warnings)), trace.model.time_unit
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
    say_what_of(summary, trace)
    if trace.feed_share < 1:
        summary.fact("relative_peak", "largest deviation over that share", trace.relative_peak, trace.unit)
    if (spans := trace.relative_excursions) is not None:
        beyond = f"from {spans[0, 0]:.6g} to {spans[-1, 1]:.6g} {unit}".rstrip() if len(spans) else "never"
        summary.say("over that share, beyond the limit", beyond)
    summary.data |= {"time_unit": unit, "unit": trace.unit, "excursions": trace.excursions}
    summary.data["relative_excursions"] = spans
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
    if trace.feed_share < 1:
        marks["relative to the feed's share"] = above.plot(
            trace.time, trace.deviation / trace.feed_share, "C1"
        )[0]
    add_legend(above, list(marks.values()), list(marks))
    add_legend(
        below,
        below.plot(trace.time, trace.share, trace.time, trace.recovered),
        ["share of the outlet", "share that has left"],
    )
    label_axes(above, ("", ""), ("deviation", trace.unit))
    label_axes(below, ("time", trace.model.time_unit), ("feed from that interval", ""))


def draw_on(trace: Trace, axes: Any) -> None:
    extend_legend(axes, [(axes.plot(trace.time, trace.deviation)[0], title_of(trace.model))])
    if trace.limit is not None:
        axes.axhline(math.copysign(trace.limit, trace.size), color="0.3", ls="--", lw=0.8)
    label_axes(axes, ("time", trace.model.time_unit), ("deviation", trace.unit))
