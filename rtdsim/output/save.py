"""Saving a result in the form that a file's name asks for."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .atomic import check_target, replacing
from .csvfile import write_csv
from .kinds import KINDS, kind_named
from .modelfile import MODEL_SUFFIXES, write_model

HDF5_SUFFIXES = (".h5", ".hdf5")
RESULT_SUFFIXES = (*HDF5_SUFFIXES, ".csv")


def save(result: Any, name: object, inputs: Iterable[Path] = ()) -> list[Path]:
    """The files written. Impulses have no place in a table of curves, so they get a CSV file beside it."""
    kind, inputs = kind_named(result._kind), [*inputs, *result._inputs()]
    suffixes: tuple[str, ...] = RESULT_SUFFIXES if result._kind in KINDS else (".csv",)
    suffixes += MODEL_SUFFIXES * (result._kind == "fit")
    path = check_target(name, suffixes, inputs)
    if path.suffix.lower() in MODEL_SUFFIXES:
        return write_model(result.best.model, path, inputs)
    if path.suffix.lower() != ".csv":
        from .hdf5 import write

        with replacing(path) as temporary:
            write(kind.describe(result), temporary)
        return [path]
    tables = {path: kind.columns(result)}
    if hasattr(kind, "impulse_columns"):
        beside, impulses = path.with_suffix(".impulses.csv"), kind.impulse_columns(result)
        if len(next(iter(impulses.values()))) or beside.exists():  # an earlier run's must not remain
            tables[check_target(beside, (".csv",), inputs)] = impulses
    for target, columns in tables.items():
        write_csv(columns, target)
    return list(tables)
