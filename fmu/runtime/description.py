"""What modelDescription.xml says, in one form for FMI 1.0, 2.0 and 3.0.

FMPy's reader gives up on invalid files that run well, and drops `relativeQuantity`, negated aliases and
the capabilities of FMI 1.0. It is used for validation alone.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal
from xml.etree.ElementTree import Element

from fmu.errors import FMUError
from fmu.units import BASE_UNITS, Unit, parse

Value = float | int | bool | str
InterfaceName = Literal["co-simulation", "model-exchange"]

REAL_TYPES = ("Real", "Float64", "Float32")
MAX_ARRAY_ELEMENTS = 1_000_000


@dataclass(frozen=True)
class Variable:
    """A scalar variable of an FMU, or one element of an array."""

    name: str
    causality: str
    variability: str
    type: str
    unit: str = ""
    description: str = ""
    start: Value | None = None
    minimum: float | None = None
    maximum: float | None = None
    nominal: float | None = None
    tunable: bool = False  # a parameter that may change during a run
    difference: bool = False  # converted without an offset (relativeQuantity)

    reference: int = field(default=0, repr=False)
    initial: str = field(default="calculated", repr=False)
    index: int = field(default=0, repr=False)  # its place in the flattened array
    size: int = field(default=1, repr=False)  # of that array
    negated: bool = field(default=False, repr=False)  # an FMI 1.0 alias of opposite sign

    @property
    def numeric(self) -> bool:
        return self.type not in ("String", "Binary", "Clock")

    @property
    def continuous(self) -> bool:
        return self.type in REAL_TYPES and self.variability == "continuous"


@dataclass(frozen=True)
class Interface:
    """The co-simulation or the model-exchange side of an FMU."""

    identifier: str
    flags: frozenset[str]  # the capabilities declared true
    internal_step: float | None
    sources: tuple[str, ...]

    @property
    def once_per_process(self) -> bool:
        return "canBeInstantiatedOnlyOncePerProcess" in self.flags

    @property
    def variable_step(self) -> bool:
        return "canHandleVariableCommunicationStepSize" in self.flags


@dataclass(frozen=True)
class Description:
    version: int
    model: str
    token: str
    tool: str
    summary: str
    interfaces: Mapping[InterfaceName, Interface]
    variables: Mapping[str, Variable]
    units: Mapping[str, Unit]
    experiment: Mapping[str, float]  # startTime, stopTime, stepSize and tolerance, where given
    states: int  # FMI 3.0 counts arrays as one here, and is asked at run time
    indicators: int
    feedthrough: Mapping[int, frozenset[int]]  # what an output depends on directly, by reference, if declared

    @property
    def from_thermoloop(self) -> bool:
        return self.tool.startswith("ThermoLoop")


def read_description(root: Element) -> Description:
    """Raises FMUError, ValueError or KeyError where the file is beyond use."""
    declared = root.get("fmiVersion", "")
    if root.tag != "fmiModelDescription" or declared[:2] not in ("1.", "2.", "3."):
        raise FMUError(f'it declares FMI version "{declared}", and only 1.0, 2.0 and 3.0 are known')
    version = int(declared[0])
    experiment = {key: _number(text) for tag in root.iter("DefaultExperiment") for key, text in tag.items()}
    derivatives = root.findall("ModelStructure/Derivatives/Unknown")
    derivatives += root.findall("ModelStructure/ContinuousStateDerivative")
    return Description(
        version=version,
        model=root.get("modelName", ""),
        token=root.get("guid") or root.get("instantiationToken", ""),
        tool=root.get("generationTool", ""),
        summary=root.get("description", ""),
        interfaces=_interfaces(root, version),
        variables={variable.name: variable for variable in _variables(root, version)},
        units=_units(root),
        experiment={key: value for key, value in experiment.items() if value},
        states=int(root.get("numberOfContinuousStates", 0)) if version == 1 else len(derivatives),
        indicators=int(root.get("numberOfEventIndicators", 0)),
        feedthrough=_feedthrough(root, version),
    )


def _feedthrough(root: Element, version: int) -> dict[int, frozenset[int]]:
    """FMI 2.0 names a variable by its place in the list, and may use a reference for several types."""
    places = enumerate(root.findall("ModelVariables/*"), 1)
    references = {str(place): tag.get("valueReference", "") for place, tag in places}
    found: dict[int, frozenset[int]] = {}
    undeclared = set()
    for tag in root.findall("ModelStructure/Output" if version == 3 else "ModelStructure/Outputs/Unknown"):
        names = [tag.get("valueReference") or tag.get("index", ""), *tag.get("dependencies", "").split()]
        try:
            output, *causes = (int(name if version == 3 else references[name]) for name in names)
        except (KeyError, ValueError):
            return {}
        found[output] = found.get(output, frozenset()).union(causes)
        if "dependencies" not in tag.attrib:
            undeclared.add(output)
    return {output: causes for output, causes in found.items() if output not in undeclared}


def _interfaces(root: Element, version: int) -> dict[InterfaceName, Interface]:
    def interface(tag: Element) -> Interface:
        return Interface(
            identifier=tag.get("modelIdentifier") or root.attrib["modelIdentifier"],
            flags=frozenset(key for key, text in tag.items() if text == "true" or _is_flag(key, text)),
            internal_step=_number(tag.get("fixedInternalStepSize")) or None,
            sources=tuple(file.attrib["name"] for file in tag.findall("SourceFiles/File")),
        )

    tags: dict[InterfaceName, Element | None]
    if version > 1:
        tags = {"co-simulation": root.find("CoSimulation"), "model-exchange": root.find("ModelExchange")}
    elif root.find("Implementation") is None:
        tags = {"model-exchange": Element("none")}
    else:
        tags = {"co-simulation": next(root.iter("Capabilities"), Element("none"))}
    return {name: interface(tag) for name, tag in tags.items() if tag is not None}


def _is_flag(key: str, text: str) -> bool:
    return text == "1" and key.startswith(("can", "needs", "provides", "has", "might", "completed"))


def _units(root: Element) -> dict[str, Unit]:
    units: dict[str, Unit] = {}
    displayed: dict[str, Unit] = {}
    for tag in root.findall("UnitDefinitions/*"):
        name = tag.get("name") or tag.get("unit", "")
        unit = parse(name)
        base = tag.find("BaseUnit")
        if base is not None and base.attrib:
            exponents = {symbol: int(_number(base.get(symbol)) or 0) for symbol in BASE_UNITS}
            dimension = frozenset(item for item in exponents.items() if item[1])
            unit = Unit(dimension, _number(base.get("factor")) or 1.0, _number(base.get("offset")) or 0.0)
            units[name] = unit
        for display in (*tag.findall("DisplayUnit"), *tag.findall("DisplayUnitDefinition")):
            label = display.get("name") or display.get("displayUnit", "")
            # A display unit only ever adds a name that we do not know.
            if not _true(display.get("inverse")) and not parse(label).known:
                factor = unit.factor / (_number(display.get("factor") or display.get("gain")) or 1.0)
                offset = unit.offset - factor * (_number(display.get("offset")) or 0.0)
                displayed[label] = Unit(unit.dimension, factor, offset)
    return displayed | units


def _variables(root: Element, version: int) -> Iterator[Variable]:
    types = {
        tag.get("name"): (tag if version == 3 else next(iter(tag), tag)).attrib
        for tag in root.findall("TypeDefinitions/*")
    }
    tags = [tag for tag in root.findall("ModelVariables/*") if "name" in tag.attrib]
    starts = {tag.get("valueReference"): tag.get("start", "") for tag in tags}
    elements = 0
    for tag in tags:
        kinds = (*REAL_TYPES, "Integer", "Boolean", "String", "Enumeration")
        typed = tag if version == 3 else next((child for child in tag if child.tag in kinds), None)
        if typed is None:
            continue
        given = types.get(typed.get("declaredType"), {}) | tag.attrib | typed.attrib
        variable = _variable(given, typed.tag, version)
        texts = [start.get("value", "") for start in tag.findall("Start")]
        if "start" in given:
            texts = given["start"].split() if variable.numeric else [given["start"]]
        values = [_value(text, variable) for text in texts] or [None]
        shape = [int(d.get("start") or starts[d.get("valueReference")]) for d in tag.findall("Dimension")]
        size = math.prod(shape)
        for name in (variable.name, *(alias.attrib["name"] for alias in tag.findall("Alias"))):
            elements += size if shape else 0
            if max([elements, *shape]) > MAX_ARRAY_ELEMENTS:
                raise FMUError(f"its arrays have more than {MAX_ARRAY_ELEMENTS:,} elements")
            for index, place in enumerate(itertools.product(*(range(1, n + 1) for n in shape))):
                suffix = f"[{','.join(map(str, place))}]" if place else ""
                start = values[min(index, len(values) - 1)]
                yield replace(variable, name=name + suffix, start=start, index=index, size=size)


def _variable(given: Mapping[str, str], kind: str, version: int) -> Variable:
    causality, variability = given.get("causality", "local"), given.get("variability")
    if version == 1:
        causality = causality if causality in ("input", "output") else "local"
        if variability == "parameter":
            variability = "fixed"
            causality = "parameter" if "start" in given else "calculatedParameter"
    if variability is None:
        by_type = "continuous" if kind in REAL_TYPES else "discrete"
        variability = "fixed" if causality.lower().endswith("parameter") else by_type
    initial = "exact" if causality in ("input", "parameter", "structuralParameter") else "calculated"
    if version == 1 and "start" in given:
        initial = "exact" if initial == "exact" or _true(given.get("fixed")) else "approx"
    return Variable(
        name=given["name"],
        causality=causality,
        variability=variability,
        type=kind,
        unit=given.get("unit", ""),
        description=given.get("description", ""),
        minimum=_number(given.get("min")),
        maximum=_number(given.get("max")),
        nominal=_number(given.get("nominal")),
        tunable=causality == "parameter" and variability == "tunable",
        difference=_true(given.get("relativeQuantity")),
        reference=int(given["valueReference"]),
        initial=given.get("initial", initial),
        negated=given.get("alias") == "negatedAlias",
    )


def _value(text: str, variable: Variable) -> Value | None:
    if not variable.numeric:
        return text
    if variable.type == "Boolean":
        return _true(text)
    if variable.type not in REAL_TYPES and text.lstrip("+-").isdecimal():
        return int(text)
    return _number(text)


def _number(text: str | None) -> float | None:
    """None for what is absent, unreadable, or a tool's way to write "no limit"."""
    try:
        number = float(text or "")
    except ValueError:
        return None
    return number if abs(number) < 1e300 else None


def _true(text: str | None) -> bool:
    return (text or "").strip().lower() in ("true", "1")
