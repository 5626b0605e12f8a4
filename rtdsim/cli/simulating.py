"""The commands that solve a model."""

from typing import Any

import click

from . import common


@click.command()
@common.model_argument
@common.output_option
@common.plot_option
@common.span_options
@common.solving_options
@common.json_option
def run(name: str, settings: list[str], output: str, plot: str, as_json: bool, **given: Any) -> None:
    """Simulate the response to a stimulus."""
    from ..model.model import instance_of
    from ..simulation import simulate, span
    from ..solvers.problem import Watch

    model = common.load_model(name, settings)
    instance = instance_of(model)
    stimulus, dosing = instance.dosing_for(common.stimulus_from(given["stimulus"], given["at"], model))
    outputs = common.Outputs(output, plot, model._inputs() + stimulus._inputs())
    times = common.times_from(
        given["end"], given["points"], model, lambda: span.default_end(instance, dosing)
    )
    with common.progress_bar("Solving") as progress:
        record = given["record"] or None
        result = simulate.run(model, stimulus, times, given["solver"], given["rtol"], record, Watch(progress))
    outputs.deliver(result, as_json)


@click.command()
@common.model_argument
@common.output_option
@common.plot_option
@common.span_options
@common.ends_options
@common.json_option
def rtd(name: str, settings: list[str], output: str, plot: str, as_json: bool, **given: Any) -> None:
    """The residence time distribution: E, F, I, intensity and quantiles."""
    from ..analysis.distribution import default_end, distribution

    model = common.load_model(name, settings)
    outputs, ends = common.Outputs(output, plot, model._inputs()), (given["inlet"], given["outlet"])
    times = common.times_from(given["end"], given["points"], model, lambda: default_end(model, *ends))
    outputs.deliver(distribution(model, times, *ends), as_json)
