"""How long a run lasts when the user does not say."""

import math

from ..model.dosing import Dosing
from ..model.instance import Instance
from ..stimulus.shapes import last_change
from .passage import Passage
from .settling import settling_time
from .times import rounded_up


def default_end(instance: Instance, dosing: Dosing) -> float:
    if instance.end:
        return instance.end
    quiet, network = max(map(last_change, dosing.doses), default=0.0), instance.network
    if len(network.inlets) and network.feed:
        tail = Passage(instance).tail_end()
        formulas = [dose.numbers["value"] for dose in dosing.doses if dose.type == "formula"]
        return rounded_up(max([quiet, *(each.settles_by(100 * tail) for each in formulas)]) + tail)
    # A gap that falls exponentially to 5% in some time is down to 0.1% in 2.3 times as long.
    settled = 0.0 if len(network.inlets) else 2.4 * settling_time(instance, dosing, 0.05)
    if not 0 < settled < math.inf:
        settled = 10 * float(network.holding_time.sum()) or 1.0
    return rounded_up(quiet + settled)
