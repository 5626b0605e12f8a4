"""What all plots share. Matplotlib is imported only when one is drawn."""

import textwrap
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, shorten
from ..reading.headers import split_unit
from .atomic import check_target, replacing
from .csvfile import headed
from .fonts import lend_fonts
from .summary import printable

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_ONE_AT_A_TIME = threading.RLock()  # Matplotlib's settings are global
_MOST_ARROWS = 60
_LABELLED_ARROWS = 4

Draw = Callable[[Any], None]


def literal(text: str, length: int = 70) -> str:
    """Users' text, kept from being read as mathematics."""
    return printable(shorten(text, length)).replace("$", r"\$")


def label_axes(axes: Any, x: tuple[str, str], y: tuple[str, str]) -> None:
    """Each is a name and a unit."""
    axes.set_xlabel(literal(headed(*x)))
    axes.set_ylabel(literal(headed(*y)))
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def set_title(figure: Any, title: str) -> None:
    figure.suptitle("\n".join(literal(line, 100) for line in textwrap.wrap(title, 80)[:2]))


def add_legend(axes: Any, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    # Given as labels, names that start with an underscore would be left out.
    options = options or {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    legend = axes.legend(handles, ["x"] * len(names), frameon=False, fontsize="small", **options)
    for text, name in zip(legend.get_texts(), names):
        text.set_text(literal(name, 45))


def extend_legend(axes: Any, marks: Sequence[tuple[Any, str]]) -> None:
    """In axes that other results may share. The lines are labelled too, for a legend of the user's own."""
    for handle, name in marks:
        label = literal(name, 45).replace("_", " _", name.startswith("_"))
        taken = axes.get_legend_handles_labels()[1]
        handle.set_label(next(each for n in count(1) if (each := label + f" ({n})" * (n > 1)) not in taken))
    axes.legend(frameon=False, fontsize="small")


def draw_curve(axes: Any, time: Array, values: Array, **options: Any) -> Any:
    """The line. One that would cover an earlier one is dashed, so that both show."""
    near = 0.003 * abs(values).max()
    under = [
        line
        for line in axes.lines
        if np.array_equal(line.get_xdata(), time) and abs(line.get_ydata() - values).max() <= near
    ]
    if under:
        options |= {"dashes": (4, 4 * len(under)), "zorder": max(line.get_zorder() for line in under)}
    return axes.plot(time, values, **options)[0]


def draw_impulses(axes: Any, groups: Sequence[tuple[Array, str]], unit: str) -> None:
    """Rows of (time, area), each group in its colour. Lengths compare areas; they are not on the axis."""
    largest = max((abs(rows[:, 1]).max() for rows, _ in groups if len(rows)), default=0.0)
    if not largest:
        return
    low, high = axes.get_ylim() if any(np.any(line.get_ydata()) for line in axes.lines) else (-0.04, 1.0)
    high = high if high > 0 else -low
    tips: list[float] = []
    labelled: list[tuple[float, float]] = []
    width = np.ptp(axes.get_xlim()) / 5  # of a label, roughly
    for rows, colour in groups:
        for rank, (time, area) in enumerate(rows[np.argsort(-abs(rows[:, 1]))[:_MOST_ARROWS]].tolist()):
            tips.append(tip := 1.05 * high * np.sign(area) * max(abs(area) / largest, 0.04))
            arrow = {"arrowstyle": "-|>", "color": colour, "lw": 2, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (time, tip), (time, 0), arrowprops=arrow)
            crowded = any(abs(time - x) < width and abs(tip - y) < 0.06 * high for x, y in labelled)
            if rank < _LABELLED_ARROWS and not crowded:
                labelled.append((time, tip))
                words = literal(f"area {area:.4g} {unit}".rstrip())
                axes.annotate(
                    words, (time, tip), (6, -4), textcoords="offset points", color=colour, size="small"
                )
    # A curve that is drawn later scales the axis anew, and must leave room for the arrows.
    axes.update_datalim([(0, min(tips)), (0, max(tips))], updatex=False)
    axes.set_ylim(min(low, 1.1 * min(tips)), max(high, 1.1 * max(tips)), auto=None)


@contextmanager
def drawn(draw: Draw, on_screen: bool = False) -> Iterator[tuple[Any, str]]:
    """The figure, and the characters in it that no font has. An SVG then leaves its text to the viewer."""
    from matplotlib import rc_context, rcParams
    from matplotlib.figure import Figure

    with _ONE_AT_A_TIME, rc_context({"text.usetex": False, "svg.hashsalt": "rtdsim"}):
        if on_screen:
            from matplotlib import pyplot

        figure = (pyplot.figure if on_screen else Figure)(figsize=(8, 4.8), layout="constrained")
        draw(figure)
        if missing := lend_fonts(figure):
            rcParams["svg.fonttype"] = "none"
        yield figure, missing


def save_plot(draw: Draw, path: Path) -> tuple[Any, str]:
    """The figure, and the characters that it shows as boxes."""
    form = path.suffix[1:].lower()
    with replacing(path) as temporary, drawn(draw) as (figure, missing):
        figure.savefig(temporary, format=form, dpi=140)
    return figure, "" if form == "svg" else missing


def figure_of(draw: Draw, path: object, inputs: Iterable[Path]) -> Any:
    """Saved if there is a path; else made with pyplot, so that it shows."""
    if path is not None:
        return save_plot(draw, check_target(path, PLOT_SUFFIXES, inputs))[0]
    from matplotlib import pyplot

    with drawn(draw, on_screen=True) as (figure, _):
        # A notebook shows a cell's value, and then every figure that is still open.
        figure._repr_mimebundle_ = lambda **_: pyplot.close(figure)
        return figure


def units_of(axes: Any) -> list[str | None]:
    """In the labels of x and y. None if there is no label, or nothing has been drawn under it."""
    from matplotlib.axes import Axes

    if not isinstance(axes, Axes):
        raise RtdsimError(
            f"ax must be one of Matplotlib's axes, not {axes!r:.50}", "Get one from pyplot.subplots()."
        )
    labels = axes.get_xlabel(), axes.get_ylabel()
    return [split_unit(label)[1] if label and axes.has_data() else None for label in labels]


def figure_with(draw: Draw, axes: Any, path: object, inputs: Iterable[Path]) -> Any:
    """That of the user's own axes."""
    target, before = None if path is None else check_target(path, PLOT_SUFFIXES, inputs), units_of(axes)
    with _ONE_AT_A_TIME:
        draw(axes)
        for name, old, new in zip("xy", before, units_of(axes)):
            if old is not None and new is not None and old != new:
                units = f"{old or 'no unit'} and in {new or 'no unit'}"
                warnings.warn(f"the curves on the {name} axis are in {units}", stacklevel=4)
        lend_fonts(figure := axes.figure.figure)
        if target:
            with replacing(target) as temporary:
                figure.savefig(temporary, format=target.suffix[1:].lower(), dpi=140)
    return figure
