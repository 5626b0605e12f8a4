"""Results for pandas and xarray."""

from typing import Any

import numpy as np

from ..errors import optional_module
from .csvfile import Columns, distinct, split_header


def data_frame(columns: Columns) -> Any:
    """Columns are named without their units, which go in `attrs["units"]`."""
    named = distinct([(split_header(header)[0], values) for header, values in columns.items()])
    frame = optional_module("pandas", "tables").DataFrame(named)
    frame = frame.set_index("time") if next(iter(named)) == "time" else frame
    frame.attrs["units"] = {name: split_header(header)[1] for name, header in zip(named, columns)}
    return frame


def dataset(kind: Any, result: Any) -> Any:
    xarray = optional_module("xarray", "tables")
    if not hasattr(kind, "describe"):
        return data_frame(kind.columns(result)).to_xarray()
    contents = kind.describe(result)
    variables = {
        name: (v.dimensions, np.asarray(v.values), {} if v.units is None else {"units": v.units or "1"})
        for name, v in contents.variables.items()
        if "/" not in name
    }
    return xarray.Dataset(variables, attrs=contents.attributes)
