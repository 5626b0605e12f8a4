"""The model as users hold it."""

from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import RtdsimError, concerning, quoted, within
from ..hints import FilePath, Value
from ..presenting import presenter
from ..quantities.expression import parse
from ..quantities.parameters import Parameter, Parameters
from ..quantities.quantity import Quantity, divide, multiply
from ..quantities.schedule import is_schedule
from ..quantities.units import TIME, Unit, parse_unit
from ..quantities.values import plain_copy
from ..reading import yamltext
from ..reading.files import Files
from .baretimes import in_a_model, rewrite_all
from .bound import BoundModel
from .faults import Faults
from .spec import Spec

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Model:
    """A network of zones with solved flows.

    A model is immutable. Make one with `load`, `Model.from_dict` or `Model.from_graph`, not by calling the
    class.

    Examples
    --------
    >>> model = rtdsim.load("two-tanks")
    >>> model.name, model.parameters["a"].value
    ('Two tanks in series', 0.108)
    """

    def __init__(self, spec: Spec, parameters: Parameters | None = None) -> None:
        if not isinstance(spec, Spec):
            raise RtdsimError("a Model is not made directly", "Use rtdsim.load or rtdsim.Model.from_dict.")
        self._spec = spec
        self._parameters = parameters or spec.parameters
        self._bound = BoundModel(spec, self._parameters, self._parameters.values, Faults())
        if spec.stimulus is not None:
            _ = self._bound.inputs  # so that its mistakes are found now

    @classmethod
    def from_dict(cls, mapping: Mapping[str, object]) -> "Model":
        """Make a model from a mapping with the shape of a model file.

        Parameters
        ----------
        mapping : mapping
            The `zones`, the `streams` and any other keys. File names are relative to the working folder.

        Returns
        -------
        Model
            The model, checked and with its flows solved.

        Examples
        --------
        >>> zones = {
        ...     "feed": {"type": "inlet", "flow": "2 L/min"},
        ...     "tank": {"type": "tank", "volume": "10 L"},
        ...     "drain": {"type": "outlet"},
        ... }
        >>> model = rtdsim.Model.from_dict({"zones": zones, "streams": ["feed -> tank -> drain"]})
        >>> round(rtdsim.distribution(model).mean, 3)
        5.0
        """
        return cls(Spec(plain_copy(mapping), Files(Path.cwd())))

    @classmethod
    def from_graph(cls, graph: "nx.Graph") -> "Model":
        """Make a model from a networkx graph.

        Parameters
        ----------
        graph : networkx.Graph
            Its nodes and edges have the fields of zones and streams, in the units that
            ``graph.graph["units"]`` names. Other attributes are passed over.

        Returns
        -------
        Model
            The model, checked and with its flows solved.

        Examples
        --------
        >>> graph = rtdsim.load("ideal-tank").graph
        >>> graph.nodes["tank"]["volume"] = 4
        >>> round(rtdsim.distribution(rtdsim.Model.from_graph(graph)).mean, 3)
        4.0
        """
        from .graph import graph_to_mapping

        return cls.from_dict(graph_to_mapping(graph))

    @property
    def graph(self) -> "nx.DiGraph":
        """The network as a new networkx DiGraph, with each edge's solved `flow`, at time 0 if it changes."""
        from .graph import to_graph

        return to_graph(self._bound)

    @property
    def name(self) -> str:
        """The name that the model gives itself, which may be empty."""
        return self._spec.name

    @property
    def description(self) -> str:
        """The model's description, which may be empty."""
        return self._spec.description

    @property
    def zones(self) -> tuple[str, ...]:
        """The names of the zones, including the inlets and outlets."""
        return tuple(self._spec.topology.names)

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species, of which there may be none."""
        return self._bound.species

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The parameters by name. Each has a `value`, a `unit`, and a `min` and `max` that may be None."""
        return MappingProxyType(self._parameters.public)

    @property
    def time_unit(self) -> str:
        """The unit of the times in results, which is empty if the model has none."""
        return self._bound.scales.time.text

    def with_parameters(self, /, **values: Value | Mapping[str, object]) -> "Model":
        """Make a copy with other values for some parameters.

        Parameters
        ----------
        **values : str, float or mapping
            The new values by name. A bare number keeps the unit that the parameter had. A mapping is a
            schedule, as in a model file, and its `file` is relative to the working folder. In a model with
            the parameters `V` and `Q`, `tau` sets V/Q: by changing V, or Q if V is given too.

        Returns
        -------
        Model
            The copy, with its flows solved again.

        Examples
        --------
        >>> model = rtdsim.load("ideal-tank", V="3 L", Q="0.5 L/min")
        >>> volume = model.with_parameters(tau="10 min").parameters["V"]
        >>> round(volume.value, 3), volume.unit
        (5.0, 'L')
        """
        return _with_values(self._spec, self._parameters, values, self)

    def to_yaml(self) -> str:
        """Write the model out as the text of a model file.

        Returns
        -------
        str
            The YAML text, with the present values of the parameters.

        Examples
        --------
        >>> import yaml
        >>> yaml.safe_load(rtdsim.load("ideal-tank", V=2.5).to_yaml())["parameters"]["V"]
        2.5
        """
        return self._yaml

    @cached_property
    def _yaml(self) -> str:
        spec = self._spec
        if self._parameters is spec.parameters:
            return str(spec.text) or yamltext.dump(spec.definition)
        newer = (
            {"format": max(spec.format, 2)}
            if self._parameters.schedules and "format" in spec.definition
            else {}
        )
        return yamltext.dump({**spec.definition, **newer, "parameters": self._parameters.definitions})

    def plot(self, path: FilePath | None = None, ax: "Axes | None" = None, open: bool = False) -> "Figure":
        """Draw the network.

        Parameters
        ----------
        path : str or path, optional
            A ``.png``, ``.svg`` or ``.pdf`` file to save the figure in. Without one, pyplot makes the figure,
            so that it can be shown.
        ax : matplotlib.axes.Axes, optional
            Axes to draw in.
        open : bool
            Whether to draw the zones inside each zone of type model, which is otherwise one box.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Examples
        --------
        >>> figure = rtdsim.load("recycle-plug").plot("network.svg")
        >>> len(figure.axes)
        1
        """
        return presenter().plot(self, path, ax, opened=open)

    def _repr_html_(self) -> str:
        return presenter().to_html(self)

    def _inputs(self) -> list[Path]:
        return self._spec.files.paths

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return self._yaml == other._yaml and self._spec.files.contents == other._spec.files.contents

    def __hash__(self) -> int:
        return hash(self._yaml)

    def __reduce__(self) -> tuple[Any, ...]:
        return model_from_text, (
            self._yaml,
            Files(None, self._spec.files.contents),
            self._spec.file,
        )

    def __repr__(self) -> str:
        return f"<rtdsim.Model {self.name or self._spec.file!r}: {len(self.zones):,} zones>"


