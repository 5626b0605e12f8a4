"""A result as named arrays and attributes, ready for HDF5 or xarray."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.model import Model, bound_model
from ..model.stimulus import Stimulus
from ..version import __version__

FORMAT_VERSION = 3  # a file is marked with the lowest format that holds it


@dataclass
class Variable:
    dimensions: tuple[str, ...]
    values: Any  # an array; or anything with `shape`, `dtype` and `blocks()`, which yields (index, array)
    units: str | None


@dataclass
class Contents:
    """A name with a slash lies in a group. A variable named after its one dimension is that axis."""

    kind: str
    variables: dict[str, Variable] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.note(format_version=1, rtdsim_version=__version__, kind=self.kind)

    def note(self, **attributes: Any) -> None:
        """Texts and numbers are stored as they are, and anything else as JSON, which has no NaN."""
        for name, value in attributes.items():
            plain = isinstance(value, str | int | float) and not isinstance(value, bool)
            self.attributes[name] = value if plain else json.dumps(value, allow_nan=False)

    def note_given(self, **attributes: Any) -> None:
        self.note(**{name: value for name, value in attributes.items() if value is not None})

    def add(self, name: str, values: Any, dimensions: Sequence[str], units: str | None = None) -> None:
        self.variables[name] = Variable(tuple(dimensions), values, units)

    def add_axis(self, name: str, values: Any, units: str | None = None) -> None:
        values = np.array(values, object) if units is None else values
        self.add(name, values, [name.rpartition("/")[2]], units)

    def add_species(self, names: Sequence[str], units: Sequence[str]) -> list[str]:
        """If there are any. Gives the last axes of the curves."""
        if names:
            self.add_axis("species", names)
            self.add("species_unit", np.array(units, object), ["species"])
        return ["zone", *["species"] * bool(names), "time"]

    def add_table(self, group: str, columns: Mapping[str, tuple[Any, str | None]]) -> None:
        """Nothing is stored for no rows, as netCDF takes an empty dimension for an unlimited one."""
        for name, (values, units) in columns.items():
            if values.shape[0]:
                self.add(f"{group}/{name}", values, ["row"], units)

    def add_rows(self, group: str, names: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        for name, cells in zip(names, zip(*rows)):
            self.add(
                f"{group}/{name}", np.array(cells, object if isinstance(cells[0], str) else None), ["row"]
            )

    def add_model(self, model: Model, name: str = "model") -> None:
        parameters = {
            key: {"value": each.value, "unit": each.unit, "min": each.min, "max": each.max}
            for key, each in model.parameters.items()
        }
        self.note(**{name: model.to_yaml(), f"{name}_parameters": parameters})
        self._add_files(name, (bound := bound_model(model)).spec.files.contents)
        self.needs_format(
            max(bound.spec.format, 2 if bound.may_change or len(bound.topology.test_flows) else 1)
        )

    def needs_format(self, version: int) -> None:
        self.note(format_version=max(version, self.attributes["format_version"]))

    def add_stimulus(self, stimulus: Stimulus) -> None:
        entries = [dict(term.fields) for term in stimulus._terms]
        for number, (entry, term) in enumerate(zip(entries, stimulus._terms)):
            if "points" in entry and term.points is not None:
                entry["points"] = name = f"stimulus_points/term_{number}"
                self.add(name, term.points, [f"point_{number}", f"column_{number}"])
        self.note(stimulus=entries)
        if stimulus._is_age:
            self.needs_format(2)
        named = [str(entry["file"]).strip() for entry in entries if "file" in entry]
        self._add_files("stimulus", {name: stimulus._files.contents[name] for name in named})

    def _add_files(self, owner: str, files: Mapping[str, bytes]) -> None:
        """Users' file names go in an attribute, since a slash in an HDF5 name would start a group."""
        if files:
            self.note(**{f"{owner}_file_names": list(files)})
        for number, content in enumerate(files.values()):
            self.add(f"{owner}_files/file_{number}", np.frombuffer(content, np.uint8), [f"byte_{number}"])
