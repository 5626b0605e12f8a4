"""Flows and volumes that change, against closed forms and published cases."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import rtdsim
from rtdsim import Model, RtdsimError, simulate

ENDS = {"feed": {"type": "inlet", "flow": "Q"}, "drain": {"type": "outlet"}}


def held(values, length):
    points = [[length * number, value] for number, value in enumerate(values)]
    return {"points": points, "interpolation": "hold", "repeat": length * len(values)}


def model(zones, streams, **parameters):
    return Model.from_dict({"zones": ENDS | zones, "streams": streams, "parameters": parameters})


def alone(zone, flow):
    return model({"zone": zone}, ["feed -> zone -> drain"], Q=flow)


def storage(volume, inflow, outflow, **fields):
    streams = ["feed -> well", {"from": "well", "to": "drain", "flow": "draw"}]
    return model({"well": {"type": "storage", "volume": volume, **fields}}, streams, Q=inflow, draw=outflow)


def clearwell():
    kinds = {"first": ("plug", 250), "well": ("storage", 900), "second": ("plug", 120)}
    zones = {name: {"type": kind, "volume": volume, "decay": 0.02} for name, (kind, volume) in kinds.items()}
    streams = ["feed -> first -> well", {"from": "well", "to": "second", "flow": "draw"}, "second -> drain"]
    return model(zones, streams, Q=held([150, 150, 0, 100], 6), draw=held([50, 120, 150, 80], 6))


@pytest.mark.parametrize(
    ("stimulus", "by_characteristics"),
    [
        ("step", [0.107989231, 0.571391068, 0.697348319, 0.705574734]),
        ("age", [4.944441221, 9.224210668, 18.19729586, 18.505068846]),
    ],
)
def test_the_clearwell(stimulus, by_characteristics):
    result = simulate(clearwell(), stimulus, [5, 13, 47, 71])
    assert result["drain"] == approx(by_characteristics, abs=1e-8)
    assert result.volume["well"] == approx([1400, 1530, 880, 880]) and not result.warnings
    assert result.flow["feed"].tolist() == [150, 0, 100, 100]
    assert result.flow["well"].tolist() == result.flow["drain"].tolist() == [50, 150, 80, 80]
    assert abs(result.balance.error) < 1e-10


@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [("auto", 1e-9), *((name, 1e-6) for name in ("RK45", "DOP853", "Radau", "BDF", "LSODA"))],
)
def test_a_plug_in_a_recycle_with_a_schedule_of_its_own(solver, tolerance):
    zones = {"tank": {"type": "tank", "volume": 2}, "pipe": {"type": "plug", "volume": 1.3}}
    streams = ["feed -> tank -> drain", {"from": "tank", "to": "pipe", "flow": "R"}, "pipe -> tank"]
    looped = model(zones, streams, Q=held([1, 0.4], 1), R=held([0.5, 3], 1.5))
    by_steps = [0.351755632, 0.430316783, 0.577613979, 0.703220572]
    assert simulate(looped, "step", [1, 2.5, 4, 6], solver)["tank"] == approx(by_steps, abs=tolerance)
    with pytest.raises(RtdsimError, match="expm needs flows that are constant"):
        simulate(looped, "step", [1], "expm")


@pytest.mark.parametrize("solver", ["auto", "LSODA"])
@pytest.mark.parametrize(("inflow", "outflow"), [(2, 1), (1, 3), (1, 0), (0.1, 2.1)])
def test_a_storage_at_constant_flows(inflow, outflow, solver):
    times = np.linspace(0, 5, 41)[:-1]
    result = simulate(storage(10, inflow, outflow), "step", [*times, 5], solver)
    volume = 10 + (inflow - outflow) * times
    exact = 1 - (volume / 10) ** (-inflow / (inflow - outflow))
    assert result["well"][:-1] == approx(exact, abs=1e-8 if solver == "auto" else 1e-6)
    assert result.volume["well"][:-1] == approx(volume)


def test_a_storage_that_starts_empty():
    times = np.linspace(0.1, 5, 11)
    assert simulate(storage(0, 2, 1), "step", times)["well"] == approx(1, abs=1e-10)
    # With V = t and an inflow of 2, the age obeys t a' = t - 2 a.
    assert simulate(storage(0, 2, 1), "age", times)["well"] == approx(times / 3, abs=1e-9)
    # A pulse leaves at once if there is an outflow, and is otherwise diluted.
    assert simulate(storage(0, 2, 1), {"type": "pulse", "amount": 3}, times).impulses["drain"].tolist() == [
        [0, 3]
    ]
    assert simulate(storage(0, 2, 0), {"type": "pulse", "amount": 3}, times)["well"] == approx(
        1.5 / times, rel=1e-7
    )


def test_a_batch_is_filled_and_emptied_again_and_again():
    cycle = storage(0, held([2, 0, 0], 0.7), held([0, 0, 2], 0.7))
    result = simulate(cycle, "age", 2.1 * np.arange(40) + 1.5)
    assert result["well"] == approx(1.5 - 0.35, abs=1e-8) and result.volume["well"] == approx(1.2)


def test_overflows_in_a_cascade():
    zones = {
        name: {"type": "storage", "volume": 1, "capacity": size}
        for name, size in (("upper", 3), ("lower", 2))
    }
    spills = [{"from": a, "to": b, "overflow": True} for a, b in (("lower", "drain"), ("upper", "lower"))]
    result = simulate(
        model(zones, ["feed -> upper", *spills], Q=held([2, 0], 2)), "step", [0.5, 1.25, 1.75, 3, 5]
    )
    assert result.volume["upper"] == approx([2, 3, 3, 3, 3]) and result.volume["lower"] == approx(
        [1, 1.5, 2, 2, 2]
    )
    assert result.flow["drain"] == approx([0, 0, 2, 0, 2])
    assert result["upper"][-1] == approx(1 - math.exp(-4 / 3) / 3, abs=1e-9)
    assert abs(result.balance.error) < 1e-10


def test_a_storage_that_stays_full_or_balanced_is_a_tank():
    zones = {"well": {"type": "storage", "volume": 2, "capacity": 2}}
    weir = model(zones, ["feed -> well", {"from": "well", "to": "drain", "overflow": True}], Q=4)
    for steady in weir, storage(2, 4, 4):
        assert simulate(steady, "step", [1]).solver == "expm" and rtdsim.distribution(steady).mean == approx(
            0.5
        )


SWINGING = {"formula": "1 + 0.8 * sin(2 * t)"}


def passed(time):
    return time + 0.4 * (1 - np.cos(2 * time))


@pytest.mark.parametrize("solver", ["auto", "galerkin"])
@pytest.mark.parametrize(
    ("zone", "cumulative"),
    [
        ({"type": "tank", "volume": 2}, stats.expon(scale=2).cdf),
        ({"type": "tanks", "volume": 2, "n": 3.5}, stats.gamma(3.5, scale=2 / 3.5).cdf),
        ({"type": "laminar", "volume": 2}, lambda w: 1 - 1 / np.maximum(w, 1) ** 2),
        (
            {"type": "measured", "points": [[0.5, 0], [1, 1], [2.5, 0]], "flow": 2},
            stats.triang(0.25, 1, 4).cdf,
        ),
    ],
)
def test_zones_keep_their_shape_in_cumulative_flow(zone, cumulative, solver):
    times = np.linspace(0, 8, 50)
    result = simulate(alone(zone, SWINGING), "step", times, solver)
    assert result["drain"] == approx(cumulative(passed(times)), abs=1e-7) and abs(result.balance.error) < 1e-7
    assert solver == "galerkin" or zone["type"] == "measured" or result.solver == "expm"


@pytest.mark.parametrize("solver", ["auto", "galerkin"])
def test_an_impulse_keeps_its_amount_through_a_plug(solver):
    result = simulate(
        alone({"type": "plug", "volume": 3}, SWINGING),
        {"type": "pulse", "amount": 5, "start": 1},
        [9],
        solver,
    )
    leaves = optimize.brentq(lambda time: passed(time) - passed(1) - 3, 1, 9, xtol=1e-14)
    assert result.impulses["drain"] == approx(np.array([[leaves, 5 / (1 + 0.8 * math.sin(2 * leaves))]]))
    assert result.balance.left == approx(5)


def test_the_contents_decay_and_age_while_the_flow_stops():
    pipe = alone(
        {"type": "plug", "volume": 1, "decay": 0.1},
        {"points": [[0, 2], [1, 0], [4, 1]], "interpolation": "hold"},
    )
    times, ages = [0.9, 3, 4.5, 6], np.array([0.5, 2.5, 3.75, 1])
    assert simulate(pipe, "age", times)["drain"] == approx(ages)
    assert simulate(pipe, "step", times)["drain"] == approx(np.exp(-0.1 * ages))


def test_a_decay_and_a_level_may_be_schedules():
    tank = model(
        {"zone": {"type": "tank", "volume": 1, "initial": 1, "decay": "k"}},
        ["feed -> zone -> drain"],
        Q=0,
        k={"formula": "t"},
    )
    assert simulate(tank, [], [1, 2])["zone"] == approx(np.exp([-0.5, -2]), abs=1e-9)
    fed = model(
        {"zone": {"type": "tank", "volume": 1}},
        ["feed -> zone -> drain"],
        Q=1,
        c={"points": [[0, 0], [9, 9]]},
    )
    for stimulus in {"type": "step", "level": "2 * c"}, {"type": "formula", "value": "c + t"}:
        result = simulate(fed, stimulus, [3])
        assert result["drain"] == approx(2 * (2 + math.exp(-3))) and result.solver == "expm"


@pytest.mark.parametrize("steady_start", [False, True])
@pytest.mark.parametrize(
    "name", ["recycle-plug", "tank-exchange", "dispersion-open", "two-feed-plant", "bypass-dead"]
)
def test_the_age_at_constant_flows(name, steady_start):
    vessel = rtdsim.load(name)
    ages = rtdsim.mean_age(vessel)
    end = 40 * max(age for age in ages.values() if age == age)
    linear = simulate(vessel, "age", [end / 50, end], steady_start=steady_start)
    for zone, age in ages.items():
        assert linear[zone][not steady_start :] == approx(
            age if age == age else linear.time[not steady_start :], rel=1e-6
        )
    assert linear.concentration_unit == vessel.time_unit and abs(linear.balance.error) < 1e-12


def test_a_steady_start_holds_until_the_flow_changes():
    zones = {
        "pipe": {"type": "plug", "volume": 1, "decay": 0.3},
        "bed": {"type": "dispersion", "volume": 1, "peclet": 8, "decay": 0.2},
        "coil": {"type": "measured", "points": [[0, 1], [2, 0]], "flow": 1, "decay": 0.5},
    }
    streams = ["feed -> pipe -> bed -> coil -> drain", {"from": "coil", "to": "pipe", "flow": 0.5}]
    flow = {"points": [[0, 1], [3, 1], [4, 2]]}
    for stimulus in "step", "age":
        constant = simulate(model(zones, streams, Q=1), stimulus, [0], steady_start=True)
        changing = simulate(model(zones, streams, Q=flow), stimulus, [-1, 0, 3], steady_start=True)
        assert changing.concentration[1:] == approx(constant.concentration[1:] + np.zeros(3), abs=1e-6)
        assert changing.balance.initial == approx(constant.balance.initial, rel=1e-6)


def test_the_residence_times_of_what_enters_at_one_time():
    tank = alone({"type": "tank", "volume": 2}, SWINGING)
    rtd = rtdsim.distribution(tank, np.linspace(0, 6, 13), start=1.5)

    def washout(age):
        return np.exp(-(passed(1.5 + age) - passed(1.5)) / 2)

    assert rtd.washout == approx(washout(rtd.time), abs=1e-8) and not rtd.warnings
    assert approx(washout(rtd.time) * (1 + 0.8 * np.sin(3 + 2 * rtd.time)) / 2, abs=1e-8) == rtd.E
    assert rtd.mean == approx(integrate.quad(washout, 0, 80, limit=500)[0], rel=1e-7)
    assert washout(rtd.quantile(0.9)) == approx(0.1, rel=1e-7)
    assert "time 0" in rtdsim.distribution(tank).warnings[0]


def test_residence_times_that_outlast_a_storage_say_so():
    rtd = rtdsim.distribution(storage(10, 1, 0.5, capacity=12), start=0)
    assert math.isnan(rtd.mean) and "passes its capacity" in rtd.warnings[0]
    assert rtd.F[-1] == approx(1 - 10 / 12, abs=1e-7) and math.isnan(rtd.indices["t50"])


def test_upsets():
    tank = alone({"type": "tank", "volume": 2}, SWINGING)
    upset = rtdsim.trace(tank, 1, size=3, limit=0.3, start=2)
    peak = 3 * (1 - math.exp(-(passed(3) - passed(2)) / 2))
    assert (upset.peak, upset.peak_time) == approx((peak, 3)) and upset.recovered[-1] == approx(1, abs=1e-3)
    assert peak * math.exp(-(passed(upset.returns) - passed(3)) / 2) == approx(0.3)
    assert upset.deviation == approx(
        simulate(tank, {"type": "box", "level": 3, "start": 2, "duration": 1}, upset.time)["drain"], abs=1e-8
    )
    many = rtdsim.funnel(tank, [0.5, 2], limit=0.4)
    assert many.peak == approx(1 - np.exp(-passed(many.duration) / 2))
    assert passed(many.longest_within_limit) == approx(-2 * math.log(0.6))


def test_limits_pass_over_an_outlet_that_stands_idle():
    zones = {"well": {"type": "storage", "volume": 1, "capacity": 5}}
    filling = model(zones, ["feed -> well", {"from": "well", "to": "drain", "overflow": True}], Q=1)
    assert not len(simulate(filling, "step", [0, 9], limit="0.5:").excursions["drain"])
    assert simulate(filling, "step", [0, 9], limit="0.9:").excursions["drain"] == approx(
        np.array([[0, 4 + 5 * math.log(2)]])
    )


def test_a_sweep_over_a_factor_on_a_schedule():
    zones = {"feed": {"type": "inlet", "flow": "f * Q"}, "well": {"type": "storage", "volume": 2}}
    plant = model(zones, ["feed -> well", {"from": "well", "to": "drain", "flow": "Q"}], Q=SWINGING, f=1)
    cases = rtdsim.sweep(plant, {"f": [1, 2, 0.1]}, stimulus="step", times=[1, 4])
    assert cases["drain"][0] == approx(1 - np.exp(-passed(cases.time) / 2))
    assert cases["drain"][1] == approx(1 - (1 + passed(cases.time) / 2) ** -2.0)
    assert cases.failed.tolist() == [False, False, True] and not cases.metrics
    with pytest.raises(RtdsimError, match="cannot be varied"):
        rtdsim.sweep(plant, {"Q": [1, 2]})


def test_a_large_loop():
    """Too tightly linked for full matrices. All its tanks are fed alike, so they act as one."""
    names = [f"z{number}" for number in range(60)]
    streams = [{"between": pair, "flow": "R"} for pair in map(list, zip(names, names[1:]))]
    streams += [
        each
        for name in names
        for each in ({"from": "feed", "to": name, "flow": "Q / 60"}, f"{name} -> drain")
    ]
    ring = model(
        {name: {"type": "tank", "volume": 1 / 30} for name in names}, streams, Q=SWINGING, R=held([1, 3], 1)
    )
    result = simulate(ring, "step", [1, 3])
    assert result.solver == "Radau" and result["drain"] == approx(
        1 - np.exp(-passed(result.time) / 2), abs=1e-8
    )


@pytest.mark.parametrize(
    "question",
    [rtdsim.mean_age, rtdsim.steady_state, lambda m: rtdsim.frequency_response(m, [1]), rtdsim.conversion],
)
def test_what_has_no_meaning_says_so(question):
    with pytest.raises(RtdsimError, match="has no meaning while"):
        question(clearwell())


TANK = {"zone": {"type": "tank", "volume": 1}}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: storage(10, 1, {"points": [[0, 1], [10, 11]]}), r"at time 4.47214, storage 'well' runs dry"),
        (lambda: storage(10, 3, 1, capacity=15), r"at time 2.5, storage 'well' passes its capacity"),
        (lambda: storage(10, 3, 1, capacity=5), "less than its volume"),
        (lambda: storage(10, held([1, -1], 3), 0), r"at time 3, the flow of zone 'feed' is negative"),
        (
            lambda: alone(TANK["zone"], {"points": [[0, 1], [2, -1]]}),
            r"at time 1(\.\d+)?, the flow of zone 'feed' is negative",
        ),
        (
            lambda: model(
                TANK, ["feed -> zone", {"from": "zone", "to": "drain", "flow": 1}], Q=held([1, 2], 4)
            ),
            r"at time 4, flows do not balance at zone 'zone'",
        ),
        (
            lambda: alone({"type": "tank", "volume": "Q"}, SWINGING),
            "volume of zone 'zone': 'Q' changes in time",
        ),
        (lambda: alone({"type": "plug", "delay": 1}, SWINGING), "delay of zone 'zone' cannot stay the same"),
        (lambda: alone({"type": "measured", "points": [[0, 1], [2, 0]]}, SWINGING), "holds for one flow"),
        (lambda: alone({"type": "storage", "volume": 1}, 1), "undetermined"),
        (
            lambda: model(TANK, ["feed -> zone", {"from": "zone", "to": "drain", "overflow": True}], Q=1),
            "no capacity",
        ),
        (lambda: alone(TANK["zone"], {"points": [[2, 1], [1, 1]]}), "runs backwards"),
        (lambda: alone(TANK["zone"], {"points": [[0, 1], [5, 2]], "repeat": 3}), "points span 5"),
        (lambda: alone(TANK["zone"], {"points": [[0, 1], [1e-9, 2]], "repeat": 2e-9}), "past the limit"),
        (lambda: alone(TANK["zone"], {"points": [["0 h", 1], ["1 h", 2]]}), "the model has no units"),
        (lambda: alone(TANK["zone"], {"points": [[0, 1]], "formula": "t"}), "both"),
        (lambda: alone(TANK["zone"], {"formula": "1 / t"}), "no finite value"),
        (lambda: alone(TANK["zone"], held([0, 1], 1)), "at time 0, no flow takes the pulse"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(RtdsimError, match=words):
        simulate(make(), "pulse", [0, 9])
