"""A drawing of a model's network."""

from collections import Counter
from typing import Any

import numpy as np

from ..model.bound import BoundModel
from ..model.hydraulics import hydraulics_of
from ..model.model import Model, bound_model
from ..simulation.span import default_end
from ..zones.types import DEAD, INLET, JUNCTION, OUTLET, PLUG, SHAPED, TANK
from .plotting import label_axes, literal, set_title
from .vessel import title_of

MOST_ZONES, MOST_STREAMS = 40, 70
_COLUMN, _ROW = 2.15, 1.15  # in inches

# Told apart by their dashes too, for printing in grey.
_STREAMS = {
    "forward": ("0.15", "-"),
    "bypass": ("#d55e00", "--"),
    "recycle": ("#0072b2", "-."),
    "exchange": ("#009e73", ":"),
}
_ZONES = {  # the fill, and how round the corners are
    INLET: ("white", 0.25),
    OUTLET: ("white", 0.25),
    JUNCTION: ("0.96", 0.18),
    TANK: ("#d6e8f7", 0.08),
    PLUG: ("#fbeec1", 0.001),
    SHAPED: ("#e6dcf2", 0.001),
    DEAD: ("0.82", 0.001),
}


def can_be_drawn(model: Model) -> bool:
    network = bound_model(model).network
    return len(network.volume) <= MOST_ZONES and len(network.flowing) <= MOST_STREAMS


def draw_network(model: Model, figure: Any) -> None:
    set_title(figure, title_of(model))
    if (bound := bound_model(model)).unsteady:
        end = default_end(bound, bound.inputs)
        set_title(figure, f"{title_of(model)}, at its mean flows up to {bound.scales.time.show(end)}")
        bound = bound.with_flows(hydraulics_of(bound, end).mean_flows)
    (_diagram if can_be_drawn(model) else _census)(bound, figure)


def _diagram(bound: BoundModel, figure: Any) -> None:
    from matplotlib.lines import Line2D

    from .arrangement import Arrangement

    placed, axes, scales = Arrangement(bound), figure.subplots(), bound.scales
    corners = [
        (x + side, placed.row[zone] + side) for zone, x in placed.column.items() for side in (-0.36, 0.36)
    ]
    points = np.array(corners + [point for link in placed.links for point in link.path])
    (left, bottom), (right, top) = points.min(0) - [0.03, 0.15], points.max(0) + [0.03, 0.22]
    spare = max(3.4 - (right - left), 0) / 2
    figure.set_size_inches((right - left + 2 * spare) * _COLUMN, (top - bottom) * _ROW + 1)
    axes.set(xlim=(left - spare, right + spare), ylim=(bottom, top))
    axes.set_axis_off()
    for zone, column in placed.column.items():
        _draw_zone(bound, axes, zone, column, placed.row[zone])
    for link in placed.links:
        _draw_stream(axes, link.path, link.kind, f"{scales.shown_flow(link.flow):.4g}")
    kinds = [kind for kind in _STREAMS if any(link.kind == kind for link in placed.links)]
    names = [
        literal(f"flow, in {scales.flow.text}" if scales.flow.text else "flow") if k == "forward" else k
        for k in kinds
    ]
    if kinds:
        names[0] += literal(f", in {scales.flow.text}") if kinds[0] != "forward" and scales.flow.text else ""
        lines = [Line2D([], [], color=_STREAMS[kind][0], ls=_STREAMS[kind][1]) for kind in kinds]
        figure.legend(
            lines, names, loc="outside lower center", ncols=4, frameon=False, fontsize="small", handlelength=3
        )


def _draw_zone(bound: BoundModel, axes: Any, zone: int, x: float, y: float) -> None:
    from matplotlib.patches import FancyBboxPatch

    from .arrangement import HALF_HEIGHT, HALF_WIDTH

    network, scales, role = bound.network, bound.scales, int(bound.network.declared[zone])
    fill, rounding = _ZONES[
        DEAD if network.roles[zone] == DEAD and zone not in bound.topology.storages else role
    ]
    style = f"round,pad=0,rounding_size={rounding * _ROW / _COLUMN}"
    corner, size = (x - HALF_WIDTH, y - HALF_HEIGHT), (2 * HALF_WIDTH, 2 * HALF_HEIGHT)
    axes.add_patch(
        FancyBboxPatch(corner, *size, style, mutation_aspect=_COLUMN / _ROW, fc=fill, ec="0.3", zorder=3)
    )
    details = [bound.topology.types[zone]]
    if role not in (INLET, OUTLET, JUNCTION):
        details[0] += f", {scales.volume.show(network.volume[zone], 4)}"
    if role == PLUG and network.throughput[zone]:
        details.append(f"delay {scales.time.show(network.space_time[zone], 4)}")
    elif zone in network.shapes and zone not in bound.topology.measured:
        fields = network.shapes[zone].fields(0).items()
        details += [", ".join(v if isinstance(v, str) else f"{key} {v:.4g}" for key, v in fields)] * bool(
            fields
        )
    name, centred = literal(bound.topology.names[zone], 20), {"ha": "center", "va": "center", "zorder": 4}
    axes.text(
        x, y + 0.08 + 0.03 * len(details), name, weight="bold", size=min(9.5, 130 / len(name)), **centred
    )
    axes.text(
        x, y - 0.1, "\n".join(map(literal, details)), size=min(8, 160 / max(map(len, details))), **centred
    )


def _draw_stream(axes: Any, path: list[tuple[float, float]], kind: str, words: str) -> None:
    colour, dashes = _STREAMS[kind]
    points = np.array(path)
    points = points[np.append(True, np.diff(points, axis=0).any(1))]
    axes.plot(*points.T, color=colour, ls=dashes, lw=1.5)
    for tip, before in [(points[-1], points[-2]), *[(points[0], points[1])] * (kind == "exchange")]:
        arrow = {
            "arrowstyle": "-|>",
            "color": colour,
            "lw": 0.5,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 12,
        }
        axes.annotate("", tip, tip + 0.1 * (before - tip), arrowprops=arrow)
    moves = abs(np.diff(points, axis=0)) * [_COLUMN, _ROW]
    level = np.ptp(points[:, 1]) == 0
    longest = int((moves @ [1, 0.9]).argmax())
    middle = points[[0, -1]].mean(0) if level else points[longest : longest + 2].mean(0)
    behind = {"fc": "white", "ec": "none", "pad": 1}
    axes.text(*middle, words, color=colour, size=8, ha="center", va="center", bbox=behind, zorder=2.5)


def _census(bound: BoundModel, figure: Any) -> None:
    network, scales = bound.network, bound.scales
    counts = ", ".join(f"{count:,} {kind}" for kind, count in Counter(bound.topology.types).most_common())
    figure.supxlabel(
        f"Too large to draw: {len(network.volume):,} zones ({counts}) and {len(network.flowing):,} streams",
        size="medium",
    )
    figure.set_size_inches(9, 3.8)
    spreads = [
        (network.volume, "volume", scales.volume.text, "zones"),
        (network.space_time, "volume / flow", scales.time.text, "zones"),
        (scales.shown_flow(network.flow), "flow", scales.flow.text, "streams"),
    ]
    for axes, (values, name, unit, counted) in zip(figure.subplots(1, 3), spreads):
        if len(values := values[values > 0]):
            axes.hist(values, np.geomspace(values.min() / 3.3, values.max() * 3.3, 30))
            axes.set_xscale("log")
        label_axes(axes, (name, unit), (counted, ""))
