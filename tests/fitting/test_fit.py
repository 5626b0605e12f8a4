"""Fits to curves from closed forms, with and without noise."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from vajda_rows import ROWS

import rtdsim

THETA = np.linspace(0, 5, 151)
KNOWN = {"volume": 1, "flow": 1}
EXAMPLE = Path(__file__).parents[2] / "examples" / "simulated-pulse.csv"


def two_tanks(t, a, b):
    return (np.exp(-t / a) - np.exp(-t / b)) / (a - b) if a != b else t / a**2 * np.exp(-t / a)


def values_of(fit, *names):
    return [fit.parameters[name].value for name in names]


def noisy(curve, seed, share=0.02):
    return curve + np.random.default_rng(seed).normal(0, share * curve.max(), curve.shape)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row.turbine}-{row.flow}-{row.speed}")
def test_vajdas_rows_come_back(row):
    fit = rtdsim.fit((THETA, 37 * two_tanks(THETA, *row.one)), "two-tanks", **KNOWN).best
    assert values_of(fit, "a", "b", "scale") == pytest.approx([*sorted(row.one), 37], rel=1e-6)
    assert any("can be swapped" in warning for warning in fit.warnings)


@pytest.mark.parametrize("relative", [False, True], ids=["even noise", "noise in proportion"])
def test_the_intervals_cover_the_truth(relative):
    covered, exact = np.zeros(2), two_tanks(THETA, *ROWS[0].one)
    for seed in range(200):
        curve = exact * noisy(np.ones_like(exact), seed) if relative else noisy(exact, seed)
        fit = rtdsim.fit((THETA, curve), "two-tanks", **KNOWN, seed=seed).best
        covered += [
            fit.parameters[n].low <= truth <= fit.parameters[n].high for n, truth in zip("ab", ROWS[0].one)
        ]
    assert (covered >= 180).all() and (covered <= 198).all()


def test_the_intervals_allow_for_an_uncertain_baseline():
    time = np.append([-0.3, -0.2, -0.1], THETA)
    exact, covered = two_tanks(np.maximum(time, 0), 0.2, 0.6), 0
    for seed in range(100):
        b = rtdsim.fit((time, 3 + noisy(exact, seed)), "two-tanks", **KNOWN).best.parameters["b"]
        covered += b.low <= 0.6 <= b.high
    assert 88 <= covered <= 99


def test_model_one_wins_most_trials():
    models, exact = ["two-tanks", "two-tanks-bypass", "recycle-tanks"], two_tanks(THETA, *ROWS[0].one)
    wins = [
        rtdsim.fit((THETA, noisy(exact, seed)), models, **KNOWN).best.name == models[0] for seed in range(30)
    ]
    assert sum(wins) >= 20


def test_the_statistics_are_those_of_curve_fit():
    curve = noisy(two_tanks(THETA, 0.2, 0.6), 0)
    ranking = rtdsim.fit((THETA, curve), "two-tanks", **KNOWN, baseline="none", fit_baseline=True)
    t, y, fit = THETA[1:], curve[1:], ranking.best
    values, covariance = optimize.curve_fit(
        lambda t, a, b, s, c: s * two_tanks(t, a, b) + c, t, y, [0.2, 0.6, 1, 0]
    )
    errors, fitted = np.sqrt(covariance.diagonal()), values[2] * two_tanks(t, *values[:2]) + values[3]
    assert (abs(values_of(fit, "a", "b", "scale", "baseline") - values) < 0.01 * errors).all()
    assert [each.stderr for each in fit.parameters.values()] == pytest.approx(errors, rel=1e-3)
    assert fit.correlations == pytest.approx(covariance / np.outer(errors, errors), abs=1e-3)
    assert fit.aicc == pytest.approx(150 * np.log(((y - fitted) ** 2).mean()) + 10 + 60 / 144, abs=1e-3)
    assert (fit.r, ranking.r_ideal) == pytest.approx(
        [stats.pearsonr(y, each)[0] for each in (fitted, np.exp(-t))]
    )


@pytest.mark.parametrize("method", ["least-squares", "simplex"])
def test_foglers_bypass_and_dead_volume(cli, tmp_path, method):
    (tmp_path / "d.csv").write_text("t [min],C\n4,1000\n8,1333\n10,1500\n14,1666\n16,1750\n18,1800\n")
    vessel = ["--set=V=1 m3", "--set=Q=0.1 m3/min", "--kind=step", "--level=2000", f"--method={method}"]
    (found,) = cli("fit", "d.csv", "bypass-dead", *vessel, "--json").json["fits"]
    assert [found["parameters"][name]["value"] for name in ("active", "bypass")] == pytest.approx(
        [0.701, 0.208], abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "truth", "kind"),
    [
        ("tanks-in-series", {"n": 0.7}, "pulse"),
        ("tanks-in-series", {"n": 80}, "pulse"),
        ("dispersion-closed", {"peclet": 3.5}, "washout"),
        ("dispersion-open", {"peclet": 150}, "step"),
        ("tank-plug", {"mixed": 0.45}, "step"),
        ("tank-exchange", {"active": 0.6, "exchange": 0.3}, "pulse"),
        ("recycle-plug", {"mixed": 0.3, "ratio": 1.5}, "step"),
        ("partial-mixing", {"m": 0.6, "n": 0.5, "p": 0.35}, "step"),
    ],
)
def test_other_models_come_back_with_their_time_scale(name, truth, kind):
    time = np.linspace(2, 900, 200)
    curve = rtdsim.simulate(rtdsim.load(name, V=170, **truth), kind, time)["drain"]
    fit = rtdsim.fit((time, 5 * curve), name, kind=kind, baseline="none").best
    assert values_of(fit, *truth, "tau") == pytest.approx([*truth.values(), 170], rel=1e-5)


def test_no_dead_share_is_claimed_without_v_and_q():
    fit = rtdsim.fit((60 * THETA, two_tanks(THETA, 0.2, 0.6)), "two-tanks", time_unit="s").best
    assert values_of(fit, "a", "b", "tau") == pytest.approx([0.25, 0.75, 48], rel=1e-6)
    assert any("none is claimed" in warning for warning in fit.warnings)
    rtd = rtdsim.distribution(fit.model)
    assert (rtd.mean, rtd.dead_volume, rtd.time_unit) == (pytest.approx(48), 0, "s")
    known_flow = rtdsim.fit(
        (60 * THETA, two_tanks(THETA, 0.2, 0.6)), "ideal-tank", time_unit="s", flow="1 L/min"
    ).best
    assert known_flow.model.parameters["V"].value == pytest.approx(known_flow.parameters["tau"].value / 60)


def test_bounds_and_what_cannot_be_known():
    def notes(curve, name, **options):
        return " ".join(rtdsim.fit((THETA, curve), name, **KNOWN, **options).best.warnings)

    assert "sit on the bound of what they may take together" in notes(two_tanks(THETA, 0.3, 0.9), "two-tanks")
    assert "'active' sits on its upper bound" in notes(np.exp(-THETA / 2), "dead-space")
    assert "cannot be identified" in notes(noisy(np.exp(-2 * THETA), 0), "bypass-dead")
    assert "cannot be identified" not in notes(0.8 * np.exp(-2 * THETA) * 2, "bypass-dead", scale=1)
    assert "autocorrelated" in notes(noisy(two_tanks(THETA, 0.3, 0.6), 0), "ideal-tank")


def test_a_delay_is_known_only_to_the_spacing_of_the_readings():
    curve = noisy(np.exp(-(THETA - 0.41) / 0.59) * (THETA > 0.41), 3, 0.002)
    tau = rtdsim.fit((THETA, curve), "tank-plug").best.parameters["tau"]
    assert tau.low < 1 < tau.high and 0.01 < tau.high - tau.low < 0.15


def test_relative_weights_heed_the_tail():
    curve = two_tanks(THETA, 0.2, 0.6) * np.where(THETA < 0.7, 1.3, 1)
    found = [
        rtdsim.fit((THETA, curve), "two-tanks", **KNOWN, weights=w).best for w in ("absolute", "relative")
    ]
    assert abs(found[1].parameters["b"].value - 0.6) < 0.2 * abs(found[0].parameters["b"].value - 0.6)


def test_a_measured_inlet_is_the_stimulus():
    time = np.linspace(0, 12, 1201)
    data = {"t": time, "in": stats.gamma.pdf(time, 4, 1, 0.4), "out": stats.gamma.pdf(time, 6.5, 1, 0.4)}
    fit = rtdsim.fit(data, "tanks-in-series", inlet="in").best
    assert values_of(fit, "n", "tau", "scale") == pytest.approx([2.5, 1, 1], rel=1e-3)


def test_two_probes_tell_the_tanks_apart():
    data = {"t": THETA, "first": np.exp(-THETA / 0.6), "drain": 3 * two_tanks(THETA, 0.6, 0.2)}
    fit = rtdsim.fit(data, "two-tanks", ["first", "drain"], **KNOWN).best
    assert values_of(fit, "a", "b", "scale 1", "scale 2") == pytest.approx([0.6, 0.2, 0.6, 3], rel=1e-6)
    assert not any("swapped" in warning for warning in fit.warnings)


def test_a_model_file_in_other_units_with_infeasible_corners(tmp_path):
    (tmp_path / "m.yaml").write_text(
        "parameters: {x: 1 L, y: {value: 1, min: 0.1, max: 9}}\nzones:\n  in: {type: inlet, flow: 60 L/h}\n"
        "  one: {type: tank, volume: x}\n  two: {type: tank, volume: 5 L - x * y**2}\n  out: {type: outlet}\n"
        "streams: [in -> one -> two -> out]\n"
    )
    data = {"t [s]": 200 * THETA, "c": two_tanks(200 * THETA, 30, 180)}
    fit = rtdsim.fit(data, tmp_path / "m.yaml", free="x, y").best
    x, y = values_of(fit, "x", "y")
    assert sorted([x, 5 - x * y**2]) == pytest.approx([0.5, 3], rel=1e-6) and fit.parameters["x"].unit == "L"


def test_from_the_example_to_a_ranked_model(cli, tmp_path):
    vessel = ["--volume=2 L", "--flow=8 mL/s", "--amount=50 mg"]
    found = cli("fit", EXAMPLE, *vessel, "-o", "f.h5", "--save-model=m.yaml", "--plot=f.png", "--json").json
    aicc = [each["aicc"] for each in found["fits"]]
    assert len(aicc) == 19 and aicc == sorted(aicc)
    (own,) = (each for each in found["fits"] if each["model"] == "two-tanks")
    assert own["aicc"] < aicc[0] + 2
    assert [own["parameters"][name]["value"] for name in "ab"] == pytest.approx([0.2, 0.65], rel=0.01)
    assert cli("rtd", "m.yaml", "--json").json["mean"] == pytest.approx(212.5, rel=0.01)
    stored = rtdsim.read(tmp_path / "f.h5")
    stored.save(tmp_path / "again.h5")
    assert rtdsim.read(tmp_path / "again.h5") == stored and stored.best.model == rtdsim.load(
        tmp_path / "m.yaml"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["two-tanks", "--free=aa"], "Did you mean 'a'"),
        (["two-tank"], "Did you mean 'two-tanks'"),
        (["two-feed-plant"], "--zone"),
        (["--volume=2 L", "--flow=3"], "volume over the flow"),
        (["--baseline=low"], "auto, none, linear or a number"),
    ],
)
def test_bad_options(cli, arguments, message):
    outcome = cli("fit", EXAMPLE, *arguments)
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.parametrize(("even", "proportional"), [(0.003, 0), (0, 0.1), (0.003, 0.05)])
def test_relative_weights_are_not_drawn_to_low_readings(even, proportional):
    time, found = np.linspace(0, 7, 401), []
    for seed in range(100):
        readings = (
            np.exp(-time) * noisy(np.ones(401), seed, proportional)
            + noisy(np.ones(401), seed + 100, even)
            - 1
        )
        fit = rtdsim.fit((time, readings), "ideal-tank", weights="relative", baseline=0, starts=1).best
        found.append([(each.value, each.low <= 1 <= each.high) for each in fit.parameters.values()])
    means, coverage = np.mean(found, 0).T
    assert means == pytest.approx([1, 1], abs=0.005) and (coverage >= 0.88).all()


def test_the_intervals_allow_for_a_baseline_that_hides_in_the_noise():
    time, covered = np.linspace(-2, 40, 421), 0
    for seed in range(100):
        readings = noisy(stats.expon.pdf(time, scale=6), seed, 0.018) + 0.0015
        tau = rtdsim.fit((time, readings), "ideal-tank", starts=1).best.parameters["tau"]
        covered += tau.low <= 6 <= tau.high
    assert covered >= 85


def test_a_sharp_peak_in_a_long_record_is_not_averaged_away():
    time = np.linspace(-2, 1998, 100_001)
    fit = rtdsim.fit((time, stats.gamma.pdf(time, 8, scale=0.1)), "tanks-in-series").best
    assert values_of(fit, "n", "tau") == pytest.approx([8, 0.8], rel=1e-3)
