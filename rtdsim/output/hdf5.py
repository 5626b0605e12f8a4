"""HDF5 files, laid out so that netCDF readers open them too. docs/result-file.md has the format."""

import json
import math
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from ..arrays import Array
from ..errors import InUse, RtdsimError, quoted
from ..hints import FilePath
from ..model.model import Model, model_from_text
from ..model.stimulus import Stimulus, read_stimulus
from ..quantities.earlier import in_either_way
from ..reading.files import Files
from ..reading.text import as_path, read_bytes
from .contents import FORMAT_VERSION, Contents, Variable
from .kinds import KINDS, kind_named

if TYPE_CHECKING:
    from ..analysis.distribution import Distribution
    from ..fitting.result import Ranking
    from ..measurement.tracer import Tracer
    from ..simulation.result import Result
    from ..sweeps.result import Sweep

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."  # netCDF's own marker
_CHUNK = 2**15  # values
_MOST_TEXTS_CHECKED = 2**20  # in one dataset; a larger one stays on disk when its file is read
_LOCKED = re.compile("unable to lock file|already open for write", re.IGNORECASE)
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")


def write(contents: Contents, path: Path) -> None:
    # Through a Python file, a full disk is an OSError here, not a fault in the library at exit.
    # The layout of HDF5 1.8 is the oldest that has checksums on its own structures.
    with path.open("wb+") as stream, h5py.File(stream, "w", libver=("v108", "v108"), rdcc_nbytes=0) as file:
        file.attrs.update({name: _storable(value) for name, value in contents.attributes.items()})
        datasets = {name: _create(file, name, variable) for name, variable in contents.variables.items()}
        for name, variable in contents.variables.items():
            dataset = datasets[name]
            for axis, dimension in enumerate(variable.dimensions):
                if dimension != name.rpartition("/")[2]:
                    dataset.dims[axis].attach_scale(_scale(dataset.parent, dimension, dataset.shape[axis]))
        file.attrs["checksums"] = json.dumps({place: _checksum(file, place) for place in _texts(contents)})


