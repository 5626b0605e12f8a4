"""The names and units in a table's header."""

import re

from .cells import kind_of

TIME_UNIT = r"(?:[mµμu]?s|(?:milli)?sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|d|days?)"
_UNIT_ATOM = (
    rf"(?:{TIME_UNIT}|[kmµμuncd]?(?:g|l|L|m|S|V|A|M|Pa|mol|bar|Hz|W|Ohm|Ω)|pp[mbt]|NTU|RFU|m?AU|a\.u\.|pH|rpm"
    r"|counts?|volts?|gal|ft|gpm|[°º]\s?[CF]|deg ?[CF]|K|%|-|1|hh?:mm(?::ss)?|mm:ss)(?:\^?-?\d|[²³]|⁻[¹²³])?"
)
_UNIT = re.compile(rf"{_UNIT_ATOM}(?:\s?[/*·. ]\s?{_UNIT_ATOM}){{0,4}}")
_BRACKETED = [re.compile(r"\[([^\[\]]*)\]"), re.compile(r"\(((?:[^()]|\([^()]*\))*)\)")]
_AFTER_NAME = re.compile(r"(.+?)(?: / |, ?| in )(.+)|([^\W\d_]+)/(.+)")
_TIME_WORD = re.compile(
    r"(?<![^\W\d_])(?:(?:date|run)?time(?:stamp)?|elapsed|day fraction|(?:uhr|mess|lauf)?zeit|czas|temps"
    r"|tiempo|tempo|tijd|tid|время)(?![^\W\d_])|时间|時間",
    re.IGNORECASE,
)
_NAMED_BY_UNIT = re.compile(rf"(?:(?:t|time|elapsed|elapsed[ _]time)[ _.-]+)?({TIME_UNIT})", re.IGNORECASE)
_LONGEST = 200


def split_unit(header: str) -> tuple[str, str]:
    """The name and the unit in `Time [h]`, `c (mg/L)` or `t / s`."""
    if len(header) > _LONGEST:
        return header, ""
    for brackets in _BRACKETED:
        for match in reversed(list(brackets.finditer(header))):
            # Neither the channel in `Probe (3)` nor the argument in `E(t)` is a unit.
            if not match[1].isdigit() and match[1] not in ("t", "θ"):
                name = header[: match.start()] + header[match.end() :]
                return " ".join(name.split()), match[1].strip()
    if not _UNIT.fullmatch(header) and (found := _AFTER_NAME.fullmatch(header)):
        name, unit = found[1] or found[3], found[2] or found[4]
        if _UNIT.fullmatch(unit) and not unit.isdigit():
            return name, unit
    return header, ""


def bare_unit(cell: str) -> str:
    return cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()") else cell


def is_units_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    known = [cell for cell in filled if bare_unit(cell) != cell or _UNIT.fullmatch(cell[:_LONGEST])]
    named = any(cell not in known and (split_unit(cell)[1] or _TIME_WORD.search(cell)) for cell in filled)
    numbers = any(kind_of(cell) == "number" and cell != "1" for cell in filled)
    return any(cell != "1" for cell in known) and 2 * len(known) >= len(filled) and not (named or numbers)


def names_time(header: str) -> bool:
    name, unit = split_unit(header)
    in_time_units = re.fullmatch(TIME_UNIT, unit) or time_unit_in_name(name)
    return bool(name in ("t", "θ", "theta") or _TIME_WORD.search(name) or in_time_units)


def time_unit_in_name(name: str) -> str:
    """The unit that `time_min`, `Seconds` or ProCoDA's `Day fraction` stands for."""
    if name.lower().startswith("day fraction"):
        return "d"
    match = _NAMED_BY_UNIT.fullmatch(name)
    # Alone, h, d and s are as likely a height, a diameter and a signal.
    return match[1].lower() if match and len(name) > 2 else ""
