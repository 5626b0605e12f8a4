"""Seeded random networks whose flows and volumes change, against a reference that shares no code with
rtdsim."""

import copy

import numpy as np
import pytest
from reference_changing import SHAPED, Impossible, Plant, Reference, shape_of

import rtdsim

END = 8.0
PLAIN = ("tank", "tank", "plug", "plug", "storage", "storage", "junction")
SHAPES = ("whole", "fractional", "closed", "open", "laminar", "measured")


class Draw:
    """Makes one network: a chain of zones, with bypasses, recycles, overflows and perhaps a second feed.

    `flows` is "independent", "together" (multiples of one schedule) or "constant" (schedules that never
    change). With `rounded`, all numbers are multiples of a half or a quarter, so that events coincide.
    `spread` is the number of decades by which a volume may be smaller or larger than the rest.
    """

    def __init__(
        self, rng, stimulus, shapes=(), flows="independent", rounded=False, spread=0, steady=False, loop=False
    ):
        self.rng, self.flows, self.rounded, self.spread = rng, flows, rounded, spread
        self.stimulus, self.steady = stimulus, steady
        self.parameters, self.zones, self.streams = {}, {}, []
        if flows == "together":
            self.parameters["Q"] = self.table(0.5, 2, stops=True)
        kinds = [kind for kind in PLAIN if kind != "storage" or flows == "independent"]
        kinds = [self.pick(*kinds) for _ in range(rng.integers(1, 4 if shapes else 6))] + list(shapes)
        chain = [self.zone(f"z{i}", str(kind)) for i, kind in enumerate(rng.permutation(kinds))]
        self.zones["feed"] = {"type": "inlet", "flow": self.flow(0.5, 2)}
        self.zones["drain"] = {"type": "outlet"}
        for source, to in zip(["feed", *chain], [*chain, "drain"]):
            stated = {"flow": self.flow(0.25, 1.5)} if self.kind(source) == "storage" else {}
            self.streams.append({"from": source, "to": to, **stated})
        if loop:
            self.streams.append({"from": chain[-1], "to": chain[0], "fraction": self.fraction()})
        for _ in range(rng.integers(0, 2 if loop else 3)):
            self.branch(["feed", *chain, "drain"])
        if self.chance(0.25):
            self.zones["side"] = {"type": "inlet", "flow": self.flow(0.25, 1)}
            self.streams.append({"from": "side", "to": self.pick(*chain)})
        for i, name in enumerate(chain):
            if "capacity" in self.zones[name]:
                to = self.pick("sewer", *chain[i + 2 :])
                self.zones.setdefault(to, {"type": "outlet"})
                self.streams.append({"from": name, "to": to, "overflow": True})
        stimuli = "age" if stimulus == "age" else self.stimuli()
        self.model = {"parameters": self.parameters, "zones": self.zones, "streams": self.streams}
        self.model |= {"stimulus": stimuli, "steady_start": steady, "time": {"end": END}}

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def kind(self, name):
        return self.zones[name]["type"]

    def number(self, low, high):
        value = float(self.rng.uniform(low, high))
        grain = 0.5 if high >= 1 else 0.25
        return max(round(value / grain), 1) * grain if self.rounded else value

    def table(self, low, high, stops=False):
        times = np.cumsum([0] + [self.number(0.6, 2.5) for _ in range(self.rng.integers(1, 4))])
        points = [[float(t), 0.0 if stops and self.chance(0.25) else self.number(low, high)] for t in times]
        if self.steady or not any(value for _, value in points):
            points[0][1] = self.number(low, high)
        table = {"points": points, "interpolation": self.pick("hold", "linear")}
        if table["interpolation"] == "linear" and self.chance(0.2):
            points.append([points[-1][0], self.number(low, high)])
        if self.chance(0.6):
            table["repeat"] = points[-1][0] + self.number(0.6, 2)
        return table

    def schedule(self, low, high, stops=False):
        name, value = f"p{len(self.parameters)}", self.number(low, high)
        if self.flows == "constant":
            self.parameters[name] = {"points": [[0, value], [self.number(1, 6), value]]}
        elif self.flows == "together" or self.chance(0.2):
            return value
        elif self.chance(0.1):
            self.parameters[name] = {"formula": f"{value} * (1 + 0.4 * sin({self.number(0.5, 2)} * t))"}
        else:
            self.parameters[name] = self.table(low, high, stops)
        return name

    def flow(self, low, high):
        if self.flows == "together":
            return f"{self.number(low, high)} * Q"
        return self.schedule(low, high, stops=True)

    def fraction(self):
        return self.schedule(0.1, 0.45, stops=True)

    def zone(self, name, kind):
        volume = self.number(1.2, 3.5) if kind == "plug" else self.number(0.5, 3)
        if self.spread and self.chance(0.4):
            volume *= 10 ** self.rng.uniform(-self.spread, self.spread)
        zone = {"type": kind, "volume": volume}
        if kind == "storage":
            if self.chance(0.35):
                zone["volume"] = 0.0
            if self.chance(0.5):
                zone["capacity"] = zone["volume"] + (self.number(0.2, 1.5) if self.chance(0.8) else 0) or 1.0
        elif kind == "whole":
            zone |= {"type": "tanks", "n": self.pick(1, 2, 3, 5, 40)}
        elif kind == "fractional":  # below 1, an impulse would make the curve infinite
            zone |= {
                "type": "tanks",
                "n": self.pick(1.3, 2.5, 7.7, *(() if self.stimulus == "pulse" else (0.5, 0.8))),
            }
        elif kind in ("closed", "open"):
            zone |= {"type": "dispersion", "boundary": kind, "peclet": self.pick(0.5, 3, 10, 60, 500)}
        elif kind == "measured":
            times = np.cumsum([self.pick(0, 0.5), *(self.number(0.3, 1) for _ in range(3))])
            values = [self.pick(0, 0.5), self.number(0.5, 2), self.number(0.2, 1), self.pick(0, 0.25)]
            area = np.sum(np.diff(times) * (np.add(values[1:], values[:-1])) / 2)
            points = [[float(t), float(value / area)] for t, value in zip(times, values)]
            zone = {"type": kind, "points": points, "flow": self.number(0.5, 2)}
        if kind == "junction":
            del zone["volume"]
        else:
            if self.flows != "together" and self.chance(0.4):
                zone["decay"] = self.schedule(0.05, 0.5, stops=True)
            if not self.steady and zone.get("volume", 1) and self.chance(0.3):
                zone["initial"] = self.number(0.2, 2)
        self.zones[name] = zone
        return name

    def branch(self, path):
        first, last = sorted(self.rng.choice(len(path), 2, replace=False))
        source, to = path[first], path[last]
        between = {self.kind(name) for name in path[first : last + 1]}
        back = not between & {"inlet", "outlet"} and between != {"junction"} and self.chance(0.8)
        if back:
            source, to = to, source
        if any((stream["from"], stream["to"]) == (source, to) for stream in self.streams):
            return
        if self.kind(source) == "storage":
            size = {"flow": self.flow(0.1, 0.6)}
        else:
            size = (
                {"flow": self.flow(0.25, 1.5)} if back and self.chance(0.6) else {"fraction": self.fraction()}
            )
        self.streams.append({"from": source, "to": to, **size})

    def stimuli(self):
        inlets = [name for name in self.zones if self.kind(name) == "inlet"]
        tanks = [name for name in self.zones if self.kind(name) == "tank"]
        stimuli = []
        for at in inlets:
            start = self.pick(0, self.number(0.2, 2))
            if self.stimulus == "pulse":
                at = self.pick(at, at, at, *tanks[:1])
                stimuli.append({"type": "pulse", "amount": self.number(0.5, 3), "start": start, "at": at})
            elif self.stimulus == "table":
                table = self.table(0.2, 2, stops=True)
                table.pop("repeat", None)
                stimuli.append({"type": "table", **table, "at": at})
            else:
                level = self.schedule(0.5, 2) if self.chance(0.2) else self.number(0.5, 2)
                stimuli.append(
                    {"type": self.stimulus, "level": level, "start": 0 if self.steady else start, "at": at}
                )
                if self.stimulus == "box":
                    stimuli[-1]["duration"] = self.number(0.3, 3)
        return stimuli


