"""The command that serves the live page."""

from typing import Any

import click

from . import common, measuring


@click.command()
@click.argument("name", metavar="MODEL")
@click.argument("data", required=False)
@common.set_option
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, help="Serve on this port.  [default: a free one]"
)
@click.option("--no-browser", is_flag=True, help="Print the address, and do not open it.")
@measuring.data_options()
def explore(
    name: str, data: str | None, settings: list[str], port: int, no_browser: bool, **given: Any
) -> None:
    """Open a live page with a slider for each parameter, and with DATA a button that fits."""
    import time
    import webbrowser

    from ..live.server import explore

    context = click.get_current_context()
    for key in [] if data else given.keys() - {"time_unit"}:
        if context.get_parameter_source(key) is click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{key.replace('_', '-')} is for reading DATA.")
    if len(given["signal"]) > 1:
        raise click.UsageError("The page shows one --signal at a time.")
    vessel = {key: given[option] for key, option in (("V", "volume"), ("Q", "flow")) if given[option]}
    model = common.load_model(
        name, [*settings, *map("=".join, vessel.items())], None if data else given["time_unit"]
    )
    page = explore(model, measuring.analysed(data, given)[0] if data else None, port)
    click.echo(page.url)
    click.echo("Press Ctrl-C to stop.", err=True)
    if not no_browser:
        webbrowser.open(page.url)
    while True:
        time.sleep(1)
