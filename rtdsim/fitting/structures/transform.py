"""A tree's transform and its slopes. With those of the parts, A and B, the share f and the recycle ratio r:

    series   A B,        parallel   f A + (1 - f) B,        recycle   A / (1 + r - r A B).

The zones' own are those of the package `zones`, written here for speed: in the precision of s, and from real
functions, which NumPy works out several at a time.
"""

import math

import numpy as np

from ...arrays import Array
from ...zones.laminar import Laminar
from .tree import Node, has_impulses

_NOTHING = -35.0  # a logarithm; smaller numbers would only be slow


class Transforms:
    def __init__(self, s: Array) -> None:
        self._s = s
        self._known: dict[Node, Array] = {}  # slopes are asked for where the value just was

    def __call__(self, node: Node, slopes: bool, spreading: bool = True) -> Array:
        """A row for G(s), and if wanted one for its slope by the logarithm or logit of each value.

        Without `spreading`, it is that of the impulses alone.
        """
        if not node.parts:
            if (own := self._known.get(node)) is None:
                self._known = self._known if len(self._known) < 20 else {}
                own = self._known[node] = _of_a_zone(node, self._s)
            return own[: None if slopes else 1] if spreading or has_impulses(node) else 0 * self(node, slopes)
        found = [self(part, slopes, spreading) for part in node.parts]
        if node.kind == "series":
            whole = found[0]
            for part in found[1:]:
                whole = np.concatenate([whole * part[0], part[1:] * whole[0]]) if slopes else whole * part
            return whole
        (first, second), value = found, float(node.values[0])
        if node.kind == "parallel":
            own = value * first[:1] + (1 - value) * second[:1]
            if not slopes:
                return own
            by_share = value * (1 - value) * (first[:1] - second[:1])
            return np.concatenate([own, by_share, value * first[1:], (1 - value) * second[1:]])
        lost = value * (1 - first[:1] * second[:1])
        own = first[:1] * (closing := _inverse(1 + lost))
        if not slopes:
            return own
        by_forward, by_back = (1 + value) * closing * closing, value * own * own
        return np.concatenate([own, -own * lost * closing, by_forward * first[1:], by_back * second[1:]])


def _complex(real: Array, imaginary: Array) -> Array:
    found = np.empty(real.shape, np.result_type(real, np.complex64))
    found.real, found.imag = real, imaginary
    return found


def _inverse(z: Array) -> Array:
    return z.conj() * (1 / (z.real**2 + z.imag**2))


def _exp(z: Array) -> Array:
    size, angle = np.exp(np.maximum(z.real, _NOTHING)), z.imag.copy()
    return _complex(size * np.cos(angle), size * np.sin(angle))


def _of_a_zone(node: Node, s: Array) -> Array:
    if node.kind == "stream":
        return np.ones((1, len(s)), s.dtype)
    z = s * float(node.values[0])
    if node.kind in ("tank", "plug"):
        own = _inverse(1 + z) if node.kind == "tank" else _exp(-z)
        return np.array([own, -z * own * own if node.kind == "tank" else -z * own])
    if node.kind == "laminar":
        own, moved = (Laminar().transfer(z.astype(complex) * each) for each in (1, 1 + 1e-7))
        return np.array([own, (moved - own) * 1e7], s.dtype)
    shape = float(node.values[1])
    if node.kind == "tanks":
        x, y = z.real / shape, z.imag / shape
        power = _complex(np.log1p(x * (2 + x) + y * y) * (-shape / 2), np.arctan(y / (1 + x)) * -shape)
        own, by_time = _exp(power), z * _inverse(1 + z * (1 / shape))
        return np.array([own, -by_time * own, (power + by_time) * own])
    square = 1 + z * (4 / shape)
    root = np.sqrt((np.sqrt(square.real**2 + square.imag**2) + square.real) / 2)
    q = _complex(root, square.imag / (2 * root))
    power, over_q = -2 * z * _inverse(1 + q), _inverse(q)  # the first is Pe (1 - q) / 2
    own, by_peclet, by_q = _exp(power), power, -over_q
    if node.kind == "open dispersion":
        own *= over_q
    else:
        echo = own * own * (math.exp(-shape) if shape < -_NOTHING else 0.0) * (1 - q)
        below = _inverse((1 + q) ** 2 - (1 - q) * echo)
        own *= 4 * q * below
        by_q = over_q - (2 * (1 + q) + (2 + 2 * power) * echo) * below
        by_peclet = power - 2 * power * q * echo * below
    by_time = z * over_q * (by_q * (2 / shape) - 1)
    return np.array([own, by_time * own, (by_peclet - by_time) * own])
