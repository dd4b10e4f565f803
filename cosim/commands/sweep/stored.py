"""A sweep's record, with copies of all that it read, so that its folder can be moved and still rerun."""

import json
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.commands.sweep.cases import Case
from cosim.commands.sweep.packing import Packer, use_fmu
from cosim.errors import InputError
from cosim.files import replacing
from cosim.scoring.results import versions
from cosim.study import Study, parse_study
from cosim.study.loading import changed

RECORD, COPIES = "sweep.json", "sweep-inputs"
SWEEP_FORMAT = 1


def sweep_record(
    base: Study, controllers: Sequence[str], runs: Sequence[Mapping[str, Any]], packer: Packer
) -> dict[str, Any]:
    """`copies` has each text of the study or of a run's values that names a file, with its copy's name."""
    texts = {*_texts(base.document()), *(text for run in runs for text in _texts(run["values"]))}
    return {
        "format": SWEEP_FORMAT,
        "study": base.document(),
        "folder": str(base.folder),
        "controllers": controllers,
        "runs": runs,
        "copies": {text: name for text in sorted(texts) if (name := packer.name_of(text, base.folder))},
        "compiled_in": packer.compiled_in,
        "versions": versions(),
    }


def add_copies(folder: Path, files: Mapping[str, bytes]) -> None:
    """Each is named by its content, so none of them harms the record of an earlier sweep."""
    for name, content in files.items():
        with replacing(folder / COPIES / name) as draft:
            draft.write_bytes(content)


def remove_other_copies(folder: Path, files: Mapping[str, bytes]) -> None:
    wanted = {name.partition("/")[0] for name in files}
    for entry in (folder / COPIES).iterdir():
        if entry.name not in wanted and re.fullmatch("[0-9a-f]{20}", entry.name):
            shutil.rmtree(entry, ignore_errors=True)


@dataclass(frozen=True)
class StoredRun:
    """One run of a finished sweep."""

    folder: Path
    record: Mapping[str, Any]
    entry: Mapping[str, Any]

    @classmethod
    def read(cls, folder: Path, run: int) -> "StoredRun":
        path = folder / RECORD
        try:
            record = json.loads(path.read_text(encoding="utf-8"))
            if record["format"] > SWEEP_FORMAT:
                raise InputError("it is from a later release")
            entries = [{key: entry[key] for key in ("key", "values")} | entry for entry in record["runs"]]
            record |= {"study": dict(record["study"]), "controllers": list(record["controllers"])}
            record["folder"] = Path(record["folder"])
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{path} is not the record of a finished sweep: {error}") from error
        if not 0 <= run < len(entries):
            raise InputError(f"The sweep in {folder} has runs 0 to {len(entries) - 1}; there is no {run}.")
        return cls(folder, record, entries[run])

    @property
    def has_copies(self) -> bool:
        return "copies" in self.record and (self.folder / COPIES).is_dir()

    def on_originals(self) -> tuple[Study, Study | None]:
        """The study to run, and the one to design on if that is another."""
        base, case = parse_study(self.record["study"], self.record["folder"]), Case(self.entry["values"])
        return case.study(base), case.design_study(base)

    def on_copies(self) -> tuple[Study, Study | None]:
        """The same, with every file and FMU taken from the sweep's folder."""
        base = parse_study(self._relocated(self.record["study"]), self.folder / COPIES)
        case, (fmus, design_fmus) = Case(self._relocated(self.entry["values"])), self.entry["fmus"]
        nominal = case.design_study(base)
        return self._with_fmus(case.study(base), fmus), nominal and self._with_fmus(nominal, design_fmus)

    def _relocated(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._relocated(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [self._relocated(inner) for inner in value]
        return self.record["copies"].get(value, value) if isinstance(value, str) else value

    def _with_fmus(self, study: Study, fmus: Mapping[str, str]) -> Study:
        document = study.document()
        for member, name in fmus.items():
            use_fmu(document, member, name, self.record["compiled_in"].get(name))
        return changed(study, document)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    elif isinstance(value, Mapping | list | tuple):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(inner)
