"""Raw logs with a known truth, read with nothing but their column, start and stop."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import optimize, signal, stats

import rtdsim

from .timing import Array, Table, progress, verdict

# Each fault, and the words of a warning that names it.
FAULTS = {
    "probe in air": "taken out|put in",
    "earlier phase": "before the test|baseline",
    "pause": "pause|gap|no lead-in",
    "drift": "drift|baseline",
    "noise": "noise",
    "sparse": "far apart|gap",
    "cut short": "cut off",
}
_CHANCES = [0.3, 0.3, 0.3, 0.3, 0.3, 0.2, 0.05]
_MIDNIGHT = datetime(2024, 5, 14)


@dataclass(frozen=True)
class Vessel:
    """Flow paths side by side, each a frozen distribution of SciPy's."""

    shares: list[float]
    paths: list

    def E(self, time: Array) -> Array:
        return sum(share * path.pdf(time) for share, path in zip(self.shares, self.paths)) * (time > 0)

    def F(self, time: Array) -> Array:
        return sum(share * path.cdf(time) for share, path in zip(self.shares, self.paths))

    def quantile(self, share: float) -> float:
        own = [path.ppf(share) for path in self.paths]  # between which that of the mixture lies
        low, high = min(own), max(own)
        return low if low == high else optimize.brentq(lambda time: self.F(time) - share, low, high)

    @property
    def mean(self) -> float:
        return sum(share * path.mean() for share, path in zip(self.shares, self.paths))


@dataclass(frozen=True)
class RawLog:
    text: str
    start: str
    stop: str
    kind: str
    faults: list[str]
    vessel: Vessel


def _vessel(random: np.random.Generator) -> Vessel:
    size, form = 10 ** random.uniform(1.5, 3.7), random.integers(5)
    tanks, delay = 10 ** random.uniform(0.1, 1.4), size * random.uniform(0, 1.5) * (random.random() < 0.4)
    if form == 0:
        return Vessel([1], [stats.expon(delay, size)])
    if form == 1:
        spread = 2 / random.uniform(3, 80)
        return Vessel([1], [stats.invgauss(spread, delay, size / spread)])
    first = stats.gamma(tanks, delay, size / tanks)
    if form == 2:
        share = random.uniform(0.1, 0.4)
        return Vessel([1 - share, share], [first, stats.gamma(3, delay, size * random.uniform(1.3, 2.5) / 3)])
    return Vessel([1], [first])


def raw_log(seed: int, clean: bool = False) -> RawLog:
    """A clean one has no fault, and noise of up to 0.5% of its height."""
    random = np.random.default_rng([seed, clean])
    vessel, kind = _vessel(random), str(random.choice(["pulse", "pulse", "step", "washout"]))
    faults = [] if clean else [name for name, chance in zip(FAULTS, _CHANCES) if random.random() < chance]
    mean, width = vessel.mean, vessel.quantile(0.84) - vessel.quantile(0.16)
    end = vessel.quantile(0.9995) * random.uniform(1.05, 2.5)
    if "cut short" in faults:
        end = vessel.quantile(random.uniform(0.95, 0.995))
    step = min(mean, width) / random.uniform(25, 100)
    if "sparse" in faults:
        step = min(mean, width) / random.uniform(3, 10)
    lead = max(mean * random.uniform(0.2, 2), 3 * step)
    time = np.arange(-round((lead + end) / step), round(1.3 * end / step)) * step
    time += step * random.uniform(-0.3, 0.3, len(time)) * ("sparse" in faults) + step * random.random()
    time = time.round(3)

    peak = vessel.E(np.linspace(0, end, 2000)).max()
    response: Callable[[Array], Array] = {
        "pulse": lambda t: vessel.E(t) / peak,
        "step": vessel.F,
        "washout": lambda t: 1 - vessel.F(t),
    }[kind]
    values, ended = response(time), -lead - vessel.quantile(0.999) * random.uniform(0.7, 1)
    if "earlier phase" in faults:  # the test before this one, or water of another strength
        if random.random() < 0.5:
            values += random.uniform(-0.2, 2) * (time < -lead)
        elif kind == "washout":
            values -= 1 - vessel.F(time - ended)
        else:
            values += random.uniform(0.5, 2) * vessel.E(time - ended) / peak
    if "drift" in faults:
        values += random.choice([-1, 1]) * random.uniform(0.003, 0.05) * time / end
    noise = random.standard_normal(len(time))
    if "noise" in faults and random.random() < 0.3:
        noise = signal.lfilter([np.sqrt(1 - 0.6**2)], [1, -0.6], noise)
    values += noise * (random.uniform(0.005, 0.025) if "noise" in faults else random.uniform(0, 0.005))
    height = 10 ** random.uniform(0, 3)
    values = height * (values + random.uniform(0.3, 5) * (random.random() < 0.7))

    kept = (time <= end) & ((time >= -lead) | ("earlier phase" in faults))
    if "probe in air" in faults:
        dry = (time > end + step) | (time < (ended if "earlier phase" in faults else -lead))
        values[dry], kept = 0.002 * height * random.random(), kept | dry
    if "pause" in faults:  # before the lead-in, in its place, or during the test
        first, length = [(-lead - mean, mean), (-lead - mean, lead + mean), (None, None)][random.integers(3)]
        if first is None:
            first, length = random.uniform(0, 0.8) * end, width * random.uniform(0.1, 0.8)
        kept &= (time < first) | (time >= first + length)

    def stamp(seconds: float) -> str:
        return (_MIDNIGHT + timedelta(days=3, seconds=seconds)).isoformat(" ", "milliseconds")

    rows = [
        f"{n},{stamp(t)},{c:.5g},{20 + n % 7 / 10}" for n, (t, c) in enumerate(zip(time[kept], values[kept]))
    ]
    return RawLog(
        "\n".join(["No,Stamp,EC [uS/cm],Temp [C]", *rows, ""]), stamp(0), stamp(end), kind, faults, vessel
    )


