"""A reference for networks whose flows and volumes change. It shares no code with rtdsim.

It takes the mapping of a model file without units, and writes each zone as an integral equation. With W the
volume that has passed through a zone and K the integral of its decay:

- a tank or a storage holds V c = V(a) c(a) + the integral from a of what enters, leaves and decays;
- a plug gives out c_in(s) exp(K(s) - K(t)), where W(s) = W(t) - V;
- a shaped zone gives out the mean of the same over its E, where W(s) = W(t) - theta V.

These are met at the Gauss points of one span of time after another (Nystrom's method), in loops as well. A
span is shortened until every curve is a polynomial on it. The age is the time less the mean time of entry,
which is carried like any other tracer.
"""

import bisect
import functools
import heapq
import itertools
from collections import defaultdict

import numpy as np
from numpy.polynomial import legendre
from scipy import optimize, special

N = 16
X, WEIGHTS = legendre.leggauss(N)
TO_SERIES = np.linalg.inv(legendre.legvander(X, N - 1))
ANTIDERIVATIVE = legendre.legint(np.eye(N), lbnd=-1)
RUNNING_INTEGRAL = legendre.legvander(X, N) @ ANTIDERIVATIVE @ TO_SERIES
SHAPED = ("tanks", "dispersion", "laminar", "measured")
MIXED = ("tank", "storage")
SMOOTH = 5  # a jump in this derivative or a higher one is left to the shortening of spans


class Impossible(Exception):
    """A flow is negative, or a storage runs dry."""


class Unresolved(Exception):
    """The reference cannot vouch for its answer."""


def gauss(low, high):
    """Points and weights for each of the intervals."""
    low, half = np.asarray(low)[..., None], np.asarray(high - low)[..., None] / 2
    return low + half * (X + 1), half * WEIGHTS


class Pieces:
    """A Legendre series between each pair of edges."""

    def __init__(self, edges, series):
        self.edges, self.series = np.asarray(edges), np.asarray(series)
        size = np.abs(self.series)
        used = np.flatnonzero((size > 2e-15 * size.max(axis=1, keepdims=True)).any(axis=0))
        self.series = self.series[:, : used.max(initial=0) + 1]

    def __call__(self, t, piece=None):
        if piece is None:
            piece = np.searchsorted(self.edges[1:-1], t, "right")
        low, high = self.edges[piece], self.edges[piece + 1]
        return legendre.legval(2 * (t - low) / (high - low) - 1, self.series.T[:, piece], tensor=False)

    def integral(self):
        widths = np.diff(self.edges)
        series = self.series @ ANTIDERIVATIVE.T[: self.series.shape[1]] * widths[:, None] / 2
        levels = np.r_[0, np.cumsum(widths * self.series[:, 0])]
        series[:, 0] += levels[:-1]
        result = Pieces(self.edges, series)
        result.levels = levels
        return result


class Throughput:
    """The volume that a flow has carried, and the inverse of that."""

    def __init__(self, flow):
        self.flow, self.volume = flow, flow.integral()
        self.levels = self.volume.levels

    def when(self, volume):
        """The last time at which no more than this had passed, within the run."""
        edges = self.flow.edges
        piece = np.searchsorted(self.levels[1:-1], volume, "right")
        low, high = edges[piece], edges[piece + 1]
        volume = np.clip(volume, 0, self.levels[-1])
        rest, first = volume - self.levels[piece], np.maximum(self.flow(low, piece), 0)
        slope = 2 * (self.flow.series[piece, 0] - first) / (high - low)
        root = np.sqrt(np.maximum(first**2 + 2 * slope * rest, 0))
        t = np.minimum(low + 2 * rest / np.maximum(first + root, 1e-200), high)  # exact for a straight flow
        for _ in range(60):
            miss = self.volume(t, piece) - volume
            wrong = np.abs(miss) > 3e-15 * self.levels[piece + 1]
            if not wrong.any():
                break
            low, high = np.where(miss < 0, t, low), np.where(miss > 0, t, high)
            newton = t - miss / np.maximum(self.flow(t, piece), 1e-200)
            t = np.where(wrong, np.where((low < newton) & (newton < high), newton, (low + high) / 2), t)
        return t

    def after(self, t, volume):
        """When that much more has passed. What arrives just as the flow stops waits for it to start again."""
        target = self.volume(np.array(t)) + volume
        near = np.flatnonzero(np.abs(self.levels - target) <= 1e-12 * target)
        if near.size:
            return self.flow.edges[near[-1]]
        return float(self.when(np.array(target))) if target < self.levels[-1] else np.inf


