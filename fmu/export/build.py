"""Build an FMU from Modelica by either compiler, through the cache."""

import functools
import hashlib
import importlib.util
import json
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from fmu import cache
from fmu.errors import BuildError
from fmu.export.frontend.sources import Source, locate, resolve
from fmu.export.literals import ParameterValue, check_known, literal
from fmu.toolchain import Toolchain, find_toolchain

if TYPE_CHECKING:
    from fmu.export.dae.scalars import ScalarModel

_COMPILERS = ("auto", "builtin", "openmodelica")


@dataclass(frozen=True)
class Build:
    """A finished FMU."""

    path: Path
    compiler: Literal["builtin", "openmodelica"]
    cached: bool
    note: str = ""  # why `auto` turned to OpenModelica
    parameters: Mapping[str, ParameterValue] = field(default_factory=dict)  # still to be set on the instance


class _RefusedError(Exception):
    """The built-in compiler did not accept the model, which OpenModelica still might."""


def build_fmu(
    model: str,
    output: Path | str | None = None,
    *,
    sources: Sequence[Path | str] = (),
    compiler: Literal["auto", "builtin", "openmodelica"] = "auto",
    parameters: Mapping[str, ParameterValue] | None = None,
    target: str | None = None,
    tunable: Sequence[str] = (),
) -> Build:
    """Compile a Modelica model to an FMI 2.0 FMU, or fetch it from the cache.

    Parameters
    ----------
    model
        A class name such as `ThermoLoop.Solar.Field`, or a .mo file that holds one model.
    output
        Where to put the FMU. Without it, the result points into the cache.
    sources
        Files, package folders, or folders that hold them. The shipped library and an installed
        Modelica Standard Library are found without being named.
    compiler
        `auto` takes the built-in compiler, and OpenModelica for what that refuses.
    parameters
        New values, by name. Those that the FMU cannot take at run time, such as a cell count, are compiled
        in. The others cost no rebuild, and come back in `Build.parameters` to be set on the instance.
    target
        Another platform to build for, such as `x86_64-windows`.
    tunable
        Real parameters that are to change during a run. OpenModelica fixes every parameter, so by its route
        these become inputs of the same name. The built-in compiler needs no such notice.

    Returns
    -------
    Build
        The FMU's `path`, the `compiler` that made it, whether it was `cached`, a `note` on why `auto` turned
        to OpenModelica, and the `parameters` that are still to be set.

    Raises
    ------
    UnsupportedModelError
        The model needs OpenModelica, which was not allowed or not found.
    BuildError
        Any other fault in the model, the arguments or the installation.

    Examples
    --------
    >>> from pathlib import Path
    >>> text = "model Tank parameter Real k = 1; Real h(start = 1); equation der(h) = -k*h; end Tank;"
    >>> _ = Path("Tank.mo").write_text(text)
    >>> built = build_fmu("Tank.mo", "tank.fmu", parameters={"k": 0.5})
    >>> built.path.name, built.compiler, built.parameters
    ('tank.fmu', 'builtin', {'k': 0.5})
    """
    if compiler not in _COMPILERS:
        raise BuildError(f'"{compiler}" is not a compiler. Choose from {", ".join(_COMPILERS)}.')
    if compiler == "openmodelica" and target is not None:
        raise BuildError(
            "Only the built-in compiler builds for another target. Leave out --compiler or --target."
        )
    if output is not None and (Path(output).is_dir() or Path(output).suffix == ".mo"):
        raise BuildError(f"Cannot write the FMU over {output}. Give a file name that ends in .fmu.")
    name, found = resolve(str(model), [sources] if isinstance(sources, str | Path) else sources)
    job = _Job(name, found, dict(parameters or {}), sorted(set(tunable)))

    may_fall_back = compiler == "auto" and target is None
    if compiler == "openmodelica":
        build = job.by_openmodelica()
    elif may_fall_back and (note := job.earlier_refusal()):
        build = replace(job.by_openmodelica(), note=note)
    else:
        try:
            build = job.by_builtin(find_toolchain(target))
        except _RefusedError as refused:
            if not may_fall_back:
                raise refused.args[0] from None
            build = job.after_refusal(refused.args[0])
    return build if output is None else _delivered(build, Path(output))


