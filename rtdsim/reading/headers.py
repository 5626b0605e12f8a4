"""The names and units in a table's header."""

import re

from .cells import kind_of

TIME_UNIT = r"(?:[mµμu]?s|(?:milli)?sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|d|days?)"
_UNIT_ATOM = (
    rf"(?:{TIME_UNIT}|[kmµμuncd]?(?:g|l|L|m|S|V|A|M|Pa|mol|bar|Hz|W|Ohm|Ω)|pp[mbt]|NTU|RFU|m?AU|a\.u\.|pH|rpm"
    r"|counts?|volts?|gal|MPa|%B|ft|gpm|[°º]\s?[CF]|deg ?[CF]|K|%|-|1|hh?:mm(?::ss)?|mm:ss)"
    r"(?:\^?-?\d|[²³]|⁻[¹²³])?"
)
_UNIT = re.compile(rf"{_UNIT_ATOM}(?:\s?[/*·. ]\s?{_UNIT_ATOM}){{0,4}}")
_BRACKETED = [re.compile(r"\[([^\[\]]*)\]"), re.compile(r"\(((?:[^()]|\([^()]*\))*)\)")]
_AFTER_NAME = re.compile(r"(.+?)(?: / |, ?| in )(.+)|([^\W\d_]+)/(.+)")
_TIME_WORD = re.compile(
    r"(?<![^\W\d_])(?:(?:date|run)?time(?:stamp)?|elapsed|day\s+fraction|(?:uhr|mess|lauf)?zeit|czas|temps"
    r"|tiempo|tempo|tijd|tid|время)(?![^\W\d_])|时间|時間",
    re.IGNORECASE,
)
_NAMED_BY_UNIT = re.compile(rf"(?:(?:t|time|elapsed|elapsed[ _]time)[ _.-]+)?({TIME_UNIT})", re.IGNORECASE)
_LONGEST = 200
_NO_UNIT = re.compile(r"[-+.,\d\seE]*\d|t|θ|.*: .*")  # a channel, a place, an argument, a serial number
_VOLUME_UNIT = re.compile(r"[mµμu]?[lL]|[cd]?m\^?[3³]")
_FLOW_NAME = re.compile(
    r"(?<![a-z])(?:q|flow(?:rate)?|discharge|throughput|d[ée]bit|caudal|durchfluss|volumenstrom)(?![a-z])"
)
_FLOW_UNIT = re.compile(rf"(?:[mµμuM]?[lL]|c?m\^?[3³]|gal|ft\^?3) ?/ ?{TIME_UNIT}|(?i:gpm|mgd|cfs|lpm)")


def split_unit(header: str) -> tuple[str, str]:
    """The name and the unit in `Time [h]`, `c (mg/L)` or `t / s`."""
    if len(header) > _LONGEST:
        return header, ""
    for brackets in _BRACKETED:
        for match in reversed(list(brackets.finditer(header))):
            if not _NO_UNIT.fullmatch(match[1]):
                name = header[: match.start()] + header[match.end() :]
                return " ".join(name.split()), match[1].strip()
    bare = re.sub(r" ?\([^()]*: [^()]*\)$", "", header)  # as HOBO's `Temp, °C (LGR S/N: 1)`
    if not _UNIT.fullmatch(bare) and (found := _AFTER_NAME.fullmatch(bare)):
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


def is_axis_unit(unit: str) -> bool:
    """Of time, or of the volume that chromatography plots against."""
    return bool(re.fullmatch(TIME_UNIT, unit) or _VOLUME_UNIT.fullmatch(unit))


def names_flow(header: str, unit: str) -> bool:
    if _FLOW_UNIT.fullmatch(unit):
        return True
    return not unit and not names_time(header) and bool(_FLOW_NAME.search(header.lower()))


def is_day_fraction(header: str) -> bool:
    return " ".join(header.lower().split()).startswith("day fraction")


def time_unit_in_name(name: str) -> str:
    """The unit that `time_min`, `Seconds` or ProCoDA's `Day fraction` stands for."""
    if is_day_fraction(name):
        return "d"
    match = _NAMED_BY_UNIT.fullmatch(name)
    # Alone, h, d and s are as likely a height, a diameter and a signal.
    return match[1].lower() if match and len(name) > 2 else ""
