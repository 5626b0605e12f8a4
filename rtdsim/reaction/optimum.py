"""The parameters' values, within their bounds, at which an output is best."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, listed, quoted, suggestion
from ..hints import Names
from ..model.model import Model, bound_model
from ..quantities.values import names_in
from ..simulation.steady import steady_levels_of
from ..simulation.stored import Stored

_TRIALS_EACH, _STARTS = 8, 2


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Stored):
    """The best steady state that `optimize` found.

    Attributes
    ----------
    output : str
        The output's name.
    value : float
        Its best value, in `unit`.
    unit : str
        The output's unit, which may be empty.
    parameters : dict of str to float
        The free parameters' values there, each in its own unit.
    model : Model
        The model with those values.
    warnings : tuple of str
        Doubts about the result, such as a value that lies on its bound.

    Examples
    --------
    >>> best = rtdsim.optimize(rtdsim.load("van-de-vusse"), maximize="yield")
    >>> round(best.value, 4), list(best.parameters)
    (0.2139, ['Q'])
    """

    _kind = "optimum"

    output: str
    value: float
    unit: str
    parameters: dict[str, float]
    model: Model
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<rtdsim.Optimum: {self.output} = {self.value:g} at {self.parameters}>"


def optimize(
    model: Model,
    maximize: str | None = None,
    minimize: str | None = None,
    free: Names | None = None,
    progress: Callable[[float], None] | None = None,
) -> Optimum:
    """Find the values of some parameters at which one of a model's `outputs` is best at steady state.

    It tries values all over the bounds, and refines the best two with SciPy's optimisers. A narrow peak far
    from every trial can still be missed.

    Parameters
    ----------
    model : Model
        A model with species and outputs.
    maximize, minimize : str, optional
        The output. Give exactly one of them.
    free : str or list of str, optional
        The parameters to vary, each of which needs a `min` and a `max`. The default is all that have both.
    progress : callable, optional
        It is called with the share of the work that is done.

    Returns
    -------
    Optimum
        The best values, and the model with them.

    Examples
    --------
    >>> best = rtdsim.optimize(rtdsim.load("van-de-vusse"), maximize="yield", free="Q")
    >>> round(best.parameters["Q"])
    147
    """
    from scipy import optimize as search
    from scipy.stats import qmc

    if (maximize is None) == (minimize is None):
        raise RtdsimError(
            "exactly one output is to be made best", "Give --maximize or --minimize (maximize=)."
        )
    name, sign, mixture = str(maximize or minimize), -1 if maximize else 1, bound_model(model).mixture
    if not mixture or name not in mixture.output_units:
        hint = (
            suggestion(name, mixture.output_units if mixture else ())
            or "Give the model 'species' and 'outputs'."
        )
        raise RtdsimError(f"unknown output {quoted(name)}", hint)
    names = _free(model, free)
    low, high = np.array([(model.parameters[n].min, model.parameters[n].max) for n in names], float).T
    wide = (low > 0) & (high > 100 * low)  # such a range is searched by its logarithm
    failures, known = list[RtdsimError](), dict[bytes, float]()

    def values(point: Array) -> dict[str, float]:
        with np.errstate(all="ignore"):
            found = np.where(wide, low * (high / low) ** point, low + (high - low) * point)
        return dict(zip(names, found.clip(low, high).tolist()))

    def cost(point: Array) -> float:
        if (key := (point := np.atleast_1d(point).astype(float)).tobytes()) not in known:
            try:
                found = (
                    sign * steady_levels_of(bound_model(model.with_parameters(**values(point)))).outputs[name]
                )
            except RtdsimError as error:
                failures.append(error)
                found = np.inf
            known[key] = found if np.isfinite(found) else np.inf
            if progress:
                progress(1 - 0.97 ** (len(known) / len(names)))
        return known[key]

    trials = qmc.Halton(len(names), scramble=False).random(_TRIALS_EACH * len(names))
    trials = np.vstack([trials, np.ones(len(names))])
    costs = np.array([cost(each) for each in trials])
    if np.isinf(costs).all():
        raise (
            failures[0]
            if failures
            else RtdsimError(f"output {quoted(name)} has no finite value within the bounds")
        )
    worst = costs[np.isfinite(costs)].max()
    size = float(worst - costs.min()) or 1.0
    for start in trials[np.argsort(costs)[: _STARTS if len(names) > 1 else 1]]:
        if len(names) == 1:  # between the trials on either side
            ends = trials[trials < start].max(initial=0), trials[trials > start].min(initial=1)
            search.minimize_scalar(lambda x: min(cost(x), worst + size), bounds=ends, options={"xatol": 1e-7})
        else:
            options = {"ftol": 1e-13, "gtol": 1e-8, "finite_diff_rel_step": 1e-5}
            scaled = lambda x: min(cost(x), worst + size) / size  # noqa: E731
            search.minimize(
                scaled, start, method="L-BFGS-B", jac="3-point", bounds=[(0, 1)] * len(names), options=options
            )
    point = np.frombuffer(min(known, key=known.__getitem__))
    steady = steady_levels_of(bound_model(best := model.with_parameters(**values(point))))
    warnings = [*bound_model(best).warnings, *steady.warnings]
    if bounded := [each for each, place in zip(names, point) if min(place, 1 - place) < 1e-6]:
        warnings.append(f"the best lies on a bound of {listed(bounded)}; wider bounds may give a better one")
    if failures:
        warnings.append(f"{len(failures)} of {len(known)} trials failed, the first as {failures[0].cause}")
    return Optimum(
        name, steady.outputs[name], mixture.output_units[name].text, values(point), best, tuple(warnings)
    )


def _free(model: Model, free: Names | None) -> list[str]:
    bounded = [name for name, p in model.parameters.items() if None not in (p.min, p.max) and p.min != p.max]
    names = bounded if free is None else names_in(free) or []
    for name in names:
        bound_model(model).parameters.check_name(name)
    if not names or (unbounded := [name for name in names if name not in bounded]):
        cause = (
            f"parameter {listed(unbounded)} has no range to search" if names else "no parameter has bounds"
        )
        raise RtdsimError(cause, "Write it like R: {value: 1, min: 0, max: 10}.")
    return names
