"""A model as plain numbers: what each zone holds and each stream carries."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, assemble, reachable
from ..zones.shape import Shape
from ..zones.types import DEAD, INLET, JUNCTION, OUTLET, PLUG, SHAPED, TANK

if TYPE_CHECKING:
    from .repair import Repair


@dataclass(frozen=True, eq=False)
class Network:
    """Values may have a last axis of cases. Flows are in volume per time, both in the model's scales."""

    declared: Array  # each zone's role as written
    source: Array
    target: Array
    flow: Array
    throughput: Array
    volume: Array
    initial: Array
    decay: Array  # first-order rate constants
    shapes: Mapping[int, Shape]
    repair: "Repair | None" = None
    coupled: bool = False  # it joins copies for several species, so its flows need not balance
    capacity: Array | None = None  # if there are storages; infinite for other zones

    @cached_property
    def roles(self) -> Array:
        """As the zones act: with no volume as junctions, with no flow as dead."""
        roles = np.empty(self.volume.shape, np.int8)
        roles.T[...] = self.declared
        holding = (roles == TANK) | (roles == PLUG) | (roles == SHAPED)
        roles[holding & (self.throughput == 0)] = DEAD
        roles[(holding | (roles == DEAD)) & (self.volume == 0)] = JUNCTION
        return roles

    @cached_property
    def space_time(self) -> Array:
        return self.volume / np.where(self.throughput == 0, np.inf, self.throughput)

    @cached_property
    def inert(self) -> "Network":
        """The same for a tracer that does not decay."""
        return replace(self, decay=np.zeros_like(self.decay)) if self.decay.any() else self

    @cached_property
    def cumulants(self) -> tuple[Array, Array, Array]:
        """Of the time that one pass through each zone takes."""
        time, mixed = self.space_time, self.roles == TANK
        found = time.copy(), mixed * time**2, 2 * mixed * time**3
        for zone, shape in self.shapes.items():
            for power, (values, own) in enumerate(zip(found, shape.cumulants()), 1):
                values[zone] = np.where(time[zone] > 0, own, 0) * time[zone] ** power
        return found

    @cached_property
    def share(self) -> Array:
        """Each stream's part in what enters its target."""
        return self.flow / np.where(self.throughput == 0, np.inf, self.throughput)[self.target]

    @cached_property
    def inlets(self) -> Array:
        return np.flatnonzero(self.declared == INLET)

    @cached_property
    def outlets(self) -> Array:
        return np.flatnonzero(self.declared == OUTLET)

    @cached_property
    def flowing(self) -> Array:
        """The numbers of the streams that carry something."""
        return np.flatnonzero(self.flow if self.flow.ndim == 1 else self.flow.any(1))

    @cached_property
    def feed(self) -> Any:
        return self.throughput[self.inlets].sum(0)

    @property
    def is_lopsided(self) -> Any:
        """Some flow is so far above the feed that rounding in a sum of flows matters."""
        return (self.feed > 0) & (self.throughput.max(0) > 1e7 * self.feed)

    def downstream(self, starts: Array) -> Array:
        return reachable(self.source[self.flowing], self.target[self.flowing], len(self.declared), starts)

    def leading_to(self, ends: Array) -> "Network":
        """With every zone that has no bearing on these left empty and unfed."""
        kept = reachable(self.target[self.flowing], self.source[self.flowing], len(self.declared), ends)
        shapes = {zone: shape for zone, shape in self.shapes.items() if kept[zone]}
        return replace(self, flow=self.flow * kept[self.target], volume=self.volume * kept, shapes=shapes)

    def components(self) -> list[Array]:
        """The groups of two or more zones that flows connect."""
        from scipy.sparse.csgraph import connected_components

        ends, shape = (self.source[self.flowing], self.target[self.flowing]), (len(self.declared),) * 2
        labels = connected_components(
            assemble(*ends, np.ones(len(self.flowing)), shape, False), directed=False
        )[1]
        order = np.argsort(labels, kind="stable")
        return [
            group for group in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(group) > 1
        ]

    @cached_property
    def accessible(self) -> Array:
        """The zones that the feed reaches; in a closed vessel, those that take part in a flow."""
        if np.any(self.feed):
            return self.downstream(self.inlets)
        return self.downstream(self.source[self.flowing] if len(self.flowing) else self.first_tank)

    @cached_property
    def first_tank(self) -> Array:
        """Its number, or nothing. One that is mixed with others comes before one that is not."""
        roles = self.roles if self.roles.ndim == 1 else self.roles[:, 0]
        mixed, still = (np.flatnonzero((self.declared == TANK) & (roles == role)) for role in (TANK, DEAD))
        return np.concatenate([mixed, still])[:1]
