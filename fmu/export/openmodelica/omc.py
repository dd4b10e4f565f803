"""The OpenModelica route: `omc` loads the sources, checks the model and exports it with CVODE."""

import logging
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from fmu.errors import BuildError
from fmu.export.frontend.sources import NAME, Source, head_file
from fmu.export.literals import quoted
from fmu.export.openmodelica import tuning
from fmu.export.openmodelica.files import in_utf8, search_folders
from fmu.export.openmodelica.process import run_statements

DEFAULT_DEADLINE = 900.0  # s
# Its CVODE does not restart at a step of an input. At the default of 1e-6 that cost up to 0.4 % of a range.
TOLERANCE = 1e-8

_log = logging.getLogger(__name__)

_MESSAGE = re.compile(
    r"^(?:\[(?P<file>[^\n]*?):(?P<line>\d+):\d+-\d+:\d+:\w+\] )?(?P<level>Error|Warning|Notification): ",
    re.MULTILINE,
)
_VALUE = re.compile(r'^(?:true|false|"(?:[^"\\]|\\.)*")$', re.MULTILINE | re.DOTALL)
_END_OF_STEP = "thermoloop: end of step"
_CONFIGURED = "ThermoLoopConfigured"  # the package that holds a model with its parameter overrides
_OUTPUT_STATE = "_D_outputAlias_"  # before the name of a state that is also an output
# The standard library leaves this function to each tool. As it is published, it finds no file.
_LOAD_RESOURCE = """within ModelicaServices.ExternalReferences;
function loadResource
  extends Modelica.Utilities.Internal.PartialModelicaServices.ExternalReferences.PartialLoadResource;
algorithm
  fileReference := OpenModelica.Scripting.uriToFilename(uri);
  annotation(__OpenModelica_EarlyInline = true);
end loadResource;"""

_Step = tuple[str, str]  # an expression for omc, and what it means when the reply is false or empty


def find_omc() -> Path | None:
    """`omc` under OPENMODELICAHOME, or else on the PATH."""
    home = os.environ.get("OPENMODELICAHOME")
    found = (home and shutil.which("omc", path=Path(home, "bin"))) or shutil.which("omc")
    return Path(found).absolute() if found else None


def omc_version(omc: Path | None) -> str:
    """What `omc` calls itself, such as "v1.25.7-cmake"."""
    omc = _required(omc)
    return _version(omc, omc.stat().st_mtime_ns)


def check_models(models: Sequence[str], sources: Sequence[Source]) -> list[str]:
    """Load and check each. Returns omc's warnings, and raises `BuildError` with its first errors."""
    with _workspace() as folder:
        return _run(models[0], sources, [_checking(model, model) for model in models], folder)


def export_fmu(
    model: str,
    sources: Sequence[Source],
    modifiers: Mapping[str, str],
    output: Path,
    tuned: Mapping[str, float] | None = None,
) -> None:
    """Write `model` as an FMI 2.0 FMU for model exchange and co-simulation.

    `modifiers` (name: Modelica text) are compiled in. The parameters in `tuned` become inputs, which start
    at these values.
    """
    prefix, exported, steps, tuned = model.rpartition(".")[2], model, [], tuned or {}
    for path, text in tuning.as_variables(model, sources, tuned).items() if tuned else ():
        merge = ", merge=true" if path.name == "package.mo" else ""  # with the classes in its other files
        steps.append(
            (f"loadString({quoted(text)}, {quoted(path.as_posix())}{merge})", f"{path} was refused.")
        )
    if modifiers or tuned:
        exported = f"{_CONFIGURED}.{prefix}"
        package = quoted(f"package {_CONFIGURED} {variant(model, modifiers, tuned)} end {_CONFIGURED};")
        steps.append((f"loadString({package})", "The parameters were refused."))
    steps += [
        # Without CVODE, co-simulation takes one explicit Euler step per call, and diverges in silence.
        (
            'setCommandLineOptions("--fmiFlags=s:cvode")',
            "This OpenModelica cannot export with CVODE. Install a newer one.",
        ),
        _checking(model, exported),
        _tightening(model, exported),
        (
            f'buildModelFMU({exported}, version="2.0", fmuType="me_cs", fileNamePrefix="{prefix}")',
            f"OpenModelica could not export {model}.",
        ),
    ]
    with _workspace() as folder:
        for warning in _run(model, sources, steps, folder):
            _log.warning("OpenModelica: %s", warning)
        built = folder / f"{prefix}.fmu"
        if not built.is_file():
            raise BuildError(f"OpenModelica reported no error for {model}, but wrote no FMU.")
        if tuned:
            tuning.copy_with_names(built, output, tuned)
        else:
            shutil.copyfile(built, output)


def variant(model: str, modifiers: Mapping[str, str], tuned: Mapping[str, float]) -> str:
    """The definition of the model as it is exported."""
    prefix, values = model.rpartition(".")[2], {**modifiers, **{x: tuning.input_for(x) for x in tuned}}
    changes = ", ".join(f"{name} = {text}" for name, text in values.items())
    if not tuned:  # not by `extends`, which loses the modifiers of a model that is itself a short definition
        return f"model {prefix} = .{model}({changes});"
    inputs = " ".join(f"input Real {tuning.input_for(x)}(start = {start!r});" for x, start in tuned.items())
    return f"model {prefix} extends .{model}({changes}); {inputs} end {prefix};"


