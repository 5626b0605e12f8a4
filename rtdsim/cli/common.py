"""Options and steps that the commands share."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import RtdsimError, concerning, quoted

if TYPE_CHECKING:
    from ..model.model import Model
    from ..output.summary import Summary

Decorator = Callable[[Any], Any]


def options(*decorators: Decorator) -> Decorator:
    return lambda command: reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help='Change a parameter: --set V="3 L", or --set "Q={file: log.csv}".',
)
time_unit_option = click.option(
    "--time-unit",
    metavar="UNIT",
    help="Report times in this unit. Bare times in the other options are in it too.",
)
model_argument = options(click.argument("name", metavar="MODEL"), set_option, time_unit_option)
plot_option = click.option("--plot", metavar="FILE", help="Draw the result into a .png, .svg or .pdf file.")
output_option = click.option("-o", "--output", metavar="FILE", help="Save the result as .h5 or .csv.")
csv_option = click.option("-o", "--output", metavar="FILE", help="Save the result as .csv.")
span_options = options(
    click.option("--end", metavar="TIME", help='End the run at this time, such as 90 or "2 h".'),
    click.option("--points", type=int, help="Give the curves at this many evenly spaced times."),
)
ends_options = options(
    click.option("--inlet", metavar="ZONE", help="Follow only what enters here."),
    click.option("--outlet", metavar="ZONE", help="Follow only what leaves here."),
)
stimulus_options = options(
    click.option(
        "--stimulus",
        metavar="TYPE|FILE",
        help="Feed a type such as step, a table's file, or a mapping like '{type: box, duration: 2}'.",
    ),
    click.option("--at", metavar="ZONE", help="The inlet or tank that takes the stimulus."),
    click.option("--record", multiple=True, metavar="ZONE", help="Keep this zone's curve. May be repeated."),
)
solver_options = options(
    click.option(
        "--solver",
        default="auto",
        show_default=True,
        help="Solve with this method: auto, one of rtdsim's own, or one of SciPy's.",
    ),
    click.option(
        "--rtol",
        type=float,
        default=1e-8,
        show_default=True,
        help="Allow this error, as a share of a curve's peak.",
    ),
)


homogeneity_option = click.option(
    "--homogeneity",
    type=click.FloatRange(0, 0.99999, min_open=True),
    default=0.95,
    show_default=True,
    help="Count a closed vessel as mixed at this degree of homogeneity.",
)


def pairs(texts: Iterable[str], option: str, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise RtdsimError(f"cannot read {option} {quoted(text)}", f"Write it like {option} {example}.")
        if name in found:
            raise RtdsimError(f"{option} names {quoted(name)} twice", "Keep one of them.")
        found[name] = value
    return found


def load_model(name: str, settings: Iterable[str], time_unit: str | None = None) -> "Model":
    from ..model.catalogue import load
    from ..model.model import reported_in

    return reported_in(load(name, **pairs(settings, "--set", 'V="3 L"')), time_unit)


def free_option(help: str) -> Any:
    def joined(_: click.Context, __: click.Parameter, lists: tuple[str, ...]) -> str | None:
        return ",".join(lists) if lists else None

    return click.option("--free", metavar="NAMES", multiple=True, callback=joined, help=help)


def stimulus_from(text: str | None, at: str | None, model: "Model") -> Any:
    from ..errors import suggestion
    from ..model.model import bound_model
    from ..model.stimulus import STIMULUS_TYPES, UNLISTED_TYPES, as_stimulus, read_stimulus
    from ..reading import yamltext

    if text is None:
        own = bound_model(model).spec.stimulus
        if at is None:
            return None
        stimulus = own or as_stimulus("pulse")
    elif text in STIMULUS_TYPES:
        stimulus = as_stimulus(text)
    elif text.lstrip().startswith(("{", "[")):
        with concerning("--stimulus"):
            stimulus = as_stimulus(yamltext.parse(text))
    elif text.isalpha() and not Path(text).exists():
        raise RtdsimError(
            f"{quoted(text)} is no type of stimulus and no file",
            suggestion(text, [kind for kind in STIMULUS_TYPES if kind not in UNLISTED_TYPES]),
        )
    else:
        from ..model.catalogue import load_stimulus

        stimulus = load_stimulus(text)
    if at is None:
        return stimulus
    return read_stimulus([entry | {"at": at} for entry in stimulus.to_list()], stimulus._files)


def times_from(end: str | None, points: int | None, model: "Model", default_end: Callable[[], float]) -> Any:
    import numpy as np

    from ..model.bound import point_count
    from ..model.model import bound_model

    if end is None and points is None:
        return None
    bound = bound_model(model)
    with concerning("--points"):
        count = bound.points if points is None else point_count(points)
    with concerning("--end"):
        last = None if end is None else bound.duration(end)
    return np.linspace(0, last or default_end(), count)


def run_from(model: "Model", given: dict[str, Any]) -> tuple[Any, Any]:
    """The stimulus and the times that the options ask for."""
    from ..model.model import bound_model
    from ..simulation.span import default_end

    bound = bound_model(model)
    stimulus, inputs = bound.inputs_for(stimulus_from(given["stimulus"], given["at"], model))
    return stimulus, times_from(given["end"], given["points"], model, lambda: default_end(bound, inputs))


class Outputs:
    """The files that a command will write, checked and held from before the work starts."""

    def __init__(
        self, output: str | None, plot: str | None, inputs: Iterable[Path], suffixes: Collection[str] = ()
    ) -> None:
        from ..output.plotting import PLOT_SUFFIXES
        from ..output.save import RESULT_SUFFIXES

        self.inputs = list(inputs)
        self.output = None if output is None else self.claim(output, suffixes or RESULT_SUFFIXES)
        self.plot = None if plot is None else self.claim(plot, PLOT_SUFFIXES)
        self.written: list[Path] = []
        self.warnings: list[str] = []

    def claim(self, name: object, suffixes: Collection[str]) -> Path:
        from ..output.atomic import check_target, claimed

        path = check_target(name, suffixes, self.inputs)
        click.get_current_context().with_resource(claimed(path))
        return path

    def draw(self, draw: Callable[[Any], None]) -> None:
        from ..output.plotting import save_plot

        if self.plot:
            missing = save_plot(draw, self.plot)[1]
            self.written.append(self.plot)
            self.warnings += [
                f"no installed font has the characters {quoted(missing)}, so they are boxes in the plot; "
                "install one such as Noto Sans CJK and delete Matplotlib's font cache, or plot as .svg"
            ] * bool(missing)

    def save_models(self, ranking: Any, name: str | None) -> None:
        """The best; or if the name has {rank} in it, each."""
        from ..output.atomic import check_target
        from ..output.modelfile import MODEL_SUFFIXES, write_model

        inputs = self.inputs + ranking._inputs()
        for rank, fit in enumerate(ranking.fits[: None if "{rank}" in name else 1] if name else (), 1):
            path = check_target(str(name).replace("{rank}", str(rank)), MODEL_SUFFIXES, inputs)
            self.written += write_model(fit.model, path, inputs)

    def deliver(self, result: Any, as_json: bool, summary: "Summary | None" = None, **choices: Any) -> None:
        """Draw, save and print. What may still fail comes before the saving."""
        from ..output.kinds import kind_named
        from ..output.save import save

        summary = summary or kind_named(result._kind).summarise(result)
        self.draw(partial(kind_named(result._kind).draw, result, **choices))
        if self.output:
            self.written += save(result, self.output, self.inputs)
        summary.warnings += self.warnings
        emit(summary, as_json, self.written)


def emit(summary: "Summary", as_json: bool, written: Iterable[Path] = ()) -> None:
    from ..output.summary import printable

    files = [str(path) for path in written]
    if as_json:
        click.echo(json.dumps(summary.as_json() | {"files": files}, allow_nan=False))
        return
    click.echo(summary.as_text())
    if files:
        click.echo(f"\nWrote {printable(', '.join(files))}")
    for warning in summary.warnings:
        click.echo(f"warning: {printable(warning)}", err=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A function that takes the share done. The bar shows only on a terminal, and only after a second."""
    import sys
    import time

    started, bar = time.monotonic(), None

    def report(share: float) -> None:
        nonlocal bar
        if bar is None and time.monotonic() > started + 1 and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            bar.add_task(label, total=1)
            bar.start()
        if bar is not None:
            bar.update(bar.task_ids[0], completed=min(share, 0.999))

    try:
        yield report
    finally:
        if bar is not None:
            bar.stop()