def corners(table, end):
    """The times and values between which a schedule or a table is straight."""
    points = [tuple(point) for point in table["points"]]
    if period := table.get("repeat"):
        points = [(t + turn * period, value) for turn in range(int(end / period) + 2) for t, value in points]
    if table.get("interpolation") == "hold":
        ends = [(later[0], earlier[1]) for earlier, later in itertools.pairwise(points)]
        points = [point for pair in zip(points, ends) for point in pair] + points[-1:]
    times, values = np.array(points, float).T
    return np.maximum.accumulate(times), values


def closed_dispersion(peclet, theta):
    """E with Danckwerts' ends: by its eigenfunctions, or where they cancel, from its Fourier transform."""
    if peclet > 12:
        step = 2 * np.pi / (theta.max() + 1)
        s = 1j * step * np.arange(1, (100 + 12 * np.sqrt(peclet) + 4000 / peclet) / step)
        q = np.sqrt(1 + 4 * s / peclet)
        g = 4 * q * np.exp(-2 * s / (1 + q)) / ((1 + q) ** 2 - (1 - q) ** 2 * np.exp(-peclet * q))
        return step / np.pi * (0.5 + (np.exp(theta[..., None] * s) @ g).real)

    def condition(x, k):
        return x - k * np.pi - 2 * np.arctan2(peclet, 2 * x)

    roots = [optimize.brentq(condition, k * np.pi, (k + 1) * np.pi, (k,), 1e-15) for k in range(60)]
    squares = np.square(roots)
    weights = (-1) ** np.arange(60) * 8 * squares / (4 * squares + 4 * peclet + peclet**2)
    return np.exp(peclet / 2 - theta[..., None] * (peclet / 4 + squares / peclet)) @ weights


class Shape:
    """E(theta), with `edges` between which it is smooth, and those of them at which it is `sharp`.

    `head` is the area before the first edge.
    """

    def __init__(self, kind, n, peclet, boundary, points):
        self.head, self.sharp = 0.0, []
        if kind == "laminar":
            self.E, self.sharp = (lambda x: 0.5 / x**3), [0.5]
            self.edges = 0.5 * 3.0 ** np.arange(28)
        elif kind == "measured":
            self.edges, values = np.array(points, float).T
            self.sharp = list(self.edges)
            area = np.sum(np.diff(self.edges) * (values[1:] + values[:-1]) / 2)
            self.E = lambda x: np.interp(x, self.edges, values / area)
        elif kind == "tanks":
            self.E = lambda x: n * np.exp(special.xlogy(n - 1, n * x) - n * x - special.gammaln(n))
            low, high = special.gammaincinv(n, 1e-15) / n, special.gammainccinv(n, 1e-15) / n
            self.edges = np.linspace(np.sqrt(low), np.sqrt(high), 7) ** 2
            if n < 8:
                self.sharp = [0.0]
            if n % 1 and self.edges[1] > 4 * low:
                low = max(low, 1e-9)
                count = int(np.log(self.edges[1] / low) / np.log(4)) + 2
                self.edges = np.r_[np.geomspace(low, self.edges[1], count), self.edges[2:]]
                self.head = special.gammainc(n, n * low)
        else:
            reach = np.arccosh(1 + 72 / peclet)  # where the exponent of the open form is -36
            self.edges = np.exp(np.linspace(-reach, reach, 13))
            self.E = lambda x: np.sqrt(peclet / (4 * np.pi * x)) * np.exp(-peclet * (1 - x) ** 2 / (4 * x))
            if boundary == "closed":
                fine = np.exp(np.linspace(-reach, reach, 37))
                values = closed_dispersion(peclet, gauss(fine[:-1], fine[1:])[0])
                self.E = Pieces(fine, values @ TO_SERIES.T)

    def density(self, theta):
        inside = (theta > (0 if self.head else self.edges[0])) & (theta < self.edges[-1])
        return np.where(inside, self.E(np.where(inside, theta, self.edges[1])), 0)

    def beyond(self, theta):
        """A rule for integrals over E from each theta on: the distances past it, and their weights."""
        edges = np.maximum(self.edges, theta[:, None])
        x, weights = gauss(edges[:, :-1], edges[:, 1:])
        x, weights = x.reshape(len(theta), -1), weights.reshape(len(theta), -1)
        head = self.head * (theta < self.edges[0] / 3)
        return np.c_[x - theta[:, None], 0 * head], np.c_[weights * self.density(x), head]


