"""A measured distribution."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...measurement.tracer import Tracer
from ..contents import Contents
from ..csvfile import Columns, headed
from ..plotting import add_legend, label_axes, set_title
from ..summary import Listing, Summary
from ..vessel import add_indices, add_moments
from .distribution import curve_units
from .run import area_unit

if TYPE_CHECKING:
    from ..hdf5 import Reader

_FIGURES = ("mean", "variance", "skewness", "size", "tail_share", "early_share")
_OPTIONAL = ("other_mean", "space_time", "recovery", "dead_share")
_READINGS = ("time", "signal", "baseline")


def describe(test: Tracer) -> Contents:
    contents, units = Contents("tracer"), curve_units(test.time_unit)
    contents.add_axis("time", test.time, test.time_unit)
    for name, unit in units.items():
        contents.add(name, getattr(test, name), ["time"], unit)
    contents.add_axis("zone", test.used["signal_columns"])
    contents.add("concentration", test.E[None], ["zone", "time"], units["E"])
    stored = zip(test.readings.T, (test.time_unit, test.signal_unit, test.signal_unit))
    contents.add_table("readings", dict(zip(_READINGS, stored)))
    contents.note(**{name: getattr(test, name) for name in _FIGURES}, **test.indices)
    contents.note_given(**{name: getattr(test, name) for name in _OPTIONAL})
    # There is no model, but programs may look for that attribute in every file.
    contents.note(
        model="", indices=list(test.indices), test=test.kind, used=test.used, warnings=test.warnings
    )
    return contents


def restore(reader: "Reader") -> Tracer:
    return Tracer(
        time=reader.array("time"),
        E=reader.array("E"),
        F=reader.array("F"),
        **{name: reader[name] for name in _FIGURES},
        **{name: reader.get(name) for name in _OPTIONAL},
        indices={name: reader[name] for name in reader.json("indices")},
        kind=reader["test"],
        time_unit=reader.units("time"),
        signal_unit=reader.units("readings/signal"),
        readings=np.column_stack(reader.table("readings", *_READINGS)),
        used=reader.json("used"),
        warnings=tuple(reader.json("warnings")),
    )


def columns(test: Tracer) -> Columns:
    curves = {headed(name, unit): getattr(test, name) for name, unit in curve_units(test.time_unit).items()}
    return {headed("time", test.time_unit): test.time, **curves}


def add_used(summary: Summary, used: Mapping[str, Any], kind: str) -> None:
    """How the readings were taken, which decides every figure after it."""
    inlet = f"; inlet {used['inlet_column']}" if used["inlet_column"] else ""
    summary.say("columns", f"{', '.join(used['signal_columns'])} against {used['time_column']}{inlet}")
    summary.say("rows", f"{used['rows']:,} read, {used['skipped_rows']:,} skipped")
    summary.say("test", kind)
    summary.say("time zero", f"{used['time_zero']:.10g} in the time column: {used['time_zero_from']}")
    summary.say("baseline", "; ".join(used["baselines"]))
    summary.data |= {**used, "kind": kind}


def summarise(test: Tracer) -> Summary:
    summary = Summary(f"Tracer test {test.used['file'] or ''}".rstrip(), warnings=list(test.warnings))
    add_used(summary, test.used, test.kind)
    unit = test.time_unit
    add_moments(summary, test.mean, test.variance, test.skewness, unit)
    summary.fact("mean_other_baseline", "mean with the other baseline", test.other_mean, unit)
    add_indices(summary, test.indices, unit)
    if test.kind == "pulse":
        summary.fact(
            "area",
            "area" + " (below the baseline)" * (test.size < 0),
            test.size,
            area_unit(test.signal_unit or "signal", unit),
        )
    else:
        summary.fact("height", "height", test.size, test.signal_unit)
    summary.fact("tail_share", "share added as a tail", test.tail_share or None)
    summary.fact("space_time", "V/Q", test.space_time, unit)
    summary.fact("recovery", "share of the tracer recovered", test.recovery)
    summary.fact("dead_share", "dead share that the mean implies", test.dead_share)
    summary.data |= {"time_unit": unit, "signal_unit": test.signal_unit, "early_share": test.early_share}
    summary.data["baseline"] = test.readings[0, 2]
    return summary


def summarise_all(tests: list[Tracer]) -> Summary:
    """The first in full, and the main figures of each."""
    summary, each = summarise(tests[0]), [summarise(test) for test in tests]
    if len(tests) > 1:
        keys, headers = (
            ("mean", "variance", "t10", "t50", "t90"),
            [test.used["signal_columns"][0] for test in tests],
        )
        rows = [[header, *(one.data[key] for key in keys)] for header, one in zip(headers, each)]
        summary.listings.append(Listing("Each signal", ["column", *keys], rows))
        summary.data["signals"] = [one.as_json() for one in each]
        summary.warnings += [
            f"{h}: {w}" for h, one in zip(headers, each) for w in one.warnings if w not in each[0].warnings
        ]
    return summary


def draw(test: Tracer, figure: Any) -> None:
    figure.set_size_inches(9.5, 6.6)
    set_title(figure, f"{test.used['file'] or 'Tracer test'}: {test.used['signal_columns'][0]}")
    (raw, *panels), units = figure.subplots(2, 2).flat, curve_units(test.time_unit)
    time, signal, baseline = test.readings.T
    lines = [
        *raw.plot(time, signal, lw=1),
        *raw.plot(time, baseline, "C1--"),
        raw.axvline(0, color="0.4", ls=":"),
    ]
    add_legend(raw, lines, ["readings", "baseline", "time zero"], loc="best")
    label_axes(raw, ("time", test.time_unit), ("signal", test.signal_unit))
    measured = test.time <= time[-1]
    added = ~measured & (test.F < 0.9995)
    for name, axes in zip(("E", "F", "intensity"), panels):
        axes.plot(test.time[measured], getattr(test, name)[measured], lw=1)
        if added.any():
            add_legend(
                axes,
                axes.plot(test.time[added], getattr(test, name)[added], "C3:"),
                ["added tail"],
                loc="center right",
            )
        label_axes(axes, ("time", test.time_unit), (name, units[name]))
