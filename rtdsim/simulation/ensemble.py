"""One model with many sets of parameter values. A case that cannot be solved fails alone."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..engine import DEFAULT_RTOL, Monitor, OneByOne, Request
from ..errors import RtdsimError
from ..model.bound import BoundModel
from ..model.faults import CaseFaults, Faults
from ..model.inputs import Inputs
from ..model.stimulus import Stimulus
from .engines import solve

MOST_ZONES_TOGETHER = 60
MERGED = (
    "in some cases the arrivals are too many to follow, and are merged, so that their peaks depend on the "
    "resolution and not on the vessel alone; run one to see over what time"
)


class Ensemble:
    """`values` are in SI units. `reasons` says why cases failed, and grows as they are solved."""

    def __init__(
        self,
        bound: BoundModel,
        values: Mapping[str, Array],
        stimulus: Stimulus | None = None,
        count: int = 0,
        inert: bool = False,
        steady_start: bool | None = None,
    ) -> None:
        self.base, self._values = bound, values
        self._stimulus, self._inert, self._steady_start = stimulus, inert, steady_start
        self.count = count or len(next(iter(values.values())))
        self.together = True  # no case has had to be solved alone
        self.reasons: dict[int, str] = {}
        self.warnings: set[str] = set()
        bound.check_can_vary(values)
        self._groups: list[tuple[Array, BoundModel]] | None = None
        if len(bound.topology.names) <= MOST_ZONES_TOGETHER and not bound.may_change:
            # What arrays cannot express, such as a varying power of a unit, still works case by case.
            with suppress(RtdsimError, np.linalg.LinAlgError):
                self._groups = self._grouped()

    def _bound(self, chosen: Array | int, faults: Faults) -> BoundModel:
        return self.base.at_values({name: column[chosen] for name, column in self._values.items()}, faults)

    def inputs(self, bound: BoundModel) -> Inputs:
        """Of some of its cases."""
        if bound.faults.cases and not (self._stimulus or bound.stimulus)._is_simple:
            raise OneByOne
        with np.errstate(all="ignore"):
            inputs = bound.inputs_for(self._stimulus, self._steady_start)[1]
        if isinstance(bound.faults, CaseFaults) and bound.faults.failed.any():
            raise OneByOne
        return replace(inputs, inert=True) if self._inert else inputs

    def _grouped(self) -> list[tuple[Array, BoundModel]]:
        """Cases with the same zones empty and the same streams idle have the same equations."""
        faults, every = CaseFaults(self.count), np.arange(self.count)
        with np.errstate(all="ignore"):
            whole = self._bound(every, faults)
        self.reasons, good = faults.reasons, every[~faults.failed]
        present = np.concatenate([whole.network.volume, whole.network.flow])[:, good] > 0
        groups = [good] if len(good) else []
        if np.count_nonzero(differing := present != present[:, :1]):
            varying = differing.any(1)
            packed = np.ascontiguousarray(np.packbits(present[varying], 0).T)
            labels = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
            groups = [good[labels == label] for label in range(labels.max() + 1)]
        return [(g, whole if len(g) == self.count else self._bound(g, CaseFaults(len(g)))) for g in groups]

    @contextmanager
    def _failing(self, chosen: Array) -> Iterator[None]:
        try:
            yield
        except RtdsimError as error:
            self.reasons.update(dict.fromkeys(chosen.tolist(), error.cause))

    def solve(self, task: Callable[[Array, BoundModel], None], done: Collection[int] = ()) -> None:
        """Call `task` with the numbers of some cases and their bound model, until each has had its turn.

        That has an axis of cases, unless `task` has just raised `OneByOne` for them.
        """
        alone = [case for case in range(self.count) if case not in done] if self._groups is None else []
        waiting, self._groups = list(self._groups or []), None if self._groups is None else []
        while waiting:
            chosen, bound = group = waiting.pop()
            try:
                task(chosen, bound)
            except RtdsimError as error:
                if isinstance(error, OneByOne) and error.groups is not None and np.ptp(error.groups):
                    parts = (chosen[error.groups == label] for label in np.unique(error.groups))
                    waiting += [(part, self._bound(part, CaseFaults(len(part)))) for part in parts]
                    continue
                alone += chosen.tolist()
            self._groups = [*(self._groups or []), group]
        self.together &= not alone
        for case in alone:
            if case not in self.reasons:
                with self._failing(chosen := np.array([case])):
                    task(chosen, self._bound(case, Faults()))

    def can_react_together(self, solver: str) -> bool:
        bound = self.base
        if (
            not bound.mixture
            or self.count < 2
            or self._inert
            or self._steady_start
            or bound.spec.steady_start
        ):
            return False
        from ..general.cases import can_share

        varied = bound.parameters.following(self._values)
        return can_share(bound, self._stimulus or bound.stimulus, varied, solver)

    def _react_together(
        self, times: Array, record: Array, solver: str, rtol: float, curves: Array
    ) -> set[int]:
        """Fills in the curves of the cases that can share their setting up, and gives their numbers."""
        done: set[int] = set()
        if not self.can_react_together(solver) or times[0] < 0:
            return done
        from ..general.cases import solve_together

        varied, earlier = self.base.parameters.following(self._values), self.reasons
        with suppress(RtdsimError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            for chosen, cases in self._grouped():
                first = self._bound(int(chosen[0]), Faults())
                request = Request(
                    first, self.inputs(first), record, times.item(-1), times, None, solver, rtol
                )
                found = np.empty((len(chosen), len(record), curves.shape[1] // len(record), len(times)))
                solved = solve_together(request, cases, varied, found)
                curves[chosen[solved]] = found[solved].reshape(-1, *curves.shape[1:])
                done.update(chosen[solved].tolist())
        self.reasons = self.reasons | earlier
        return done

    def curves(
        self,
        times: Array,
        record: Array,
        solver: str = "auto",
        rtol: float = DEFAULT_RTOL,
        impulses: bool = True,
        monitor: Callable[[], Monitor] = Monitor,
    ) -> tuple[Array, Array]:
        """Case by zone, and species, by time, NaN for failed cases; and rows of (case, zone's position, time,
        area)."""
        width = len(record) * (len(self.base.species_under(self._stimulus)) or 1)
        curves, listed = np.empty((self.count, width, len(times))), [np.zeros((0, 4))]

        def task(chosen: Array, bound: BoundModel) -> None:
            nonlocal curves
            watching = Monitor() if bound.faults.cases else monitor()
            request = Request(
                bound, self.inputs(bound), record, times.item(-1), times, None, solver, rtol, watching, True
            )
            with np.errstate(all="ignore"):
                samples = (solution := solve(request)).at(times)
            if request.inputs.mixed and solution.warnings():
                self.warnings.add("some cases come with warnings; run one to see")
            elif solution.method.resolution:
                self.warnings.add(MERGED)
            elif samples.warnings:
                self.warnings.add("some cases conserve tracer too loosely to be sure of rtol; run one to see")
            found = samples.curves.reshape(len(chosen), *curves.shape[1:])
            if len(chosen) == self.count:
                curves = found
            else:
                curves[chosen] = found
            if impulses:
                listed.append(rows := solution.impulses(request.end))
                rows[:, 0] = chosen[rows[:, 0].astype(int)]

        self.solve(task, self._react_together(times, record, solver, rtol, curves))
        if self.reasons:
            curves[list(self.reasons)] = np.nan
        rows = np.concatenate(listed)
        return curves, rows[np.argsort(rows[:, 0], kind="stable")]
