"""The public interface of whichever ThermoLoop is imported, as plain data."""

import inspect
import re
from pkgutil import resolve_name

import typer
from pydantic import BaseModel

import controllers
import cosim
from controllers.registry import CONTROLLERS
from cosim.cli import _application
from cosim.study import schema

BEYOND_COSIM = {
    "cosim.tables": "read_table write_table",
    "controllers": "Controller Sample Loop Signal Bench Dataset Diagnostics Note Table Chart Panel "
    "Curve Band controller_class SettingsError DesignError ExperimentError",
    "controllers.pi": "PI",
    "controllers.mpc": "MPC Plan",
    "controllers.identification": "LinearModel identify identify_plant validate mon4sid fit_arx fit_step "
    "m_sequence inverse_m_sequence staggered_steps",
    "controllers.reconciliation": "reconcile redundant steady_state_constraints find_gross_errors",
    "fmu": "Assembly Member Port Plant Runner FMUError BuildError SimulationError",
    "fmu.export": "build_fmu",
}


def public_names():
    """Those of docs/reference/python.md, as `module:name`."""
    homes = {"cosim": " ".join(cosim.__all__)} | BEYOND_COSIM
    return [f"{module}:{name}" for module, names in homes.items() for name in names.split()]


def arguments(function):
    """Each argument's kind, and its default where that is a plain value."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception
        return {}
    return {
        parameter.name: [
            parameter.kind.name,
            "required"
            if parameter.default is parameter.empty
            else repr(parameter.default)
            if isinstance(parameter.default, None | int | float | str | tuple)
            else "optional",
        ]
        for parameter in parameters
    }


def members(cls):
    names = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())}
    return {
        name: arguments(getattr(cls, name)) if inspect.isroutine(getattr(cls, name, None)) else {}
        for name in sorted(names)
        if not name.startswith("_")
    }


def describe(manual=None):
    """With the text of the `manual`, only those members of a class that it shows."""
    shown = None if manual is None else set(re.findall(r"[.`](\w+)", manual))
    calls, bases = {}, {}
    for name in public_names():
        found = resolve_name(name)
        if isinstance(found, type) and issubclass(found, Exception):
            bases[name] = [base.__name__ for base in found.__mro__]
            continue
        calls[name] = arguments(found)
        if isinstance(found, type):
            calls |= {
                f"{name}.{key}": each for key, each in members(found).items() if not shown or key in shown
            }
    commands = typer.main.get_command(_application()).commands
    return {
        "calls": calls,
        "bases": bases,
        "flags": {
            name: [flag for option in command.params for flag in option.opts if flag.startswith("-")]
            for name, command in commands.items()
        },
        "keys": _keys(schema.Study, "study")
        | {name: list(arguments(controllers.controller_class(name))) for name in CONTROLLERS}
        | {
            "identification": list(
                arguments(resolve_name("controllers.identification:IdentificationOptions"))
            )
        },
    }


def _keys(model, place, within=()):
    found = {place: list(model.model_fields)}
    for key, field in model.model_fields.items():
        for inner in _models(field.annotation):
            if inner not in within:
                found |= _keys(inner, f"{place}.{key}", (*within, model))
    return found


def _models(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in getattr(annotation, "__args__", ()):
        yield from _models(argument)
