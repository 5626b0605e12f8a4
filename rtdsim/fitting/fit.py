"""The function `fit`, and the reading of its arguments."""

import numbers
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, Unpack, cast

from ..errors import RtdsimError, concerning, listed, quoted, suggestion
from ..hints import ColumnKey, FilePath, HasArray, HasUnit, Names, Numbers, Reading, TracerData, Value
from ..measurement.experiment import Experiment, describe
from ..measurement.options import KINDS, READING, Options, as_options
from ..measurement.tracer import Tracer, experiment_of
from ..measurement.vessel import is_volume
from ..model.model import Model
from ..quantities.values import names_in, numbers_of, plain_copy
from ..threads import one_thread
from .candidates import as_list, named_models, own_flow
from .held import held_values
from .loggedflow import by_the_clock
from .ranking import Prepared, Settings, found_by_search, prepared, ranked
from .result import Ranking

METHODS = ("least-squares", "simplex")
WEIGHTS = ("absolute", "relative")

Models: TypeAlias = Model | FilePath | Sequence[Model | FilePath]
Signals: TypeAlias = ColumnKey | Numbers | Sequence[ColumnKey | Numbers]
# With more than one Sequence in the union, mypy would refuse a list that mixes names and models.
ModelsOrSignals: TypeAlias = (
    Model | FilePath | int | HasArray | HasUnit | Sequence[Model | FilePath | Value | Numbers]
)

_AS_THEY_STAND = {"kind": "model", "baseline": 0, "start": 0}


