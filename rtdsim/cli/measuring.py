"""The commands that read a tracer test."""

from typing import Any

import click

from . import common


def data_options(*kinds: str) -> common.Decorator:
    """`kinds` are those of test that the command takes besides the usual three."""
    return common.options(
        click.option("--time", metavar="COL", help="The time column, by name or number."),
        click.option("--signal", multiple=True, metavar="COL", help="The outlet's column. May be repeated."),
        click.option("--inlet", metavar="COL", help="Use this column as the curve at the inlet."),
        click.option("--flow-column", metavar="COL", help="Weight the readings by the flow in this column."),
        click.option(
            "--where",
            multiple=True,
            metavar="COL=VALUE",
            help="Use only the rows that have this value. May be repeated.",
        ),
        click.option(
            "--kind",
            type=click.Choice(["pulse", "step", "washout", *kinds]),
            help="Say which kind of test it was.  [default: told from the curve]",
        ),
        click.option(
            "--start",
            metavar="TIME|NOTE",
            help="Say when the tracer went in, as a value of the time column or a note in the log.",
        ),
        click.option("--duration", metavar="TIME", help="How long the injection of a pulse lasted."),
        click.option("--begin", metavar="TIME|NOTE", help="Leave out what comes before."),
        click.option("--stop", metavar="TIME|NOTE", help="Leave out what comes after."),
        click.option(
            "--baseline",
            default="auto",
            show_default=True,
            metavar="auto|none|linear|NUMBER",
            help="Say how to find the reading without tracer, or give that reading.",
        ),
        click.option(
            "--level", type=float, help="Give the final reading of a step, or the first one of a washout."
        ),
        click.option(
            "--time-unit",
            metavar="UNIT",
            help="Report times in this unit, which also names that of a bare time column.",
        ),
        click.option("--interval", metavar="TIME", help="The step between rows, in a file with no times."),
        click.option("--signal-unit", metavar="UNIT", help="Give the signal's unit, if its header has none."),
        click.option(
            "--calibration", metavar="FACTOR", help='Multiply the signal by this, such as "0.47 mg/L".'
        ),
        click.option("--volume", help='Give the volume of the vessel, such as "2.25 L".'),
        click.option("--flow", help='Give the flow during the test, such as "380 mL/min".'),
        click.option("--amount", help='Give the tracer in a pulse, such as "60 mg". It can gauge the flow.'),
        click.option(
            "--decimal",
            type=click.Choice(["point", "comma"]),
            help="Say which decimal mark the file uses, if that is unclear.",
        ),
        click.option(
            "--time-format",
            metavar="FORM",
            help="Read times as dmy, mdy, ymd, h:mm or mm:ss, or by a pattern such as '%d.%m.%y %Hh%M'.",
        ),
        click.option(
            "--recording",
            type=int,
            metavar="N",
            help="Choose one of several recordings in a file, counted from 1.",
        ),
        click.option("--sheet", metavar="NAME", help="Read this sheet of a workbook."),
    )


tail_option = click.option("--tail", is_flag=True, help="Extend a curve that is cut off with an exponential.")


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    return given | {"where": common.pairs(given["where"], "--where", "Site=A") or None, "prefix": "--"}


def analysed(data: str, given: dict[str, Any]) -> list[Any]:
    """One result for each signal."""
    from ..measurement.experiment import describe
    from ..measurement.options import Options
    from ..measurement.tracer import analyse

    reading = {key: value for key, value in _keywords(given).items() if hasattr(Options, key)}
    experiment = describe(data, list(given["signal"]), Options.checked(reading))
    return [analyse(experiment, number) for number in range(len(experiment.channels))]


@click.command()
@click.argument("data")
@common.output_option
@common.plot_option
@data_options()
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
@click.argument("data", required=False)
@click.argument("models", metavar="[MODEL]...", nargs=-1)
@click.option("--search", is_flag=True, help="Search over network structures, in place of fitting models.")
@click.option(
    "--workers", type=int, help="The number of processes for a search.  [default: one for each core]"
)
@click.option("--runs", metavar="TABLE", help="Fit several tests at once, in place of DATA: a row for each.")
@click.option(
    "--each", metavar="NAMES", help="The parameters to fit for each run, such as a,b. The rest are shared."
)
@common.set_option
@common.free_option("The parameters to fit: a,b.  [default: those with bounds]")
@click.option(
    "--method",
    type=click.Choice(["least-squares", "simplex"]),
    default="least-squares",
    show_default=True,
    help="Search for the best values in this way.",
)
@click.option(
    "--weights",
    type=click.Choice(["absolute", "relative"]),
    default="absolute",
    show_default=True,
    help="Count all rows alike, or each relative to its size.",
)
@click.option(
    "--scale",
    type=float,
    help="Hold the area of a pulse or the height of a step at this value.  [default: fitted]",
)
@click.option("--fit-baseline", is_flag=True, help="Fit what is left of the baseline too.")
@click.option(
    "--zone",
    "zones",
    multiple=True,
    metavar="ZONE",
    help="Name the zone in which each --signal was measured.",
)
@click.option("--at", metavar="ZONE", help="Name the zone that the tracer went into.")
@click.option(
    "--starts",
    type=int,
    default=4,
    show_default=True,
    help="Refine this many starting points for each model.",
)
@click.option(
    "--seed", type=int, default=0, show_default=True, help="Draw the starting points with this seed."
)
@click.option(
    "-o", "--output", metavar="FILE", help="Save the fits as .h5, their curves as .csv, or the best as .yaml."
)
@click.option(
    "--save-model",
    metavar="FILE",
    help="Save the best model as .yaml as well. With {rank} in the name, save each one.",
)
@common.plot_option
@data_options("model")
@common.json_option
def fit(
    data: str | None,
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
    from ..output.modelfile import MODEL_SUFFIXES
    from ..output.save import RESULT_SUFFIXES
    from ..reading.text import as_path

    if given["runs"]:
        data, models = None, [data, *models] if data else []
    elif not data:
        raise click.UsageError("Missing argument 'DATA'.")
    inputs = [as_path(data or given["runs"]), *map(model_path, models)]
    outputs = common.Outputs(output, plot, inputs, RESULT_SUFFIXES + MODEL_SUFFIXES)
    if save_model:
        outputs.claim(save_model.replace("{rank}", "1"), MODEL_SUFFIXES)
    with common.progress_bar("Fitting") as progress:
        ranking = fit(
            data,
            models=models,
            fixed=common.pairs(settings, "--set", 'V="3 L"'),
            progress=progress,
            **_keywords(given),
        )
    outputs.save_models(ranking, save_model)
    outputs.deliver(ranking, as_json)
