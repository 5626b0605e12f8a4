"""What a mixture adds to a layout: its reactions, and the streams that pass more or less of some species."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import RtdsimError, quoted, within
from ..model.bound import BoundModel
from ..model.hydraulics import TOLERANCE, Hydraulics
from ..model.mixture import Mixture
from ..model.network import Network
from ..quantities.units import Unit
from ..signals.curves import Curves, resolved
from ..threads import LSODA_LOCK
from ..zones.cells import Cells, spectral_elements
from ..zones.dispersion import Dispersion
from ..zones.stagnant import Stagnant
from ..zones.tanks import Tanks
from ..zones.types import DEAD, PLUG

TRACE = 1e-9  # of the most of a species, below which its errors are no longer held to its own size
_PARCELS = 3000  # that are integrated together


def with_cells(
    bound: BoundModel, mixture: Mixture, fineness: int, steady: bool = False
) -> tuple[Network, list[str]]:
    """The network with real cells wherever a nonlinear rate acts in a shaped zone; and what that assumes.

    For a steady state, the zones of segregated fluid become plugs, to be given their ages.
    """
    network, rates, names = bound.network, mixture.rates, bound.topology.names
    shapes, declared, notes = dict(network.shapes), network.declared.copy(), []
    if steady:
        declared[(network.roles == DEAD) & (network.volume > 0)] = DEAD
    for zone, shape in network.shapes.items():
        name, nonlinear = (
            f"{bound.topology.types[zone]} zone {quoted(names[zone])}",
            (rates.active[zone] & rates.nonlinear).any(),
        )
        if steady and (declared[zone] == DEAD or shape.ages() is not None):
            del shapes[zone]
            declared[zone] = DEAD if declared[zone] == DEAD else PLUG
            notes += [f"the fluid in {name} is taken as segregated"] * bool(
                nonlinear and declared[zone] == PLUG
            )
        elif not network.volume[zone] or not (nonlinear or (shape.kernel and rates.active[zone].any())):
            continue
        elif isinstance(shape, Tanks) and shape.n <= limits.REACTING_TANKS:
            shapes[zone] = Cells(shape, shape.cells())
            said = f"the part of a tank in {name} reacts as small tanks side by side, which have its curve"
            notes += [said] * bool(abs(shape.n - round(shape.n)) > 1e-9)
        elif isinstance(shape, Dispersion) and shape.boundary == "closed":
            shapes[zone] = Cells(shape, spectral_elements(float(shape.peclet), fineness))
        elif isinstance(shape, Stagnant) and shape.boundary == "closed":
            shapes[zone] = Cells(shape, shape.with_pockets(spectral_elements(float(shape.peclet), fineness)))
        else:
            cause = (
                f"{name} does not say how its fluid mixes, so in a run it takes only first-order reactions"
            )
            hint = "Ask for the steady state; or make it 'tanks', or 'dispersion' with closed ends."
            if isinstance(shape, Tanks):
                cause, hint = (
                    f"{name} is past the limit of {limits.REACTING_TANKS:,} tanks that react",
                    "Make it a plug.",
                )
            elif not nonlinear:
                cause = f"{name} takes reactions only at constant flows, with none of higher order anywhere"
            with within(bound.spec.file, bound.spec.text):
                raise RtdsimError(cause, hint, bound.topology.zone_lines[zone])
    return replace(network, shapes=shapes, declared=declared), notes


def has_a_grid(network: Network) -> bool:
    return any(
        isinstance(each, Cells) and isinstance(each.shape, Dispersion | Stagnant)
        for each in network.shapes.values()
    )


def guessed_sizes(units: list[Unit], known: Array) -> Array:
    """Along a last axis of species. One that is only made starts far below the others of its kind."""
    factors = np.array([unit.factor for unit in units])
    alike = np.array([[a.dimension == b.dimension for b in units] for a in units])
    others = known[..., None, :]
    guess = 1e-3 * np.where(alike & (others > 0), others * factors, np.inf).min(-1) / factors
    return np.where(known > 0, known, np.where(np.isfinite(guess), guess, 1e-6))


class Reactions:
    """`sharing` has the curves 1 and 0, and then those that `multiple` and `back` point to."""

    def __init__(self, bound: BoundModel, mixture: Mixture, hydraulics: Hydraulics, sizes: Array) -> None:
        """`sizes` are the most of each species that is known to be there, or 0."""
        self._bound, self.rates, self.count = bound, mixture.rates, len(mixture.units)
        self.drivers, network = hydraulics.parameters(mixture.rates.drivers), bound.network
        self._mixture, self.sizes = mixture, guessed_sizes(mixture.units, sizes)
        zones = (
            np.unique(network.source[~np.isnan(mixture.passes).all(1)])
            if len(mixture.passes)
            else np.zeros(0, int)
        )
        streams = np.flatnonzero(np.isin(network.source, zones))
        self.multiple = np.zeros((len(network.source), self.count), int)  # by stream
        self.back = np.ones((len(network.volume), self.count), int)  # by zone
        columns = 2 + np.arange((len(streams) + len(zones)) * self.count).reshape(-1, self.count)
        self.multiple[streams], self.back[zones], self.holding_back = (
            columns[: len(streams)],
            columns[len(streams) :],
            zones,
        )

        self._streams = streams

        def sharing(times: Array, near: Array) -> Array:
            flows = hydraulics.flows(times, near) + 1e-9 * hydraulics.flows(near[:, None], near)
            return self.shares(flows.reshape(times.size, -1) / (1 + 1e-9)).reshape(*times.shape, -1)

        self.sharing = (
            resolved(sharing, hydraulics.flows.breaks, 100 * TOLERANCE)
            if len(zones)
            else Curves(np.array([0, hydraulics.end]), np.eye(1, 2)[None])
        )

    def shares(self, flows: Array) -> Array:
        """The values of `sharing`, for each row of the streams' flows."""
        found = [np.eye(1, 2).repeat(len(flows), 0)]
        if len(self.holding_back):
            multiples, back = self._mixture.sharing(flows)
            found += [
                each.reshape(len(flows), -1)
                for each in (multiples[:, self._streams], back[:, self.holding_back])
            ]
        return np.hstack(found)

    def fault(self, zone: int, levels: Array, time: float | None) -> RtdsimError:
        bound, drivers = self._bound, self.drivers(np.array([max(time or 0, 0)])).T
        when = "" if time is None else f" at time {bound.scales.time.show(time)}"
        if not self.rates.active[zone].any():
            return RtdsimError(
                f"the solver cannot go on in zone {quoted(bound.topology.names[zone])}{when}", "Loosen rtol."
            )
        with within(bound.spec.file, bound.spec.text):
            raise self.rates.fault(levels, drivers, self.rates.active[zone], bound.topology.names[zone], when)

    def batch(
        self,
        zone: int,
        levels: Array,
        starts: Array,
        lengths: Array,
        decay: Curves | None,
        rtol: float,
        shares: Array | None = None,
        frozen: bool = False,
    ) -> Array:
        """Parcels, by parcel and species, after each has reacted for its own time. Or with some rising
        `shares` of those times, after each of them. They take their steps together, so their errors are
        smooth. If `frozen`, the rates stay those of time 0."""
        if len(levels) > _PARCELS:
            parts = (slice(first, first + _PARCELS) for first in range(0, len(levels), _PARCELS))
            return np.concatenate(
                [self.batch(zone, levels[p], starts[p], lengths[p], decay, rtol) for p in parts]
            )
        from scipy.integrate import odeint

        rates, active = self.rates, None if self.rates.active[zone].all() else self.rates.active[zone]
        last: list[Any] = [0.0, levels, levels]
        drivers, failed = np.zeros((0, len(levels))), False
        stretch, timed = lengths.repeat(self.count), (decay or rates.drivers) and not frozen

        def slopes(flat: Array, share: float) -> Array:
            nonlocal failed
            now = flat.reshape(levels.shape).copy()
            times = np.maximum(starts + share * lengths, 0) if timed else starts
            found = rates(now, self.drivers(times).T if rates.drivers else drivers, active)
            if decay:
                found -= decay(times) * now
            flat = found.ravel()
            if not failed:
                last[:], failed = (share, now, found), not flat.dot(flat) < np.inf
            return np.zeros(len(flat)) if failed else flat * stretch

        sizes = np.maximum(abs(levels).max(0, initial=0), self.sizes)
        options = {"ml": self.count - 1, "mu": self.count - 1} if len(levels) > 1 else {}
        options |= {"mxstep": 50_000, "full_output": True}
        with LSODA_LOCK, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            times, tolerance = np.append(0, 1.0 if shares is None else shares), max(rtol, 5e-14)
            found, report = odeint(
                slopes,
                levels.ravel(),
                times,
                rtol=tolerance,
                atol=np.tile(tolerance * TRACE * sizes, len(levels)),
                tcrit=times[-1:],
                **options,
            )
        if failed or "successful" not in report["message"]:
            share, now, speeds = last
            parcel = int(np.nan_to_num(abs(speeds), nan=np.inf).max(1).argmax())
            raise self.fault(
                zone, now[parcel], None if frozen else float(starts[parcel] + share * lengths[parcel])
            )
        return (
            found[-1].reshape(levels.shape)
            if shares is None
            else found[1:].reshape(len(shares), *levels.shape)
        )
