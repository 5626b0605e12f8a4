"""A simulated run."""

from dataclasses import asdict
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...model.model import bound_model
from ...simulation.result import Balance, ByZone, Result, curve_keys, curve_name
from ..contents import Contents
from ..csvfile import Columns, distinct, headed
from ..plotting import add_legend, draw_curve, draw_impulses, extend_legend, label_axes, set_title
from ..summary import Listing, Summary
from ..vessel import add_mixing_time, add_ranges, add_vessel, title_of, zones_to_show
from .species import add_species, draw_species

if TYPE_CHECKING:
    from ..hdf5 import Reader

_MOST_GREY = 100
_MOST_CURVES = 10
_BALANCE = ("initial", "entered", "left", "inside", "reacted", "unit")


def area_unit(concentration: str, time: str) -> str:
    if concentration == f"1/{time}":
        return ""
    return f"{time}*{concentration}" if concentration and time else concentration or time


def _impulse_rows(result: Result) -> tuple[Any, Any]:
    lists = [result.impulses[key] for key in curve_keys(result.zones, result.species)]
    return np.repeat(np.arange(len(lists)), [len(rows) for rows in lists]), np.concatenate(lists)


def _flow_unit(result: Result) -> str:
    return bound_model(result.model).scales.volume_rate.text


def _of_type(result: Result, *types: str) -> list[str]:
    """Among the recorded zones."""
    topology = bound_model(result.model).topology
    return [zone for zone in result.zones if topology.types[topology.index[zone]] in types]


def describe(result: Result) -> Contents:
    contents = Contents("run")
    contents.add_axis("time", result.time, result.time_unit)
    contents.add_axis("zone", result.zones)
    axes = contents.add_species(result.species, result.species_units)
    contents.add("concentration", result.concentration, axes, result.concentration_unit)
    if result.species:
        contents.note(conserved={name: asdict(each) for name, each in result.conserved.items()})
        contents.note(limit_species=result.limit_species)
    if bound_model(result.model).unsteady:
        contents.add("flow", result._hydraulics[0], ["zone", "time"], _flow_unit(result))
        contents.add("volume", result._hydraulics[1], ["zone", "time"], result.volume_unit)
    curves, rows = _impulse_rows(result)
    zones, species = np.divmod(curves, len(result.species) or 1)
    contents.add_table("impulses", {"species_index": (species, None)} if result.species else {})
    area = area_unit(result.concentration_unit, result.time_unit)
    contents.add_table(
        "impulses",
        {"zone_index": (zones, None), "time": (rows[:, 0], result.time_unit), "area": (rows[:, 1], area)},
    )
    if result.steady_start:
        contents.note(steady_start=True)
    if result.limit:
        lists = list(result.excursions.values())
        watched = [result.zones.index(zone) for zone in result.excursions]
        leaves, returns = np.concatenate(lists).T
        index = np.repeat(watched, [len(each) for each in lists])
        columns = {"leaves": (leaves, result.time_unit), "returns": (returns, result.time_unit)}
        contents.add_table("excursions", {"zone_index": (index, None), **columns})
        contents.note(
            limit_low=result.limit[0], limit_high=result.limit[1], limit_zones=list(result.excursions)
        )
    contents.add_model(result.model)
    contents.add_stimulus(result.stimulus)
    contents.note(
        solver=result.solver, rtol=result.rtol, resolution=result.resolution, warnings=result.warnings
    )
    contents.note(**{f"balance_{name}": getattr(result.balance, name) for name in _BALANCE})
    return contents


