"""Exact responses of a Network, by methods that share nothing with rtdsim.

`solve` works with power series. Take a rate r no slower than any tank and let z = r / (s + r).
The Laplace transform of every concentration is then a sum of terms c exp(-s shift) z^m, where the
shift counts passes through the plugs. z^0 is an impulse and z^m is an Erlang density, so each term
inverts exactly. The balances give the coefficients by a recurrence with no negative weights:

    tank      c = z ((1 - k/r) c + (k/r) c_in + c(0)/r),    k = flow / volume
    plug      c = exp(-s delay) c_in + c(0) (1 - exp(-s delay)) / s
    junction  c = c_in

`transform` solves the same balances at one s in mpmath, and `moments` differentiates that.
"""

from collections import defaultdict
from dataclasses import dataclass

import mpmath as mp
import numpy as np

NEGLIGIBLE = 1e-16  # absolute, so inputs should be of order 1
SAME_TIME = 1e-12


@dataclass
class Solution:
    """By zone: the smooth curve, the impulses as (time, area), and the integral of both to the end."""

    curves: dict
    impulses: dict
    integrals: dict
    shifts: list  # every time at which a curve may have a jump or a kink


def initial_levels(network, stimuli):
    for stimulus in stimuli:
        if stimulus["type"] == "washout":
            return dict.fromkeys(network.named("tank", "plug"), stimulus.get("level", 1))
    return network.initial


def solve(network, stimuli, times):
    """The response to a list of stimuli, each a mapping as in a model file and with `at` given."""
    times = np.asarray(times, dtype=float)
    end = times.max()
    zones = [zone for zone, kind in network.types.items() if kind != "dead"]
    index = {zone: i for i, zone in enumerate(zones)}
    plugs = [index[zone] for zone in network.named("plug")]
    delays = np.array([network.volumes[zone] / network.throughput(zone) for zone in network.named("plug")])
    rates = {index[zone]: network.throughput(zone) / network.volumes[zone] for zone in network.named("tank")}

    # A sine's coefficients grow to exp(omega^2 end / 2r); this bound on r keeps that below e^5.
    omegas = [2 * np.pi / stimulus["period"] for stimulus in stimuli if stimulus["type"] == "sine"]
    rate = max([1.0, *rates.values(), *(omega**2 * end / 10 for omega in omegas)])
    if rate * end > 600:
        raise ValueError("too stiff for the series: exp(-rate * end) would underflow")
    terms = int(rate * end + 10 * np.sqrt(rate * end) + 40)

    mixing = np.zeros((len(zones), len(zones)))
    for (source, target), flow in network.flows.items():
        mixing[index[target], index[source]] = flow / network.throughput(target)
    instant = np.array([network.types[zone] in ("junction", "outlet") for zone in zones])
    through_junctions = np.linalg.inv(np.eye(len(zones)) - instant[:, None] * mixing)
    advance = np.zeros_like(mixing)
    for i, k in rates.items():
        advance[i] = k / rate * mixing[i]
        advance[i, i] += 1 - k / rate
    advance = through_junctions @ advance

    def blank():
        return np.zeros((terms, len(zones)))

    # Sources are keyed by (start, passes through each plug); each round below adds one pass.
    sources, following = defaultdict(blank), defaultdict(blank)
    no_passes = (0,) * len(plugs)
    series = _Series(rate, terms)
    for stimulus in stimuli:
        for start, coefficients in series.of_stimulus(stimulus, network):
            sources[start, no_passes][:, index[stimulus["at"]]] += coefficients
    for zone, level in initial_levels(network, stimuli).items():
        i = index[zone]
        if i in rates:
            sources[0.0, no_passes][:, i] += level * series.jump
        else:
            sources[0.0, no_passes][:, i] += level * series.step
            following[0.0, _one_more(no_passes, plugs.index(i))][:, i] -= level * series.step

    curves, integrals = np.zeros((len(times), len(zones))), np.zeros(len(zones))
    shifts, areas = [], []
    while sources or following:
        batch = np.array(list(sources.values())).reshape(-1, terms, len(zones)) @ through_junctions.T
        for m in range(1, terms):
            batch[:, m] += batch[:, m - 1] @ advance.T
        for (start, passes), c in zip(sources, batch):
            shift = start + delays @ passes
            if shift > end + SAME_TIME:
                continue
            # z^m integrates to the chance that a Poisson count has reached m.
            reached = np.cumsum(_poisson(rate * np.array([end - shift]), terms)[0, ::-1])[::-1]
            if np.abs(c[0]).max() + (reached[:-1] @ np.abs(c[1:])).max() < NEGLIGIBLE:
                continue
            after = times >= shift - SAME_TIME
            curves[after] += rate * _poisson(rate * (times[after] - shift), terms - 1) @ c[1:]
            integrals += reached @ c
            shifts.append(shift)
            areas.append(c[0].copy())
            for j, i in enumerate(plugs):
                following[start, _one_more(passes, j)][:, i] += c @ mixing[i]
        sources, following = following, defaultdict(blank)

    areas = np.reshape(areas, (-1, len(zones)))
    return Solution(
        curves=dict(zip(zones, curves.T)),
        impulses={zone: merged(np.column_stack([shifts, areas[:, i]])) for zone, i in index.items()},
        integrals=dict(zip(zones, integrals)),
        shifts=sorted(shifts),
    )


