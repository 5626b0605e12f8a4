"""The steady state of a model with species."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, listed, within
from ..model.bound import BoundModel
from ..model.stimulus import as_stimulus
from ..signals.waveforms import Step


@dataclass(frozen=True)
class SteadyLevels:
    levels: Array  # by zone and species
    outputs: dict[str, float]
    warnings: list[str]


def steady_levels_of(bound: BoundModel, feeds: Array | None = None) -> SteadyLevels:
    """Under the feeds that the model gives, or under these, by zone and species."""
    if feeds is None:
        return bound.memo.get(SteadyLevels, None, lambda: _solved(bound, _own_feeds(bound)))
    return _solved(bound, feeds)


def _own_feeds(bound: BoundModel) -> Array:
    """The inlets' concentrations, and any steps in the stimulus, since those last."""
    mixture, inputs = bound.mixture, bound.inputs_for([] if bound.stimulus._is_age else None)[1]
    assert mixture
    if inputs.changing or mixture.changing:
        raise RtdsimError(
            f"a steady state has no meaning while {listed(sorted(inputs.changing | mixture.changing))} "
            "changes in time",
            "Set it to a constant.",
        )
    feeds = np.zeros(mixture.initial.shape)
    for dose in inputs.doses:
        feeds[dose.zone, dose.species] += dose.waveform.level if isinstance(dose.waveform, Step) else 0
    return feeds


def _solved(bound: BoundModel, feeds: Array) -> SteadyLevels:
    from ..general.mixture import FINEST_GRID
    from ..general.reactions import has_a_grid, with_cells
    from ..general.steady import Steady

    bound.check_steady("a steady state", "simulate a run")
    mixture, zones, last, gap = bound.mixture, len(bound.network.volume), None, 0.0
    assert mixture
    inputs = mixture.inputs(as_stimulus([]), False)
    for fineness in range(FINEST_GRID + 1):
        network, notes = with_cells(bound, mixture, fineness, steady=True)
        with within(bound.spec.file, bound.spec.text), np.errstate(all="ignore"):
            levels = (steady := Steady(bound, inputs, network, feeds)).levels()[:zones]
        if last is not None:
            gap = float((abs(levels - last) / (abs(levels) + 1e-6 * abs(levels).max(0) + 1e-300)).max())
        if not has_a_grid(network) or (last is not None and gap < 1e-7):
            break
        last = levels
    else:
        notes.append(f"the finest two grids for dispersion differ by {gap:.1e}")
    passing = [term.type for term in bound.stimulus._terms if term.type not in ("step", "age")]
    notes += [f"the stimulus's {listed(dict.fromkeys(passing))} is left out of the steady state"] * bool(
        passing
    )
    return SteadyLevels(levels, mixture.outputs(levels), notes + steady.warnings)
