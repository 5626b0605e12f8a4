"""A fit takes what is known of the vessel, and says when it contradicts that or the test."""

import numpy as np
import pytest
from scipy import stats

import rtdsim

TIME = np.linspace(-20, 1800, 365)  # seconds
TANK = stats.expon.pdf(TIME, scale=150) * 1500  # mg/L from 50 mg in 2 L/min through 5 L
DOSE = {"amount": "50 mg", "time_unit": "s", "signal_unit": "mg/L", "baseline": "none"}


def vessel(*flows):
    feeds = {f"feed{n}": {"type": "inlet", "flow": flow} for n, flow in enumerate(flows)}
    return rtdsim.Model.from_dict(
        {
            "parameters": {"size": {"value": "3 L", "min": "1 L", "max": "50 L"}},
            "zones": feeds | {"tank": {"type": "tank", "volume": "size"}, "drain": {"type": "outlet"}},
            "streams": [*(f"{feed} -> tank" for feed in feeds), "tank -> drain"],
        }
    )


@pytest.mark.parametrize("flow", [None, "2 L/min"])
@pytest.mark.parametrize("at", [None, "feed1", "tank"])
def test_the_amount_is_the_same_wherever_it_goes_in(at, flow):
    ranking = rtdsim.fit((TIME, TANK), vessel("1.5 L/min", "0.5 L/min"), at=at, flow=flow, **DOSE)
    assert ranking.best.parameters["size"].value == pytest.approx(5, rel=1e-6) and not ranking.warnings


def test_a_flow_or_volume_that_the_model_cannot_take():
    ranking = rtdsim.fit((TIME, TANK), vessel("2 L/min"), flow="1 L/min", volume="9 L", **DOSE)
    assert ranking.best.parameters["size"].value == pytest.approx(5, rel=1e-6)
    volume, flow = ranking.warnings
    assert "9 L is not used" in volume and "is 5 L" in volume and "its own flow is 2 L/min" in flow


def test_a_model_with_no_dead_volume_in_a_vessel_that_has_some():
    known = {"volume": "7 L", "flow": "2 L/min", "time_unit": "s"}
    said = " ".join(rtdsim.fit((TIME, TANK), "tanks-in-series", **known).warnings)
    assert "its mean is 210 s, but that of the readings is 15" in said and "no dead volume" in said
    assert "its mean" not in " ".join(
        rtdsim.fit((TIME, TANK), "tanks-in-series", free="n,V", **known).warnings
    )


def test_a_mean_that_rests_on_the_models_tail():
    assert "tail is cut off" in " ".join(rtdsim.fit((TIME[:70], TANK[:70]), "ideal-tank").warnings)


def test_the_fitted_model_keeps_the_tests_time_unit():
    model = rtdsim.fit((TIME, TANK), "ideal-tank", volume="5 L", flow="2 L/min", time_unit="s").best.model
    assert model.time_unit == "s" and rtdsim.conversion(model, k=0.01).network == pytest.approx(0.6)


@pytest.mark.parametrize("level", [None, 1])
def test_a_closed_vessel_in_another_time_unit(level):
    model = rtdsim.Model.from_dict(
        {
            "parameters": {"q": {"value": "1 L/min", "min": "0.1 L/min", "max": "10 L/min"}},
            "zones": {"a": {"type": "tank", "volume": "1 L"}, "b": {"type": "tank", "volume": "3 L"}},
            "streams": [{"between": ["a", "b"], "flow": "q"}],
        }
    )
    readings = stats.expon.cdf(TIME, scale=60 / (2 + 2 / 3))
    found = rtdsim.fit((TIME, readings), model, zones=["b"], time_unit="s", level=level).best.parameters
    assert [each.value for each in found.values()] == pytest.approx([2, 1][: len(found)], rel=1e-6)


def test_a_fitted_baseline_comes_off_a_given_level():
    readings = 0.1 + stats.expon.cdf(TIME[5:], scale=150)
    found = rtdsim.fit((TIME[5:], readings), "ideal-tank", level=1.1, baseline=0, fit_baseline=True).best
    assert [found.parameters[name].value for name in ("tau", "baseline")] == pytest.approx([150, 0.1])