@dataclass(frozen=True)
class Outcome:
    log: RawLog
    error: float  # of the mean, over the truth; infinite if the log was refused
    t10_error: float
    warnings: tuple[str, ...]

    @property
    def is_named(self) -> bool:
        return any(re.search(FAULTS[fault], " ".join(self.warnings)) for fault in self.log.faults)

    @property
    def is_silently_wrong(self) -> bool:
        return abs(self.error) > 0.05 and not self.is_named


def outcomes(seeds: Iterable[int], clean: bool = False) -> list[Outcome]:
    found = []
    with TemporaryDirectory() as folder:
        for log in (raw_log(seed, clean) for seed in seeds):
            (path := Path(folder, "log.csv")).write_text(log.text)
            try:
                test = rtdsim.tracer(path, "EC", start=log.start, stop=log.stop)
            except rtdsim.RtdsimError as error:
                found.append(Outcome(log, np.inf, np.inf, (str(error),)))
            else:
                errors = test.mean / log.vessel.mean - 1, test.indices["t10"] / log.vessel.quantile(0.1) - 1
                found.append(Outcome(log, *errors, test.warnings))
    return found


def run() -> list[Table]:
    progress("logs")
    raw, clean = outcomes(range(1000)), outcomes(range(1000), clean=True)
    table = Table(
        "Raw logs", ["logs", "count", "mean within 5%", "t10 within 5%", "warned", "further off, unnamed"]
    )
    groups = {
        "all raw": raw,
        **{name: [o for o in raw if name in o.log.faults] for name in FAULTS},
        "clean": clean,
    }
    for name, group in groups.items():
        counts: Counter[int] = Counter()
        for each in group:
            counts.update(
                np.flatnonzero([abs(each.error) <= 0.05, abs(each.t10_error) <= 0.05, bool(each.warnings)])
            )
        silent = sum(each.is_silently_wrong for each in group)
        table.add(name, str(len(group)), *(f"{counts[n] / len(group):.1%}" for n in range(3)), str(silent))
    within = np.mean([abs(each.error) <= 0.05 for each in raw])
    silent, false = sum(each.is_silently_wrong for each in raw), np.mean([bool(o.warnings) for o in clean])
    table.note = (
        f"Targets: 90% of the raw logs within 5%, {verdict(within >= 0.9)}; none further off without a "
        f"warning that names one of its faults, {verdict(not silent)}; under 5% of the clean logs warned, "
        f"{verdict(false < 0.05)}."
    )
    return [table]
