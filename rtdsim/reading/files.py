"""The data files that a model or stimulus names, kept so that a result can carry them."""

from collections.abc import Mapping
from pathlib import Path

from .. import limits
from ..errors import RtdsimError, quoted
from .text import as_path, read_bytes


class Files:
    """Reads from `folder`; or, with no folder, from the stored contents alone."""

    def __init__(self, folder: Path | None, contents: Mapping[str, bytes] | None = None) -> None:
        self.folder = folder
        self.contents = dict(contents or {})
        self.origins: list[Path] = []  # of what else was read, such as the model's own file

    def read(self, name: str) -> bytes:
        if name not in self.contents:
            if self.folder is None:
                raise RtdsimError(f"the table {quoted(name)} is not among the stored ones")
            self.contents[name] = read_bytes(self.folder / as_path(name), limits.TABLE_FILE_BYTES)
        return self.contents[name]

    @property
    def paths(self) -> list[Path]:
        return self.origins + ([self.folder / as_path(name) for name in self.contents] if self.folder else [])
