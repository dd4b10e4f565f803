"""The folder of finished work.

An entry appears whole or not at all, only one process makes it, and it is checked before use. Beside it lies
a seal, which holds its hash and was last touched when the entry was last used.
"""

import contextlib
import hashlib
import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

from fmu.errors import BuildError

LIMIT_VARIABLE = "THERMOLOOP_CACHE_MB"
DEFAULT_LIMIT_MB = 2000
IN_USE_SECONDS = 3600  # a running command may come back to an entry that is no older
PRUNING_SECONDS = 60  # between two looks at the size, since a sweep may add thousands of entries
# Only these are ever removed, so that a user's files survive a cache in the wrong folder.
_OUR_NAMES = re.compile(r".*[0-9a-f]{20}.*|\.[0-9a-f]{12}(\..*)?")


def cache_dir() -> Path:
    """`THERMOLOOP_CACHE`, or else the user's cache folder. It is safe to delete."""
    if chosen := os.environ.get("THERMOLOOP_CACHE"):
        return Path(chosen).expanduser().absolute()
    import platformdirs

    return platformdirs.user_cache_path("thermoloop", appauthor=False)


def key_of(*ingredients: object) -> str:
    return hashlib.sha256(json.dumps(ingredients, sort_keys=True).encode()).hexdigest()[:24]


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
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
    """Have `make` write the entry unless it is there and undamaged. Returns whether it was."""
    if is_sound(path) and is_intact(path):
        return True
    try:
        with locked(path):
            if is_sound(path) and is_intact(path):
                return True
            _write(path, make)
    except OSError as error:
        raise BuildError(
            f"Cannot write {error.filename or path}: {error.strerror}. "
            "Set THERMOLOOP_CACHE to a folder that can be written."
        ) from error
    prune()
    return False


def recall(path: Path) -> str | None:
    """The text of an entry, unless it is absent or damaged."""
    with contextlib.suppress(OSError):
        return path.read_text(encoding="utf-8") if is_intact(path) else None
    return None


def keep(path: Path, text: str) -> None:
    """Store a text for `recall`. A cache that cannot be written only costs time."""
    with contextlib.suppress(OSError):
        _write(path, lambda scratch: scratch.write_text(text, encoding="utf-8"))
    prune()


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    from filelock import FileLock

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(_beside(path, ".lock")):
        yield


def is_intact(path: Path) -> bool:
    try:
        intact = _beside(path, ".seal").read_bytes() == _digest(path, version_of(path))
    except OSError:
        return False
    if intact:
        mark_used(path)
    return intact


def mark_used(path: Path) -> None:
    with contextlib.suppress(OSError):  # another user's cache
        _beside(path, ".seal").touch()


def version_of(path: Path | str) -> tuple[int, ...]:
    """It changes when the file does."""
    status = os.stat(path)  # noqa: PTH116
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def prune() -> None:
    """Remove the entries that have gone unused longest, until the cache is within its limit."""
    limit = os.environ.get(LIMIT_VARIABLE) or str(DEFAULT_LIMIT_MB)
    if not limit.isdecimal():
        raise BuildError(f'{LIMIT_VARIABLE} is "{limit}", and must be a whole number of megabytes.')
    stamp, now = cache_dir() / ".pruned", time.time()
    with contextlib.suppress(OSError):
        if stamp.exists() and abs(now - stamp.stat().st_mtime) < PRUNING_SECONDS:
            return
        stamp.touch()
        entries = sorted(_entries())
        excess = sum(size for _, size, _ in entries) - int(limit) * 1e6
        for used, size, paths in entries:
            if excess <= 0 or now - used < IN_USE_SECONDS:
                return
            excess -= size
            for path in paths:
                with contextlib.suppress(OSError):  # on Windows, a library that is loaded
                    remove(path)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _entries() -> Iterator[tuple[float, int, list[Path]]]:
    """When each entry was last used, its size, and its files with the seal and the lock."""
    groups: dict[str, list[Path]] = {}
    for kind in ("fmus", "fortran", "inputs", "models", "shell", "unpacked"):
        for path in cache_dir().glob(f"{kind}/*"):
            if _OUR_NAMES.fullmatch(path.name):
                groups.setdefault(re.sub(r"\.(seal|lock|complete)$", "", str(path)), []).append(path)
    for paths in groups.values():
        with contextlib.suppress(OSError):  # another process is at work on it
            files = [file for path in paths for file in (path.rglob("*") if path.is_dir() else [path])]
            used = max(path.lstat().st_mtime for path in paths)
            yield used, sum(file.lstat().st_size for file in files), paths


def _write(path: Path, make: Callable[[Path], object]) -> None:
    with atomic_file(path) as scratch:
        make(scratch)
        digest = _digest(scratch, version_of(scratch))
        if path.is_dir():
            remove(path)
    with atomic_file(_beside(path, ".seal")) as scratch:
        scratch.write_bytes(digest)


@lru_cache(maxsize=256)
def _digest(path: Path, _version: tuple[int, ...]) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)
