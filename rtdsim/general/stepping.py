"""A block, one step after another. A loop is followed by the method of steps: only as far at a time as what
is in its plugs already decides."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from .. import limits
from ..arrays import Array
from ..linear.solvers.problem import Refusal
from ..signals.curves import Curves, merged
from .equations import Equations
from .history import History
from .mesh import CLOSE, outflow, too_many_steps
from .parcels import Parcels

MOST_PASSES = 20_000
_TABLE_VALUES = 2**22


class Integrator(Protocol):
    name: str
    terms: int
    evaluations: int

    def __call__(
        self, edges: Array, table: Array, state: Array, fresh: bool
    ) -> Iterator[tuple[Array, Array]]:
        """Takes the tanks' `state` through some pieces, in place. `fresh` says that it has jumped.

        Gives the ends of its steps, and their series by step, term, column and species. The columns are the
        rows that it was told to keep, and then the amount in the tanks of fixed volume.
        """


def passes_of(equations: Equations) -> float:
    """Through the shortest plug in its loops."""
    passages = (equations.block.passages[number] for number in equations.delayed)
    return max((p.through.totals[-1] / p.shortest if p.shortest else np.inf for p in passages), default=0.0)


def step_through(
    equations: Equations,
    integrator: Integrator,
    kept: Array,
    parcels: list[Parcels],
    state: Array,
    impulses: Array,
    tolerance: float,
    floors: Array,
    progress: Callable[[float], None],
) -> tuple[Curves, list[Curves]]:
    """The integrator's columns, each with its species in turn; and what leaves each of the `parcels`.

    `impulses` are rows of time, tank, species and the rise in concentration, by time.
    """
    block, count, now = equations.block, equations.count, 0.0
    if passes_of(equations) > MOST_PASSES:
        raise Refusal(
            integrator.name, f"takes at most {MOST_PASSES:,} passes round a loop, each of which takes time"
        )
    times = impulses[:, 0]
    known = merged(
        block.layout.hydraulics.end,
        block.edges(),
        times,
        *equations.breaks(),
        *(p.breaks(times) for p in parcels),
    )
    history = History(len(parcels) * count, 12)
    entering = (
        kept.searchsorted(block.entrances[equations.delayed])[:, None] * count + np.arange(count)
    ).ravel()
    ends, parts, leavings, fresh, taken, values = [np.zeros(1)], [], [], True, 0, 0
    while now < known[-1]:
        reach = _reach(parcels, known, now)
        edges = np.concatenate(
            [[now], known[known.searchsorted(now, "right") : known.searchsorted(reach)], [reach]]
        )
        history.plan(edges[-1:])
        leaving = [
            outflow(each, history.inflow(slice(n * count, (n + 1) * count)), edges, tolerance, floors)
            for n, each in enumerate(parcels)
        ]
        leavings.append(leaving)
        edges = merged(reach, edges, *(each.breaks for each in leaving))
        edges = np.append(now, edges[edges > now * (1 + CLOSE / 4)])
        pulsed = edges.searchsorted(times[taken : times.searchsorted(reach)] * (1 - CLOSE / 4))
        size = 1 + _TABLE_VALUES // (equations.terms(leaving) * equations.first_driver)
        cuts = np.unique([*pulsed, *range(0, len(edges) - 1, size), len(edges) - 1]).tolist()
        for first, last in zip(cuts, cuts[1:]):
            while taken < len(times) and times[taken] <= edges[first] * (1 + CLOSE / 4):
                _, tank, species, rise = impulses[taken]
                state[int(tank), int(species)] += rise
                fresh, taken = True, taken + 1
            own = edges[first : last + 1]
            for steps, series in integrator(own, equations.table(own[:-1], own[1:], leaving), state, fresh):
                if not (lasting := np.diff(steps, prepend=ends[-1][-1]) > 0).any():
                    continue
                ends.append(steps[lasting])
                parts.append(series.compress(lasting, 0).reshape(len(ends[-1]), integrator.terms, -1))
                if (values := values + parts[-1].size) > limits.OUTPUT_VALUES:
                    raise too_many_steps()
                if parcels:
                    history.add(ends[-1], parts[-1][:, :, entering].swapaxes(1, 2))
                progress(float(steps[-1]))
            fresh = False
        now = reach
    outflows = [
        Curves(
            np.concatenate([[0], *(each.breaks[1:] for each in own)]), np.concatenate([e.series for e in own])
        )
        for own in zip(*leavings)
    ]
    return Curves(np.concatenate(ends), np.concatenate(parts)), outflows


def _reach(parcels: list[Parcels], known: Array, now: float) -> float:
    """When what enters a passage now may first leave it; or a break that is all but at that time."""
    passages = (each.first for each in parcels)
    times = (p.through.time_of(p.through(np.array([now])) + p.shortest, later=False).item() for p in passages)
    reach = min([known[-1], *times])
    near = known[known.searchsorted(reach * (1 - CLOSE))]
    return float(near if near <= reach * (1 + CLOSE) else reach)
