"""The networks that are one change away from another, each with starting values that keep its mean."""

from collections.abc import Iterator

from .tree import STREAM, ZONES, Node, name, parallel, rebuilt, recycle, scaled, series, size, volume

_MOST_WITH_LAMINAR = 3  # parameters; its transform is slow


def _zone(kind: str, time: float, tanks: float = 4.0) -> Node:
    """Shaped ones have about the spread of so many tanks."""
    second = {"n": (tanks,), "peclet": (max(2 * tanks - 2, 0.5),), "": ()}[ZONES[kind]]
    return Node(kind, (time / (1 + 2 / second[0]) if kind == "open dispersion" else time, *second))


def first_networks(mean: float) -> list[Node]:
    return [_zone(kind, mean * each) for kind in ("tank", "laminar", "plug") for each in (0.3, 0.7, 1, 2)]


def neighbours(tree: Node, sizes: set[int]) -> dict[str, list[Node]]:
    """By name, those of some sizes: larger ones, those with one zone of another type, and smaller ones."""
    found: dict[str, list[Node]] = {}
    for each in _anywhere(tree) if sizes else ():
        count = size(each)
        if count in sizes and (count <= _MOST_WITH_LAMINAR or "laminar" not in name(each)):
            found.setdefault(name(each), []).append(each)
    return found


def _anywhere(node: Node) -> Iterator[Node]:
    if node == STREAM:
        return
    yield from _grown(node)
    yield from _swapped(node) if node.kind in ZONES else _pruned(node)
    for place, part in enumerate(node.parts):
        before, after = list(node.parts[:place]), list(node.parts[place + 1 :])
        yield from (rebuilt(node, [*before, each, *after]) for each in _anywhere(part))
        if node.kind == "series" and len(node.parts) > 2:
            yield from (series(part, each) for each in _grown(series(*before, *after)))


def _grown(node: Node) -> Iterator[Node]:
    mean = volume(node)
    for kind in "plug", "tank", "tanks":
        for share in 0.05, 0.2, 0.5:
            yield series(scaled(node, 1 - share), _zone(kind, share * mean))
    for share in 0.05, 0.3:
        yield parallel(STREAM, scaled(node, 1 / (1 - share)), share)
    for ratio in 0.2, 1, 4:
        yield recycle(scaled(node, 1 / (1 + ratio)), STREAM, ratio)
    for kind in "plug", "tank", "tanks":
        for time in (0.15, 0.3, 0.5, 0.75, 1.3, 1.8, 2.5, 4) if kind != "tank" else (0.1, 0.4, 2, 5):
            for share, tanks in (0.12, 20), (0.35, 6):
                rest = max(1 - share * time, 0.5) / (1 - share)
                yield parallel(_zone(kind, time * mean, tanks), scaled(node, rest), share)
        for ratio, share in (0.15, 0.2), (0.15, 0.4), (0.5, 0.2), (0.5, 0.5), (2, 0.3), (2, 0.6):
            yield recycle(scaled(node, (1 - share) / (1 + ratio)), _zone(kind, share * mean / ratio), ratio)


def _swapped(node: Node) -> Iterator[Node]:
    if len(node.values) > 1:
        spreads = [node.values[1] if node.kind == "tanks" else node.values[1] / 2 + 1]
    else:
        spreads = {"tank": [0.7, 1.5, 4, 20], "plug": [15.0, 300], "laminar": [3.0, 15]}[node.kind]
    time = node.values[0] * (1 + 2 / node.values[1] if node.kind == "open dispersion" else 1)
    for kind in ZONES:
        if kind != node.kind:
            yield from (_zone(kind, time, tanks) for tanks in spreads[: None if ZONES[kind] else 1])
    if len(node.values) > 1:
        share = min(spreads[0] ** -0.5, 0.9)
        yield series(_zone("plug", (1 - share) * time), _zone("tank", share * time))


def _pruned(node: Node) -> Iterator[Node]:
    for place in range(len(node.parts)):
        rest = series(*node.parts[:place], *node.parts[place + 1 :])
        if rest != STREAM:
            yield from (rest, scaled(rest, volume(node) / volume(rest)))
    if node.kind != "series":
        yield from (rebuilt(node, parts) for parts in ([STREAM, node.parts[1]], [node.parts[0], STREAM]))
        yield _zone("tanks", volume(node), 2)
