"""What a run gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, quoted, suggestion
from ..model.hydraulics import flows_and_volumes
from ..model.model import Model, bound_model
from ..model.stimulus import Stimulus
from .stored import Stored


@dataclass(frozen=True)
class Balance:
    """Amounts of tracer at the last time. Each is worked out on its own, so their sum is a check."""

    initial: float
    entered: float
    left: float
    inside: float
    unit: str = ""
    reacted: float = 0.0  # where zones have a decay: what the others leave over, and so no check

    @property
    def error(self) -> float:
        """What is unaccounted for, as a share of the largest amount."""
        largest = max(abs(self.initial), abs(self.entered), abs(self.left), abs(self.inside))
        return (
            (self.initial + self.entered - self.left - self.inside - self.reacted) / largest
            if largest
            else 0.0
        )


@dataclass(frozen=True, eq=False, repr=False)
class Result(Stored):
    """Concentrations over time, as `simulate` gives them. ``result[zone]`` is one curve, and with
    species ``result[zone, species]``.

    Attributes
    ----------
    time : ndarray
        The output times.
    zones : tuple of str
        The recorded zones.
    concentration : ndarray
        The curves, zone by time; or zone by species by time. Impulses are not in them.
    impulses : mapping
        For each recorded zone, or pair of zone and species, rows of (time, area).
    balance : Balance
        The amounts of tracer `initial`, `entered`, `left`, `inside` and `reacted` at the last time, with
        their `unit` and the relative `error` of their sum.
    time_unit, concentration_unit : str
        Each is empty if the model has none.
    model : Model
        The vessel.
    stimulus : Stimulus
        What was fed. A Python function is replaced by the polynomials that stood for it.
    solver : str
        The solver that did the work, which is never ``"auto"``.
    rtol : float
        The error that was allowed, as a share of each curve's peak.
    warnings : tuple of str
        Reasons to doubt the result.
    resolution : float
        The width in time over which arrivals were merged, or 0 if the curves meet `rtol` point by point.
    steady_start : bool
        Whether the run began from the steady state.
    limit : tuple of float or None
        The low and high ends of the band that was asked for. An open end is infinite.
    excursions : mapping
        With a limit, rows of (leaves the band, is back in it) for each recorded outlet, or for each recorded
        zone if none is an outlet. One that is still going on ends at the last time.
    species, species_units : tuple of str
        The names and units of the species, if the model has any. `concentration_unit` is then empty unless
        they share one.
    conserved : mapping
        With species, a `Balance` for each sum of them that no reaction changes, such as ``"A + C"``.
        `balance` is the one that closes worst.
    limit_species : str
        With species, the one that the limit is on.

    Examples
    --------
    >>> result = rtdsim.simulate(rtdsim.load("ideal-tank"), "step", [0, 1])
    >>> round(float(result["drain"][-1]), 4), round(result.balance.inside, 4)
    (0.6321, 0.6321)
    """

    _kind = "run"

    time: Array
    zones: tuple[str, ...]
    concentration: Array
    impulses: Mapping[Any, Array]
    balance: Balance
    time_unit: str
    concentration_unit: str
    model: Model
    stimulus: Stimulus
    solver: str
    rtol: float
    warnings: tuple[str, ...] = ()
    steady_start: bool = False
    limit: tuple[float, float] | None = None
    excursions: Mapping[str, Array] = field(default_factory=dict)
    resolution: float = 0.0
    species: tuple[str, ...] = ()
    species_units: tuple[str, ...] = ()
    conserved: Mapping[str, Balance] = field(default_factory=dict)
    limit_species: str = ""

    @cached_property
    def _hydraulics(self) -> tuple[Array, Array]:
        bound = bound_model(self.model)
        return flows_and_volumes(
            bound, np.array([bound.topology.index[zone] for zone in self.zones]), self.time
        )

    @property
    def flow(self) -> Mapping[str, Array]:
        """For each recorded zone, the flow that leaves it at each time, in `volume_unit` per `time_unit`."""
        return ByZone(zip(self.zones, self._hydraulics[0]))

    @property
    def volume(self) -> Mapping[str, Array]:
        """For each recorded zone, its volume at each time. Only that of a storage changes."""
        return ByZone(zip(self.zones, self._hydraulics[1]))

    @property
    def volume_unit(self) -> str:
        """The unit of `volume`, which is empty if the model has none."""
        return bound_model(self.model).scales.volume.text

    def __getitem__(self, zone: str | tuple[str, str]) -> Array:
        return self.concentration[curve_index(self.zones, zone, self.model, bool(self.species))]

    def __contains__(self, zone: object) -> bool:
        return zone in self.zones or zone in self.impulses

    def __repr__(self) -> str:
        span = f"{len(self.time):,} times to {self.time[-1]:g} {self.time_unit}".rstrip()
        return f"<rtdsim.Result: {len(self.zones):,} zones at {span}, by {self.solver}>"


class UnknownName(RtdsimError, KeyError):
    pass


class ByZone(dict[Any, Array]):
    """A dict whose missing keys are explained."""

    def __missing__(self, zone: str) -> Array:
        raise UnknownName(f"zone {quoted(zone)} is not in this result", suggestion(zone, map(str, self)))

    @staticmethod
    def position(zones: tuple[str, ...], zone: str, model: Model) -> int:
        if str(zone) in zones:
            return zones.index(str(zone))
        hint = "Name it in 'record'." if str(zone) in model.zones else suggestion(zone, zones)
        raise UnknownName(f"zone {quoted(zone)} is not in this result", hint)


def curve_keys(zones: tuple[str, ...], species: tuple[str, ...]) -> list[Any]:
    """In the order of the curves."""
    return [(zone, name) for zone in zones for name in species] if species else list(zones)


def curve_name(key: str | tuple[str, str]) -> str:
    """As commands write it: `drain`, or with species `drain.C`."""
    return key if isinstance(key, str) else ".".join(key)


def curve_index(zones: tuple[str, ...], key: Any, model: Model, by_species: bool) -> tuple[int, ...]:
    """Of a zone; or of a zone and a species, as a pair or as `drain.C`."""
    if not by_species:
        if isinstance(key, tuple):
            raise UnknownName("this result has no species", "Give the zone's name alone.")
        return (ByZone.position(zones, key, model),)
    if not isinstance(key, tuple):
        alone = str(key) in model.zones or "." not in str(key)
        if alone and len(model.species) > 1:
            raise UnknownName(
                f"{quoted(key)} has several species", f"Name one too, as in [{key!r}, {model.species[0]!r}]."
            )
        key = (key, model.species[0]) if alone else str(key).rsplit(".", 1)
    if len(key) != 2 or key[1] not in model.species:
        raise UnknownName(f"unknown species {quoted(key[-1])}", suggestion(key[-1], model.species))
    return ByZone.position(zones, key[0], model), model.species.index(key[1])
