"""How long a run lasts when the user does not say."""

import numpy as np

from ..model.dosing import Dosing
from ..model.instance import Instance
from ..model.zones import PLUG, TANK
from ..stimulus.shapes import last_change
from .passage import Passage
from .respond import Response
from .times import rounded_up

_WATCHED = 200  # zones, spread over the model


def default_end(instance: Instance, dosing: Dosing) -> float:
    if instance.end:
        return instance.end
    quiet = max(map(last_change, dosing.doses), default=0.0)
    if not instance.network.feed:
        return rounded_up(quiet + _settling_time(instance, dosing, quiet))
    if "tail" not in instance.cache:
        instance.cache["tail"] = Passage(instance).tail_end()
    return rounded_up(quiet + instance.cache["tail"])


def _settling_time(instance: Instance, dosing: Dosing, quiet: float) -> float:
    """Of a closed vessel: until every zone stays within 0.1 % of the level of those it is mixed with."""
    network = instance.network
    holding = np.flatnonzero((network.roles == TANK) | (network.roles == PLUG))
    if not len(holding):
        return 1.0
    watched = holding[:: -(-len(holding) // _WATCHED)]
    first = span = 4 * network.volume[holding].sum() / network.throughput[holding].mean()
    level = np.zeros_like(network.volume)
    amounts = network.volume * dosing.initial
    for dose in dosing.doses:
        amounts[dose.zone] += dose.numbers.get("area", 0.0)
    for group in network.circuits():
        level[group] = amounts[group].sum() / (network.volume[group].sum() or 1.0)
    for _ in range(10 if (network.roles == TANK).any() else 0):
        times = np.linspace(0, span, 129)
        curves = Response(instance, dosing, quiet + times, watched, rtol=1e-6).curves
        gaps = abs(curves - level[watched, None]).max(0)
        unsettled = np.flatnonzero(gaps > 1e-3 * (abs(level).max() or gaps[0]))
        if not len(unsettled):
            return span / 128 if gaps.any() else first
        if unsettled[-1] < 96:
            return float(times[unsettled[-1] + 1])
        span *= 4
    return 2.5 * first  # plugs alone circulate for ever
