"""A drawing of a model's network."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..model.bound import BoundModel
from ..model.hydraulics import hydraulics_of
from ..model.model import Model, bound_model
from ..simulation.span import default_end
from ..zones.types import DEAD, INLET, JUNCTION, OUTLET, PLUG, SHAPED, TANK
from .overview import draw_census, draw_map
from .plotting import literal, set_title
from .vessel import title_of

MOST_ZONES, _MOST_BOXES = 200, 110
_ACROSS, _MOST_ROWS = 7, 7  # columns before the drawing goes on below; and rows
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


def can_be_drawn(model: Model, opened: bool = False) -> bool:
    bound = bound_model(model)
    return len(bound.network.volume) <= MOST_ZONES or _arranged(bound, opened) is not None


def _arranged(bound: BoundModel, opened: bool) -> Any:
    """None if boxes and their streams would be a tangle."""
    from .arrangement import Arrangement, links_of

    box = np.arange(len(bound.network.volume))
    for name, zones in {} if opened else bound.topology.inner.items():
        box[zones] = bound.topology.index[name]
    if (count := len(np.unique(box))) > _MOST_BOXES or len(links_of(bound, box)) > 1.5 * count + 8:
        return None
    placed = Arrangement(bound, box)
    return placed if np.ptp(list(placed.row.values())) < _MOST_ROWS or count <= 20 else None


def _at_mean_flows(model: Model) -> tuple[BoundModel, str]:
    if not (bound := bound_model(model)).unsteady:
        return bound, title_of(model)
    end = default_end(bound, bound.inputs)
    title = f"{title_of(model)}, at its mean flows up to {bound.scales.time.show(end)}"
    return bound.with_flows(hydraulics_of(bound, end).mean_flows), title


def draw(model: Model, figure: Any, opened: bool = False) -> None:
    """Unless `opened`, a model inside it is one box."""
    bound, title = _at_mean_flows(model)
    set_title(figure, title)
    if placed := _arranged(bound, opened):
        _diagram(bound, placed, figure.subplots(), opened, own=True, legend=True)
    elif len(bound.network.volume) <= MOST_ZONES:
        figure.set_size_inches(10, 8)
        draw_map(bound, figure.subplots())
    else:
        figure.set_size_inches(9, 3.8)
        figure.supxlabel(draw_census(bound, figure.subplots(1, 3)), size="medium")


def draw_on(model: Model, axes: Any, opened: bool = False, legend: bool = True) -> None:
    bound = _at_mean_flows(model)[0]
    if placed := _arranged(bound, opened):
        _diagram(bound, placed, axes, opened, own=False, legend=legend)
    elif len(bound.network.volume) <= MOST_ZONES:
        draw_map(bound, axes)
    else:
        axes.set_title(draw_census(bound, [axes]), size="small")


def _diagram(bound: BoundModel, placed: Any, axes: Any, opened: bool, own: bool, legend: bool) -> None:
    """A long one is cut between two columns, and goes on below. If the figure is its `own`, that is sized."""
    from matplotlib.lines import Line2D

    scales, columns = bound.scales, max(placed.column.values()) + 1
    corners = [
        (x + side, placed.row[zone] + side) for zone, x in placed.column.items() for side in (-0.36, 0.36)
    ]
    points = np.array(corners + [point for link in placed.links for point in link.path])
    (left, bottom), (right, top) = points.min(0) - [0.03, 0.15], points.max(0) + [0.03, 0.22]
    bands = 1 if columns <= _ACROSS + 1 else -(-columns // _ACROSS)
    across = -(-columns // bands)
    shift = np.array([across, top - bottom + 0.1])
    if bands > 1:
        left, right, bottom = min(left, -0.62), across - 0.2, bottom - (bands - 1) * shift[1]
    spare = max(3.4 - (right - left), 0) / 2
    inches = np.array([(right - left + 2 * spare) * _COLUMN, (top - bottom) * _ROW])
    if own:
        axes.figure.set_size_inches(inches[0], inches[1] + 1)
    size = 1.0 if own else min(*(axes.bbox.size / axes.figure.dpi * 1.1 / inches), 1.0)
    axes.set(xlim=(left - spare, right + spare), ylim=(bottom, top))
    if not own:
        axes.set_aspect(_ROW / _COLUMN)
    axes.set_axis_off()
    for zone, column in placed.column.items():
        x, y = np.array([column, placed.row[zone]]) - column // across * shift
        _draw_zone(bound, axes, zone, x, y, size, opened)
    cuts = across * np.arange(1, bands) - 0.35
    for link in placed.links:
        pieces = _cut(np.array(link.path), cuts, shift)
        for number, piece in enumerate(pieces):
            ends = not number and link.kind == "exchange", number == len(pieces) - 1
            words = f"{scales.shown_flow(link.flow):.4g}" * bool(not number or np.ptp(piece[:, 0]) > 0.3)
            _draw_stream(axes, piece, link.kind, words, ends, size)
        for piece in pieces[1:]:
            axes.text(*piece[0], "… " if piece[0, 0] < 0 else "", ha="right", va="center", size=9 * size)
    kinds = [kind for kind in _STREAMS if any(link.kind == kind for link in placed.links)]
    names = [
        literal(f"flow, in {scales.flow.text}" if scales.flow.text else "flow") if k == "forward" else k
        for k in kinds
    ]
    if kinds and legend:
        names[0] += literal(f", in {scales.flow.text}") if kinds[0] != "forward" and scales.flow.text else ""
        lines = [Line2D([], [], color=_STREAMS[kind][0], ls=_STREAMS[kind][1]) for kind in kinds]
        style = {"ncols": 4, "frameon": False, "fontsize": "small", "handlelength": 3}
        if own:
            axes.figure.legend(lines, names, loc="outside lower center", **style)
        else:
            axes.legend(lines, names, loc="upper center", bbox_to_anchor=(0.5, 0), **style)


def _cut(path: Array, cuts: Array, shift: Array) -> list[Array]:
    """Its pieces in each band that it passes, moved to where that band is drawn."""
    band = int(cuts.searchsorted(path[0, 0]))
    pieces = [[path[0] - band * shift]]
    for point in path[1:]:
        while way := int(np.sign(cuts.searchsorted(point[0]) - band)):
            edge = np.array([cuts[band + min(way, 0)], point[1]])
            pieces[-1].append(edge - band * shift)
            band += way
            pieces.append([edge - band * shift - [0.12 * way, 0]])
        pieces[-1].append(point - band * shift)
    return list(map(np.array, pieces))


def _draw_zone(
    bound: BoundModel, axes: Any, zone: int, x: float, y: float, size: float, opened: bool
) -> None:
    from matplotlib.patches import FancyBboxPatch

    from .arrangement import HALF_HEIGHT, HALF_WIDTH

    network, scales, role = bound.network, bound.scales, int(bound.network.declared[zone])
    fill, rounding = _ZONES[
        DEAD if network.roles[zone] == DEAD and zone not in bound.topology.storages else role
    ]
    unit = None if opened else bound.topology.inner.get(bound.topology.names[zone])
    fill, rounding = ("#dff0d8", 0.04) if unit else (fill, rounding)
    style = f"round,pad=0,rounding_size={rounding * _ROW / _COLUMN}"
    corner, sides = (x - HALF_WIDTH, y - HALF_HEIGHT), (2 * HALF_WIDTH, 2 * HALF_HEIGHT)
    axes.add_patch(
        FancyBboxPatch(corner, *sides, style, mutation_aspect=_COLUMN / _ROW, fc=fill, ec="0.3", zorder=3)
    )
    details = [bound.topology.types[zone]]
    if unit:
        details = [f"model, {scales.volume.show(network.volume[unit].sum(), 4)}"]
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
        x,
        y + 0.08 + 0.03 * len(details),
        name,
        weight="bold",
        size=size * min(9.5, 130 / len(name)),
        **centred,
    )
    axes.text(
        x,
        y - 0.1,
        "\n".join(map(literal, details)),
        size=size * min(8, 160 / max(map(len, details))),
        **centred,
    )


def _draw_stream(
    axes: Any, points: Array, kind: str, words: str, arrows: tuple[bool, bool], size: float
) -> None:
    colour, dashes = _STREAMS[kind]
    points = points[np.append(True, np.diff(points, axis=0).any(1))]
    axes.plot(*points.T, color=colour, ls=dashes, lw=1.5 * size**0.5)
    for tip, before in [(points[0], points[1])] * arrows[0] + [(points[-1], points[-2])] * arrows[1]:
        arrow = {
            "arrowstyle": "-|>",
            "color": colour,
            "lw": 0.5,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 12 * size,
        }
        axes.annotate("", tip, tip + 0.1 * (before - tip), arrowprops=arrow)
    moves = abs(np.diff(points, axis=0)) * [_COLUMN, _ROW]
    level = np.ptp(points[:, 1]) == 0
    longest = int((moves @ [1, 0.9]).argmax())
    middle = points[[0, -1]].mean(0) if level else points[longest : longest + 2].mean(0)
    behind = {"fc": "white", "ec": "none", "pad": 1}
    axes.text(*middle, words, color=colour, size=8 * size, ha="center", va="center", bbox=behind, zorder=2.5)