def network(seed, stimulus, **options):
    """The first network from this seed that can be run."""
    rng = np.random.default_rng(seed)
    while True:
        model = Draw(rng, stimulus, **options).model
        if not any(zone["type"] not in ("inlet", "outlet", "junction") for zone in model["zones"].values()):
            continue
        if any(stream["from"] == stream["to"] for stream in model["streams"]):
            continue
        try:
            plant = Plant(model, END)
        except Impossible:
            continue
        pulses = model["stimulus"] if stimulus == "pulse" else []
        flowing = all(plant.flow[pulse["at"]](np.array(pulse["start"] + 1e-9)) > 1e-3 for pulse in pulses)
        if flowing and all(flow.series.any() for flow in plant.flow.values()):
            return model


def output_times(end=END):
    """Times that no round number meets."""
    return np.r_[0, (np.arange(160) + np.sqrt(0.2)) * end / 160, end]


def merged(impulses, end=END):
    """Rows of (time, area) before the end, with one row for each instant."""
    rows = np.reshape(impulses, (-1, 2))
    rows = rows[rows[:, 0] < end * (1 - 1e-9)]
    rows = rows[np.argsort(rows[:, 0])]
    first = np.flatnonzero(np.diff(rows[:, 0], prepend=-end) > 1e-9 * end)
    return np.c_[rows[first, 0], np.add.reduceat(rows[:, 1], first)] if len(rows) else rows


