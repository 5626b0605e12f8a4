"""What a run with species shows in place of one tracer's curves and balance."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ...simulation.result import Result
from ..csvfile import headed
from ..plotting import add_legend, draw_curve, draw_impulses, label_axes
from ..summary import Listing, Summary
from ..vessel import zones_to_show

_MOST_PANELS, _MOST_ZONES = 24, 6


def panels(figure: Any, count: int, **options: Any) -> list[Any]:
    count = min(count, _MOST_PANELS)
    across = 1 if count <= 3 else 2 if count <= 8 else 3
    down = math.ceil(count / across)
    figure.set_size_inches(4.5 + 3.2 * across, 1.6 + 1.9 * down)
    axes = list(figure.subplots(down, across, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    for each in axes[max(count - across, 0) : count]:
        each.tick_params(labelbottom=True)
    return axes[:count]


def add_species(summary: Summary, result: Result) -> None:
    every = zones_to_show(result.model, result.zones, None)
    zones = every[: max(20 // len(result.species), 1)]
    rows = [
        [zone, name, unit, curve.min(), curve.max(), result.time[curve.argmax()], curve[-1]]
        for zone in zones
        for name, unit in zip(result.species, result.species_units)
        for curve in [result[zone, name]]
    ]
    title = "Curves at those times" + f", for {len(zones)} of {len(every):,} zones" * (zones != every)
    summary.listings.append(
        Listing(
            title,
            ["zone", "species", "unit", "lowest", "highest point", headed("at", result.time_unit), "last"],
            rows,
        )
    )
    if impulses := [
        [*key, *row] for key, own in result.impulses.items() if key[0] in zones for row in own.tolist()
    ]:
        summary.listings.append(
            Listing(
                "Impulses, beside the curves",
                ["zone", "species", headed("time", result.time_unit), "area"],
                impulses,
            )
        )
    if sums := [
        [name, b.initial, b.entered, b.left, b.inside, b.unit, f"{abs(b.error):.0e}"]
        for name, b in result.conserved.items()
    ]:
        headers = ["sum", "initial", "entered", "left", "inside", "unit", "balance error"]
        summary.listings.append(Listing("Balances of what is conserved", headers, sums))
    by_zone: dict[str, dict[str, Any]] = {}
    for (zone, name), own in result.impulses.items():
        if len(own):
            by_zone.setdefault(zone, {})[name] = own
    summary.data |= {
        "species": result.species,
        "species_units": dict(zip(result.species, result.species_units)),
        "conserved": {name: asdict(each) | {"error": each.error} for name, each in result.conserved.items()},
        "impulses": by_zone,
    }


def draw_species(result: Result, figure: Any, more: int) -> list[Any]:
    """A panel for each. Gives so many more panels, which are left empty."""
    telling = zones_to_show(result.model, result.zones, None)
    zones, count = telling[:_MOST_ZONES], min(len(result.species), _MOST_PANELS - more)
    every = panels(figure, count + more, sharex=True)
    for axes, name, unit in zip(every[:count], result.species, result.species_units):
        lines = [
            draw_curve(axes, result.time, result[zone, name], color=f"C{n}", zorder=9 - n)
            for n, zone in enumerate(zones)
        ]
        draw_impulses(axes, [(result.impulses[zone, name], f"C{n}") for n, zone in enumerate(zones)], "")
        for level in result.limit or () if name == result.limit_species else ():
            if np.isfinite(level):
                axes.axhline(level, color="0.3", linestyle="--", linewidth=0.8)
        label_axes(axes, ("time", result.time_unit), (name, unit))
        if axes is every[min(every[0].get_gridspec().ncols, count) - 1]:
            add_legend(axes, lines, zones)
            axes.get_legend().set_title(
                f"{len(zones)} of {len(telling):,} zones" * (zones != telling), {"size": "small"}
            )
    return every[count:]
