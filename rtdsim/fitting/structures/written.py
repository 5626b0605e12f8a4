"""A tree as a model file in the manner of the built-in ones: shares of a volume V, and multiples of a flow
Q."""

from collections import Counter
from typing import Any

from ...arrays import Array
from ...zones.types import RANGES
from .tree import MOST_RATIO, STREAM, ZONES, Node, is_exchange, name, volume, with_times, with_values

_NAMES = {"plug": "pipe", "tank": "tank", "tanks": "tanks"}


class Written:
    """If the vessel's V/Q is given, what the zones leave of it is dead. Else the largest zone takes the
    rest."""

    def __init__(self, tree: Node, space_time: float | None) -> None:
        self._tree, self._counts = tree, Counter[str]()
        self._whole = space_time or volume(tree)
        self._zones: dict[str, dict[str, Any]] = {"feed": {"type": "inlet", "flow": "Q"}}
        self._streams: list[dict[str, Any]] = []
        self._parameters: dict[str, Any] = {}  # in the order of the tree's values
        self._shares: dict[str, str] = {}  # by zone
        shares = with_times(tree, lambda time, flow: time * flow / self._whole)
        self._link(self._add(shares, "feed", "Q", False, ""), "drain")
        self._order, self._rest = list(self._parameters), None
        if space_time is None:
            zone = max(self._shares, key=lambda each: self._parameters[self._shares[each]]["value"])
            self._rest = self._shares.pop(zone)
            del self._parameters[self._rest]
        else:
            self._zones[zone := "dead"] = {"type": "dead"}
        left = " - ".join(["1", *self._shares.values()])
        self._zones[zone]["volume"] = f"({left}) * V" if self._shares else "V"
        self._zones["drain"] = {"type": "outlet"}
        self.free = list(self._parameters)

    def tree_at(self, values: dict[str, Array | float], space_time: float) -> Node:
        """For other values of its parameters, and another V/Q."""
        if self._rest:
            values = values | {self._rest: 1 - sum(values[each] for each in self._shares.values())}
        shares = with_values(self._tree, (float(values[each]) for each in self._order))
        return with_times(shares, lambda share, flow: share * space_time / max(flow, 1e-300))

    def mapping(self) -> dict[str, Any]:
        self._drop_needless_junctions()
        chains: list[list[str]] = []
        for each in self._streams:
            if len(each) == 2 and "from" in each:
                if not (chains and chains[-1][-1] == each["from"]):
                    chains.append([each["from"]])
                chains[-1].append(each["to"])
        return {
            "name": name(self._tree),
            "description": "Found by a search over networks. Other structures may give the same curve.",
            "parameters": {"V": 1, "Q": 1} | self._parameters,
            "zones": self._zones,
            "streams": [*map(" -> ".join, chains), *(each for each in self._streams if "flow" in each)],
        }

    def _fresh(self, word: str) -> str:
        self._counts[word] += 1
        return word if self._counts[word] == 1 else f"{word}{self._counts[word]}"

    def _parameter(self, key: str, value: float, low: float, high: float) -> str:
        self._parameters[key] = {"value": min(max(value, low), high), "min": low, "max": high}
        return key

    def _link(self, source: str, target: str, flow: str = "") -> None:
        self._streams.append({"from": source, "to": target} | ({"flow": flow} if flow else {}))

    def _junction(self, word: str) -> str:
        self._zones[zone := self._fresh(word)] = {"type": "junction"}
        return zone

    def _zone(self, node: Node, zone: str) -> str:
        self._shares[zone] = self._parameter(f"{zone}_share", node.values[0], 0, 1)
        self._zones[zone] = {"type": node.kind.split()[-1], "volume": f"{self._shares[zone]} * V"}
        if key := ZONES[node.kind]:
            self._zones[zone][key] = self._parameter(f"{zone}_{key}", node.values[1], *RANGES[key])
        self._zones[zone] |= {"boundary": "open"} if node.kind == "open dispersion" else {}
        return zone

    def _add(self, node: Node, source: str, flow: str, stated: bool, role: str) -> str:
        """After `source`, and gives its last zone. Unless its `flow` is `stated`, the balances find that."""
        if node.kind in ZONES:
            zone = self._zone(node, self._fresh(role + _NAMES.get(node.kind, "tube")))
            self._link(source, zone, flow * stated)
            return zone
        if node.kind == "series":
            for place, part in enumerate(node.parts):
                source = self._add(part, source, flow, stated and not place, role)
            return source
        return (self._side_by_side if node.kind == "parallel" else self._loop)(
            node, source, flow, stated, role
        )

    def _side_by_side(self, node: Node, source: str, flow: str, stated: bool, role: str) -> str:
        (side, main), ends = node.parts, []
        share = self._parameter(self._fresh("bypass" if side == STREAM else "split"), node.values[0], 0, 1)
        if side != STREAM:
            ends.append(self._add(side, source, f"{share} * {flow}", True, "side_"))
        ends.append(self._add(main, source, f"(1 - {share}) * {flow}", stated, role))
        join = self._junction("join")
        for end in ends:
            self._link(end, join)
        if side == STREAM:
            self._link(source, join, f"{share} * {flow}")
        return join

    def _loop(self, node: Node, source: str, flow: str, stated: bool, role: str) -> str:
        (forward, back), word = node.parts, "exchange" if is_exchange(node) else "recycle"
        ratio = self._parameter(self._fresh(word), node.values[0], 0, MOST_RATIO)
        if is_exchange(node):
            tank = self._add(forward, source, flow, stated, role)
            pair = [tank, self._zone(back, self._fresh("pocket"))]
            self._streams.append({"between": pair, "flow": f"{ratio} * {flow}"})
            return tank
        self._link(source, first := self._junction("mixer"), flow * stated)
        last = (
            first if forward == STREAM else self._add(forward, first, f"(1 + {ratio}) * {flow}", False, role)
        )
        if back == STREAM:
            self._link(last, first, f"{ratio} * {flow}")
        else:
            self._link(self._add(back, last, f"{ratio} * {flow}", True, "return_"), first)
        return last

    def _drop_needless_junctions(self) -> None:
        """What leads to one zone alone may as well enter that."""
        for zone in [key for key, fields in self._zones.items() if fields["type"] == "junction"]:
            leaving = [each for each in self._streams if each.get("from") == zone]
            if len(leaving) == 1 and "flow" not in leaving[0]:
                self._streams.remove(leaving[0])
                del self._zones[zone]
                for each in self._streams:
                    each |= {"to": leaving[0]["to"]} if each.get("to") == zone else {}
