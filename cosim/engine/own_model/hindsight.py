"""What a report sets beside a controller's model. The controller learns none of it."""

from collections.abc import Iterator
from typing import Any

from controllers import Controller, Note
from cosim.engine.own_model.modelica_model import ModelicaModel
from cosim.study import Study
from fmu import Assembly, FMUError, Member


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
