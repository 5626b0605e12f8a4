"""A reaction's equation, such as `2 A + B -> C`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import RtdsimError, quoted, suggestion

_ARROW = re.compile(r"(<=+>|<-+>|⇌|⇄|↔|-+>|=+>|→)")
_TERM = re.compile(r"(\d{1,9}\.?\d{0,15}|\.\d{1,15})?\s*\*?\s*([^\W\d]\w*)")
_HOW = "Write it like 2 A + B -> C, or with <=> if it also runs backwards."
_LONGEST = 2000


class Equation(NamedTuple):
    """Each side has the coefficient of each of its species."""

    reactants: dict[str, float]
    products: dict[str, float]
    reversible: bool


def parse_equation(text: str, species: Sequence[str]) -> Equation:
    if len(text) > _LONGEST:
        raise RtdsimError(f"its equation is longer than the limit of {_LONGEST:,} characters")
    if len(parts := _ARROW.split(text)) != 3:
        raise RtdsimError(f"the equation {quoted(text)} needs exactly one arrow", _HOW)
    reactants, products = (_side(part, species) for part in parts[::2])
    if not reactants and not products:
        raise RtdsimError("its equation names no species", _HOW)
    return Equation(reactants, products, parts[1][0] in "<⇌⇄↔")


def _side(text: str, species: Sequence[str]) -> dict[str, float]:
    found: dict[str, float] = {}
    for term in text.split("+") if text.strip() not in ("", "0", "∅") else ():
        if (
            not (match := _TERM.fullmatch(term.strip()))
            or not 1e-9 <= (number := float(match[1] or 1)) <= 1e6
        ):
            hint = f"{_HOW} For coefficients that are arithmetic, use 'change'."
            raise RtdsimError(f"cannot read {quoted(term.strip() or text.strip())} in its equation", hint)
        check_species(match[2], species)
        found[match[2]] = found.get(match[2], 0.0) + number
    return found


def check_species(name: object, species: Sequence[str], line: int = 0) -> int:
    """Gives its number."""
    if str(name).strip() not in species:
        hint = (
            suggestion(name, species) + " Or add it under 'species'."
            if species
            else "List it under 'species'."
        )
        raise RtdsimError(f"unknown species {quoted(name)}", hint.strip(), line)
    return species.index(str(name).strip())
