"""One or more results as one HTML page that needs nothing else."""

import re
import shlex
from collections.abc import Sequence
from functools import partial
from typing import Any

from ..model.model import bound_model
from ..version import __version__
from . import diagram
from .kinds import kind_named
from .markup import figures_of, picture, text, warnings_of
from .vessel import summarise_model

REPORT_SUFFIXES = (".html", ".htm")
_MOST_MODEL_LINES = 300
_BARE = re.compile(r"--[\w-]+(=[\w.:/+-]+)?|\w[\w.:/+-]*")
_UNSAFE_IN_QUOTES = re.compile(r'["“”„$`!\n]|%.*%|\\\\|\\$')
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #111; max-width: 56em; margin: 2em auto; padding: 1em }
h1 { font-size: 1.6em; margin-bottom: 0.1em }
h2 { font-size: 1.2em; border-bottom: 1px solid #bbb; margin-top: 1.8em }
h3 { font-size: 1em; margin-bottom: 0.3em }
h1, p, li, td { overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.15em 1.2em 0.15em 0; vertical-align: top; border-bottom: 1px solid #e6e6e6 }
td:not(:last-child) { overflow-wrap: break-word; min-width: 3em }
img { display: block; margin: 1em auto }
pre { background: #f5f5f5; padding: 0.8em; font-size: 0.85em; white-space: pre-wrap; overflow-wrap: anywhere }
.warnings { border-left: 4px solid #d55e00; background: #fdf3ec; padding: 0.5em 1em; margin: 1em 0 }
.warnings ul { margin: 0.2em 0; padding-left: 1.2em }
.origin { color: #555; margin-top: 0 }
section { margin-top: 4em; break-before: page }
@page { margin: 16mm }
@media print {
  body { margin: 0; max-width: none; font-size: 10pt }
  h2, h3 { break-after: avoid }
  img, tr, .warnings { break-inside: avoid }
  img { max-height: 115mm }
}
"""


def study(results: Sequence[tuple[Any, str]]) -> str:
    """Each with its file's name. A model that several have is described once."""
    models: dict[Any, str] = {}
    titles, sections = zip(*(_section(result, file, models) for result, file in results))
    title, body = titles[0], sections[0]
    if len(results) > 1:
        title = f"A study of {len(results)} results"
        items = (
            f'<li><a href="#part{n}">{text(own)}</a> ({text(file)})</li>'
            for n, (own, (_, file)) in enumerate(zip(titles, results), 1)
        )
        parts = (f'<section id="part{n}">\n{own}\n</section>' for n, own in enumerate(sections, 1))
        body = "\n".join([f"<h1>{title}</h1><ol>{''.join(items)}</ol>", *parts])
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{text(title)}</title><style>{_STYLE}</style>"
    )
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def _section(result: Any, file: str, models: dict[Any, str]) -> tuple[str, str]:
    """Its title, and all of it."""
    forms, kind = kind_named(result._kind), result._kind
    summary, model = (
        forms.summarise(result),
        result.best.model if kind == "fit" else getattr(result, "model", None),
    )
    views: list[dict[str, Any]] = [{}]
    if kind == "sweep":
        views = [
            {"zone": zone}
            for zone in ([f"{result.zones[0]}.{s}" for s in result.species[:4]] or result.zones[:2])
            if not result.failed.all()
        ]
        views += [{"metric": name} for name in result.metrics][:2]
    parts = [
        f'<h1>{text(summary.title)}</h1><p class="origin">{text(file)}, reported by rtdsim {__version__}</p>',
        warnings_of(summary),
        f"<h2>Key figures</h2>{figures_of(summary)}",
        "<h2>Plots</h2>",
        *(picture(partial(forms.draw, result, **view), "The curves") for view in views),
    ]
    if model in models:
        parts.append(f"<h2>The model</h2><p>It is the same as for {text(models[model])}.</p>")
    elif model is not None:
        models[model] = file
        about, lines = summarise_model(model), model.to_yaml().splitlines()
        about.lines, left = [], len(lines) - _MOST_MODEL_LINES
        lines = lines[:_MOST_MODEL_LINES] + [f"# and {left:,} more lines, which the result's file holds"] * (
            left > 0
        )
        source = text("\n".join(lines))
        parts.append(f"<h2>The model</h2><p>{text(model.description)}</p>")
        parts += [
            picture(partial(diagram.draw, model), "The network"),
            figures_of(about),
            f"<h3>Model file</h3><pre>{source}</pre>",
        ]
    parts.append(f"<h2>How to repeat it</h2><pre>{text(recipe(result, file))}</pre>")
    return summary.title, "\n".join(parts)


def recipe(result: Any, file: str) -> str:
    """Python for what was simulated, and the command for what was measured."""
    if result._kind in ("tracer", "fit"):
        return _command(result)
    if result._kind == "distribution":
        call = "distribution(stored.model, stored.time, stored.inlet, stored.outlet)"
        call = call if result.start is None else f"{call[:-1]}, start=stored.start)"
    else:
        first = (
            "simulate(stored.model,"
            if result._kind == "run"
            else "sweep(stored.model, stored.design, metrics=list(stored.metrics),"
        )
        rest = (
            "times=stored.time, record=stored.zones,\n    stimulus=stored.stimulus, "
            f"solver={result.solver!r}, rtol={result.rtol!r})"
        )
        if result._kind == "run" and (
            result.limit or result.steady_start != bound_model(result.model).spec.steady_start
        ):
            limit = (
                repr("{}={}:{}".format(result.limit_species, *result.limit))
                if result.limit_species
                else "stored.limit"
            )
            rest = f"{rest[:-1]},\n    limit={limit}, steady_start=stored.steady_start)"
        call = f"{first} {rest}"
    return f"import rtdsim\n\nstored = rtdsim.read({file!r})\nagain = rtdsim.{call}"


def _command(result: Any) -> str:
    used = result.used
    words, options = ["rtdsim", result._kind, used["file"] or "DATA.csv"], dict(used.get("options", {}))
    notes = []
    if result._kind == "fit":
        files = {name: f"MODEL{n}.yaml" for n, name in enumerate(used.get("made_in_python", []), 1)}
        words += ["--search"] if "search" in used else [files.get(fit.name, fit.name) for fit in result]
        if "runs" in used:
            words[2] = f"--runs={used['file'] or 'RUNS.csv'}"
            options["each"] = ",".join(used["runs"]["each"]) or None
        notes = [
            f"# {file} is to_yaml() of the model {name!r}, as made in Python" for name, file in files.items()
        ]
        options |= {key: used[key] for key in ("method", "weights", "starts", "seed", "fit_baseline", "at")}
        options |= {
            "free": None if used["free"] is None else ",".join(used["free"]),
            "set": [f"{k}={v}" for k, v in used["fixed"].items()],
        }
    for key, given in options.items():
        for value in given if isinstance(given, list) else [given]:
            if value is not None and value is not False:
                words.append(f"--{key.replace('_', '-')}" + (f"={value}" if value is not True else ""))
    if not any(map(_UNSAFE_IN_QUOTES.search, words)):  # every shell reads these double quotes alike
        return "\n".join([*notes, " ".join(w if _BARE.fullmatch(w) else f'"{w}"' for w in words)])
    doubled = (re.sub("(['‘’])", r"\1\1", word) for word in words)
    powershell = " ".join(word if _BARE.fullmatch(word) else f"'{word}'" for word in doubled)
    return "\n".join([*notes, "# In PowerShell:", powershell, "# On Linux or macOS:", shlex.join(words)])
