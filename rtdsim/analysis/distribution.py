"""The residence time distribution."""

from dataclasses import dataclass
from functools import cached_property
from typing import overload

import numpy as np

from ..arrays import Array
from ..engine import DEFAULT_RTOL
from ..errors import concerning
from ..hints import Numbers, Value
from ..model.model import Model, bound_model, reported_in
from ..simulation.changingpath import path_from
from ..simulation.flowpath import FlowPath
from ..simulation.stored import Stored
from ..simulation.times import checked_times
from ..zones.types import PLUG
from .indices import QUANTILES, checked_shares, hydraulic_indices

_DIFFERENCE_FLOOR = 1e-10  # of 1 - F, below which it is too uncertain to divide by
_FEW_PLUGS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(Stored):
    """A model's residence time distribution, as `distribution` returns it.

    Attributes
    ----------
    time : ndarray
        The times at which the curves are given.
    E : ndarray
        The smooth part of the density, without the impulses.
    F, washout : ndarray
        The shares that have left and that are still inside. Both include the impulses.
    intensity : ndarray
        E over the washout. It is NaN where too little is left for the ratio to be known.
    impulses : ndarray
        Rows of (time, share) for the fluid that leaves all at once, as through a bypass or a plug.
    mean, variance, skewness : float
        The moments, which include the impulses and do not depend on `time`. The skewness is NaN if the
        variance is zero.
    volume, accessible_volume : float
        The whole volume, and the part of it that the feed reaches.
    flow : float
        The total feed, in `volume_unit` per `time_unit`.
    time_unit, volume_unit : str
        The units, which are empty if the model has none.
    model : Model
        The model that was solved.
    inlet, outlet : str or None
        The inlet and outlet that were asked for.
    solver : str
        The solver that computed the curves.
    rtol : float
        The solver's relative tolerance.
    resolution : float
        The width in time over which arrivals were merged, or 0 if the curves meet `rtol` point by point.
    warnings : tuple of str
        Doubts about the input or the result.
    start : float or None
        If the flows change, the time at which the fluid entered. `time` is counted from then, and `volume`
        and `flow` are those of then.

    Examples
    --------
    >>> rtd = rtdsim.distribution(rtdsim.load("bypass-dead", active=0.75, bypass=0.2))
    >>> rtd.impulses.round(3).tolist(), round(rtd.dead_volume, 3)
    ([[0.0, 0.2]], 0.25)
    """

    _kind = "distribution"

    time: Array
    E: Array
    F: Array
    washout: Array
    intensity: Array
    impulses: Array
    mean: float
    variance: float
    skewness: float
    volume: float
    accessible_volume: float
    flow: float
    time_unit: str
    volume_unit: str
    model: Model
    inlet: str | None
    outlet: str | None
    solver: str
    rtol: float
    warnings: tuple[str, ...] = ()
    resolution: float = 0.0
    start: float | None = None

    @property
    def I(self) -> Array:  # noqa: E743
        """The density of the ages of the fluid inside, which is the washout over the mean."""
        return self.washout / self.mean if self.mean else np.full_like(self.washout, np.nan)

    @property
    def dead_volume(self) -> float:
        """The volume that the feed never reaches."""
        return self.volume - self.accessible_volume

    @overload
    def quantile(self, share: float) -> float: ...

    @overload
    def quantile(self, share: Numbers) -> Array: ...

    def quantile(self, share: float | Numbers) -> float | Array:
        """Find the first time at which F reaches a share. The answer does not depend on `time`.

        Parameters
        ----------
        share : float or array_like
            One share or several, each above 0 and below 1.

        Returns
        -------
        float or ndarray
            The times, in the shape of `share`.

        Examples
        --------
        >>> rtd = rtdsim.distribution(rtdsim.load("ideal-tank"))
        >>> rtd.quantile([0.1, 0.5, 0.9]).round(3).tolist()
        [0.105, 0.693, 2.303]
        """
        shares = checked_shares(share)
        times = path_from(bound_model(self.model), self.inlet, self.outlet, self.start or 0.0).quantiles(
            shares.ravel()
        )[0]
        return times.reshape(shares.shape) if shares.ndim else float(times[0])

    @cached_property
    def indices(self) -> dict[str, float]:
        """The hydraulic indices by name.

        They are t10, t50, t90, baffling_factor, morrill_index, equivalent_tanks and equivalent_peclet.
        """
        return hydraulic_indices(
            self.mean, self.variance, self.quantile(QUANTILES), self.volume / self.flow if self.flow else None
        )

    def __repr__(self) -> str:
        return f"<rtdsim.Distribution: mean {self.mean:g} {self.time_unit}, variance {self.variance:g}>"


