"""Solvers compared."""

import math
from dataclasses import asdict
from typing import Any

from ...bench.compare import Benchmark
from ..csvfile import Columns
from ..plotting import add_legend, label_axes, literal
from ..summary import Listing, Summary

_MARKERS = "o^sDvP*Xh<>"
_ROUNDING = 1e-15  # below which the axis of errors is linear, so that zero has a place


def columns(benchmark: Benchmark) -> Columns:
    rows = [{"workload": each.name, **asdict(run)} for each in benchmark.workloads for run in each.runs]
    return {key: [row[key] for row in rows] for key in rows[0]}


def summarise(benchmark: Benchmark) -> Summary:
    summary = Summary("Solvers compared; errors are shares of the peak")
    for each in benchmark.workloads:
        rows = []
        for run in each.runs:
            name = f"auto ({run.chose})" if run.solver == "auto" and run.chose else run.solver
            if run.status == "ok":
                rows.append(
                    [
                        name,
                        f"{run.rtol:.0e}",
                        float(f"{1e3 * run.seconds:.3g}"),
                        f"{run.error:.1e}",
                        run.evaluations,
                        "",
                    ]
                )
            else:
                rows.append([name, f"{run.rtol:.0e}", "", "", "", f"{run.status}: {run.reason}"])
        check = f"{each.confirmed_by} agrees to {each.agreement:.0e}" if each.confirmed_by else "unconfirmed"
        title = f"{each.name} (reference: {each.reference} at rtol 1e-12; {check})"
        summary.listings.append(
            Listing(title, ["solver", "rtol", "time [ms]", "error", "evaluations", ""], rows, whole=True)
        )
    summary.data["workloads"] = [asdict(each) for each in benchmark.workloads]
    return summary


def draw(benchmark: Benchmark, figure: Any) -> None:
    from matplotlib import colormaps

    count = len(benchmark.workloads)
    across = min(count + 1, 4) if count > 1 else 1
    down = math.ceil((count + (count > 1)) / across)
    figure.set_size_inches(max(3.6 * across, 8), 1.4 + 3.2 * down)
    figure.suptitle("Work against precision: lower left is better")
    panels = figure.subplots(down, across, squeeze=False).ravel()
    solvers = list(dict.fromkeys(run.solver for each in benchmark.workloads for run in each.runs))
    lines = {}
    for each, axes in zip(benchmark.workloads, panels):
        for number, solver in enumerate(solvers):
            if runs := [run for run in each.runs if run.solver == solver and run.status == "ok"]:
                style = (
                    {"color": "black", "mfc": "none", "ms": 11}
                    if solver == "auto"
                    else {"color": colormaps["tab20"](2 * number % 20 + number // 10 % 2)}
                )
                errors, seconds = [run.error for run in runs], [run.seconds for run in runs]
                lines[solver] = axes.semilogy(
                    errors, seconds, marker=_MARKERS[number % len(_MARKERS)], **style
                )[0]
        axes.set_xscale("symlog", linthresh=_ROUNDING, linscale=2)
        axes.set_xticks([0, 1e-12, 1e-9, 1e-6, 1e-3])
        axes.set_xlim(-_ROUNDING / 2, None)
        axes.set_title(literal(each.name), size="medium")
        label_axes(axes, ("error / peak", ""), ("time", "s"))
    for axes in panels[count:]:
        axes.set_axis_off()
    place = {"loc": "center"} if count > 1 else {}
    add_legend(panels[-1], list(lines.values()), list(lines), **place)