def restore(reader: "Reader") -> Result:
    zones = tuple(reader.array("zone"))
    index, *rows = reader.table("impulses", "zone_index", "time", "area")
    species, units = reader.species()
    index = index * len(species) + reader.table("impulses", "species_index")[0] if species else index
    keys, shape = curve_keys(zones, species), (len(zones), *[len(species)] * bool(species), -1)
    impulses = np.split(np.column_stack(rows), index.searchsorted(np.arange(1, len(keys))))
    time, limit, outside = reader.array("time"), None, ByZone()
    if reader.get("limit_zones"):
        limit = reader["limit_low"], reader["limit_high"]
        index, *pairs = reader.table("excursions", "zone_index", "leaves", "returns")
        outside.update(
            (z, np.column_stack(pairs)[index == zones.index(z)]) for z in reader.json("limit_zones")
        )
    return Result(
        time=time,
        zones=zones,
        concentration=reader.array("concentration").reshape(shape),
        impulses=ByZone(zip(keys, impulses)),
        balance=Balance(**{name: reader[f"balance_{name}"] for name in _BALANCE}),
        time_unit=reader.units("time"),
        concentration_unit=reader.units("concentration"),
        model=reader.model(),
        stimulus=reader.stimulus(),
        solver=reader["solver"],
        rtol=reader["rtol"],
        warnings=tuple(reader.json("warnings")),
        steady_start=bool(reader.get("steady_start")),
        limit=limit,
        resolution=reader.get("resolution") or 0.0,
        excursions=outside,
        species=species,
        species_units=units,
        conserved={
            name: Balance(**each) for name, each in (reader.json("conserved") if species else {}).items()
        },
        limit_species=reader.get("limit_species") or "",
    )


def columns(result: Result) -> Columns:
    units = result.species_units or [result.concentration_unit]
    names = [curve_name(key) for key in curve_keys(result.zones, result.species)]
    curves = list(zip(map(headed, names, cycle(units)), result.concentration.reshape(len(names), -1)))
    if bound_model(result.model).unsteady:
        curves += [(headed(f"{zone} flow", _flow_unit(result)), flow) for zone, flow in result.flow.items()]
        curves += [
            (headed(f"{zone} volume", result.volume_unit), result.volume[zone])
            for zone in _of_type(result, "storage")
        ]
    return distinct([(headed("time", result.time_unit), result.time), *curves])


def impulse_columns(result: Result) -> Columns:
    curves, rows = _impulse_rows(result)
    zones, species = np.divmod(curves, len(result.species) or 1)
    return {
        "zone": [result.zones[zone] for zone in zones],
        **({"species": [result.species[each] for each in species]} if result.species else {}),
        headed("time", result.time_unit): rows[:, 0],
        headed("area", area_unit(result.concentration_unit, result.time_unit)): rows[:, 1],
    }


def summarise(result: Result, homogeneity: float = 0.95) -> Summary:
    summary = Summary(title_of(result.model), warnings=list(result.warnings))
    time_unit, unit, balance = result.time_unit, result.concentration_unit, result.balance
    add_vessel(summary, result.model)
    add_mixing_time(summary, result.model, result.stimulus, homogeneity)
    summary.say("stimulus", " + ".join(term.type for term in result.stimulus._terms) or "none")
    if result.steady_start:
        summary.say("start", "the steady state under the feeds of time zero")
    summary.say("times", f"{len(result.time):,} up to {result.time[-1]:g} {time_unit}")
    summary.fact("solver", "solver", result.solver)
    (add_species if result.species else _add_tracer)(summary, result)
    if bound_model(result.model).unsteady:
        add_ranges(summary, result.model, result.zones, float(result.time[-1]))
    if result.limit:
        _add_excursions(summary, result, *result.limit)
    summary.data |= {
        "steady_start": result.steady_start,
        "concentration_unit": unit,
        "points": len(result.time),
        "end": result.time[-1],
        "rtol": result.rtol,
        "resolution": result.resolution,
        "balance": asdict(balance) | {"error": balance.error},
        "zones": result.zones,
    }
    return summary


