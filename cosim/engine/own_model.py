"""A study's keys for a controller that has a Modelica model of its own, and how that relates to the plant."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controllers import Controller, Note, Signal
from cosim.engine.modelica_model import ModelicaModel
from cosim.errors import InputError, at
from cosim.study import Study
from cosim.study.complaints import complaint
from cosim.study.schema import ModelKeys, StudyPath
from fmu import Assembly, FMUError, Member

FIT_FILE = "fit.json"


class OwnModelKeys(ModelKeys):
    model: str
    names: dict[str, str] = {}  # noqa: RUF012
    fit: StudyPath | None = None


def own_model(study: Study, name: str) -> ModelicaModel:
    options = study.controllers[name].options
    try:
        given = {key: options[key] for key in OwnModelKeys.model_fields if key in options}
        keys = OwnModelKeys.model_validate(given, context={"folder": study.folder})
    except ValidationError as error:
        raise InputError(study.place(complaint(error, OwnModelKeys, ("controllers", name)))) from None
    with at(study.place(f"controllers.{name}.fit")):
        fitted = _fitted_values(keys.fit) if keys.fit else {}
    unmeasured = {
        name: keys for name, keys in study.disturbances.items() if not (keys.measured or keys.forecast)
    }
    return ModelicaModel(
        str(study.folder / keys.model) if keys.model.endswith(".mo") else keys.model,
        keys.source,
        fitted | keys.parameters,
        keys.names,
        study.simulation.start,
        [
            Signal(name=name, variable=x.variable or name, unit=x.unit or "", difference=x.difference)
            for name, x in (study.recorded | unmeasured).items()
        ],
    )


def _fitted_values(path: Path) -> dict[str, Any]:
    path = path / FIT_FILE if path.is_dir() else path
    try:
        return {name: float(x["value"]) for name, x in json.loads(path.read_bytes())["parameters"].items()}
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. Paths are relative to the study file."
        ) from error
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not the {FIT_FILE} that `thermoloop fit` writes.") from error


def true_values(study: Study, plant: Assembly) -> Iterator[str]:
    """The plant's variables that an `nmpc` estimates and the study has no signal for. A run records them."""
    for keys in study.controllers.values():
        for option in ("estimate", "limits") if keys.type == "nmpc" else ():
            names = keys.options.get(option)
            for name in names if isinstance(names, list | dict) else ():
                try:
                    if isinstance(name, str) and name not in study.signals:
                        plant.variable(name, "output")
                        yield name
                except FMUError:
                    continue


def kinship(controller: Controller, plant: Assembly) -> list[Note]:
    """For the report: whether the controller's model is the plant's own."""
    model = getattr(controller, "model", None)
    if not isinstance(model, ModelicaModel):
        return []
    build = model.build()
    own = Member(build.path, build.parameters)
    title = own.archive.description.model
    for member in plant.members.values():
        if member.archive.description.model != title:
            continue
        mine, theirs = _values(own), _values(member)
        differing = [name for name in mine if mine[name] != theirs.get(name, mine[name])]
        same_code = own.archive.description.token == member.archive.description.token
        if not (differing or same_code) and member.trusted:
            differing = ["its equations"]
        if differing:
            return [
                Note(f"The model is the plant's class, {title}, but differs in {', '.join(differing[:6])}.")
            ]
        text = f"The model is the plant's own, {title}, so its scores are a best case."
        return [Note(text, warning=True)]
    return [Note(f"The model is {title}, which is not the plant's.")]


def _values(member: Member) -> dict[str, Any]:
    variables = member.archive.description.variables
    starts = {
        name: x.start for name, x in variables.items() if x.start is not None and x.causality != "input"
    }
    return starts | dict(member.parameters)
