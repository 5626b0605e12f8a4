"""Fitted and ranked models."""

from dataclasses import asdict, astuple
from typing import TYPE_CHECKING, Any

import numpy as np

from ...fitting.result import Estimate, Fit, Ranking
from ...model.model import bound_model
from ...quantities.units import parse_unit
from ...reading.headers import split_unit
from ...simulation.flowpath import flow_path
from ..contents import Contents
from ..csvfile import Columns, distinct, headed
from ..summary import Listing, Summary
from .fit_plots import draw as draw
from .fit_plots import draw_on as draw_on
from .tracer import add_flow, add_used

if TYPE_CHECKING:
    from ..hdf5 import Reader

_INDISTINCT = 2.0  # in AICc
_ESTIMATE = ("value", "stderr", "low", "high", "unit")


def describe(ranking: Ranking) -> Contents:
    contents, units = Contents("fit"), ranking.signal_units
    unit = units[0] if len(set(units)) == 1 else None
    contents.add_axis("time", ranking.time, ranking.time_unit)
    contents.add_axis("zone", ranking.best.zones)
    contents.add_axis("rank", np.arange(1, len(ranking) + 1), "")
    contents.add("concentration", ranking.best.curves, ["zone", "time"], unit)
    contents.add("measured", ranking.measured, ["zone", "time"], unit)
    contents.add("fitted", np.array([fit.curves for fit in ranking]), ["rank", "zone", "time"], unit)
    contents.add("name", np.array([fit.name for fit in ranking], object), ["rank"])
    for name in ("r", "aicc"):
        contents.add(name, np.array([getattr(fit, name) for fit in ranking]), ["rank"], "")
    if ranking.inlet is not None:
        contents.add_table(
            "inlet", {"time": (ranking.inlet[:, 0], ranking.time_unit), "signal": (ranking.inlet[:, 1], None)}
        )
    contents.add_model(ranking.best.model)
    contents.needs_format(3 if {"search", "runs"} & ranking.used.keys() else 1)
    for rank, fit in enumerate(ranking, 1):
        contents.add_model(fit._base, f"candidate_{rank}")
    # Tables and not JSON, which cannot hold the infinite error of a value that is not identified.
    estimates = [
        (rank, name, *(getattr(each, key) for key in _ESTIMATE))
        for rank, fit in enumerate(ranking, 1)
        for name, each in fit.parameters.items()
    ]
    contents.add_rows("estimates", ("rank", "name", *_ESTIMATE), estimates)
    correlations = [
        (rank, first, second, value)
        for rank, fit in enumerate(ranking, 1)
        for first, row in zip(fit.parameters, fit.correlations)
        for second, value in zip(fit.parameters, row)
    ]
    contents.add_rows("correlations", ("rank", "first", "second", "value"), correlations)
    fits = [
        {
            "zones": fit.zones,
            "warnings": fit.warnings,
            "values": fit._values,
            "time_unit": fit._time_unit,
            "equivalents": fit.equivalents,
        }
        for fit in ranking
    ]
    contents.note(
        fits=fits, r_ideal=ranking.r_ideal, signal_units=units, used=ranking.used, warnings=ranking.warnings
    )
    return contents


def restore(reader: "Reader") -> Ranking:
    rows = zip(reader.json("fits"), *(reader.array(name) for name in ("name", "r", "aicc", "fitted")))
    estimates = list(
        zip(*(column.tolist() for column in reader.table("estimates", "rank", "name", *_ESTIMATE)))
    )
    ranks, correlations = reader.table("correlations", "rank", "value")
    fits = [
        Fit(
            name=name,
            parameters=(own := {key: Estimate(*rest) for of, key, *rest in estimates if of == rank}),
            correlations=correlations[ranks == rank].reshape(len(own), len(own)),
            r=float(r),
            aicc=float(aicc),
            curves=curves,
            zones=tuple(about["zones"]),
            warnings=tuple(about["warnings"]),
            _base=reader.model(f"candidate_{rank}"),
            _values=about["values"],
            _time_unit=about["time_unit"],
            equivalents=tuple(about.get("equivalents", ())),
        )
        for rank, (about, name, r, aicc, curves) in enumerate(rows, 1)
    ]
    return Ranking(
        fits=tuple(fits),
        time=reader.array("time"),
        measured=reader.array("measured"),
        r_ideal=reader["r_ideal"],
        time_unit=reader.units("time"),
        signal_units=tuple(reader.json("signal_units")),
        used=reader.json("used"),
        warnings=tuple(reader.json("warnings")),
        inlet=np.column_stack(reader.table("inlet", "time", "signal")) if "inlet" in reader.file else None,
    )


def columns(ranking: Ranking) -> Columns:
    pairs, headers = [(headed("time", ranking.time_unit), ranking.time)], ranking.used["signal_columns"]
    for number, (header, unit) in enumerate(zip(headers, ranking.signal_units)):
        suffix = f" for {split_unit(header)[0]}" if len(headers) > 1 else ""
        pairs.append((headed(f"measured{suffix}", unit), ranking.measured[number]))
        pairs += [(headed(fit.name + suffix, unit), fit.curves[number]) for fit in ranking]
    return distinct(pairs)


def _as_json(fit: Fit, ranking: Ranking) -> dict[str, Any]:
    mean = variance = None
    if (bound := bound_model(fit.model)).network.feed and not bound.unsteady:
        moments = flow_path(bound).moments
        has_units = ranking.time_unit and fit.model.time_unit
        size = bound.scales.time.factor / parse_unit(ranking.time_unit).factor if has_units else 1.0
        mean, variance = float(moments.mean) * size, float(moments.variance) * size**2
    return {
        "model": fit.name,
        "r": fit.r,
        "r_ideal": ranking.r_ideal,
        "aicc": fit.aicc,
        "mean": mean,
        "variance": variance,
        "parameters": {name: asdict(each) for name, each in fit.parameters.items()},
        "correlations": {
            name: dict(zip(fit.parameters, row)) for name, row in zip(fit.parameters, fit.correlations)
        },
        "equivalents": fit.equivalents,
        "zones": fit.zones,
        "warnings": fit.warnings,
    }


