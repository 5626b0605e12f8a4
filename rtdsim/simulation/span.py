"""How long a run lasts when the user does not say."""

import math

from ..errors import RtdsimError
from ..model.bound import BoundModel
from ..model.hydraulics import turnover_time
from ..model.inputs import Inputs
from .flowpath import flow_path
from .mixing import settling_time
from .times import rounded_up


def default_end(bound: BoundModel, inputs: Inputs) -> float:
    if bound.end:
        return bound.end
    network, waveforms = bound.network, [dose.waveform for dose in inputs.doses]
    if inputs.mixed and not (bound.unsteady or inputs.changing or network.feed):
        hint = "Give the model 'time: {end: ...}', or the run --end."
        raise RtdsimError("nothing says how long these species are to be followed, as there is no feed", hint)
    if bound.unsteady or inputs.changing:
        return _while_things_change(bound, inputs)
    if len(network.inlets) and network.feed:
        tail = flow_path(bound).tail_end()
        return rounded_up(max((each.last_change(100 * tail) for each in waveforms), default=0.0) + tail)
    # A gap that falls exponentially to 5% in some time is down to 0.1% in 2.3 times as long.
    settled = 0.0 if len(network.inlets) or inputs.age else 2.4 * settling_time(bound, inputs, 0.05)
    if not 0 < settled < math.inf:
        settled = 10 * float(network.space_time.sum()) or 1.0
    return rounded_up(max((each.last_change() for each in waveforms), default=0.0) + settled)


def _while_things_change(bound: BoundModel, inputs: Inputs) -> float:
    """To the end of a log; or without one, for five turnovers after the last change."""
    names, timetable = bound.changing | inputs.changing, bound.timetable
    if timetable and 0 < (end := timetable.log_end(names)) < math.inf:
        return end
    last = max((dose.waveform.last_change() for dose in inputs.doses), default=0.0)
    if not bound.unsteady:
        return rounded_up(last + (flow_path(bound).tail_end() if bound.network.feed else 0) or 1.0)
    last = max(last, timetable.last_change(names) if timetable else 0.0)
    return rounded_up(last + 5 * turnover_time(bound, last))
