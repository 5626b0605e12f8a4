"""What a run gives back."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..arrays import Array
from ..errors import RtdsimError, quoted, suggestion
from ..model.model import Model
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
    """Concentrations over time. `result[zone]` is one curve, without the impulses listed beside it."""

    _kind = "run"

    time: Array
    zones: tuple[str, ...]
    concentration: Array  # zone by time
    impulses: Mapping[str, Array]  # for each recorded zone, rows of (time, area)
    balance: Balance
    time_unit: str
    concentration_unit: str
    model: Model
    stimulus: Stimulus
    solver: str  # the one that did the work, never "auto"
    rtol: float
    warnings: tuple[str, ...] = ()

    def __getitem__(self, zone: str) -> Array:
        return self.concentration[ByZone.position(self.zones, zone, self.model)]

    def __contains__(self, zone: object) -> bool:
        return zone in self.zones

    def __repr__(self) -> str:
        span = f"{len(self.time):,} times to {self.time[-1]:g} {self.time_unit}".rstrip()
        return f"<rtdsim.Result: {len(self.zones):,} zones at {span}, by {self.solver}>"


class UnknownName(RtdsimError, KeyError):
    pass


class ByZone(dict[str, Array]):
    """A dict whose missing keys are explained."""

    def __missing__(self, zone: str) -> Array:
        raise UnknownName(f"zone {quoted(zone)} is not in this result", suggestion(zone, self))

    @staticmethod
    def position(zones: tuple[str, ...], zone: str, model: Model) -> int:
        if str(zone) in zones:
            return zones.index(str(zone))
        hint = "Name it in 'record'." if str(zone) in model.zones else suggestion(zone, zones)
        raise UnknownName(f"zone {quoted(zone)} is not in this result", hint)
