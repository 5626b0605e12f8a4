"""Shaped zones as places with true concentrations, so that a nonlinear rate can act in each.

A closed dispersion zone is cut into spectral elements with Lobatto's points. With w their weights, the
Galerkin form of c' + dc/dz = (1/Pe) d2c/dz2 with Danckwerts's ends is

    w_i c_i' = (c_in - c_0 if i is 0) - sum_j (C_ij + K_ij / Pe) c_j,

where C and K are the matrices of convection and diffusion. It conserves the amount exactly.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from .shape import Reaction, Realisation, Shape

_DEGREE = 10


@dataclass(frozen=True, eq=False)
class Cells(Shape):
    """A shape that stands in the equations as these cells."""

    shape: Shape
    cells: Realisation

    def cumulants(self) -> tuple[Any, Any, Any]:
        return self.shape.cumulants()

    def transfer(self, s: Array) -> Array:
        return self.shape.transfer(s)

    def realisation(self) -> Realisation:
        return self.cells

    def react(self, reaction: Reaction, entering: float, time: float) -> float:
        return self.shape.react(reaction, entering, time)


@lru_cache(maxsize=32)
def spectral_elements(peclet: float, fineness: int) -> Realisation:
    """Each step of `fineness` gives half as many elements again, and one more layer at each end."""
    top = np.eye(_DEGREE + 1)[-1]
    points = np.concatenate([[-1], legendre.legroots(legendre.legder(top)).real, [1]])
    weights = 2 / (_DEGREE * (_DEGREE + 1) * legendre.legval(points, top) ** 2)
    slope = legendre.legval(points, legendre.legder(np.eye(_DEGREE + 1))).T @ np.linalg.inv(
        legendre.legvander(points, _DEGREE)
    )
    count = math.ceil((1 + math.sqrt(peclet) / 4) * 1.5**fineness)
    # The outlet has a layer 1 / Pe thick, and a fast reaction or a jump makes one at the inlet.
    last = (
        4.0 ** -np.arange(1, max(math.ceil(math.log(peclet / count / 4, 4)), 0) + 1 + (fineness > 1)) / count
    )
    edges = np.unique(
        np.concatenate([np.linspace(0, 1, count + 1), 1 - last, 4.0 ** -np.arange(1, fineness + 2) / count])
    )
    size = _DEGREE * (len(edges) - 1) + 1
    matrix, volumes = np.zeros((size, size)), np.zeros(size)
    for number, length in enumerate(np.diff(edges)):
        own = slice(_DEGREE * number, _DEGREE * (number + 1) + 1)
        matrix[own, own] += weights[:, None] * slope + 2 / (length * peclet) * slope.T @ (
            weights[:, None] * slope
        )
        volumes[own] += weights * length / 2
    entry = np.eye(size)[0]
    flows = np.diag(matrix.diagonal()) - matrix
    through = flows.sum(1) + entry
    return Realisation(0.0, through / volumes, flows / through[:, None], entry / through, np.eye(size)[-1])
