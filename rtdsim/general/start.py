"""Every node's concentration before time 0: the initial contents, or the steady state."""

import numpy as np

from ..arrays import Array, assemble, reachable
from ..linear.assembly import DENSE_COLUMNS
from ..signals.curves import Curves
from ..zones.types import INLET, JUNCTION, TANK
from .layout import Layout


def starting_levels(layout: Layout, initial: Array, feeds: Array | None) -> Array:
    """`initial` and the `feeds` of a steady start are by zone. The passages are told their contents too."""
    size, zero, kinds = len(layout.kinds), np.zeros(1), layout.kinds
    rates, nothing = np.maximum(layout.rates(zero)[0], 0), Curves(np.array([0, 1.0]), np.zeros((1, 2, 1)))
    exits, entrances = (np.array(list(each), int) for each in (layout.entrances, layout.entrances.values()))
    levels, solved = initial[layout.owner] * (kinds != INLET), kinds == JUNCTION
    levels[solved] = 0
    if feeds is not None:
        flowing = rates[layout.carrier] > 0
        ends = np.append(layout.source[flowing], entrances), np.append(layout.target[flowing], exits)
        solved |= reachable(*ends, size, np.flatnonzero(kinds == INLET)) & (kinds != INLET)
        levels[solved], levels[: layout.zones] = 0, np.where(solved, 0, levels)[: layout.zones] + feeds
    # Each solved node is a weighted mean of others, less its decay and plus its ageing.
    flows = layout.multiple * (rates[layout.weight] + 1e-200 * (kinds[layout.target] == JUNCTION))
    decay = np.append(layout.hydraulics.decay(zero)[0], 0)[layout.decay]
    totals = np.bincount(layout.target, flows, size) + decay * layout.volume
    totals[totals == 0] = np.inf
    levels += solved * (kinds == TANK) * layout.ageing * layout.volume / totals
    gains = np.zeros(len(exits))
    for number, (node, passage) in enumerate(layout.passages.items()):
        if solved[node]:
            passage.steady, passage.level = True, 0.0
            levels[node] = passage.reading(zero, nothing).free.item()
            passage.level = 1.0
            gains[number] = (
                passage.reading(zero, nothing).free.item() - levels[node]
                if passage.shortest or not passage.is_plug
                else 1
            )
    every, used = np.arange(size), solved[layout.target]
    rows = np.concatenate([every, layout.target[used], exits])
    columns = np.concatenate([every, layout.source[used], entrances])
    values = np.concatenate([np.ones(size), -(flows / totals[layout.target])[used], -gains])
    matrix = assemble(rows, columns, values, (size, size), dense=size <= DENSE_COLUMNS)
    if isinstance(matrix, np.ndarray):
        levels = np.linalg.solve(matrix, levels) if levels.any() else levels
    elif levels.any():
        from ..factor import factorised

        levels = factorised(matrix)(levels)
    for node, passage in layout.passages.items():
        passage.level = float(levels[layout.entrances[node] if passage.steady else node])
    return levels
