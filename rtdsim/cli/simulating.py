"""The commands that solve a model."""

from typing import Any

import click

from . import common


@click.command()
@common.model_argument
@common.output_option
@common.plot_option
@common.span_options
@common.stimulus_options
@click.option(
    "--steady-start/--no-steady-start",
    default=None,
    help="Begin from the steady state under the feeds of time zero.",
)
@click.option(
    "--limit",
    metavar="LOW:HIGH",
    help="List when the outlets are outside this band. Either end may be empty. With species: C=LOW:HIGH.",
)
@common.solver_options
@common.homogeneity_option
@common.json_option
def run(name: str, settings: list[str], output: str, plot: str, as_json: bool, **given: Any) -> None:
    """Simulate the response to a stimulus."""
    from ..engine import Monitor
    from ..output.kinds.run import summarise
    from ..simulation import simulate

    model = common.load_model(name, settings, given["time_unit"])
    stimulus, times = common.run_from(model, given)
    outputs = common.Outputs(output, plot, model._inputs() + stimulus._inputs())
    with common.progress_bar("Solving") as progress:
        record, options = given["record"] or None, (given["limit"], given["steady_start"])
        result = simulate.run(
            model, stimulus, times, given["solver"], given["rtol"], record, Monitor(progress), *options
        )
    outputs.deliver(result, as_json, summarise(result, given["homogeneity"]))


@click.command()
@common.model_argument
@common.output_option
@common.plot_option
@common.span_options
@common.ends_options
@click.option("--start", metavar="TIME", help="If the flows change, follow what enters then.  [default: 0]")
@common.json_option
def rtd(name: str, settings: list[str], output: str, plot: str, as_json: bool, **given: Any) -> None:
    """The residence time distribution: E, F, I, intensity and quantiles."""
    from ..analysis.distribution import default_end, distribution

    model = common.load_model(name, settings, given["time_unit"])
    outputs, ends = common.Outputs(output, plot, model._inputs()), (given["inlet"], given["outlet"])
    times = common.times_from(
        given["end"], given["points"], model, lambda: default_end(model, *ends, given["start"])
    )
    outputs.deliver(distribution(model, times, *ends, start=given["start"]), as_json)


@click.command()
@click.argument("name", metavar="[MODEL]", required=False)
@common.set_option
@common.time_unit_option
@common.csv_option
@common.plot_option
@common.span_options
@common.stimulus_options
@click.option("--solver", "solvers", multiple=True, help="Time only this one. May be repeated.")
@click.option(
    "--rtol",
    "tolerances",
    type=float,
    multiple=True,
    help="Try this tolerance. May be repeated.  [default: 1e-4 to 1e-10]",
)
@click.option(
    "--limit", type=float, default=2.0, show_default=True, help="Stop a solver after this many seconds."
)
@common.json_option
def bench(name: str | None, settings: list[str], output: str, plot: str, as_json: bool, **given: Any) -> None:
    """Time each solver and measure its error, on a model or on a built-in suite."""
    import numpy as np

    from ..bench.compare import compare_solvers, suite_tasks
    from ..model.model import bound_model
    from ..output.vessel import title_of

    if name is None:
        if settings or any(given[key] for key in ("end", "points", "stimulus", "at", "record", "time_unit")):
            raise click.UsageError(
                "--set, --end, --points, --stimulus, --at, --record and --time-unit need a MODEL."
            )
        outputs, tasks = common.Outputs(output, plot, [], [".csv"]), suite_tasks()
    else:
        model = common.load_model(name, settings, given["time_unit"])
        stimulus, times = common.run_from(
            model, given | {"points": given["points"] or bound_model(model).points}
        )
        outputs = common.Outputs(output, plot, model._inputs() + stimulus._inputs(), [".csv"])
        record = (
            given["record"] or np.array(model.zones, object)[bound_model(model).topology.outlets].tolist()
        )
        tasks = {title_of(model): (model, stimulus, times, record or None)}
    with common.progress_bar("Timing") as progress:
        found = compare_solvers(tasks, given["solvers"], given["tolerances"], given["limit"], progress)
    outputs.deliver(found, as_json)
