"""Writing so that an interruption leaves the old files or the new ones, never a mixture."""

import json
import math
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.stopping import uninterrupted
from fmu.cache import atomic_file


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """An `atomic_file` for a user's result: a failure is bad input, and SIGTERM keeps the earlier file."""
    make_folder(path.parent)
    try:
        with ExitStack() as renaming, atomic_file(path) as draft:
            yield draft
            renaming.enter_context(uninterrupted())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def publishing(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """An empty folder whose files move into `folder` together, once all are written.

    The files named in `outdated` go at the same moment; anything else in `folder` stays.
    """
    make_folder(folder)
    try:
        staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from error
    swapping = False
    try:
        yield staging
        with uninterrupted():
            swapping = True
            _swap(staging, folder, outdated)
    except BaseException:
        if not swapping:  # a swap that fails keeps the new results, and says where
            shutil.rmtree(staging, ignore_errors=True)
        raise


def _swap(staging: Path, folder: Path, outdated: Iterable[str]) -> None:
    fresh = [path.name for path in staging.iterdir()]
    old = Path(tempfile.mkdtemp(dir=staging))
    try:
        for name in {*fresh, *outdated}:
            if (folder / name).is_file():
                (folder / name).replace(old / name)
            elif (folder / name).is_dir() and name in fresh:
                raise IsADirectoryError(0, "a folder has that name", str(folder / name))
    except OSError as error:  # on Windows, a file that is open in a spreadsheet
        for path in old.iterdir():
            path.replace(folder / path.name)
        old.rmdir()
        raise InputError(
            f"Cannot replace {error.filename}: {error.strerror}. The new results are in {staging}."
        ) from error
    for name in fresh:
        (staging / name).replace(folder / name)
    shutil.rmtree(staging)


def check_inputs_survive(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    read = {path.resolve() for path in inputs}
    for path in outputs:
        if path.resolve() in read:
            raise InputError(f"Writing {path} would overwrite an input. Choose another output.")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from error


def write_json(path: Path, data: Any) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(strict(data), indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def strict(data: Any) -> Any:
    """As strict JSON has it: a number that is not finite becomes null."""
    if hasattr(data, "tolist"):
        data = data.tolist()
    if isinstance(data, Mapping):
        return {key: strict(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [strict(value) for value in data]
    if isinstance(data, float) and not math.isfinite(data):
        return None
    return str(data) if isinstance(data, Path) else data
