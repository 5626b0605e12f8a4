"""A frequency response."""

import math
from typing import Any

import numpy as np

from ...analysis.frequency import Bode
from ..csvfile import Columns, headed
from ..plotting import label_axes, set_title
from ..summary import Listing, Summary
from ..vessel import title_of


def _per_time(bode: Bode) -> str:
    return f"rad/{bode.model.time_unit or 'time'}"


def columns(bode: Bode) -> Columns:
    return {
        headed("period", bode.model.time_unit): 2 * math.pi / bode.omega,
        headed("omega", _per_time(bode)): bode.omega,
        "gain": bode.gain,
        headed("phase", "deg"): bode.phase,
    }


def summarise(bode: Bode) -> Summary:
    summary, table = Summary(title_of(bode.model), data={"time_unit": bode.model.time_unit}), columns(bode)
    summary.fact("cutoff", "gain falls by 3 dB at", bode.cutoff, _per_time(bode))
    summary.fact("cutoff_period", "that is a period of", 2 * math.pi / bode.cutoff, bode.model.time_unit)
    rows = np.column_stack(list(table.values()))[:: len(bode.omega) // 8 if bode.usual is None else 1]
    summary.listings.append(Listing("Swing at the outlet over swing in the feed", list(table), rows.tolist()))
    summary.data |= dict(zip(("period", "omega", "gain", "phase"), table.values()))
    return summary


def draw(bode: Bode, figure: Any) -> None:
    figure.set_size_inches(8, 6)
    set_title(figure, title_of(bode.model))
    omega, gain, phase = (bode.omega, bode.gain, bode.phase) if bode.usual is None else bode.usual.T
    shown, (above, below) = gain > 1e-6 * gain.max(), figure.subplots(2, sharex=True)
    above.loglog(omega[shown], gain[shown])
    below.semilogx(omega[shown], phase[shown])
    if bode.usual is not None:
        above.plot(bode.omega, bode.gain, "C1o")
        below.plot(bode.omega, bode.phase, "C1o")
    above.set_ylim(min(above.get_ylim()[0], 0.1), max(above.get_ylim()[1], 1.2))
    label_axes(above, ("", ""), ("gain", ""))
    label_axes(below, ("angular frequency", _per_time(bode)), ("phase", "deg"))