def _storable(value: Any) -> Any:
    """HDF5 has no form for a NUL in a logger's header, or for a file name that is not Unicode."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array([_storable(each) for each in value], object)
    return _NOT_TEXT.sub("\ufffd", value) if isinstance(value, str) else value


def _texts(contents: Contents) -> Iterator[str]:
    """Where they are. HDF5 has checksums for numbers, but none for these."""
    yield from (f"/@{name}" for name, value in contents.attributes.items() if isinstance(value, str))
    for name, variable in contents.variables.items():
        if variable.units is not None:
            yield f"/{name}@units"
        if variable.values.dtype == object and variable.values.shape[0] <= _MOST_TEXTS_CHECKED:
            yield f"/{name}"


def _checksum(file: h5py.File, place: str) -> int:
    name, _, attribute = place.partition("@")
    return zlib.crc32(file[name].attrs[attribute].encode() if attribute else b"\0".join(file[name][...]))


def _create(file: h5py.File, name: str, variable: Variable) -> h5py.Dataset:
    values = variable.values
    if values.dtype == object:
        dataset = file.create_dataset(name, values.shape, h5py.string_dtype())
    else:
        dataset = file.create_dataset(
            name, values.shape, values.dtype, chunks=_chunk_shape(values.shape), fletcher32=True
        )
    for index, block in values.blocks() if hasattr(values, "blocks") else [(..., values)]:
        dataset[index] = _storable(block)
    if variable.units is not None:
        dataset.attrs["units"] = _storable(variable.units) or "1"
    if variable.dimensions == (name.rpartition("/")[2],):
        dataset.make_scale(variable.dimensions[0])
    return dataset


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Runs of neighbouring values, as they are written; about equally long, since the last is padded."""
    chunk: tuple[int, ...] = ()
    for length in reversed(shape):
        pieces = math.ceil(length / (_CHUNK // math.prod(chunk)))
        chunk = (math.ceil(length / pieces), *chunk)
    return chunk


def _scale(group: h5py.Group, dimension: str, length: int) -> h5py.Dataset:
    if dimension not in group:
        group.create_dataset(dimension, (length,), "f4").make_scale(f"{_BARE_DIMENSION}{length:10d}")
    return group[dimension]


class Reader:
    """The other direction of `Contents`."""

    def __init__(self, file: h5py.File, path: Path) -> None:
        self.file, self.path = file, path

    def __getitem__(self, name: str) -> Any:
        value = self.file.attrs[name]
        return value.item() if isinstance(value, np.generic) else value

    def json(self, name: str) -> Any:
        return json.loads(self[name])

    def get(self, name: str) -> Any:
        return self[name] if name in self.file.attrs else None

    def dataset(self, name: str) -> h5py.Dataset:
        dataset = self.file[name]
        if dataset.id.get_storage_size() == 0 < dataset.size:
            raise ValueError(f"{name} holds no data")
        return dataset

    def array(self, name: str) -> Array:
        dataset = self.dataset(name)
        return dataset.asstr()[...] if dataset.dtype == object else dataset[...]

    def units(self, name: str) -> str:
        units = self.file[name].attrs["units"]
        return "" if units == "1" else units

    def table(self, group: str, *columns: str) -> list[Array]:
        return [self.array(f"{group}/{name}") if group in self.file else np.zeros(0) for name in columns]

    def species(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Their names and their units."""
        if "species_unit" not in self.file or self.file["species_unit"].dtype != object:
            return (), ()
        return tuple(self.array("species")), tuple(self.array("species_unit"))

    def model(self, name: str = "model") -> Model:
        return in_either_way(
            lambda: model_from_text(self[name], self._files(name), f"the model in {self.path}")
        )

    def stimulus(self) -> Stimulus:
        entries = self.json("stimulus")
        for entry in entries:
            if isinstance(entry.get("points"), str):
                entry["points"] = self.array(entry["points"])
        return in_either_way(lambda: read_stimulus(entries, self._files("stimulus")))

    def _files(self, owner: str) -> Files:
        names = json.loads(self.file.attrs.get(f"{owner}_file_names", "[]"))
        return Files(
            None, {name: self.array(f"{owner}_files/file_{n}").tobytes() for n, name in enumerate(names)}
        )


def _check_not_newer(reader: Reader) -> None:
    if int(reader["format_version"]) > FORMAT_VERSION:
        news = f"has format {reader['format_version']}, and this one reads up to {FORMAT_VERSION}"
    elif reader["kind"] not in KINDS:
        news = f"holds a kind of result, {quoted(reader['kind'])}, that this one does not know"
    else:
        return
    cause = f"'{reader.path}' is from a newer rtdsim, {quoted(reader['rtdsim_version'])}: it {news}"
    raise RtdsimError(cause, "Upgrade rtdsim.")


def _check_self_contained(file: h5py.File, path: Path) -> None:
    """HDF5 can point into other files, whose bytes would then be shown and exported as results."""

    def outside(name: str, link: Any) -> str | None:
        if isinstance(link, h5py.SoftLink):  # whatever it leads to is visited too
            return None
        entry = file[name] if isinstance(link, h5py.HardLink) else None
        borrowed = isinstance(entry, h5py.Dataset) and (entry.external or entry.is_virtual)
        return name if entry is None or borrowed else None

    if name := file.visititems_links(outside):
        cause = f"'{path}' is not as rtdsim wrote it: {quoted(name)} points into another file"
        raise RtdsimError(cause, "A result holds all its own data. Ask for the original.")


@contextmanager
def opened(path: Path) -> Iterator[Reader]:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        read_bytes(path, 0)  # says why
    try:
        if not h5py.is_hdf5(path):
            hint = "Results are written by 'rtdsim run MODEL -o X.h5'."
            raise RtdsimError(f"'{path}' is not an HDF5 file", hint)
        with h5py.File(path, "r") as file:
            _check_self_contained(file, path)
            if not {"format_version", "rtdsim_version"} <= file.attrs.keys():
                raise RtdsimError(f"'{path}' is an HDF5 file, but not a result of rtdsim")
            reader = Reader(file, path)
            _check_not_newer(reader)
            yield reader
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        if isinstance(error, BlockingIOError | PermissionError) or _LOCKED.search(str(error)):
            hint = "Close it there, or wait for that program to finish."
            raise InUse(f"'{path}' is locked by another program that has it open", hint) from None
        detail = "a checksum fails" if "filter returned failure" in str(error) else str(error)[:150]
        cause = "truncated" if "truncated" in str(error) else f"damaged or incomplete ({detail})"
        raise RtdsimError(f"'{path}' is {cause}", "Copy it again, or repeat the run.") from None


def read(path: FilePath) -> "Result | Distribution | Sweep | Tracer | Ranking":
    """Read a result from an HDF5 file.

    Parameters
    ----------
    path : str or path
        A file that `save`, `sweep` or the command wrote.

    Returns
    -------
    Result, Distribution, Sweep, Tracer or Ranking
        A result equal to the one that was saved.

    Examples
    --------
    >>> rtd = rtdsim.distribution(rtdsim.load("tanks-in-series", n=4))
    >>> rtd.save("rtd.h5")
    >>> stored = rtdsim.read("rtd.h5")
    >>> stored == rtd, round(stored.variance, 3)
    (True, 0.25)
    """
    with opened(as_path(path)) as reader:
        for place, checksum in json.loads(reader.file.attrs.get("checksums", "{}")).items():
            if _checksum(reader.file, place) != checksum:
                raise ValueError(f"the checksum of {place} fails")
        return kind_named(reader["kind"]).restore(reader)
