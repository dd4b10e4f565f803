"""A study inside its result folder, so that the folder can be moved and run again."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.files import replacing
from cosim.study.references import file_keys
from cosim.study.schema import Study
from fmu.cache import cache_dir

SUMMARY, INPUTS = "summary.json", "inputs.zip"
LARGEST_INPUT = 2**31
"""Bytes. No reader of ours takes as much."""


def input_records(study: Study) -> list[dict[str, Any]]:
    """For each file that the study reads, its plant apart: the key that names it, and its stored name."""
    named, members = _input_files(study)
    return [{"key": list(keys), "file": members[path]} for keys, path in named.items()]


def store_inputs(study: Study, folder: Path) -> None:
    if members := _input_files(study)[1]:
        with zipfile.ZipFile(
            folder / INPUTS, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
        ) as archive:
            for path, member in members.items():
                archive.write(path, member)


def _input_files(study: Study) -> tuple[dict[tuple[str | int, ...], Path], dict[Path, str]]:
    named = _controller_files(study)
    named |= {(*keys, "file"): path for keys, path in file_keys(study).items() if path.is_file()}
    return named, {path: f"{index}/{path.name}" for index, path in enumerate(dict.fromkeys(named.values()))}


def _controller_files(study: Study) -> dict[tuple[str | int, ...], Path]:
    """A user's code, and any option that names a file, such as a saved model."""
    found: dict[tuple[str | int, ...], Path] = {}
    for name, keys in study.controllers.items():
        texts: dict[tuple[str | int, ...], Any] = {("type",): keys.type.rpartition(":")[0]}
        for key, value in keys.options.items():
            listed = isinstance(value, list)
            texts |= {(key, i): each for i, each in enumerate(value)} if listed else {(key,): value}
        for place, text in texts.items():
            with suppress(OSError):  # a text that is too long to be a file's name
                if isinstance(text, str) and Path(text).suffix and (study.folder / text).is_file():
                    found["controllers", name, *place] = study.folder / text
    return found


def stored_document(path: Path) -> dict[str, Any]:
    """The study of a `summary.json`, on the FMUs and the inputs that lie beside it."""
    try:
        summary = json.loads(path.read_bytes())
        document: dict[str, Any] = summary["study"]
        for file, record in summary["fmus"].items():
            if "part" in record:
                _use_fmu(document["plant"], record, Path(file).name)
        for record in summary.get("inputs", ()):
            *keys, last = record["key"]
            table = reduce(getitem, keys, document)
            class_name = f":{table[last].rpartition(':')[2]}" if last == "type" else ""
            table[last] = f"{_unpacked(path.with_name(INPUTS), record['file'])}{class_name}"
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}. Keep the folder whole.") from error
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"it is not the summary of a run ({type(error).__name__}: {error}).") from error
    return document


def _use_fmu(plant: dict[str, Any], record: Mapping[str, Any], file: str) -> None:
    table = plant["parts"][record["part"]] if plant.get("parts") else plant
    if table.pop("model", None):  # built here, so a colleague's other platform may compile its sources
        table["compile"] = True
    for key in ("source", "compiler"):
        table.pop(key, None)
    table |= {"fmu": file, "parameters": record["parameters"]}


def _unpacked(path: Path, member: str) -> Path:
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.getinfo(member).file_size > LARGEST_INPUT:
                raise InputError(f"{member} in {path} has more than {LARGEST_INPUT:,} bytes.")
            content = archive.read(member)
    except (zipfile.BadZipFile, zlib.error, KeyError) as error:
        raise InputError(f"{path} is damaged: {error}.") from error
    target = cache_dir() / "inputs" / hashlib.sha256(content).hexdigest()[:20] / Path(member).name
    with replacing(target) as draft:
        draft.write_bytes(content)
    return target
