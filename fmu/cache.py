"""The folder of finished work. An entry appears whole or not at all, and only one process makes it."""

import contextlib
import hashlib
import json
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from fmu.errors import BuildError


def cache_dir() -> Path:
    """`THERMOLOOP_CACHE`, or else the user's cache folder. It is safe to delete."""
    if chosen := os.environ.get("THERMOLOOP_CACHE"):
        return Path(chosen).expanduser().absolute()
    import platformdirs

    return platformdirs.user_cache_path("thermoloop", appauthor=False)


def key_of(*ingredients: object) -> str:
    return hashlib.sha256(json.dumps(ingredients, sort_keys=True).encode()).hexdigest()[:24]


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def ensure(
    path: Path, make: Callable[[Path], object], is_sound: Callable[[Path], bool] = Path.is_file
) -> bool:
    """Have `make` write the entry unless it is there already. Returns whether it was."""
    if is_sound(path):
        return True
    from filelock import FileLock

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_name(f"{path.name}.lock")):
            if is_sound(path):
                return True
            with replacing(path) as scratch:
                make(scratch)
    except OSError as error:
        raise BuildError(
            f"Cannot write {error.filename or path}: {error.strerror}. "
            "Set THERMOLOOP_CACHE to a folder that can be written."
        ) from error
    return False
