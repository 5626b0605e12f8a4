"""The commands that answer a question about a vessel."""

from typing import Any

import click

from . import common, measuring

_answer_options = common.options(common.csv_option, common.plot_option, common.json_option)
_upset_options = common.options(
    click.option("--size", default="1", show_default=True, help='The change in the feed, such as "20 %".'),
    click.option("--limit", help="The deviation that the outlet may have."),
    common.ends_options,
)


@click.command()
@click.argument("name", metavar="MODEL|DATA")
@common.set_option
@click.option("--order", type=float, default=1, show_default=True, help="The n of the rate k C^n.")
@click.option("--k", "constant", help='The rate constant, such as "0.3 1/min".  [default: the zones\' decay]')
@click.option("--feed", default="1", show_default=True, help='The feed\'s concentration, such as "2 mol/L".')
@measuring.data_options()
@measuring.tail_option
@_answer_options
def conversion(name: str, settings: list[str], output: str, plot: str, as_json: bool, **given: Any) -> None:
    """A reaction's conversion, its bounds, and the ideal vessels beside them."""
    from ..model.catalogue import is_model
    from ..output.kinds.conversion import summarise_with_reaction
    from ..reaction.conversion import conversion

    if is_model(name):
        context = click.get_current_context()
        for key in given.keys() - {"order", "constant", "feed", "time_unit"}:
            if context.get_parameter_source(key) is click.core.ParameterSource.COMMANDLINE:
                raise click.UsageError(
                    f"--{key.replace('_', '-')} is for a measured curve; a model takes --set."
                )
        vessel: Any = common.load_model(name, settings, given.pop("time_unit"))
    elif settings or len(given["signal"]) > 1:
        raise click.UsageError(
            "A measured curve takes one --signal, and --volume and --flow in place of --set."
        )
    else:
        (vessel,) = measuring.analysed(name, given)
    outputs = common.Outputs(output, plot, vessel._inputs(), [".csv"])
    found = conversion(vessel, given["order"], given["constant"], given["feed"])
    outputs.deliver(
        found, as_json, summarise_with_reaction(found, given["order"], given["constant"], given["feed"])
    )


@click.command()
@common.model_argument
@click.option(
    "--period",
    "periods",
    multiple=True,
    metavar="TIME",
    help="Give the gain for a swing of this period. May be repeated.",
)
@common.ends_options
@_answer_options
def frequency(name: str, settings: list[str], output: str, plot: str, as_json: bool, **given: Any) -> None:
    """Gain and phase: how well the vessel damps a feed that fluctuates."""
    import numpy as np

    from ..analysis.frequency import bode
    from ..errors import concerning
    from ..model.model import bound_model

    model = common.load_model(name, settings, given.pop("time_unit"))
    outputs = common.Outputs(output, plot, model._inputs(), [".csv"])
    with concerning("--period"):
        periods = np.array([bound_model(model).duration(period) for period in given["periods"]])
    outputs.deliver(
        bode(model, 2 * np.pi / periods if len(periods) else None, given["inlet"], given["outlet"]), as_json
    )


@click.command()
@common.model_argument
@click.option("--duration", required=True, metavar="TIME", help="Say how long the upset lasts.")
@click.option("--start", default="0", show_default=True, metavar="TIME", help="Say when the upset begins.")
@_upset_options
@common.span_options
@_answer_options
def trace(
    name: str, settings: list[str], output: str, plot: str, as_json: bool, end: str, points: int, **given: Any
) -> None:
    """Follow an upset in the feed: when the outlet leaves a limit, and when it is back."""
    from ..analysis.upsets import trace

    model = common.load_model(name, settings, given.pop("time_unit"))
    outputs = common.Outputs(output, plot, model._inputs(), [".csv"])
    times = common.times_from(end, points, model, lambda: trace(model, **given).time[-1])
    outputs.deliver(trace(model, times=times, **given), as_json)


@click.command()
@common.model_argument
@click.option("--longest", metavar="TIME", help="The longest upset.  [default: twice the mean]")
@_upset_options
@_answer_options
def funnel(
    name: str, settings: list[str], output: str, plot: str, as_json: bool, longest: str | None, **given: Any
) -> None:
    """The response to upsets against their duration, and the longest that stays within a limit."""
    from ..analysis.upsets import funnel

    model = common.load_model(name, settings, given.pop("time_unit"))
    outputs = common.Outputs(output, plot, model._inputs(), [".csv"])
    durations = None if longest is None else common.times_from(longest, 51, model, float)[1:]
    outputs.deliver(funnel(model, durations, **given), as_json)


@click.command()
@click.option("--flow", required=True, help='Give the feed, such as "180 mL/min". Bare numbers are SI.')
@click.option("--tank-diameter", required=True, help='Give the diameter of the tank, such as "15 cm".')
@click.option("--impeller-diameter", required=True, help='Give that of the impeller, such as "3.5 cm".')
@click.option("--speed", required=True, help='Give the speed of the impeller, such as "100 rpm".')
@click.option("--density", required=True, help='Give the density of the liquid, such as "1.1 g/cm3".')
@click.option("--viscosity", required=True, help='Give its viscosity, such as "4.3 cP".')
@click.option("--nozzle-diameter", help="Give this to learn which of Kim, Lee and Kang's models applies.")
@_answer_options
def mixing(output: str, plot: str, as_json: bool, **given: Any) -> None:
    """Is a stirred tank ideally mixed? By Hong and Kim's criterion."""
    from ..analysis.stirring import mixing

    common.Outputs(output, plot, [], [".csv"]).deliver(mixing(**given), as_json)
