"""The volume that has passed through a zone, W(t), and the time at which it reaches a given value."""

import numpy as np

from ..arrays import Array
from ..signals.curves import Curves
from ..signals.legendre import basis


class Throughput:
    def __init__(self, flow: Curves) -> None:
        self.flow, self._passed, self._lengths = flow, flow.integral, np.diff(flow.breaks)
        self._gains = np.maximum(flow.series[:, 0, 0], 0) * self._lengths
        self.totals = np.append(0, np.cumsum(self._gains))  # at the breaks
        own = basis(flow.terms)  # of the mean flow since the start of the piece
        inner = own.nodes[1:-1]
        averaging = own.from_nodes[:, 1:-1] @ (
            basis(flow.terms + 1).at(inner) @ own.integral / inner[:, None]
        )
        self._means = Curves(flow.breaks, (flow.series[..., 0] @ averaging.T)[..., None])

    def __call__(self, times: Array, near: Array | None = None) -> Array:
        """With `near`, as for `Curves`. What is added to a break's total has all its digits, however
        little."""
        rows = times.reshape(-1, 1) if near is None else times
        pieces = self.flow.piece_at(rows[:, 0] if near is None else near)
        elapsed = np.maximum(rows - self.flow.breaks[pieces, None], 0)
        gains = elapsed * np.maximum(self._means.within(pieces, rows)[..., 0], 0)
        return (self.totals[pieces, None] + gains).reshape(times.shape)

    def rate(self, times: Array, near: Array | None = None) -> Array:
        return np.maximum(self.flow(times, near)[..., 0], 0)

    def slack(self, volumes: Array, added: float = 0.0) -> Array:
        """Their rounding, if that much was added or taken off to get them."""
        return 4e-15 * (abs(volumes) + added)

    def time_of(self, volumes: Array, added: float = 0.0, later: bool = True) -> Array:
        """Where the flow stood still at that volume, the end of the stop; or its start. Infinite past the
        run."""
        slack = self.slack(volumes, added)
        piece = self.totals.searchsorted(
            volumes + slack if later else volumes - slack, "right" if later else "left"
        )
        beyond, piece = piece == len(self.totals), np.clip(piece - 1, 0, len(self._gains) - 1)
        rest, gains = volumes - self.totals[piece], self._gains[piece]
        share = np.where(rest <= slack, 0, np.where(rest >= gains - slack, 1, rest / (gains + (gains == 0))))
        places = share
        if self.flow.terms > 1:  # exact for a straight flow, in the form that has nothing to cancel
            series = self.flow.series[piece, :2, 0]
            slope = np.clip(series[..., 1] / (series[..., 0] + (series[..., 0] == 0)), -1, 1)
            root = np.sqrt(np.maximum((1 - slope) ** 2 + 4 * slope * share, 0))
            places = 2 * share / np.maximum(1 - slope + root, 1e-300)
        if self.flow.terms > 2 and (inside := (share > 0) & (share < 1)).any():
            series = self._passed.series[piece[inside], :, 0]
            series[:, 0] -= volumes[inside]
            places[inside] = basis(self._passed.terms).root(series, 0 * share[inside], 1 + 0 * share[inside])
        times = self.flow.breaks[piece] * (1 - places) + self.flow.breaks[piece + 1] * places
        return np.where(beyond, np.inf, times)