def impulse_error(got, expected, end=END):
    """The largest area that the two do not share at one instant, over the largest area."""
    got, expected = merged(got, end), merged(expected, end)
    difference = merged(np.r_[got, expected * [1, -1]], end)
    return np.abs(difference[:, 1]).max(initial=0) / np.r_[got, expected][:, 1].max(initial=1e-300)


def curve_errors(got, expected):
    """Each curve's worst error over its peak. A curve that has hardly begun is measured against the
    others."""
    floor = 1e-4 * np.nanmax(np.abs(list(expected.values()))) + 1e-20
    errors = {}
    for name, curve in expected.items():
        known = ~np.isnan(curve)
        errors[name] = np.abs(got[name] - curve)[known].max(initial=0) / np.abs(curve[known]).max(
            initial=floor
        )
    return errors


def errors_against(reference, result, times):
    """The relative errors of all that a run reports."""
    plant, inner = reference.plant, slice(1, -1)
    errors = {("curve", name): error for name, error in curve_errors(result, reference.curves(times)).items()}
    for name, zone in plant.zones.items():
        expected = reference.impulses[name]
        errors["impulses", name] = impulse_error(result.impulses.get(name, []), expected, plant.end)
        flow = plant.flow[name](times)
        errors["flow", name] = np.abs(result.flow[name] - flow)[inner].max() / plant.series.max()
        if "volume" in zone and zone.get("boundary") != "open":
            volume = plant.volume[name](times) if name in plant.volume else zone["volume"]
            size = np.max(volume) or plant.end * plant.series.max()
            errors["volume", name] = np.abs(result.volume[name] - volume).max() / size
    balance = result.balance
    errors["balance", "error"] = abs(balance.error)
    if not reference.age and (total := balance.initial + reference.entered):
        errors["balance", "entered"] = abs(balance.entered - reference.entered) / total
        if not any(np.isclose(t, plant.end) for rows in result.impulses.values() for t, _ in rows):
            errors["balance", "left"] = abs(balance.left - reference.left) / total
    return errors


def with_plain_constants(model):
    model = copy.deepcopy(model)
    model["parameters"] = {name: value["points"][0][1] for name, value in model["parameters"].items()}
    return model


def errors_between(result, other):
    inner = slice(1, -1)
    errors = curve_errors(
        {name: result[name][inner] for name in result.zones},
        {name: other[name][inner] for name in other.zones},
    )
    errors = {("curve", name): error for name, error in errors.items()}
    for name in other.zones:
        errors["impulses", name] = impulse_error(result.impulses.get(name, []), other.impulses.get(name, []))
    errors["balance", "error"] = max(abs(result.balance.error), abs(other.balance.error))
    return errors


def tolerance(model):
    return 1e-6 if any(zone["type"] in SHAPED for zone in model["zones"].values()) else 1e-7


def too_large(errors, model):
    return {what: error for what, error in errors.items() if not error <= tolerance(model)}


