"""The one exception that users see, and help with wording it."""

import difflib
import importlib
from collections.abc import Iterable
from itertools import islice
from typing import Any


class RtdsimError(Exception):
    """A mistake in the input, or a problem that cannot be solved as asked.

    The message gives the place, the cause, the offending line and a way to fix it.

    Attributes
    ----------
    cause : str
        What is wrong.
    hint : str
        A way to fix it, which may be empty.
    file : str
        The file at fault, or an empty text if there is none.
    line : int
        The line in that file, counted from 1, or 0 if it is not known.
    excerpt : str
        The text of that line.

    Examples
    --------
    >>> try:
    ...     rtdsim.load("ideal-tnak")
    ... except rtdsim.RtdsimError as error:
    ...     print(error.hint)
    Did you mean 'ideal-tank'?
    """

    def __init__(self, cause: str, hint: str = "", line: int = 0) -> None:
        super().__init__(cause)
        self.cause = cause
        self.hint = hint
        self.line = line
        self.file = ""
        self.excerpt = ""

    def __reduce__(self) -> tuple[Any, ...]:
        return RtdsimError, (self.cause,), vars(self)

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}: " if self.line else f"{self.file}: "
        parts = [(place if self.file else "") + self.cause, self.excerpt and f"    {self.excerpt}", self.hint]
        return "\n".join(part for part in parts if part)


class InUse(RtdsimError):
    """A file that another program holds. It is not damaged, and must not be replaced."""


class Sources(str):
    """A model's text, which also knows those of its inner models. Their lines are numbered after its own."""

    def __init__(self, _: str) -> None:
        self._included: list[tuple[int, str, Sources]] = []
        self._lines = self.count("\n") + 2

    def include(self, file: str, text: "Sources") -> int:
        """Gives the number to add to its lines."""
        self._included.append((first := self._lines, file, text))
        self._lines += text._lines
        return first

    def place(self, file: str, line: int) -> tuple[str, str, int]:
        for first, inner, text in reversed(self._included):
            if line >= first:
                return text.place(inner, line - first)
        return file, self, line


# These two are classes, since a generator's context costs as much as evaluating a parameter.
class within:
    """Name the file, and quote the line, in errors that do not yet have a place."""

    def __init__(self, file: str, text: str = "") -> None:
        self._file, self._text = file, text

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, RtdsimError) and not error.file:
            error.file, text = self._file, self._text
            if isinstance(text, Sources):
                error.file, text, error.line = text.place(error.file, error.line)
            lines = text.split("\n", error.line)
            if 0 < error.line <= len(lines):
                error.excerpt = shorten(lines[error.line - 1].strip(), 160)


class concerning:
    """Say which value an error is about."""

    def __init__(self, subject: str, line: int = 0) -> None:
        self._subject, self._line = subject, line

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, RtdsimError) and not error.file:
            raise RtdsimError(
                f"{self._subject}: {error.cause}", error.hint, error.line or self._line
            ) from None


def shorten(text: str, length: int = 60) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."


def quoted(value: object) -> str:
    return f"'{shorten(str(value))}'"


def listed(names: Iterable[object], most: int = 8) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + more


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Propose the nearest choice, or list the choices."""
    choices = list(choices)
    by_lower_case = {choice.lower(): choice for choice in islice(choices, 20_000)}
    typed = str(word)[:100].lower()
    begun = [choice for choice in by_lower_case if len(typed) == 2 and choice.startswith(typed)]
    near = begun if len(begun) == 1 else difflib.get_close_matches(typed, by_lower_case, n=1)
    if near:
        return f"Did you mean {quoted(by_lower_case[near[0]])}?"
    return f"Choose from {listed(choices, 20)}." if choices else ""


def optional_module(name: str, extra: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        hint = f'Install that extra. In a checkout: pip install ".[{extra}]"'
        raise RtdsimError(f"this needs {name}, which comes with rtdsim[{extra}]", hint) from None


def sized(count: float) -> str:
    power = min(max(len(f"{count:.0f}") - 1, 0) // 3, 5)
    return f"{count / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
