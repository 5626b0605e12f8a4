"""The amounts that were there at first, have entered, have left and are inside, each worked out on its
own."""

from collections.abc import Mapping
from copy import copy
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..engine import Request
from ..model.hydraulics import Hydraulics
from ..signals.curves import Curves
from ..zones.types import INLET, TANK
from .impulses import Impulses
from .layout import Layout
from .passage import Passage
from .reactions import Reactions


class Run(Protocol):
    request: Request
    hydraulics: Hydraulics
    layout: Layout
    held: list[Curves]

    @property
    def reactions(self) -> Reactions | None: ...

    @property
    def curves(self) -> Mapping[int, Curves]: ...

    @property
    def start(self) -> Array: ...

    @property
    def followed(self) -> list[Impulses]: ...

    def passages(self, node: int) -> list[Passage]: ...

    def for_a_passage(self, inflow: Curves) -> Curves: ...


class Accounts:
    def __init__(self, run: Run) -> None:
        self._run, self._layout, self._hydraulics = run, run.layout, run.hydraulics

    def _passed(self, zone: int, flow: Curves, times: Array) -> Array:
        """By time and species: the amount that such a flow takes from a zone. It may differ by species."""
        curve, later = self._run.curves[zone], np.maximum(times, 0)
        total = np.zeros((len(times), len(self._run.followed)))
        if flow.series.any():
            total += curve.integral_with(flow, later)
        for species, own in enumerate(self._run.followed):
            if (rows := own.passing.get(zone)) is not None:
                shares = flow(rows[:, 0])[:, species % flow.series.shape[2]] / own.flow(zone, rows[:, 0])
                amounts = rows[:, 1] * (shares if flow.series.shape[2] > 1 or zone not in self._ends else 1)
                total[:, species] += np.append(0, np.cumsum(amounts))[
                    rows[:, 0].searchsorted(later * (1 + 1e-13), "right")
                ]
        return total * (times >= 0)[:, None]

    @property
    def _ends(self) -> Array:
        network = self._run.request.bound.network
        return np.append(network.inlets, network.outlets)

    def left(self, times: Array) -> Array:
        """By time and species. What a junction holds back, with no other stream to give it to, has left
        too."""
        run, total = self._run, np.zeros((len(times), len(self._run.followed)))
        for zone in run.request.outlets.tolist():
            total += self._passed(zone, self._hydraulics.inflow(np.array([zone])), times)
        for zone in run.reactions.holding_back.tolist() if run.reactions else ():
            if run.reactions and self._layout.kinds[zone] != TANK:
                total += self._passed(zone, run.reactions.sharing[run.reactions.back[zone]], times)
        return total

    def _injected(self, time: float) -> Array:
        """By species, straight into tanks."""
        doses = (own.doses for own in self._run.followed)
        into = [
            [a for z, t, a in own if self._layout.kinds[z] != INLET and t <= time * (1 + 1e-13)]
            for own in doses
        ]
        return np.array(list(map(sum, into)), float)

    def entered(self, time: float) -> Array:
        """By species."""
        now, inlets = np.array([time]), self._run.request.bound.network.inlets
        fed = (
            self._passed(zone, self._hydraulics.outflow(np.array([zone])), now)[0] for zone in inlets.tolist()
        )
        return self._injected(time) + sum(fed)

    def of(self, weights: Array, time: float, left: Array, entered: Array | None = None) -> Array:
        """The four amounts of a sum of species that no reaction changes, given what has left of each."""
        run, layout, now = self._run, self._layout, np.array([max(time, 0.0)])
        initial, storages = layout.content @ run.start @ weights, np.flatnonzero(layout.storage >= 0)
        inside = sum(each(now)[0] @ weights for each in run.held)
        for node, volume in zip(storages.tolist(), self._hydraulics.volumes(now)[0]):
            inside += volume * run.curves[node](now)[0] @ weights
        for node, entrance in layout.entrances.items():
            passage, each, inflow = copy(layout.passages[node]), run.passages(node), run.curves[entrance]
            passage.level, passage.steady = float(weights @ [own.level for own in each]), each[0].steady
            passage.impulses = np.concatenate(
                [own.impulses * [1, weight] for own, weight in zip(each, weights)]
            )
            initial += passage.first_held()
            inside += passage.held(
                now.item(), run.for_a_passage(Curves(inflow.breaks, inflow.series @ weights[:, None]))
            )
        if time < 0:
            return np.array([initial, 0, 0, initial])
        gained = (self.entered(time) if entered is None else entered) @ weights
        if layout.ageing:
            fixed = layout.content[layout.storage < 0].sum() + sum(p.volume for p in layout.passages.values())
            gained += fixed * time + self._hydraulics.volumes.integral(now).sum()
        return np.array([initial, gained, left @ weights, inside])

    def handled(self) -> float:
        """About all that has entered of one tracer, whatever its sign."""
        inlets, hydraulics = self._run.request.bound.network.inlets, self._hydraulics
        sizes = [self._run.curves[zone].typical.item() for zone in inlets.tolist()]
        pulsed = sum(abs(amount) for *_, amount in self._run.followed[0].doses)
        aged = self._layout.ageing * self._layout.content.sum()
        return float((hydraulics.outflow(inlets).typical @ sizes + aged) * hydraulics.end + pulsed)
