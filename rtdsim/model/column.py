"""One field, such as `volume`, across all the zones or streams that give it."""

import math
import re
from array import array
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning
from ..quantities.expression import NUMBER, Expression, parse
from ..quantities.quantity import Quantity

_LITERAL = re.compile(rf"(-?{NUMBER.pattern})(?: +([^\W\d]+\d?(?:/[^\W\d]+)?))?")


class Column:
    """Each entry is a number times an expression, so 60,000 flows in L/s cost one evaluation."""

    def __init__(self, names: frozenset[str], subject: Callable[[int], str]) -> None:
        self._names = names
        self.subject = subject  # words for the entry that belongs to a zone or stream
        self._owners, self._lines, self._groups, self._coefficients = (
            array("q"),
            array("i"),
            array("i"),
            array("d"),
        )
        self._group_of: dict[str, int] = {}
        self._expressions: list[tuple[Expression, int]] = []  # each with its first entry

    def __len__(self) -> int:
        return len(self._owners)

    def __contains__(self, owner: int) -> bool:
        return owner in self._owners

    @cached_property
    def names(self) -> frozenset[str]:
        """Of the parameters that it uses."""
        return frozenset().union(*(expression.names for expression, _ in self._expressions))

    @property
    def expressions(self) -> list[Expression]:
        return [expression for expression, _ in self._expressions]

    def include(
        self, other: "Column", first: int, line: int, converted: Callable[[Expression], Expression]
    ) -> None:
        """The entries of an inner model, whose owners and lines are counted on from these."""
        self._groups.extend(len(self._expressions) + group for group in other._groups)
        self._expressions += [(converted(each), len(self) + entry) for each, entry in other._expressions]
        self._owners.extend(first + owner for owner in other._owners)
        self._lines.extend(line + each for each in other._lines)
        self._coefficients += other._coefficients

    def add(self, owner: int, value: Any, line: int) -> None:
        coefficient, text = 1.0, value
        if type(value) is float and math.isfinite(value):
            coefficient, text = value, "1" if value else "0"
        elif type(value) is str and (literal := _LITERAL.fullmatch(value)) and len(value) < 60:
            number = float(literal[1])
            if math.isfinite(number):
                coefficient, text = number, f"1 {literal[2]}" if literal[2] else "1" if number else "0"
        group = self._group_of.get(text) if type(text) is str else None
        if group is None:
            with concerning(self.subject(owner), line):
                parse(value, self._names)  # so that errors quote what was written
                expression = parse(text, self._names)
            group = self._group_of.setdefault(expression.text, len(self._expressions))
            if group == len(self._expressions):
                self._expressions.append((expression, len(self)))
        self._owners.append(owner)
        self._coefficients.append(coefficient)
        self._lines.append(line)
        self._groups.append(group)

    def add_numbers(self, owners: Array, numbers: Array, unit: str, line: int) -> None:
        """All in one unit."""
        if len(numbers):
            self.add(int(owners[0]), f"1 {unit}".strip(), line)
            self._coefficients.pop()
            self._coefficients.frombytes(numbers.astype("d").tobytes())
            self._owners.frombytes(owners[1:].astype("q").tobytes())
            self._lines += self._lines[-1:] * (len(numbers) - 1)
            self._groups += self._groups[-1:] * (len(numbers) - 1)

    @cached_property
    def owners(self) -> Array:
        return np.asarray(self._owners, int)

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.asarray(self._coefficients), np.asarray(self._groups)

    def evaluate(self, values: Mapping[str, Quantity]) -> list[Quantity]:
        """One quantity for each distinct expression."""
        quantities = []
        for expression, entry in self._expressions:
            try:
                quantities.append(expression.evaluate(values))
            except RtdsimError as error:
                raise self.error(entry, f": {error.cause}", error.hint) from None
        return quantities

    def with_entries(self, quantities: list[Quantity]) -> Iterator[tuple[Quantity, int]]:
        return zip(quantities, (entry for _, entry in self._expressions))

    def spread(self, numbers: list[Any], cases: tuple[int, ...]) -> Array:
        """From one number for each expression to one for each entry, with a last axis of cases."""
        coefficients, groups = self._arrays
        table = np.empty((len(numbers), *cases))
        for row, number in enumerate(numbers):
            table[row] = number
        return (table[groups].T * coefficients).T

    def error(self, entry: int, rest: str, hint: str = "") -> RtdsimError:
        return RtdsimError(self.subject(self._owners[entry]) + rest, hint, self._lines[entry])
