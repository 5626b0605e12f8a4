"""The types of zone, and the fields that each takes."""

from collections.abc import Callable
from dataclasses import dataclass

from .dispersion import BOUNDARIES, Dispersion
from .laminar import Laminar
from .shape import Shape
from .tanks import Tanks

# How a zone acts in the equations.
INLET, OUTLET, JUNCTION, TANK, PLUG, DEAD, SHAPED = range(7)


@dataclass(frozen=True)
class ZoneType:
    role: int
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    shape: Callable[..., Shape] | None = None  # takes the zone's fields among RANGES and CHOICES

    @property
    def keys(self) -> tuple[str, ...]:
        return ("type", *self.required, *self.optional)


_CONTENTS = ("initial", "decay")
RANGES = {"n": (0.5, 10_000), "peclet": (0.01, 10_000)}
CHOICES = {"boundary": BOUNDARIES}
TIME_POWERS = {"flow": -1, "exchange": -1, "decay": -1, "delay": 1}  # in the units of these fields
TABLE_FIELDS = ("file", "points", "time", "signal", "formula", "end")

ZONE_TYPES = {
    "inlet": ZoneType(INLET, optional=("flow", "concentration")),
    "outlet": ZoneType(OUTLET),
    "junction": ZoneType(JUNCTION),
    "tank": ZoneType(TANK, ("volume",), _CONTENTS),
    "storage": ZoneType(TANK, ("volume",), ("capacity", *_CONTENTS)),
    "plug": ZoneType(PLUG, (), ("volume", "delay", *_CONTENTS)),
    "dead": ZoneType(DEAD, ("volume",), _CONTENTS),
    "tanks": ZoneType(SHAPED, ("volume", "n"), _CONTENTS, Tanks),
    "dispersion": ZoneType(
        SHAPED, ("volume", "peclet"), ("boundary", "stagnant", "exchange", *_CONTENTS), Dispersion
    ),
    "laminar": ZoneType(SHAPED, ("volume",), _CONTENTS, Laminar),
    "measured": ZoneType(SHAPED, (), (*TABLE_FIELDS, "flow", *_CONTENTS)),
}
_OTHER_NAMES = {
    "tank": "cstr cfstr cmfr cmr mfr stirred mixed mixer wellmixed stirredtank backmix compartment",
    "storage": "reservoir clearwell hopper silo buffer surge fedbatch semibatch variablevolume",
    "plug": "pfr delay plugflow pipe lag deadtime piston",
    "tanks": "tis cascade tanksinseries ncstr cstrs",
    "dispersion": "adm axial axialdispersion",
    "junction": "split splitter tee node merge",
    "inlet": "feed source in",
    "outlet": "drain sink out",
    "dead": "deadzone deadvolume stagnant",
}
ZONE_FIELDS = tuple(dict.fromkeys(key for kind in ZONE_TYPES.values() for key in kind.keys[1:]))
NUMERIC_FIELDS = tuple(key for key in ZONE_FIELDS if key not in (*CHOICES, *TABLE_FIELDS, "concentration"))


def meant_type(written: object) -> str | None:
    """The type that engineers know by this name too, such as `tank` for CSTR."""
    word = "".join(filter(str.isalpha, str(written)[:40].lower()))
    return next((kind for kind in ZONE_TYPES if word in (kind, *_OTHER_NAMES.get(kind, "").split())), None)
