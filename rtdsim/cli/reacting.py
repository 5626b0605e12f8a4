"""The commands for the steady state of a model with species."""

from typing import Any

import click

from . import common

_options = common.options(common.model_argument, common.csv_option, common.plot_option, common.json_option)


@click.command()
@_options
def steady(name: str, settings: list[str], time_unit: str, output: str, plot: str, as_json: bool) -> None:
    """The steady state of a model with species, and its outputs."""
    from ..output.kinds.steady import SteadyState

    model = common.load_model(name, settings, time_unit)
    common.Outputs(output, plot, model._inputs(), [".csv"]).deliver(SteadyState(model), as_json)


@click.command()
@_options
@click.option("--maximize", metavar="OUTPUT", help="The output to make as large as possible.")
@click.option("--minimize", metavar="OUTPUT", help="The output to make as small as possible.")
@common.free_option("The parameters to vary, such as R,V.  [default: all with bounds]")
def optimize(name: str, settings: list[str], output: str, plot: str, as_json: bool, **given: Any) -> None:
    """Find the parameters' values, within their bounds, at which an output is best."""
    from ..reaction.optimum import optimize

    model = common.load_model(name, settings, given.pop("time_unit"))
    outputs, held = (
        common.Outputs(output, plot, model._inputs(), [".csv"]),
        common.pairs(settings, "--set", ""),
    )
    if given["free"] is None and held:  # what was set stays so
        given["free"] = [
            key for key, p in model.parameters.items() if None not in (p.min, p.max) and key not in held
        ]
    with common.progress_bar("Searching") as progress:
        outputs.deliver(optimize(model, progress=progress, **given), as_json)
