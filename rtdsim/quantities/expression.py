"""Values as users write them: numbers, units and arithmetic. Nothing is handed to `eval`."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from .. import limits
from ..errors import RtdsimError, quoted, suggestion
from .earlier import AS_FIRST_RELEASED
from .quantity import OPERATIONS, Quantity
from .units import Unit, plain_typography, scan_unit, unknown_unit
from .values import as_written

FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "abs", "min", "max")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_POWER_OF_TEN = re.compile(
    r"(?:([0-9]+\.?[0-9]*|\.[0-9]+)\s*[*xX]\s*)?10\s*(?:\^|\*\*)\s*\(?([-+]?(?:\^?\d){1,3})\)?\s*"
)
_NAME = re.compile(r"[^\W\d]\w*")
_DOTTED = re.compile(r"[^\W\d]\w*(?:\.[^\W\d]\w*)+")
_OPERATOR = re.compile(r"\*\*|[-+*/^(),]")

Step = Quantity | str | tuple[str, int]  # a constant, a name, or an operation and its number of arguments


@dataclass(frozen=True, eq=False)
class Expression:
    text: str
    steps: tuple[Step, ...]  # in postfix order
    names: frozenset[str] = frozenset()

    def evaluate(self, values: Mapping[str, Quantity]) -> Quantity:
        """Arrays may come back holding NaN or infinity, for the caller to report case by case."""
        if len(self.steps) == 1:
            return self.fold(values, OPERATIONS)
        with np.errstate(all="ignore"):
            return self.fold(values, OPERATIONS, self._checked)

    def fold(
        self,
        values: Mapping[str, Any],
        operations: Mapping[str, Callable[..., Any]],
        wrap: Callable[[Any], Any] = lambda value: value,
    ) -> Any:
        stack: list[Any] = []
        for step in self.steps:
            if isinstance(step, Quantity):
                stack.append(wrap(step))
            elif isinstance(step, str):
                stack.append(wrap(values[step]))
            else:
                name, count = step
                stack[-count:] = [wrap(operations[name](*stack[-count:]))]
        return stack[0]

    def renamed(self, names: Mapping[str, str]) -> "Expression":
        """Its text stays as it was written."""
        steps = tuple(names.get(step, step) if isinstance(step, str) else step for step in self.steps)
        return Expression(self.text, steps, frozenset(names.get(name, name) for name in self.names))

    def times(self, factor: float | Unit) -> "Expression":
        other = (
            Quantity(factor.factor, factor.dimension, (factor,))
            if isinstance(factor, Unit)
            else Quantity(factor)
        )
        return Expression(self.text, (*self.steps, other, ("*", 2)), self.names)

    def _checked(self, quantity: Quantity) -> Quantity:
        if isinstance(quantity.value, float) and not math.isfinite(quantity.value):
            raise RtdsimError(
                f"{quoted(self.text)} has no finite value",
                "Look for a division by zero, the root or logarithm of a negative number, "
                "or a result past the limit of 1e308.",
            )
        return quantity


def parse(value: object, names: frozenset[str]) -> Expression:
    """Read a number or a text that may use the given parameter names."""
    if type(value) not in (str, float, int):
        if isinstance(value, Expression):
            return value
        value = as_written(value)
    if isinstance(value, str):
        if len(value) > limits.EXPRESSION_CHARACTERS:
            raise RtdsimError(f"it is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
        return (_parse_text.__wrapped__ if AS_FIRST_RELEASED.get() else _parse_text)(value, names)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = _finite(value)
        return Expression(repr(number), (Quantity(number),))
    found = "nothing" if value is None else quoted(value)
    hint = "Write it like 0.5, 3 L or 0.2 * V."
    if isinstance(value, Mapping) and value.keys() & {"points", "file", "formula"}:
        hint = "If that is a schedule, give it a name under 'parameters', and write the name here."
    raise RtdsimError(f"expected a number or arithmetic, found {found}", hint)


def _finite(value: Any, factor: float = 1.0) -> float:
    try:
        number = float(value) * factor
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise RtdsimError(f"{number} is not a finite number", "The limit is 1e308.")
    return number


@lru_cache(maxsize=4096)
def _parse_text(text: str, names: frozenset[str]) -> Expression:
    parser = _Parser(text, _tokens(text, names))
    parser.sum(0)
    if parser.tokens:
        parser.unexpected()
    return Expression(text, tuple(parser.steps), frozenset(s for s in parser.steps if isinstance(s, str)))


Token = tuple[str, Any]  # ("value", step), ("function", name) or (operator, operator)


def _tokens(original: str, names: frozenset[str]) -> list[Token]:
    text = plain_typography(original)
    respelled = {plain_typography(name): name for name in names} if text != original else {}
    tokens: list[Token] = []
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
        elif found := _scientific(text, position, names):
            tokens.append(("value", found[0]))
            position = found[1]
        elif match := NUMBER.match(text, position):
            quantity, position = _quantity(text, match, names)
            tokens.append(("value", quantity))
        elif match := _NAME.match(text, position):
            if (dotted := _DOTTED.match(text, position)) and any("." in name for name in names):
                match = dotted  # the parameter of an inner model
            position, name = match.end(), respelled.get(match[0], match[0])
            if name in FUNCTIONS and text[position:].lstrip().startswith("("):
                tokens.append(("function", name))
            elif name in names or name == "pi":
                tokens.append(("value", name if name in names else Quantity(math.pi)))
            elif len(tokens) > 1 and tokens[-1][0] == "/" and getattr(tokens[-2][1], "written", None):
                raise unknown_unit(name)
            else:
                known = FUNCTIONS if text[position:].lstrip().startswith("(") else sorted(names)
                hint = suggestion(name, known) or "Define it under 'parameters'."
                raise RtdsimError(f"unknown name {quoted(name)}", hint)
        elif match := _OPERATOR.match(text, position):
            position = match.end()
            tokens.append(("**" if match[0] == "^" else match[0], match[0]))
        else:
            hints = {":": "Write a time as one number with a unit, such as 90 s."}
            hints |= dict.fromkeys("“”„‘’", "Those are curly quotes. Type straight ones, or none.")
            hints["["] = "Write a unit after its number without brackets, such as 3 L."
            hint = hints.get(text[position], "Arithmetic uses + - * / ** and round brackets.")
            raise RtdsimError(f"cannot read {quoted(text[position])} in {quoted(original)}", hint)
    return tokens[::-1]


def _scientific(text: str, position: int, names: frozenset[str]) -> tuple[Quantity, int] | None:
    """`3×10^-3 m3`, in which the unit belongs to the whole number and not to its exponent."""
    match = _POWER_OF_TEN.match(text, position)
    if not match or match[0].count("(") != match[0].count(")") or not _NAME.match(text, match.end()):
        return None
    unit, end = scan_unit(text, match.end(), names)
    number = f"{match[1] or 1}e{match[2].replace('^', '')}"
    return (Quantity(_finite(number, unit.factor), unit.dimension, (unit,)), end) if unit else None


def _quantity(text: str, number: re.Match[str], names: frozenset[str]) -> tuple[Quantity, int]:
    start = len(text) - len(text[number.end() :].lstrip())
    unit, end = scan_unit(text, start, names)
    if unit:
        return Quantity(_finite(number[0], unit.factor), unit.dimension, (unit,)), end
    if word := _NAME.match(text, start):
        if word[0] in names or word[0] in ("pi", *FUNCTIONS):
            raise RtdsimError(f"an operator is missing in {quoted(text)}", f"Write {number[0]} * {word[0]}.")
        raise unknown_unit(word[0])
    return Quantity(_finite(number[0])), number.end()


class _Parser:
    """Recursive descent with Python's precedence: -2**2 is -4, and 2**3**2 is 512."""

    def __init__(self, text: str, tokens: list[Token]) -> None:
        self.text = text
        self.tokens = tokens
        self.steps: list[Step] = []

    def take(self, *kinds: str) -> Token | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1][0] in kinds else None

    def sum(self, depth: int) -> None:
        self.product(depth)
        while token := self.take("+", "-"):
            self.product(depth)
            self.steps.append((token[0], 2))

    def product(self, depth: int) -> None:
        self.signed(depth)
        while token := self.take("*", "/"):
            self.signed(depth)
            self.steps.append((token[0], 2))

    def signed(self, depth: int) -> None:
        if depth > limits.NESTING:
            raise RtdsimError(f"the arithmetic is nested more than {limits.NESTING} deep")
        if token := self.take("+", "-"):
            self.signed(depth + 1)
            if token[0] == "-":
                self.steps.append(("negate", 1))
            return
        self.atom(depth)
        if self.take("**"):
            self.signed(depth + 1)
            self.steps.append(("**", 2))

    def atom(self, depth: int) -> None:
        if token := self.take("value"):
            self.steps.append(token[1])
            return
        function = self.take("function")
        if not self.take("("):
            self.unexpected()
        self.sum(depth + 1)
        count = 1
        while function and function[1] in ("min", "max") and self.take(","):
            self.sum(depth + 1)
            count += 1
        if not self.take(")"):
            self.unexpected()
        if function:
            if count == 1 and function[1] in ("min", "max"):
                raise RtdsimError(f"{function[1]}() needs two values or more")
            self.steps.append((function[1], count))

    def unexpected(self) -> NoReturn:
        hint = "Check its brackets and operators."
        if self.tokens and self.tokens[-1][0] == ",":
            hint = "Write decimals with a point and thousands with no mark: 1.5, 1000."
        elif self.tokens and self.tokens[-1][0] == "value":
            hint = "Write numbers without spaces (1000, not 1 000), and products with *."
        raise RtdsimError(f"cannot read {quoted(self.text)}", hint)
