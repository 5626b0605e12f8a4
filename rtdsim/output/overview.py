"""Networks that have no room for a box for each zone: as a map of their flows, or in histograms."""

from collections import Counter
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.bound import BoundModel
from ..simulation.flowpath import flow_path
from .csvfile import headed
from .plotting import label_axes, literal

_MOST_NAMES = 110


def _times(bound: BoundModel) -> tuple[Array, str]:
    """By zone, and what they are."""
    if not bound.network.feed:
        return bound.network.space_time, "volume / flow"
    moments = flow_path(bound).by_zone
    return np.where(moments.share > 0, moments.mean, np.nan), "mean age"


def draw_map(bound: BoundModel, axes: Any) -> None:
    """Zones that are few streams apart lie close. A line has the larger of two flows, and its arrow their
    net."""
    import networkx as nx
    from matplotlib.collections import LineCollection

    network, scales, names = bound.network, bound.scales, bound.topology.names
    flows, graph = np.zeros((len(names),) * 2), nx.empty_graph(len(names))
    np.add.at(flows, (network.source, network.target), network.flow)
    pairs = np.argwhere(np.triu(flows + flows.T, 1))
    graph.add_edges_from(pairs.tolist())
    steps = np.minimum(
        nx.floyd_warshall_numpy(graph), np.sqrt(len(names)) + len(names) * nx.is_connected(graph)
    )
    # Classical scaling of those distances gives a start without folds. The noise parts zones that are alike.
    centred = steps**2 - (steps**2).mean(0) - (steps**2).mean(1)[:, None] + (steps**2).mean()
    start = np.linalg.eigh(centred)[1][:, :2] + 1e-2 * np.random.default_rng(0).standard_normal(
        (len(names), 2)
    )
    distances = {zone: dict(enumerate(row)) for zone, row in enumerate(steps)}
    places = np.array(list(nx.kamada_kawai_layout(graph, distances, dict(enumerate(start))).values()))
    there, back = flows[tuple(pairs.T)], flows.T[tuple(pairs.T)]
    larger, ends = np.maximum(there, back), places[pairs]
    axes.add_collection(
        LineCollection(ends, linewidths=0.3 + 4 * larger / larger.max(initial=0), colors="0.7")
    )
    net = abs(there - back) > 0.05 * larger
    ways = (np.diff(ends, axis=1)[:, 0] * np.sign(there - back)[:, None])[net]
    arrow = {"angles": "xy", "pivot": "mid", "units": "inches", "scale": 9, "width": 0.025, "color": "0.25"}
    axes.quiver(
        *ends[net].mean(1).T, *(ways / np.linalg.norm(ways, axis=1, keepdims=True)).T, zorder=2, **arrow
    )
    (times, name), room = _times(bound), 14_000 / max(len(names), 20)
    sizes = room * (0.12 + network.volume / (network.volume.max() or 1))
    dots = axes.scatter(*places.T, sizes, times, edgecolors="0.2", zorder=3, plotnonfinite=True)
    axes.figure.colorbar(dots, ax=axes, shrink=0.6, label=literal(headed(name, scales.time.text)))
    for own, place, size in zip(names if len(names) <= _MOST_NAMES else (), places, sizes):
        axes.annotate(
            literal(own, 16), place, (0, size**0.5 / 2 + 2), textcoords="offset points", ha="center", size=7.5
        )
    most = scales.flow.show(scales.shown_flow(larger.max(initial=0)), 3)
    largest = scales.volume.show(network.volume.max(), 3)
    words = f"Areas show volumes, up to {largest}. Widths show flows, up to {most}."
    axes.set_title(literal(words + " Arrows show the net flow.", 140), size="small", y=-0.04)
    axes.margins(0.06)
    axes.set_axis_off()


def draw_census(bound: BoundModel, panels: list[Any]) -> str:
    """As many histograms as there are panels. Gives what is counted."""
    network, scales = bound.network, bound.scales
    times, name = _times(bound)
    spreads = [
        (times, network.volume, name, scales.time.text, headed("volume", scales.volume.text)),
        (network.volume, None, "volume", scales.volume.text, "zones"),
        (scales.shown_flow(network.flow), None, "flow", scales.flow.text, "streams"),
    ]
    for axes, (values, weights, name, unit, counted) in zip(panels, spreads):
        if (known := np.isfinite(values) & (values > 0)).any():
            edges = np.geomspace(values[known].min() / 3.3, values[known].max() * 3.3, 40)
            axes.hist(values[known], edges, weights=None if weights is None else weights[known])
            axes.set_xscale("log")
        label_axes(axes, (name, unit), (counted, ""))
    counts = ", ".join(f"{count:,} {kind}" for kind, count in Counter(bound.topology.types).most_common())
    return f"Too large to draw: {len(network.volume):,} zones ({counts}) and {len(network.flowing):,} streams"