class _Job:
    def __init__(
        self, model: str, sources: list[Source], parameters: dict[str, ParameterValue], tunable: list[str]
    ) -> None:
        self._tunable = tunable
        self._model, self._sources, self._parameters = model, sources, parameters
        self._key = cache.key_of(model, [source.digest() for source in sources], _exporter_key())
        self._translated: dict[str, ScalarModel] = {}

    def _entry(self, suffix: str, *options: object) -> Path:
        return cache.cache_dir() / "fmus" / f"{self._model[-60:]}-{cache.key_of(self._key, *options)}{suffix}"

    def by_builtin(self, toolchain: Toolchain) -> Build:
        modifiers = self._modifiers()

        def make(path: Path) -> None:
            from fmu.export import builtin

            try:
                files = builtin.generate(self._translate(modifiers))
            except BuildError as error:
                raise _RefusedError(error) from None
            builtin.package(self._model, files, toolchain, _exporter_key(), path)

        try:
            tables = [_digest(locate(self._sources, name)) for name in self._facts(modifiers)["files"]]
        except BuildError as error:
            raise _RefusedError(error) from None
        path = self._entry(".fmu", modifiers, tables, toolchain.command, toolchain.stamp)
        cached = cache.ensure(path, make)
        left = {name: value for name, value in self._parameters.items() if name not in modifiers}
        return Build(path, "builtin", cached, parameters=left)

    def _translate(self, modifiers: dict[str, str]) -> "ScalarModel":
        from fmu.export import builtin

        key = cache.key_of(modifiers)
        if key not in self._translated:
            self._translated[key] = builtin.translate(self._model, self._sources, modifiers)
        return self._translated[key]

    def _facts(self, modifiers: dict[str, str]) -> dict[str, Any]:
        """The `kinds` of the model's parameters, and the `files` of its tables."""

        def make(path: Path) -> None:
            from fmu.export import builtin

            model = self._translate(modifiers)
            facts = {"kinds": builtin.parameter_kinds(model), "files": model.files}
            path.write_text(json.dumps(facts), encoding="utf-8")

        path = self._entry(".json", modifiers)
        cache.ensure(path, make)
        return json.loads(path.read_text(encoding="utf-8"))

    def _modifiers(self) -> dict[str, str]:
        """The parameters to compile in, as Modelica text. One of them may bring further ones into being."""
        modifiers: dict[str, str] = {}
        while len(modifiers) < len(self._parameters):
            try:
                kinds = self._facts(modifiers)["kinds"]
            except BuildError as error:
                if modifiers:
                    raise _RefusedError(error) from None
                # Without its parameters the model may well be incomplete.
                return self._literals(self._parameters, {})
            open_ = {name: value for name, value in self._parameters.items() if name not in modifiers}
            structural = [name for name in open_ if kinds.get(name, "tunable") not in ("tunable", "variable")]
            if not structural:
                check_known(self._model, open_, kinds)
                break
            modifiers |= self._literals(structural, kinds)
        return modifiers

    def _literals(self, names: Iterable[str], kinds: Mapping[str, str]) -> dict[str, str]:
        classes = {name for source in self._sources for name in source.classes}
        return {name: literal(name, self._parameters[name], kinds.get(name), classes) for name in names}

    def _refusal_entry(self) -> Path:
        return self._entry(".refused", sorted(map(repr, self._parameters.items())))

    def earlier_refusal(self) -> str:
        """Why OpenModelica took over last time, if it did and still can."""
        if not (note := cache.recall(self._refusal_entry())):
            return ""
        from fmu.export.openmodelica import omc

        return note if omc.find_omc() else ""

    def after_refusal(self, error: BuildError) -> Build:
        from fmu.export.openmodelica import omc

        try:
            omc.omc_version(omc.find_omc())
        except BuildError as missing:
            if "Use OpenModelica" in str(error):
                raise type(error)(f"{error} {missing}") from None
            raise error from None
        note = str(error).partition(" Use OpenModelica")[0]
        try:
            build = self.by_openmodelica()
        except BuildError as second:
            raise BuildError(f"{note}\nOpenModelica could not build it either: {second}") from None
        cache.keep(self._refusal_entry(), note)
        return replace(build, note=note)

    def by_openmodelica(self) -> Build:
        from fmu.export.openmodelica import omc

        try:
            build = self._exported({})
        except BuildError:
            if not self._parameters:
                raise
            return self._exported(self._literals(self._parameters, {}))  # without them it may be incomplete
        tuned = omc.start_values(build.path, self._tunable) if self._tunable else {}
        if not (self._parameters or tuned):
            return build

        kinds = omc.parameter_kinds(build.path)
        left = {x for x in self._parameters if kinds.get(x) in ("tunable", "variable") or "[" in x}
        modifiers = self._literals((name for name in self._parameters if name not in left), kinds)
        if modifiers or tuned:
            try:
                build = self._exported(modifiers, tuned)
            except BuildError as error:
                absent = re.findall(r"Modified element (\w+) not found", str(error))
                check_known(
                    self._model, (x for x in modifiers if set(x.split(".")).intersection(absent)), kinds
                )
                if tuned and "variability" in str(error):
                    hint = f"To change in a run, {' and '.join(tuned)} must set no other parameter."
                    raise BuildError(
                        f"{error}\n{hint} Remove `parameter` from those that depend on it."
                    ) from None
                raise
        settings = {name: value for name, value in self._parameters.items() if name in left}
        return replace(build, parameters={omc.state_name(x, kinds): v for x, v in settings.items()})

    def _exported(self, modifiers: dict[str, str], tuned: Mapping[str, float] | None = None) -> Build:
        from fmu.export.openmodelica import omc
        from fmu.export.openmodelica.files import outside_stamps

        version = omc.omc_version(omc.find_omc())
        texts = [value for name in modifiers if isinstance(value := self._parameters[name], str)]
        path = self._entry(".fmu", version, modifiers, tuned or {}, outside_stamps(self._sources, texts))
        make = functools.partial(omc.export_fmu, self._model, self._sources, modifiers, tuned=tuned)
        return Build(path, "openmodelica", cache.ensure(path, make))


def _delivered(build: Build, output: Path) -> Build:
    try:
        with cache.atomic_file(output) as scratch:
            shutil.copyfile(build.path, scratch)
    except OSError as error:
        raise BuildError(f"Cannot write {output}: {error.strerror}.") from error
    return replace(build, path=output)


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:  # which the build will report
        return ""


@functools.cache
def _exporter_key() -> str:
    """Changes with this package's own code, and with the versions of Rumoca and CasADi."""
    here = Path(__file__).parent
    digest = hashlib.sha256()
    for path in sorted([*here.rglob("*.py"), *here.rglob("*.[ch]"), here.with_name("toolchain.py")]):
        digest.update(path.read_bytes())
    for package in ("casadi", "rumoca"):
        spec = importlib.util.find_spec(package)
        site = Path(spec.origin).parents[1] if spec and spec.origin else here
        digest.update(" ".join(sorted(entry.name for entry in site.glob(f"{package}-*-info"))).encode())
    return digest.hexdigest()
