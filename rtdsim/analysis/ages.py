"""How well the inside of a vessel is mixed: mean ages if it is open, the mixing time if it is closed."""

import numbers

import numpy as np

from ..errors import RtdsimError
from ..model.model import Model, bound_model, reported_in
from ..model.stimulus import StimulusLike
from ..simulation.flowpath import flow_path
from ..simulation.mixing import settling_time


def mean_age(model: Model, time_unit: str | None = None) -> dict[str, float]:
    """Find, for each zone, the mean time since entry of the fluid that leaves it.

    Parameters
    ----------
    model : Model
        A vessel with at least one inlet.
    time_unit : str, optional
        The unit of the ages. The default is the model's own.

    Returns
    -------
    dict of str to float
        The mean age by zone. It is NaN in a zone that the feed never reaches.

    Examples
    --------
    >>> ages = rtdsim.mean_age(rtdsim.load("two-tanks", a=0.25, b=0.5))
    >>> round(ages["first"], 3), round(ages["second"], 3), ages["dead"]
    (0.25, 0.75, nan)
    """
    model = reported_in(model, time_unit)
    bound = bound_model(model)
    bound.check_steady("one mean age for all times", "simulate the stimulus 'age'")
    if not len(bound.network.inlets):
        raise RtdsimError("nothing enters a closed vessel, so it has no ages", "Ask for its mixing time.")
    moments = flow_path(bound).by_zone
    return dict(zip(model.zones, np.where(moments.share > 0, moments.mean, np.nan).tolist()))


def mixing_time(
    model: Model,
    homogeneity: float = 0.95,
    stimulus: StimulusLike | None = None,
    time_unit: str | None = None,
) -> float:
    """Find how long a closed vessel takes to mix after the last pulse.

    Parameters
    ----------
    model : Model
        A vessel with no inlet.
    homogeneity : float
        The vessel is mixed once every zone stays within a share ``1 - homogeneity`` of its final
        concentration. It must be above 0 and at most 0.99999.
    stimulus : str, mapping, Stimulus or list, optional
        The pulses, as for `simulate`. The default is the model's own stimulus.
    time_unit : str, optional
        The unit of the results and of bare times in the arguments. The default is the model's own.

    Returns
    -------
    float
        The mixing time, which is infinite if the vessel never mixes.

    Examples
    --------
    >>> tank = {"type": "tank", "volume": "1 L"}
    >>> streams = [{"from": "top", "to": "bottom", "flow": "1 L/min"}, "bottom -> top"]
    >>> model = rtdsim.Model.from_dict({"zones": {"top": tank, "bottom": tank}, "streams": streams})
    >>> round(rtdsim.mixing_time(model, 0.95, time_unit="s"), 1)
    89.9
    """
    model = reported_in(model, time_unit)
    bound = bound_model(model)
    if len(bound.network.inlets):
        raise RtdsimError("only a closed vessel has a mixing time", "For an open one, ask for the mean ages.")
    if not isinstance(homogeneity, numbers.Real) or not 0 < homogeneity <= 0.99999:
        raise RtdsimError(
            f"the homogeneity is {homogeneity!r:.40}", "Choose it above 0 and up to 0.99999: 0.95 for 95 %."
        )
    return settling_time(bound, bound.inputs_for(stimulus)[1], 1 - float(homogeneity))
