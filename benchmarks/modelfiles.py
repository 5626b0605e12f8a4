"""Writes the large input files that the scale benchmark reads."""

import csv
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml


def write_tables(mapping: dict[str, Any], folder: Path) -> Path:
    """Tanks and the streams among them go to CSV, as from CFD; the feed and drain stay in the model file."""
    ends = {name: zone for name, zone in mapping["zones"].items() if zone["type"] != "tank"}
    tanks = [(name, zone["volume"]) for name, zone in mapping["zones"].items() if name not in ends]
    streams = _one_way(mapping)
    outer = [stream for stream in streams if stream[0] in ends or stream[1] in ends]
    inner = (stream for stream in streams if stream[0] not in ends and stream[1] not in ends)
    _write_csv(folder / "zones.csv", ["name", "volume"], tanks)
    _write_csv(folder / "streams.csv", ["from", "to", "flow"], inner)
    model = {
        "zones": ends,
        "streams": [{"from": a, "to": b, "flow": flow} for a, b, flow in outer],
        "tables": {
            "zones": {"file": "zones.csv", "name": "name", "volume": "volume"},
            "streams": {"file": "streams.csv", "from": "from", "to": "to", "flow": "flow"},
        },
    }
    path = folder / "tables.yaml"
    path.write_text(yaml.safe_dump(model, default_flow_style=None))
    return path


def write_yaml(mapping: dict[str, Any], path: Path) -> int:
    """One line for each zone and for each direction of a stream. Returns the number of streams."""
    streams, lines = _one_way(mapping), ["zones:"]
    for name, zone in mapping["zones"].items():
        lines.append(f"  {name}: {{{', '.join(f'{key}: {value}' for key, value in zone.items())}}}")
    lines += ["streams:", *(f"  - {{from: {a}, to: {b}, flow: {flow}}}" for a, b, flow in streams)]
    path.write_text("\n".join(lines) + "\n")
    return len(streams)


def _one_way(mapping: dict[str, Any]) -> list[tuple[str, str, float]]:
    """Through-flow and exchange in the same direction are added up, as across a face in CFD."""
    flows: dict[tuple[str, str], float] = defaultdict(float)
    for stream in mapping["streams"]:
        a, b = stream.get("between") or (stream["from"], stream["to"])
        flows[a, b] += stream["flow"]
        if "between" in stream:
            flows[b, a] += stream["flow"]
    return [(a, b, flow) for (a, b), flow in flows.items()]


def _write_csv(path: Path, header: list[str], rows: Iterable[tuple[Any, ...]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
