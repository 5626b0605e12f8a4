"""Curves of the shaped and measured zones, by methods that rtdsim does not use.

Transforms are inverted along Bromwich's line, one pass round a loop at a time so that no kink is inside a
term. Tables are convolved in rational arithmetic.
"""

import math
from collections import defaultdict
from fractions import Fraction

import mpmath
import numpy as np
from scipy import special, stats

import rtdsim


def network(streams, flow=1, **zones):
    """A model with the inlet `feed` and the outlet `drain`, or with no flow a closed vessel."""
    ends = {"feed": {"type": "inlet", "flow": flow}, "drain": {"type": "outlet"}} if flow else {}
    return rtdsim.Model.from_dict({"zones": ends | zones, "streams": streams})


def alone(zone):
    return network(["feed -> z -> drain"], z=zone)


def recycled(ratio, **zones):
    """The zones in series, with `ratio` times the feed led back from the last to the first."""
    chain = " -> ".join(["feed", "mix", *zones, "split", "drain"])
    back = {"from": "split", "to": "mix", "flow": ratio}
    return network([chain, back], mix={"type": "junction"}, split={"type": "junction"}, **zones)


def tank(volume, **more):
    return {"type": "tank", "volume": volume, **more}


def plug(volume, **more):
    return {"type": "plug", "volume": volume, **more}


def tanks(n, volume=1, **more):
    return {"type": "tanks", "volume": volume, "n": n, **more}


def dispersion(peclet, boundary="closed", volume=1, **more):
    return {"type": "dispersion", "volume": volume, "peclet": peclet, "boundary": boundary, **more}


def laminar(volume=1, **more):
    return {"type": "laminar", "volume": volume, **more}


def measured(points, **more):
    return {"type": "measured", "points": np.asarray(points, float).tolist(), **more}


def label(zone):
    return "-".join(str(value) for key, value in zone.items() if key not in ("volume", "points"))


def miss(curve, truth):
    """The largest error over the peak."""
    return float(abs(curve - truth).max() / abs(truth).max())


def invert(transform, times, terms=400):
    """Abate and Whitt's Euler summation. Good to 1e-9 where the curve is smooth after time 0."""
    times = np.asarray(times, float)
    found, t, k = np.zeros(len(times)), times[times > 0, None], np.arange(terms + 25)
    weights = (-1.0) ** k * stats.binom.sf(k - terms - 1, 24, 0.5)
    weights[0] = 0.5
    found[times > 0] = transform((12 + 1j * np.pi * k) / t).real @ weights * math.exp(12) / t[:, 0]
    return found


def _scaled_e3(z):
    """exp(z) E3(z)"""
    found, near = np.empty_like(z), abs(z) < 2
    x = z[near]
    found[near] = (1 - x + x**2 * np.exp(x) * special.exp1(x)) / 2
    x, rest = z[~near], 0
    for k in range(80, 0, -1):
        rest = k * (k + 2) / (x + 3 + 2 * k - rest)
    found[~near] = 1 / (x + 3 - rest)
    return found


def onset(zone, flow=1):
    return zone["volume"] / flow * {"plug": 1, "laminar": 0.5}.get(zone["type"], 0)


def transform(zone, s, flow=1):
    """Of the zone's response to a pulse, with its onset taken off."""
    kind, decay = zone["type"], zone.get("decay", 0)
    z, surviving = (s + decay) * zone["volume"] / flow, math.exp(-decay * onset(zone, flow))
    if kind == "plug":
        return surviving + 0 * z
    if kind == "laminar":
        return surviving * 2 * _scaled_e3(z / 2)
    if kind in ("tank", "tanks"):
        n = zone.get("n", 1)
        return np.exp(-n * special.log1p(z / n))
    peclet = zone["peclet"]
    q = np.sqrt(1 + 4 * z / peclet)
    if zone["boundary"] == "open":
        return np.exp(peclet * (1 - q) / 2) / q
    return 4 * q * np.exp(peclet * (1 - q) / 2) / ((1 + q) ** 2 - (1 - q) ** 2 * np.exp(-peclet * q))


