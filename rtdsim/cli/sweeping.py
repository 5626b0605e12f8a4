"""The sweep command."""

from dataclasses import replace
from typing import Any

import click

from ..errors import RtdsimError, concerning, quoted
from . import common

_FORMS = "Write LOW:HIGH:COUNT, LOW:HIGH:COUNT:log or A,B,C; with --samples, LOW:HIGH."


@click.command()
@common.model_argument
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME=VALUES",
    help="Vary a parameter, as in a=0.05:0.3:20, k=1:100:9:log or f=0,0.1.",
)
@click.option("--cases", metavar="FILE", help="Take the cases from a table, one in each row.")
@click.option("--column", multiple=True, metavar="NAME=COLUMN", help="The table's column for a parameter.")
@click.option("--samples", type=int, metavar="COUNT", help="Sample between bounds, instead of a grid.")
@click.option(
    "--method",
    type=click.Choice(["sobol", "lhs"]),
    default="sobol",
    show_default=True,
    help="Sample in this way.",
)
@click.option("--seed", type=int, default=0, show_default=True, help="Draw the samples with this seed.")
@click.option("--sensitivity", is_flag=True, help="Add the samples that Sobol indices need.")
@click.option(
    "--metrics", metavar="NAMES", help="Compute these, such as mean,variance, or none.  [default: all]"
)
@click.option("--no-curves", is_flag=True, help="Keep the metrics alone.")
@click.option("--workers", type=int, help="Use this many processes.  [default: as the work needs]")
@click.option("--scheduler", metavar="ADDRESS", help="Solve on this Dask cluster.")
@click.option("--force", is_flag=True, help="Compute afresh, and replace whatever has that name.")
@common.output_option
@common.plot_option
@common.span_options
@common.stimulus_options
@common.solver_options
@common.json_option
def sweep(name: str, settings: list[str], output: str, plot: str, as_json: bool, **given: Any) -> None:
    """Solve a model for many values of its parameters. Run it again to resume."""
    from ..model.model import bound_model
    from ..sweeps.metrics import chosen_metrics
    from ..sweeps.sweep import sweep as solve

    model, design = _model_and_design(name, settings, given)
    stimulus = common.stimulus_from(given["stimulus"], given["at"], model)
    outputs = common.Outputs(
        output, plot, model._inputs() + design._inputs() + (stimulus._inputs() if stimulus else [])
    )
    streamed = outputs.output if outputs.output and outputs.output.suffix.lower() != ".csv" else None
    metrics = given["metrics"] and [
        part.strip() for part in given["metrics"].split(",") if part.strip() != "none"
    ]
    curves = not given["no_curves"] and (streamed or plot or not chosen_metrics(bound_model(model), metrics))

    def default_end() -> float:
        from ..sweeps.sweep import default_times

        return float(default_times(model, design, stimulus)[-1])

    times = common.times_from(given["end"], given["points"], model, default_end) if curves else None
    with common.progress_bar("Sweeping") as progress:
        result = solve(
            model,
            design,
            times,
            given["workers"],
            given["record"] or None if curves else [],
            metrics,
            stimulus=stimulus,
            output=streamed,
            progress=progress,
            **{key: given[key] for key in ("solver", "rtol", "force", "scheduler")},
        )
    if streamed:
        outputs.output, outputs.written = None, [streamed]
    outputs.deliver(result, as_json)


def _model_and_design(name: str, settings: list[str], given: dict[str, Any]) -> tuple[Any, Any]:

    from ..model.catalogue import load
    from ..model.model import reported_in
    from ..sweeps.design import Design
    from ..sweeps.job import fitted_to

    sampled, fixed = given["samples"] is not None, common.pairs(settings, "--set", 'V="3 L"')
    if given["cases"] and (given["vary"] or sampled):
        raise click.UsageError("--cases lists every case, so it takes no --vary or --samples.")
    if (given["column"] and not given["cases"]) or (given["sensitivity"] and not sampled):
        raise click.UsageError("--column needs --cases, and --sensitivity needs --samples.")
    bare = [text.strip() for text in given["vary"] if sampled and "=" not in text]
    varied = common.pairs(
        [text for text in given["vary"] if text.strip() not in bare], "--vary", "a=0.05:0.3:20"
    )
    axes = {key: _values(key, text, sampled) for key, text in varied.items()}
    columns = common.pairs(given["column"], "--column", "a=I_a")
    if both := fixed.keys() & {*axes, *bare, *columns}:
        raise RtdsimError(f"{quoted(min(both))} is both set and varied", "Do one or the other.")
    model = (
        load(name)
        if given["cases"] or any(isinstance(v[0], str) for v in axes.values())
        else load(name, **fixed)
    )
    if given["cases"]:
        design = Design.table(model, given["cases"], columns)
        names = _not_set(design.values, fixed)
        design = replace(
            design, values={n: design.values[n] for n in names}, units={n: design.units[n] for n in names}
        )
    elif sampled:
        bounded = [key for key, p in model.parameters.items() if None not in (p.min, p.max)]
        chosen = dict.fromkeys(bare) | axes or _not_set(bounded, fixed)
        design = Design.sample(
            model, given["samples"], chosen, given["method"], given["seed"], given["sensitivity"]
        )
    else:
        design = Design.grid(axes)
    model, design, _ = fitted_to(model, design, fixed)
    return reported_in(model, given["time_unit"]), design


def _not_set(names: Any, fixed: dict[str, str]) -> list[str]:
    if not (left := [name for name in names if name not in fixed]) and names:
        raise RtdsimError("--set holds every parameter that the sweep would vary", "Leave one out of it.")
    return left


def _values(name: str, text: str, sampled: bool) -> Any:
    import numpy as np

    from ..sweeps.design import check_count, numbers_and_unit

    with concerning(f"--vary {name}"):
        parts = [part.strip() for part in text.removeprefix("log:").split(":")]
        logarithmic = text.startswith("log:") or parts[-1] == "log"
        parts = parts[:-1] if parts[-1] == "log" else parts
        if len(parts) not in ((2,) if sampled else (1, 3)) or (logarithmic and len(parts) < 3):
            raise RtdsimError(f"cannot read {quoted(text)}", _FORMS)
        values, unit = numbers_and_unit(text.split(",") if len(parts) == 1 else parts[:2])
        if len(parts) == 3:
            (count,), _ = numbers_and_unit(parts[2:])
            check_count(int(count) if count == int(count) else float(count))
            if logarithmic and values.min() <= 0:
                raise RtdsimError("a logarithmic range must lie above zero", "Raise its lower end.")
            values = (np.geomspace if logarithmic else np.linspace)(values[0], values[1], int(count))
            # So that 0.1 on the axis is the 0.1 that people type to select it.
            values = np.array([float(f"{value:.14g}") for value in values.tolist()])
        return [f"{value!r} {unit}" for value in values.tolist()] if unit else values
