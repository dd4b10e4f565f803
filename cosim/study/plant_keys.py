"""The keys of a study's plant."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    PositiveFloat,
    StrictBool,
    StrictInt,
    model_validator,
)

from cosim.study.keys import FileName, Keys, StudyPath, flattened, listed


class ModelKeys(Keys):
    """A Modelica class."""

    model: str | None = None
    source: Annotated[list[StudyPath], BeforeValidator(listed)] = []
    parameters: dict[str, StrictBool | StrictInt | float | str] = {}

    @model_validator(mode="before")
    @classmethod
    def _join_dotted_parameters(cls, data: Any) -> Any:
        """TOML reads `tube.length = 2` as nested tables; Modelica means one name."""
        if isinstance(data, Mapping) and isinstance(data.get("parameters"), Mapping):
            return {**data, "parameters": flattened(data["parameters"])}
        return data


class Part(ModelKeys):
    """One FMU, given or built."""

    fmu: StudyPath | None = None
    compiler: Literal["auto", "builtin", "openmodelica"] = "auto"
    step: PositiveFloat | None = None
    interface: Literal["auto", "co-simulation", "model-exchange"] = "auto"
    compile: bool = False

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        self._need_one_of("fmu", "model", *(["parts"] if isinstance(self, PlantKeys) else []))
        return self


class PlantKeys(Part):
    parts: dict[FileName, Part] = {}
    connections: list[tuple[str, str]] = []
    timeout: PositiveFloat = 60.0

    @model_validator(mode="after")
    def _leaves_details_to_its_parts(self) -> Self:
        if self.parts and (stray := sorted(self.model_fields_set & Part.model_fields.keys())):
            raise ValueError(f"with parts, {stray[0]} belongs in a part's own table")
        return self

    @property
    def members(self) -> dict[str, Part]:
        return self.parts or {"plant": self}

    def place(self, member: str) -> str:
        return f"plant.parts.{member}" if self.parts else "plant"
