"""A sweep."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import RtdsimError
from ...sweeps.design import Design
from ...sweeps.metrics import METRICS, NOT_METRICS, OF_SPECIES, unit_of
from ...sweeps.result import Sweep
from ...sweeps.run import ROWS
from ..contents import Contents
from ..csvfile import Columns, distinct, headed
from ..summary import MOST_ROWS, Listing, Summary
from ..vessel import title_of
from .run import area_unit
from .sweep_plots import draw as draw
from .sweep_plots import draw_on as draw_on

if TYPE_CHECKING:
    from ..hdf5 import Reader

_TAKEN = {*NOT_METRICS, *METRICS} - {"warnings"}
_SHOWN_METRICS = 5
_SHOWN_FAILURES = 5


def describe(sweep: Sweep) -> Contents:
    contents, design, arrays = Contents("sweep"), sweep.design, sweep._arrays
    taken = {*_TAKEN, *sweep.metrics, *(OF_SPECIES if sweep.species else ())}
    stored = {name: f"{name} (parameter)" if name in taken else name for name in design.values}
    axes = list(stored.values()) if design.kind == "grid" else ["case"]
    if design.kind != "grid":
        contents.add_axis("case", np.arange(len(design)), "")
    for name, values in design.values.items():
        contents.add(
            stored[name], values, [stored[name]] if design.kind == "grid" else axes, design.units[name]
        )
    if sweep.zones:
        contents.add_axis("time", sweep.time, sweep.time_unit)
        contents.add_axis("zone", sweep.zones)
        contents.add(
            "concentration",
            arrays["concentration"],
            [*axes, *contents.add_species(sweep.species, sweep.species_units)],
            sweep.concentration_unit,
        )
    for name in sweep.metrics:
        contents.add(name, arrays[name], axes, unit_of(name, sweep.model, sweep.time_unit))
    contents.add("failed", arrays["failed"], axes)
    units = {
        "impulses/time": sweep.time_unit,
        "impulses/area": area_unit(sweep.concentration_unit, sweep.time_unit),
    }
    for name in ROWS:
        group, _, column = name.partition("/")
        contents.add_table(group, {column: (arrays[name], units.get(name))})
    contents.add_model(sweep.model)
    contents.add_stimulus(sweep.stimulus)
    contents.note(
        design={
            "kind": design.kind,
            "parameters": stored,
            "seed": design.seed,
            "base_samples": design.base_samples,
        },
        metrics=list(sweep.metrics),
        time_unit=sweep.time_unit,
        solver=sweep.solver,
        rtol=sweep.rtol,
        warnings=sweep.warnings,
        fingerprint=sweep._fingerprint,
    )
    return contents


def restore(reader: "Reader") -> Sweep:
    from ..ondisk import array_of

    about, has_curves = reader.json("design"), "concentration" in reader.file
    values = {name: reader.array(stored) for name, stored in about["parameters"].items()}
    units = {name: reader.units(stored) for name, stored in about["parameters"].items()}
    arrays = {
        name: array_of(reader, name)
        for name in [*reader.json("metrics"), "failed", *["concentration"] * has_curves]
    }
    arrays |= {
        name: array_of(reader, name) if name in reader.file else np.zeros(0, kind)
        for name, kind in ROWS.items()
    }
    return Sweep(
        design=Design(about["kind"], values, units, about["seed"], about["base_samples"]),
        time=reader.array("time") if has_curves else np.zeros(0),
        zones=tuple(reader.array("zone")) if has_curves else (),
        time_unit=reader["time_unit"],
        concentration_unit=reader.units("concentration") if has_curves else "",
        model=reader.model(),
        stimulus=reader.stimulus(),
        solver=reader["solver"],
        rtol=reader["rtol"],
        warnings=tuple(reader.json("warnings")),
        _fingerprint=reader["fingerprint"],
        _arrays=arrays,
    )


def columns(sweep: Sweep) -> Columns:
    """One case a row."""
    design = sweep.design
    pairs = [
        (headed(name, design.units[name]), v) for name, v in design.cases(np.arange(len(design))).items()
    ]
    pairs += [
        (headed(name, unit_of(name, sweep.model, sweep.time_unit)), v.ravel())
        for name, v in sweep.metrics.items()
    ]
    return distinct([*pairs, ("failure", sweep.reasons.ravel())])


def summarise(sweep: Sweep) -> Summary:
    design, summary = (
        sweep.design,
        Summary(f"Sweep of {title_of(sweep.model)}", warnings=list(sweep.warnings)),
    )
    summary.fact("design", "design", design.kind)
    summary.fact("seed", "seed", design.seed)
    summary.fact("cases", "cases", len(design))
    summary.fact("failed", "failed", sweep._arrays["failures/case"].shape[0])
    if sweep.zones:
        span = f"{len(sweep.time):,} times up to {sweep.time[-1]:g} {sweep.time_unit}"
        summary.say("curves", f"{', '.join(sweep.zones[:8])} at {span}")
    summary.data |= {"time_unit": sweep.time_unit, "shape": design.shape, "zones": sweep.zones}
    _add_ranges(summary, "parameters", [(name, v, design.units[name]) for name, v in design.values.items()])
    _add_ranges(
        summary,
        "metrics",
        ((n, v, unit_of(n, sweep.model, sweep.time_unit)) for n, v in sweep.metrics.items()),
    )
    if sweep.metrics and len(design) <= MOST_ROWS:
        cases, shown = design.cases(np.arange(len(design))), list(sweep.metrics)[:_SHOWN_METRICS]
        headers = [headed(name, design.units[name]) for name in cases]
        headers += [headed(name, unit_of(name, sweep.model, sweep.time_unit)) for name in shown]
        rows = np.column_stack([*cases.values(), *(sweep.metrics[name].ravel() for name in shown)])
        summary.listings.append(Listing("Cases", headers, rows.tolist()))
    numbers, reasons = (sweep._arrays[f"failures/{name}"][:_SHOWN_FAILURES] for name in ("case", "reason"))
    values = design.cases(numbers)
    failures = [[*row, reason] for *row, reason in zip(*values.values(), reasons)]
    summary.data["failures"] = [{"parameters": dict(zip(values, row)), "reason": row[-1]} for row in failures]
    if failures:
        summary.listings.append(Listing("The first failures", [*values, "reason"], failures))
    if design.base_samples:
        _add_sensitivity(summary, sweep)
    return summary


def _add_ranges(summary: Summary, key: str, arrays: Any) -> None:
    ranges = summary.data[key] = {}
    for name, values, unit in arrays:
        known = np.sort(values[~np.isnan(values)]) if not np.isnan(values).all() else [np.nan]
        ranges[name] = {"min": known[0], "median": known[len(known) // 2], "max": known[-1], "unit": unit}
    if rows := [[name, *figures.values()] for name, figures in ranges.items()]:
        summary.listings.append(Listing(key.capitalize(), ["name", "min", "median", "max", "unit"], rows))


def _add_sensitivity(summary: Summary, sweep: Sweep) -> None:
    found = summary.data["sensitivity"] = {}
    for metric in sweep.metrics:
        try:
            found[metric] = sweep.sensitivity(metric)
        except RtdsimError as error:
            if summary.data["failed"]:
                summary.warnings.append(f"{error.cause}. {error.hint}")
                return
    rows = [
        [metric, *(f"{i['first_order']:.2f} / {i['total_order']:.2f}" for i in each.values())]
        for metric, each in found.items()
    ]
    summary.listings.append(
        Listing("Sobol indices, first order / total", ["metric", *sweep.design.values], rows)
    )