def start_values(fmu: Path, names: Collection[str]) -> dict[str, float]:
    """Those of the FMU's Real parameters that are among `names`."""
    from fmu.runtime.archive import open_archive

    variables = open_archive(fmu).description.variables
    wanted = ((name, variables[name]) for name in names if name in variables)
    return {
        x: float(y.start)
        for x, y in wanted
        if y.causality == "parameter" and y.type == "Real" and y.start is not None
    }


def parameter_kinds(fmu: Path) -> dict[str, str]:
    """For each name in an FMU: "tunable" if it needs no rebuild, "variable", or its Modelica type."""
    from fmu.runtime.archive import open_archive

    kinds = {}
    for name, variable in open_archive(fmu).description.variables.items():
        if variable.causality == "parameter" and variable.type == "Real":
            kinds[name] = "tunable"
        else:
            is_parameter = variable.causality in ("parameter", "calculatedParameter")
            kinds[name] = variable.type if is_parameter else "variable"
    return kinds


def state_name(name: str, names: Collection[str]) -> str:
    """The variable among an FMU's `names` that takes a start value for `name`."""
    return _OUTPUT_STATE + name if _OUTPUT_STATE + name in names else name


@contextmanager
def _workspace() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="thermoloop-omc-", ignore_cleanup_errors=True) as folder:
        yield Path(folder).resolve()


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


def _loading(model: str, sources: Sequence[Source], paths: Sequence[Path]) -> list[_Step]:
    # A library must be there before the `uses` annotation of another makes omc look for it.
    ordered = sorted(zip(sources, paths, strict=True), key=lambda pair: _loading_order(pair[0]))
    # Spelled with "/.", the user's library folder is searched, but no package index is downloaded.
    search = os.pathsep.join(f"{folder.as_posix()}/." for folder in search_folders(sources))
    steps = [(f"setModelicaPath({quoted(search)})", "The library path was refused.")]
    steps += [
        (f"loadFile({quoted(head_file(path).as_posix())})", f"OpenModelica could not load {source.path}.")
        for source, path in ordered
    ]
    services = [text for x in sources if "ModelicaServices" in x.classes for text in x.used.values()]
    if services and not any("OpenModelica" in text for text in services):
        steps.append((f"loadString({quoted(_LOAD_RESOURCE)})", "ModelicaServices could not be completed."))
    listed = ", ".join(str(source.path) for source in sources)
    return [*steps, (f"existClass({model})", f"There is no model {model} in {listed}.")]


def _loading_order(source: Source) -> tuple[bool, ...]:
    return not source.is_standard, "Modelica" in source.classes, "ThermoLoop" not in source.classes


def _checking(model: str, exported: str) -> _Step:
    return f"checkModel({exported})", f"OpenModelica found errors in {model}."


def _tightening(model: str, exported: str) -> _Step:
    """Only the `experiment` annotation sets an FMU's tolerance, and omc replaces that whole, from text."""
    values = {"StartTime": "start", "StopTime": "stop", "Interval": "interval"}
    values["Tolerance"] = f"min(tolerance, {TOLERANCE})"
    settings = ", ".join(f'{key}=" + String({x}, significantDigits=15) + "' for key, x in values.items())
    return (
        f"(start, stop, tolerance, count, interval) := getSimulationOptions({model}); "
        f'writeFile("experiment.mos", "addClassAnnotation({exported}, annotate=experiment({settings}));"); '
        'runScript("experiment.mos") == "true\\n"',
        f"OpenModelica could not set the tolerance of {model}.",
    )


def _run(model: str, sources: Sequence[Source], steps: list[_Step], folder: Path) -> list[str]:
    """Load the sources, take the steps and return the warnings, or raise the errors of the first that failed.

    The script has no `if` to stop it there, because omc loses the messages of a call inside one.
    """
    if not NAME.fullmatch(model):
        raise BuildError(f'"{model}" is not a model name that OpenModelica takes, such as Plants.Heater.')
    omc = _required(find_omc())
    paths = [in_utf8(source, folder / "utf-8" / str(number)) for number, source in enumerate(sources)]
    steps = [*_loading(model, sources, paths), *steps]
    statements = [f'{expression}; getErrorString(); "{_END_OF_STEP}"' for expression, _ in steps]
    deadline = _deadline()
    try:
        printed = run_statements(omc, statements, folder, deadline)
    except TimeoutError:
        raise BuildError(
            f"OpenModelica did not finish {model} in {deadline:g} s, and was stopped. "
            "Set THERMOLOOP_OMC_TIMEOUT to more seconds if the model is that large."
        ) from None

    for source, path in zip(sources, paths, strict=True):
        printed = printed.replace(path.as_posix(), source.path.as_posix())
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
