"""Writing a model as a file that finds its tables from where it is put."""

import os
from pathlib import Path
from typing import Any

from ..model.model import Model, instance_of
from ..reading import yamltext
from .atomic import check_target, replacing

MODEL_SUFFIXES = (".yaml", ".yml")


def write_model(model: Model, path: Path, inputs: list[Path]) -> list[Path]:
    """The files written. Tables that came from a stored result have no home, and are put beside it."""
    files, text, written = instance_of(model).blueprint.files, model.to_yaml(), [path]
    if files.contents:
        places = {}
        for number, (name, content) in enumerate(files.contents.items(), 1):
            if files.folder:
                places[name] = os.path.relpath(
                    files.folder / os.path.expanduser(name), path.absolute().parent
                )
                continue
            table = check_target(path.with_name(f"{path.stem}.table{number}.dat"), [".dat"], inputs)
            with replacing(table) as temporary:
                temporary.write_bytes(content)
            places[name] = table.name
            written.append(table)
        text = yamltext.dump(_moved(yamltext.parse(text), places))
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return written


def _moved(value: Any, places: dict[str, str]) -> Any:
    if isinstance(value, list):
        return [_moved(entry, places) for entry in value]
    if not isinstance(value, dict):
        return value
    return {
        k: places.get(v.strip(), v) if k == "file" and isinstance(v, str) else _moved(v, places)
        for k, v in value.items()
    }