shape_of = functools.cache(Shape)


class Plant:
    """The flows and volumes of a model from time 0 to `end`."""

    def __init__(self, model, end):
        self.end, self.zones, self.streams = end, model["zones"], model["streams"]
        self.parameters = model.get("parameters", {})
        self.tables = {
            name: corners(value, end)
            for name, value in self.parameters.items()
            if isinstance(value, dict) and "points" in value
        }
        self.kind = {name: zone["type"] for name, zone in self.zones.items()}
        self.into = {z: [j for j, s in enumerate(self.streams) if s["to"] == z] for z in self.zones}
        self.out_of = {z: [j for j, s in enumerate(self.streams) if s["from"] == z] for z in self.zones}
        self.overflow = {s["from"]: j for j, s in enumerate(self.streams) if s.get("overflow")}
        self.storages = [name for name in self.zones if self.kind[name] == "storage"]
        self.follow()

    def value(self, expression, t):
        if not isinstance(expression, str):
            return np.full(np.shape(t), float(expression))
        if expression in self.tables:
            return np.interp(t, *self.tables[expression])
        if expression in self.parameters:
            value = self.parameters[expression]
            return self.value(value["formula"] if isinstance(value, dict) else value, t)
        code = compile(expression, "formula", "eval")
        names = {name: self.value(name, t) for name in code.co_names if name in self.parameters}
        return eval(code, {"t": t, "sin": np.sin, "exp": np.exp, **names}) + 0 * t

    def balance(self, t, full):
        """Each stream's flow at these times, while the storages in `full` overflow."""
        size = len(self.streams)
        matrix, given, rows = np.zeros((len(t), size, size)), np.zeros((len(t), size)), iter(range(size))
        for j, stream in enumerate(self.streams):
            if "flow" in stream:
                matrix[:, row := next(rows), j] = 1
                given[:, row] = self.value(stream["flow"], t)
            elif "fraction" in stream:
                row = next(rows)
                matrix[:, row, self.out_of[stream["from"]]] = -self.value(stream["fraction"], t)[:, None]
                matrix[:, row, j] += 1
            elif stream.get("overflow") and stream["from"] not in full:
                matrix[:, next(rows), j] = 1
        for name, kind in self.kind.items():
            if kind not in ("outlet", "storage") or name in full:
                matrix[:, row := next(rows), self.out_of[name]] = 1
                matrix[:, row, self.into[name]] -= 1
                given[:, row] = self.value(self.zones[name].get("flow", 0) if kind == "inlet" else 0, t)
        flows = np.linalg.solve(matrix, given[..., None])[..., 0].T
        return np.where(np.abs(flows) > 1e-14 * np.abs(flows).max(), flows, 0)

    @staticmethod
    def first_negative(series, margin):
        """Where in [-1, 1] a series first turns negative by more than the margin."""
        if series[0] - np.abs(series[1:]).sum() >= -margin:
            return np.inf
        roots = legendre.legroots(legendre.legtrim(series, 1e-13 * np.abs(series).max()))
        marks = np.r_[-1, np.sort(roots.real[(np.abs(roots.imag) < 1e-9) & (np.abs(roots.real) < 1)]), 1]
        below = np.flatnonzero(legendre.legval((marks[1:] + marks[:-1]) / 2, series) < -margin)
        return marks[below[0]] if below.size else np.inf

    def follow(self):
        stops = sorted({t for times, _ in self.tables.values() for t in times if 0 < t < self.end})
        stops.append(self.end)
        held = {name: float(self.zones[name]["volume"]) for name in self.storages}
        decays = [name for name, zone in self.zones.items() if "decay" in zone]
        edges, flows, rates, volumes, full = [0.0], [], [], defaultdict(list), set()
        self.changes, a, b, tiny = [0.0, *stops[:-1]], 0.0, None, 1e-12 * self.end
        for _ in range(100_000):
            if a > self.end - tiny:
                break
            b = b or stops[bisect.bisect(stops, a + tiny)]
            t = gauss(a, b)[0]
            q = self.balance(t, full) @ TO_SERIES.T
            k = (
                np.reshape([self.value(self.zones[name]["decay"], t) for name in decays], (-1, N))
                @ TO_SERIES.T
            )
            rough = any(np.abs(x[:, -2:]).max(initial=0) > 1e-13 * np.abs(x).max(initial=0) for x in (q, k))
            if rough and b - a > 1e-4 * self.end:
                b = (a + b) / 2
                continue
            scale, course, events = np.abs(q).max(), {}, [(np.inf, "")]
            for name in self.storages:
                net = q[self.into[name]].sum(axis=0) - q[self.out_of[name]].sum(axis=0)
                course[name] = ANTIDERIVATIVE @ net * (b - a) / 2 * (name not in full)
                course[name][0] += held[name]
                if name in full:
                    events.append((self.first_negative(q[self.overflow[name]], 1e-12 * scale), name))
                elif name in self.overflow:
                    capacity = self.zones[name]["capacity"]
                    events.append(
                        (
                            self.first_negative(capacity * np.eye(N + 1)[0] - course[name], 1e-12 * capacity),
                            name,
                        )
                    )
            x, name = min(events)
            if (event := a + (x + 1) * (b - a) / 2) < a + tiny:
                full ^= {name}
                self.changes.append(a)
                b = None
                continue
            if event < b - tiny:
                b = event
                continue
            if any(self.first_negative(series, 1e-11 * scale) < 1 for series in q):
                raise Impossible(f"a flow is negative between {a} and {b}")
            for name, series in course.items():
                margin = 1e-12 * (held[name] + scale * self.end)
                if self.first_negative(series, margin) < 1:
                    raise Impossible(f"{name} runs dry between {a} and {b}")
                held[name] = series.sum() if series.sum() > margin / 10 else 0.0
                volumes[name].append(series)
            edges.append(b)
            flows.append(q)
            rates.append(k)
            a, b = b, None
        else:
            raise Unresolved("the overflows do not settle")
        self.edges, flows, rates = np.array(edges), np.array(flows), np.array(rates)
        self.series = flows
        self.volume = {name: Pieces(edges, series) for name, series in volumes.items()}
        self.decay = {name: Pieces(edges, rates[:, i]) for i, name in enumerate(decays)}
        self.flow = {
            name: Pieces(edges, flows[:, (self.into if kind == "outlet" else self.out_of)[name]].sum(axis=1))
            for name, kind in self.kind.items()
        }

    def flows(self, t):
        """Each stream's flow at times that lie in one piece."""
        piece = np.searchsorted(self.edges[1:-1], t.mean(), "right")
        low, high = self.edges[piece : piece + 2]
        return self.series[piece] @ legendre.legvander(2 * (t - low) / (high - low) - 1, N - 1).T


