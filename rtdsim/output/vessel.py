"""Figures of a model itself, whatever is fed to it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..analysis.ages import mean_age, mixing_time
from ..analysis.indices import INDEX_LABELS
from ..arrays import Array
from ..model.hydraulics import hydraulics_of
from ..model.model import Model, bound_model
from ..signals.curves import Curves
from ..signals.piecewise import horizon_of
from ..simulation.flowpath import flow_path
from ..simulation.span import default_end
from ..zones.types import INLET, OUTLET
from .csvfile import Columns, headed
from .summary import MOST_ROWS, Listing, Summary, squared

_WATCHED = ("inlet", "storage", "outlet")


def title_of(model: Model) -> str:
    return model.name or bound_model(model).spec.file or "Model"


def add_vessel(
    summary: Summary, model: Model, moments: bool = True, moment: tuple[float, float, float] | None = None
) -> None:
    """If the flows change, `moment` is the time to tell of, with the volume and the feed then."""
    bound = bound_model(model)
    network, scales = bound.network, bound.scales
    time, volume, feed = moment or (0.0, float(network.volume.sum()), float(network.feed))
    dead, then = float(network.volume @ ~bound.reached), f" at time {scales.time.show(time)}" * bound.unsteady
    accessible = volume - dead if bound.unsteady else float(network.volume @ network.accessible)
    summary.data |= {
        "name": model.name,
        "parameters": {name: {"value": p.value, "unit": p.unit} for name, p in model.parameters.items()},
        "time_unit": scales.time.text,
        "volume_unit": scales.volume.text,
        "flow_unit": scales.flow.text,
        "accessible_volume": accessible,
    }
    if bound.may_change:
        summary.data |= {"changing": bound.unsteady, "schedules": list(bound.parameters.schedules)}
    summary.fact("volume", f"volume{then}", volume, scales.volume.text)
    summary.fact("dead_volume", "dead volume", dead, scales.volume.text)
    summary.fact("flow", f"feed{then}", scales.shown_flow(feed) if feed else None, scales.flow.text)
    summary.fact("space_time", f"V/Q{then}", volume / feed if feed else None, scales.time.text)
    if repair := network.repair:
        summary.data["repair"] = {
            "relative_change": repair.total,
            "largest_change": scales.shown_flow(repair.largest),
            "streams_changed": repair.changed,
            "streams_turned": bound.spec.turned_streams,
        }
    if feed and not bound.unsteady:
        summary.data["mean_age"] = mean_age(model)
    if moments and feed and not bound.unsteady:
        found = flow_path(bound).moments
        add_moments(
            summary, float(found.mean), float(found.variance), float(found.skewness), scales.time.text
        )
    elif moments:
        summary.data |= {"mean": None, "variance": None, "skewness": None}


def add_mixing_time(summary: Summary, model: Model, stimulus: Any, homogeneity: float) -> None:
    """If the vessel is closed."""
    bound = bound_model(model)
    if bound.unsteady or bound.mixture or (stimulus is not None and stimulus._is_age):
        return
    if not len(bound.network.inlets) and (stimulus is not None or len(bound.network.first_tank)):
        time = mixing_time(model, homogeneity, stimulus)
        summary.fact("mixing_time", f"mixing time ({100 * homogeneity:g}%)", time, model.time_unit)
        summary.data["homogeneity"] = homogeneity


def add_moments(summary: Summary, mean: float, variance: float, skewness: float, unit: str) -> None:
    summary.fact("mean", "mean residence time", mean, unit)
    summary.fact("variance", "variance", variance, squared(unit))
    summary.fact("skewness", "skewness", skewness)


def add_indices(summary: Summary, indices: Mapping[str, float], time_unit: str) -> None:
    for key, label in INDEX_LABELS.items():
        summary.fact(key, label, indices[key], time_unit if key == label else "")


def zone_columns(model: Model) -> Columns:
    bound = bound_model(model)
    topology, network, scales = bound.topology, bound.network, bound.scales
    return {
        "zone": topology.names,
        "type": topology.types,
        headed("volume", scales.volume.text): network.volume.tolist(),
        headed("flow", scales.flow.text): scales.shown_flow(network.throughput).tolist(),
    } | (
        {headed("mean age", scales.time.text): [*mean_age(model).values()]}
        if network.feed and not bound.unsteady
        else {}
    )


def summarise_model(model: Model) -> Summary:
    bound = bound_model(model)
    topology, network, scales = bound.topology, bound.network, bound.scales
    summary = Summary(title_of(model), warnings=list(bound.warnings))
    summary.say(
        "zones",
        f"{len(topology.names):,}, with {len(network.flow if bound.unsteady else network.flowing):,} streams",
    )
    add_vessel(summary, model)
    then, changing = " at time 0" * bound.unsteady, bound.parameters.changing
    if parameters := [
        [name, f"changes, from {p.value:.6g}" if name in changing else p.value, p.unit, p.min, p.max]
        for name, p in model.parameters.items()
    ]:
        summary.listings.append(Listing("Parameters", ["name", "value", "unit", "min", "max"], parameters))
    if bound.mixture and bound.species:
        units, reactions = bound.mixture.units, bound.mixture.rates.reactions
        sums = ", ".join(map(bound.mixture.name_of, bound.mixture.rates.invariants))
        summary.say("species", ", ".join(headed(name, unit.text) for name, unit in zip(bound.species, units)))
        summary.say("reactions", f"{len(reactions)}; they conserve {sums or 'nothing'}")
        summary.data["species"] = bound.species
    columns = zone_columns(model)
    zones = list(zip(*columns.values()))
    ends = ([topology.names[zone] for zone in end.tolist()] for end in (network.source, network.target))
    streams = list(zip(*ends, scales.shown_flow(network.flow).tolist()))
    summary.listings.append(Listing(f"Zones{then}", list(columns), zones))
    summary.listings.append(
        Listing(f"Streams{then}", ["from", "to", headed("flow", scales.flow.text)], streams)
    )
    summary.data["zones"] = {
        name: dict(zip(("type", "volume", "flow", "mean_age"), rest)) for name, *rest in zones
    }
    summary.data["streams"] = [dict(zip(("from", "to", "flow"), stream)) for stream in streams]
    return summary


def check_own_run(summary: Summary, model: Model) -> None:
    """That the flows are possible until its end; and how far they and the volumes swing by then."""
    bound = bound_model(model)
    if bound.unsteady:
        hydraulics = hydraulics_of(bound, end := default_end(bound, bound.inputs))
        hydraulics.check()
        summary.say("flows", f"they change, and were checked up to {bound.scales.time.show(end)}")
        summary.warnings = bound.warnings_until(end, bound.inputs.changing)
        add_ranges(summary, model, model.zones, end)


def add_ranges(summary: Summary, model: Model, zones: tuple[str, ...], end: float) -> None:
    """The true extremes, wherever they fall between the output times."""
    bound = bound_model(model)
    topology, scales, hydraulics = bound.topology, bound.scales, hydraulics_of(bound, horizon_of(end))
    numbers = np.array(
        [topology.index[zone] for zone in zones if topology.types[topology.index[zone]] in _WATCHED], int
    )[:200]
    if not len(numbers):
        return
    flows = scales.shown_flow(_extremes(hydraulics.carried(numbers)))
    volumes = (
        dict(zip(topology.storages.tolist(), _extremes(hydraulics.volumes).tolist()))
        if len(topology.storages)
        else {}
    )
    rows = [
        [topology.names[z], *flow, *volumes.get(z, [None, None])]
        for z, flow in zip(numbers.tolist(), flows.tolist())
    ]
    names = ["zone", "least flow", "most flow", "least volume", "most volume"]
    units = ["", *[scales.flow.text] * 2, *[scales.volume.text] * 2]
    shown = 5 if volumes else 3
    summary.listings.append(
        Listing("Flows and volumes", list(map(headed, names, units))[:shown], [r[:shown] for r in rows])
    )
    summary.data["ranges"] = {
        name: {"flow": rest[:2]} | ({"volume": rest[2:]} if rest[2] is not None else {})
        for name, *rest in rows
    }


def _extremes(curves: Curves) -> Array:
    """By curve, the least and the most. What is within rounding of zero is zero."""
    lowest, highest = (
        sign * Curves(curves.breaks, sign * curves.series).piecewise().peak()[0][0] for sign in (-1, 1)
    )
    return np.column_stack([lowest * (lowest > 1e-11 * highest), highest]) + 0.0


def zones_to_show(model: Model, recorded: tuple[str, ...], most: int | None = MOST_ROWS) -> list[str]:
    """Outlets first. Inlets only repeat the stimulus, and dead zones never change."""
    bound = bound_model(model)
    index, network = bound.topology.index, bound.network
    moving = bound.reached if bound.unsteady else network.throughput
    moving = moving + network.volume * bool(bound.mixture)  # things happen in a closed tank too
    telling = [name for name in recorded if network.declared[index[name]] != INLET and moving[index[name]]]
    return sorted(telling or recorded, key=lambda name: network.declared[index[name]] != OUTLET)[:most]
