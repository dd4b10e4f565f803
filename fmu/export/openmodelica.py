"""The OpenModelica route: `omc` loads the sources, checks the model and exports it with CVODE."""

import logging
import math
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from functools import cache
from numbers import Integral, Real
from pathlib import Path

from fmu.errors import BuildError
from fmu.export.openmodelica_process import run_statements

DEFAULT_DEADLINE = 900.0  # s

_log = logging.getLogger(__name__)

_IDENTIFIER = r"(?:[A-Za-z_][A-Za-z0-9_]*|'[^'\"\\\x00-\x1f]+')"
_NAME = re.compile(rf"{_IDENTIFIER}(?:\.{_IDENTIFIER})*")
_MESSAGE = re.compile(
    r"^(?:\[(?P<file>[^\n]*?):(?P<line>\d+):\d+-\d+:\d+:\w+\] )?(?P<level>Error|Warning|Notification): ",
    re.MULTILINE,
)
_VALUE = re.compile(r'^(?:true|false|"(?:[^"\\]|\\.)*")$', re.MULTILINE | re.DOTALL)
_END_OF_STEP = "thermoloop: end of step"
_CONFIGURED = "ThermoLoopConfigured"  # the package that holds a model with its parameter overrides

Parameters = Mapping[str, float | int | bool | str]


def find_omc() -> Path | None:
    """`omc` under OPENMODELICAHOME, or else on the PATH."""
    home = os.environ.get("OPENMODELICAHOME")
    found = (home and shutil.which("omc", path=Path(home, "bin"))) or shutil.which("omc")
    return Path(found).absolute() if found else None


def omc_version(omc: Path | None) -> str:
    """What `omc` calls itself, such as "v1.25.7-cmake"."""
    omc = _required(omc)
    return _version(omc, omc.stat().st_mtime_ns)


def check_model(model: str, sources: Sequence[Path]) -> list[str]:
    """Load and check `model`. Returns omc's warnings, and raises `BuildError` with its errors."""
    with tempfile.TemporaryDirectory(prefix="thermoloop-omc-", ignore_cleanup_errors=True) as folder:
        return _run(model, [*_loading(model, sources), _checking(model, model)], Path(folder))


def export_fmu(model: str, sources: Sequence[Path], parameters: Parameters, output: Path) -> None:
    """Write `model` as an FMI 2.0 FMU for model exchange and co-simulation.

    `sources` are .mo files and package folders. `parameters` are compiled in as the new defaults.
    """
    steps = _loading(model, sources)
    prefix = "_".join(re.findall(r"[A-Za-z0-9_]+", model)[-1:]).lstrip("0123456789") or "Model"
    exported = model
    if parameters:
        exported = f"{_CONFIGURED}.{prefix}"
        packages = {model.partition(".")[0], *(re.split(r"[. ]", source.name)[0] for source in sources)}
        changes = ", ".join(_modification(name, value, packages) for name, value in parameters.items())
        text = f"package {_CONFIGURED} model {prefix} extends .{model}({changes}); end {prefix}; "
        steps.append((f"loadString({_quoted(f'{text}end {_CONFIGURED};')})", "The parameters were refused."))
    steps += [
        # Without CVODE, co-simulation takes one explicit Euler step per call, and diverges in silence.
        (
            'setCommandLineOptions("--fmiFlags=s:cvode")',
            "This OpenModelica cannot export with CVODE. Install a newer one.",
        ),
        _checking(model, exported),
        (
            f'buildModelFMU({exported}, version="2.0", fmuType="me_cs", fileNamePrefix="{prefix}")',
            f"OpenModelica could not export {model}.",
        ),
    ]
    with tempfile.TemporaryDirectory(prefix="thermoloop-omc-", ignore_cleanup_errors=True) as folder:
        for warning in _run(model, steps, Path(folder)):
            _log.warning("OpenModelica: %s", warning)
        built = Path(folder, f"{prefix}.fmu")
        if not built.is_file():
            raise BuildError(f"OpenModelica reported no error for {model}, but wrote no FMU.")
        shutil.copyfile(built, output)


def settable_parameters(fmu: Path) -> set[str]:
    """The real parameters that an exported FMU takes at run time: omc calls the others calculated."""
    from fmu.archive import open_archive

    variables = open_archive(fmu).description.variables.values()
    return {v.name for v in variables if v.causality == "parameter" and v.type == "Real"}


def _required(omc: Path | None) -> Path:
    if omc is None:
        raise BuildError(
            "OpenModelica's compiler, omc, was not found. Install it from https://openmodelica.org/download, "
            "then put omc on the PATH or set OPENMODELICAHOME to the folder above its bin."
        )
    return omc


