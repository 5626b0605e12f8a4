"""Units and dimensions.

The usual units of the field are in a table, since Pint takes half a second to start, lacks some of them
(gpm, MGD) and reads others in ways that engineers do not mean (rpm, cp). Pint supplies all the rest.
"""

import math
import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

from ..errors import RtdsimError, quoted, suggestion
from .earlier import AS_FIRST_RELEASED

Dimension = tuple[float, ...]  # powers of length, mass, time, amount of substance, current, temperature

NONE: Dimension = (0, 0, 0, 0, 0, 0)
LENGTH: Dimension = (1, 0, 0, 0, 0, 0)
VOLUME: Dimension = (3, 0, 0, 0, 0, 0)
MASS: Dimension = (0, 1, 0, 0, 0, 0)
TIME: Dimension = (0, 0, 1, 0, 0, 0)
SUBSTANCE: Dimension = (0, 0, 0, 1, 0, 0)


def combine(first: Dimension, second: Dimension, power: float = 1) -> Dimension:
    """The dimension of first * second ** power."""
    if second is NONE:
        return first
    return tuple(round(a + power * b, 9) for a, b in zip(first, second))


RATE = combine(NONE, TIME, -1)
AMOUNTS = (MASS, SUBSTANCE, VOLUME)


@dataclass(frozen=True)
class Unit:
    text: str
    factor: float  # in SI units
    dimension: Dimension
    parts: tuple["Unit", ...] = ()  # of a compound unit: mL and min in mL/min

    def part(self, dimension: Dimension) -> "Unit | None":
        return next((unit for unit in (self, *self.parts) if unit.dimension == dimension), None)

    def per(self, other: "Unit") -> "Unit":
        if not other.text:
            return self
        below = f"({other.text})" if re.search("[/* ]", other.text) else other.text
        dimension = combine(self.dimension, other.dimension, -1)
        parts = (*(self.parts or [self]), other)
        return Unit(f"{self.text or 1}/{below}", self.factor / other.factor, dimension, parts)

    def show(self, value: float, digits: int = 6) -> str:
        return f"{value:.{digits}g} {self.text}".rstrip()


UNITLESS = Unit("", 1.0, NONE)

_GALLON = 3.785411784e-3
_FACTORS: dict[Dimension, dict[str, float]] = {
    NONE: {"% percent": 1e-2, "ppm": 1e-6, "ppb": 1e-9, "rev": 1},
    LENGTH: {"m": 1, "km": 1e3, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048},
    VOLUME: {
        "L l litre litres liter liters": 1e-3,
        "mL ml cc": 1e-6,
        "uL ul": 1e-9,
        "nL nl": 1e-12,
        "cL cl": 1e-5,
        "dL dl": 1e-4,
        "hL hl": 0.1,
        "kL kl": 1,
        "ML": 1e3,
        "gal": _GALLON,
        "kgal": 1e3 * _GALLON,
        "MG Mgal": 1e6 * _GALLON,
    },
    MASS: {"kg": 1, "g": 1e-3, "mg": 1e-6, "ug": 1e-9, "ng": 1e-12, "t tonne": 1e3, "lb": 0.45359237},
    TIME: {
        "s sec second seconds": 1,
        "ms": 1e-3,
        "us": 1e-6,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
        "yr year years": 31557600,
    },
    SUBSTANCE: {"mol": 1, "kmol": 1e3, "mmol": 1e-3, "umol": 1e-6, "nmol": 1e-9},
    RATE: {"Hz rps": 1, "rpm RPM": 1 / 60},
    (-3, 0, 0, 1, 0, 0): {"M": 1e3, "mM": 1, "uM": 1e-3, "nM": 1e-6},
    (-1, 1, -2, 0, 0, 0): {"Pa": 1, "mPa": 1e-3},
    (-1, 1, -1, 0, 0, 0): {"cP cp": 1e-3},
    (-2, -1, 3, 0, 2, 0): {"S": 1, "mS": 1e-3, "uS": 1e-6},
    (2, 1, -3, 0, -1, 0): {"V": 1, "mV": 1e-3},
    (0, 0, 0, 0, 0, 1): {"K": 1},
    (2, 1, -2, 0, 0, 0): {"J": 1, "kJ": 1e3},
}
TABLE = {
    name: Unit(name, float(factor), dimension)
    for dimension, factors in _FACTORS.items()
    for names, factor in factors.items()
    for name in names.split()
}
_ABBREVIATIONS = {
    "gpm": "gal/min",
    "gph": "gal/h",
    "gpd": "gal/d",
    "mgd": "Mgal/d",
    "mld": "ML/d",
    "lpm": "L/min",
    "lph": "L/h",
    "lps": "L/s",
    "ccm": "cc/min",
    "cfm": "ft3/min",
    "cfs": "ft3/s",
    "tph": "t/h",
    "tpd": "t/d",
}
# Capitals cannot give these another meaning, as they do in mL and ML.
_ANY_CASE = re.compile(r"lit(re|er)s?|sec(onds?)?|min(ute)?s?|hrs?|hours?|days?|years?|kg|gal|tonne|ppm|ppb")
_AMBIGUOUS = {
    "ton": "tonne, short_ton or long_ton",
    "barrel": "oil_barrel or beer_barrel",
    "bbl": "oil_barrel or beer_barrel",
    "mil": "mL or thou",
    "ml": "mL for millilitres or ML for megalitres",
    "mgal": "Mgal for a million gallons",
    "ppt": "g/kg or ng/kg",
}
_MISTAKEN = {
    r"lt|ltrs?|lts|lit": "Write L for litres.",
    r"[ns]m3?|[ns]m?l|scf[mhd]?|sl?pm|slm|sccm": "That is a volume of gas at standard conditions. Give the "
    "actual volume or flow, at the vessel's own temperature and pressure, in a unit such as m3/h.",
    r"deg[cf]|°[cf]|celsius": "Give temperatures in K.",
    r"cbm|cum|cu|cuft|cubic|cmh": "Write m3 for cubic metres, and ft3 for cubic feet.",
}
# Capitals hide whether M is milli or mega. Waterworks do count megalitres, but by the day.
_MILLI_OR_MEGA = re.compile(r"ML ?(?:/|PER) ?(?!D|Y)[A-Z]+|[A-Z]+ ?/ ?ML")
_BASES = ["[length]", "[mass]", "[time]", "[substance]", "[current]", "[temperature]"]

