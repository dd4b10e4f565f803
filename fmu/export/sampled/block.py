"""Describe, compile and pack a sampled block."""

import re
import tempfile
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from string import Template
from xml.etree import ElementTree as xml

from fmu import cache
from fmu.toolchain import SOURCE_FILES, Toolchain

_HERE = Path(__file__).parent
_STRUCTURED = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*(\[\d+\])?", re.ASCII)


@dataclass(frozen=True)
class BlockVariable:
    name: str
    description: str
    start: float
    unit: str = ""
    type: str = "Real"


@dataclass(frozen=True)
class Block:
    """The `header` and the `code` have NAME_state, NAME_init(state, NULL) and NAME_step(state, in, out).

    The state holds no pointer. The last of the `outputs` is what the step returns.
    """

    name: str
    description: str
    sample_time: float
    header: str
    code: str
    inputs: Sequence[BlockVariable]
    outputs: Sequence[BlockVariable]
    constants: Sequence[BlockVariable]

    @property
    def variables(self) -> list[BlockVariable]:
        return [*self.inputs, *self.outputs, *self.constants]

    @property
    def guid(self) -> str:
        return f"{{{uuid.uuid5(uuid.NAMESPACE_OID, cache.key_of(repr(self), _shell()))}}}"

    def sources(self) -> dict[str, str]:
        glue = Template((_HERE / "model.c").read_text(encoding="utf-8")).substitute(
            name=self.name,
            guid=self.guid,
            types=", ".join(f"'{each.type[0]}'" for each in self.variables),
            starts=", ".join(repr(float(each.start)) for each in self.variables),
            inputs=len(self.inputs),
            outputs=len(self.outputs),
            sample_time=repr(float(self.sample_time)),
        )
        return _shell() | {"model.c": glue, "step.c": self.code, f"{self.name}.h": self.header}

    def compile(self, toolchain: Toolchain) -> dict[str, bytes]:
        """The binary, by its place in the FMU."""
        with tempfile.TemporaryDirectory(prefix="thermoloop-") as folder:
            for name, text in self.sources().items():
                Path(folder, name).write_text(text, encoding="utf-8")
            return {toolchain.binary_path(self.name): toolchain.compile(Path(folder), cache.key_of(_shell()))}

    def write(self, binaries: Mapping[str, bytes], output: Path) -> None:
        sources = {f"sources/{name}": text.encode() for name, text in self.sources().items()}
        with zipfile.ZipFile(output, "w") as archive:
            for name, content in {"modelDescription.xml": _description(self), **sources, **binaries}.items():
                entry = zipfile.ZipInfo(name)  # undated, so that the same block gives the same file
                entry.external_attr = 0o644 << 16
                archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _shell() -> dict[str, str]:
    return {name: (_HERE / name).read_text(encoding="utf-8") for name in ("block.h", "fmi2.c")}


def _description(block: Block) -> bytes:
    structured = all(_STRUCTURED.fullmatch(each.name) for each in block.variables)
    root = xml.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=block.name,
        guid=block.guid,
        description=_printable(block.description),
        generationTool=f"ThermoLoop {version('thermoloop')}",
        variableNamingConvention="structured" if structured else "flat",
    )
    abilities = (
        "canHandleVariableCommunicationStepSize",
        "canNotUseMemoryManagementFunctions",
        "canGetAndSetFMUstate",
    )
    side = xml.SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=block.name)
    files = xml.SubElement(side, "SourceFiles")
    files.extend(xml.Element("File", name=name) for name in SOURCE_FILES)
    if units := sorted({_printable(each.unit) for each in block.variables if each.unit}):
        xml.SubElement(root, "UnitDefinitions").extend(xml.Element("Unit", name=unit) for unit in units)
    categories = xml.SubElement(root, "LogCategories")
    categories.extend(xml.Element("Category", name=name) for name in ("logStatusWarning", "logStatusError"))
    xml.SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(float(block.sample_time)))

    variables = xml.SubElement(root, "ModelVariables")
    for causality, group in (("input", block.inputs), ("output", block.outputs), ("local", block.constants)):
        for each in group:
            variables.append(_variable(each, len(variables), causality))
    # No output changes before the next step, so a master finds no algebraic loop through this FMU.
    outputs = xml.SubElement(xml.SubElement(root, "ModelStructure"), "Outputs")
    for index in range(len(block.outputs)):
        xml.SubElement(outputs, "Unknown", index=str(len(block.inputs) + index + 1), dependencies="")
    xml.indent(root)
    content: bytes = xml.tostring(root, encoding="UTF-8", xml_declaration=True)
    return content


def _variable(variable: BlockVariable, reference: int, causality: str) -> xml.Element:
    is_real = variable.type == "Real"
    # Real inputs are continuous, since some tools connect no others to a plant's outputs.
    changing = "continuous" if is_real and causality == "input" else "discrete"
    node = xml.Element(
        "ScalarVariable",
        {} if causality == "input" else {"initial": "exact"},
        name=variable.name,
        valueReference=str(reference),
        description=_printable(variable.description),
        causality=causality,
        variability="constant" if causality == "local" else changing,
    )
    start = {"Real": float, "Integer": int, "Boolean": bool}[variable.type](variable.start)
    unit = {"unit": _printable(variable.unit)} if variable.unit else {}
    xml.SubElement(node, variable.type, unit, start=str(start).lower())
    return node


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
