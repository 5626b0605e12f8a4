"""A measured distribution."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...measurement.tracer import Tracer
from ...measurement.vessel import is_volume
from ..contents import Contents
from ..csvfile import Columns, headed
from ..plotting import add_legend, extend_legend, label_axes, literal, set_title
from ..summary import Listing, Summary
from ..vessel import add_indices, add_moments
from .distribution import curve_units
from .run import area_unit

if TYPE_CHECKING:
    from ..hdf5 import Reader

_FIGURES = ("mean", "variance", "skewness", "size", "tail_share", "early_share")
_OPTIONAL = ("other_mean", "space_time", "recovery", "dead_share", "flow", "recovered")
_UNITS = ("flow_unit", "recovered_unit")
_READINGS = ("time", "signal", "baseline")


def describe(test: Tracer) -> Contents:
    contents, units = Contents("tracer"), curve_units(test.time_unit)
    contents.add_axis("time", test.time, test.time_unit)
    for name, unit in units.items():
        contents.add(name, getattr(test, name), ["time"], unit)
    contents.add_axis("zone", test.used["signal_columns"])
    contents.add("concentration", test.E[None], ["zone", "time"], units["E"])
    for name in "readings", "inlet":
        if (rows := getattr(test, name)) is not None:
            stored = zip(rows.T, (test.time_unit, test.signal_unit, test.signal_unit))
            contents.add_table(name, dict(zip(_READINGS, stored)))
    if test.logged_flow is not None:
        stored = zip(test.logged_flow.T, (test.time_unit, test.flow_unit))
        contents.add_table("logged_flow", dict(zip(("time", "flow"), stored)))
    contents.note(**{name: getattr(test, name) for name in _UNITS})
    contents.note(**{name: getattr(test, name) for name in _FIGURES}, **test.indices)
    contents.note_given(**{name: getattr(test, name) for name in _OPTIONAL})
    # There is no model, but programs may look for that attribute in every file.
    contents.note(
        model="", indices=list(test.indices), test=test.kind, used=test.used, warnings=test.warnings
    )
    return contents


def restore(reader: "Reader") -> Tracer:
    def rows(name: str, *columns: str) -> Array | None:
        return np.column_stack(reader.table(name, *columns)) if name in reader.file else None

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
        flow_unit=reader.get("flow_unit") or "",
        recovered_unit=reader.get("recovered_unit") or "",
        inlet=rows("inlet", *_READINGS),
        logged_flow=rows("logged_flow", "time", "flow"),
    )


def columns(test: Tracer) -> Columns:
    curves = {headed(name, unit): getattr(test, name) for name, unit in curve_units(test.time_unit).items()}
    return {headed("time", test.time_unit): test.time, **curves}


def add_used(summary: Summary, used: Mapping[str, Any], kind: str, unit: str) -> None:
    """How the readings were taken, which decides every figure after it. Older files hold less of it."""
    beside = "".join(
        f"; {role} {used[key]}" for role in ("inlet", "flow") if used.get(key := f"{role}_column")
    )
    summary.say("columns", f"{', '.join(used['signal_columns'])} against {used['time_column']}{beside}")
    summary.say("rows", f"{used['rows']:,} read, {used['skipped_rows']:,} skipped")
    if "window" in used:
        first, last = used["window"]
        summary.say(
            "window", f"{used['rows_in_window']:,} rows, from {first:.10g} to {last:.10g} in the time column"
        )
    lasting = f", injected over {used['duration']:.6g} {unit}".rstrip() if used.get("duration") else ""
    named = "whatever the inlet shows" if used.get("inlet_swings") else kind + lasting
    summary.say("test", "the model's own stimulus" if kind == "model" else named)
    summary.say("time zero", f"{used['time_zero']:.10g} in the time column: {used['time_zero_from']}")
    summary.say("baseline", "; ".join(used["baselines"]))
    if used.get("inlet_baseline"):
        summary.say("inlet's baseline", used["inlet_baseline"])
    if calibration := used.get("options", {}).get("calibration"):
        summary.say("calibration", f"{calibration} for each unit of the signal")
    if used.get("time_at_mean_flow"):
        summary.say("times", "the volume that has passed, over the mean flow")
    summary.data |= {**used, "kind": kind}


def add_flow(summary: Summary, used: Mapping[str, Any], flow: float | None, unit: str) -> None:
    logged = "over the test" if used.get("time_at_mean_flow") else "while the tracer was inside"
    summary.fact(
        "flow", f"mean flow {logged}" if used.get("flow_column") else "flow, by dilution", flow, unit
    )
    summary.data["flow_unit"] = unit


def summarise(test: Tracer) -> Summary:
    summary = Summary(f"Tracer test {test.used['file'] or ''}".rstrip(), warnings=list(test.warnings))
    add_used(summary, test.used, test.kind, test.time_unit)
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
    add_flow(summary, test.used, test.flow, test.flow_unit)
    summary.fact("recovered", "amount recovered", test.recovered, test.recovered_unit)
    summary.data["recovered_unit"] = test.recovered_unit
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


def draw_readings(test: Tracer, axes: Any) -> None:
    """The log as the description of the test takes it."""
    time, signal, baseline = test.readings.T
    marks = [
        (axes.plot(time, signal, lw=1, **_samples(len(time)))[0], "readings"),
        (axes.plot(time, baseline, "C1--")[0], "baseline"),
    ]
    if test.inlet is not None:
        times, values, level = test.inlet.T
        scale = np.ptp(signal) / abs(values - level).max()
        shifted = np.interp(times, time, baseline) + scale * (values - level)
        marks.append((axes.plot(times, shifted, color="0.55", lw=0.9, zorder=1)[0], "inlet, rescaled"))
    if test.logged_flow is not None:
        (times, flow), twin = test.logged_flow.T, axes.twinx()
        shown = (times >= time[0]) & (times <= time[-1])
        marks.append((twin.plot(times[shown], flow[shown], "C2", lw=0.9)[0], "flow"))
        twin.set(ylim=(0, None), ylabel=literal(headed("flow", test.flow_unit)))
    marks += mark_the_test(axes, test.used)
    add_legend(axes, *zip(*marks), loc="best")
    label_axes(axes, (axis_name(test.time_unit), test.time_unit), ("signal", test.signal_unit))


def mark_the_test(axes: Any, used: Mapping[str, Any]) -> list[tuple[Any, str]]:
    """Its time zero, injection and baseline rows; and their entries for a legend."""
    marks = [(axes.axvline(0, color="0.4", ls=":"), "time zero")]
    if used.get("duration"):
        marks.append((axes.axvspan(0, used["duration"], color="C4", alpha=0.12, lw=0), "injection"))
    runs = [axes.axvspan(*run, color="C1", alpha=0.13, lw=0) for run in used.get("baseline_rows", [[]])[0]]
    return marks + [(run, "baseline rows") for run in runs[:1]]


def axis_name(unit: str) -> str:
    return "volume" if is_volume(unit) else "time"


def draw(test: Tracer, figure: Any) -> None:
    figure.set_size_inches(11, 4.4)
    set_title(figure, f"{test.used['file'] or 'Tracer test'}: {test.used['signal_columns'][0]}")
    raw, axes = figure.subplots(1, 2)
    draw_readings(test, raw)
    measured = test.time <= test.readings[-1, 0]
    marks = [
        (
            axes.plot(test.time[measured], test.F[measured], lw=1, **_samples(measured.sum()))[0],
            "from the readings",
        )
    ]
    if (added := ~measured & (test.F < 0.9995)).any():
        marks.append((axes.plot(test.time[added], test.F[added], "C3:")[0], "added tail"))
    times = {"t10": test.indices["t10"], "mean": test.mean, "V/Q": test.space_time}
    for (name, time), style in zip(times.items(), [("C2", "--"), ("0.2", "-."), ("C4", "-")]):
        if time is not None and np.isfinite(time):
            marks.append(
                (
                    axes.axvline(time, color=style[0], ls=style[1], lw=1),
                    f"{name} = {time:.4g} {test.time_unit}",
                )
            )
    add_legend(axes, *zip(*marks), loc="lower right")
    label_axes(axes, (axis_name(test.time_unit), test.time_unit), ("F, the share that has left", ""))


def _samples(count: int) -> dict[str, Any]:
    return {"marker": "o", "ms": 3.5 if count < 120 else 1.8} if count < 1500 else {}


def draw_on(test: Tracer, axes: Any) -> None:
    line = axes.plot(test.time, test.E, lw=1, **_samples(len(test.time)))[0]
    extend_legend(axes, [(line, test.used["file"] or test.used["signal_columns"][0])])
    label_axes(axes, (axis_name(test.time_unit), test.time_unit), ("E", curve_units(test.time_unit)["E"]))