def fit(
    data: TracerData | Tracer | Models | None = None,
    *positional: ModelsOrSignals | None,
    models: Models | None = None,
    signal: Signals | None = None,
    free: Names | None = None,
    method: str = "least-squares",
    weights: str = "absolute",
    volume: Value | None = None,
    flow: Value | None = None,
    amount: Value | None = None,
    signal_unit: str | None = None,
    scale: float | None = None,
    fit_baseline: bool = False,
    zones: str | Sequence[str] | None = None,
    at: str | None = None,
    fixed: Mapping[str, Value] | None = None,
    starts: int = 4,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
    search: bool = False,
    workers: int | None = None,
    runs: FilePath | TracerData | Sequence[Mapping[str, object]] | None = None,
    each: Names | None = None,
    **reading: Unpack[Reading],
) -> Ranking:
    """Fit models to a tracer test, and rank them.

    The call is ``fit(data, models, signal)``, or ``fit(times, readings, models)``. For several tests it is
    ``fit(models, runs=table)``.

    Parameters
    ----------
    data : path, DataFrame, mapping of columns, array of times, tuple of times and readings, or Tracer
        The test. The result of `tracer` is fitted as it was read.
    *positional
        The models and the signal, or the readings and the models, as in the two calls above.
    models : Model, str, path, or a list of these, optional
        The models to fit. The default is all the built-in flow models.
    signal : str, int, array_like, or a list of these, optional
        The columns to fit together, by name or by number from 1; or the readings, if `data` holds the times.
    free : str or list of str, optional
        The parameters to fit. The default is those with bounds, less those in `fixed`.
    method : {"least-squares", "simplex"}
        The search is Levenberg-Marquardt within the bounds, or Nelder-Mead.
    weights : {"absolute", "relative"}
        Whether all rows count alike, or each residual is divided by the size of the signal there.
    volume, flow, amount, signal_unit : optional
        As for `tracer`. The first two set the models' `V` and `Q`.
    scale : float, optional
        A pulse's area or a step's height. It is fitted unless this, `amount` or `level` gives it.
    fit_baseline : bool
        Whether to fit what is left of the baseline too.
    zones : str or list of str, optional
        Where each signal was measured. It is needed unless the headers name zones or match the outlets.
    at : str, optional
        The zone that the tracer went into. The default is where the model's stimulus goes, or every inlet.
    fixed : mapping, optional
        Values to hold: of parameters, or of `tau`, `scale` and `baseline`. ``{"decay": 0}`` says that the
        tracer is inert.
    starts, seed : int
        The number of places that each search starts from, and the seed that draws them.
    progress : callable, optional
        A function that is called with the share of the models that are done.
    search : bool
        Whether to search over network structures, in place of `models`. The recommended network comes first,
        and then the best with each number of parameters.
    workers : int, optional
        The number of processes for a search. The default is one for each core.
    runs : path, DataFrame or list of mappings, optional
        Several tests to fit at once, in place of `data`. Each has a `file`, and may have values of parameters
        and of the options for reading it. In the result, each test is a signal.
    each : str or list of str, optional
        The parameters that are fitted for each of the runs. The other free ones are shared.
    **reading
        As for `tracer`. `kind` may also be ``"model"``, for a test that was the model's own stimulus.

    Returns
    -------
    Ranking
        The fits, the best first.

    Examples
    --------
    >>> time = np.linspace(0, 10, 101)
    >>> best = rtdsim.fit(time, time * np.exp(-time), "tanks-in-series").best
    >>> round(best.parameters["n"].value, 3), round(best.parameters["tau"].value, 3)
    (2.0, 2.0)
    """
    for value, choices, subject in (method, METHODS, "method"), (weights, WEIGHTS, "weights"):
        if value not in choices:
            raise RtdsimError(f"unknown {subject} {quoted(value)}", suggestion(value, choices))
    if not all(
        isinstance(n, numbers.Integral) and least <= int(n) <= most
        for n, least, most in [(starts, 1, 200), (seed, 0, 2**63)]
    ):
        raise RtdsimError("the starts must be a whole number from 1 to 200, and the seed one from 0 up")
    if runs is not None:
        if search:
            raise RtdsimError(
                "a search takes one test, and not several runs", "Search on one, and fit the result to all."
            )
        if data is not None and (models is not None or positional):
            raise RtdsimError("with runs, the table names the data", "Call fit(models, runs=table).")
        models = cast(Models, data) if models is None else models
    elif data is None or each is not None:
        raise RtdsimError(
            "there is no table of runs, and a test is needed" if data is None else "'each' needs runs"
        )
    models, signal = _models_and_signal(positional, models, signal)
    named, (fixed, volume, flow) = named_models(models), plain_copy([fixed or {}, volume, flow])
    if search:
        _check_search(
            models, fixed, workers, free=free, zones=zones, at=at, method=method != METHODS[0] or None
        )
    given = dict(reading, signal=signal, volume=volume, flow=flow, amount=amount, signal_unit=signal_unit)
    if any(model.species for _, model in named):  # the readings are concentrations in the model's own run
        given |= {key: value for key, value in _AS_THEY_STAND.items() if given.get(key) in (None, "auto")}
        scale = 1.0 if scale is None and not any(str(key).startswith("scale") for key in fixed) else scale
    settings = Settings(
        method=method,
        weights=weights,
        starts=int(starts),
        seed=int(seed),
        fit_baseline=bool(fit_baseline),
        zones=_listed(zones),
        at=at,
        scale=scale,
        fixed=fixed,
        made_in_python=[name for (name, _), own in zip(named, as_list(models)) if isinstance(own, Model)],
        progress=progress,
    )
    with one_thread():
        if runs is not None:
            return _fit_runs(runs, each, given, named, free, settings)
        test, named = _prepared(data, given, named, free, settings)
        return found_by_search(test, workers, progress) if search else ranked(test, named, progress)


def _prepared(
    data: Any, given: dict[str, Any], named: list[tuple[str, Model]], free: Any, settings: Settings
) -> tuple[Prepared, list[tuple[str, Model]]]:
    """With the models, which may have been given the logged flow."""
    held = held_values(settings.fixed, free, named, settings.scale, given["volume"], given["flow"])
    given = given | {"volume": held.values.get("V"), "flow": held.values.get("Q")}
    experiment = _experiment(data, _listed(given.pop("signal")), given, named)
    if not (real := by_the_clock(experiment, named, held)):
        return prepared(experiment, named, held, settings), named
    test = prepared(*real, held, settings)
    return replace(test, used=test.used | {"flow_column": experiment.stated()["flow_column"]}), real[1]


