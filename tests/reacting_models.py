"""Small models with species, which several test files use."""

import rtdsim

TANK, PLUG = {"type": "tank", "volume": 1}, {"type": "plug", "volume": 1}
PAIRING = [{"equation": "A + B -> C", "k": 2}]


def mass_action(*pairs):
    return [{"equation": equation, "k": k} for equation, k in pairs]


def closed_tank(species, initial, reactions):
    zones = {"tank": TANK | {"initial": initial}}
    return rtdsim.Model.from_dict({"species": species, "zones": zones, "streams": [], "reactions": reactions})


def one_zone(zone, reactions, feed, flow=1, species=("A", "B", "C"), **more):
    zones = {
        "feed": {"type": "inlet", "flow": flow, "concentration": feed},
        "z": zone,
        "drain": {"type": "outlet"},
    }
    parts = {
        "species": list(species),
        "zones": zones,
        "streams": ["feed -> z -> drain"],
        "reactions": reactions,
    }
    return rtdsim.Model.from_dict(parts | more)
