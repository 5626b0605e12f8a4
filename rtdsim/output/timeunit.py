"""A stored result with its times in another unit."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import RtdsimError
from ..model.baretimes import in_a_stimulus, rewrite_all, with_defaults
from ..model.model import bound_model, reported_in, time_unit_of
from ..model.stimulus import read_stimulus
from ..quantities.units import TIME, parse_unit
from ..simulation.result import ByZone
from ..sweeps.metrics import METRICS, outputs_of


def converted(result: Any, unit: str | None) -> Any:
    if unit is None or unit == result.time_unit:
        return result
    if not result.time_unit or parse_unit(result.time_unit).dimension != TIME:
        hint = "Repeat the command that made it, with --time-unit."
        raise RtdsimError("the stored result has no time unit to convert from", hint)
    factor = parse_unit(result.time_unit).factor / time_unit_of(unit).factor
    changes = _BY_KIND[result._kind](result, factor, unit)
    if hasattr(result, "model"):
        changes["model"] = reported_in(result.model, unit)
    return replace(result, time=result.time * factor, time_unit=unit, **changes)


def _of_the_curves(result: Any, factor: float, unit: str) -> tuple[float, dict[str, Any]]:
    """The factor on them, which is 1 unless they are an E; and the stimulus and unit to go with them."""
    bound, entries = bound_model(result.model), with_defaults(result.stimulus)
    old = bound.scales.time
    rewrite_all(in_a_stimulus(entries, result.stimulus, bound.at_zero, old), old, time_unit_of(unit))
    changes: dict[str, Any] = {"stimulus": read_stimulus(entries, result.stimulus._files)}
    if result.stimulus._is_age:
        return factor, changes | {"concentration_unit": unit}
    if result.concentration_unit == f"1/{result.time_unit}":
        return 1 / factor, changes | {"concentration_unit": f"1/{unit}"}
    if result.zones and len(bound.network.inlets):
        result.stimulus._check_pulses_have_amounts()
    return 1.0, changes


def _run(run: Any, factor: float, unit: str) -> dict[str, Any]:
    size, changes = _of_the_curves(run, factor, unit)
    amounts = {name: size * value for name, value in vars(run.balance).items() if name != "unit"}
    return changes | {
        "concentration": run.concentration * size,
        "impulses": ByZone((zone, rows * [factor, factor * size]) for zone, rows in run.impulses.items()),
        "balance": replace(run.balance, **amounts),
        "limit": run.limit and (run.limit[0] * size, run.limit[1] * size),
        "excursions": ByZone((zone, rows * factor) for zone, rows in run.excursions.items()),
        "resolution": run.resolution * factor,
    }


def _sweep(sweep: Any, factor: float, unit: str) -> dict[str, Any]:
    size, changes = _of_the_curves(sweep, factor, unit)
    factors = {
        name: factor**power
        for name, (power, _) in METRICS.items()
        if name not in outputs_of(bound_model(sweep.model))
    }
    factors |= {"concentration": size, "impulses/time": factor, "impulses/area": factor * size}
    arrays = {
        name: array if factors.get(name, 1) == 1 else np.asarray(array) * factors[name]
        for name, array in sweep._arrays.items()
    }
    return changes | {"_arrays": arrays, "_fingerprint": ""}


def _scaled(result: Any, factor: float, **powers: int) -> dict[str, Any]:
    found = {name: getattr(result, name) for name in powers}
    return {name: value * factor ** powers[name] for name, value in found.items() if value is not None}


def _distribution(rtd: Any, factor: float, unit: str) -> dict[str, Any]:
    changes = _scaled(rtd, factor, E=-1, intensity=-1, mean=1, variance=2, flow=-1, resolution=1, start=1)
    return changes | {"impulses": rtd.impulses * [factor, 1]}


def _of_the_test(result: Any, factor: float, *tables: str) -> dict[str, Any]:
    used = dict(result.used)
    used |= {key: used[key] * factor for key in ("inlet_middle", "duration") if used.get(key)}
    if "baseline_rows" in used:
        used["baseline_rows"] = [(np.array(runs) * factor).tolist() for runs in used["baseline_rows"]]
    rows = {name: getattr(result, name) for name in tables if getattr(result, name) is not None}
    return {"used": used} | {name: np.column_stack([r[:, 0] * factor, r[:, 1:]]) for name, r in rows.items()}


def _tracer(test: Any, factor: float, unit: str) -> dict[str, Any]:
    powers = {
        "E": -1,
        "mean": 1,
        "variance": 2,
        "other_mean": 1,
        "space_time": 1,
        "size": test.kind == "pulse",
    }
    indices = {name: value * factor ** name[1:].isdigit() for name, value in test.indices.items()}
    changes = _of_the_test(test, factor, "readings", "inlet", "logged_flow")
    return changes | _scaled(test, factor, **powers) | {"indices": indices}


def _fit(ranking: Any, factor: float, unit: str) -> dict[str, Any]:
    def of_one(fit: Any) -> Any:
        timed = {
            name: replace(
                each,
                **_scaled(each, factor, value=1, stderr=1, low=1, high=1),
                unit=unit + each.unit.removeprefix(ranking.time_unit),
            )
            for name, each in fit.parameters.items()
            if name not in fit._base.parameters and each.unit.partition("*")[0] == ranking.time_unit
        }
        others = tuple({k: v * factor ** (k in timed) for k, v in each.items()} for each in fit.equivalents)
        return replace(fit, parameters=fit.parameters | timed, equivalents=others)

    return _of_the_test(ranking, factor, "inlet") | {"fits": tuple(map(of_one, ranking.fits))}


_BY_KIND = {"run": _run, "sweep": _sweep, "distribution": _distribution, "tracer": _tracer, "fit": _fit}
