"""One model with many sets of parameter values. A case that cannot be solved fails alone."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from ..model.faults import CaseFaults, Faults
from ..model.instance import Instance
from ..model.model import Model
from ..model.stimulus import Stimulus
from .batch import SIMPLE_STIMULI, Batch, Unsuitable
from .respond import DEFAULT_RTOL, Response

MOST_ZONES_TOGETHER = 60


class Cases:
    """`values` are in SI units. `reasons` says why cases failed, and grows as they are solved."""

    def __init__(self, model: Model, values: Mapping[str, Array], stimulus: Stimulus | None = None) -> None:
        self._model, self._values, self.stimulus = model, values, stimulus
        self.count = len(next(iter(values.values())))
        self.reasons: dict[int, str] = {}
        self.warnings: set[str] = set()
        self._simple = all(
            term.type in SIMPLE_STIMULI for term in (stimulus or model._instance.stimulus)._terms
        )
        self._groups: list[tuple[Array, Instance]] | None = None
        if len(model._instance.layout.names) <= MOST_ZONES_TOGETHER:
            # What arrays cannot express, such as a varying power of a unit, still works case by case.
            with suppress(RtdsimError, np.linalg.LinAlgError):
                self._groups = self._grouped()

    def _instance(self, chosen: Array | int, faults: Faults) -> Instance:
        parameters = self._model._parameters
        replaced = {
            n: parameters.values[n]._replace(value=v[chosen], size=None) for n, v in self._values.items()
        }
        return Instance(self._model._blueprint, parameters.evaluate(replaced), faults)

    def _grouped(self) -> list[tuple[Array, Instance]]:
        """Cases with the same zones empty and the same streams idle have the same equations."""
        faults, every = CaseFaults(self.count), np.arange(self.count)
        with np.errstate(all="ignore"):
            whole = self._instance(every, faults)
        self.reasons, good = faults.reasons, every[~faults.failed]
        patterns = np.concatenate([whole.network.volume, whole.network.flow])[:, good] > 0
        groups = [good] if len(good) else []
        if (varying := patterns.any(1) & ~patterns.all(1)).any():
            labels = np.unique(np.packbits(patterns[varying], 0), axis=1, return_inverse=True)[1].ravel()
            groups = [good[labels == label] for label in range(labels.max() + 1)]
        return [(g, whole if len(g) == self.count else self._instance(g, CaseFaults(len(g)))) for g in groups]

    @contextmanager
    def _failing(self, chosen: Array) -> Iterator[None]:
        try:
            yield
        except RtdsimError as error:
            self.reasons.update(dict.fromkeys(chosen.tolist(), error.cause))

    def solve(self, task: Callable[[Array, Instance], None]) -> None:
        """Call `task` with the numbers of some cases and their instance, until each has had its turn.

        The instance has an axis of cases, unless `task` has just raised `Unsuitable` for them.
        """
        alone = list(range(self.count)) if self._groups is None else []
        for chosen, instance in self._groups or []:
            try:
                task(chosen, instance)
            except (Unsuitable, RtdsimError):
                alone += chosen.tolist()
        for case in alone:
            if case not in self.reasons:
                with self._failing(chosen := np.array([case])):
                    task(chosen, self._instance(case, Faults()))

    def curves(
        self, times: Array, record: Array, solver: str = "auto", rtol: float = DEFAULT_RTOL
    ) -> tuple[Array, Array]:
        """Case by zone by time, NaN for failed cases; and rows of (case, zone's position, time, area)."""
        curves, impulses = np.empty((self.count, len(record), len(times))), [np.zeros((0, 4))]

        def task(chosen: Array, instance: Instance) -> None:
            nonlocal curves
            faults = instance.faults
            if not isinstance(faults, CaseFaults):
                response = Response(
                    instance, instance.dosing_for(self.stimulus)[1], times, record, solver, rtol
                )
                curves[chosen] = response.curves
                if response.warnings():
                    self.warnings.add(
                        "some cases conserve tracer too loosely to be sure of rtol; run one to see"
                    )
                for position, rows in enumerate(response.impulses()):
                    impulses.append(np.column_stack([np.tile([chosen[0], position], (len(rows), 1)), rows]))
                return
            if not self._simple or solver not in ("auto", "expm"):
                raise Unsuitable
            with np.errstate(all="ignore"):
                dosing = instance.dosing_for(self.stimulus)[1]
                if faults.failed.any():
                    raise Unsuitable
                batch = Batch(instance, dosing, record)
                found = batch.curves(times)
            if not np.isfinite(found[..., -1]).all():
                raise Unsuitable
            if len(chosen) == self.count:
                curves = found
            else:
                curves[chosen] = found
            impulses.append(rows := batch.impulses(float(times[-1])))
            rows[:, 0] = chosen[rows[:, 0].astype(int)]

        self.solve(task)
        curves[list(self.reasons)] = np.nan
        rows = np.concatenate(impulses)
        return curves, rows[np.argsort(rows[:, 0], kind="stable")]
