"""A network as a tree: zones that are joined in series, side by side, or in a loop.

A bypass is a parallel `stream`, which takes no time. An exchange is a recycle from a tank through another.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...zones.types import RANGES

# Each with the name of its second value. The first is the V/Q of one pass.
ZONES = {
    "plug": "",
    "laminar": "",
    "dispersion": "peclet",
    "open dispersion": "peclet",
    "tanks": "n",
    "tank": "",
}
MOST_RATIO = 1000.0


class Node(NamedTuple):
    kind: str
    values: tuple[float, ...] = ()
    parts: tuple["Node", ...] = ()


STREAM = Node("stream")


def series(*parts: Node) -> Node:
    """In a fixed order, which the outlet's curve does not depend on. Plugs in a row are one."""
    flat = [each for part in parts for each in (part.parts if part.kind == "series" else [part])]
    delay = sum(each.values[0] for each in flat if each.kind == "plug")
    rest = sorted((each for each in flat if each.kind not in ("plug", "stream")), key=_rank)
    found = [Node("plug", (delay,))] * bool(delay) + rest
    return Node("series", (), tuple(found)) if len(found) > 1 else found[0] if found else STREAM


def parallel(first: Node, second: Node, share: float) -> Node:
    """A bypass comes first, and two bypasses are one."""
    if _rank(second) < _rank(first):
        first, second, share = second, first, 1 - share
    if second == STREAM:
        return STREAM
    if first == STREAM and second.kind == "parallel" and second.parts[0] == STREAM:
        return parallel(STREAM, second.parts[1], share + (1 - share) * second.values[0])
    return Node("parallel", (share,), (first, second))


def recycle(forward: Node, back: Node, ratio: float) -> Node:
    """What comes straight back to a tank changes nothing."""
    if back == STREAM and (forward.kind in ("tank", "stream") or forward.parts[1:] == (STREAM,)):
        return scaled(forward, 1 + ratio)
    return Node("recycle", (ratio,), (forward, back))


def rebuilt(node: Node, parts: list[Node]) -> Node:
    if node.kind == "series":
        return series(*parts)
    return (parallel if node.kind == "parallel" else recycle)(parts[0], parts[1], node.values[0])


def _rank(node: Node) -> tuple[bool, int, str]:
    return node != STREAM, size(node), name(node)


def nodes(node: Node) -> Iterator[Node]:
    yield node
    for part in node.parts:
        yield from nodes(part)


def size(node: Node) -> int:
    """The number of its parameters."""
    return len(node.values) + sum(map(size, node.parts))


def is_exchange(node: Node) -> bool:
    return node.kind == "recycle" and node.parts[0].kind == node.parts[1].kind == "tank"


def name(node: Node) -> str:
    """Which also tells it from every other structure."""
    if not node.parts:
        return node.kind
    parts = [name(part) for part in node.parts]
    if node.kind == "series":
        return " -> ".join(parts)
    if node.kind == "parallel":
        return f"bypass({parts[1]})" if node.parts[0] == STREAM else f"parallel({parts[0]}; {parts[1]})"
    if is_exchange(node):
        return "exchange(tank; tank)"
    return f"recycle({parts[0]})" if node.parts[1] == STREAM else f"recycle({parts[0]}; back by {parts[1]})"


def flows_in(node: Node, flow: float) -> list[float]:
    """Through each of its parts."""
    if node.kind == "parallel":
        return [flow * node.values[0], flow * (1 - node.values[0])]
    if node.kind == "recycle":
        return [flow * (1 + node.values[0]), flow * node.values[0]]
    return [flow] * len(node.parts)


def with_times(node: Node, change: Callable[[float, float], float], flow: float = 1.0) -> Node:
    """`change` gets each zone's first value and the flow through it."""
    if node.kind in ZONES:
        return node._replace(values=(change(node.values[0], flow), *node.values[1:]))
    parts = zip(node.parts, flows_in(node, flow))
    return node._replace(parts=tuple(with_times(part, change, own) for part, own in parts))


def scaled(node: Node, factor: float) -> Node:
    return with_times(node, lambda time, _: factor * time)


def volume(node: Node) -> float:
    """For a feed of 1."""
    zones = nodes(with_times(node, lambda time, flow: time * flow))
    return sum(each.values[0] for each in zones if each.kind in ZONES)


def has_impulses(node: Node) -> bool:
    """Whether some of a pulse can get through without being spread."""
    if not node.parts:
        return node.kind in ("plug", "stream")
    passing = [has_impulses(part) for part in node.parts]
    return all(passing) if node.kind == "series" else any(passing) if node.kind == "parallel" else passing[0]


def values_of(node: Node) -> list[float]:
    return [value for each in nodes(node) for value in each.values]


def with_values(node: Node, values: Iterator[float]) -> Node:
    own = tuple([next(values) for _ in node.values])
    return Node(node.kind, own, tuple([with_values(part, values) for part in node.parts]))


def limits(node: Node, shortest: float, longest: float) -> tuple[Array, Array, Array]:
    """For each value: whether it is a share, and its bounds as a logarithm, or for a share as a logit."""
    rows: list[tuple[bool, float, float]] = []
    for each in nodes(node):
        if each.kind in ZONES:
            rows += [(False, shortest, longest)] + [
                (False, *RANGES[ZONES[each.kind]]) for _ in each.values[1:]
            ]
        elif each.values:
            rows.append((True, 1e-4, 1e4) if each.kind == "parallel" else (False, 1e-4, MOST_RATIO))
    is_share, low, high = np.array(rows).T
    return is_share > 0, np.log(low), np.log(high)
