"""The values that a fit may try, as the image of a unit cube.

Shares that must leave room for each other, as in a + b <= 1, take turns at what is left. So every point of
the cube is feasible, and a best fit with no dead volume lies on one of its faces.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from ..model.faults import CaseFaults
from ..model.model import Model, bound_model
from ..model.network import Network
from ..simulation.ensemble import MOST_ZONES_TOGETHER
from ..zones.types import DEAD

_WIDE = 200  # the ratio of two bounds from which a parameter is searched by its logarithm
_UNBOUNDED = 1e4  # how far, either way, a parameter with no bounds may move


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    knee: float  # above which it is searched by its logarithm

    @classmethod
    def between(cls, low: float, high: float) -> "Axis":
        if low > 0 and high > _WIDE * low:
            return cls(low, high, low / 10)
        return cls(low, high, min(0.1, high / _WIDE) if low == 0 and high >= 5 else 1e4 * (high - low))

    def value(self, share: Array) -> Array:
        low, high = math.asinh(self.low / self.knee), math.asinh(self.high / self.knee)
        inside = np.minimum(np.maximum(self.knee * np.sinh(low + share * (high - low)), self.low), self.high)
        return np.where(share >= 1, self.high, inside)

    def share(self, value: Array) -> Array:
        low, high = math.asinh(self.low / self.knee), math.asinh(self.high / self.knee)
        return (np.arcsinh(value / self.knee) - low) / (high - low)


@dataclass(frozen=True)
class Sharing:
    """sum(weights * values) <= 1 for these; and = 1 if `full`, when the last takes what is left."""

    members: tuple[int, ...]
    weights: tuple[float, ...]
    full: bool


class Space:
    def __init__(
        self, model: Model, names: Sequence[str], ranges: Mapping[str, tuple[float, float]], no_dead: bool
    ) -> None:
        self._model, self.names, parameters = model, list(names), model.parameters
        self.factors = np.array(
            [bound_model(model).parameters.values[name].reported.factor for name in names]
        )
        self.defaults = np.array([parameters[name].value for name in names])
        self.axes = [Axis.between(*(ranges.get(name) or _range(model, name))) for name in names]
        small = len(model.zones) <= MOST_ZONES_TOGETHER
        self.sharings = self._sharings(model, no_dead) if names and small else []
        self._settle()

    def with_first(self, numbers: Collection[int]) -> "Space":
        """Those parameters take their turns first, so that they do not depend on the others."""
        other = copy(self)
        other.sharings = []
        for each in self.sharings:
            members, weights = zip(
                *sorted(zip(each.members, each.weights), key=lambda pair: pair[0] not in numbers)
            )
            other.sharings.append(Sharing(members, weights, each.full))
        other._settle()
        return other

    def _settle(self) -> None:
        settled = {sharing.members[-1] for sharing in self.sharings if sharing.full}
        self.searched = [n for n in range(len(self.names)) if n not in settled]
        self.constant = {
            sharing.members[0] for sharing in self.sharings if sharing.full and len(sharing.members) == 1
        }

    def in_si(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.names, (values * self.factors).T))

    def network(self, values: Array) -> Network:
        """With an axis of cases, feasible or not. It fails where arrays cannot express the model."""
        with np.errstate(all="ignore"):
            return bound_model(self._model).at_values(self.in_si(values), CaseFaults(len(values))).network

    def _sharings(self, model: Model, no_dead: bool) -> list[Sharing]:
        """Found as volumes and flows that fall in a straight line with some of the parameters."""

        steps = np.array(
            [
                min(0.01 * (axis.high - axis.low), 0.01 * abs(v) + 1e-3)
                for axis, v in zip(self.axes, self.defaults)
            ]
        )
        shifts = np.vstack(
            [0 * steps, np.diag(steps), np.outer([7, 19], steps * np.linspace(1, 2, len(steps)))]
        )
        try:
            network = self.network(self.defaults + shifts)
        except (RtdsimError, np.linalg.LinAlgError):
            return []
        found = np.concatenate([network.volume, network.flow])
        slopes, sharings = (found[:, 1:-2] - found[:, :1]) / steps, []
        taken: set[int] = set()
        dead = np.flatnonzero(bound_model(model).network.declared == DEAD).tolist()
        for row in sorted(range(len(found)), key=lambda row: row not in dead):
            members = np.flatnonzero(-slopes[row] * steps > 1e-9 * abs(found[row]).max())
            full = no_dead and row in dead
            if len(members) < 2 - full or taken & set(members.tolist()):
                continue
            room = found[row, 0] - slopes[row, members] @ self.defaults[members]
            weights = -slopes[row, members] / room if room > 0 else np.nan * members
            # The other parameters, such as V, may scale the amount, but must not move its zero.
            left = 1 - (self.defaults + shifts[-2:])[:, members] @ weights
            others = np.delete(shifts[-2:], members, 1) @ np.delete(
                slopes[row] / (found[row, 0] or np.inf), members
            )
            scalings = [
                1 + others,
                *((1 + shifts[-2:] / np.where(self.defaults, self.defaults, np.inf)).T),
                1,
            ]
            if any(
                np.allclose(found[row, -2:], room * left * scaling, 1e-7, 1e-12 * room)
                for scaling in scalings
            ):
                # Differences leave the weights a rounding off, which must not put the face outside.
                face, rounded = self.defaults.copy(), weights.round(6)
                face[members] = np.eye(len(members))[0] / rounded[0] if rounded[0] else np.inf
                network = self.network(face[None])
                inside = np.concatenate([network.volume, network.flow])[row, 0] >= 0
                weights = np.where(inside & (abs(weights - rounded) < 1e-10), rounded, weights * (1 + 1e-10))
                order = np.argsort(self.defaults[members] * weights, kind="stable")
                sharings.append(Sharing(tuple(members[order].tolist()), tuple(weights[order].tolist()), full))
                taken |= set(members.tolist())
        return sharings

    def _turns(self, sharing: Sharing, values: Array) -> Iterator[tuple[int, float, Array]]:
        """Each member with its lowest value, and its highest given the values of those before it."""
        room: Any = 1 - sum(
            weight * self.axes[member].low for member, weight in zip(sharing.members, sharing.weights)
        )
        for member, weight in zip(sharing.members, sharing.weights):
            low = self.axes[member].low
            yield member, low, np.minimum(self.axes[member].high, low + np.maximum(room, 0) / weight)
            room = room - weight * (values[:, member] - low)

    def values(self, points: Array) -> Array:
        """From rows in the unit cube to rows of values, in the parameters' own units."""
        shares, values = np.ones((2, len(points), len(self.names)))
        shares[:, self.searched] = points
        shared = set()
        for sharing in self.sharings:
            for member, low, high in self._turns(sharing, values):
                values[:, member] = low + shares[:, member] * (high - low)
                shared.add(member)
        for number in set(range(len(self.names))) - shared:
            values[:, number] = self.axes[number].value(shares[:, number])
        return values

    def points(self, values: Array) -> Array:
        """The other way, for values that are feasible; else a point that is near."""
        shares = np.column_stack(
            [axis.share(column) for axis, column in zip(self.axes, values.T)] or [values]
        )
        for sharing in self.sharings:
            for member, low, high in self._turns(sharing, values):
                shares[:, member] = (values[:, member] - low) / np.maximum(high - low, 1e-300)
        return np.clip(shares[:, self.searched], 0, 1)


def _range(model: Model, name: str) -> tuple[float, float]:
    parameter = model.parameters[name]
    size = abs(parameter.value) or 1.0
    low = (
        parameter.min
        if parameter.min is not None
        else parameter.value / _UNBOUNDED
        if parameter.value >= 0
        else -size * _UNBOUNDED
    )
    high = parameter.max if parameter.max is not None else size * _UNBOUNDED
    if not low < high:
        raise RtdsimError(
            f"the bounds of '{name}' leave it no room to be fitted", "Widen them, or leave it out."
        )
    return low, high
