"""Loading a shared library without changing the working directory.

Run as a script it tries one library, so it imports only the standard library and starts in milliseconds.
"""

import ctypes
import os
import re
import sys
from pathlib import Path

LOADED = "loaded"
REFUSED = "refused: "
MISSING_LIBRARY = re.compile(r"(\S+): cannot open shared object file|Library not loaded: (\S+)")


def load(path: Path, depth: int = 0) -> ctypes.CDLL:
    """Load a library, after those beside it that it needs and does not find by itself."""
    tried = set()
    while True:
        try:
            return ctypes.CDLL(str(path))
        except OSError as error:
            missing = MISSING_LIBRARY.search(str(error))
            if not missing or depth > 20:
                raise
            needed = path.parent / Path(missing[1] or missing[2]).name
            if needed in tried or not needed.is_file():
                raise
            tried.add(needed)
            load(needed, depth + 1)


if __name__ == "__main__":
    try:
        load(Path(sys.argv[1]))
        verdict = LOADED
    except OSError as refusal:
        verdict = REFUSED + " ".join(str(refusal).split())
    os.write(1, f"\n{verdict}\n".encode(errors="replace"))
    os._exit(0)
