"""Every key of a study file, format 1."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PrivateAttr,
    StrictBool,
    StrictInt,
    Tag,
    ValidationInfo,
    model_validator,
)

FORMAT = 1
MAX_SAMPLES = 10_000_000
MAX_LEVELS = 1000
MAX_SEEDS = 1000
SIGNAL_TABLES = ("manipulated", "controlled", "measured", "recorded", "disturbances")


def _beside_the_study(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\\" in str(path) and not (folder / path).exists():  # written on Windows
        path = Path(str(path).replace("\\", "/"))
    return (folder / path.expanduser()).absolute()


def _file_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w .+()-]{0,99}", name):
        raise ValueError("this name becomes a file's, so use letters, digits, spaces and _ - + . ( )")
    return name


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


StudyPath = Annotated[Path, AfterValidator(_beside_the_study)]
FileName = Annotated[str, AfterValidator(_file_name)]
Names = Annotated[list[str], BeforeValidator(_listed)]
Limit = Annotated[float, Field(allow_inf_nan=True)]
Score = Literal[
    "iae",
    "ise",
    "itae",
    "itse",
    "mse",
    "mae",
    "peak",
    "overshoot",
    "rebound",
    "violation",
    "violation_integral",
    "travel",
    "switches",
    "cost",
    "mean",
]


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


class FileKeys(Keys):
    """A column of a data file, and how it is read."""

    file: StudyPath | None = None
    column: str | None = None
    time: str | None = None
    start: float | None = None
    scale: float = 1.0
    interpolation: Literal["hold", "linear"] = "hold"
    max_gap: PositiveFloat | None = None


class Source(FileKeys):
    """A signal over time: a number, (time, value) points, or a column of a file."""

    value: float | None = None
    points: list[tuple[float, float]] | None = None
    repeat: PositiveFloat | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_short_forms(cls, data: Any) -> Any:
        keys = dict(data) if isinstance(data, Mapping) else {"value": data}
        if isinstance(keys.get("value"), Mapping):
            keys = {**keys.pop("value"), **keys}  # the outer key is the one that --set writes
        if isinstance(keys.get("value"), list | tuple):
            keys["points"] = keys.pop("value")
        return keys

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        self._need_one_of("value", "points", "file")
        times = [time for time, _ in self.points or ()]
        for earlier, later in pairwise(times):
            if later < earlier:
                raise ValueError(f"the times must not decrease, but {later:g} follows {earlier:g}")
        if self.repeat is not None and not (times and times[0] >= 0 and times[-1] <= self.repeat):
            raise ValueError(f"repeat needs points, with times from 0 to at most {self.repeat:g} s")
        return self


VaryingLimit = Annotated[
    Annotated[Limit, Tag("float")] | Annotated[Source, Tag("[source]")],
    Discriminator(
        lambda given: "[source]" if isinstance(given, Mapping | list | tuple | Source) else "float"
    ),
]


class Forecast(FileKeys):
    """A disturbance as it is expected: perfectly, with a random `error`, or as a file has it."""

    horizon: PositiveFloat
    error: NonNegativeFloat = 0.0

    @property
    def issued(self) -> bool:
        """Whether it is read from a file."""
        return self.file is not None or self.column is not None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.issued and self.error:
            raise ValueError("give an error, or the file of a forecast that has its own, not both")
        if not self.issued and (stray := sorted(self.model_fields_set - {"horizon", "error"})):
            raise ValueError(f"{stray[0]} describes a file, so give file or column too")
        return self


class Recorded(Keys):
    variable: str | None = None
    unit: str | None = None
    difference: bool = False


def _check_range(low: float, high: float) -> None:
    if not low < high:
        raise ValueError(f"min ({low:g}) must be below max ({high:g})")


class Manipulated(Recorded):
    min: Limit = -math.inf
    max: Limit = math.inf
    rate: Annotated[Limit, Field(gt=0)] = math.inf
    initial: float | None = None
    nominal: float | None = None
    price: Source | None = None
    target: Source | None = None
    levels: Annotated[list[float], Field(max_length=MAX_LEVELS)] | None = None
    dwell: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _starts_in_range(self) -> Self:
        _check_range(self.min, self.max)
        levels = [("each level", level) for level in self.levels or ()]
        for key, value in (("initial", self.initial), ("nominal", self.nominal), *levels):
            if value is not None and not self.min <= value <= self.max:
                raise ValueError(
                    f"{key} ({value:g}) must lie between min ({self.min:g}) and max ({self.max:g})"
                )
        return self

    @model_validator(mode="after")
    def _can_reach_its_levels(self) -> Self:
        if self.levels is None:
            return self
        if len(set(self.levels)) < 2:
            raise ValueError("levels needs at least two different values")
        if self.initial is not None and self.initial not in self.levels:
            listed = ", ".join(f"{level:g}" for level in self.levels)
            raise ValueError(f"initial ({self.initial:g}) must be one of the levels: {listed}")
        if math.isfinite(self.rate):
            raise ValueError("an input with levels jumps, so it can have no rate. Slow it with dwell")
        return self


class Measured(Recorded):
    min: VaryingLimit = -math.inf
    max: VaryingLimit = math.inf
    max_above: dict[str, float] = {}
    noise: NonNegativeFloat = 0.0
    preview: NonNegativeFloat = 0.0
    price: Source | None = None
    span: PositiveFloat | None = None

    def constant_limit(self, key: str) -> float:
        """`min` or `max`, or no limit if that one varies."""
        limit = getattr(self, key)
        if not isinstance(limit, Source):
            return float(limit)
        return Measured.model_fields[key].default if limit.value is None else limit.value * limit.scale

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        _check_range(self.constant_limit("min"), self.constant_limit("max"))
        return self


class Controlled(Measured):
    setpoint: Source | None = None
    nominal: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _gather_setpoint(cls, data: Any) -> Any:
        """`file`, `column` and the like may stand beside `setpoint`, as they do for a disturbance."""
        if not isinstance(data, Mapping) or not (
            loose := data.keys() & (Source.model_fields.keys() - {"value"})
        ):
            return data
        setpoint = {key: data[key] for key in loose} | {"value": data.get("setpoint")}
        return {key: value for key, value in data.items() if key not in loose} | {"setpoint": setpoint}

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if self.setpoint is None and (self.min, self.max) == (-math.inf, math.inf):
            raise ValueError("give a setpoint, or a min or max to keep it within")
        return self


class Disturbance(Source, Recorded):
    measured: bool = True
    noise: NonNegativeFloat = 0.0
    nominal: float | None = None
    forecast: Forecast | None = None

    @model_validator(mode="after")
    def _forecast_has_a_file(self) -> Self:
        if self.forecast and self.forecast.issued and not (self.forecast.file or self.file):
            raise ValueError("forecast.column needs a forecast.file, since the disturbance itself has none")
        return self


class ModelKeys(Keys):
    """A Modelica class."""

    model: str | None = None
    source: Annotated[list[StudyPath], BeforeValidator(_listed)] = []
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


class Simulation(Keys):
    step: PositiveFloat
    stop: PositiveFloat
    start: float = 0.0
    warmup: NonNegativeFloat = 0.0
    seed: NonNegativeInt = 0
    check_step: bool = False

    @property
    def samples(self) -> int:
        return math.floor(self.stop / self.step + 1e-6) + 1

    @model_validator(mode="after")
    def _has_samples_to_score(self) -> Self:
        if self.stop < self.step:
            raise ValueError(f"stop ({self.stop:g} s) must be at least one step ({self.step:g} s)")
        if self.stop / self.step > MAX_SAMPLES:
            raise ValueError(
                f"a run takes at most {MAX_SAMPLES:,} steps; use a longer step or an earlier stop"
            )
        if self.warmup / self.step > self.samples - 2 + 1e-6:
            raise ValueError(f"warmup ({self.warmup:g} s) must end before stop ({self.stop:g} s)")
        return self


class Span(Keys):
    start: NonNegativeFloat = 0.0
    stop: Limit = math.inf

    @model_validator(mode="after")
    def _is_forward(self) -> Self:
        if not self.start < self.stop:
            raise ValueError(f"start ({self.start:g} s) must be before stop ({self.stop:g} s)")
        return self


class Fault(Span):
    sensor: str | None = None
    actuator: str | None = None
    parameter: str | None = None
    kind: Literal["bias", "drift", "gain", "intermittent", "stuck", "spikes", "missing"] | None = None
    size: float | None = None
    period: PositiveFloat | None = None
    duty: Annotated[float, Field(gt=0, le=1)] = 0.5
    probability: Annotated[float, Field(ge=0, le=1)] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self._need_one_of("sensor", "actuator", "parameter")
        if self.kind is None and self.parameter is None:
            raise ValueError("give a kind: bias, drift, gain, intermittent, stuck, spikes or missing")
        if self.kind == "missing" and self.parameter is not None:
            raise ValueError("a parameter cannot be missing; leave kind out and give its new value as size")
        if self.size is None and self.kind not in ("stuck", "missing"):
            raise ValueError("give a size")
        return self

    @property
    def target(self) -> str:
        return self.sensor or self.actuator or self.parameter or ""


class Window(Span):
    unreachable: str | None = None
    by: str | None = None
    shade: bool | None = None

    @model_validator(mode="after")
    def _names_its_cause(self) -> Self:
        if (self.unreachable is None) != (self.by is None):
            raise ValueError("unreachable (an output) and by (a disturbance) go together")
        return self


class Claim(Keys):
    text: str
    controller: str
    signal: str | None = None
    figure: str | None = None
    scores: Annotated[list[Score], BeforeValidator(_listed)] = ["iae"]
    against: Names = []
    below: float | None = None
    above: float | None = None
    seeds: Annotated[int, Field(ge=1, le=MAX_SEEDS)] = 1
    window: str | None = None
    against_window: str | None = None
    paper: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        """What each figure must lie between. With neither bound given, it must be below 1."""
        if self.above is None:
            return -math.inf, 1.0 if self.below is None else self.below
        return self.above, math.inf if self.below is None else self.below

    @model_validator(mode="after")
    def _can_be_tested(self) -> Self:
        if self.figure is not None:
            if stray := self.model_fields_set & {
                "signal",
                "scores",
                "against",
                "window",
                "against_window",
                "seeds",
            }:
                raise ValueError(f"a figure of the controller's own tables takes no {min(stray)}")
        elif self.signal is None and self.scores != ["cost"]:
            raise ValueError('give a signal; only the total of scores = ["cost"] needs none')
        if not self.bounds[0] < self.bounds[1]:
            raise ValueError(f"above ({self.above:g}) must be less than below ({self.below:g})")
        return self


class Typed(Keys):
    """A table whose other keys are the options of the class that `type` names."""

    model_config = ConfigDict(extra="allow")
    type: str

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class ControllerKeys(Typed):
    faults: bool = True

    @property
    def looks_ahead(self) -> bool:
        """`look_ahead` stays among the options, since a user's class may have an argument of that name."""
        return self.options.get("look_ahead") is not False