def gain(zone, s=0.0, flow=1):
    return (transform(zone, np.array([s], complex), flow)[0] * np.exp(-s * onset(zone, flow))).real


def response(zones, times, feed=lambda s: 1, ratio=0, flow=None, weight=None, terms=400):
    """Of `recycled(ratio, zones)`, to a feed with this transform. `weight(k)` is the share of pass k."""
    flow = flow or 1 + ratio
    weight = weight or (lambda k: ratio ** (k - 1) / (1 + ratio) ** k)
    delay = sum(onset(zone, flow) for zone in zones)

    def passes(s, counts):
        once = math.prod(transform(zone, s, flow) for zone in zones)
        return feed(s) * sum(weight(k) * once**k for k in counts)

    counts = [k for k in range(1, 200) if weight(k) > 1e-11 and k * delay < max(times)]
    groups = [[k] for k in counts] if delay else [counts]
    return sum(
        invert(lambda s, group=group: passes(s, group), times - group[0] * delay, terms) for group in groups
    )


def density(zone, times):
    """E for V/Q = 1, in closed form where there is one."""
    if zone["type"] == "tanks":
        return stats.gamma.pdf(times, zone["n"], scale=1 / zone["n"])
    t = np.maximum(times, 1e-100)
    if zone["type"] == "laminar":
        return (t >= 0.5) / (2 * t**3)
    if zone["boundary"] == "open":
        return np.sqrt(zone["peclet"] / (4 * np.pi * t)) * np.exp(-zone["peclet"] * (1 - t) ** 2 / (4 * t))
    return response([zone], times)


def truncated_powers(points):
    """A table of unit area as {(start, m): c}, for the sum of c exp(-start s) / s^m."""
    rows, terms, area = [[Fraction(str(x)) for x in row] for row in points], defaultdict(Fraction), 0
    for (start, first), (stop, last) in zip(rows, rows[1:]):
        if stop > start:
            area += (stop - start) * (first + last) / 2
            for time, value, sign in ((start, first, 1), (stop, last, -1)):
                terms[time, 1] += sign * value
                terms[time, 2] += sign * (last - first) / (stop - start)
    return {key: c / area for key, c in terms.items() if c}


def convolved(first, second, end=math.inf):
    terms = defaultdict(Fraction)
    for (a, m), c in first.items():
        for (b, n), d in second.items():
            if a + b <= end:
                terms[a + b, m + n] += c * d
    return terms


def evaluated(terms, times, tanks=0, time=1):
    """The curve, after so many `tanks` that each have this residence `time`."""

    def term(t, m):
        if not tanks:
            return t ** (m - 1) / math.factorial(m - 1)
        t, rate = mpmath.mpf(t.numerator) / t.denominator, 1 / mpmath.mpf(time)
        return (
            rate**tanks
            * t ** (m + tanks - 1)
            / mpmath.gamma(m + tanks)
            * mpmath.hyp1f1(tanks, m + tanks, -rate * t)
        )

    with mpmath.workdps(40):
        exact = [Fraction(str(t)) for t in times]
        return np.array(
            [
                float(
                    sum(term(t - a, m) * c.numerator / c.denominator for (a, m), c in terms.items() if t >= a)
                )
                for t in exact
            ]
        )


def table_in_a_loop(points, times, ratio, order=0, delay=0, time=0):
    """Of `recycled`, to a pulse integrated `order` times. A plug and a tank may follow the table."""
    once = convolved(truncated_powers(points), {(Fraction(str(delay)), 0): 1})
    terms, total = {(0, order): Fraction(1)}, 0
    for k in range(1, 60):
        terms = convolved(terms, once, max(times))
        more = ratio ** (k - 1) / (1 + ratio) ** k * evaluated(terms, times, k * bool(time), time)
        total = total + more
        late = points[0][0] or delay  # then a pass may fall between the times, and the next on one
        if not ratio or not terms or (not late and abs(more).max() < 1e-11):
            return total
    raise ArithmeticError("the passes do not converge")
