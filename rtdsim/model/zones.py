"""The types of zone, and the fields that each takes."""

from dataclasses import dataclass

# How a zone acts in the equations.
INLET, OUTLET, JUNCTION, TANK, PLUG, DEAD = range(6)


@dataclass(frozen=True)
class ZoneType:
    role: int
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()

    @property
    def keys(self) -> tuple[str, ...]:
        return ("type", *self.required, *self.optional)


_CONTENTS = ("initial",)

ZONE_TYPES = {
    "inlet": ZoneType(INLET, optional=("flow",)),
    "outlet": ZoneType(OUTLET),
    "junction": ZoneType(JUNCTION),
    "tank": ZoneType(TANK, ("volume",), _CONTENTS),
    "plug": ZoneType(PLUG, (), ("volume", "delay", *_CONTENTS)),
    "dead": ZoneType(DEAD, ("volume",), _CONTENTS),
}
ZONE_FIELDS = tuple(dict.fromkeys(key for kind in ZONE_TYPES.values() for key in kind.keys[1:]))
