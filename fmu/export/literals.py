"""A study's parameter values as Modelica text, for either compiler."""

import math
import numbers
from collections.abc import Collection, Iterable, Mapping

from fmu.errors import BuildError
from fmu.export.frontend.sources import NAME

ParameterValue = float | int | bool | str
_WANTED = {
    "Integer": "a whole number",
    "Boolean": "true or false",
    "String": "a text",
    "Enumeration": 'the full name of a literal, such as "Package.Type.literal"',
}


def quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def literal(name: str, value: ParameterValue, kind: str | None, classes: Collection[str]) -> str:
    """`kind` is the parameter's type, "final", or None where the model has not told it.

    A text of unknown type is an enumeration literal if it begins with one of the top-level `classes`.
    """
    if kind == "final":
        raise BuildError(
            f"{name} is final, protected, constant or computed at the start, and cannot be given a value."
        )
    if not NAME.fullmatch(name):
        raise BuildError(f'"{name}" cannot be set from outside. Change it in the Modelica source.')
    if isinstance(value, str):
        top, dot, _ = value.partition(".")
        if dot and NAME.fullmatch(value) and (kind == "Enumeration" or (kind is None and top in classes)):
            return f".{value}"
        if kind in ("String", None):
            return quoted(value)
    elif isinstance(value, bool) or (kind == "Boolean" and value in (0, 1)):
        if kind in ("Boolean", None):
            return "true" if value else "false"
    elif isinstance(value, numbers.Real) and math.isfinite(value):
        if kind in ("Integer", None) and value == int(value) and abs(value) < 2**31:
            return str(int(value))
        if kind in ("Real", None):
            return repr(float(value))
    wanted = _WANTED.get(kind or "", "a finite number")
    raise BuildError(f"The parameter {name} must be {wanted}, not {value!r}.")


def check_known(model: str, names: Iterable[str], kinds: Mapping[str, str]) -> None:
    for name in names:
        if name not in kinds:
            from fmu.runtime.member import suggest  # not needed for a build that succeeds

            offered = [other for other, kind in kinds.items() if kind not in ("final", "variable")]
            raise BuildError(f'{model} has no parameter "{name}". {suggest(name, offered, "parameter")}')