@cache
def _version(omc: Path, _modified: int) -> str:
    with tempfile.TemporaryFile() as output:  # a pipe would be held open by a wrapper script's children
        try:
            status = subprocess.call(
                [omc, "--version"], stdin=subprocess.DEVNULL, stdout=output, stderr=output, timeout=30
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise BuildError(f"{omc} does not run: {error}. Install OpenModelica again.") from None
        output.seek(0)
        text = output.read().decode(errors="replace").strip()
    if status != 0 or not text:
        raise BuildError(
            f"{omc} does not run: {text or f'exit status {status}'}. Install OpenModelica again."
        )
    return text


def _loading(model: str, sources: Sequence[Path]) -> list[tuple[str, str]]:
    """Steps for omc: each is an expression, and what it means when the reply is false or empty."""
    _check_name(model, "model")
    files = [(source / "package.mo" if source.is_dir() else source).absolute() for source in sources]
    # A library must be there before the `uses` annotation of another makes omc look for it.
    files.sort(key=lambda file: not _is_library(file))
    folders = [str(file.parent.parent) for file in files if file.name == "package.mo"]
    search = os.pathsep.join(["", *folders, os.environ.get("MODELICAPATH", "")]).rstrip(os.pathsep)
    return [
        # Spelled with "/.", the user's library folder is searched, but no package index is downloaded.
        (f"setModelicaPath(getModelicaPath() + {_quoted('/.' + search)})", "The library path was refused."),
        *((f"loadFile({_quoted(f.as_posix())})", f"OpenModelica could not load {f}.") for f in files),
        (f"existClass({model})", f"There is no model {model} in {', '.join(map(str, sources))}."),
    ]


def _is_library(file: Path) -> bool:
    return file.name == "package.mo" and file.parent.name.split(" ")[0] in ("Modelica", "ThermoLoop")


def _checking(model: str, exported: str) -> tuple[str, str]:
    return f"checkModel({exported})", f"OpenModelica found errors in {model}."


def _check_name(name: str, kind: str) -> None:
    if not _NAME.fullmatch(name):
        raise BuildError(f'"{name}" is not a {kind} name that OpenModelica takes, such as Plants.heater.')


def _modification(name: str, value: float | int | bool | str, packages: set[str]) -> str:
    _check_name(name, "parameter")
    if isinstance(value, bool):
        return f"{name} = {str(value).lower()}"
    if isinstance(value, str):
        is_enumeration = _NAME.fullmatch(value) and value.count(".") > 1 and value.split(".")[0] in packages
        return f"{name} = .{value}" if is_enumeration else f"{name} = {_quoted(value)}"
    if not isinstance(value, Real) or not math.isfinite(value):
        raise BuildError(f"The parameter {name} must be a finite number, a Boolean or text, not {value!r}.")
    # A whole number suits both Integer and Real parameters.
    whole = isinstance(value, Integral) or float(value).is_integer()
    return f"{name} = {int(value) if whole and abs(value) < 2**30 else float(value)!r}"


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def _run(model: str, steps: list[tuple[str, str]], folder: Path) -> list[str]:
    """Take the steps and return the warnings, or raise the errors of the first that failed.

    The script has no `if` to stop it there, because omc loses the messages of a call inside one.
    """
    omc = _required(find_omc())
    statements = [f'{expression}; getErrorString(); "{_END_OF_STEP}"' for expression, _ in steps]
    deadline = _deadline()
    try:
        printed = run_statements(omc, statements, folder, deadline)
    except TimeoutError:
        raise BuildError(
            f"OpenModelica did not finish {model} in {deadline:g} s, and was stopped. "
            "Set THERMOLOOP_OMC_TIMEOUT to more seconds if the model is that large."
        ) from None

    *answers, unfinished = printed.split(f'"{_END_OF_STEP}"\n')
    warnings = []
    for answer, (_, failure) in zip(answers, steps, strict=False):
        *replies, log = _VALUE.findall(answer) or ['""']
        messages = _messages(re.sub(r'\\(["\\])', r"\1", log[1:-1]))
        if not replies or replies[-1] in ("false", '""'):
            raise BuildError("\n".join([failure, *(text for _, text in messages)]))
        warnings += [text for level, text in messages if level != "Notification"]
    if len(answers) < len(steps):
        raise BuildError(f"{omc} stopped before it finished {model}.\n{_tail(unfinished)}".strip())
    return list(dict.fromkeys(warnings))


def _deadline() -> float:
    text = os.environ.get("THERMOLOOP_OMC_TIMEOUT", str(DEFAULT_DEADLINE))
    if not re.fullmatch(r"\d+\.?\d*", text):
        raise BuildError(f'THERMOLOOP_OMC_TIMEOUT is "{text}". Set it to a number of seconds.')
    return float(text)


def _messages(log: str) -> list[tuple[str, str]]:
    """Each message's level, and its text as "file:line: what"."""
    starts = list(_MESSAGE.finditer(log))
    ends = [start.start() for start in starts[1:]] + [len(log)]
    messages = []
    for start, end in zip(starts, ends, strict=False):
        file, line = start["file"] or "<none>", start["line"]
        place = "" if file.startswith("<") else f"{file}: " if line == "0" else f"{file}:{line}: "
        messages.append((start["level"], place + _tail(log[start.end() : end])))
    return list(dict.fromkeys(messages))


def _tail(text: str) -> str:
    """A C compiler's log is long, and says what went wrong at its end."""
    lines = text.strip().splitlines()
    return "\n".join(lines if len(lines) <= 30 else [lines[0], "...", *lines[-28:]])
