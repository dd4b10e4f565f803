"""What a runner and its worker share: messages over pipes, and a block of memory that outlives a crash."""

from __future__ import annotations

import mmap
import pickle
import sys
from typing import IO, Any

GREETING = b"thermoloop worker ready\n"
STATUS_VALUES = 4096  # the plant's time and inputs, which come before the rows
STATUS_BYTES = 8 * STATUS_VALUES
LOG_MARK = b"\0end of job\0"


def send(pipe: IO[bytes], *message: Any) -> None:
    data = pickle.dumps(message)
    pipe.write(len(data).to_bytes(8, "little") + data)
    pipe.flush()


def receive(pipe: IO[bytes]) -> tuple[Any, ...] | None:
    """The next message, or None once the other process is gone."""
    size = int.from_bytes(pipe.read(8), "little")
    data = pipe.read(size)
    return pickle.loads(data) if size and len(data) == size else None


def shared_memory(descriptor: int, tag: str, size: int) -> mmap.mmap:
    """Memory with no name in any folder, which the system frees however the processes end."""
    if sys.platform == "win32":
        return mmap.mmap(-1, size, tagname=tag)
    else:  # noqa: RET505 (mypy skips a branch by platform only in this form)
        return mmap.mmap(descriptor, size)
