"""A sweep's record, from which one of its runs is repeated, also after its folder has moved."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from cosim.commands.sweep.cases import Case
from cosim.commands.sweep.packing import PackedRun
from cosim.errors import InputError
from cosim.scoring.results import versions
from cosim.study import Study, parse_study
from cosim.study.copies import ARCHIVE, unpacked, use_copies
from cosim.study.loading import changed

RECORD = "sweep.json"
SWEEP_FORMAT = 1


class SweepRecord:
    """The content of `sweep.json`. Runs that read the same files share an entry of `inputs`."""

    def __init__(self, base: Study, controllers: Sequence[str]) -> None:
        self._base, self._controllers = base, controllers
        self._inputs: dict[str, int] = {}
        self.runs: list[dict[str, Any]] = []

    def add(self, case: Case, packed: PackedRun) -> None:
        inputs = [self._inputs.setdefault(json.dumps(each), len(self._inputs)) for each in packed.copies]
        self.runs.append({"key": packed.key, "values": case.values, "inputs": inputs})

    def document(self) -> dict[str, Any]:
        return {
            "format": SWEEP_FORMAT,
            "study": self._base.document(),
            "folder": str(self._base.folder),
            "controllers": self._controllers,
            "runs": self.runs,
            "inputs": [json.loads(each) for each in self._inputs],
            "versions": versions(),
        }


class _Run(BaseModel):
    key: str
    values: dict[str, Any]
    inputs: tuple[int, int] | None = None


class _Record(BaseModel):
    format: int
    study: dict[str, Any]
    folder: Path
    controllers: list[str]
    runs: list[_Run]
    inputs: list[dict[str, list[dict[str, Any]]]] = []


@dataclass(frozen=True)
class StoredRun:
    """One run of a finished sweep."""

    folder: Path
    record: _Record
    entry: _Run

    @classmethod
    def read(cls, folder: Path, run: int) -> "StoredRun":
        path = folder / RECORD
        try:
            document = json.loads(path.read_bytes())
            if document["format"] > SWEEP_FORMAT:
                raise InputError("it is from a later release")
            record = _Record.model_validate(document)
        except ValidationError as error:
            first = error.errors()[0]
            raise _not_a_record(path, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise _not_a_record(path, error) from error
        if not 0 <= run < len(record.runs):
            raise InputError(
                f"The sweep in {folder} has runs 0 to {len(record.runs) - 1}; there is no {run}."
            )
        return cls(folder, record, record.runs[run])

    @property
    def has_copies(self) -> bool:
        return self.entry.inputs is not None and (self.folder / ARCHIVE).is_file()

    def on_originals(self) -> tuple[Study, Study | None]:
        """The study to run, and the one to design on if that is another."""
        base, case = parse_study(self.record.study, self.record.folder), Case(self.entry.values)
        return case.study(base), case.design_study(base)

    def on_copies(self) -> tuple[Study, Study | None]:
        """The same, with every file and FMU taken from the sweep's folder."""
        assert self.entry.inputs is not None
        (study, nominal), (own, of_nominal) = self.on_originals(), self.entry.inputs
        return self._on_copies(study, own), nominal and self._on_copies(nominal, of_nominal)

    def _on_copies(self, study: Study, number: int) -> Study:
        document, locate = study.document(), partial(unpacked, self.folder)
        try:
            copies = self.record.inputs[number]
            fmus = [each | {"file": locate(each["file"])} for each in copies["fmus"]]
            use_copies(document, copies["inputs"], fmus, locate)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise _not_a_record(self.folder / RECORD, repr(error)) from error
        return changed(study, document)


def _not_a_record(path: Path, reason: object) -> InputError:
    return InputError(f"{path} is not the record of a finished sweep: {reason}")
