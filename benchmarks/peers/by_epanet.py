"""A clearwell between two pipes, by EPANET 2.2 as the package wntr carries it."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..timing import Array


@dataclass(frozen=True)
class Clearwell:
    """In m3 and h. Each flow is held for `hold` hours, and they repeat."""

    supply: tuple[float, ...] = (150, 150, 0, 100)
    demand: tuple[float, ...] = (50, 120, 150, 80)
    hold: int = 6
    volumes: tuple[float, float, float] = (250, 900, 120)
    decay: float = 0.02
    hours: int = 240


def outlet(plant: Clearwell, step: int, tolerance: float, folder: Path) -> Array:
    """After a unit step, each hour. `step` is that of the water quality, in seconds."""
    from wntr.epanet.toolkit import ENepanet

    first, well, second = plant.volumes
    pipe, tank = math.pi / 4, 25 * math.pi  # the areas for diameters of 1 m and 10 m
    (path := folder / "clearwell.inp").write_text(f"""
[JUNCTIONS]
feed 0 -1 supply
drain 0 1 demand
[TANKS]
well 100 {well / tank!r} 0 100 10 0
[PIPES]
first feed well {first / pipe!r} 1000 130
second well drain {second / pipe!r} 1000 130
[PATTERNS]
supply {" ".join(map(str, plant.supply))}
demand {" ".join(map(str, plant.demand))}
[SOURCES]
feed CONCEN 1
[REACTIONS]
Global Bulk {-24 * plant.decay!r}
[TIMES]
Duration {plant.hours}
Hydraulic Timestep 1:00
Quality Timestep {step} SECONDS
Pattern Timestep {plant.hold}:00
Report Timestep 1:00
[OPTIONS]
Units CMH
Quality Chemical mg/L
Tolerance {tolerance!r}
Accuracy 1e-8
[END]
""")
    epanet, levels = ENepanet(), {}
    epanet.ENopen(str(path), str(folder / "report.txt"), "")
    epanet.ENsolveH()
    epanet.ENopenQ()
    epanet.ENinitQ(0)
    drain, quality = epanet.ENgetnodeindex("drain"), 12
    while True:
        levels[epanet.ENrunQ()] = epanet.ENgetnodevalue(drain, quality)
        if epanet.ENnextQ() <= 0:
            break
    epanet.ENcloseQ()
    epanet.ENclose()
    return np.array([levels[3600 * hour] for hour in range(plant.hours + 1)])
