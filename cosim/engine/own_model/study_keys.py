"""The keys that name a controller's model in a study."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controllers import Signal
from cosim.engine.own_model.modelica_model import ModelicaModel
from cosim.errors import InputError, at
from cosim.study import Study
from cosim.study.complaints import complaint
from cosim.study.keys import StudyPath
from cosim.study.plant_keys import ModelKeys

FIT_FILE = "fit.json"


class OwnModelKeys(ModelKeys):
    model: str
    names: dict[str, str] = {}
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
