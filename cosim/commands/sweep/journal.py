"""Finished runs, on disk as they come, so that a killed sweep resumes."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from cosim.errors import InputError
from cosim.files import make_folder, replacing


class Journal:
    """Rows by the hash of all that went into them, so that a changed study cannot match an old run."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.rows: dict[str, list[dict[str, Any]]] = {}
        with suppress(FileNotFoundError):
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, KeyError, TypeError):  # a line cut short by a kill
                    entry = json.loads(line)
                    self.rows[entry["key"]] = entry["rows"]

    def add(self, key: str, rows: list[dict[str, Any]]) -> None:
        self.rows[key] = rows
        with self._path.open("a", encoding="utf-8") as file:
            file.write(self._line(key))

    def keep_only(self, keys: Collection[str]) -> None:
        with replacing(self._path) as draft:
            draft.write_text("".join(self._line(key) for key in keys if key in self.rows), encoding="utf-8")

    def _line(self, key: str) -> str:
        return "\n" + json.dumps({"key": key, "rows": self.rows[key]})  # never the tail of a cut line


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    make_folder(folder)
    try:
        held = FileLock(folder / ".sweep.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another sweep is writing in {folder}. Wait for it, or choose another folder."
        ) from None
    with held:
        yield Journal(folder / "journal.jsonl")
