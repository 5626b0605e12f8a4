"""The command line: parse, call the library, print. The library is imported inside each command."""

import contextlib
import os
import sys
import warnings
from typing import NoReturn

import click

from ..errors import RtdsimError
from ..threads import THREAD_VARIABLES
from ..version import __version__
from . import analysing, exploring, inspecting, measuring, reacting, simulating, sweeping
from .examples import EXAMPLES


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="rtdsim")
def commands() -> None:
    """Simulate flow through networks of tanks, delays, bypasses and recycles.

    A MODEL is a YAML file or a built-in name. Start with:  rtdsim run hong-kim-tank --plot run.png
    """


for module in (simulating, reacting, sweeping, measuring, analysing, inspecting, exploring):
    for command in vars(module).values():
        if isinstance(command, click.Command):
            command.epilog = f"\b\nExample:\n  rtdsim {command.name} {EXAMPLES[str(command.name)]}"
            commands.add_command(command)


def main(arguments: list[str] | None = None) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    warnings.filterwarnings("ignore", "Glyph .* missing")  # the commands say that once, with the remedy
    if "numpy" not in sys.modules:  # BLAS reads these as it loads
        os.environ.update({name: "1" for name in THREAD_VARIABLES if name not in os.environ})
    try:
        # On Windows, Click would take the [2] in a file's name for a pattern.
        sys.exit(commands.main(arguments, "rtdsim", standalone_mode=False, windows_expand_args=False) or 0)
    except click.ClickException as error:
        error.show()
        sys.exit(2)
    except RtdsimError as error:
        _fail(str(error), 2)
    except MemoryError:
        _fail(
            "there is not enough memory for this.\nRecord fewer zones, or ask for fewer points or cases.", 2
        )
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)


def _fail(message: str, status: int) -> NoReturn:
    from ..output.summary import printable

    click.echo("\n".join(map(printable, message.split("\n"))), err=True)
    sys.exit(status)
