"""Stimuli as users describe them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning, quoted, within
from ..hints import FilePath, HasArray, Value, Values
from ..quantities.units import Unit, describe, may_be_concentration, parse_unit
from ..quantities.values import plain_copy
from ..reading.fields import check_keys, expect_choice, expect_mapping, expect_text
from ..reading.files import Files
from ..reading.yamltext import line_of
from ..signals.signal import Signal
from ..signals.waveforms import Box, Function, Pieces, Pulse, Ramp, Sine, Step, Table, Waveform

# The fields of each type with their defaults. `...` marks one that is required.
STIMULUS_TYPES: dict[str, dict[str, Any]] = {
    "pulse": {"amount": None, "start": 0.0},
    "step": {"level": 1.0, "start": 0.0},
    "washout": {"level": 1.0},
    "age": {},
    "box": {"level": 1.0, "start": 0.0, "duration": ...},
    "ramp": {"slope": 1.0, "start": 0.0},
    "sine": {"amplitude": 1.0, "period": ..., "offset": 0.0},
    "table": {"points": None, "file": None, "interpolation": None, "time": None, "signal": None},
    "formula": {"value": ...},
    "function": {"value": ...},
    "pieces": {"points": ...},
}
UNLISTED_TYPES = ("function", "pieces")  # a Python function, and the form in which it is stored
# What each feeds. A washout feeds nothing: it fills the zones at the start. Nor does the age.
_WAVEFORMS: dict[str, Callable[..., Waveform]] = {
    "pulse": Pulse,
    "step": Step,
    "box": Box,
    "ramp": Ramp,
    "sine": Sine,
    "table": Table,
    "formula": Function,
    "function": Function,
    "pieces": Pieces,
}

StimulusField: TypeAlias = Value | FilePath | Sequence[Values] | HasArray | Callable[..., object]


@dataclass(frozen=True, eq=False)
class Term:
    """One of the stimuli that add up, checked as far as is possible without the model."""

    type: str
    fields: dict[str, Any]
    line: int = 0
    points: Array | None = None  # of a table of plain numbers, or of pieces
    units: tuple[Unit | None, Unit | None] = (None, None)  # from the headers of a table's file
    warnings: list[str] = field(default_factory=list)
    scalars: dict[str, Any] = field(default_factory=dict)  # as written, or by default
    rows: list[Any] | None = None  # of a table whose cells have units or parameters
    formula: Any = ...  # as written
    settled: dict[str, Any] = field(default_factory=dict)  # what its waveform takes as it stands

    @property
    def waveform(self) -> Callable[..., Waveform] | None:
        return _WAVEFORMS.get(self.type)

    @property
    def is_pulse(self) -> bool:
        return self.waveform is Pulse

    @property
    def is_unit_pulse(self) -> bool:
        return self.is_pulse and "amount" not in self.fields

    def line_of(self, key: str) -> int:
        return line_of(self.fields, key, self.line)


class Stimulus:
    """The tracer that is fed to a model. Stimuli add up with ``+``.

    Parameters
    ----------
    type : {"pulse", "step", "box", "ramp", "sine", "washout", "table", "formula", "age"}
        The shape of the stimulus. Every stimulus is zero before time 0.
    **fields
        The fields of that type, as in a model file. Values may carry units.

        - A pulse takes `amount` and `start`. Without an amount it has an area of 1.
        - A step takes `level` and `start`, and a box also needs `duration`.
        - A ramp takes `slope` and `start`.
        - A sine needs `period`, and takes `amplitude` and `offset`.
        - A washout takes `level`, at which all the zones start.
        - A table needs `points` or `file`, and takes `interpolation`. `time` and `signal` choose the
          columns of a file.
        - A formula needs `value`, which is arithmetic in `t` and the parameters.
        - The age takes nothing. It makes each curve the mean age of the fluid, and stands alone.

        All but a washout and the age take `at`, which names the inlet, or for a pulse may name a tank. In a
        model with several species, `species` names the one that is fed.

    Examples
    --------
    >>> dose = rtdsim.Stimulus("step", level=2) + rtdsim.Stimulus("pulse", amount=1, start=1)
    >>> result = rtdsim.simulate(rtdsim.load("ideal-tank"), dose, [0.5, 2])
    >>> result["drain"].round(3).tolist()
    [0.787, 2.097]
    """

    def __init__(self, type: str = "pulse", **fields: StimulusField) -> None:
        self._read(plain_copy({"type": type, **fields}), Files(Path.cwd()))

    def _read(self, written: Any, files: Files, line: int = 0, file: str = "", text: str = "") -> "Stimulus":
        self._files, self._place = files, (file, text)
        entries = written if isinstance(written, list) else [written]
        with within(file, text):
            self._terms = [_term(entry, files, line_of(entries, n, line)) for n, entry in enumerate(entries)]
            if self._is_age and len(self._terms) > 1:
                raise RtdsimError("the age cannot be added to another stimulus", "Run each on its own.", line)
        self._warnings = [warning for term in self._terms for warning in term.warnings]
        return self

    def to_list(self) -> list[dict[str, Any]]:
        """List the stimuli that add up to this one.

        Returns
        -------
        list of dict
            The fields of each, in the form that a model file and `simulate` take.

        Examples
        --------
        >>> (rtdsim.Stimulus("step", level=2) + "pulse").to_list()
        [{'type': 'step', 'level': 2}, {'type': 'pulse'}]
        """
        return [plain_copy(term.fields) for term in self._terms]

    def _inputs(self) -> list[Path]:
        return self._files.paths

    @property
    def _is_age(self) -> bool:
        return any(term.type == "age" for term in self._terms)

    @property
    def _is_simple(self) -> bool:
        """Whether it is given by a few numbers, which may be arrays of cases."""
        return all(term.scalars for term in self._terms)

    @property
    def _has_function(self) -> bool:
        return any("value" in term.settled for term in self._terms)

    def _storable(self, signals: list[Signal]) -> "Stimulus":
        """With each Python function replaced by the polynomials that stood for it, which can be stored."""
        if not self._has_function:
            return self
        entries = self.to_list()
        for entry, signal in zip((e for e, term in zip(entries, self._terms) if term.waveform), signals):
            if callable(entry.get("value")):
                del entry["value"]
                entry |= {"type": "pieces", "points": np.column_stack([signal.breaks, signal.coefficients])}
        return read_stimulus(entries, self._files)

    def _check_pulses_have_amounts(self) -> None:
        """Before a change of time unit. An area of 1 would change its size beside other tracer."""
        if any(term.is_unit_pulse for term in self._terms):
            cause = "a pulse with no amount has an area of 1 in the model's own time unit, and in no other"
            raise RtdsimError(cause, "Give the pulse an 'amount'.")

    def __add__(self, other: "StimulusLike") -> "Stimulus":
        other = as_stimulus(other)
        files = Files(self._files.folder, self._files.contents | other._files.contents)
        files.origins = self._inputs() + other._inputs()
        if any(files.contents[name] != content for name, content in self._files.contents.items()):
            raise RtdsimError("the stimuli name different tables by the same file name", "Rename one file.")
        return read_stimulus(self.to_list() + other.to_list(), files)

    def __radd__(self, other: "StimulusLike | int") -> "Stimulus":
        return self if isinstance(other, int) and other == 0 else as_stimulus(other) + self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Stimulus):
            return NotImplemented
        return len(self._terms) == len(other._terms) and all(map(_same, self._terms, other._terms))

    def __repr__(self) -> str:
        def show(fields: dict[str, Any]) -> str:
            rest = (f", {key}={value!r:.60}" for key, value in fields.items() if key != "type")
            return f"Stimulus({fields['type']!r}{''.join(rest)})"

        return " + ".join(show(term.fields) for term in self._terms) or "no stimulus"


# A function is given an array of times, or one time after another if it cannot take an array.
_OneStimulus: TypeAlias = str | Mapping[str, object] | Stimulus | Callable[..., object]
StimulusLike: TypeAlias = _OneStimulus | Sequence[_OneStimulus]


def _same(first: Term, second: Term) -> bool:
    def key(term: Term) -> Any:
        points = None if term.points is None else term.points.tobytes()
        return points, {k: str(v) for k, v in term.fields.items() if k != "points" or points is None}

    return key(first) == key(second)


def read_stimulus(written: Any, files: Files, line: int = 0, file: str = "", text: str = "") -> Stimulus:
    return Stimulus.__new__(Stimulus)._read(written, files, line, file, text)


def as_stimulus(given: Any) -> Stimulus:
    """From anything that `simulate` takes."""
    if isinstance(given, Stimulus):
        return given
    if isinstance(given, list | tuple) and any(isinstance(entry, Stimulus) for entry in given):
        return sum(map(as_stimulus, given[1:]), as_stimulus(given[0]))
    uses_files = not isinstance(given, str) and not (isinstance(given, Mapping) and "file" not in given)
    return read_stimulus(plain_copy(given), Files(Path.cwd() if uses_files else None))


def _term(entry: Any, files: Files, line: int) -> Term:
    if callable(entry):
        entry = {"type": "function", "value": entry}
    elif isinstance(entry, str):
        entry = {"type": entry}
    entry = expect_mapping(entry, "a stimulus", "{type: step, level: 1}", line)
    if "type" not in entry:
        raise RtdsimError("a stimulus needs 'type'", "Add one, such as 'type: pulse'.", line)
    kind = expect_choice(
        entry["type"], STIMULUS_TYPES, "stimulus type", line_of(entry, "type", line), UNLISTED_TYPES
    )
    entry["type"], defaults = kind, STIMULUS_TYPES[kind]
    allowed = ["type", *defaults] + ["at"] * (kind in _WAVEFORMS) + ["species"] * (kind != "age")
    check_keys(
        entry, allowed, f"the {kind} stimulus", line, [key for key in defaults if defaults[key] is ...]
    )
    if kind == "function":
        if not callable(entry["value"]):
            raise RtdsimError(
                "a function stimulus needs a Python function", "In a file, use 'formula'.", line
            )
        return Term(kind, entry, line, settled={"value": entry["value"]})
    if kind == "formula":
        return Term(kind, entry, line, formula=entry["value"])
    if kind == "table":
        way = expect_choice(entry.get("interpolation", "linear"), ("linear", "hold"), "interpolation", line)
        return replace(_table(entry, files, line), settled={"hold": way == "hold"})
    if kind == "pieces":
        points = _numbers(entry["points"])
        if points is None or points.shape[1] > 20 or points[0, 0] < 0 or (np.diff(points[:, 0]) <= 0).any():
            raise RtdsimError("pieces are rows [t, c0, c1, ...] with rising t from 0 up", line=line)
        return Term(kind, entry, line, points, settled={"points": points})
    given = [key for key, default in defaults.items() if key in entry or default is not None]
    return Term(kind, entry, line, scalars={key: entry.get(key, defaults[key]) for key in given})


def _numbers(points: Any) -> Array | None:
    try:
        if np.iscomplexobj(points):
            return None
        table = np.array(points, float)
    except (ValueError, TypeError, OverflowError):
        return None
    return (
        table if table.ndim == 2 and len(table) and table.shape[1] > 1 and np.isfinite(table).all() else None
    )


def _table(entry: dict[str, Any], files: Files, line: int) -> Term:
    if ("points" in entry) == ("file" in entry):
        raise RtdsimError("a table needs 'points' or 'file'", "Give exactly one of them.", line)
    if "file" in entry:
        return _table_from_file(entry, files, line)
    check_keys(entry, ("type", "at", "species", "points", "interpolation"), "a table of points", line)
    points, numbers = entry["points"], _numbers(entry["points"])
    if numbers is not None and numbers.shape[1] == 2:
        return Term("table", entry, line, _within_limits(numbers, line))
    if not isinstance(points, list) or not points or not all(map(_is_pair, points)):
        hint = "Write [[0, 0], [5 min, 1.5]], with finite numbers and points for decimals."
        raise RtdsimError("'points' must be pairs of time and value", hint, line_of(entry, "points", line))
    return Term("table", entry, line, rows=points)


def _within_limits(points: Array, line: int) -> Array:
    if abs(points).max() > 1e100:
        raise RtdsimError("the table's numbers are past the limit of 1e100", "Scale them down.", line)
    return points


def _is_pair(row: Any) -> bool:
    return isinstance(row, list | np.ndarray) and len(row) == 2


def _table_from_file(entry: dict[str, Any], files: Files, line: int) -> Term:
    from ..reading.series import read_series

    name = expect_text(entry["file"], "'file'", line)
    with concerning("the stimulus", line_of(entry, "file", line)):
        signals = [entry["signal"]] if "signal" in entry else []
        series = read_series(files.read(name), name, entry.get("time"), signals, ("'time:'", "'signal:'"))
    warnings = [f"{name}: {warning}" for warning in series.warnings]
    with within(name):
        time_unit = parse_unit(series.time_unit) if series.time_unit else None
    try:
        value_unit = parse_unit(series.units[0]) if series.units[0] else None
    except RtdsimError:
        value_unit = None
        warnings.append(
            f"{name}: the unit {quoted(series.units[0])} is unknown; values are used as they stand"
        )
    if value_unit and not may_be_concentration(value_unit.dimension):
        kind = describe(value_unit.dimension)
        flow = ", which is a flow" * kind.endswith("per time")
        warnings.append(
            f"{name}: its values are in {value_unit.text}, {kind}{flow}, but a stimulus is the concentration "
            "of a feed: they are used as one, and the model's flows stay as they are"
        )
    points = np.column_stack([series.time, series.values[0]])
    return Term("table", entry, line, _within_limits(points, line), (time_unit, value_unit), warnings)
