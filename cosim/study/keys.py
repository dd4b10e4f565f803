"""What all tables of a study file share."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)


def _beside_the_study(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\\" in str(path) and not (folder / path).exists():  # written on Windows
        path = Path(str(path).replace("\\", "/"))
    return (folder / path.expanduser()).absolute()


def _file_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w .+()-]{0,99}", name):
        raise ValueError("this name becomes a file's, so use letters, digits, spaces and _ - + . ( )")
    return name


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


StudyPath = Annotated[Path, AfterValidator(_beside_the_study)]
FileName = Annotated[str, AfterValidator(_file_name)]
Names = Annotated[list[str], BeforeValidator(listed)]
Limit = Annotated[float, Field(allow_inf_nan=True)]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _leave_out_nulls(cls, data: Any) -> Any:
        """JSON has no infinity, so a stored study has null where a limit was given as one."""
        if not isinstance(data, Mapping):
            return data
        return {key: value for key, value in data.items() if value is not None or key not in cls.model_fields}

    def _need_one_of(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) not in (None, {}, [])]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"give one of {', '.join(keys)}{found}")


def flattened(table: Mapping[str, Any]) -> dict[str, Any]:
    flat = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat.update({f"{key}.{inner}": leaf for inner, leaf in flattened(value).items()})
        else:
            flat[key] = value
    return flat
