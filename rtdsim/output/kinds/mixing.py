"""The verdict on a stirred tank."""

from typing import Any

import numpy as np

from ...analysis.stirring import VALIDITY, Mixing, impeller_needed
from ..csvfile import Columns
from ..plotting import add_legend, label_axes
from ..summary import Summary

_LABELS = {
    "ideal": "ideally mixed",
    "re_tank": "Reynolds number of the tank",
    "re_impeller": "Reynolds number of the impeller",
    "re_impeller_needed": "needed for ideal mixing",
    "speed_needed": "least speed for ideal mixing",
    "recirculation": "recirculation p (Kim, Lee and Kang)",
    "re_inlet": "Reynolds number of the inlet",
    "flow_model": "their model that applies",
}


def columns(verdict: Mixing) -> Columns:
    return {key: [getattr(verdict, key)] for key in _LABELS}


def summarise(verdict: Mixing) -> Summary:
    summary = Summary("Hong and Kim's criterion for ideal mixing", warnings=list(verdict.warnings))
    for key, label in _LABELS.items():
        summary.fact(key, label, getattr(verdict, key), "rpm" if key == "speed_needed" else "")
    summary.fact("validity", "validity", VALIDITY)
    summary.data["speed_unit"] = "rpm"
    return summary


def draw(verdict: Mixing, figure: Any) -> None:
    draw_on(verdict, figure.subplots())


def draw_on(verdict: Mixing, axes: Any) -> None:
    tank = np.geomspace(min(verdict.re_tank / 2, 2), max(2 * verdict.re_tank, 80), 400)
    region = axes.fill_between(tank, [impeller_needed(number) for number in tank], color="C3", alpha=0.2)
    point = axes.semilogx(verdict.re_tank, verdict.re_impeller, "o")
    axes.tick_params(which="minor", labelbottom=False)
    add_legend(axes, [region, *point], ["not ideally mixed", "this tank"])
    label_axes(axes, (_LABELS["re_tank"], ""), (_LABELS["re_impeller"], ""))
    axes.set_title(VALIDITY.replace(". It", ".\nIt"), size="small")
