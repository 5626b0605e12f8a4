"""The search over networks, on noisy curves from seeded networks that the exact solvers have followed."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

import rtdsim
from rtdsim.fitting.structures import tree
from rtdsim.fitting.structures.written import Written

from .timing import Ratio, Seconds, Table, progress, verdict

COUNT, POINTS, NOISE = 100, 300, 0.01


def _network(random: np.random.Generator, size: int) -> tree.Node:
    """With about so many parameters."""
    time = float(np.exp(random.uniform(-1.5, 0.7)))
    if size == 1:
        return tree.Node(str(random.choice(["tank", "plug"], p=[0.65, 0.35])), (time,))
    if size == 2 and random.random() < 0.55:
        kind = str(random.choice(["tanks", "dispersion"]))
        return tree.Node(kind, (time, float(np.exp(random.uniform(0.5, 3.5 + (kind != "tanks"))))))
    way = str(
        random.choice(["series", "parallel", "recycle", "bypass", "return"], p=[0.4, 0.22, 0.22, 0.08, 0.08])
    )
    share, ratio = random.uniform(0.15, 0.6), float(np.exp(random.uniform(-1.3, 1)))
    if way == "bypass":
        return tree.parallel(tree.STREAM, _network(random, size - 1), share)
    if way == "return":
        return tree.recycle(_network(random, size - 1), tree.STREAM, ratio)
    spare = size - (way != "series" and size > 2)
    first = _network(random, own := int(random.integers(1, spare)))
    second = _network(random, spare - own)
    if way == "series" or size == 2:
        return tree.series(first, second)
    return tree.parallel(first, second, share) if way == "parallel" else tree.recycle(first, second, ratio)


@dataclass(frozen=True)
class Test:
    truth: tree.Node
    kind: str
    time: np.ndarray
    curve: np.ndarray
    readings: np.ndarray


def seeded_test(seed: int, memory: float = 0.0) -> Test:
    """A pulse, or for every fourth seed a step. `memory` is the correlation of neighbouring errors."""
    random, size = np.random.default_rng(seed), (3, 4, 5, 6, 7, 2, 4, 5, 6, 7)[seed % 10]
    while tree.size(truth := _network(random, size)) != size or tree.has_impulses(truth):
        pass
    model = rtdsim.Model.from_dict(Written(truth, None).mapping())
    moments = rtdsim.distribution(model, [0.0])
    time = np.linspace(0, 1 + 5 * moments.variance**0.5, POINTS)
    kind = "pulse" if seed % 4 else "step"
    curve, errors = (
        rtdsim.simulate(model, kind, time, record="drain")["drain"],
        random.standard_normal(POINTS),
    )
    for row in range(1, POINTS):
        errors[row] = memory * errors[row - 1] + (1 - memory**2) ** 0.5 * errors[row]
    return Test(truth, kind, time, curve, curve + NOISE * curve.max() * errors)


def fitted(test: Test, **options: object) -> tuple[rtdsim.Ranking, float]:
    start = perf_counter()
    found = rtdsim.fit(test.time, test.readings, kind=test.kind, start=0, baseline="none", **options)
    return found, perf_counter() - start


def outcome(seed: int, memory: float = 0.0, workers: int | None = None) -> tuple[float, int, float]:
    """The root-mean-square distance from the truth, over the noise; the parameters too many; the time."""
    found, seconds = fitted(test := seeded_test(seed, memory), search=True, workers=workers)
    distance = np.sqrt(np.mean((found.best.curves[0] - test.curve[1:]) ** 2)) / (NOISE * test.curve.max())
    progress(f"{seed}: {tree.name(test.truth)} as {found.best.name}, {distance:.2f} off, {seconds:.1f} s")
    return float(distance), found.used["search"]["sizes"][0] - tree.size(test.truth), seconds


def run() -> list[Table]:
    columns = [
        "noise",
        "networks",
        "within the noise",
        "median distance",
        "too many parameters",
        "median time",
    ]
    table = Table("Searches on 300 points with 1% noise", [*columns, "95% and 10%"])
    for title, memory, count in ("white", 0.0, COUNT), ("correlation 0.8", 0.8, COUNT // 5):
        distances, extra, seconds = np.array([outcome(seed, memory) for seed in range(count)]).T
        close, rich = int((distances <= 1).sum()), int((extra > 0).sum())
        met = verdict(close >= 0.95 * count and rich <= 0.1 * count)
        table.add(title, count, close, round(np.median(distances), 2), rich, Seconds(np.median(seconds)), met)
    times = Table("A search beside a ranking", ["seed", "search", "built-in models", "ratio", "at most 20×"])
    for seed in range(5):
        ours, theirs = (fitted(seeded_test(seed), search=each)[1] for each in (True, False))
        times.add(seed, Seconds(ours), Seconds(theirs), Ratio(ours / theirs), verdict(ours <= 20 * theirs))
    return [table, times]
