"""What is inside a delay, as polynomial pieces.

Neighbouring pieces are joined wherever one polynomial fits both. So the breaks that remain are those that
matter, and a jump or kink is forgotten once it has faded below the tolerance.
"""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...signals.legendre import TERMS, basis

_BASIS = basis(TERMS)


@dataclass(slots=True)
class _Piece:
    start: int
    end: int
    series: Array
    error: float = 0.0  # from being joined


class History:
    """Times are ticks at the delay's entrance."""

    def __init__(self, delay: int) -> None:
        self.delay = delay
        self._pieces = deque([_Piece(-delay, 0, np.zeros(TERMS))])

    def room(self, now: int) -> int:
        """How long the outflow stays one polynomial. The whole delay, if there is no break inside."""
        while self._pieces[0].end <= now - self.delay:
            self._pieces.popleft()
        return self._pieces[0].end - now + self.delay

    def outflow(self, now: int, length: int) -> Array:
        """Its values at the nodes of a step no longer than `room`."""
        piece = self._pieces[0]
        span = piece.end - piece.start
        return (
            _BASIS.at((now - self.delay - piece.start) / span + length / span * _BASIS.nodes) @ piece.series
        )

    def add(self, length: int, series: Array, tolerance: float, scale: float) -> None:
        last = self._pieces[-1]
        polynomials, projection = _joining(1 - length / (last.end - last.start + length))
        values = np.concatenate([_BASIS.at_nodes @ last.series, _BASIS.at_nodes @ series])
        joined = projection @ values
        old, new = abs(polynomials @ joined - values).reshape(2, -1).max(1).tolist()
        if (error := max(last.error + old, new)) <= tolerance * max(scale, abs(joined[0])):
            last.end, last.series, last.error = last.end + length, joined, error
        else:
            self._pieces.append(_Piece(last.end, last.end + length, series))


def split_nodes(cut: float) -> tuple[Array, Array]:
    """The polynomials' values and the weights, at the nodes of [0, cut] and then of [cut, 1]."""
    points = np.concatenate([cut * _BASIS.nodes, cut + (1 - cut) * _BASIS.nodes])
    return _BASIS.at(points), np.concatenate([cut * _BASIS.weights, (1 - cut) * _BASIS.weights])


@lru_cache(256)  # steps are mostly powers of two, so the same cuts come again
def _joining(cut: float) -> tuple[Array, Array]:
    polynomials, weights = split_nodes(cut)
    return polynomials, _BASIS.projection(polynomials, weights)
