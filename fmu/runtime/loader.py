"""Loading a shared library without changing the working directory.

Run as a script it tries libraries, so it imports only the standard library and starts in milliseconds.
"""

import ctypes
import os
import re
import sys
from pathlib import Path

LOADED = "loaded"
REFUSED = "refused: "
_MISSING_LIBRARY = re.compile(r"(\S+): cannot open shared object file|Library not loaded: (\S+)")


def missing_library(refusal: str) -> str | None:
    """The library for want of which the system refused to load another."""
    found = _MISSING_LIBRARY.search(refusal)
    return found and (found[1] or found[2])


def load(path: Path, depth: int = 0) -> ctypes.CDLL:
    """Load a library, after those beside it that it needs and does not find by itself."""
    tried = set()
    while True:
        try:
            return ctypes.CDLL(str(path))
        except OSError as error:
            missing = missing_library(str(error))
            if not missing or depth > 20:
                raise
            needed = path.parent / Path(missing).name
            if needed in tried or not needed.is_file():
                raise
            tried.add(needed)
            load(needed, depth + 1)


if __name__ == "__main__":
    try:
        for argument in sys.argv[1:]:
            load(Path(argument))
        verdict = LOADED
    except OSError as refusal:
        verdict = REFUSED + " ".join(str(refusal).split())
    os.write(1, f"\n{verdict}\n".encode(errors="replace"))
    os._exit(0)
