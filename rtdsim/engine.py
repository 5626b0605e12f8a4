"""What an engine is asked, and what it gives back. Everything above the engines is blind to which one ran."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array
from .errors import RtdsimError
from .model.bound import BoundModel
from .model.inputs import Inputs
from .signals.piecewise import Piecewise, horizon_of, staircase, summed
from .signals.signal import Signal

DEFAULT_RTOL = 1e-8


@dataclass
class Monitor:
    """Hears how a solver is getting on. `progress` gets the share done, and may raise to stop the run."""

    progress: Callable[[float], None] = lambda share: None
    evaluations: int = 0  # products with, or solutions by, the system's matrix


@dataclass(eq=False)
class Request:
    """A model, which may have an axis of cases, with its inputs; and what is wanted of it."""

    bound: BoundModel
    inputs: Inputs
    record: Array  # zones
    end: Any  # of the run, which may be by case
    probes: Array | None = None  # times at which a stimulus that is a function must be looked at
    drains: Array | None = None  # the outlets that count in `Samples.left`; by default all
    solver: str = "auto"
    rtol: float = DEFAULT_RTOL
    monitor: Monitor = field(default_factory=Monitor)
    repeated: bool = False  # many like it will follow, so compiling pays

    @property
    def outlets(self) -> Array:
        return self.bound.network.outlets if self.drains is None else self.drains

    @cached_property
    def horizon(self) -> Any:
        return horizon_of(self.end)


@dataclass
class Samples:
    """Curves at some times; and for one case, the amounts of tracer at the last of them."""

    curves: Array  # [case,] recorded zone, time; a mixture has a row for each species of each zone
    left: Array = field(default_factory=lambda: np.zeros(0))  # by each time
    initial: float = 0.0
    entered: float = 0.0
    inside: float = 0.0
    reacted: float = 0.0
    warnings: list[str] = field(default_factory=list)
    # Of a mixture, for each sum that its reactions conserve: the amounts initial, entered, left and inside,
    # and the size that their errors are judged against.
    conserved: Array | None = None


@dataclass(frozen=True)
class Method:
    """How a solution was found, and what it can be trusted for."""

    solver: str
    fastest: Any  # no curve is higher than this rate times its area still to come
    floor: float = 1e-13  # the share of the peak below which a curve is too uncertain to divide by
    resolution: float = 0.0  # the width over which arrivals were merged, if they were


class OneByOne(RtdsimError):
    """These cases cannot be solved together. Those that share one of `groups`, other than -1, may be."""

    def __init__(self, groups: Array | None = None) -> None:
        super().__init__("the cases must be solved one at a time")
        self.groups = groups


class Solution(ABC):
    """The recorded zones' concentrations up to the request's end. The solver runs when they are asked for."""

    def __init__(self, request: Request) -> None:
        self.request = request

    @cached_property
    def signals(self) -> list[Signal]:
        """That stand for the doses."""
        request = self.request
        probes = np.array([0, request.end]) if request.probes is None else request.probes
        return [dose.waveform.signal(probes, request.horizon, request.rtol) for dose in request.inputs.doses]

    @property
    @abstractmethod
    def method(self) -> Method:
        """That gave the last answer."""

    def warnings(self) -> list[str]:
        if not (resolution := self.method.resolution):
            return []
        width = self.request.bound.scales.time.show(resolution, 2)
        return [
            f"the arrivals are too many to follow one by one, so those within about {width} of each other "
            "are merged: tracer and the mean are kept, but narrower peaks are lowered, and may pass a limit "
            "unseen, and impulses join the curves; a shorter run is finer"
        ]

    @abstractmethod
    def at(self, times: Array) -> Samples:
        """At ascending times, impulses apart."""

    @abstractmethod
    def impulses(self, end: Any) -> Array:
        """Rows of (case, position in the record, time, area), sorted by the first three."""

    def poles(self) -> Array:
        """Rows of (position in the record, time, sign) where a curve is infinite."""
        return np.zeros((0, 3))

    @abstractmethod
    def parts(self, start: float) -> list[tuple[Piecewise, Any]]:
        """Functions with a curve for each recorded zone, and their delays. Together they are the solution."""

    def function(self, weights: Array | None = None, start: float = 0.0) -> Piecewise:
        """The curves from `start` on, impulses apart; or with `weights`, the one that is their mixture."""
        parts = [(part if weights is None else part.mixed(weights), lag) for part, lag in self.parts(start)]
        return summed(parts, start, self.request.horizon)

    def cumulative(self, weights: Array) -> Piecewise:
        """The integral of that mixture, impulses included."""
        parts = [(part.mixed(weights).integral(), lag) for part, lag in self.parts(0.0)]
        if len(rows := self.impulses(self.request.end)):
            case, position, times, areas = rows[np.lexsort(rows.T[[2, 0]])].T
            case, weights = case.astype(int), weights.reshape(len(weights), -1)
            rises = areas * weights[position.astype(int), case]
            parts.append((staircase(case, times, rises, weights.shape[1]), 0.0))
        return summed(parts, 0.0, self.request.horizon)


# An engine sets a request up without solving it, or raises at once to say why it cannot take it.
Engine = Callable[[Request], Solution]
