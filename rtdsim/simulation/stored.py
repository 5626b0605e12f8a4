"""What every kind of result can do."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..hints import FilePath
from ..presenting import presenter

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset


def equal_fields(first: Any, second: Any) -> bool:
    """For dataclasses that hold arrays, and NaN where a figure does not apply."""
    if second.__class__ != first.__class__:
        return NotImplemented
    return all(_equal(getattr(first, f.name), getattr(second, f.name)) for f in fields(first) if f.compare)


class Stored:
    """A dataclass of arrays that can be compared, saved and shown."""

    _kind: ClassVar[str]  # its module in output.kinds

    def save(self, path: FilePath) -> None:
        """Write the result to a file. An earlier file is replaced only on success.

        Parameters
        ----------
        path : str or path
            The suffix chooses HDF5 (``.h5``), which `read` opens, or CSV (``.csv``). A `Conversion`,
            `Funnel`, `Mixing` or `Trace` can be written only as CSV.

        Examples
        --------
        >>> rtdsim.distribution(rtdsim.load("ideal-tank", V=2)).save("rtd.h5")
        >>> round(rtdsim.read("rtd.h5").mean, 3)
        2.0
        """
        presenter().save(self, path)

    def plot(self, path: FilePath | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the result.

        Parameters
        ----------
        path : str or path, optional
            A ``.png``, ``.svg`` or ``.pdf`` file to save the figure in. Without one, pyplot makes the figure,
            so that it can be shown.
        ax : matplotlib.axes.Axes, optional
            Axes to draw the main panel in, beside whatever they hold already.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Examples
        --------
        >>> figure = rtdsim.simulate(rtdsim.load("ideal-tank", V="1 L", Q="1 L/min")).plot("run.svg")
        >>> figure.axes[-1].get_xlabel()
        'time [min]'
        """
        return presenter().plot(self, path, ax)

    def to_pandas(self) -> "DataFrame":
        """Convert the result for pandas, which comes with the `tables` extra.

        Returns
        -------
        pandas.DataFrame
            The columns of the CSV file, indexed by time if that is the first. ``attrs["units"]`` has their
            units.

        Examples
        --------
        >>> frame = rtdsim.distribution(rtdsim.load("ideal-tank"), [0, 1, 2]).to_pandas()
        >>> frame["F"].round(3).to_dict()
        {0.0: 0.0, 1.0: 0.632, 2.0: 0.865}
        """
        return presenter().to_pandas(self)

    def to_xarray(self) -> "Dataset":
        """Convert the result for xarray, which comes with the `tables` extra.

        Returns
        -------
        xarray.Dataset
            The variables at the root of the HDF5 file, or the CSV columns of a result that has no such file.

        Examples
        --------
        >>> dataset = rtdsim.simulate(rtdsim.load("ideal-tank"), "step", [0, 1, 2]).to_xarray()
        >>> round(float(dataset.concentration.sel(zone="drain", time=1)), 3)
        0.632
        """
        return presenter().to_xarray(self)

    def _repr_html_(self) -> str:
        return presenter().to_html(self)

    def _inputs(self) -> list[Path]:
        """The files that it came from, which it must not overwrite."""
        sources = (getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]
        return [path for source in sources if hasattr(source, "_inputs") for path in source._inputs()]

    __eq__ = equal_fields


def _equal(first: Any, second: Any) -> bool:
    if isinstance(first, Mapping):
        return first.keys() == second.keys() and all(_equal(first[key], second[key]) for key in first)
    if (hasattr(first, "shape") or isinstance(first, float)) and second is not None:
        return np.array_equal(first, second, equal_nan=np.asarray(first).dtype.kind in "fc")
    return bool(first == second)
