"""Fits find the least sum of squares, name every set of values that gives it, and have honest intervals."""

from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from scipy import stats

import rtdsim
from benchmarks.recovery import KINDS, NOISES, coverage, trial
from rtdsim.fitting import search
from rtdsim.fitting.effort import StepBudget
from rtdsim.linear.solvers.steps import MethodOfSteps
from rtdsim.model.catalogue import FLOW_MODELS
from rtdsim.model.model import bound_model
from rtdsim.model.stimulus import as_stimulus
from rtdsim.simulation.ensemble import Ensemble

THETA = np.linspace(0.0375, 6, 160)
PULSE = {"kind": "pulse", "baseline": 0, "start": 0}
KNOWN = {"volume": 1, "flow": 1, "scale": 1}


def noise(seed, name="white", rows=160):
    return NOISES[name](np.random.default_rng(seed).standard_normal(200 + rows))[200:]


def response(model, time=THETA, **values):
    return rtdsim.simulate(rtdsim.load(model, **values), "pulse", time)["drain"]


def values_of(fit, *names):
    return [fit.parameters[name].value for name in names]


@pytest.mark.parametrize("given", [{}, {"volume": 175, "flow": 1}], ids=["tau fitted", "V and Q known"])
def test_a_delayed_peak_is_a_plug_and_tanks(given):
    time = np.arange(0.0, 300, 4)
    readings = 543 * stats.gamma.pdf(time, 2, 100, 20) + 0.02 * noise(0, rows=len(time))
    fit = rtdsim.fit((time, readings), ["dispersion-closed", "tank-plug", "plug-tanks"], **given).best
    whole = given.get("volume", 140)
    assert fit.name == "plug-tanks" and fit.r > 0.9999
    assert values_of(fit, "plug", "mixed", "n") == pytest.approx([100 / whole, 40 / whole, 2], rel=0.015)
    assert rtdsim.distribution(fit.model).mean == pytest.approx(140, rel=0.002)


@pytest.mark.parametrize("name", FLOW_MODELS)
def test_each_model_fits_its_own_response_as_well_as_the_truth(name):
    assert not any(trial(name, kind, number).missed for number, kind in enumerate(KINDS))


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("partial-mixing", 2),
        ("partial-mixing", 5),
        ("inlet-plug", 2),
        ("inlet-plug", 14),
        ("recycle-plug", 11),
    ],
)
def test_minima_that_lie_across_a_jump(name, number):
    assert not trial(name, "pulse", number).missed


@pytest.mark.parametrize("tau", [5.3, 7.04, 9.9])
def test_the_laminar_jump_falls_between_the_right_readings(tau):
    time = 0.178 * np.arange(1, 161)
    exact = np.where(time > tau / 2, tau**2 / (2 * time**3), 0)
    fit = rtdsim.fit((time, exact + 0.02 * exact.max() * noise(1)), "laminar-tube", **PULSE).best
    found = fit.parameters["tau"]
    assert time.searchsorted(found.value / 2) == time.searchsorted(tau / 2) and found.low < tau < found.high


def test_trials_that_stall_the_solver_are_passed_over(monkeypatch, tmp_path):
    readings = response("recycle-plug", mixed=0.5, ratio=200) + 0.015 * noise(0)
    steps, advance = [], MethodOfSteps._advance
    monkeypatch.setattr(MethodOfSteps, "_advance", lambda march: steps.append(march) or advance(march))
    # Bounds so wide are searched by the logarithm, so many trials put a tiny tank in a fast loop.
    (tmp_path / "m.yaml").write_text(
        "parameters: {x: {value: 0.6, min: 0.00005, max: 1}}\nzones:\n  in: {type: inlet, flow: 1}\n"
        "  tank: {type: tank, volume: x}\n  pipe: {type: plug, volume: 1 - x}\n  out: {type: outlet}\n"
        "streams: [in -> tank -> pipe -> out, {from: pipe, to: tank, flow: 200}]\n"
    )
    fit = rtdsim.fit((THETA, readings), tmp_path / "m.yaml", **PULSE).best
    assert fit.r > 0.99
    assert 0 < max(Counter(steps).values()) < 2000  # left to finish, such a trial takes over 10,000


