"""The `Presenter` of models and results. Each function imports only what it needs."""

from contextlib import suppress
from functools import partial
from typing import Any

from ..errors import RtdsimError
from ..hints import FilePath
from ..model.model import Model
from .kinds import kind_named


def save(result: Any, path: FilePath) -> None:
    from .save import save

    save(result, path)


def plot(result: Any, path: FilePath | None, ax: Any, **choices: Any) -> Any:
    from . import diagram
    from .plotting import figure_of, figure_with, units_of

    kind = diagram if isinstance(result, Model) else kind_named(result._kind)
    if ax is None:
        return figure_of(partial(kind.draw, result, **choices), path, result._inputs())
    inputs, unit = result._inputs(), units_of(ax)[0]
    if unit and not isinstance(result, Model) and result._kind in ("run", "distribution", "tracer", "fit"):
        from .timeunit import converted

        with suppress(RtdsimError):  # the axes then warn of their two units
            result = converted(result, unit)
    return figure_with(partial(kind.draw_on, result, **choices), ax, path, inputs)


def to_pandas(result: Any) -> Any:
    from .frames import data_frame

    return data_frame(kind_named(result._kind).columns(result))


def to_xarray(result: Any) -> Any:
    from .frames import dataset

    return dataset(kind_named(result._kind), result)


def to_html(result: Any) -> str:
    from .markup import model_in_notebook, result_in_notebook

    return model_in_notebook(result) if isinstance(result, Model) else result_in_notebook(result)


def sweep_to_file(*arguments: Any) -> Any:
    from .resumable import solve_to_file

    return solve_to_file(*arguments)