def run(model, solver="auto"):
    return rtdsim.simulate(
        rtdsim.Model.from_dict(model), times=output_times(model["time"]["end"]), solver=solver
    )


def chain(*names):
    return [{"from": source, "to": to} for source, to in zip(names, names[1:])]


def held(values, each):
    points = [[i * each, value] for i, value in enumerate(values)]
    return {"points": points, "interpolation": "hold", "repeat": each * len(values)}


STEP = [{"type": "step", "at": "feed"}]


class TestTheReference:
    @staticmethod
    def at(reference, name, times):
        reference.breaks = [-1.0]  # these curves do not jump
        return reference.curves(np.array(times, float))[name]

    @pytest.mark.parametrize(
        ("stimulus", "expected"),
        [
            (STEP, [0.107989231, 0.571391068, 0.697348319, 0.705574734]),
            ("age", [4.944441221, 9.224210668, 18.19729586, 18.505068846]),
        ],
    )
    def test_a_clearwell_agrees_with_the_method_of_characteristics(self, stimulus, expected):
        zones = {
            "feed": {"type": "inlet", "flow": "supply"},
            "main": {"type": "plug", "volume": 250, "decay": 0.02},
            "well": {"type": "storage", "volume": 900, "decay": 0.02},
            "pipe": {"type": "plug", "volume": 120, "decay": 0.02},
            "drain": {"type": "outlet"},
        }
        streams = chain(*zones)
        streams[2]["flow"] = "demand"
        parameters = {"supply": held([150, 150, 0, 100], 6), "demand": held([50, 120, 150, 80], 6)}
        model = {"parameters": parameters, "zones": zones, "streams": streams, "stimulus": stimulus}
        assert self.at(Reference(model, 72), "drain", [5, 13, 47, 71]) == pytest.approx(expected, abs=2e-9)

    def test_a_plug_in_a_recycle_agrees_with_the_method_of_steps(self):
        zones = {
            "feed": {"type": "inlet", "flow": "Q"},
            "tank": {"type": "tank", "volume": 2},
            "drain": {"type": "outlet"},
            "loop": {"type": "plug", "volume": 1.3},
        }
        streams = [
            *chain("feed", "tank", "drain"),
            *chain("loop", "tank"),
            {"from": "tank", "to": "loop", "flow": "R"},
        ]
        parameters = {"Q": held([1, 0.4], 1), "R": held([0.5, 3], 1.5)}
        model = {"parameters": parameters, "zones": zones, "streams": streams, "stimulus": STEP}
        expected = [0.351755632, 0.430316783, 0.577613979, 0.703220572]
        assert self.at(Reference(model, 7), "tank", [1, 2.5, 4, 6]) == pytest.approx(expected, abs=1e-9)

    @pytest.mark.parametrize("outflow", [0.5, 1.3])
    def test_a_storage_follows_its_closed_form(self, outflow):
        zones = {
            "feed": {"type": "inlet", "flow": 1},
            "well": {"type": "storage", "volume": 3},
            "drain": {"type": "outlet"},
        }
        streams = [*chain("feed", "well"), {"from": "well", "to": "drain", "flow": outflow}]
        reference = Reference({"zones": zones, "streams": streams, "stimulus": STEP}, 10)
        t = np.linspace(0.1, 9.9, 30)
        expected = 1 - (1 + (1 - outflow) * t / 3) ** (-1 / (1 - outflow))
        assert self.at(reference, "well", t) == pytest.approx(expected, abs=1e-10)

    @pytest.mark.parametrize(
        ("fields", "mean", "variance"),
        [(("tanks", n, None, None), 1, 1 / n) for n in (0.5, 1, 2.5, 7.7, 40)]
        + [(("dispersion", None, p, "open"), 1 + 2 / p, 2 / p + 8 / p**2) for p in (0.5, 10, 500)]
        + [
            (("dispersion", None, p, "closed"), 1, 2 / p + 2 * np.expm1(-p) / p**2)
            for p in (0.5, 10, 60, 500)
        ],
    )
    def test_the_shapes_have_their_moments(self, fields, mean, variance):
        theta, weights = shape_of(*fields, ()).beyond(np.zeros(1))
        moments = [np.sum(weights * (theta - mean) ** power) for power in range(3)]
        assert moments == pytest.approx([1, 0, variance], abs=1e-9)

    def test_quadrature_in_a_loop_agrees_with_real_tanks(self):
        def loop(parts):
            zones = {"feed": {"type": "inlet", "flow": "Q"}, **parts, "drain": {"type": "outlet"}}
            streams = [*chain(*zones), {"from": "last", "to": "first", "flow": "R"}]
            parameters = {"Q": {"points": [[0, 1], [2, 0], [3, 0], [4, 2]]}, "R": held([1.5, 0], 1.3)}
            model = {"parameters": parameters, "zones": zones, "streams": streams, "stimulus": STEP}
            return {"last": Reference(model, END).curves(output_times())["last"]}

        plug = {"type": "plug", "volume": 2}
        tank = {"type": "tank", "volume": 1, "decay": 0.2, "initial": 0.5}
        shaped = loop({"first": plug, "last": tank | {"type": "tanks", "n": 2, "volume": 2}})
        assert curve_errors(shaped, loop({"first": plug, "middle": tank, "last": tank}))["last"] < 1e-9

    @pytest.mark.parametrize(("seed", "stimulus"), [(1, "box"), (2, "age"), (3, "pulse")])
    def test_it_has_converged(self, seed, stimulus):
        model = network(seed, stimulus)
        usual, finer = (Reference(model, END, limit).curves(output_times()) for limit in (1e-11, 3e-13))
        assert max(curve_errors(usual, finer).values()) < 1e-9


