"""The rows of a test that a fit is to match, with their weights."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..measurement.channel import Channel
from ..measurement.experiment import Experiment

_ENOUGH_ROWS = 10_000


@dataclass(frozen=True)
class Target:
    """The rows that are fitted. Where one of several columns has no reading, its weight is 0."""

    time: Array
    signals: Array  # by column and time, above their baselines
    weights: Array
    kind: str
    inlet: tuple[Array, Array] | None  # its times and values
    scales: list[float | None]  # of each column, if given
    free_baseline: bool
    baseline_errors: list[float]  # standard errors of the baselines that were taken off
    to_a_level: bool  # the scales are a given level less the baselines
    inlet_noise: tuple[Array | float, float] | None  # standard errors: of each row, and one that they share
    units: list[str]  # of the signals
    duration: float = 0.0  # of a pulse's injection
    inert: bool = False  # the tracer does not decay, whatever the zones say
    origin: float = 0.0  # of `time`, after the test's time zero
    averaged: int = 1  # readings to a row, at most

    def thinned(self, most: int) -> "Target":
        rows = slice(None, None, -(-len(self.time) // most))
        return replace(
            self, time=self.time[rows], signals=self.signals[:, rows], weights=self.weights[:, rows]
        )

    @property
    def linear_unknowns(self) -> int:
        return self.scales.count(None) + self.free_baseline * len(self.scales)


def target_of(
    experiment: Experiment,
    areas: list[float | None],
    weights: str,
    scales: list[float | None],
    offsets: list[float | None],
    free_baseline: bool,
) -> Target:
    """By column, `areas` has what a pulse's amount implies, and `scales` and `offsets` what was set."""
    channels, feed, kind, level = (
        experiment.channels,
        experiment.inlet,
        experiment.kind,
        experiment.options.level,
    )
    factors, units = map(list, zip(*experiment.calibrations))
    # A measured washout is a step down from the level that everything starts at.
    from_the_start = bool(feed) and kind == "washout"
    columns, errors, scales = [], [], list(scales)
    for number, (channel, baseline, factor) in enumerate(zip(channels, experiment.baselines, factors)):
        signal, error = channel.values - baseline.at(channel.time), baseline.level.error
        if from_the_start:
            signal, error = _below_its_first_level(signal, channel)
        # At the time zero itself a reading may be from before or after the jump that many models make there.
        rows = slice(0 if feed else int(channel.time.searchsorted(0, "right")), None)
        signal = factor * signal[rows] - (offsets[number] or 0.0)
        size = max(float(abs(signal).max()), 1e-300)
        if weights == "relative":
            spread = np.maximum(_expected(signal, factor * channel.noise.fast), 1e-3 * size)
        else:  # columns in one unit count as they stand, and others each by its own size
            spread = np.full(len(signal), size if len(set(units)) > 1 else 1.0)
        columns.append((channel.time[rows] - experiment.middle, signal, 1 / spread))
        errors.append(factor * error)
    to_a_level = level is not None and not feed and not any(scales)
    for number, (channel, baseline, area) in enumerate(zip(channels, experiment.baselines, areas)):
        if to_a_level and level is not None:
            scales[number] = factors[number] * (level - float(baseline.at(0.0))) - (offsets[number] or 0.0)
        elif area and not scales[number]:
            scales[number] = area * channel.direction  # a probe may read downwards
    time, signals, inverse_spreads = on_one_axis(columns)
    inlet = noise = None
    if feed:
        values, error = feed.values, feed.baseline.level.error
        if from_the_start:
            values, error = _below_its_first_level(values, feed.channel)
        times = feed.channel.time - experiment.middle
        if times[-1] < time[-1]:
            times, values = (
                np.append(times, time[-1]),
                np.append(values, values[feed.channel.end.rows].mean()),
            )
        inlet, noise = (
            (times, factors[0] * values),
            (factors[0] * feed.channel.noise.slow, factors[0] * error),
        )
    # Only a model can tell a tail under the noise from the level at the end, or one reading from a level.
    guessed = any(base.is_a_guess for base in experiment.baselines) and not from_the_start
    target = Target(
        time,
        signals,
        inverse_spreads,
        "model" if experiment.options.kind == "model" else kind,
        inlet,
        scales,
        (free_baseline or guessed) and all(offset is None for offset in offsets),
        errors,
        to_a_level,
        noise if noise and noise[0] else None,
        units,
        experiment.duration,
        origin=experiment.middle,
    )
    return _averaged(target) if len(time) > 2 * _ENOUGH_ROWS and inverse_spreads.all() else target