def _fit_runs(
    table: Any,
    each: Any,
    given: dict[str, Any],
    named: list[tuple[str, Model]],
    free: Any,
    settings: Settings,
) -> Ranking:
    from .runs import ranked_together
    from .runtable import read_runs

    if settings.method != METHODS[0]:
        raise RtdsimError("several runs are fitted only by least squares", "Leave out the method.")
    runs, warnings = read_runs(
        table, {"tau", "scale", *(key for _, model in named for key in model.parameters)}
    )
    tests, separate = [], names_in(each) or []
    if (free := names_in(free)) is not None:
        free += [name for name in separate if name not in free]
    for run in runs:
        with concerning(run.label):
            if twice := [key for key in run.held if key in settings.fixed]:
                raise RtdsimError(f"{listed(twice)} is both set and in the table", "Keep one of them.")
            own = replace(settings, fixed=settings.fixed | run.held)
            tests.append(_prepared(run.data, given | run.options, named, free, own))
    name = str(table) if isinstance(table, str | os.PathLike) else ""
    found = ranked_together(runs, tests, separate, name, settings.progress or (lambda share: None))
    used = {
        "fixed": {key: str(value) for key, value in settings.fixed.items()},
        "options": as_options(
            **given | {"prefix": None, "where": [f"{k}={v}" for k, v in (given.get("where") or {}).items()]}
        ),
    }
    return replace(found, used={**found.used, **used}, warnings=(*warnings, *found.warnings))


def _check_search(models: Any, fixed: Mapping[str, Any], workers: Any, **others: Any) -> None:
    unused = ["models"] * bool(as_list(models)) + [key for key, value in others.items() if value]
    unused += [key for key in fixed if key not in ("V", "Q", "tau", "scale", "baseline")]
    if unused:
        raise RtdsimError(
            f"a search makes its own networks, and has no use for {listed(unused)}", "Leave that out."
        )
    if workers is not None and not (isinstance(workers, numbers.Integral) and 1 <= int(workers) <= 1024):
        raise RtdsimError(f"the number of workers is {workers!r:.40}", "Give a whole number from 1 up.")


def _listed(given: Any) -> list[Any]:
    """Several columns are a list; an array of readings is one column."""
    several = isinstance(given, list | tuple) and (
        len(given) < 4 or not all(isinstance(each, float) for each in numbers_of(given)[0])
    )
    return [] if given is None else list(given) if several else [given]


def _models_and_signal(positional: tuple[Any, ...], models: Any, signal: Any) -> tuple[Any, Any]:
    """Numbers in the place of the models are the readings, as for `tracer`."""

    def are_readings(given: Any) -> bool:
        given = numbers_of(given)[0]
        is_list = isinstance(given, Collection) and getattr(given, "ndim", None) != 0
        return is_list and isinstance(next(iter(given), None), numbers.Real)

    found = {"models": models, "signal": signal}
    if signal is None and not positional and are_readings(models):
        return None, [models]
    order = ["signal", "models"] if positional and are_readings(positional[0]) else ["models", "signal"]
    if len(positional) > 2 or any(found[key] is not None for key in order[: len(positional)]):
        raise RtdsimError("the models or the signal are given twice", "Call fit(data, models, signal).")
    found |= zip(order, positional)
    return found["models"], [found["signal"]] if order[0] == "signal" else found["signal"]


def _experiment(
    data: Any, signals: list[Any], given: dict[str, Any], named: list[tuple[str, Model]]
) -> Experiment:
    """Against time at a steady flow, as the models need it."""
    options = Options.checked(given, (*KINDS, "model"))
    if isinstance(data, Tracer):
        chosen = ["signal"] * bool(signals) + [key for key in READING if given.get(key) is not None]
        if chosen:
            cause = f"a test has been read already, so {listed(chosen)} cannot be chosen"
            raise RtdsimError(cause, "Give it to tracer.")
        changes = {key: value for key, value in given.items() if value is not None}
        experiment = experiment_of(data).read_with(at_the_mean_flow=True, **changes | {"tail": False})
    else:
        if options.tail:
            raise RtdsimError("a fit adds no tail: its model has one", "Leave it out.")
        experiment = describe(data, signals, options, at_the_mean_flow=True)
    if is_volume(experiment.axis.unit) and (rate := own_flow(named)) and experiment.options.flow is None:
        return experiment.read_with(flow=rate, time_unit=None)
    return experiment
