"""Finding a model by its built-in name or its path."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from .. import limits
from ..errors import RtdsimError, quoted, suggestion, within
from ..hints import FilePath, Value
from ..reading import yamltext
from ..reading.files import Files
from ..reading.text import as_path, decode, read_bytes
from .builtin import built_in_models
from .model import Model, model_from_text
from .stimulus import Stimulus, as_stimulus, read_stimulus

# The built-in models that a fit tries, the simpler first. The others are examples.
FLOW_MODELS = (
    "ideal-tank",
    "laminar-tube",
    "dead-space",
    "tanks-in-series",
    "dispersion-closed",
    "dispersion-open",
    "dispersion-flux",
    "tank-plug",
    "bypass-dead",
    "two-tanks",
    "tank-exchange",
    "recycle-plug",
    "plug-tanks",
    "transient-storage",
    "two-tanks-bypass",
    "partial-mixing",
    "inlet-jet",
    "inlet-plug",
    "recycle-tanks",
)


def is_model(name: str) -> bool:
    """Rather than a table: by its name, or else by a key that every model has."""
    path = model_path(name)
    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        return True
    return bool(re.search(rb"(?m)^(zones|tables):", read_bytes(path, limits.TABLE_FILE_BYTES)[:1_000_000]))


def model_path(name: str | os.PathLike[str]) -> Path:
    path, built_in = as_path(name), built_in_models()
    if name in built_in:
        return built_in[str(name)]
    if isinstance(name, str) and name == path.stem and not os.path.exists(path):
        beside = [entry.name for entry in Path().glob("*.y*ml")]
        raise RtdsimError(
            f"{quoted(name)} is no built-in model and no file", suggestion(name, [*built_in, *beside])
        )
    return path


def load(name: FilePath, /, **values: Value | Mapping[str, object]) -> Model:
    """Load a built-in model or a model file.

    Parameters
    ----------
    name : str or path
        The name of a built-in model, or else the path of a file. ``rtdsim models`` lists the names.
    **values : str, float or mapping
        Other values for the parameters, as in `Model.with_parameters`.

    Returns
    -------
    Model
        The model, checked and with its flows solved.

    Examples
    --------
    >>> model = rtdsim.load("tank-plug", V="3 L", Q="0.5 L/min")
    >>> model.zones, model.time_unit
    (('feed', 'tank', 'pipe', 'drain'), 'min')
    """
    text, warnings, files = _read(model_path(name), str(name))
    model = model_from_text(text, files, str(name), values)
    model._spec.warnings += warnings
    return model


def load_stimulus(name: str) -> Stimulus:
    """From a table; or from a YAML file that holds a stimulus, alone or under the key `stimulus`."""
    path = as_path(name)
    if path.suffix.lower() not in (".yaml", ".yml", ".json"):
        return as_stimulus({"type": "table", "file": name})
    text, _, files = _read(path, name)
    with yamltext.within_yaml(name, text):
        written = yamltext.parse(text)
        written = written.get("stimulus", written) if isinstance(written, dict) else written
        return read_stimulus(written, files, 0, name, text)


def _read(path: Path, name: str) -> tuple[str, list[str], Files]:
    content, files = read_bytes(path, limits.MODEL_FILE_BYTES), Files(path.absolute().parent)
    files.origins.append(path.absolute())
    with within(name):
        if content.startswith(b"\x89HDF"):
            raise RtdsimError(
                "this is an HDF5 file, not a model", "Open results with 'rtdsim show' or rtdsim.read."
            )
        return *decode(content), files
