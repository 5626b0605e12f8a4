"""Writing a model as a file that finds its tables from where it is put."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import RtdsimError
from ..model.model import Model, bound_model
from ..reading import yamltext
from ..reading.files import Files
from ..reading.text import decode
from .atomic import check_target, replacing

MODEL_SUFFIXES = (".yaml", ".yml")


def write_model(model: Model, path: Path, inputs: list[Path]) -> list[Path]:
    """The files written. Tables that came from a stored result have no home, and are put beside it."""
    files, text, written = bound_model(model).spec.files, model.to_yaml(), [path]
    if files.own:
        if files.folder:
            places = {name: _way_to(files.path_of(name), path) for name in files.own}
            text = yamltext.dump(_moved(yamltext.parse(text), places))
        else:
            text = _unpacked(text, files, path, inputs, written)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return written


def _unpacked(text: str, files: Files, path: Path, inputs: list[Path], written: list[Path]) -> str:
    """The text, with its files and those of its inner models written beside `path`."""
    numbers, contents = {name: n for n, name in enumerate(files.own, 1)}, dict[str, tuple[str, bytes]]()

    def moved(text: str, files: Files) -> str:
        definition, places = yamltext.parse(text), {}
        for name, is_model in _named(definition):
            key, content = files.key(name), files.read(name)
            if key not in contents:
                kind, suffix = ("model", "yaml") if is_model else ("table", "dat")
                place = f"{path.stem}.{kind}{numbers[key]}.{suffix}"
                contents[key] = (
                    place,
                    moved(decode(content)[0], files.beside(name)).encode() if is_model else content,
                )
            places[name] = contents[key][0]
        return yamltext.dump(_moved(definition, places))

    text = moved(text, files)
    if numbers.keys() - contents.keys():
        cause = "this stored model's table of zones names other files, and cannot be written out"
        raise RtdsimError(cause, "Use the model file that the result was made from.")
    for place, content in contents.values():
        written.append(check_target(path.with_name(place), [".dat", ".yaml"], inputs))
        with replacing(written[-1]) as temporary:
            temporary.write_bytes(content)
    return text


def _way_to(table: Path, model: Path) -> str:
    """Between the real folders, since `..` leaves a linked folder by another way than it came in."""
    table, start = Path(os.path.realpath(table.parent), table.name), os.path.realpath(model.parent)
    try:
        way = os.path.relpath(table, start)
    except ValueError:  # on another drive
        way = str(table)
    return way.replace(os.sep, "/")


def _moved(value: Any, places: dict[str, str]) -> Any:
    if isinstance(value, list):
        return [_moved(entry, places) for entry in value]
    if not isinstance(value, dict):
        return value
    return {
        k: places.get(v.strip(), v) if k == "file" and isinstance(v, str) else _moved(v, places)
        for k, v in value.items()
    }


def _named(value: Any) -> Iterator[tuple[str, bool]]:
    """Each file, and whether it is a model."""
    if isinstance(value, dict) and isinstance(value.get("file"), str):
        yield value["file"].strip(), str(value.get("type")).strip() == "model"
    for entry in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _named(entry)
