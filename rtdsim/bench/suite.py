"""The workloads that solvers are compared on. Each has a volume of 1 and a feed of 1."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..model.catalogue import load
from ..model.model import Model

_ENDS = {"feed": {"type": "inlet", "flow": 1.0}, "drain": {"type": "outlet"}}


def chain(count: int) -> dict[str, Any]:
    """Equal tanks in series."""
    tanks = {f"tank{number}": {"type": "tank", "volume": 1 / count} for number in range(count)}
    return {"zones": _ENDS | tanks, "streams": [" -> ".join(["feed", *tanks, "drain"])]}


def grid(shape: tuple[int, int, int], decades: float = 0.0, exchange: float = 1.0) -> dict[str, Any]:
    """A block of tanks with the feed spread over one face, and volumes spread over `decades`.

    Neighbours trade `exchange` times the flow that passes along one row of tanks.
    """
    names = np.array([f"z{number}" for number in range(np.prod(shape))], object).reshape(shape)
    volumes = 10 ** np.random.default_rng(0).uniform(0, decades, names.size)
    tanks = {
        name: {"type": "tank", "volume": v} for name, v in zip(names.flat, (volumes / volumes.sum()).tolist())
    }
    lane = 1 / names[0].size
    line = np.concatenate([np.full_like(names[:1], "feed"), names, np.full_like(names[:1], "drain")])
    streams = [{"from": a, "to": b, "flow": lane} for a, b in zip(line[:-1].flat, line[1:].flat)]
    for axis in range(3):
        layers = np.moveaxis(names, axis, 0)
        streams += [
            {"between": [a, b], "flow": exchange * lane} for a, b in zip(layers[:-1].flat, layers[1:].flat)
        ]
    return {"zones": _ENDS | tanks, "streams": streams}


def _built(build: Callable[..., dict[str, Any]], *arguments: Any) -> Model:
    return Model.from_dict(build(*arguments))


# How each model is made, its stimulus, and the end of its run.
SUITE: dict[str, tuple[Callable[[], Model], str, float]] = {
    "two tanks": (partial(load, "two-tanks"), "pulse", 6.0),
    "100 tanks": (partial(_built, chain, 100), "pulse", 3.0),
    "2,000 tanks": (partial(_built, chain, 2000), "pulse", 2.0),
    "recycle with a delay": (partial(load, "recycle-plug"), "step", 6.0),
    "1,000-zone grid": (partial(_built, grid, (10, 10, 10)), "step", 5.0),
    "1,000-zone stiff grid": (partial(_built, grid, (10, 10, 10), 4.0), "step", 5.0),
    "10,648-zone grid": (partial(_built, grid, (22, 22, 22)), "step", 5.0),
}
