"""Impulses, followed as amounts through junctions and plugs until a tank or a measured zone takes them in."""

from collections import defaultdict
from functools import cache

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError, quoted
from ..quantities.units import Unit
from ..signals.curves import Curves
from ..signals.piecewise import TIME_SLACK
from ..zones.types import INLET, TANK
from .layout import Layout
from .passage import Plug
from .reactions import Reactions

_FADED = 1e-14  # of the largest dose
_SHORTLY = 1e-6  # of a piece of the flows


class Impulses:
    """Each list holds rows of (time, amount), by node."""

    def __init__(self, layout: Layout, unit: Unit, reactions: Reactions | None, species: int) -> None:
        self._layout, self._unit, self._reactions, self._species = layout, unit, reactions, species
        self.doses: list[tuple[int, float, float]] = []
        self.passing: dict[int, Array] = {}
        self.absorbed: dict[int, Array] = {}  # by tanks
        self._exits = {entrance: node for node, entrance in layout.entrances.items()}
        self._leaving = cache(self._find_leaving)

    def _find_leaving(self, node: int) -> tuple[Array, Curves]:
        """Its edges; and as curves their flows, and then the whole flow out of it."""
        layout, zone = self._layout, self._layout.owner[[node]]
        edges = np.flatnonzero(layout.source == node)
        own = layout.rates.series[:, :, layout.carrier[edges]] * layout.multiple[edges]
        sums = layout.hydraulics.outflow if layout.kinds[node] in (INLET, TANK) else layout.hydraulics.inflow
        return edges, Curves(layout.rates.breaks, np.concatenate([own, sums(zone).series], axis=2))

    def _shortly_after(self, times: Array, share: float = _SHORTLY) -> Array:
        breaks = self._layout.rates.breaks
        return times + share * (breaks[self._layout.rates.piece_at(times) + 1] - times)

    def _flows(self, node: int, times: Array) -> Array:
        """Where the flow starts from nothing at that very time, those of a moment later."""
        curves = self._leaving(node)[1]
        now, soon = curves(times), curves(self._shortly_after(times, 1e-9))
        return np.where(now[:, -1:] > soon[:, -1:] / 1000, now, soon)

    def flow(self, node: int, times: Array) -> Array:
        flows = self._flows(node, times)[:, -1]
        if (stopped := flows <= 0).any():
            name, time = quoted(self._layout.name(node)), self._unit.show(times[stopped][0])
            hint = "Give the pulse a 'start' at which there is a flow, or put it into a tank."
            raise RtdsimError(f"at time {time}, no flow takes the pulse from {name}", hint)
        return flows

    def follow(self, doses: list[tuple[int, float, float]]) -> None:
        """Each is a node, a time and an amount."""
        layout, end, count = self._layout, self._layout.hydraulics.end, 0
        waiting, passing, absorbed = (defaultdict[int, list[Array]](list) for _ in range(3))
        for node, time, amount in doses:
            waiting[node].append(np.array([[time, amount]]))
        self.doses = doses
        least = _FADED * max((abs(amount) for *_, amount in doses), default=0)
        while waiting:
            rows = _merged(waiting.pop(node := next(iter(waiting))))
            rows = rows[(rows[:, 0] < end) & (abs(rows[:, 1]) > least)]
            if layout.kinds[node] == TANK:
                rows = self._absorb(node, rows, absorbed[node])
            if not len(rows):
                continue
            if (count := count + len(rows) + 20) > limits.IMPULSES:
                raise RtdsimError(
                    f"the pulse splits into more than the limit of {limits.IMPULSES:,} impulses",
                    "Shorten the run, feed a short box instead, or put a tank in the loops that have none.",
                )
            passing[node].append(rows)
            times, amounts = rows.T
            if (zone := self._exits.get(node)) is None:
                shares = self._flows(node, times)[:, :-1] / self.flow(node, times)[:, None]
                if (passes := self._reactions) and node in passes.holding_back:
                    shares *= passes.sharing[
                        passes.multiple[layout.carrier[self._leaving(node)[0]], self._species]
                    ](times)
                for target, share in zip(layout.target[self._leaving(node)[0]].tolist(), shares.T):
                    waiting[target].append(np.column_stack([times, amounts * share]))
            elif isinstance(plug := layout.passages[zone], Plug):
                later = np.minimum(plug.exit_time(times), end)
                waiting[zone].append(np.column_stack([later, amounts * plug.surviving(times, later)]))
        self.passing = {node: _merged(lists) for node, lists in passing.items()}
        self.absorbed = {node: _merged(lists) for node, lists in absorbed.items() if lists}

    def entering(self, passage: int) -> Array:
        return self.passing.get(self._layout.entrances[passage], np.zeros((0, 2)))

    def _absorb(self, node: int, rows: Array, absorbed: list[Array]) -> Array:
        """Gives those that pass on, as they do through an empty storage that has an outflow."""
        layout, passes = self._layout, np.zeros(len(rows), bool)
        if layout.storage[node] >= 0:
            volume, times = layout.hydraulics.volumes[[layout.storage[node]]], rows[:, 0]
            empty = volume(times)[:, 0] <= 1e-12 * abs(volume.series).max()
            soon, inflow = self._shortly_after(times), layout.hydraulics.inflow(np.array([node]))
            passes = empty & (self._flows(node, times)[:, -1] > 1e-3 * inflow(soon)[:, 0])
            # Otherwise it has no concentration until there is some fluid to hold it.
            if (dry := empty & ~passes & (volume(soon)[:, 0] <= 0)).any():
                name, time = quoted(layout.name(node)), self._unit.show(times[dry][0])
                hint = "Give the pulse a 'start' at which it holds some fluid."
                raise RtdsimError(f"at time {time}, storage {name} is empty and cannot take the pulse", hint)
            waits = (soon - times) * (empty & ~passes)
            if layout.decay[node] >= 0:
                rows[:, 1] *= np.exp(-waits * layout.hydraulics.decay(times)[:, layout.decay[node]])
            rows[:, 0] += waits
        absorbed += [rows[~passes]] * (not passes.all())
        return rows[passes]


def _merged(lists: list[Array]) -> Array:
    rows = np.concatenate(lists)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    firsts = np.flatnonzero(np.diff(rows[:, 0], prepend=-1) > 10 * TIME_SLACK * rows[:, 0])
    return np.column_stack([rows[firsts, 0], np.add.reduceat(rows[:, 1], firsts)]) if len(firsts) else rows
