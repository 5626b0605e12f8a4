"""The transfer function from the inlets to every zone, from each zone's own exact one."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array, assemble
from ..model.network import Network
from ..zones.types import DEAD, PLUG, SHAPED, TANK
from .steady import SteadySolver

_DENSE_ZONES = 100
_CHUNK_VALUES = 2**21


def zone_gains(network: Network, s: Array) -> Array:
    """By zone and s. First-order decay shifts s."""
    return next(gains_in_chunks(network, s, len(s)))


def gains_in_chunks(
    network: Network, s: Array, size: int, known: Mapping[int, Array] = {}
) -> Iterator[Array]:
    """The same, apart from those that are known, for chunks of an even s. Each overwrites the last."""
    roles, size = network.roles, min(size, len(s))
    gains, tanks, plugs = np.ones((len(roles), size), complex), roles == TANK, np.flatnonzero(roles == PLUG)

    def scaled(zones: Any, s: Array) -> Array:
        return (s + network.decay[zones, None]) * network.space_time[zones, None]

    gains[roles == DEAD], gains[plugs] = 0, np.exp(-scaled(plugs, s[:size]))
    for first in range(0, len(s), size):
        if first:  # a plug's gains only turn from one chunk to the next, which saves the exponentials
            gains *= np.exp((s[0] - s[size]) * network.space_time * (roles == PLUG))[:, None]
        some = s[first : first + size]
        chunk = gains[:, : len(some)]
        chunk[tanks] = np.reciprocal(1 + scaled(tanks, some))
        for zone, shape in network.shapes.items():
            if roles[zone] == SHAPED:
                chunk[zone] = (
                    known[zone][first : first + size] if zone in known else shape.transfer(scaled(zone, some))
                )
        yield chunk


def steady_levels(network: Network, feeds: Array) -> Array:
    """Each zone's concentration after a long time, for a constant one at each inlet."""
    gains = zone_gains(network, np.zeros(1, complex))[:, 0].real
    return SteadySolver(network, network.downstream(network.inlets), gains)(feeds)


def transfer(network: Network, s: Array, inlets: Array, weights: Array) -> Array:
    """The sum of the zones' responses, each times its weight, for each s."""
    reached = network.downstream(inlets)
    size, number = int(reached.sum()), np.cumsum(reached) - 1
    streams = network.flowing[reached[network.source[network.flowing]]]
    ends = number[network.target[streams]], number[network.source[streams]]
    mixing = assemble(*ends, network.share[streams], (size, size), dense=size <= _DENSE_ZONES)
    fed, found = np.isin(np.flatnonzero(reached), inlets).astype(complex), np.empty(len(s), complex)
    step = max(_CHUNK_VALUES // max(size**2, len(reached)), 1)
    for first in range(0, len(s), step):
        gains = zone_gains(network, s[first : first + step])[reached].T
        if isinstance(mixing, np.ndarray):
            levels = np.linalg.solve(np.eye(size) - gains[:, :, None] * mixing, fed[None, :, None])[..., 0]
        else:
            from scipy import sparse

            from ..factor import factorised

            levels = np.array(
                [factorised(sparse.identity(size) - sparse.diags(g) @ mixing)(fed) for g in gains]
            )
        found[first : first + step] = levels @ weights[reached]
    return found