def model_from_text(text: str, files: Files, file: str, values: Mapping[str, Any] | None = None) -> Model:
    with yamltext.within_yaml(file, text):
        spec = Spec(yamltext.parse(text), files, file, text)
        return _with_values(spec, spec.parameters, values) if values else Model(spec)


def _with_values(
    spec: Spec, parameters: Parameters, values: Mapping[str, Any], model: Model | None = None
) -> Model:
    """`model` is that of the spec and these parameters, if it has been made."""
    with within(spec.file):
        schedules = {name: entry for name, value in values.items() if (entry := _schedule_in(name, value))}
        if sets_space_time(parameters, values):
            if "Q" in schedules or ("Q" in parameters.changing and "Q" not in values):
                raise RtdsimError("tau is V/Q, and Q changes in time", "Set V instead.")
            return _with_space_time(model or Model(spec), dict(values))
        for name, entry in schedules.items():
            if isinstance(entry.get("file"), str):
                with concerning(f"parameter {quoted(name)}"):
                    files, entry["file"] = spec.files.including(entry["file"].strip())
                spec = spec.with_files(files)
        if values:
            parameters = parameters.replaced({**values, **schedules}, spec.files if schedules else None)
    return Model(spec, parameters)


def _schedule_in(name: str, value: Any) -> dict[str, Any] | None:
    """If the value is a mapping, or the text of one."""
    if type(value) is float or not (isinstance(value, Mapping) or str(value).lstrip().startswith("{")):
        return None
    with concerning(f"parameter {quoted(name)}"):
        entry = plain_copy(value if isinstance(value, Mapping) else yamltext.parse(str(value)))
        if not is_schedule(entry):
            hint = "Write it like {file: plant.csv, signal: Flow}."
            raise RtdsimError("a schedule needs 'points', 'file' or 'formula'", hint)
    return entry


