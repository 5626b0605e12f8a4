"""Tests that were made while the flow changed, against curves from a hand-written integration."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint

import rtdsim

TIME = np.linspace(0, 30, 61)
FLOW = 2 + 1.5 * np.sin(TIME / 3)
INLET = 5 * np.exp(-(((TIME - 4) / 1.2) ** 2))


def vessel(decay=0):
    """A pump swaps 0.8 L/min between the tanks, whatever the feed."""
    tank = {"type": "tank", "decay": f"{decay} 1/min"}
    zones = {"core": tank | {"volume": "V"}, "side": tank | {"volume": "3 L"}}
    return rtdsim.Model.from_dict(
        {
            "parameters": {"Q": "1 L/min", "V": {"value": "2 L", "min": "1 L", "max": "20 L"}},
            "zones": zones | {"feed": {"type": "inlet", "flow": "Q"}, "drain": {"type": "outlet"}},
            "streams": ["feed -> core -> drain", {"between": ["core", "side"], "flow": "0.8 L/min"}],
        }
    )


def log(start, inlet=0 * TIME, decay=0):
    def slopes(c, time):
        fed = np.interp(time, TIME, FLOW) * (np.interp(time, TIME, inlet) - c[0])
        return np.array([(fed + 0.8 * (c[1] - c[0])) / 6, 0.8 * (c[0] - c[1]) / 3]) - decay * c

    levels = odeint(slopes, start, TIME, rtol=1e-11, atol=1e-12, tcrit=TIME)[:, 0]
    return pd.DataFrame({"time [min]": TIME, "c [g/L]": levels, "in [g/L]": inlet, "Q [L/min]": FLOW})


@pytest.mark.parametrize(
    ("frame", "decay", "options"),
    [
        (log([12 / 6, 0], decay=0.05), 0.05, {"kind": "pulse", "amount": "12 g"}),
        (log([1, 1]), 0, {"kind": "washout"}),
        (log([0, 0], INLET), 0, {"inlet": "in"}),
    ],
)
def test_a_model_that_goes_by_the_clock(frame, decay, options, tmp_path):
    ranking = rtdsim.fit(frame, vessel(decay), "c", flow_column="Q", baseline=0, start=0, starts=1, **options)
    assert ranking.best.parameters["V"].value == pytest.approx(6, rel=1e-5)
    assert (
        ranking.time[-1] + ranking.used["inlet_middle"] == pytest.approx(30) and ranking.used["flow_column"]
    )
    ranking.save(tmp_path / "fit.h5")
    stored = rtdsim.read(tmp_path / "fit.h5")
    assert rtdsim.simulate(stored.best.model, "step", TIME).flow["drain"] == pytest.approx(FLOW)
    assert "V" in stored._repr_html_()
