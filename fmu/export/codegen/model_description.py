"""Write modelDescription.xml."""

import re
from collections.abc import Sequence
from importlib.metadata import version
from xml.etree import ElementTree as xml

from fmu.export.codegen.layout import Exposed, Layout
from fmu.export.dae import values as v

_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def model_identifier(model: str) -> str:
    return model.replace(".", "_")


def model_description(layout: Layout, guid: str, source_files: Sequence[str]) -> bytes:
    model = layout.dae.model
    root = _element(
        None,
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=model.name,
        guid=guid,
        description=model.description,
        generationTool=f"ThermoLoop {version('thermoloop')}",
        variableNamingConvention="structured",
        numberOfEventIndicators=len(model.modes),
    )
    for interface, abilities in (
        ("ModelExchange", {}),
        ("CoSimulation", {"canHandleVariableCommunicationStepSize": True}),
    ):
        node = _element(
            root,
            interface,
            modelIdentifier=model_identifier(model.name),
            canNotUseMemoryManagementFunctions=True,
            canGetAndSetFMUstate=True,
            canSerializeFMUstate=True,
            **abilities,
        )
        files = _element(node, "SourceFiles")
        for name in source_files:
            _element(files, "File", name=name)

    if units := sorted({unit for exposed in layout.variables if (unit := _unit(exposed))}):
        definitions = _element(root, "UnitDefinitions")
        for unit in units:
            _element(definitions, "Unit", name=unit)
    categories = _element(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        _element(categories, "Category", name=category)
    stop, step = (model.experiment.get(key) for key in ("StopTime", "Interval"))
    _element(root, "DefaultExperiment", startTime=0.0, stopTime=stop, tolerance=1e-6, stepSize=step)
    _add_variables(root, layout)
    xml.indent(root)
    return xml.tostring(root, encoding="UTF-8", xml_declaration=True)


def _add_variables(root: xml.Element, layout: Layout) -> None:
    variables = _element(root, "ModelVariables")
    numbers = {exposed.name: number for number, exposed in enumerate(layout.variables, start=1)}
    lists: dict[str, list[int]] = {"Outputs": [], "Derivatives": [], "InitialUnknowns": []}
    for exposed in layout.variables:
        number, variable = numbers[exposed.name], exposed.scalar.variable
        causality, variability, initial = _classify(exposed)
        is_rate = exposed.origin == "RATE"
        node = _element(
            variables,
            "ScalarVariable",
            name=exposed.name,
            valueReference=number - 1,
            description=None if is_rate else variable.description,
            causality=causality,
            variability=variability,
            initial=initial,
        )
        if is_rate:
            _element(node, "Real", derivative=numbers[exposed.scalar.name])
            lists["Derivatives"].append(number)
        else:
            _add_type(node, exposed, layout)
        if causality == "output":
            lists["Outputs"].append(number)
        is_state = exposed.scalar.derivative is not None
        if initial == "calculated" and (is_state or causality in ("output", "calculatedParameter")):
            lists["InitialUnknowns"].append(number)

    structure = _element(root, "ModelStructure")
    for name, members in lists.items():
        if members:
            node = _element(structure, name)
            for number in members:
                _element(node, "Unknown", index=number)


def _classify(exposed: Exposed) -> tuple[str, str, str | None]:
    """FMI's causality, variability and initial."""
    scalar = exposed.scalar
    changing = "discrete" if scalar.discrete else "continuous"
    if exposed.origin == "RATE":
        return "local", "continuous", "calculated"
    match scalar.kind:
        case "input":
            return "input", changing, None
        case "tunable":
            return "parameter", "tunable", "exact"
        case "solved":
            return "calculatedParameter", "fixed", "calculated"
        case "bound" if exposed.start is not None:
            return "local", "constant", "exact"
        case "bound":
            return "calculatedParameter", "tunable" if v.is_symbolic(scalar.value) else "fixed", "calculated"
    causality = "output" if scalar.variable.role == "output" else "local"
    return causality, changing, "exact" if exposed.access == "START_VALUE" else "calculated"


def _add_type(node: xml.Element, exposed: Exposed, layout: Layout) -> None:
    kind = exposed.scalar.variable.type
    numbers = {key: layout.dae.attribute(exposed.name, key) for key in ("min", "max", "nominal")}
    if kind == "Real":
        _element(node, "Real", unit=_unit(exposed), start=exposed.start, **numbers)
    elif kind == "Boolean":
        _element(node, "Boolean", start=None if exposed.start is None else bool(exposed.start))
    else:
        whole = {"start": exposed.start, "min": numbers["min"], "max": numbers["max"]}
        _element(
            node, "Integer", **{key: int(x) for key, x in whole.items() if x is not None and abs(x) < 2**31}
        )


def _unit(exposed: Exposed) -> str | None:
    return exposed.scalar.variable.unit if exposed.scalar.variable.type == "Real" else None


def _element(parent: xml.Element | None, tag: str, **attributes: object) -> xml.Element:
    texts = {
        key: str(value).lower() if isinstance(value, bool) else _UNPRINTABLE.sub(" ", str(value))
        for key, value in attributes.items()
        if value is not None
    }
    return xml.Element(tag, texts) if parent is None else xml.SubElement(parent, tag, texts)