def time_unit_of(written: object) -> Unit:
    with concerning("the time unit"):
        if (unit := parse_unit(written)).dimension != TIME:
            raise RtdsimError(f"{quoted(written)} is not a time", "Use s, min, h or d.")
    return unit


def reported_in(model: Model, unit: str | None) -> Model:
    """The same vessel and stimulus, with results in another time unit. A model that has none is given it."""
    bound = bound_model(model)
    if unit is None or unit == model.time_unit:
        return model
    old, new, spec = bound.scales.time, time_unit_of(unit), bound.spec
    definition = yamltext.parse(model.to_yaml())
    if old.text and old.factor != new.factor:
        if bound.mixture and bound.mixture.rates.has_bare_times:
            cause = (
                f"a reaction's rate is per {old.text} without saying so, and cannot be turned into {new.text}"
            )
            raise RtdsimError(cause, "Give it a unit.")
        rewrite_all(
            in_a_model(definition, spec, bound.parameters, bound.at_zero, old, bound.scales.plain), old, new
        )
        terms = spec.stimulus._terms if spec.stimulus and len(bound.network.inlets) else []
        if terms and (bound.network.initial.any() or not all(term.is_unit_pulse for term in terms)):
            bound.stimulus._check_pulses_have_amounts()
    definition["units"] = {**(definition.get("units") or {}), "time": new.text}
    found = model_from_text(yamltext.dump(definition), spec.files, spec.file)
    if old.text and spec.flowsheet.units and not _is_the_same(bound, found._bound, new.factor / old.factor):
        cause = f"an inner model counts {old.text} without saying so, and cannot be turned into {new.text}"
        raise RtdsimError(cause, f"Give it 'units: {{time: {old.text}}}'.")
    found._spec.warnings = spec.warnings + bound.of_bare_times()
    return found


def _is_the_same(first: BoundModel, second: BoundModel, factor: float) -> bool:
    """But for a time unit that is so many times as long."""
    old, new = first.network, second.network
    pairs = (old.volume, new.volume), (factor * old.flow, new.flow), (factor * old.decay, new.decay)
    return all(
        np.allclose(a, b, 1e-9, 0) for a, b in (*pairs, (old.cumulants[1] / factor**2, new.cumulants[1]))
    )


def sets_space_time(parameters: Parameters, names: Collection[str]) -> bool:
    return "tau" in names and "tau" not in parameters.names and {"V", "Q"} <= parameters.names


def _with_space_time(model: Model, values: dict[str, Any]) -> Model:
    if {"V", "Q"} <= values.keys():
        raise RtdsimError("V, Q and tau are all set, but tau is V/Q", "Keep two of them.")
    with concerning("parameter 'tau'"):
        tau = parse(plain_copy(values.pop("tau")), frozenset()).evaluate({})
        if not (tau.value > 0 and (tau.is_plain or tau.dimension == TIME)):
            raise RtdsimError("it must be a time above zero", "Write it like 140 or 140 s.")
        held, changed = ("V", "Q") if "V" in values else ("Q", "V")
        other, unit = model._parameters.replaced(values).values[held], model._bound.scales.time
        if other.is_plain and not (tau.is_plain or unit.text):
            return _with_space_time(
                reported_in(model, tau.reported.text),
                values | {"tau": float(tau.value / tau.reported.factor)},
            )
        if other.is_plain:
            tau = tau if tau.is_plain else Quantity(tau.value / unit.factor)
        elif tau.is_plain:
            unit = (
                next(filter(None, (each.part(TIME) for each in other.written)), unit)
                if not unit.text
                else unit
            )
            if not unit.text:
                raise RtdsimError("it has no unit, but V has one", "Write it like 140 s.")
            tau = Quantity(tau.value * unit.factor, TIME, (unit,))
    found = multiply(other, tau) if held == "Q" else divide(other, tau)
    text = f"{float(found.value / found.reported.factor)!r} {found.reported.text}".rstrip()
    return model.with_parameters(**values, **{changed: text})


def bound_model(model: Model) -> BoundModel:
    if not isinstance(model, Model):
        hint = (
            "Give its .model."
            if hasattr(type(model), "model")
            else "Make one with rtdsim.load(name_or_path)."
        )
        raise RtdsimError(f"expected a model, not {model!r:.60}", hint)
    return model._bound