def test_many_trials_passed_over_get_a_word():
    budget = StepBudget()
    for trial_number in range(20):
        watch = budget.monitor()
        with suppress(rtdsim.RtdsimError):
            for _ in range(1000 if trial_number > 17 else 10):
                watch.progress(0.0)
        assert bool(budget.notes()) == (trial_number > 17)
    assert budget.notes()[0].startswith("2 of 20 trials were passed over")


def test_trials_solved_together_count_as_quick_ones():
    budget = StepBudget()
    with budget.counting(50):
        pass
    watch = budget.monitor()
    with pytest.raises(rtdsim.RtdsimError, match="far more steps"):
        for _ in range(1000):
            watch.progress(0.0)
    assert not budget.notes()


def test_large_residuals_converge_in_few_rounds():
    def residuals(points):  # near 0.4, each of Gauss and Newton's steps leaves 90% of the error
        x = points - 0.4
        return np.hstack([x + 1, 0.9 * x**2 + x - 1])

    found = search.least_squares(residuals, np.array([[0.9]]), 10, 0.0)
    assert found.converged and found.point == pytest.approx([0.4], abs=1e-3)


def test_a_peak_too_narrow_for_two_tanks_makes_them_equal():
    fit = rtdsim.fit((THETA, stats.gamma.pdf(THETA, 8, scale=1 / 8)), "two-tanks", **PULSE).best
    assert values_of(fit, "a", "b") == pytest.approx([0.5, 0.5], abs=1e-3)
    assert not any("converged" in each for each in fit.warnings)


@pytest.mark.parametrize("kind", ["pulse", "step"])
def test_trials_of_unlike_cost_round_a_loop_are_solved_together(kind):
    mixed, ratio = (each.ravel() for each in np.meshgrid([0.004, 0.05, 0.6, 0.99], [0.1, 7, 900]))
    bound, time = bound_model(rtdsim.load("recycle-plug")), THETA + 1e-3 * np.sin(40 * THETA)
    cases = Ensemble(bound, {"mixed": mixed, "ratio": ratio}, as_stimulus(kind))
    curves = cases.curves(time, np.array([bound.topology.find("drain")]))[0][:, 0]
    assert cases.together
    for curve, share, back in zip(curves, mixed, ratio):
        alone = rtdsim.simulate(rtdsim.load("recycle-plug", mixed=share, ratio=back), kind, time)["drain"]
        assert curve == pytest.approx(alone, abs=1e-7 * alone.max())


def test_the_twin_of_a_bypass_is_named_and_stored(cli, tmp_path):
    readings = response("two-tanks-bypass", a=0.35, b=0.2, f=0.3)
    np.savetxt(
        tmp_path / "d.csv", np.column_stack([THETA, readings]), delimiter=",", header="t,c", comments=""
    )
    options = [f"--{key}={value}" for key, value in (KNOWN | PULSE).items()]
    (fit,) = cli("fit", "d.csv", "two-tanks-bypass", *options, "-o", "f.h5", "--json").json["fits"]
    best, (other,) = {name: each["value"] for name, each in fit["parameters"].items()}, fit["equivalents"]
    # The tanks trade their space times, 0.5 and 0.2, and the zero of the transfer function stays at 0.15.
    assert sorted([best, other], key=lambda values: values["a"]) == [
        pytest.approx({"a": 0.05, "b": 0.5, "f": 0.75}, rel=1e-5),
        pytest.approx({"a": 0.35, "b": 0.2, "f": 0.3}, rel=1e-5),
    ]
    assert any(f"the same curve comes from a = {other['a']:.4g}, b = " in each for each in fit["warnings"])
    assert rtdsim.read(tmp_path / "f.h5").best.equivalents == (other,)


def test_a_swap_is_an_equivalent_and_a_single_root_has_none():
    fit = rtdsim.fit((THETA, response("two-tanks", a=0.2, b=0.6)), "two-tanks", **KNOWN, **PULSE).best
    assert fit.equivalents == (pytest.approx({"a": 0.6, "b": 0.2}),)
    assert fit.warnings == ("'a' and 'b' can be swapped without changing the curve",)
    readings = response("two-tanks-bypass", a=0.35, b=0.1, f=0.3)  # its twin would need f = 1.5
    assert rtdsim.fit((THETA, readings), "two-tanks-bypass", **KNOWN, **PULSE).best.equivalents == ()


