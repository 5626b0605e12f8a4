"""The linear engine: which of its solutions takes a request."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..arrays import Array, assemble
from ..engine import Method, Request, Samples, Solution
from ..errors import RtdsimError, quoted, suggestion
from ..model.network import Network
from ..signals.piecewise import Piecewise
from ..signals.signal import merged_impulses
from ..zones.shape import Shape
from ..zones.types import PLUG, SHAPED, TANK
from .assembly import DENSE_COLUMNS
from .batch import BatchSolution
from .evenstart import EvenStart, even_level
from .fourier import FINEST, FourierSolution, elimination_for, obstacle
from .solution import StateSpaceSolution
from .solvers.choice import SOLVERS
from .solvers.problem import TooCostly
from .steadystart import SteadyStart

T = TypeVar("T")
SOLVER_NAMES = (*SOLVERS, FourierSolution.name)
EVERY_SOLVER = (*SOLVER_NAMES, "ndf")  # with that for reactions
_MANY = 4
_MOST_SHAPED = 30  # zones, whose realisations are worth assembling
_MOST_DELAYS = 100  # beyond which even a march is better than stepping
_MOST_STEPPED = 500  # delays, where nothing else can take them


def check_solver(name: object) -> None:
    if not isinstance(name, str) or (name != "auto" and name not in EVERY_SOLVER):
        raise RtdsimError(f"unknown solver {quoted(name)}", suggestion(name, ["auto", *EVERY_SOLVER]))


def linear_engine(request: Request) -> Solution:
    network = request.bound.network
    if request.bound.faults.cases:
        return BatchSolution(request)
    if request.inputs.steady_start:
        return SteadyStart(request, linear_engine)
    if request.solver == FourierSolution.name:
        return FourierSolution(request)
    if request.solver in ("auto", "krylov") and _reducible(network) and even_level(request):
        return EvenStart(request, linear_engine)
    delays = np.count_nonzero((network.roles == PLUG) | (network.roles == SHAPED))
    if request.solver != "auto" or delays < 2:
        return StateSpaceSolution(request)
    # Many shaped zones, or many delays in loops, are dear to step through; but they smooth what passes them.
    branched = len(network.flowing) >= np.count_nonzero(network.throughput)
    dear = len(network.shapes) >= _MANY or (delays >= _MANY and branched)
    if dear and request.rtol >= FINEST and elimination_for(request):
        if (smooth := (whole := FourierSolution(request)).smooth).all():
            return whole
        return _WithinReach(
            request, lambda: _Divided(request, smooth[:-1]) if smooth[-1] else _stepping(request), whole
        )
    return _WithinReach(request, lambda: _stepping(request))


def _reducible(network: Network) -> bool:
    """Plugs in loops, among too many tanks for the solvers that are exact to rounding."""
    if len(network.roles) <= DENSE_COLUMNS or network.shapes or PLUG not in network.roles:
        return False
    tanks = int(np.count_nonzero(network.roles == TANK))
    return tanks > DENSE_COLUMNS and 0 < _plugs_in_loops(network) <= _MOST_DELAYS


def _stepping(request: Request) -> Solution:
    shapes = request.bound.network.shapes
    if len(shapes) > _MOST_SHAPED and (
        elimination_for(request) or _delayed(shapes) > _MOST_DELAYS and _can_merge(request)
    ):
        raise TooCostly
    return StateSpaceSolution(request, can_merge=lambda: _can_merge(request))


def _delayed(shapes: Mapping[int, Shape]) -> int:
    """How many of them start with a delay. Those made of tanks alone need no stepping."""
    return sum(bool(getattr(shape.realisation(), "delay", True)) for shape in shapes.values())


def _can_merge(request: Request) -> bool:
    """If stepping costs too much. A few delays among many tanks are slow, but come to an end."""
    network = request.bound.network
    if elimination_for(request):
        return True
    delays = int(np.count_nonzero((network.roles == PLUG) | (network.roles == SHAPED)))
    if not (reason := obstacle(request)):
        # With no tank on the way round, each plug splits every impulse again.
        return delays > _MOST_DELAYS or _plugs_in_loops(network, avoiding=(TANK, SHAPED)) >= _MANY
    if delays > _MOST_STEPPED:
        raise RtdsimError(
            f"{delays:,} plugs and shaped zones are more than the limit of {_MOST_STEPPED} that can be "
            f"stepped through, and the solver that merges their arrivals {reason}",
            "Keep within that, or make the plugs and shaped zones tanks.",
        )
    return False


def _plugs_in_loops(network: Network, avoiding: tuple[int, ...] = ()) -> int:
    from scipy.sparse.csgraph import connected_components

    source, target = network.source[network.flowing], network.target[network.flowing]
    kept, size = ~np.isin(network.roles[target], avoiding), len(network.roles)
    graph = assemble(source[kept], target[kept], np.ones(kept.sum()), (size, size), dense=False)
    labels = connected_components(graph, connection="strong")[1]
    return int(np.count_nonzero((np.bincount(labels)[labels] > 1) & (network.roles == PLUG)))


class _Divided(Solution):
    """The smooth curves by their transforms, and the others by solving only the zones that lead to them."""

    def __init__(self, request: Request, smooth: Array) -> None:
        super().__init__(request)
        bound, record, self._smooth, self._rough = (
            request.bound,
            request.record,
            smooth,
            np.flatnonzero(~smooth),
        )
        upstream = bound.with_network(bound.network.leading_to(record[~smooth]))
        inputs = replace(request.inputs, initial=request.inputs.initial * (upstream.network.volume > 0))
        self._near = _stepping(
            replace(request, bound=upstream, inputs=inputs, record=record[~smooth], drains=record[:0])
        )
        self._far = FourierSolution(replace(request, record=record[smooth]))

    @property
    def method(self) -> Method:
        return replace(self._far.method, fastest=max(self._near.method.fastest, self._far.method.fastest))

    def _joined(self, near: Array | float, far: Array | float, shape: tuple[int, ...]) -> Array:
        """Along a last axis of recorded zones."""
        both = np.empty((*shape, len(self._smooth)))
        both[..., ~self._smooth], both[..., self._smooth] = near, far
        return both

    def at(self, times: Array) -> Samples:
        near, far = self._near.at(times), self._far.at(times)
        return replace(far, curves=self._joined(near.curves.T, far.curves.T, times.shape).T)

    def parts(self, start: float) -> list[tuple[Piecewise, float]]:
        near = [
            (p.breaks, self._joined(p.series, 0, p.series.shape[:3]), t) for p, t in self._near.parts(start)
        ]
        far = [
            (p.breaks, self._joined(0, p.series, p.series.shape[:3]), t) for p, t in self._far.parts(start)
        ]
        return [(Piecewise(breaks, series), lag) for breaks, series, lag in near + far]

    def impulses(self, end: float) -> Array:
        near, far = self._near.impulses(end), self._far.impulses(end)
        near[:, 1], far[:, 1] = (
            self._rough[near[:, 1].astype(int)],
            np.flatnonzero(self._smooth)[far[:, 1].astype(int)],
        )
        return merged_impulses(np.concatenate([near, far]))

    def poles(self) -> Array:
        poles = self._near.poles()
        return np.column_stack([self._rough[poles[:, 0].astype(int)], poles[:, 1:]])


class _WithinReach(Solution):
    """Arrivals are followed one by one, unless that turns out to cost too much and they can be merged."""

    def __init__(
        self, request: Request, exact: Callable[[], Solution], merged: Solution | None = None
    ) -> None:
        super().__init__(request)
        self._merged = merged
        try:
            self._inner = exact()
        except TooCostly:
            self._inner = merged or FourierSolution(request)
        self.signals = self._inner.signals

    @property
    def method(self) -> Method:
        return self._inner.method

    def _ask(self, question: Callable[[Solution], T]) -> T:
        try:
            return question(self._inner)
        except TooCostly:
            self._inner = self._merged or FourierSolution(self.request)
            return question(self._inner)

    def at(self, times: Array) -> Samples:
        return self._ask(lambda inner: inner.at(times))

    def parts(self, start: float) -> list[tuple[Piecewise, float]]:
        return self._ask(lambda inner: inner.parts(start))

    def impulses(self, end: float) -> Array:
        return self._inner.impulses(end)

    def poles(self) -> Array:
        return self._inner.poles()
