"""Arithmetic as a list of operations on numbered registers, with its exact derivatives.

A tape is built from parsed expressions, so nothing that a user wrote is ever run as code. NumPy can play it
on arrays, and so can a compiled loop.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from ..arrays import Array
from .expression import Expression
from .quantity import Quantity

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, EXP, LOG, SIN, COS, LEAST, MOST, LESS = range(12)
Value = int | float  # a register, or a constant


def _divide(above: Array, below: Array) -> Array:
    """Nothing over nothing is nothing, as for a Monod term in a clean tank."""
    return above / np.where(above == 0, 1.0, below)


def _power(base: Array, exponent: Array) -> Array:
    """A fractional power of what has run out, or is below zero by rounding, is zero."""
    return np.where(exponent == np.round(exponent), base, np.maximum(base, 0)) ** exponent


_FUNCTIONS: tuple[Any, ...] = (
    *(np.add, np.subtract, np.multiply, _divide, _power),
    *(lambda a, _, f=f: f(a) for f in (np.exp, np.log, np.sin, np.cos)),
    *(np.minimum, np.maximum, lambda a, b: (a < b) * 1.0),
)


class Tape:
    """The first registers are its inputs, of which the first `variables` have derivatives."""

    def __init__(self, inputs: int, variables: int) -> None:
        self.inputs, self.size = inputs, inputs
        self.operations: list[tuple[int, int, int, int]] = []  # code, two operands and the result
        self.constants: dict[int, float] = {}
        self._known: dict[Any, int] = {}
        self._slopes: dict[int, dict[int, Value]] = {number: {number: 1.0} for number in range(variables)}
        self._made: dict[int, tuple[int, Value, Value]] = {}
        self._uses = {number: frozenset([number]) for number in range(inputs)}

    def register(self, value: Value) -> int:
        if isinstance(value, int):
            return value
        if (value, "constant") not in self._known:
            self._known[value, "constant"], self.constants[self.size] = self.size, value
            self.size += 1
        return self._known[value, "constant"]

    def uses(self, value: Value) -> frozenset[int]:
        """The inputs that it depends on."""
        return self._uses[value] if isinstance(value, int) else frozenset()

    def apply(self, code: int, a: Value, b: Value = 0.0) -> Value:
        first, second = (each if isinstance(each, float) else None for each in (a, b))
        if first is not None and second is not None:
            with np.errstate(all="ignore"):
                return float(_FUNCTIONS[code](np.float64(first), np.float64(second)))
        if (first == 0 and code in (MULTIPLY, DIVIDE)) or (second == 0 and code == MULTIPLY):
            return 0.0
        if (first, code) in ((0, ADD), (1, MULTIPLY)):
            return b
        if (second, code) in ((0, ADD), (0, SUBTRACT), (1, MULTIPLY), (1, DIVIDE), (1, POWER)):
            return a
        if code == POWER and second in (0, 2):
            return self.apply(MULTIPLY, a, a) if second else 1.0
        if (key := (code, self.register(a), self.register(b))) not in self._known:
            self._known[key] = result = self.size
            self._made[result], self._uses[result] = (code, a, b), self.uses(a) | self.uses(b)
            self.operations.append((*key, result))
            self.size += 1
        return self._known[key]

    def record(self, expression: Expression, names: Mapping[str, Value | Quantity]) -> Value:
        """In SI units."""
        do = self.apply
        operations: dict[str, Any] = {
            name: partial(do, code)
            for name, code in zip(["+", "-", "*", "/", "**", "exp", "log", "sin", "cos"], range(9))
        }
        operations |= {
            "negate": partial(do, SUBTRACT, 0.0),
            "sqrt": lambda a: do(POWER, a, 0.5),
            "abs": lambda a: do(MOST, a, do(SUBTRACT, 0.0, a)),
            "min": lambda *terms: reduce(partial(do, LEAST), terms),
            "max": lambda *terms: reduce(partial(do, MOST), terms),
        }
        return expression.fold(names, operations, lambda v: float(v.value) if isinstance(v, Quantity) else v)

    def slopes(self, value: Value) -> dict[int, Value]:
        """Its derivatives by each variable, but for those that are always zero."""
        if isinstance(value, float):
            return {}
        waiting = [value]
        while waiting:  # not by recursion, since a long sum is a deep tree
            if (register := waiting[-1]) in self._slopes or register not in self._made:
                self._slopes.setdefault(waiting.pop(), {})
            elif missing := [
                v for v in self._made[register][1:] if isinstance(v, int) and v not in self._slopes
            ]:
                waiting += missing
            else:
                self._slopes[register] = self._chained(register)
        return self._slopes[value]

    def _chained(self, result: int) -> dict[int, Value]:
        do, (code, *operands), found = self.apply, self._made[result], dict[int, Value]()
        for side, operand in enumerate(operands):
            if inner := self._slopes[operand] if isinstance(operand, int) else {}:
                outer = self._partial(code, side, result, *operands)
                for variable, slope in inner.items():
                    found[variable] = do(ADD, found.get(variable, 0.0), do(MULTIPLY, outer, slope))
        return {variable: slope for variable, slope in found.items() if isinstance(slope, int) or slope}

    def _partial(self, code: int, side: int, result: int, a: Value, b: Value) -> Value:
        do = self.apply
        if code in (ADD, SUBTRACT):
            return -1.0 if side and code == SUBTRACT else 1.0
        if code == MULTIPLY:
            return a if side else b
        if code == DIVIDE:
            return do(SUBTRACT, 0.0, do(DIVIDE, result, b)) if side else do(DIVIDE, 1.0, b)
        if code == POWER:
            return (
                do(MULTIPLY, result, do(LOG, a))
                if side
                else do(MULTIPLY, b, do(POWER, a, do(SUBTRACT, b, 1.0)))
            )
        if code in (LEAST, MOST):
            takes_b = do(LESS, b, a) if code == LEAST else do(LESS, a, b)
            return takes_b if side else do(SUBTRACT, 1.0, takes_b)
        if code == EXP:
            return result
        if code == LOG:
            return do(DIVIDE, 1.0, a)
        return do(COS, a) if code == SIN else do(SUBTRACT, 0.0, do(SIN, a)) if code == COS else 0.0

    def player(self, wanted: Sequence[int], count: int | None = None) -> Callable[[Array, Array], Array]:
        """Gives the `wanted` registers after the first `count` operations, for the rows of two arrays as
        inputs. The tape must be complete."""
        rest = [self.constants.get(number) for number in range(self.inputs, self.size)]
        operations = [(_FUNCTIONS[code], a, b, result) for code, a, b, result in self.operations[:count]]
        places = list(enumerate(wanted))

        def play(first: Array, second: Array) -> Array:
            registers = [*first, *second, *rest]
            for function, a, b, result in operations:
                registers[result] = function(registers[a], registers[b])
            found = np.empty((len(places), first.shape[1]))
            for row, register in places:
                found[row] = registers[register]
            return found

        return play