_TERM = re.compile(r"(%|[^\W\d]+)(?:(?:\s*(?:\^|\*\*)\s*)?(\([-+]?\d\)|[-+]?\d)(?![\w.]))?")
_JOIN = re.compile(r"\s*(/|\*(?!\*))\s*|\s+per\s+|\s+|\.")
_TYPOGRAPHY = str.maketrans(
    {"µ": "u", "μ": "u", "ℓ": "L", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*"}
    | {"¹": "^1", "²": "^2", "³": "^3", "⁻": "^-"}
)


def plain_typography(text: str) -> str:
    return text if text.isascii() else text.translate(_TYPOGRAPHY).replace("^-^", "^-")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=1024)
def lookup(name: str) -> Unit | None:
    """The unit with a single name, such as `mL` or `gpm`."""
    if name in TABLE:
        return TABLE[name]
    if _ANY_CASE.fullmatch(name.lower()):
        return TABLE[name.lower()]
    if spelled := _ABBREVIATIONS.get(name.lower()):
        unit = parse_unit(spelled)
        return Unit(name, unit.factor, unit.dimension, unit.parts)
    if choices := _AMBIGUOUS.get(name.lower().removesuffix("s")):
        raise RtdsimError(f"the unit {quoted(name)} has several meanings", f"Write {choices}.")
    if not 3 <= len(name) <= 40:  # Pint gives nearly every letter a meaning: a is a year, c light's speed
        return None
    try:
        base = _registry().Quantity(1.0, name).to_base_units()
        prefix, stem, _ = _registry().parse_unit_name(name)[0]
    except Exception:  # Pint's parser raises many kinds
        return None
    # Pint puts any prefix on any unit, so that a slip such as `mft` or `pgal` would pass for one.
    metric = abs(math.remainder(math.log10(abs(base.magnitude) or 2), 1)) < 1e-9
    if prefix and not (metric or name.startswith(prefix) or stem == "curie"):
        return None
    powers = dict(base.dimensionality)
    if (
        "[temperature]" in powers and name != "kelvin"
    ):  # the other scales have an offset, or are easily mistaken
        return None
    if not powers or set(powers) - set(_BASES) or "radian" in str(base.units):
        return None
    return Unit(name, float(base.magnitude), tuple(powers.get(key, 0) for key in _BASES))


