"""Rumoca in a process of its own. It overflows its stack on some models, which would end the caller."""

import sys

_REFUSED, _PANICKED = 3, 4  # exit statuses


class RumocaError(Exception):
    """Rumoca has refused the model, in these words."""


class RumocaCrash(RumocaError):
    """It has failed by a fault of its own."""


def flat_json(entry: str, model: str) -> bytes:
    """The flat tree of `model`, from the file `entry` and its neighbours."""
    import importlib.util
    import subprocess
    from pathlib import Path

    package = importlib.util.find_spec("rumoca")
    assert package is not None and package.origin is not None
    # Without `site`, and with no import but this one, the process starts in a fraction of the time.
    command = [sys.executable, "-I", "-S", __file__, str(Path(package.origin).parents[1]), entry, model]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode == 0:
        return done.stdout
    if done.returncode == _REFUSED:
        raise RumocaError(done.stdout.decode())
    last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    raise RumocaCrash(done.stdout.decode() if done.returncode == _PANICKED else last_words or "it crashed")


def _serve(packages: str, entry: str, model: str) -> int:
    sys.path.append(packages)
    import rumoca

    try:
        reply, status = rumoca.Session([]).load(entry, model=model).to_json("flat", pretty=False), 0
    except rumoca.RumocaError as error:
        reply, status = str(error), _REFUSED
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how Rust reports its own bugs; not importable
            raise
        reply, status = str(error), _PANICKED
    sys.stdout.buffer.write(reply.encode(errors="replace"))
    return status


if __name__ == "__main__":
    sys.exit(_serve(*sys.argv[1:]))
