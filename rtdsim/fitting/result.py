"""What a fit gives back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..errors import quoted, suggestion
from ..hints import FilePath
from ..measurement.vessel import is_volume
from ..model.model import Model, reported_in
from ..simulation.result import UnknownName
from ..simulation.stored import Stored, equal_fields


@dataclass(frozen=True, eq=False)
class Estimate:
    """With its 95% interval, `low` to `high`. The standard error is infinite if it cannot be identified."""

    value: float
    stderr: float
    low: float
    high: float
    unit: str

    __eq__ = equal_fields


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """One model's best fit to a tracer test, as a `Ranking` holds it.

    Attributes
    ----------
    name : str
        The model's built-in name or its file, or else the name that it gives itself.
    parameters : dict of str to Estimate
        What was fitted, which may include `tau` (V/Q), `scale` and `baseline`. Each has a `value`, a `unit`,
        a standard error `stderr`, and a 95% interval from `low` to `high`.
    correlations : ndarray
        The correlation matrix of the estimates, in the order of `parameters`.
    r : float
        Pearson's correlation between the fitted curves and the readings.
    aicc : float
        Akaike's information criterion, corrected for small samples. Lower is better.
    curves : ndarray
        The fitted curves above the baseline, with a row for each signal, at the ranking's `time`.
    zones : tuple of str
        The zone that each signal was compared with.
    warnings : tuple of str
        Doubts about the input or the result.
    equivalents : tuple of dict
        Other values of the parameters that give the same curves.

    Examples
    --------
    >>> time = np.linspace(0, 20, 101)
    >>> fitted = rtdsim.fit(time, 5 * np.exp(-time / 2), "ideal-tank", kind="pulse", baseline="none").best
    >>> round(fitted.parameters["tau"].value, 3), round(fitted.parameters["scale"].value, 3)
    (2.0, 10.0)
    >>> round(rtdsim.distribution(fitted.model).mean, 3)
    2.0
    """

    name: str
    parameters: dict[str, Estimate]
    correlations: Array
    r: float
    aicc: float
    curves: Array
    zones: tuple[str, ...]
    warnings: tuple[str, ...]
    _base: Model
    _values: dict[str, float]
    _time_unit: str
    equivalents: tuple[dict[str, float], ...] = ()

    @cached_property
    def model(self) -> Model:
        """The model with the fitted values, and with the test's time unit if it had none of its own."""
        model = self._base.with_parameters(**self._values)
        if is_volume(self._time_unit):  # it stays without units, and its time stands for that volume
            return model
        return model if model.time_unit or not self._time_unit else reported_in(model, self._time_unit)

    __eq__ = equal_fields

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {each.value:.4g}" for name, each in self.parameters.items())
        return f"<rtdsim.Fit of {self.name}: {values}; r = {self.r:.4f}>"


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Stored):
    """The fits to one test, the best first by AICc, as `fit` returns them.

    After a search, the recommended network comes first, and the others follow by their number of parameters.
    ``ranking[0]`` and ``ranking[name]`` give one `Fit`, and iteration gives each in turn.

    Attributes
    ----------
    fits : tuple of Fit
        The fits, the best first.
    time : ndarray
        The times of the readings, counted from the time zero.
    measured : ndarray
        The readings above the baseline, with a row for each signal.
    r_ideal : float
        Pearson's correlation for an ideal tank, to compare each fit's `r` with.
    time_unit : str
        The unit of `time`.
    signal_units : tuple of str
        The unit of each signal.
    used : mapping
        The columns, time zero, baselines and settings that were used.
    warnings : tuple of str
        Doubts about the test and about the best fit.
    inlet : ndarray or None
        Rows of (time, value) at the inlet, if it was measured.

    Examples
    --------
    >>> time = np.linspace(0, 10, 101)
    >>> ranking = rtdsim.fit(time, time * np.exp(-time), "tanks-in-series")
    >>> len(ranking), round(ranking["tanks-in-series"].r, 3), round(ranking.r_ideal, 2)
    (1, 1.0, 0.89)
    """

    _kind = "fit"

    fits: tuple[Fit, ...]
    time: Array
    measured: Array
    r_ideal: float
    time_unit: str
    signal_units: tuple[str, ...]
    used: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    inlet: Array | None = None
    _paths: tuple[Path, ...] = field(default=(), compare=False)

    @property
    def best(self) -> Fit:
        """The fit with the lowest AICc, or the network that a search recommends."""
        return self.fits[0]

    def __getitem__(self, which: int | str) -> Fit:
        if not isinstance(which, str):
            return self.fits[which]
        if which not in (by_name := {fit.name: fit for fit in reversed(self.fits)}):
            raise UnknownName(f"no model called {quoted(which)} was fitted", suggestion(which, by_name))
        return by_name[which]

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def save(self, path: FilePath) -> None:
        """Write the ranking, its curves or its best model to a file.

        Parameters
        ----------
        path : str or path
            The suffix chooses between everything as HDF5 (``.h5``), the curves as CSV (``.csv``), and the
            best model (``.yaml``).

        Examples
        --------
        >>> time = np.linspace(0, 10, 101)
        >>> rtdsim.fit(time, time * np.exp(-time), "tanks-in-series").save("fitted.yaml")
        >>> round(rtdsim.load("fitted.yaml").parameters["n"].value, 3)
        2.0
        """
        super().save(path)

    def _inputs(self) -> list[Path]:
        return [*self._paths, *(path for fit in self.fits for path in fit._base._inputs())]

    def __repr__(self) -> str:
        return f"<rtdsim.Ranking of {len(self.fits)} fits; the best is {self.best.name}>"