def scan_unit(
    text: str, start: int, reserved: frozenset[str] = frozenset(), depth: int = 0
) -> tuple[Unit | None, int]:
    """The longest unit that begins at `start`, and where it ends. `reserved` names are parameters."""
    factor, dimension, end = 1.0, NONE, start
    parts: list[Unit] = []
    sign, position, divided = 1, start, False
    if leading := re.compile(r"1?\s*/\s*").match(text, start):
        sign, position = -1, leading.end()
    while len(parts) < 12:
        unit, power, stop = None, 1, position
        if (sign < 0 or not parts) and not depth and text.startswith("(", position):
            unit, stop = scan_unit(text, position + 1, reserved, depth + 1)
            unit, stop = (unit if text.startswith(")", stop) else None), stop + 1
            if reserved & set(re.findall(r"\w+", text[position:stop])):
                unit = None
        elif sign < 0 and not depth and "/" in text[start:end] and text[end:position].strip() == "per":
            # In `mg/L per uS/cm`, the word divides by all that follows it.
            unit, stop = scan_unit(text[:position] + text[position:].split(" per ")[0], position, reserved, 1)
        elif (term := _TERM.match(text, position)) and not text[term.end() :].lstrip().startswith("("):
            name, power, stop = term[1], int((term[2] or "1").strip("()")), term.end()
            if text[stop : stop + 1].isalnum() or not _is_unit_here(text, term, reserved, start, end):
                break
            if (name, abs(power)) == ("M", 3):
                raise RtdsimError("'M' is the unit mol/L", "Write cubic metres as m3.")
            unit = lookup(name)
        if unit is None:
            break
        if divided and sign > 0:
            raise RtdsimError(
                f"the unit {quoted(text[start:stop])} can be read in two ways",
                "Add brackets, as in kg/(m*s).",
            )
        size = abs(power)
        raised = Unit(f"{unit.text}{size}", unit.factor**size, combine(NONE, unit.dimension, size))
        parts += (unit.parts or [unit]) if size == 1 else [raised]
        factor = factor * raised.factor if sign * power > 0 else factor / raised.factor
        dimension = combine(dimension, unit.dimension, sign * power)
        end, divided = stop, divided or sign < 0
        if not (join := _JOIN.match(text, end)):
            break
        sign, position = (-1 if "/" in join[0] or "per" in join[0] else 1), join.end()
    if not parts:
        return None, start
    written = text[start:end].strip()
    written = written[1:-1] if re.fullmatch(r"\([^()]*\)", written) else written
    if _MILLI_OR_MEGA.fullmatch(written) and not AS_FIRST_RELEASED.get():
        milli, mega = (written.lower().replace("ml", each) for each in ("mL", "ML"))
        cause = f"the unit {quoted(written)} is ambiguous: in capitals, ML may be millilitres or megalitres"
        raise RtdsimError(cause, f"Write {milli}, or {mega} for megalitres.")
    if re.fullmatch(r"MG ?/ ?(?:L|l|KG|kg)", written):  # nobody means a million gallons in a litre
        return replace(parse_unit(written.lower()), text=written), end
    return Unit("1" + written if written.startswith("/") else written, factor, dimension, tuple(parts)), end


def _is_unit_here(text: str, term: re.Match[str], reserved: frozenset[str], start: int, end: int) -> bool:
    """Whether a name that may be a parameter too, such as h or m, stands for a unit at this place."""
    name = next((name for name in (term[0], term[1]) if name in reserved), None)
    if name is None or (name == term[1] != term[0] and term[2] and term[0][-2] not in "-+^*"):
        return True
    if name in ("V", "t"):
        return False
    if term.start() == start:
        return True
    joint = text[end : term.start()]
    if end == start or "*" in joint or term[1] not in TABLE:
        return False
    if joint != "/":
        raise RtdsimError(
            f"{quoted(name)} is both a parameter and a unit",
            f"Write the unit without spaces, or the parameter in brackets: ({name}).",
        )
    return True


def parse_unit(text: object) -> Unit:
    if text is None:
        raise RtdsimError("the unit is missing", "Write one, such as min or mg/L.")
    spelled = plain_typography(str(text)).strip()[:200]
    unit, end = scan_unit(spelled, 0)
    if unit is None or end < len(spelled):
        raise unknown_unit(spelled[end:].lstrip("/* ") or spelled)
    return Unit(str(text).strip(), unit.factor, unit.dimension, unit.parts)


def unknown_unit(text: str) -> RtdsimError:
    first = re.split(r"[/*\s^]", text.lower())[0]
    if hint := next((hint for names, hint in _MISTAKEN.items() if re.fullmatch(names, first)), ""):
        return RtdsimError(f"unknown unit {quoted(text)}", hint)
    hint = suggestion(text, [*TABLE, *_ABBREVIATIONS])
    if not hint.startswith("Did"):
        hint = "Units are written like L, m3/h, mg/L or 1/min."
    return RtdsimError(f"unknown unit {quoted(text)}", hint)


def describe(dimension: Dimension) -> str:
    known = {
        NONE: "a plain number",
        LENGTH: "a length",
        VOLUME: "a volume",
        MASS: "a mass",
        TIME: "a time",
        RATE: "a rate (1/time)",
        SUBSTANCE: "an amount of substance",
        combine(VOLUME, TIME, -1): "a volume per time",
        combine(MASS, TIME, -1): "a mass per time",
        combine(MASS, VOLUME, -1): "a mass per volume",
        combine(SUBSTANCE, VOLUME, -1): "an amount of substance per volume",
    }
    return known.get(dimension) or f"a value in {si_unit(dimension).text}"


def is_upside_down(dimension: Dimension) -> bool:
    length, mass, time, substance, current, _ = dimension
    per_volume_or_mass = (length, mass) in ((3, -1), (0, -1)) and not (time or substance or current)
    return per_volume_or_mass or substance < 0


def may_be_concentration(dimension: Dimension) -> bool:
    amount_or_flow = dimension in (*AMOUNTS, TIME) or combine(dimension, TIME) in AMOUNTS
    return not (amount_or_flow or is_upside_down(dimension))


def si_unit(dimension: Dimension) -> Unit:
    names = ["m", "kg", "s", "mol", "ampere", "K"]
    terms = [name + (f"^{power:g}" if power != 1 else "") for name, power in zip(names, dimension) if power]
    return Unit("*".join(terms), 1.0, dimension)
