"""Seeded ordinary models of every size and zone type: does any of them fall off a cliff?"""

from collections import defaultdict
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

import rtdsim

from .timing import Ratio, Seconds, Table, progress, verdict

TYPES = {"tank": 30, "plug": 25, "tanks": 12, "dispersion": 12, "laminar": 5, "measured": 4, "junction": 8}
COUNT = 1000


def _zone(random: np.random.Generator) -> dict[str, Any]:
    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    kind = str(random.choice(list(TYPES), p=np.array(list(TYPES.values())) / sum(TYPES.values())))
    if kind == "measured":
        times = np.linspace(0.1, 5, random.integers(8, 40))
        heights = times * np.exp(-1.5 * times) * random.uniform(0.9, 1.1, len(times))
        return {"type": kind, "points": np.column_stack([times * between(0.05, 5), heights]).tolist()}
    zone: dict[str, Any] = (
        {"type": kind} if kind == "junction" else {"type": kind, "volume": between(0.03, 10)}
    )
    if kind == "tanks":
        zone["n"] = round(between(1, 60), int(random.integers(3)))
    if kind == "dispersion":
        zone |= {"peclet": between(1, 500), "boundary": str(random.choice(["closed", "open"]))}
    return zone


def ordinary_model(seed: int) -> dict[str, Any]:
    """A line of 2 to 200 zones, with a bypass, a return or a stagnant zone at about every fifth of them."""
    random = np.random.default_rng(seed)
    count = round(2 * 100 ** random.random())
    zones = {f"z{number}": _zone(random) for number in range(count)}
    zones["z0"] = {"type": "tank", "volume": 1.0} if zones["z0"]["type"] == "junction" else zones["z0"]
    extras = int(random.binomial(count, 0.2))
    names = list(zones)
    aside = [names.pop() for _ in range(min(extras // 2 + int(random.integers(2)) * bool(extras), count - 1))]
    line, flows = ["feed", *names, "drain"], defaultdict[tuple[str, str], float](float)
    along = np.ones(len(line) - 1)
    for _ in range(extras):
        first = int(random.integers(1, len(line) - 1))
        last, through = min(first + int(random.integers(0, 6)), len(line) - 2), aside[-1:]
        if random.random() < 0.6 and (last > first or through):
            route, flow = [line[last], *through, line[first]], 10 ** random.uniform(-1.3, 0.7)
            along[first:last] += flow
        else:
            route = [line[first - 1], *through, line[last + 1]]
            flow = random.uniform(0.02, 0.3) * along[first - 1 : last + 1].min()
            along[first - 1 : last + 1] -= flow
        del aside[-1:]
        for pair in zip(route, route[1:]):
            flows[pair] += flow
    for pair, flow in zip(zip(line, line[1:]), along.tolist()):
        flows[pair] += flow
    zones |= {name: {"type": "dead", "volume": 1.0} for name in aside + ["dead"] * (random.random() < 0.2)}
    ends = {"feed": {"type": "inlet", "flow": 1.0}, "drain": {"type": "outlet"}}
    return {
        "zones": ends | zones,
        "streams": [{"from": a, "to": b, "flow": float(q)} for (a, b), q in flows.items()],
    }


@dataclass(frozen=True)
class Outcome:
    zones: int
    seconds: float
    merged: bool
    failure: str = ""


def timed(seed: int, job: str) -> Outcome:
    """From the mapping to all that the command of that name prints."""
    mapping, start = ordinary_model(seed), perf_counter()
    try:
        model = rtdsim.Model.from_dict(mapping)
        result = rtdsim.simulate(model) if job == "run" else rtdsim.distribution(model)
        getattr(result, "indices", None)
    except rtdsim.RtdsimError as error:
        return Outcome(len(mapping["zones"]) - 2, perf_counter() - start, False, error.cause)
    return Outcome(len(mapping["zones"]) - 2, perf_counter() - start, result.resolution > 0)


def run() -> list[Table]:
    columns = ["job", "failed", "merged", "median", "slowest", "over the median", "at most 100×"]
    table = Table(f"{COUNT:,} ordinary models", [*columns, "50 to 200 zones over 5 to 20", "at most 30×"])
    table.note = "Times are in one process, without the command's start-up. The last ratio is of medians."
    for job in ("run", "rtd"):
        progress(f"ordinary models: {job}")
        found = [timed(seed, job) for seed in range(COUNT)]
        zones, seconds = np.array([(each.zones, each.seconds) for each in found]).T
        table.note += f" The slowest {job} is that of seed {seconds.argmax()}."
        small, large = (np.median(seconds[(n <= zones) & (zones <= 4 * n)]) for n in (5, 50))
        spread, failed = Ratio(seconds.max() / np.median(seconds)), sum(bool(each.failure) for each in found)
        table.add(
            *(
                job,
                failed,
                sum(each.merged for each in found),
                Seconds(np.median(seconds)),
                Seconds(seconds.max()),
            ),
            *(
                spread,
                verdict(spread <= 100 and not failed),
                Ratio(large / small),
                verdict(large <= 30 * small),
            ),
        )
    return [table]
