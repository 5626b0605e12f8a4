"""What the cases of a sampled design say together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, quoted
from .design import Design

_VALUES_AT_ONCE, _RESAMPLES = 2**24, 200


def percentile_bands(
    concentration: Any, curve: tuple[int, ...], solved: Array, percentiles: Sequence[float]
) -> Array:
    if not solved.any():
        raise RtdsimError("every case failed, so there are no curves")
    if not all(0 <= percentile <= 100 for percentile in percentiles):
        raise RtdsimError("percentiles lie between 0 and 100")
    step = max(_VALUES_AT_ONCE // solved.size, 1)
    pieces = (
        concentration[(..., *curve, slice(first, first + step))][solved]
        for first in range(0, concentration.shape[-1], step)
    )
    with np.errstate(invalid="ignore"):
        return np.hstack([np.percentile(piece, list(percentiles), axis=0) for piece in pieces])


def sobol_indices(design: Design, values: Array, name: str) -> dict[str, dict[str, float]]:
    from scipy import stats

    if not (count := design.base_samples):
        raise RtdsimError(
            "Sobol indices need cases chosen for them", "Sample with --sensitivity (sensitivity=True)."
        )
    if missing := int((~np.isfinite(values)).sum()):
        raise RtdsimError(
            f"{quoted(name)} has no finite value in {missing:,} cases, and Sobol indices need them all",
            "Narrow the ranges so that every combination can be solved.",
        )
    first = total = np.zeros(len(design.values))
    if np.ptp(values) > 1e-11 * abs(values).max():  # or else rounding would be shared out as if it mattered
        # Twice over: SciPy squeezes a single output or a single parameter out of its result.
        blocks = np.repeat(values.reshape(-1, 1, count), 2, axis=1)
        found = stats.sobol_indices(func={"f_A": blocks[0], "f_B": blocks[1], "f_AB": blocks[2:]}, n=count)
        first, total = (np.reshape(order, (2, -1))[0] for order in (found.first_order, found.total_order))
    return {
        n: {"first_order": float(a), "total_order": float(b)} for n, a, b in zip(design.values, first, total)
    }


def sobol_intervals(design: Design, values: Array) -> Array:
    """By first and total order, lower and upper end, and parameter: 95%, from resampling the base samples."""
    random, blocks = np.random.default_rng(0), values.reshape(-1, design.base_samples)
    draws = []
    for _ in range(_RESAMPLES):
        found = sobol_indices(design, blocks[:, random.integers(blocks.shape[1], size=blocks.shape[1])], "")
        draws.append([list(each.values()) for each in found.values()])
    return np.percentile(draws, [2.5, 97.5], axis=0).transpose(2, 0, 1)
