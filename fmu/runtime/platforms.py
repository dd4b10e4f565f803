"""This machine as an FMU names it, and how its processes end."""

import platform
import signal
import sys

_SYSTEM, _OLD_NAME, EXTENSION = {
    "win32": ("windows", "win", ".dll"),
    "darwin": ("darwin", "darwin", ".dylib"),
}.get(sys.platform, ("linux", "linux", ".so"))
_BITS = 64 if sys.maxsize > 2**32 else 32
_ARM = platform.machine().lower() in ("arm64", "aarch64")
_PROCESSOR = "aarch64" if _ARM else "x86_64" if _BITS == 64 else "x86"
PLATFORMS = (f"{_PROCESSOR}-{_SYSTEM}", f"{_OLD_NAME}{_BITS}")  # as FMI 3.0 and as the older versions name it


def how_it_ended(returncode: int) -> str:
    if returncode < 0:
        return f"{signal.strsignal(-returncode)}, signal {-returncode}"
    return f"exit status {returncode:#x}" if returncode > 255 else f"exit status {returncode}"
