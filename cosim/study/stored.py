"""A study inside its result folder, so that the folder can be moved and run again."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.study.copies import Copies, Record, named_files, unpacked, use_copies
from cosim.study.schema import Study

SUMMARY = "summary.json"


def input_records(study: Study, copies: Copies | None = None) -> list[Record]:
    """Of the files that the study reads, its plant apart. A controller that did not run may lack its own."""
    present = {keys: path for keys, path in named_files(study).items() if path.exists()}
    return (copies or Copies()).records(study, present)


def store_inputs(study: Study, folder: Path) -> None:
    input_records(study, copies := Copies())
    copies.write(folder)


def stored_document(path: Path) -> dict[str, Any]:
    """The study of a `summary.json`, on the FMUs and the inputs that lie beside it."""
    try:
        summary = json.loads(path.read_bytes())
        document: dict[str, Any] = summary["study"]
        fmus = [each | {"file": Path(file).name} for file, each in summary["fmus"].items() if "part" in each]
        use_copies(document, summary.get("inputs", ()), fmus, partial(unpacked, path.parent))
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}.") from error
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"it is not the summary of a run ({type(error).__name__}: {error}).") from error
    return document
