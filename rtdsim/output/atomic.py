"""Writing a file so that it is whole or not there, and never in place of an input."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import RtdsimError
from ..reading.text import as_path


def check_target(name: object, suffixes: Collection[str], inputs: Iterable[Path] = ()) -> Path:
    path = as_path(name)
    if path.suffix.lower() not in suffixes:
        raise RtdsimError(
            f"cannot tell what to write to '{path}'", f"End its name in {' or '.join(suffixes)}."
        )
    if not os.path.isdir(path.parent):
        raise RtdsimError(f"there is no folder '{path.parent}'", "Make it, or write elsewhere.")
    if os.path.exists(path):
        if not path.is_file():
            raise RtdsimError(f"'{path}' is not a regular file", "Choose another name.")
        if any(os.path.exists(source) and path.samefile(source) for source in inputs):
            raise RtdsimError(f"'{path}' is an input, and would be overwritten", "Choose another name.")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name, which becomes `path` if the block ends well."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    try:
        with writing(path):
            yield temporary
            install(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()


def install(temporary: Path, target: Path) -> None:
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    with suppress(OSError):
        shutil.copymode(target, temporary)
    os.replace(temporary, target)


@contextmanager
def writing(path: Path, hint: str = "Check the folder's permissions and free space.") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise RtdsimError(f"cannot write '{path}': {reason}", hint) from None
