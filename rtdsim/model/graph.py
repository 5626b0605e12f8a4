"""To and from networkx graphs.

Numbers on a graph are plain, in the units that `graph.graph["units"]` names.
"""

import math
import numbers
from typing import Any

import networkx as nx

from ..errors import RtdsimError
from ..quantities.values import as_written, plain_copy
from ..zones.stagnant import Stagnant
from ..zones.types import ZONE_FIELDS, ZONE_TYPES
from .bound import BoundModel

_UNIT_OF_FIELD = {
    "volume": "volume",
    "capacity": "volume",
    "stagnant": "volume",
    "exchange": "flow",
    "flow": "flow",
    "delay": "time",
    "initial": "concentration",
    "decay": "rate",
}


def to_graph(bound: BoundModel) -> nx.DiGraph:
    topology, network, scales, spec = (
        bound.topology,
        bound.network,
        bound.scales,
        bound.spec,
    )
    units = {"time": scales.time, "volume": scales.volume, "flow": scales.volume_rate}
    units |= {"concentration": scales.concentration} if scales.concentration else {}
    graph = nx.DiGraph(units={key: unit.text for key, unit in units.items() if unit.text})
    graph.graph |= {key: getattr(spec, key) for key in ("name", "description") if getattr(spec, key)}
    if run := {key: spec.definition[key] for key in ("stimulus", "time") if key in spec.definition}:
        graph.graph |= plain_copy(run)
        graph.graph["parameters"] = {
            name: f"{float(value.value / value.reported.factor)!r} {value.reported.text}".strip()
            for name, value in bound.values.items()
            if "." not in name
        }
    if bound.timetable or topology.overflows or bound.mixture:
        graph.graph["at_time"] = 0.0
    if network.decay.any() and scales.time.text:
        graph.graph["units"]["rate"] = f"1/{scales.time.text}"
    for zone, (name, kind) in enumerate(zip(topology.names, topology.types)):
        fields = {"volume": network.volume.item(zone), "flow": network.throughput.item(zone)}
        fields |= {key: value for key in ("initial", "decay") if (value := getattr(network, key).item(zone))}
        if network.capacity is not None and network.capacity[zone] < math.inf:
            fields["capacity"] = network.capacity.item(zone)
        if zone in topology.measured:
            del fields["flow"]
        fields |= network.shapes[zone].fields(network.space_time.item(zone)) if zone in network.shapes else {}
        if isinstance(shape := network.shapes.get(zone), Stagnant):
            whole, active = fields["volume"], float(shape.active)
            fields |= {"volume": active * whole, "stagnant": (1 - active) * whole}
            fields["exchange"] = float(shape.exchange) * fields["flow"]
        graph.add_node(name, type=kind, **{k: v for k, v in fields.items() if k in ZONE_TYPES[kind].keys})
    for source, target, flow in zip(network.source.tolist(), network.target.tolist(), network.flow.tolist()):
        ends = topology.names[source], topology.names[target]
        graph.add_edge(*ends, flow=flow + graph.get_edge_data(*ends, default={"flow": 0.0})["flow"])
    return graph


def graph_to_mapping(graph: Any) -> dict[str, Any]:
    """Attributes that mean nothing here, such as positions for drawing, are passed over."""
    if not isinstance(graph, nx.Graph):
        raise RtdsimError(f"expected a networkx graph, not {graph!r:.60}")
    if "at_time" in graph.graph:
        cause = (
            "this graph has only the flows of one moment, without its model's schedules, overflows or species"
        )
        raise RtdsimError(
            cause, "Use that model itself; or to hold those flows, delete graph.graph['at_time']."
        )
    units = graph.graph.get("units") or {}
    if not isinstance(units, dict):
        raise RtdsimError(
            "the graph's 'units' must be a mapping", "Write it like {'volume': 'L', 'flow': 'L/s'}."
        )

    def written(attributes: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
        fields = {key: value for key, value in attributes.items() if key in keys}
        for key, value in fields.items():
            if isinstance(value := as_written(value), numbers.Real) and (
                unit := units.get(_UNIT_OF_FIELD.get(key))
            ):
                fields[key] = f"{float(value)!r} {unit}"
        return fields

    mapping = {
        key: graph.graph[key]
        for key in ("name", "description", "parameters", "stimulus", "time")
        if key in graph.graph
    }
    if reported := {key: units[key] for key in ("time", "concentration") if key in units}:
        mapping["units"] = reported
    mapping["zones"] = {
        node: written(fields, ("type", *ZONE_FIELDS)) for node, fields in graph.nodes(data=True)
    }
    mapping["streams"] = [
        ({"from": str(a), "to": str(b)} if graph.is_directed() else {"between": [str(a), str(b)]})
        | written(fields, ("flow", "fraction"))
        for a, b, fields in graph.edges(data=True)
    ]
    return mapping