def _add_tracer(summary: Summary, result: Result) -> None:
    time_unit, unit, balance = result.time_unit, result.concentration_unit, result.balance
    amounts = {name: value for name, value in asdict(balance).items() if name != "unit"}
    shown = [f"{name} {value:.6g} {balance.unit}".rstrip() for name, value in amounts.items() if value]
    is_age, unsteady = result.stimulus._is_age, bound_model(result.model).unsteady
    # Otherwise one amount is the others' gap.
    checked = not balance.reacted and result.solver != "fourier" and (unsteady or not is_age)
    summary.say(
        "age times volume" if is_age else "tracer",
        (", ".join(shown) or "none") + f" (balance error {abs(balance.error):.0e})" * checked,
    )
    telling = zones_to_show(result.model, result.zones, None)
    zones, every = telling[:_MOST_CURVES], len(telling)
    peaks = [[z, result[z].max(), result.time[result[z].argmax()], result[z][-1]] for z in zones]
    title = "Curves at those times" + f", for {len(zones)} of {every:,} zones" * (every > len(zones))
    headers = ["zone", headed("highest point", unit), headed("at", time_unit), headed("last", unit)]
    summary.listings.append(Listing(title, headers, peaks))
    if impulses := [[zone, *row] for zone in zones for row in result.impulses[zone].tolist()]:
        headers = ["zone", headed("time", time_unit), headed("area", area_unit(unit, time_unit))]
        summary.listings.append(Listing("Impulses, beside the curves", headers, impulses))
    summary.data["impulses"] = {zone: rows for zone, rows in result.impulses.items() if len(rows)}


def _add_excursions(summary: Summary, result: Result, low: float, high: float) -> None:
    band = (
        f"{low:g} to {high:g}"
        if np.isfinite([low, high]).all()
        else f"at most {high:g}"
        if np.isinf(low)
        else f"at least {low:g}"
    )
    rows = [
        [zone, leaves, "not by the end" if returns == result.time[-1] > leaves else returns]
        for zone, pairs in result.excursions.items()
        for leaves, returns in pairs.tolist()
    ]
    unit = dict(zip(result.species, result.species_units)).get(
        result.limit_species, result.concentration_unit
    )
    verdict = f"{len(rows):,} excursion{'s' * (len(rows) > 1)}" if rows else "it is kept throughout"
    summary.say("limit", f"{result.limit_species} {band} {unit}".strip() + f"; {verdict}")
    if rows:
        headers = ["zone", headed("leaves", result.time_unit), headed("returns", result.time_unit)]
        summary.listings.append(Listing("Outside the limit", headers, rows))
    summary.data |= {"limit": [low, high], "excursions": result.excursions}


def draw(result: Result, figure: Any) -> None:
    """The outlets; and below them, on a scale of their own, the zones inside. Then any flows and volumes that
    change."""
    topology = bound_model(result.model).topology
    zones = zones_to_show(result.model, result.zones, _MOST_CURVES)
    outlets = [zone for zone in zones if topology.index[zone] in topology.outlets]
    groups = [group for group in (outlets, zones[len(outlets) :]) if group]
    hydraulics = _hydraulics(result) if bound_model(result.model).unsteady else []
    set_title(figure, title_of(result.model))
    if result.species:
        groups, panels = [], draw_species(result, figure, len(hydraulics))
    else:
        figure.set_size_inches(8, 2.6 + 2.1 * len(groups) + 1.3 * len(hydraulics))
        heights = [1.0] * len(groups) + [0.65] * len(hydraulics)
        panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    order = list(dict.fromkeys([*zones, *(zone for curves, _ in hydraulics for zone in curves)]))
    for (curves, label), axes in zip(hydraulics, panels[len(groups) :]):
        lines = [
            draw_curve(axes, result.time, curve, color=f"C{order.index(z)}") for z, curve in curves.items()
        ]
        axes.update_datalim([(result.time[0], 0)])
        axes.autoscale_view()
        label_axes(axes, ("time", result.time_unit), label)
        if not result.species:
            axes.label_outer()
        add_legend(axes, lines, list(curves))
    quantity = "age" if result.stimulus._is_age else "concentration"
    for group, axes in zip(groups, panels):
        colours = [f"C{zones.index(zone)}" for zone in group]
        lines = [
            draw_curve(axes, result.time, result[zone], color=colour) for zone, colour in zip(group, colours)
        ]
        impulses = [(result.impulses[zone], colour) for zone, colour in zip(group, colours)]
        draw_impulses(axes, impulses, area_unit(result.concentration_unit, result.time_unit))
        for zone in result.excursions.keys() & group:
            for leaves, returns in result.excursions[zone][:200]:
                axes.axvspan(leaves, returns, color=f"C{zones.index(zone)}", alpha=0.15, linewidth=0)
        for level in result.limit or () if result.excursions.keys() & group else ():
            if np.isfinite(level):
                axes.axhline(level, color="0.3", linestyle="--", linewidth=0.8)
        if group is groups[-1]:
            _add_the_rest(result, axes, zones, lines, group := list(group))
        name = f"outlet {quantity}" if group == outlets else quantity
        label_axes(axes, ("time", result.time_unit), (name, result.concentration_unit))
        axes.label_outer()
        add_legend(axes, lines, group)