def assert_agrees_with_the_reference(model):
    result = run(model)
    assert not too_large(errors_against(Reference(model, END), result, output_times()), model)
    assert not result.warnings


def variety(seed):
    """The options that a seed stands for. Every stimulus but the pulse is also run from a steady start."""
    stimulus = ("step", "box", "table", "pulse", "age")[seed % 5]
    return {"stimulus": stimulus, "steady": stimulus != "pulse" and seed % 7 < 2}


@pytest.mark.parametrize("seed", range(2, 17))
def test_independent_schedules(seed):
    assert_agrees_with_the_reference(network(seed, **variety(seed)))


@pytest.mark.parametrize("seed", [*range(1010, 1022), 1056, 1121])
def test_round_numbers_whose_events_coincide(seed):
    assert_agrees_with_the_reference(network(seed, rounded=True, **variety(seed)))


@pytest.mark.parametrize("seed", [10139, 10175])
def test_round_numbers_in_a_loop(seed):
    assert_agrees_with_the_reference(network(seed, rounded=True, loop=True, **variety(seed)))


@pytest.mark.parametrize("seed", range(5000, 5005))
def test_volumes_many_decades_apart(seed):
    assert_agrees_with_the_reference(network(seed, spread=4, **variety(seed)))


@pytest.mark.parametrize(
    ("shape", "seed", "loop"),
    [
        ("whole", 105, False),
        ("fractional", 131, False),
        ("closed", 107, False),
        ("open", 108, False),
        ("laminar", 104, False),
        ("measured", 115, False),
        ("whole", 111, True),
        ("fractional", 107, True),
        ("closed", 108, True),
        ("open", 109, True),
        ("laminar", 120, True),
        ("measured", 131, True),
    ],
)
def test_shaped_zones(shape, seed, loop):
    assert_agrees_with_the_reference(network(seed, shapes=[shape], loop=loop, **variety(seed)))


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("whole", 200),
        ("fractional", 201),
        ("closed", 202),
        ("open", 213),
        ("laminar", 204),
        ("measured", 205),
        ("plug", 206),
        ("tank", 207),
    ],
)
def test_constant_schedules_agree_with_plain_constants(kind, seed):
    model = network(seed, shapes=[kind], flows="constant", loop=True, **variety(seed))
    assert not too_large(errors_between(run(model, "galerkin"), run(with_plain_constants(model))), model)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("whole", 300),
        ("fractional", 306),
        ("closed", 322),
        ("open", 318),
        ("laminar", 320),
        ("measured", 326),
        ("plug", 332),
        ("tank", 338),
    ],
)
def test_the_engines_agree_where_all_flows_go_together(kind, seed):
    model = network(seed, shapes=[kind], flows="together", rounded=seed % 2, **variety(seed))
    assert not too_large(errors_between(run(model, "galerkin"), run(model)), model)
