"""A Python process of our own, and messages to and from it.

It is a fresh interpreter on every platform, and never imports the user's script. Messages come on its
standard input and leave on its standard output; whatever else it prints goes to its standard error.
"""

from __future__ import annotations

import io
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import cloudpickle

GREETING = b"thermoloop worker ready\n"
Message = tuple[Any, ...]
Send = Callable[..., None]


class ChildTraceback(Exception):
    """Shows, as the cause of an exception, where in the other process it was raised."""


def send(pipe: IO[bytes], *message: Any) -> None:
    data = pickle.dumps(message)
    pipe.write(len(data).to_bytes(8, "little") + data)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Iterator[Message]:
    while (size := int.from_bytes(pipe.read(8), "little")) and len(data := pipe.read(size)) == size:
        yield pickle.loads(data)


def launch(module: str, *arguments: object, **options: Any) -> subprocess.Popen[bytes]:
    """Call `main(*arguments)` of that module in a new process. `options` are those of `Popen`."""
    root = str(Path(__file__).parents[2])
    boot = f"import sys; sys.path.append({root!a}); from {module} import main; main(*{arguments!a})"
    return subprocess.Popen(
        # -P keeps the working directory off the import path; -u lets an FMU's last printf out before a crash.
        [sys.executable, "-P", "-u", "-c", boot],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,  # Ctrl-C is for the parent to handle
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same on Windows
        **options,
    )


def messages(process: subprocess.Popen[bytes]) -> Iterator[Message]:
    """What the child sends, until it is gone."""
    assert process.stdout is not None
    with process.stdout as pipe:
        while pipe.readline() not in (GREETING, b""):  # start-up scripts may print
            pass
        yield from _receive(pipe)


def kill(process: subprocess.Popen[bytes]) -> None:
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)  # its own session, with any tool that an FMU started
    process.kill()
    process.wait()
    with suppress(OSError):
        assert process.stdin is not None
        process.stdin.close()


def adopt_path(path: list[str]) -> None:
    """The parent's import path comes last, so a user's files shadow no package."""
    sys.path += [entry for entry in path if entry not in sys.path]


def connect(on_message: Callable[[Message], object]) -> Send:
    """The child's first act. From now on it ends with its parent, and sends what it prints as "print"."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    lock = threading.Lock()

    def reply(*message: Any) -> None:
        with lock:
            send(replies, *message)

    def listen() -> None:
        for message in _receive(requests):
            on_message(message)
        _die()

    sys.stdout, sys.stderr = _Forwarded("stdout", reply), _Forwarded("stderr", reply)
    replies.write(b"\n" + GREETING)
    replies.flush()
    threading.Thread(target=listen, daemon=True).start()
    threading.Thread(target=_watch_parent, args=(os.getppid(),), daemon=True).start()
    return reply


def pickled_error(error: BaseException) -> bytes:
    """The exception, as much of it as survives pickling."""
    for candidate in (error, _Rebuilt(error, error.args, vars(error)), _Rebuilt(error, (str(error),), {})):
        with suppress(Exception):
            data: bytes = cloudpickle.dumps(candidate)
            if str(pickle.loads(data)) == str(error):
                return data
    return pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))


class _Rebuilt:
    """Unpickles as an exception without calling its constructor, whose arguments may not be its `args`."""

    def __init__(self, error: BaseException, arguments: tuple[Any, ...], attributes: dict[str, Any]) -> None:
        self._recipe = (type(error).__new__, (type(error), *arguments), attributes)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


class _Forwarded(io.TextIOBase):
    encoding = "utf-8"

    def __init__(self, stream: str, reply: Send) -> None:
        self._stream, self._reply = stream, reply

    def write(self, text: str) -> int:
        self._reply("print", self._stream, text)
        return len(text)


def _watch_parent(parent: int) -> None:
    """The pipe stays open after the parent's death if it had forked."""
    while os.getppid() == parent:
        time.sleep(0.5)
    _die()


def _die() -> None:
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)  # with any tool that an FMU started
    os._exit(0)