class Identification(Keys):
    model_config = ConfigDict(extra="allow")
    baseline: str | None = None


class Distribution(Keys):
    uniform: tuple[float, float] | None = None
    loguniform: tuple[PositiveFloat, PositiveFloat] | None = None
    normal: tuple[float, PositiveFloat] | None = None
    choice: list[Any] | None = None

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        self._need_one_of("uniform", "loguniform", "normal", "choice")
        if (ends := self.uniform or self.loguniform) and not ends[0] < ends[1]:
            raise ValueError(f"the low end ({ends[0]:g}) must come before the high end ({ends[1]:g})")
        return self


class Sweep(Keys):
    models: Literal["nominal", "identify"] = "nominal"
    random: dict[str, Distribution] = {}

    @model_validator(mode="before")
    @classmethod
    def _join_dotted_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and isinstance(data.get("random"), Mapping):
            random: dict[str, Any] = {}
            for key, value in flattened(data["random"]).items():
                varied, _, shape = key.rpartition(".")
                random.setdefault(varied or key, {})[shape] = value
            return {**data, "random": random}
        return data


class Study(Keys):
    """A checked study file. Make one with `load_study` or `parse_study`."""

    format: Literal[1] = 1
    title: str = ""
    description: str = ""
    plant: PlantKeys
    simulation: Simulation
    manipulated: dict[str, Manipulated] = {}
    controlled: dict[str, Controlled] = {}
    measured: dict[str, Measured] = {}
    recorded: dict[str, Recorded] = {}
    disturbances: dict[str, Disturbance] = {}
    soft_sensors: dict[str, Typed] = {}
    faults: list[Fault] = []
    identification: Identification = Identification()
    controllers: dict[FileName, ControllerKeys] = {}
    windows: dict[str, Window] = {}
    claims: list[Claim] = []
    sweep: Sweep = Sweep()

    _path: Path = PrivateAttr(Path("study"))
    _label: str = PrivateAttr("study")
    _notes: tuple[str, ...] = PrivateAttr(())

    @property
    def name(self) -> str:
        """A short name for titles and default folders."""
        return (
            self._path.parent.name if self._path.name in ("study.toml", "summary.json") else self._path.stem
        )

    @property
    def folder(self) -> Path:
        return self._path.parent

    @property
    def notes(self) -> tuple[str, ...]:
        """What loading left out or changed, for the report."""
        return self._notes

    @property
    def signals(self) -> list[str]:
        """The names in all the signals' tables."""
        return [name for table in (*SIGNAL_TABLES, "soft_sensors") for name in getattr(self, table)]

    @property
    def outputs(self) -> dict[str, Measured]:
        """Those that have a sensor."""
        return {**self.controlled, **self.measured}

    @property
    def previews(self) -> dict[str, float]:
        """The seconds of each preview and forecast, by its dotted key."""
        return {
            f"{table}.{name}.preview": keys.preview
            for table in ("controlled", "measured")
            for name, keys in getattr(self, table).items()
            if keys.preview
        } | {
            f"disturbances.{name}.forecast.horizon": keys.forecast.horizon
            for name, keys in self.disturbances.items()
            if keys.forecast
        }

    def place(self, key: str) -> str:
        """Where a message should point."""
        return f"{self._label}: {key}" if self._label else key

    def document(self) -> dict[str, Any]:
        """The study as plain data.

        Returns
        -------
        dict
            The keys that were given, with absolute paths. `parse_study` takes it back.

        Examples
        --------
        >>> import cosim
        >>> cosim.load_study("cfb-ramps").document()["plant"]
        {'model': 'ThermoLoop.CFB.Unit'}
        """
        return _plain(self.model_dump(exclude_unset=True, exclude_none=True))


def flattened(table: Mapping[str, Any]) -> dict[str, Any]:
    flat = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat.update({f"{key}.{inner}": leaf for inner, leaf in flattened(value).items()})
        else:
            flat[key] = value
    return flat


def _plain(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    return str(data) if isinstance(data, Path) else data