def test_equivalents_of_a_model_with_shaped_zones(tmp_path):
    (tmp_path / "m.yaml").write_text(
        "parameters: {x: {value: 0.3, min: 0.05, max: 0.95}}\nzones:\n  in: {type: inlet, flow: 1}\n"
        "  one: {type: tanks, volume: x, n: 3}\n  two: {type: tanks, volume: 1 - x, n: 3}\n"
        "  drain: {type: outlet}\nstreams: [in -> one -> two -> drain]\n"
    )
    fit = rtdsim.fit((THETA, 2 * response(tmp_path / "m.yaml", x=0.2)), tmp_path / "m.yaml", **PULSE).best
    (other,) = fit.equivalents
    assert sorted([other["x"], *values_of(fit, "x")]) == pytest.approx([0.2, 0.8], rel=1e-5)
    assert other["scale"] == pytest.approx(2)


def test_a_continuum_is_not_taken_for_a_jump():
    readings = response("inlet-jet", f1=0.23, f2=0.09, p=0.2)
    fit = rtdsim.fit((THETA, readings + 0.01 * noise(0)), "inlet-jet", **KNOWN, **PULSE).best
    said = " ".join(fit.warnings)
    assert "cannot be identified" in said and "jumps" not in said and "same curve" not in said


def test_a_stagnant_zone_is_found_though_every_first_descent_empties_it():
    assert not trial("transient-storage", "pulse", 12).missed


@pytest.mark.parametrize(("name", "least"), [("white", 0.9), ("AR(1) 0.8", 0.88), ("mean of 5", 0.88)])
def test_intervals_cover(name, least):
    share = coverage([trial("dead-space", kind, number, name) for kind in KINDS for number in range(20)])
    assert least <= share <= (0.99 if name == "white" else 1)


def test_the_widening_is_that_of_the_noise_and_is_said():
    time = np.linspace(0.002, 6, 3000)
    white, coloured = (
        rtdsim.fit((time, np.exp(-time) + 0.01 * noise(0, name, 3000)), "ideal-tank", **PULSE).best
        for name in ("white", "AR(1) 0.8")
    )
    factor = coloured.parameters["tau"].stderr / white.parameters["tau"].stderr
    assert factor == pytest.approx(np.sqrt(1.8 / 0.2), rel=0.12) and white.warnings == ()
    (said,) = coloured.warnings
    assert "autocorrelated" in said
    assert float(said.partition("widened ")[2].split()[0]) == pytest.approx(factor, rel=0.1)


def test_a_baseline_from_a_drifting_lead_in_is_less_certain():
    time, covered = np.linspace(-0.5, 6, 261), 0
    exact = 3 + np.exp(-time.clip(0)) * (time > 0)
    for seed in range(60):
        readings = exact + 0.015 * noise(seed, "AR(1) 0.8", len(time))
        tau = rtdsim.fit((time, readings), "ideal-tank", start=0, starts=1).best.parameters["tau"]
        covered += tau.low <= 1 <= tau.high
    assert covered >= 0.88 * 60


def test_rows_in_which_only_another_column_was_read_count_for_nothing():
    readings = response("two-tanks", a=0.2, b=0.6) + 0.01 * noise(2)
    together = {"t": THETA, "one": readings, "two": readings}
    apart = {"t": np.repeat(THETA, 2) + np.tile([0, 1e-9], len(THETA))}
    apart |= {
        "one": np.insert(readings, range(1, 161), np.nan),
        "two": np.insert(readings, range(160), np.nan),
    }
    plain, gapped = (rtdsim.fit(log, "two-tanks", ["one", "two"], **PULSE).best for log in (together, apart))
    assert (gapped.aicc, gapped.r) == pytest.approx((plain.aicc, plain.r), rel=1e-6)
    for key, each in plain.parameters.items():
        assert gapped.parameters[key].stderr == pytest.approx(each.stderr, rel=1e-3)
