"""What models and results ask of `output`, which is built on them and so is found by name, when needed."""

from importlib import import_module
from typing import Any, Protocol

from .hints import FilePath


class Presenter(Protocol):
    def save(self, result: Any, path: FilePath) -> None: ...

    def plot(self, result: Any, path: FilePath | None, ax: Any, **choices: Any) -> Any: ...

    def to_pandas(self, result: Any) -> Any: ...

    def to_xarray(self, result: Any) -> Any: ...

    def to_html(self, result: Any) -> str: ...

    def sweep_to_file(self, *arguments: Any) -> Any: ...


def presenter() -> Presenter:
    found: Any = import_module(".output.presenter", __package__)
    return found