def _below_its_first_level(values: Array, channel: Channel) -> tuple[Array, float]:
    """And that level's standard error."""
    count = max(channel.lead_in.stop, 1)
    return values - values[:count].mean(), channel.noise.of_mean(count)


def on_one_axis(columns: list[tuple[Array, Array, Array]]) -> tuple[Array, Array, Array]:
    """From each column's times, readings and weights. Readings at a repeated time keep a row each."""
    if all(np.array_equal(time, columns[0][0]) for time, _, _ in columns):
        return columns[0][0], np.array([each[1] for each in columns]), np.array([each[2] for each in columns])
    keys = [time + 1j * (np.arange(len(time)) - time.searchsorted(time)) for time, _, _ in columns]
    every = np.unique(np.concatenate(keys))
    signals, weights = np.zeros((2, len(columns), len(every)))
    for number, (key, (_, signal, weight)) in enumerate(zip(keys, columns)):
        rows = every.searchsorted(key)
        signals[number, rows], weights[number, rows] = signal, weight
    return every.real, signals, weights


def _expected(signal: Array, noise: float) -> Array:
    """The size of each reading as its neighbours foretell it.

    Weighted by themselves, the readings that noise has made low would count for most, and drag the fit down.
    """
    if not noise or len(signal) < 20:
        return abs(signal)
    reach = min(len(signal) // 100 + 1, 5)
    window = np.arange(-reach, reach + 1) != 0
    around = np.convolve(signal, window, "same") / np.convolve(np.ones(len(signal)), window, "same")
    # Where the signal is lost in its noise, a smaller reading is no more exact.
    faintest = np.argsort(abs(around), kind="stable")[: len(signal) // 5]
    floor = 15 * np.median(abs(signal - around)[faintest])
    return np.maximum(abs(around), (abs(signal) - 5 * noise) / 3).clip(floor)  # a lone peak counts for itself


def _averaged(target: Target) -> Target:
    """Means of neighbouring rows tell a fit as much as the rows do, except where a curve bends."""
    count = len(target.time)
    group = math.ceil(count / _ENOUGH_ROWS)
    firsts = np.arange(0, count, group)

    def means(rows: Array) -> Array:
        return np.add.reduceat(rows, firsts, axis=-1) / np.diff(firsts, append=count)

    # An inlet with rows of its own stays as it is, and its grid averages it.
    inlet = target.inlet if target.inlet and np.array_equal(target.inlet[0], target.time) else None
    curves = means(np.vstack([target.signals, *(inlet or ())[1:]]))
    bends = abs(np.diff(curves, 2))
    slight = np.maximum(8 * np.median(bends, axis=1), 1e-3 * np.ptp(curves, axis=1)) + 1e-300
    sharpness = np.convolve((bends / slight[:, None]).max(0).clip(1) - 1, np.ones(3))
    sharpest = np.argsort(-sharpness, kind="stable")[: _ENOUGH_ROWS // group]
    kept = firsts[sharpest[sharpness[sharpest] > 0], None] + np.arange(group)
    firsts = np.union1d(firsts, kept[kept < count])
    root, noise = np.sqrt(np.diff(firsts, append=count)), target.inlet_noise
    return replace(
        target,
        averaged=group,
        time=means(target.time),
        signals=means(target.signals),
        weights=root / math.sqrt(group) / means(1 / target.weights),
        inlet=(means(inlet[0]), means(inlet[1])) if inlet else target.inlet,
        inlet_noise=(noise[0] / root, noise[1]) if inlet and noise else noise,
    )