def _hydraulics(result: Result) -> list[tuple[dict[str, Array], tuple[str, str]]]:
    """The curves and the label of a panel for the flows, and of one for the volumes."""
    scales, ends = bound_model(result.model).scales, _of_type(result, "inlet", "outlet")[:_MOST_CURVES]
    flows = {zone: scales.shown_flow(result.flow[zone]) for zone in ends}
    volumes = {zone: result.volume[zone] for zone in _of_type(result, "storage")[:_MOST_CURVES]}
    panels = [(flows, ("flow", scales.flow.text)), (volumes, ("volume", result.volume_unit))]
    return [panel for panel in panels if panel[0]]


def _add_the_rest(result: Result, axes: Any, shown: list[str], lines: list[Any], names: list[str]) -> None:
    """The other zones, in grey, and a closed vessel's mixing time. Each joins the legend."""
    if others := zones_to_show(result.model, result.zones, None)[len(shown) :]:
        drawn = others[:: -(-len(others) // _MOST_GREY)]
        curves = np.array([result[zone] for zone in drawn]).T
        lines.append(axes.plot(result.time, curves, color="0.75", lw=0.6, zorder=1)[0])
        names.append(f"{len(drawn)} of " * (len(drawn) < len(others)) + f"{len(others):,} more zones")
    highest, last = result.concentration.max(), np.median(result.concentration[:, -1])
    if not len(bound_model(result.model).network.inlets) and highest > 20 * last > 0:
        axes.set_yscale("symlog", linthresh=2 * last, linscale=3)  # or the first spike would flatten the rest
        axes.set_ylim(-0.1 * last, 1.5 * highest)
    summary = Summary("")
    add_mixing_time(summary, result.model, result.stimulus, 0.95)
    if (mixed := summary.data.get("mixing_time", np.inf)) < np.inf:
        mixed += max(
            (
                dose.waveform.last_change()
                for dose in bound_model(result.model).inputs_for(result.stimulus)[1].doses
            ),
            default=0,
        )
        if mixed <= result.time[-1]:
            lines.append(axes.axvline(mixed, color="0.2", ls="--", lw=1))
            names.append(f"95% mixed at {mixed:.3g} {result.time_unit}")


def draw_on(result: Result, axes: Any) -> None:
    """The outlets, or else the first few zones."""
    zones, title = (
        _of_type(result, "outlet") or zones_to_show(result.model, result.zones, 4),
        title_of(result.model),
    )
    keys, marks = curve_keys(tuple(zones), result.species)[:_MOST_CURVES], []
    for key in keys:
        line = draw_curve(axes, result.time, result[key])
        draw_impulses(axes, [(result.impulses[key], line.get_color())], "")
        marks.append((line, title if len(keys) == 1 else f"{curve_name(key)}: {title}"))
    extend_legend(axes, marks)
    quantity = "age" if result.stimulus._is_age else "concentration"
    label_axes(axes, ("time", result.time_unit), (quantity, result.concentration_unit))
