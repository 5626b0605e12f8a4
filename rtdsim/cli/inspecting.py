"""The commands that look at a model or a stored result."""

from functools import partial
from typing import Any

import click

from . import common


@click.command()
@common.model_argument
@click.option("-o", "--output", metavar="FILE", help="Save the table of zones as .csv.")
@common.plot_option
@click.option("--open", "opened", is_flag=True, help="Draw the zones inside each zone of type model.")
@common.json_option
def check(
    name: str, settings: list[str], time_unit: str | None, output: str, plot: str, opened: bool, as_json: bool
) -> None:
    """Validate a model, and list its volumes and solved flows."""
    from ..output.csvfile import write_csv
    from ..output.diagram import can_be_drawn, draw
    from ..output.vessel import check_own_run, summarise_model, zone_columns

    model = common.load_model(name, settings, time_unit)
    outputs, summary = common.Outputs(output, plot, model._inputs(), [".csv"]), summarise_model(model)
    check_own_run(summary, model)
    if plot and not can_be_drawn(model, opened):
        summary.warnings.append("the network is too large to draw, so the plot sums it up")
    outputs.draw(partial(draw, model, opened=opened))
    if outputs.output:
        write_csv(zone_columns(model), outputs.output)
        outputs.written.append(outputs.output)
    summary.warnings += outputs.warnings
    common.emit(summary, as_json, outputs.written)


@click.command()
@click.argument("name", required=False)
@common.set_option
@click.option("--schema", is_flag=True, help="Print the JSON Schema of model files, for an editor.")
@common.json_option
def models(name: str | None, settings: list[str], schema: bool, as_json: bool) -> None:
    """List the built-in models, or print one to start from."""
    from ..errors import RtdsimError, quoted, suggestion
    from ..model.catalogue import built_in_models, load
    from ..output.summary import Summary

    if schema:
        from importlib.resources import files

        click.echo(files("rtdsim").joinpath("model.schema.json").read_bytes(), nl=False)
        return
    if name is None:
        if settings:
            raise click.UsageError("--set needs the name of a model.")
        found = {key: load(key) for key in built_in_models()}
        summary = Summary("Built-in models", [(key, model.name) for key, model in found.items()])
        summary.data["models"] = [
            {
                "name": key,
                "title": model.name,
                "description": model.description,
                "parameters": list(model.parameters),
            }
            for key, model in found.items()
        ]
        common.emit(summary, as_json)
        return
    if name not in built_in_models():
        raise RtdsimError(f"there is no built-in model {quoted(name)}", suggestion(name, built_in_models()))
    text = common.load_model(name, settings).to_yaml()
    if as_json:
        common.emit(Summary(name, data={"name": name, "yaml": text}), as_json)
    else:
        click.echo(text.encode(), nl=False)


@click.command()
@click.argument("file")
@common.output_option
@common.plot_option
@click.option(
    "--save-model", metavar="FILE", help="Save a fit's best model. With {rank} in the name, save each one."
)
@click.option("--metric", metavar="NAME", help="Plot this metric of a sweep.")
@click.option("--zone", metavar="NAME", help="Plot this zone's curves from a sweep.")
@click.option(
    "--where",
    multiple=True,
    metavar="NAME=VALUE",
    help="Hold a parameter of a grid at this value in the plot.",
)
@common.time_unit_option
@common.json_option
def show(file: str, output: str, plot: str, as_json: bool, **given: Any) -> None:
    """Summarise, export or plot a stored result."""
    from ..output.hdf5 import read
    from ..output.modelfile import MODEL_SUFFIXES
    from ..output.save import RESULT_SUFFIXES
    from ..output.timeunit import converted
    from ..reading.text import as_path

    outputs, result = (
        common.Outputs(output, plot, [as_path(file)], RESULT_SUFFIXES + MODEL_SUFFIXES),
        converted(read(file), given.pop("time_unit")),
    )
    if name := given.pop("save_model"):
        if result._kind != "fit":
            raise click.UsageError("--save-model is for the result of a fit.")
        outputs.save_models(result, name)
    given["where"] = common.pairs(given["where"], "--where", "b=0.5")
    if (choices := {key: value for key, value in given.items() if value}) and not (
        plot and result._kind == "sweep"
    ):
        raise click.UsageError("--metric, --zone and --where choose what --plot shows of a sweep.")
    outputs.deliver(result, as_json, None, **choices)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "-o", "--output", metavar="FILE", help="Write the page here.  [default: the first FILE, as .html]"
)
@common.time_unit_option
@common.json_option
def report(files: list[str], output: str | None, time_unit: str | None, as_json: bool) -> None:
    """Turn stored results into one HTML page, to hand on or print."""
    from ..output.atomic import replacing
    from ..output.hdf5 import read
    from ..output.report import REPORT_SUFFIXES, study
    from ..output.summary import Summary
    from ..output.timeunit import converted
    from ..reading.text import as_path

    sources = list(map(as_path, files))
    results = [(converted(read(file), time_unit), source.name) for file, source in zip(files, sources)]
    name = sources[0].with_suffix(".html") if output is None else output
    target, page = common.Outputs(None, None, sources).claim(name, REPORT_SUFFIXES), study(results)
    with replacing(target) as temporary:
        temporary.write_text(page, encoding="utf-8")
    kinds = [result._kind for result, _ in results]
    title = f"Report on {', '.join(source.name for source in sources)}"
    common.emit(Summary(title, data={"kind": kinds[0], "kinds": kinds}), as_json, [target])