class _Series:
    """Coefficients of z^m for the elementary signals, from 1/s = z / (r (1 - z))."""

    def __init__(self, rate, terms):
        self.rate, self.m = rate, np.arange(terms)
        self.impulse = 1.0 * (self.m == 0)
        self.jump = (self.m == 1) / rate  # the c(0) term of a tank
        self.step = (self.m > 0) / rate
        self.ramp = np.maximum(self.m - 1, 0) / rate**2

    def of_stimulus(self, stimulus, network):
        """A stimulus as a list of (start, coefficients)."""
        kind, start, level = stimulus["type"], stimulus.get("start", 0.0), stimulus.get("level", 1.0)
        if kind == "washout":
            return []
        if kind == "pulse":
            zone = stimulus["at"]
            if network.types[zone] == "tank":
                return [(start, stimulus["amount"] / network.volumes[zone] * self.jump)]
            flow = network.throughput(zone)
            return [(start, stimulus.get("amount", flow) / flow * self.impulse)]
        if kind == "step":
            return [(start, level * self.step)]
        if kind == "box":
            return [(start, level * self.step), (start + stimulus["duration"], -level * self.step)]
        if kind == "ramp":
            return [(start, stimulus["slope"] * self.ramp)]
        if kind == "sine":
            wave = ((1 + 2j * np.pi / stimulus["period"] / self.rate) ** (self.m - 1)).imag
            return [(0.0, (stimulus.get("offset", 0.0) + stimulus["amplitude"] * wave) * self.step)]
        knots, values = np.transpose(stimulus["points"])
        if stimulus.get("interpolation") == "hold":
            return [(knot, rise * self.step) for knot, rise in zip(knots, np.diff(values, prepend=0))]
        bends = np.diff(np.diff(values) / np.diff(knots), prepend=0, append=0)
        return [(knots[0], values[0] * self.step), *((t, bend * self.ramp) for t, bend in zip(knots, bends))]


def _one_more(passes, plug):
    return tuple(count + (i == plug) for i, count in enumerate(passes))


def _poisson(means, terms):
    factors = np.empty((len(means), terms))
    factors[:, 0] = np.exp(-means)
    factors[:, 1:] = np.maximum(means, 0)[:, None] / np.arange(1, terms)
    return np.cumprod(factors, axis=1)


def merged(impulses, within=SAME_TIME):
    """Impulses in order of time, with coincident ones added up and empty ones left out."""
    impulses = np.reshape(impulses, (-1, 2))
    impulses = impulses[impulses[:, 1] != 0]
    if not len(impulses):
        return impulses
    times, areas = impulses[np.argsort(impulses[:, 0])].T
    first = np.flatnonzero(np.diff(times, prepend=-np.inf) > within)
    return np.column_stack([times[first], np.add.reduceat(areas, first)])


def impulse_error(found, expected):
    """The largest difference in area at any one time. A missing impulse counts in full."""
    difference = np.vstack([np.reshape(found, (-1, 2)), np.reshape(expected, (-1, 2)) * [1, -1]])
    return np.abs(merged(difference, within=1e-9)[:, 1]).max(initial=0)


def transform(network, s, feeds, initial=None):
    """Each zone's Laplace transform at s, given those of the inlets and the initial concentrations."""
    zones = [zone for zone, kind in network.types.items() if kind != "dead"]
    matrix, right = mp.eye(len(zones)), mp.zeros(len(zones), 1)
    for i, zone in enumerate(zones):
        kind = network.types[zone]
        if kind == "inlet":
            right[i] = feeds.get(zone, 0)
            continue
        inflows = {pair[0]: mp.mpf(flow) for pair, flow in network.flows.items() if pair[1] == zone}
        total = mp.fsum(inflows.values())
        tau = network.volumes.get(zone, 0) / total
        gain = mp.exp(-s * tau) if kind == "plug" else 1 / (1 + s * tau)
        for source, flow in inflows.items():
            matrix[i, zones.index(source)] -= gain * flow / total
        if initial and zone in initial:
            right[i] = initial[zone] * (1 - gain) / s
    return dict(zip(zones, mp.lu_solve(matrix, right)))


def moments(network, inlet=None, outlet=None):
    """Mean, variance and skewness between one pair of ends, or between all, weighted by flow."""
    feeds = dict.fromkeys([inlet] if inlet else network.named("inlet"), 1)
    outlets = [outlet] if outlet else network.named("outlet")

    def cumulant_function(s):
        values = transform(network, -s, feeds)
        return mp.log(mp.fsum(network.throughput(zone) * values[zone] for zone in outlets))

    with mp.workdps(20):
        _, mean, variance, third = mp.diffs(cumulant_function, 0, 3)
        return float(mean), float(variance), float(third / variance**1.5) if variance > 1e-15 else np.nan


def invert(function, times):
    """Talbot's inversion, for a transform with no delay and no poles far from the real axis."""
    with mp.workdps(25):
        return np.array([float(mp.invertlaplace(function, mp.mpf(t), method="talbot")) for t in times])


def recycle_plug_density(mixed, ratio, times):
    """E of a tank and a plug in a recycle loop: k passes take k delays and an Erlang(k) time."""
    values = []
    with mp.workdps(30):
        flow = 1 + mp.mpf(ratio)
        rate, delay = flow / mixed, (1 - mp.mpf(mixed)) / flow
        for t in map(mp.mpf, times):
            # A pass takes 1 / flow on average, so the count lies within 10 sqrt(k) of t * flow.
            centre = t * flow
            spread = 10 * mp.sqrt(centre) + 40
            total = mp.mpf(0)
            for k in range(max(1, int(centre - spread)), int(min(centre + spread, t / delay)) + 1):
                x = rate * (t - k * delay)
                total += (x * ratio / flow) ** (k - 1) * mp.exp(-x - mp.loggamma(k))
            values.append(float(total * rate / flow))
    return np.array(values)
