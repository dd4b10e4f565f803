"""The built-in compiler: Modelica to flat model, to DAE, to C, to FMU."""

import contextlib
import functools
import gc
import tempfile
import uuid
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from fmu import cache
from fmu.export.codegen.layout import Layout
from fmu.export.codegen.model_code import ModelCode, shell_sources
from fmu.export.codegen.model_description import model_description, model_identifier
from fmu.export.dae.lower import lower, whole_parameters
from fmu.export.dae.scalars import ScalarModel
from fmu.export.dae.system import Dae
from fmu.export.frontend.flatten import flatten
from fmu.export.frontend.sources import Source, locate, resolve
from fmu.export.literals import ParameterValue, check_known, literal
from fmu.toolchain import SOURCE_FILES, Toolchain


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """A large model is millions of small live objects, which the collector would walk again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_garbage_collection()
def translate(model: str, sources: Sequence[Source], modifiers: Mapping[str, str]) -> ScalarModel:
    return lower(flatten(model, sources, modifiers, whole_parameters), functools.partial(locate, sources))


def build_dae(
    model: str, sources: Sequence[Path | str] = (), parameters: Mapping[str, ParameterValue] | None = None
) -> Dae:
    """The model's equations as CasADi expressions. The arguments are those of `build_fmu`.

    A parameter that the FMU could take at run time stays a symbol, whose default is the given value.
    """
    name, found = resolve(model, sources)
    classes = {x for source in found for x in source.classes}
    left, modifiers = dict(parameters or {}), dict[str, str]()
    while True:  # one parameter may bring further ones into being
        scalar_model = translate(name, found, modifiers)
        kinds = parameter_kinds(scalar_model)
        structural = [x for x in left if kinds.get(x, "tunable") not in ("tunable", "variable")]
        if not structural:
            break
        modifiers |= {x: literal(x, left.pop(x), kinds[x], classes) for x in structural}
    check_known(name, left, kinds)
    for scalar in (x for x in scalar_model.scalars if x.name in left):
        number = float(literal(scalar.name, left[scalar.name], "Real", classes))
        if scalar.kind == "tunable":
            scalar.default = number
        else:
            scalar.attributes["start"] = number
    with _without_garbage_collection():
        return Dae(scalar_model)


def parameter_kinds(model: ScalarModel) -> dict[str, str]:
    """For each name that a user might give a value: "tunable", "final", "variable" or its Modelica type."""
    kinds = {}
    for scalar in model.scalars:
        variable = scalar.variable
        if scalar.kind == "tunable":
            kinds[scalar.name] = "tunable"
        elif variable.role not in ("parameter", "constant"):
            kinds[scalar.name] = "variable"
        else:
            is_open = variable.role == "parameter" and variable.public and not variable.final
            kinds[scalar.name] = variable.type if is_open and scalar.kind == "bound" else "final"
    return kinds


@_without_garbage_collection()
def generate(model: ScalarModel) -> dict[str, bytes]:
    """The files of the FMU, but for its binary."""
    layout = Layout(Dae(model))
    code = ModelCode(layout)
    shell = shell_sources()
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, cache.key_of(code.files(''), shell))}}}"
    files = {f"sources/{name}": text.encode() for name, text in (shell | code.files(guid)).items()}
    return {"modelDescription.xml": model_description(layout, guid, SOURCE_FILES), **files}


def package(
    model: str, files: Mapping[str, bytes], toolchain: Toolchain, exporter: str, output: Path
) -> None:
    with tempfile.TemporaryDirectory(prefix="thermoloop-") as folder:
        for name, content in files.items():
            Path(folder, Path(name).name).write_bytes(content)
        binary = toolchain.compile(Path(folder), exporter)
    with zipfile.ZipFile(output, "w") as archive:
        for name, content in {**files, toolchain.binary_path(model_identifier(model)): binary}.items():
            entry = zipfile.ZipInfo(name)  # undated, so that the same model gives the same file
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
