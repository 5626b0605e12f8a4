"""The data files that a model or stimulus names, kept so that a result can carry them."""

import os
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
            self.contents[name] = read_bytes(self.path_of(name), limits.TABLE_FILE_BYTES)
        return self.contents[name]

    def including(self, name: str) -> tuple["Files", str]:
        """A copy that also holds a file from the working folder, and that file's name in it."""
        here = Files(Path.cwd())
        content, path = here.read(name), here.path_of(name)
        if not self.contents:
            here.origins = self.origins
            return here, name
        name = name if self.folder == here.folder else str(path.absolute())
        if self.contents.get(name, content) != content:
            raise RtdsimError(f"{quoted(name)} has changed since the model read it", "Load the model again.")
        both = Files(self.folder, self.contents | {name: content})
        both.origins = [*self.origins, path]
        return both, name

    def path_of(self, name: str) -> Path:
        """A name that was written on Windows, with backslashes, is found on any system."""
        assert self.folder
        folder = Path(os.path.realpath(self.folder)) if ".." in name else self.folder
        path = folder / as_path(name)
        return (
            folder / as_path(name.replace("\\", "/")) if "\\" in name and not os.path.exists(path) else path
        )

    @property
    def paths(self) -> list[Path]:
        return self.origins + (list(map(self.path_of, self.contents)) if self.folder else [])