def summarise(ranking: Ranking) -> Summary:
    best, fits = ranking.best, [_as_json(fit, ranking) for fit in ranking]
    warnings = list(dict.fromkeys([*ranking.warnings, *(f"{best.name}: {note}" for note in best.warnings)]))
    summary = Summary(f"Fit to {ranking.used['file'] or 'a tracer test'}", warnings=warnings)
    summary.data |= {"time_unit": ranking.time_unit, "r_ideal": ranking.r_ideal, "fits": fits}
    if "runs" in ranking.used:
        _summarise_runs(ranking, summary)
        return summary
    add_used(summary, ranking.used, ranking.used["kind"], ranking.time_unit)
    add_flow(summary, ranking.used, ranking.used.get("flow"), ranking.used.get("flow_unit", ""))
    summary.say("best model", f"{best.name}, in zone {', '.join(best.zones)}")
    close = [fit.name for fit in ranking.fits[1:] if fit.aicc - best.aicc < _INDISTINCT]
    if close := ranking.used["search"]["alike"] if "search" in ranking.used else close:
        summary.say("about as good", ", ".join(close))
    summary.fact("mean", "its mean residence time", fits[0]["mean"], ranking.time_unit)
    against = "" if np.isnan(ranking.r_ideal) else f", against {ranking.r_ideal:.5f} for an ideal tank"
    summary.say("Pearson's r", f"{best.r:.5f}{against}")
    rows = [[name, *astuple(each)] for name, each in best.parameters.items()]
    summary.listings.append(
        Listing(f"Parameters of {best.name}", ["name", "value", "stderr", "95% from", "to", "unit"], rows)
    )
    if len(best.parameters) > 1:
        rows = [[name, *np.round(row, 2).tolist()] for name, row in zip(best.parameters, best.correlations)]
        summary.listings.append(Listing("Their correlations", ["", *best.parameters], rows))
    if "search" in ranking.used:
        _add_search(summary, ranking)
    elif len(ranking) > 1:
        rows = [[fit.name, f"{fit.aicc:.1f}", f"{fit.r:.5f}", _values(fit)] for fit in ranking]
        summary.listings.append(
            Listing(
                "Ranking (? marks a value that cannot be identified)", ["model", "AICc", "r", "values"], rows
            )
        )
    return summary


def _values(fit: Fit) -> str:
    vague = " ".join(warning for warning in fit.warnings if "cannot be identified" in warning)
    own = {name: each for name, each in fit.parameters.items() if name in fit._values or name == "tau"}
    return ", ".join(f"{name} {each.value:.4g}{'?' * (repr(name) in vague)}" for name, each in own.items())


def _add_search(summary: Summary, ranking: Ranking) -> None:
    about = ranking.used["search"]
    summary.say("networks tried", f"{about['tried']:,}")
    verdicts = ["recommended", *("about as good" * (fit.name in about["alike"]) for fit in ranking.fits[1:])]
    rows = [
        [size, rank, f"{score:.1f}", f"{fit.r:.5f}", verdict, fit.name]
        for rank, (fit, size, score, verdict) in enumerate(
            zip(ranking, about["sizes"], about["scores"], verdicts), 1
        )
    ]
    title = "The best networks of each size (a lower score is better; under 6 is no clear difference)"
    summary.listings.append(Listing(title, ["parameters", "rank", "score", "r", "", "network"], sorted(rows)))


def _summarise_runs(ranking: Ranking, summary: Summary) -> None:
    about, best = ranking.used["runs"], ranking.best
    summary.say("best model", best.name)
    summary.say("runs", str(len(about["files"])))
    own = [name[:-2] for name in best.parameters if name.endswith(" 1")]
    shared = {
        name: each
        for name, each in best.parameters.items()
        if name.rpartition(" ")[0] not in (*own, "baseline")
    }
    if rows := [[name, *astuple(each)] for name, each in shared.items()]:
        summary.listings.append(
            Listing("Shared parameters", ["name", "value", "stderr", "95% from", "to", "unit"], rows)
        )
    runs, conditions = [], about["conditions"]
    for number, (file, r, test) in enumerate(zip(about["files"], about["r"], about["tests"])):
        estimates = {name: each for name in own if (each := best.parameters.get(f"{name} {number + 1}"))}
        values = {key: each["values"][number] for key, each in conditions.items()}
        runs.append({"file": file, "r": r, "conditions": values, "parameters": estimates} | test)
    headers = ["file", *(headed(key, each["unit"]) for key, each in conditions.items()), "kind", "r"]
    headers += [headed(name, best.parameters[f"{name} 1"].unit) for name in own]
    rows = [
        [run["file"], *run["conditions"].values(), run["kind"], run["r"]]
        + [
            f"{each.value:.5g} +- {each.stderr:.2g}" if (each := run["parameters"].get(name)) else ""
            for name in own
        ]
        for run in runs
    ]
    summary.listings.append(Listing("Each run, with standard errors", headers, rows, whole=True))
    if len(ranking) > 1:
        summary.listings.append(
            Listing("Ranking", ["model", "AICc", "r"], [[f.name, f"{f.aicc:.1f}", f.r] for f in ranking])
        )
    summary.data["shared"] = {name: asdict(each) for name, each in shared.items()}
    summary.data["runs"] = [
        run | {"parameters": {k: asdict(v) for k, v in run["parameters"].items()}} for run in runs
    ]
