"""CSV files that are safe to open in a spreadsheet."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .atomic import replacing

Columns = Mapping[str, Any]
_ROWS_AT_ONCE = 10_000


class _Header(str):
    parts: tuple[str, str]


def headed(name: str, unit: str) -> str:
    header = _Header(f"{name} [{unit}]" if unit else name)
    header.parts = name, unit
    return header


def split_header(header: str) -> tuple[str, str]:
    """As it was put together, so that brackets in a user's name are not taken for a unit."""
    return getattr(header, "parts", (header, ""))


def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Columns, of which none is lost where a user's name repeats one of ours."""
    columns: dict[str, Any] = {}
    for header, values in pairs:
        while header in columns:
            name, unit = split_header(header)
            header = headed(f"{name}_", unit)
        columns[header] = values
    return columns


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_csv(columns: Columns, path: Path) -> None:
    arrays = [
        values if isinstance(values, np.ndarray) else np.array(values, object) for values in columns.values()
    ]
    texts = [*columns, *(cell for array in arrays if array.dtype == object for cell in set(array))]
    # Excel needs the byte-order mark to read anything but ASCII.
    encoding = "utf-8" if all(str(text).isascii() for text in texts) else "utf-8-sig"
    # Some spreadsheets split at these too, and would then find a formula in the middle of a name.
    splits = any(mark in str(text) for text in texts for mark in ";\t\r")
    with replacing(path) as temporary, temporary.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(
            file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL
        )
        writer.writerow(map(_inert, columns))
        for first in range(0, len(arrays[0]), _ROWS_AT_ONCE):
            parts = [array[first : first + _ROWS_AT_ONCE] for array in arrays]
            writer.writerows(
                zip(*(map(_inert, part) if part.dtype == object else part.tolist() for part in parts))
            )
