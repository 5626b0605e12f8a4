"""What a sweep gives back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, quoted, suggestion
from ..hints import FilePath, Value
from ..model.model import Model, bound_model
from ..model.stimulus import Stimulus
from ..presenting import presenter
from ..simulation.result import ByZone, UnknownName, curve_index, curve_keys
from ..simulation.stored import Stored
from .design import Design
from .metrics import NOT_METRICS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Metrics(Mapping[str, Array]):
    def __init__(self, arrays: Mapping[str, Any]) -> None:
        self._arrays = {
            name: array for name, array in arrays.items() if name.partition("/")[0] not in NOT_METRICS
        }

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            raise UnknownName(
                f"the metric {quoted(name)} is not in this sweep", suggestion(name, self._arrays)
            )
        return np.asarray(self._arrays[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Stored):
    """The curves and metrics of many cases, as `sweep` returns them.

    ``sweep[zone]`` and ``sweep.metrics[name]`` have the design's axes first, and NaN where a case failed.
    Large arrays of a stored sweep stay in its file until they are asked for.

    Attributes
    ----------
    design : Design
        The cases.
    time : ndarray
        The times that the curves of all cases share.
    zones : tuple of str
        The zones whose curves were recorded.
    time_unit, concentration_unit : str
        The units of the curves.
    model : Model
        The model whose parameters were varied.
    stimulus : Stimulus
        The stimulus of the curves.
    solver : str
        The solver that was asked for, which may be "auto".
    rtol : float
        The solver's relative tolerance.
    warnings : tuple of str
        Doubts about the input or the result.

    Examples
    --------
    >>> cases = rtdsim.sweep(rtdsim.load("two-tanks", a=0.5, b=0.5), {"b": [0.3, 0.6]}, times=[0, 1, 2])
    >>> cases["drain"].shape, cases.failed.tolist(), cases.metrics["mean"].round(3).tolist()
    ((2, 3), [False, True], [0.8, nan])
    """

    _kind = "sweep"

    design: Design
    time: Array
    zones: tuple[str, ...]
    time_unit: str
    concentration_unit: str
    model: Model
    stimulus: Stimulus
    solver: str
    rtol: float
    warnings: tuple[str, ...]
    _fingerprint: str = field(compare=False)
    _arrays: Mapping[str, Any]  # by their names in the file

    def __getitem__(self, zone: str | tuple[str, str]) -> Array:
        return self._arrays["concentration"][(..., *self._index(zone), slice(None))]

    def _index(self, curve: str | tuple[str, str]) -> tuple[int, ...]:
        return curve_index(self.zones, curve, self.model, bool(self.species))

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species in the curves, if there are any. ``sweep[zone, species]`` is then a
        curve."""
        return bound_model(self.model).species_under(self.stimulus) if self.zones else ()

    @property
    def species_units(self) -> tuple[str, ...]:
        """The unit of each species."""
        mixture = bound_model(self.model).mixture
        return tuple(unit.text for unit in mixture.units) if mixture and self.species else ()

    @property
    def _first_curve(self) -> str:
        return ".".join(self.zones[:1] + self.species[-1:])

    @property
    def concentration(self) -> Array:
        """All the recorded curves, with the design's axes first, then the zone, any species, and the time."""
        return (
            np.asarray(self._arrays["concentration"]) if self.zones else np.zeros((*self.design.shape, 0, 0))
        )

    @property
    def metrics(self) -> Mapping[str, Array]:
        """The metrics by name, each in the shape of the design."""
        return Metrics(self._arrays)

    @property
    def failed(self) -> Array:
        """Whether each case failed, in the shape of the design."""
        return np.asarray(self._arrays["failed"]) != 0

    @cached_property
    def reasons(self) -> Array:
        """The reason why each case failed, which is an empty text for those that did not."""
        reasons = np.full(len(self.design), "", object)
        reasons[np.asarray(self._arrays["failures/case"])] = np.asarray(self._arrays["failures/reason"])
        return reasons.reshape(self.design.shape)

    @cached_property
    def impulses(self) -> Mapping[Any, Array]:
        """Each recorded zone's impulses, as rows of (case, time, area). `Design.cases` takes the numbers."""
        zone, *rows = (
            np.asarray(self._arrays[f"impulses/{n}"]) for n in ("zone_index", "case", "time", "area")
        )
        return ByZone(
            (name, np.column_stack(rows)[zone == n])
            for n, name in enumerate(curve_keys(self.zones, self.species))
        )

    def bands(self, zone: str | None = None, percentiles: Sequence[float] = (5, 25, 50, 75, 95)) -> Array:
        """Compute percentiles of a zone's curve over the cases that did not fail.

        Parameters
        ----------
        zone : str, optional
            A recorded zone, or with species ``"drain.C"``. The default is the first zone, and the last
            species.
        percentiles : sequence of float
            The percentiles, from 0 to 100.

        Returns
        -------
        ndarray
            A row for each percentile and a column for each time.

        Examples
        --------
        >>> cases = rtdsim.sweep(rtdsim.load("ideal-tank"), {"V": [0.5, 1, 2]}, [1], stimulus="step")
        >>> cases.bands("drain", [0, 50, 100]).round(3).tolist()
        [[0.393], [0.632], [0.865]]
        """
        from .statistics import percentile_bands

        if not self.zones:
            raise RtdsimError("this sweep holds no curves", "Run it with some zones recorded.")
        position = self._index(self._first_curve if zone is None else zone)
        return percentile_bands(self._arrays["concentration"], position, ~self.failed, percentiles)

    def sensitivity(self, metric: str = "mean") -> dict[str, dict[str, float]]:
        """Compute the Sobol indices of a metric.

        The design must come from `Design.sample` with ``sensitivity=True``, and no case may have failed.

        Parameters
        ----------
        metric : str
            One of the sweep's metrics.

        Returns
        -------
        dict of str to dict
            Each parameter's `first_order` and `total_order` index.

        Examples
        --------
        >>> model = rtdsim.load("two-tanks")
        >>> design = rtdsim.Design.sample(model, 256, {"a": (0.1, 0.2), "b": (0.4, 0.7)}, sensitivity=True)
        >>> indices = rtdsim.sweep(model, design, record=[], metrics=["mean"]).sensitivity("mean")
        >>> round(indices["a"]["total_order"], 1), round(indices["b"]["total_order"], 1)
        (0.1, 0.9)
        """
        from .statistics import sobol_indices

        return sobol_indices(self.design, self.metrics[metric], metric)

    def plot(  # type: ignore[override]  # its other arguments had their places before `ax` came
        self,
        path: FilePath | None = None,
        metric: str | None = None,
        zone: str | None = None,
        where: Mapping[str, Value] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a metric over the design, or a zone's curves. If neither is named, one is chosen.

        Parameters
        ----------
        path : str or path, optional
            A ``.png``, ``.svg`` or ``.pdf`` file to save the figure in. Without one, pyplot makes the figure,
            so that it can be shown.
        metric : str, optional
            The metric to draw.
        zone : str, optional
            The recorded zone whose curves to draw instead.
        where : mapping, optional
            Values at which to hold parameters of a grid. The nearest on each axis is taken.
        ax : matplotlib.axes.Axes, optional
            Axes to draw the main panel in, beside whatever they hold already.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Examples
        --------
        >>> cases = rtdsim.sweep(rtdsim.load("ideal-tank"), {"V": [1, 2, 3]}, record=[], metrics=["t50"])
        >>> cases.plot("median.svg", metric="t50").axes[0].get_ylabel()
        't50'
        """
        return presenter().plot(self, path, ax, metric=metric, zone=zone, where=where)

    def __repr__(self) -> str:
        return f"<rtdsim.Sweep over {', '.join(self.design.values)}: {len(self.design):,} cases>"