def distribution(
    model: Model,
    times: Numbers | None = None,
    inlet: str | None = None,
    outlet: str | None = None,
    time_unit: str | None = None,
    start: Value | None = None,
) -> Distribution:
    """Compute the residence time distribution. It describes the flow, and so ignores any decay.

    Parameters
    ----------
    model : Model
        A vessel with at least one inlet.
    times : array_like, optional
        Ascending times for the curves. By default they span the model's own run, or else reach into the tail.
    inlet, outlet : str, optional
        Count only the fluid that takes this inlet or this outlet. By default the whole feed counts.
    time_unit : str, optional
        The unit of the results and of bare times in the arguments. The default is the model's own.
    start : str or float, optional
        Follow the fluid that enters at this time, which matters only if the flows change. The default is 0.

    Returns
    -------
    Distribution
        The curves, impulses, moments and indices.

    Examples
    --------
    >>> rtd = rtdsim.distribution(rtdsim.load("tanks-in-series", V="6 L", Q="1 L/min", n=3))
    >>> round(rtd.mean, 3), round(rtd.variance, 3), rtd.time_unit
    (6.0, 12.0, 'min')
    """
    model = reported_in(model, time_unit)
    bound = bound_model(model)
    path = path_from(bound, inlet, outlet, entry := _entry(model, start))
    time = (
        np.linspace(0, default_end(model, inlet, outlet, start), bound.points)
        if times is None
        else checked_times(times, bound.scales.time)
    )
    pulse = path.pulse(time.item(-1))
    density, cumulative, samples = pulse.at(time)
    washout, floor = 1 - cumulative, pulse.solution.method.floor
    # In the tail the difference has few digits left. An exact solver gets more by washing the vessel out,
    # but each plug's contents are then one more input.
    if not isinstance(path, FlowPath):
        floor = 10 * DEFAULT_RTOL
    elif floor > _DIFFERENCE_FLOOR or np.count_nonzero(bound.network.roles == PLUG) > _FEW_PLUGS:
        floor = max(floor, _DIFFERENCE_FLOOR)
    elif (tail := washout < 1e-3).any():
        washout[tail] = path.fed(None, time.item(-1)).at(time[tail])[0]
    known = washout > floor
    moments, warnings = path.moments, [*bound.warnings, *samples.warnings]
    if bound.mixture and not bound.species:
        warnings.append("these are the residence times of the fluid, which 'passes' does not hold back")
    if bound.unsteady:
        warnings += path.warnings()
        warnings += [
            "the flows change, so this holds only for what enters at time 0; choose another start"
        ] * (start is None)
    return Distribution(
        time=time,
        E=density,
        F=cumulative,
        washout=washout,
        intensity=np.divide(density, washout, out=np.full_like(washout, np.nan), where=known),
        impulses=pulse.impulses(time.item(-1)),
        mean=float(moments.mean),
        variance=float(moments.variance),
        skewness=float(moments.skewness),
        volume=float(path.volume),
        accessible_volume=float(
            path.volume - bound.network.volume @ ~bound.reached
            if bound.unsteady
            else (bound.network.volume * bound.reached).sum()
        ),
        flow=float(path.feed),
        time_unit=bound.scales.time.text,
        volume_unit=bound.scales.volume.text,
        model=model,
        inlet=None if inlet is None else str(inlet),
        outlet=None if outlet is None else str(outlet),
        solver=pulse.solution.method.solver,
        resolution=pulse.solution.method.resolution,
        rtol=DEFAULT_RTOL,
        warnings=tuple(dict.fromkeys(warnings)),
        start=entry if bound.unsteady else None,
    )


def _entry(model: Model, start: Value | None) -> float:
    with concerning("the start"):
        return 0.0 if start is None else bound_model(model).moment(start)


def default_end(model: Model, inlet: str | None, outlet: str | None, start: Value | None = None) -> float:
    """If the flows change, the end of the model's own run says nothing about residence times."""
    bound = bound_model(model)
    return (not bound.unsteady and bound.end) or path_from(
        bound, inlet, outlet, _entry(model, start)
    ).tail_end()
