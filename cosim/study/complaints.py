"""Pydantic's findings as one sentence with the place and the remedy."""

import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from cosim.errors import did_you_mean


def complaint(error: ValidationError, model: type[BaseModel], prefix: Sequence[str] = ()) -> str:
    """The first fault as `key: what is wrong`. A misspelt key comes first: it explains a missing one."""
    faults = error.errors()
    found = min(faults, key=lambda found: found["type"] != "extra_forbidden")
    # Where several types would do, a number is the one most often meant.
    found = next((each for each in faults if each["loc"] == (*found["loc"][:-1], "float")), found)
    location = found["loc"]
    if found["type"] == "extra_forbidden":
        known = _keys_at(model, location[:-1])
        problem = "unknown key." + (did_you_mean(str(location[-1]), known) or _listing(known))
    elif found["type"] == "missing":
        problem = "needs one more entry." if isinstance(location[-1], int) else "this key is required."
    elif found["type"] == "value_error":
        problem = f"{str(found['ctx']['error']).rstrip('.')}."
    elif found["type"] in ("model_type", "dict_type", "dataclass_type"):
        problem = f"should be a table of keys, not {found['input']!r:.60}."
    else:
        problem = f"{found['msg'].removeprefix('Input ')}, not {found['input']!r:.60}."
    key = ".".join(str(part) for part in (*prefix, *location) if not _names_a_type(part))
    return f"{key}: {problem}" if key else problem


def _listing(known: Sequence[str]) -> str:
    return f" The keys here are: {', '.join(known)}." if known else ""


def _names_a_type(part: str | int) -> bool:
    """Pydantic puts the branch of a union into the location."""
    branches = (
        "[key]",
        "[source]",
        "float",
        "int",
        "str",
        "bool",
        "constrained-",
        "literal[",
        "dict[",
        "list[",
        "tuple[",
    )
    return any(part == branch or (branch[-1] in "[-" and str(part).startswith(branch)) for branch in branches)


def _keys_at(model: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    in_container = False
    for part in location:
        if part == "[source]":
            continue
        if in_container or part not in model.model_fields:
            in_container = False
            continue
        annotation = model.model_fields[str(part)].annotation
        inner = next(_models_in(annotation), None)
        if inner is None:
            return []
        model, in_container = inner, typing.get_origin(annotation) in (dict, list)
    return list(model.model_fields)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)
