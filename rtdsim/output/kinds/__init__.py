"""How each kind of result is stored and shown. A kind's module has:

    columns(result)        for CSV and pandas
    summarise(result)      key figures, for the terminal, JSON and HTML
    draw(result, figure)   its plot
    draw_on(result, axes)  the main panel of that, if Python has such results

and, if it can be stored in HDF5:

    describe(result)       as `Contents`
    restore(reader)        the result again
"""

from importlib import import_module
from typing import Any

KINDS = ("run", "distribution", "sweep", "tracer", "fit")  # that HDF5 files hold


def kind_named(name: str) -> Any:
    return import_module(f".{name}", __name__)
