"""Find a C compiler, and turn an FMU's sources into its binary."""

import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from fmu import cache
from fmu.errors import BuildError

TARGETS = {
    "x86_64-linux": "x86_64-linux-gnu.2.17",
    "aarch64-linux": "aarch64-linux-gnu.2.17",
    "x86_64-windows": "x86_64-windows-gnu",
    "x86_64-macos": "x86_64-macos",
    "aarch64-macos": "aarch64-macos",
}
_SHORT_NAMES = {
    "linux": "x86_64-linux", "linux64": "x86_64-linux",
    "windows": "x86_64-windows", "win64": "x86_64-windows",
    "macos": "aarch64-macos", "darwin64": "x86_64-macos",
}  # fmt: skip
_BINARIES = {"linux": ("linux64", ".so"), "windows": ("win64", ".dll"), "macos": ("darwin64", ".dylib")}
_OPTIMISATION = {
    "fmi2.c": "-O1 -ftree-slp-vectorize",  # -O2 takes twice as long to compile, and gains a few per cent
    "step.c": "-O2 -ftree-vectorize -fno-trapping-math",
    "model.c": "-O0",
}
SOURCE_FILES = tuple(_OPTIMISATION)


@dataclass(frozen=True)
class Toolchain:
    command: tuple[str, ...]
    system: str
    stamp: str  # changes with the compiler's version

    def binary_path(self, identifier: str) -> str:
        folder, suffix = _BINARIES[self.system]
        return f"binaries/{folder}/{identifier}{suffix}"

    def compile(self, folder: Path, shell_key: str, shell_file: str = "fmi2.c") -> bytes:
        """The shared library of the sources in `folder`. The shell, the same for all, is compiled once."""
        shell = cache.cache_dir() / "shell" / f"{cache.key_of(shell_key, self.command, self.stamp)}.o"
        with ThreadPoolExecutor() as pool:
            jobs: list[Future] = [
                pool.submit(cache.ensure, shell, lambda path: self._object(folder, shell_file, path)),
                pool.submit(self._object, folder, "step.c", folder / "step.o"),
                pool.submit(self._object, folder, "model.c", folder / "model.o"),
            ]
        for job in jobs:
            job.result()
        library = folder / f"library{_BINARIES[self.system][1]}"
        self._run(["-shared", "-s", "-o", library.name, str(shell), "step.o", "model.o", "-lm"], folder)
        return library.read_bytes()

    def _object(self, folder: Path, source: str, output: Path) -> None:
        flags = [
            "-std=c99",
            *_OPTIMISATION.get(source, "-O3").split(),
            "-fvisibility=hidden",
            "-fno-math-errno",
            "-ffp-contract=off",
        ]
        flags += [] if self.system == "windows" else ["-fPIC"]
        # Zig turns its undefined-behaviour checks on at -O0, and they need a library of their own.
        flags += ["-fno-sanitize=undefined"] if "ziglang" in self.command else []
        self._run([*flags, "-I", str(fmi_headers()), "-c", source, "-o", str(output)], folder)

    def _run(self, arguments: Sequence[str], folder: Path) -> None:
        try:
            done = subprocess.run(
                [*self.command, *arguments], cwd=folder, capture_output=True, text=True, errors="replace"
            )
        except OSError as error:
            raise BuildError(f"Cannot run the C compiler {self.command[0]}: {error.strerror}.") from error
        if done.returncode:
            raise BuildError(
                f"The C compiler ({shlex.join(self.command)}) failed. Set CC to a working gcc or clang.\n"
                + "\n".join((done.stderr or done.stdout).splitlines()[:20])
            )


def fmi_headers() -> Path:
    return _package_folder("fmpy") / "c-code"  # type: ignore[operator]


def find_toolchain(target: str | None) -> Toolchain:
    """`CC`, the system's compiler or Zig, in that order. Another target always takes Zig."""
    if target is not None:
        name = _SHORT_NAMES.get(target, target)
        if name not in TARGETS:
            raise BuildError(f'"{target}" is not a target. Choose from {", ".join(TARGETS)}.')
        if zig := _zig(("-target", TARGETS[name]), name.partition("-")[2]):
            return zig
        raise BuildError(f"Building for {name} needs Zig. Install it with: pip install ziglang")

    system = {"win32": "windows", "darwin": "macos"}.get(sys.platform, "linux")
    if chosen := os.environ.get("CC", "").strip():
        try:
            words = [chosen] if shutil.which(chosen) else shlex.split(chosen, posix=os.name != "nt")
        except ValueError:  # a lone quote
            words = [chosen]
        if found := _installed(words, system):
            return found
        raise BuildError(f'The C compiler "{chosen}" named by CC was not found. Correct CC, or unset it.')
    candidates = (_installed([name], system) for name in ("cc", "gcc", "clang"))
    if found := next(filter(None, candidates), None) or _zig((), system):
        return found
    raise BuildError(
        "No C compiler was found. Install gcc or clang (apt install gcc, xcode-select --install), "
        "or let ThermoLoop bring one: pip install ziglang"
    )


def _installed(words: list[str], system: str) -> Toolchain | None:
    program = shutil.which(words[0])
    if program is None:
        return None
    program = os.path.abspath(program)  # noqa: PTH100 (a compiler may act on the name of its link)
    return Toolchain((program, *words[1:]), system, _stamp(Path(program)))


def _zig(options: tuple[str, ...], system: str) -> Toolchain | None:
    folder = _package_folder("ziglang")
    if folder is None:
        return None
    return Toolchain(
        (sys.executable, "-m", "ziglang", "cc", *options), system, _stamp(folder / "__init__.py")
    )


def _stamp(program: Path) -> str:
    status = program.stat()
    return f"{platform.machine()} {program.resolve()} {status.st_size} {status.st_mtime_ns}"


def _package_folder(name: str) -> Path | None:
    """Where a package is installed, without importing it."""
    spec = importlib.util.find_spec(name)
    return Path(spec.origin).parent if spec and spec.origin else None
