"""From a `type` and its options to an object: a shipped controller, a soft sensor or the user's own class."""

import hashlib
import inspect
import sys
import types
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import cloudpickle
from pydantic import ConfigDict, StrictBool, ValidationError, create_model

from controllers import Controller, SettingsError, controller_class
from controllers.models.nonlinear import NonlinearModel
from controllers.registry import CONTROLLERS
from controllers.signals import SoftSensor
from cosim.engine.failures import describe_failure
from cosim.engine.fmu_controller import make_fmu_controller
from cosim.engine.own_model.study_keys import OwnModelKeys, own_model
from cosim.errors import InputError, at, did_you_mean
from cosim.study import Study
from cosim.study.complaints import complaint
from cosim.study.former_defaults import assumed_constants

TYPES = (*CONTROLLERS, "fmu")


def make_controller(study: Study, name: str) -> Controller:
    keys = study.controllers[name]
    if keys.type == "fmu":
        return make_fmu_controller(study, name)
    with at(study.place(f"controllers.{name}.type")):
        found = (
            controller_class(keys.type) if keys.type in CONTROLLERS else _user_class(keys.type, study.folder)
        )
    options = keys.options
    if _takes_equations(found):
        options = {key: options[key] for key in options if key not in OwnModelKeys.model_fields}
        options["model"] = own_model(study, name)
    controller: Controller = construct(found, options, study, ("controllers", name), ["look_ahead"])
    return controller


def _takes_equations(cls: type) -> bool:
    model = inspect.signature(cls).parameters.get("model")
    return model is not None and model.annotation is NonlinearModel


def make_soft_sensor(study: Study, name: str) -> SoftSensor:
    from controllers.soft_sensors import SOFT_SENSORS

    keys = study.soft_sensors[name]
    if keys.type not in SOFT_SENSORS:
        place = study.place(f"soft_sensors.{name}.type")
        raise InputError(f'{place}: no soft sensor "{keys.type}".{did_you_mean(keys.type, SOFT_SENSORS)}')
    options = assumed_constants(study, name) | keys.options
    sensor: SoftSensor = construct(SOFT_SENSORS[keys.type], options, study, ("soft_sensors", name))
    return sensor


def construct(
    cls: type, options: Mapping[str, Any], study: Study, table: Sequence[str], switches: Sequence[str] = ()
) -> Any:
    """Call `cls` with a table's keys, after checking them against its signature.

    `switches` are keys of the table that are meant for the master. `cls` gets one only if it asks for it.
    """
    place = study.place(".".join(table))
    parameters = inspect.signature(cls, eval_str=True).parameters.values()
    fields: dict[str, Any] = {
        parameter.name: (
            Any if parameter.annotation is parameter.empty else parameter.annotation,
            ... if parameter.default is parameter.empty else None,
        )
        for parameter in parameters
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }
    open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    withheld = [
        key
        for key in switches
        if key not in fields and (not open_ended or isinstance(options.get(key), bool))
    ]
    fields |= dict.fromkeys(withheld, (StrictBool, None))
    config = ConfigDict(
        extra="allow" if open_ended else "forbid", arbitrary_types_allowed=True, protected_namespaces=()
    )
    loaded = {}
    for key, (annotation, _) in list(fields.items()):
        if isinstance(options.get(key), str):
            with at(f"{place}.{key}"):
                if (value := _from_file(annotation, study.folder / options[key])) is not None:
                    loaded[key] = value
        if key in loaded or (key not in options and fields[key][1] is None):
            fields[key] = (Any, None)  # nothing to check, so its type need not suit pydantic
    model = create_model("Options", __config__=config, **fields)
    try:
        checked = dict(model.model_validate(options))
    except ValidationError as error:
        raise InputError(study.place(complaint(error, model, table))) from None
    try:
        return cls(**{key: checked[key] for key in options if key not in withheld} | loaded)
    except SettingsError as error:
        raise InputError(f"{place}: {error}") from error
    except Exception as error:
        raise InputError(describe_failure(place, error)) from error


def _from_file(annotation: Any, path: Path) -> Any:
    """A file option is relative to the study. `controllers` reads no files, so a model is read here."""
    kinds = [annotation, *typing.get_args(annotation)]
    if Path in kinds:
        return path
    if any(getattr(kind, "__name__", "") == "LinearModel" for kind in kinds):
        from cosim.study.saved_models import load_model

        return load_model(path)
    return None


def _user_class(type_name: str, folder: Path) -> type:
    file, _, class_name = type_name.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(
            f'no controller "{type_name}".{did_you_mean(type_name, TYPES)} Name your own as "file.py:Class".'
        )
    classes = {
        name: value for name, value in vars(_load_module(folder / file)).items() if isinstance(value, type)
    }
    if class_name not in classes:
        raise InputError(f'{file} has no class "{class_name}".{did_you_mean(class_name, classes)}')
    if not issubclass(classes[class_name], Controller) or inspect.isabstract(classes[class_name]):
        raise InputError(
            f"{class_name} must derive from cosim.Controller and have a method step(self, sample)."
        )
    return classes[class_name]


def _load_module(path: Path) -> types.ModuleType:
    """Under a private name and with sys.path untouched: the file may well be called controllers.py."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. Paths are relative to the study file."
        ) from error
    name = f"_thermoloop_user_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InputError(describe_failure(f"loading {path.name}", error)) from error
        cloudpickle.register_pickle_by_value(module)  # a worker process cannot import it
    return sys.modules[name]
