"""c = gains (W c + entering) + own, for many sets of gains at once.

Gaussian elimination in Markowitz's order, planned once from the streams. Each of its operations is then on
whole arrays of gains. No pivoting is needed, since the shares that enter a zone add up to at most 1.
Once the zones that are left are tightly linked, they are solved as full matrices.

A zone's gain multiplies its row only when that is eliminated, so until then most entries are plain shares.
Right sides that are zero, and zones that nothing wanted depends on, are passed over.
"""

import heapq
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.network import Network

_CHUNK_VALUES = 2**21
_MATRIX_VALUES = 2**17
_FULL_SPEED = 30  # LAPACK's products in the time of one of ours
_FEWEST_FULL = 40  # zones, below which its overhead undoes that


class Elimination:
    def __init__(self, network: Network, most: float) -> None:
        """`work` is the number of products for one set of gains. Planning stops once that passes `most`."""
        zones, streams = len(network.volume), network.flowing
        self._streams = streams
        self._links = list(zip(network.target[streams].tolist(), network.source[streams].tolist()))
        rows: list[set[int]] = [set() for _ in range(zones)]
        users: list[set[int]] = [set() for _ in range(zones)]
        for target, source in self._links:
            if target != source:
                rows[target].add(source)
                users[source].add(target)
        # Each step has a zone, the zones that it draws on, and those that draw on it.
        self._steps: list[tuple[int, set[int], set[int]]] = []
        self.work, entries = 0, zones
        queue, done = sorted((len(rows[z]) * len(users[z]), z) for z in range(zones)), [False] * zones
        while queue and self.work <= most:
            fill, zone = heapq.heappop(queue)
            if done[zone] or fill != len(rows[zone]) * len(users[zone]):
                continue
            if (left := zones - len(self._steps)) >= _FEWEST_FULL and fill * _FULL_SPEED > left**2:
                break
            done[zone], row, later = True, rows[zone], users[zone]
            self._steps.append((zone, row, later))
            self.work += (len(row) + 1) * (len(later) + 2)
            entries += len(row) + len(later)
            for links, own, others in (rows, later, row), (users, row, later):
                for other in own:
                    links[other] |= others
                    links[other] -= {zone, other}
            for other in row | later:
                heapq.heappush(queue, (len(rows[other]) * len(users[other]), other))
        self._core = [zone for zone in range(zones) if not done[zone]]
        self.work += len(self._core) ** 3 // (3 * _FULL_SPEED) + len(self._core) ** 2
        # The number of sets that are best solved at once.
        self.chunk = max(_CHUNK_VALUES // (entries + len(self._core) ** 2), 256)

    def __call__(self, network: Network, gains: Array, fed: Array, right: Array, wanted: Array) -> Array:
        """By wanted zone and set. `right` is gains times entering, plus own, for the zones that are `fed`."""
        rows: list[dict[int, Any]] = [{} for _ in gains]
        for (target, source), share in zip(self._links, network.share[self._streams].tolist()):
            rows[target][source] = rows[target].get(source, 0) + share
        needed = set(wanted.tolist())
        for zone, sources, _ in self._steps:
            if zone in needed:
                needed |= sources
        # A row's entry -1 is what comes from zones that are already eliminated.
        own = dict(zip(fed.tolist(), right))
        for zone, _, later in self._steps:
            row, gain = rows[zone], gains[zone]
            if zone in row:
                returning = np.reciprocal(1 - gain * row.pop(zone))
                gain = gain * returning
                if zone in own:
                    own[zone] = own[zone] * returning
            row = {source: gain * value for source, value in row.items()}
            if zone in own:
                row[-1] = row.get(-1, 0) + own[zone]
            for user in later:
                factor = (changed := rows[user]).pop(zone)
                for source, value in row.items():
                    product = factor * value
                    if source in changed:
                        product += changed[source]
                    changed[source] = product
            rows[zone] = row if zone in needed else {}
        zero = np.zeros(gains.shape[1], np.result_type(gains, right))
        levels = dict(zip(self._core, self._solve_core(rows, gains, own, zero)))
        for zone, _, _ in reversed(self._steps):
            if zone in needed:
                known = rows[zone].pop(-1, zero)
                levels[zone] = sum((value * levels[source] for source, value in rows[zone].items()), known)
        return np.array([levels[zone] for zone in wanted.tolist()]).reshape(len(wanted), len(zero))

    def _solve_core(
        self, rows: list[dict[int, Any]], gains: Array, own: dict[int, Array], zero: Array
    ) -> Array:
        size, place = len(self._core), {zone: n for n, zone in enumerate(self._core)}
        levels, places, entries = np.empty((size, len(zero)), zero.dtype), [], []
        for n, zone in enumerate(self._core):
            levels[n], negated = gains[zone] * rows[zone].pop(-1, 0) + own.get(zone, 0), -gains[zone]
            places += [n * size + place[source] for source in rows[zone]]
            entries += [negated * value for value in rows[zone].values()]
        values, index, step = np.array(entries), np.array(places, int), _MATRIX_VALUES // (size**2 + 1) + 1
        for first in range(0, len(zero) if size else 0, step):
            some = levels[:, first : first + step]
            matrices = np.zeros((some.shape[1], size**2), zero.dtype)
            matrices[:, index] = values[:, first : first + step].T
            matrices[:, :: size + 1] += 1
            some[:] = np.linalg.solve(matrices.reshape(-1, size, size), some.T[..., None])[..., 0].T
        return levels
