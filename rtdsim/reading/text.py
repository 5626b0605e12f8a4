"""From a path to bytes, and from bytes to text."""

import codecs
import os
import stat
from pathlib import Path

from ..errors import InUse, RtdsimError, suggestion

IN_ANOTHER_PROGRAM = "If it is open in Excel or another program, close it there and try again."
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not str(path):
        raise RtdsimError(f"expected the name of a file, not {path!r:.60}")
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise RtdsimError(f"'{path}' is a folder, not a file")
        if status.st_size <= limit:
            with path.open("rb") as file:
                content = file.read(limit + 1 if not status.st_size else -1)
            if len(content) <= limit:
                return content
    except FileNotFoundError:
        beside = [
            entry.name
            for entry in path.parent.glob("*.*")
            if entry.suffix == path.suffix or entry.stem == path.stem
        ]
        hint = suggestion(path.name, beside)
        hint = hint and f"{hint[:-1]} in that folder{hint[-1]}" if path.name != str(path) else hint
        raise RtdsimError(f"there is no file '{path}'", hint) from None
    except OSError as error:
        if isinstance(error, PermissionError) and os.access(path, os.R_OK):
            raise InUse(f"cannot read '{path}': it is locked", IN_ANOTHER_PROGRAM) from None
        raise RtdsimError(f"cannot read '{path}': {error.strerror}") from None
    raise RtdsimError(f"'{path}' is larger than the limit of {limit // 2**20} MB")


def decode(content: bytes) -> tuple[str, list[str]]:
    """The text with plain line feeds, and a warning if its encoding had to be guessed."""
    encoding = _marked_encoding(content)
    warnings = []
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise RtdsimError(
                f"the file starts as {encoding} text but does not go on so", "Save it again as UTF-8."
            ) from None
        encoding = _legacy_encoding(content)
        text = content.decode(encoding, errors="replace")
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        remedy = (
            "its stray bytes were replaced" if encoding == "utf-8" else f"the file was read as {encoding}"
        )
        warnings.append(
            f"line {line} is not UTF-8, so {remedy}; save it as UTF-8 if names or units look wrong"
        )
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise RtdsimError("this is not a text file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, warnings


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy_encoding(content: bytes) -> str:
    head = content[:100_000].decode("utf-8", errors="replace")
    damaged = head.count("\ufffd")
    if len(head) - len(head.encode("ascii", errors="ignore")) > 3 * damaged:
        return "utf-8"  # with a few stray bytes, which must not garble all the rest
    # A stray µ or é gives a detector nothing to go on. Only whole words of high bytes do.
    lines = b"\n".join(line for line in content[:100_000].splitlines() if not line.isascii())
    if b"\1\1\1\1" in lines.translate(bytes(128) + b"\1" * 128):
        from charset_normalizer import from_bytes

        if (guess := from_bytes(lines).best()) and not guess.encoding.startswith("utf"):
            return guess.encoding
    return "cp1252"