class Reference:
    """The run of a model: `curves(times)`, `impulses`, the tracer that `entered` and `left`, and the
    `plant`."""

    def __init__(self, model, end, tolerance=1e-11, most_spans=20_000):
        self.plant = plant = Plant(model, end)
        self.end, self.tiny, self.kind, self.zones = end, 1e-12 * end, plant.kind, plant.zones
        stimuli = model["stimulus"]
        self.age = stimuli == "age"
        self.stimuli = [] if self.age else stimuli
        self.decay = {} if self.age else plant.decay
        self.decayed = {name: rate.integral() for name, rate in self.decay.items()}
        self.shape, self.size = {}, {}
        for name, zone in self.zones.items():
            if zone["type"] in SHAPED:
                points = tuple(map(tuple, zone.get("points", ())))
                boundary = zone.get("boundary", "closed")
                self.shape[name] = shape_of(zone["type"], zone.get("n"), zone.get("peclet"), boundary, points)
            if zone["type"] in (*SHAPED, "plug"):  # a measured zone's theta is a time at its own flow
                self.size[name] = zone["flow" if zone["type"] == "measured" else "volume"]
        self.passed = {name: Throughput(plant.flow[name]) for name in self.size}
        # The curves are what leaves each zone, and then what enters those that remember it.
        self.row = {name: i for i, name in enumerate(self.zones)}
        self.entry = {name: len(self.row) + i for i, name in enumerate(self.size)}
        self.count = len(self.row) + len(self.entry)
        self.source = np.array([self.row[stream["from"]] for stream in plant.streams])
        self.last = np.zeros(self.count)
        if not self.age:
            self.last[: len(self.row)] = [zone.get("initial", 0) for zone in self.zones.values()]
        self.steady = set()
        if model.get("steady_start"):
            self.settle()
        self.before = self.last.copy()
        self.edges, self.spans = np.zeros(most_spans + 1), 0
        self.values = np.zeros((self.count, most_spans, N))
        self.impulses, self.doses, self.shares = defaultdict(list), defaultdict(list), {}
        self.entered = self.left = 0.0
        self.breaks = []
        self.march(tolerance, most_spans)

    def feed(self, name, t):
        total = t.copy() if self.age else np.zeros_like(t)
        for s in self.stimuli:
            start = s.get("start", 0)
            if s["at"] != name:
                continue
            if s["type"] == "table":
                total += np.interp(t, *corners(s, self.end), left=0)
            elif s["type"] != "pulse":
                on = (t >= start) & (t < start + s.get("duration", np.inf))
                total += on * self.plant.value(s.get("level", 1), t)
        return total

    def rate(self, name, t):
        return self.decay[name](t) if name in self.decay else np.zeros(np.shape(t))

    def loss(self, name, t):
        return self.decayed[name](t) if name in self.decay else np.zeros(np.shape(t))

    def settle(self):
        """The values before time 0, where the feed reaches. For the age they are those of time 0."""
        plant, zero = self.plant, np.zeros(1)
        q = plant.flows(zero)[:, 0]
        q[q < 1e-13 * np.abs(plant.series).max()] = 0
        self.steady = {name for name, kind in self.kind.items() if kind == "inlet"}
        for _ in self.zones:
            self.steady |= {s["to"] for s, flow in zip(plant.streams, q) if flow and s["from"] in self.steady}
        matrix, known = np.eye(self.count), self.last.copy()
        for name in self.steady:
            i, into, k = self.row[name], plant.into[name], self.rate(name, zero)[0]
            if self.kind[name] == "inlet":
                known[i] = self.feed(name, zero + 1e-300)[0]
                continue
            flow = q[into].sum()
            tau = self.size.get(name, self.zones[name].get("volume", 0)) / flow
            gain, mean = (np.exp(-k * tau) if name in self.size else 1 / (1 + k * tau)), tau
            if name in self.shape:
                theta, weights = self.shape[name].beyond(zero)
                gain, mean = np.sum(weights * np.exp(-k * tau * theta)), tau * np.sum(weights * theta)
            known[i] = -mean if self.age else 0
            np.subtract.at(matrix[i], self.source[into], gain * q[into] / flow)
            if name in self.entry:
                np.subtract.at(matrix[self.entry[name]], self.source[into], q[into] / flow)
        self.last = np.linalg.solve(matrix, known)

    def first_contents(self, name, depth):
        """At time 0, the fluid that had entered this volume earlier."""
        if name not in self.steady:
            return self.before[self.row[name]]
        waited = depth / self.plant.flow[name](np.array(0.0))
        entering = self.before[self.entry[name]]
        return entering - waited if self.age else entering * np.exp(-self.rate(name, np.array(0.0)) * waited)

    def recall(self, name, s):
        """What entered at the times s: the part that is known, and the weights of the present span's
        values."""
        piece = np.searchsorted(self.edges[1 : self.spans + 1], s, "right")
        low, high = self.edges[piece], self.edges[piece + 1]
        basis = legendre.legvander(np.clip(2 * (s - low) / (high - low) - 1, -1, 1), N - 1)
        series = self.values[self.entry[name], : self.spans + 1] @ TO_SERIES.T  # zero in the present span
        return np.einsum("...j,...j", basis, series[piece]), basis * (piece == self.spans)[..., None]

    def displaced(self, name, t, volume):
        """The fluid that entered that volume ago, and whether it entered during the run."""
        level = self.passed[name].volume(t) - volume
        s = np.minimum(self.passed[name].when(level), t)
        known, basis = self.recall(name, s)
        left = (level > 0) * np.exp(self.loss(name, s) - self.loss(name, t))
        return left * known, left[:, None] * basis @ TO_SERIES, level

    def through_plug(self, name, t):
        known, matrix, level = self.displaced(name, t, self.size[name])
        first = self.first_contents(name, np.maximum(-level, 0)) * np.exp(-self.loss(name, t))
        return known + (level <= 0) * first, matrix

    def through_shape(self, name, t):
        shape, size, passed = self.shape[name], self.size[name], self.passed[name]
        level, loss = passed.volume(t), self.loss(name, t)
        known, matrix, _ = self.displaced(name, t, size * shape.edges[0] / 3)
        known, matrix = shape.head * known, shape.head * matrix
        if name in self.steady or self.before[self.row[name]]:
            depth, weights = shape.beyond(np.maximum(level, 0) / size)
            known += np.sum(weights * self.first_contents(name, size * depth), axis=1) * np.exp(-loss)
        for entered, mass in self.doses[name]:
            theta = (level - passed.volume(entered)) / size
            known += mass / size * shape.density(theta) * np.exp(self.loss(name, entered) - loss)
        # The past is cut at the spans' edges and at those of E. Spans that stay whole keep their own points.
        edges = self.edges[: self.spans + 2]
        targets = level[:, None] - size * shape.edges
        cuts = np.minimum(np.where(targets > 0, passed.when(targets), 0), t[:, None])
        marks = np.sort(np.c_[cuts, np.clip(edges, cuts[:, -1:], cuts[:, :1])], axis=1)
        node, column = np.nonzero(np.diff(marks, axis=1) > 0)
        low, high = marks[node, column], marks[node, column + 1]
        piece = np.searchsorted(edges[1:-1], low, "right")
        whole = (low == edges[piece]) & (high == edges[piece + 1])

        def carried(low, high):
            s, weights = gauss(low, high)
            return s, weights * passed.flow(s) / size, passed.volume(s), self.loss(name, s)

        def spread(node, weights, volume, lost):
            return (
                weights * shape.density((level[node, None] - volume) / size) * np.exp(lost - loss[node, None])
            )

        weights = spread(node[whole], *(x[piece[whole]] for x in carried(edges[:-1], edges[1:])[1:]))
        np.add.at(known, node[whole], np.sum(weights * self.values[self.entry[name], piece[whole]], axis=1))
        s, *rest = carried(low[~whole], high[~whole])
        weights, (values, basis) = spread(node[~whole], *rest), self.recall(name, s)
        np.add.at(known, node[~whole], np.sum(weights * values, axis=1))
        np.add.at(matrix, node[~whole], np.einsum("ij,ijk->ik", weights, basis) @ TO_SERIES)
        return known, matrix

    def attempt(self, a, b):
        """Every curve at the Gauss points of a span, with the shares of the inflows that were mixed."""
        plant, (t, _), integral = self.plant, gauss(a, b), RUNNING_INTEGRAL * (b - a) / 2
        self.edges[self.spans + 1] = b
        q, eye, shares = plant.flows(t), np.eye(N), {}
        matrix, known = np.zeros((self.count, N, self.count, N)), np.zeros((self.count, N))
        matrix[range(self.count), :, range(self.count)] = eye
        for name, i in self.row.items():
            kind, into = self.kind[name], plant.into[name]
            inflow = q[into].sum(axis=0)
            if kind == "inlet":
                known[i] = self.feed(name, t)
                continue
            if kind in MIXED:
                outflow = q[plant.out_of[name]].sum(axis=0)
                first = self.held(name, a)
                volume = first + integral @ (inflow - outflow)
                if volume.max() > 1e-12 * (b - a) * inflow.max():
                    scale = 1 / (volume + integral @ inflow)[:, None]
                    leaving = outflow + self.rate(name, t) * volume
                    matrix[i, :, i] = scale * (np.diag(volume) + integral * leaving)
                    for j in into:
                        matrix[i, :, self.source[j]] -= scale * integral * q[j]
                    known[i] = scale[:, 0] * (first * self.last[i] + self.dropped.get(name, 0))
                    continue
            if inflow.min() > 0:
                shares[name] = q[into] / inflow
            for j, share in zip(into, shares.get(name, self.shares.get(name, ()))):
                matrix[self.entry.get(name, i), :, self.source[j]] -= share * eye
            if name in self.size:
                known[i], block = (self.through_plug if kind == "plug" else self.through_shape)(name, t)
                matrix[i, :, self.entry[name]] -= block
        values = np.linalg.solve(matrix.reshape(known.size, -1), known.ravel()).reshape(known.shape)
        return values, shares

    def held(self, name, t):
        if name not in self.plant.volume:
            return self.zones[name]["volume"]
        volume = self.plant.volume[name]
        now = float(volume(np.array(t)))
        return now if now > 1e-13 * np.abs(volume.series).max() else 0.0

    def expect(self, t, name, order, mass=0.0):
        """Notes that at t a derivative of this order jumps in what leaves a zone, or an impulse leaves it."""
        if t < self.end - self.tiny:
            heapq.heappush(self.coming, (t, name, order, mass))

    def hand_on(self, t):
        """Takes all that happens at t through the junctions, and on to the far ends of other zones."""
        plant, orders, masses = self.plant, {}, []
        while self.coming and self.coming[0][0] <= t + self.tiny:
            _, name, order, mass = heapq.heappop(self.coming)
            orders[name] = min(order, orders.get(name, SMOOTH))
            masses += [(name, mass)] if mass else []
        q = plant.flows(np.array([t + 2 * self.tiny]))[:, 0] if masses else None
        while masses:
            name, mass = masses.pop()
            flow = float(plant.flow[name](np.array(t + 2 * self.tiny)))
            if self.kind[name] == "tank" or name in plant.volume and self.held(name, t):
                self.dropped[name] = self.dropped.get(name, 0) + mass
                continue
            if flow < 1e-9 * np.abs(plant.series).max():
                raise Unresolved(f"an impulse is in {name}, which has no volume and no flow")
            self.impulses[name].append((t, mass / flow))
            self.left += mass * (self.kind[name] == "outlet")
            for j in plant.out_of[name]:
                to, part = plant.streams[j]["to"], mass * q[j] / flow
                if part < 1e-10 * mass:
                    continue
                orders[to] = min(0, orders.get(to, 0)) if to not in self.size else orders.get(to, SMOOTH)
                if to in self.shape:
                    self.doses[to].append((np.array(t), part))
                    shape = self.shape[to]
                    for theta in {*shape.sharp, *shape.edges[shape.edges > 0.01][::2]}:
                        later = self.passed[to].after(t, theta * self.size[to]) if theta else t
                        if later > t:
                            self.expect(later, to, 0 if theta in shape.sharp else SMOOTH - 2)
                    orders[to] = 0
                elif to not in self.size:
                    masses.append((to, part))
                elif (later := self.passed[to].after(t, self.size[to])) < self.end:
                    kept = np.exp(self.loss(to, np.array(t)) - self.loss(to, np.array(later)))
                    self.expect(later, to, 0, part * kept)
        entering, waiting = {}, list(orders.items())
        while waiting:
            name, order = waiting.pop()
            for to in (plant.streams[j]["to"] for j in plant.out_of[name]):
                if order < entering.get(to, SMOOTH):
                    entering[to] = order
                    if to not in self.size:
                        waiting.append((to, order + (self.kind[to] in MIXED and self.held(to, t) > 0)))
                    elif to in self.shape and 0 in self.shape[to].sharp:
                        waiting.append((to, order + 1))
        for name in entering.keys() & self.size.keys():
            for theta in self.shape[name].sharp if name in self.shape else [1]:
                if theta and (order := entering[name] + (name in self.shape)) < SMOOTH:
                    self.expect(self.passed[name].after(t, theta * self.size[name]), name, order)
        if min(orders.values(), default=1) == 0:
            self.breaks.append(t)

    def march(self, tolerance, most_spans):
        plant, self.coming, self.dropped, self.first_flow = self.plant, [], {}, {}
        for t, name in itertools.product(plant.changes, self.zones):
            self.expect(t, name, 0)
        levels = [np.abs(self.last).max(), self.end * self.age]
        for s in self.stimuli:
            start = s.get("start", 0)
            for t in corners(s, self.end)[0] if "points" in s else [start + s.get("duration", 0)]:
                self.expect(t, s["at"], 0)
            self.expect(start, s["at"], 0, mass := s.get("amount", 0))
            self.entered += mass
            levels.append(mass / (self.end * np.abs(plant.series).max()))
            levels.append(np.abs(self.feed(s["at"], np.linspace(0, self.end, 200))).max())
        peak, a, width = np.full(self.count, 1e-2 * max(levels) + 1e-200), 0.0, self.end
        while a < self.end - self.tiny:
            if self.spans == most_spans - 1:
                raise Unresolved(f"too many spans by {a}")
            self.dropped = {}
            self.hand_on(a)
            stop = min(
                self.coming[0][0] if self.coming else np.inf,
                plant.edges[np.searchsorted(plant.edges, a + self.tiny)],
            )
            while True:
                b = stop if a + 1.2 * width > stop else a + width
                values, shares = self.attempt(a, b)
                series = values @ TO_SERIES.T
                size = np.maximum(peak, np.abs(values).max(axis=1))
                # Beside a singular instant, a span is good enough once it has too little area to matter.
                allowed = tolerance * max(1, 1e-3 * self.end / (b - a))
                excess = np.max(np.abs(series[:, -2:]).max(axis=1) / size) / allowed
                if excess < 1 or b - a < 30 * self.tiny:
                    break
                width = (b - a) / (4 if excess > 1e3 else 2)
            width = max(width, (b - a) * (3 if excess < 0.01 else 1.5))
            self.values[:, self.spans], self.last, peak = values, series.sum(axis=1), size
            self.spans += 1
            for name, share in shares.items():
                self.shares[name] = (share @ TO_SERIES.T).sum(axis=1)
                self.first_flow.setdefault(name, a)
            t, weights = gauss(a, b)
            for name, kind in self.kind.items():
                if kind in ("inlet", "outlet"):
                    amount = weights * plant.flow[name](t) @ values[self.row[name]]
                    self.entered += amount * (kind == "inlet")
                    self.left += amount * (kind == "outlet")
            a = b

    def curves(self, times):
        """Each zone's curve. It is NaN beside a jump, and where no fluid defines it."""
        edges, plant, curves = self.edges[: self.spans + 1], self.plant, {}
        beside = np.abs(times[:, None] - [*self.breaks, self.end]).min(axis=1) < 1e-5 * self.end
        still = {name: flow(times) <= 0 for name, flow in plant.flow.items()}
        doubtful = {name: np.zeros(len(times), bool) for name in self.zones}
        self.edges[self.spans + 1] = 2 * self.end
        for name, kind in self.kind.items():
            if kind == "plug":  # a front may have stopped at its very end
                level = self.passed[name].volume(times)[:, None] - self.size[name]
                fronts = self.passed[name].volume(np.array(self.breaks))
                doubtful[name] = np.abs(level - fronts).min(axis=1) < 1e-10 * self.size[name]
        for _ in self.zones:
            for name, kind in self.kind.items():
                empty = (
                    name in plant.volume
                    and plant.volume[name](times) <= 1e-12 * self.end * plant.series.max()
                )
                if kind in ("junction", "outlet") or np.any(empty):
                    unknown = times < self.first_flow.get(name, np.inf)
                    for j in plant.into[name]:
                        unknown |= doubtful[plant.streams[j]["from"]]
                    doubtful[name] = still[name] & (empty if kind == "storage" else unknown)
        for name, i in self.row.items():
            curve = Pieces(edges, self.values[i, : self.spans] @ TO_SERIES.T)(times)
            curves[name] = np.where(beside | doubtful[name], np.nan, times - curve if self.age else curve)
        return curves
