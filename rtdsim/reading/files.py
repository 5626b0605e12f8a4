"""The data files that a model or stimulus names, kept so that a result can carry them."""

import os
import posixpath
from collections.abc import Mapping
from copy import copy
from pathlib import Path

from .. import limits
from ..errors import RtdsimError, quoted
from .text import as_path, read_bytes

BUILT_IN = "<built in> "  # before the name of a model that comes with rtdsim


class Files:
    """Reads from `folder`; or, with no folder, from the stored contents alone."""

    def __init__(self, folder: Path | None, contents: Mapping[str, bytes] | None = None) -> None:
        self.folder = folder
        self.contents = dict(contents or {})
        self.origins: list[Path] = []  # of what else was read, such as the model's own file
        self._inside = ""  # the folder of an inner model, from the outermost's

    def key(self, name: str) -> str:
        """The name that it is kept under."""
        if not self._inside or name.startswith(BUILT_IN) or os.path.isabs(name):
            return name
        return posixpath.join(self._inside, name)

    def identity(self, name: str) -> object:
        """The same for all the names of one file."""
        key = self.key(name)
        return os.path.realpath(self.path_of(key)) if self.folder else key

    def beside(self, name: str) -> "Files":
        """For the names in that file. What is read is kept with the rest."""
        other = copy(self)
        other._inside = posixpath.dirname(self.key(name).replace("\\", "/"))
        return other

    def read(self, name: str) -> bytes:
        if (name := self.key(name)) not in self.contents:
            if self.folder is None:
                raise RtdsimError(f"the file {quoted(name)} is not among the stored ones")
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
    def own(self) -> list[str]:
        """The names of the user's files."""
        return [name for name in self.contents if not name.startswith(BUILT_IN)]

    @property
    def paths(self) -> list[Path]:
        return self.origins + (list(map(self.path_of, self.own)) if self.folder else [])
