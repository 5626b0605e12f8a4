"""A sweep from start to finish, in memory or to a file."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..engine import DEFAULT_RTOL
from ..errors import RtdsimError, sized
from ..hints import FilePath, Names, Numbers, Value, Values
from ..linear.engine import check_solver
from ..model.model import Model, bound_model, reported_in
from ..model.stimulus import StimulusLike
from ..presenting import presenter
from ..simulation.simulate import check_output_size, check_rtol, recorded_zones
from ..simulation.times import checked_times
from .design import Design
from .job import Job, fitted_to
from .metrics import chosen_metrics
from .result import Sweep
from .run import Run


def sweep(
    model: Model,
    design: Design | Mapping[str, Value | Values],
    times: Numbers | None = None,
    workers: int | None = None,
    record: Names | None = None,
    metrics: Names | None = None,
    *,
    stimulus: StimulusLike | None = None,
    solver: str = "auto",
    rtol: float = DEFAULT_RTOL,
    output: FilePath | None = None,
    force: bool = False,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
    time_unit: str | None = None,
) -> Sweep:
    """Solve a model for many values of its parameters.

    A case that cannot be solved gets NaN and a reason, and the others go on.

    Parameters
    ----------
    model : Model
        The model to vary.
    design : Design or mapping
        The cases. A mapping of names to values stands for `Design.grid`.
    times : array_like, optional
        Ascending times for the curves. By default they span the model's own run, or else one that is long
        enough for the slowest of a few cases.
    workers : int, optional
        The size of the pool of processes, which is started only if the work promises to last.
    record : str or list of str, optional
        The zones whose curves to keep. The default is the outlets, and an empty list keeps none.
    metrics : str or list of str, optional
        The metrics to compute, such as "mean", "variance" and "t10". The default is all that apply, and an
        empty list asks for none.
    stimulus : str, mapping, Stimulus, callable or list, optional
        The stimulus of the curves, as for `simulate`. The default is the model's own.
    solver : str
        The solver, as for `simulate`.
    rtol : float
        The solver's relative tolerance, from 1e-12 to 1e-2.
    output : str or path, optional
        An HDF5 file that takes the results as they come. A repeated call resumes where the last one stopped.
    force : bool
        Whether to discard what is at `output` and compute every case afresh.
    scheduler : str, optional
        The address of a running Dask scheduler to send the work to.
    progress : callable, optional
        A function that is called with the share of the cases that are done.
    time_unit : str, optional
        The unit of the results, and of bare times in `times` and `stimulus`. The default is the model's own.

    Returns
    -------
    Sweep
        The curves and metrics of every case.

    Examples
    --------
    >>> cases = rtdsim.sweep(rtdsim.load("tanks-in-series"), {"n": [1, 2, 4]}, metrics=["variance"])
    >>> cases.metrics["variance"].round(3).tolist()
    [1.0, 0.5, 0.25]
    """
    bound_model(model)
    check_solver(solver)
    check_rtol(rtol)
    if workers is not None and (not isinstance(workers, numbers.Integral) or not 1 <= int(workers) <= 1024):
        raise RtdsimError(f"the number of workers is {workers!r:.40}", "Choose from 1 to 1024.")
    model, design, factors = fitted_to(
        model, design if isinstance(design, Design) else Design.grid(design), {}
    )
    model = reported_in(model, time_unit)
    job = _job(model, factors, stimulus, times, record, metrics, solver, float(rtol))
    points = len(job.times) or bound_model(model).points
    size = math.prod(design.shape) * (8 * (math.prod(job.curve_shape[:-1]) * points + len(job.metrics)) + 1)
    if output is None and size > 8 * limits.OUTPUT_VALUES:
        cause = (
            f"the sweep would take {sized(size)} of memory, past the limit of "
            f"{sized(8 * limits.OUTPUT_VALUES)}"
        )
        raise RtdsimError(cause, "Write it to a file with -o (output=), or ask for less.")
    if math.prod(design.shape) > limits.SWEEP_CASES:
        cause = (
            f"{math.prod(design.shape):,} cases ({sized(size)}) are past the limit of {limits.SWEEP_CASES:,}"
        )
        raise RtdsimError(cause, "Ask for fewer.")
    if len(job.record) and times is None:
        job = job.with_span(design)
    run = Run(job, design, workers, scheduler, progress or (lambda share: None))
    if output is None:
        return run.in_memory()
    return presenter().sweep_to_file(run, output, size, force)


def default_times(model: Model, design: Design, stimulus: Any) -> Array:
    model, design, factors = fitted_to(model, design, {})
    return _job(model, factors, stimulus, None, None, [], "auto", DEFAULT_RTOL).with_span(design).times


def _job(
    model: Model,
    factors: dict[str, float],
    stimulus: Any,
    times: Any,
    record: Any,
    metrics: Any,
    solver: str,
    rtol: float,
) -> Job:
    bound = bound_model(model)
    if record is None and len(bound.topology.outlets):
        zones = bound.topology.outlets
    else:
        nothing = hasattr(record, "__len__") and not len(record)
        zones = np.zeros(0, int) if nothing else recorded_zones(bound, record)
    names = chosen_metrics(bound, metrics)
    if not names and not len(zones):
        raise RtdsimError("the sweep asks for neither curves nor metrics", "Ask for one of them.")
    time = checked_times(times, bound.scales.time) if times is not None and len(zones) else np.zeros(0)
    check_output_size(len(zones), len(time) or bound.points)
    if stimulus is not None:
        stimulus, inputs = bound.inputs_for(stimulus)
        if stimulus._has_function:
            if not len(time):
                raise RtdsimError("a sweep with a function as its stimulus needs 'times'", "Give them.")
            horizon = max(float(time[-1]), 1e-30) * (1 + 1e-12)
            stimulus = stimulus._storable(
                [dose.waveform.signal(time, horizon, rtol) for dose in inputs.doses]
            )
    return Job(model, factors, stimulus, time, zones, names, solver, rtol)
