"""A test under a logged flow, for models that cannot count time as the volume that has passed."""

from dataclasses import replace

import numpy as np

from ..errors import RtdsimError, concerning
from ..measurement.experiment import Experiment, described
from ..measurement.vessel import is_volume
from ..model.faults import Faults
from ..model.model import Model, bound_model
from .held import Held

Named = list[tuple[str, Model]]


def _feed_parameter(model: Model) -> str | None:
    """`Q`, or the one parameter in the flow of the one inlet; if the whole feed is just that."""
    bound = bound_model(model)
    names = bound.topology.fields["flow"].names
    if len(bound.network.inlets) != 1 or not (
        name := "Q" if "Q" in names else min(names) if len(names) == 1 else None
    ):
        return None
    own = bound.at_zero[name].value / bound.scales.volume_rate.factor
    return name if np.isclose(own, bound.network.feed, 1e-9, 0) else None


def _goes_by_the_clock(model: Model, inert: bool) -> bool:
    """Whether anything in it keeps its own pace when the feed changes."""
    bound = bound_model(model)
    if bound.unsteady or len(bound.topology.storages) or (bound.network.decay.any() and not inert):
        return True
    if not (name := _feed_parameter(model)) or name in bound.parameters.changing:
        return False
    try:
        faster = bound.at_values({name: 1.01 * bound.at_zero[name].value}, Faults()).network
    except RtdsimError:
        return False
    stagnant = bound.topology.fields["stagnant"].owners
    spreads = 1.01**2 * faster.cumulants[1][stagnant], bound.network.cumulants[1][stagnant]
    return not (
        np.allclose(faster.flow, 1.01 * bound.network.flow, 1e-9, 0) and np.allclose(*spreads, 1e-9, 0)
    )


def by_the_clock(experiment: Experiment, named: Named, held: Held) -> tuple[Experiment, Named] | None:
    """If some model needs it: the test in real time, and the models with the logged flow for their feed."""
    flow, unit = experiment.axis.flow, experiment.axis.unit
    if not flow or is_volume(unit) or not any(_goes_by_the_clock(model, held.inert) for _, model in named):
        return None
    times = np.append(0, flow.time[flow.time > 0])
    schedule: dict[str, object] = {"points": np.column_stack([times, np.maximum(flow.at(times), 0)])}
    schedule |= {key: text for key, text in (("unit", flow.unit), ("time_unit", unit)) if text}
    fed = []
    for name, model in named:
        with concerning(name):
            if not (feed := _feed_parameter(model)):
                cause = (
                    "its decay, storage or own flows go by the clock, so the logged flow must become its feed"
                )
                raise RtdsimError(cause, "Give it one inlet, whose flow is a parameter such as Q.")
            volume = {
                key: value for key, value in held.values.items() if key == "V" and key in model.parameters
            }
            fed.append((name, model.with_parameters(**volume, **{feed: schedule})))
    return described(replace(experiment.log, flow=None), experiment.signals, experiment.options), fed
