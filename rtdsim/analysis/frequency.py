"""How a vessel passes on a feed that fluctuates."""

import math
import re
from dataclasses import dataclass
from typing import overload

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError
from ..hints import Numbers
from ..model.model import Model, bound_model, reported_in
from ..quantities.units import UNITLESS
from ..quantities.values import array_in, numbers_of
from ..simulation.flowpath import FlowPath, flow_path
from ..simulation.stored import Stored

_FARTHEST = 1e7  # over the mean: the highest frequency that the phase is followed to


@overload
def frequency_response(
    model: Model,
    omega: float,
    inlet: str | None = None,
    outlet: str | None = None,
    time_unit: str | None = None,
) -> complex: ...


@overload
def frequency_response(
    model: Model,
    omega: Numbers,
    inlet: str | None = None,
    outlet: str | None = None,
    time_unit: str | None = None,
) -> Array: ...


def frequency_response(
    model: Model,
    omega: float | Numbers,
    inlet: str | None = None,
    outlet: str | None = None,
    time_unit: str | None = None,
) -> complex | Array:
    """Evaluate the transfer function from the feed to the outlet at angular frequencies.

    It is the Fourier transform of the density E with its impulses, and it includes any decay in the zones.

    Parameters
    ----------
    model : Model
        A vessel with at least one inlet.
    omega : float or array_like
        The frequencies, in radians per time unit. A quantity in Hz is refused, since it counts cycles.
    inlet, outlet : str, optional
        Count only the fluid that takes this inlet or this outlet. By default the whole feed counts.
    time_unit : str, optional
        The time unit of `omega`. The default is the model's own.

    Returns
    -------
    complex or ndarray
        The response, in the shape of `omega`. Its modulus is the gain, and its angle is the phase.

    Examples
    --------
    >>> response = rtdsim.frequency_response(rtdsim.load("ideal-tank"), [0, 1])
    >>> abs(response).round(3).tolist(), np.angle(response, deg=True).round(1).tolist()
    ([1.0, 0.707], [0.0, -45.0])
    """
    model = reported_in(model, time_unit)
    path = _path(model, inlet, outlet)
    if "Hz" in (unit := numbers_of(omega)[1]):
        raise RtdsimError(
            "the frequencies count cycles, but must be angular", "Multiply by 2π, in rad/s or 1/s."
        )
    try:
        values = np.asarray(array_in(omega, UNITLESS.per(bound_model(model).scales.time), "the frequencies"))
        frequencies = values.astype(float) if values.dtype.kind in "fiu" else np.array(np.nan)
    except ValueError:
        frequencies = np.array(np.nan)
    if not (abs(frequencies) < 1e60).all():
        raise RtdsimError(
            "the frequencies must be finite real numbers", "For example numpy.geomspace(0.01, 100)."
        )
    frequencies = frequencies * (2 * np.pi if re.search("rev|rp[ms]", unit) else 1)
    return path.transfer(1j * frequencies.ravel()).reshape(frequencies.shape)[()]


@dataclass(frozen=True, eq=False)
class Bode(Stored):
    _kind = "frequency"

    omega: Array
    gain: Array
    phase: Array  # in degrees, followed from zero frequency; NaN where that is too far to follow
    cutoff: float  # the lowest frequency at which the gain has fallen by 3 dB
    model: Model
    usual: (
        Array | None
    )  # rows of (omega, gain, phase) over the usual range, if the frequencies are the user's


def bode(model: Model, omega: Array | None, inlet: str | None, outlet: str | None) -> Bode:
    from scipy.optimize import brentq

    path = _path(model, inlet, outlet)
    mean, small = float(path.moments.mean) or 1.0, len(model.zones) <= 100
    # A stagnant zone makes the mean far longer than the time that damps the swings.
    scan = np.append(0, np.geomspace(10, _FARTHEST, 61 if small else 7))
    gains = abs(path.transfer(1j * scan / mean))
    undamped = scan[max(int((gains < gains[0] / math.sqrt(2)).argmax()) - 1, 0)]
    usual = np.geomspace(0.01, 100 if undamped < 50 else 30 * undamped, 601 if small else 61) / mean
    wanted = usual if omega is None else omega
    reach = min(float(max(wanted.max(), usual[-1])), _FARTHEST / mean)
    near = min(reach, (2000 if small else 100) / mean)
    far = np.geomspace(near, reach, int(math.log10(reach / near) * (200 if small else 10)))
    every = np.unique(np.concatenate([np.arange(0, near, (0.1 if small else 1) / mean), far, usual, wanted]))
    most = 100_000 if small else 200 + 400_000 // len(model.zones)
    every, response, reach = _refined(path, every, reach, 1e-7 / mean, most)
    gain, place, cutoff = abs(response), every.searchsorted(wanted), math.nan
    phase = np.where((every <= reach) & (gain > 1e-200), np.degrees(np.unwrap(np.angle(response))), np.nan)
    if below := int((gain < gain[0] / math.sqrt(2)).argmax()):
        ends = every[below - 1], every[below]
        cutoff = brentq(
            lambda w: abs(path.transfer(np.array([1j * w]))[0]) - gain[0] / math.sqrt(2),
            *ends,
            xtol=1e-12 * ends[1],
        )
    context = None if omega is None else np.column_stack([every, gain, phase])[every.searchsorted(usual)]
    return Bode(wanted, gain[place], phase[place], cutoff, model, context)


def _refined(
    path: FlowPath, omega: Array, reach: float, nudge: float, most: int
) -> tuple[Array, Array, float]:
    """Frequencies so close that the phase turns little between them, the responses, and how far that holds.

    Whole turns do not show in the phases themselves, so a step is judged by |G' / G| at its ends.
    """

    def evaluated(omega: Array) -> Array:
        response, slopes = path.transfer(1j * omega), np.zeros(len(omega))
        if (near := (omega <= reach) & (abs(response) > 1e-200)).any():
            slopes[near] = abs(path.transfer(1j * (omega[near] + nudge)) / response[near] - 1) / nudge
        return np.array([omega, response, slopes])

    table, allowed = evaluated(omega), len(omega) + most
    while True:
        omega, slopes = table[0].real, table[2].real
        steps = np.diff(omega)
        turns = steps * np.maximum(slopes[1:], slopes[:-1])
        # Where the gain is zero the phase really jumps, however small the step.
        coarse = np.flatnonzero((turns > 1.5) & (steps > 10 * nudge) & (omega[1:] <= reach))
        if not len(coarse):
            return omega, table[1], reach
        needed = np.cumsum(np.maximum((steps * np.minimum(slopes[1:], slopes[:-1]))[coarse] - 1, 1))
        if needed[-1] > (left := allowed - len(omega)):  # what is left goes to the lowest frequencies
            reach = float(omega[coarse[needed.searchsorted(left / 2)]])
            continue
        table = np.insert(table, coarse + 1, evaluated(omega[coarse] + steps[coarse] / 2), axis=1)


def _path(model: Model, inlet: str | None, outlet: str | None) -> FlowPath:
    bound_model(model).check_steady("a frequency response", "simulate a sine")
    return flow_path(bound_model(model), inlet, outlet)
