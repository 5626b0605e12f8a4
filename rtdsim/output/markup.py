"""Summaries and figures as HTML. All text passes through `text`."""

import base64
import html
import io
from collections.abc import Sequence
from functools import partial
from typing import Any

from .kinds import kind_named
from .plotting import Draw, drawn
from .summary import Summary, printable


def text(words: object) -> str:
    return html.escape("\n".join(map(printable, str(words).replace("\t", "    ").split("\n"))))


def table(rows: Sequence[Sequence[str]], headers: Sequence[str] = ()) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:left">{text(cell)}</{tag}>' for cell in cells)
            + "</tr>"
        )

    head = f"<thead>{row(headers, 'th')}</thead>" if headers else ""
    return f"<table>{head}<tbody>{''.join(row(cells, 'td') for cells in rows)}</tbody></table>"


def warnings_of(summary: Summary) -> str:
    items = "".join(f"<li>{text(warning)}</li>" for warning in summary.warnings)
    return f'<div class="warnings"><strong>Warnings</strong><ul>{items}</ul></div>' if items else ""


def figures_of(summary: Summary) -> str:
    parts = [table(summary.lines)] if summary.lines else []
    for listing in summary.listings:
        rows, remark = listing.shown()
        parts.append(f"<h3>{text(listing.title)}</h3>{table(rows, listing.headers)}")
        parts += [f"<p>{text(remark)}</p>"] if remark else []
    return "\n".join(parts)


def picture(draw: Draw, description: str) -> str:
    """As an image of its own, so that nothing in it is part of the page."""
    buffer = io.BytesIO()
    with drawn(draw) as (figure, _):
        figure.savefig(buffer, format="svg", dpi=140, metadata={"Date": None, "Creator": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{text(description)}" style="max-width:100%" src="data:image/svg+xml;base64,{data}">'


def _for_notebook(summary: Summary, draw: Draw) -> str:
    # The class keeps MathJax from reading a dollar sign in a name as mathematics.
    parts = (
        f"<h3>{text(summary.title)}</h3>",
        warnings_of(summary),
        picture(draw, summary.title),
        figures_of(summary),
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def result_in_notebook(result: Any) -> str:
    return _for_notebook(
        kind_named(result._kind).summarise(result), partial(kind_named(result._kind).draw, result)
    )


def model_in_notebook(model: Any) -> str:
    from .diagram import draw
    from .vessel import summarise_model

    return _for_notebook(summarise_model(model), partial(draw, model))
