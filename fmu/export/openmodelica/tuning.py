"""Parameters that may change in a run. OpenModelica fixes every parameter, so each becomes an input.

Its declaration loses the word `parameter`, a new input of the model becomes its value, and in the finished
FMU that input takes its name.
"""

import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from fmu.errors import BuildError
from fmu.export.frontend.declarations import ParsedFile
from fmu.export.frontend.scopes import Instances, NotResolvedError, top_level
from fmu.export.frontend.sources import Source, read_text, stored_name

_DESCRIPTION = "modelDescription.xml"


def input_for(name: str) -> str:
    return "thermoloop_tuned_" + name.replace(".", "_")


def as_variables(model: str, sources: Sequence[Source], names: Iterable[str]) -> dict[Path, str]:
    """The new text of each file that declares one of these parameters."""
    paths = [path for source in sources for path in source.used]
    texts = [read_text(path) for path in paths]
    files: dict[int, ParsedFile] = {}

    def parsed(number: int) -> ParsedFile:
        return files.get(number) or files.setdefault(number, ParsedFile(number, texts[number]))

    stored = {number: stored_name(path, texts[number]) for number, path in enumerate(paths)}
    instances = Instances(top_level(lambda number: parsed(number).content, stored), model, ())
    edited: dict[Path, str] = {}
    for name in names:
        try:
            declared = instances[name].declarations[0]
            # The input is added by `extends`, in which OpenModelica drops the modifiers of a short class.
            is_plain = "parameter" in declared.prefixes and not instances[""].definition.is_short
        except (NotResolvedError, IndexError):
            is_plain = False
        if not is_plain or "[" in name or any(instances[x].has_prefix("parameter") for x in _owners(name)):
            raise BuildError(
                f"OpenModelica fixes {name} when a run begins, and it cannot be made an input for you. "
                f"Declare it as one: input Real {name.rpartition('.')[2]}(start = ...)."
            )
        number, type_start, _ = declared.type_span
        file, text = parsed(number), edited.get(paths[number], texts[number])
        start, end = max(
            x
            for x, word in zip(file.spans, file.words, strict=True)
            if word == "parameter" and x[0] < type_start
        )
        edited[paths[number]] = text[:start] + " " * (end - start) + text[end:]
    return edited


def _owners(name: str) -> list[str]:
    return [name[:dot] for dot, character in enumerate(name) if character == "."]


def copy_with_names(built: Path, output: Path, names: Iterable[str]) -> None:
    """Copy an FMU, in which each of these variables and the input for it trade names."""
    with zipfile.ZipFile(built) as original, zipfile.ZipFile(output, "w") as copy:
        description = original.read(_DESCRIPTION)
        for name in names:
            one, other = (f'name="{x}"'.encode() for x in (name, input_for(name)))
            description = other.join(part.replace(other, one) for part in description.split(one))
        for entry in original.infolist():
            copy.writestr(entry, description if entry.filename == _DESCRIPTION else original.read(entry))
