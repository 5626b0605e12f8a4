"""The commands that read a tracer test."""

from typing import Any

import click

from . import common

_READING = ("time", "inlet", "kind", "start", "stop", "baseline", "level", "time_unit")
_FORM = ("decimal", "time_format", "recording", "sheet")
_KNOWN = ("volume", "flow", "amount", "signal_unit")

data_options = common.options(
    click.option("--time", metavar="COL", help="The time column, by name or number."),
    click.option("--signal", multiple=True, metavar="COL", help="The outlet's column. May be repeated."),
    click.option("--inlet", metavar="COL", help="A column measured at the inlet."),
    click.option("--kind", type=click.Choice(["pulse", "step", "washout"]), help="[default: from the curve]"),
    click.option(
        "--start", metavar="TIME|NOTE", help="The injection: a value of the time column, or a note."
    ),
    click.option("--stop", metavar="TIME|NOTE", help="Leave out what comes after."),
    click.option("--baseline", default="auto", show_default=True, metavar="auto|none|linear|NUMBER"),
    click.option("--level", type=float, help="A step's final reading, or a washout's first."),
    click.option("--time-unit", metavar="UNIT", help="Of the results, and of a time column that has none."),
    click.option("--signal-unit", metavar="UNIT", help="If the header has none."),
    click.option("--volume", help='Of the vessel, such as "2.25 L".'),
    click.option("--flow", help='Such as "380 mL/min".'),
    click.option("--amount", help='Of tracer in a pulse, such as "60 mg".'),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="If the file leaves it open."),
    click.option(
        "--time-format", metavar="FORM", help="dmy, mdy, ymd, h:mm or mm:ss, if the file leaves it open."
    ),
    click.option("--recording", type=int, metavar="N", help="Which of several in one file."),
    click.option("--sheet", metavar="NAME", help="Of a workbook."),
)
tail_option = click.option("--tail", is_flag=True, help="Extend a curve that is cut off with an exponential.")


def analysed(data: str, given: dict[str, Any]) -> list[Any]:
    """One result for each signal."""
    from ..measurement.readings import prepare
    from ..measurement.tracer import analyse

    readings = prepare(data, given["signal"], prefix="--", **{key: given[key] for key in _READING + _FORM})
    known = {key: given[key] for key in (*_KNOWN, "tail")}
    return [analyse(readings, number, **known) for number in range(len(readings.headers))]


@click.command()
@click.argument("data")
@common.output_option
@common.plot_option
@data_options
@tail_option
@common.json_option
def tracer(data: str, output: str, plot: str, as_json: bool, **given: Any) -> None:
    """Analyse a measured curve: its distribution, moments and indices."""
    from ..output.kinds.tracer import summarise_all
    from ..reading.text import as_path

    if len(given["signal"]) > 1 and (output or plot):
        raise click.UsageError("-o and --plot take one --signal at a time.")
    outputs, tests = common.Outputs(output, plot, [as_path(data)]), analysed(data, given)
    outputs.deliver(tests[0], as_json, summarise_all(tests))


@click.command()
@click.argument("data")
@click.argument("models", metavar="[MODEL]...", nargs=-1)
@common.set_option
@click.option("--free", metavar="NAMES", help="The parameters to fit: a,b.  [default: those with bounds]")
@click.option(
    "--method", type=click.Choice(["least-squares", "simplex"]), default="least-squares", show_default=True
)
@click.option("--weights", type=click.Choice(["absolute", "relative"]), default="absolute", show_default=True)
@click.option("--scale", type=float, help="A pulse's area or a step's height.  [default: fitted]")
@click.option("--fit-baseline", is_flag=True, help="Fit what is left of the baseline too.")
@click.option("--zone", "zones", multiple=True, metavar="ZONE", help="Where each --signal was measured.")
@click.option("--at", metavar="ZONE", help="Where the tracer went in.")
@click.option("--starts", type=int, default=4, show_default=True, help="Places that each search starts from.")
@click.option("--seed", type=int, default=0, show_default=True, help="Of the starts.")
@click.option(
    "-o", "--output", metavar="FILE", help="Save the fits as .h5, their curves as .csv, or the best as .yaml."
)
@click.option("--save-model", metavar="FILE", help="Save the best model as .yaml as well.")
@common.plot_option
@data_options
@common.json_option
def fit(
    data: str,
    models: list[str],
    settings: list[str],
    output: str,
    plot: str,
    as_json: bool,
    save_model: str,
    **given: Any,
) -> None:
    """Fit models to a measured curve and rank them. With none named, all the built-in ones."""
    from ..fitting.fit import fit
    from ..model.catalogue import model_path
    from ..output.atomic import check_target
    from ..output.modelfile import MODEL_SUFFIXES
    from ..output.save import RESULT_SUFFIXES, save
    from ..reading.text import as_path

    outputs = common.Outputs(
        output, plot, [as_path(data), *map(model_path, models)], RESULT_SUFFIXES + MODEL_SUFFIXES
    )
    target = save_model and check_target(save_model, MODEL_SUFFIXES, outputs.inputs)
    with common.progress_bar("Fitting") as progress:
        ranking = fit(
            data,
            models,
            fixed=common.pairs(settings, "--set", 'V="3 L"'),
            progress=progress,
            prefix="--",
            **given,
        )
    outputs.written += save(ranking, target) if target else []
    outputs.deliver(ranking, as_json)
