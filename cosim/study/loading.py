"""From a name, a file or a dictionary to a checked `Study`."""

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cosim.errors import InputError, at, did_you_mean
from cosim.study.complaints import complaint
from cosim.study.overrides import overridden
from cosim.study.references import check_references
from cosim.study.schema import FORMAT, Study
from cosim.study.sizes import TOO_DEEP, check_depth, check_key_lengths, check_sizes

SHIPPED = Path(__file__).parents[1] / "studies"
MAX_STUDY_BYTES = 5_000_000


def load_study(
    study: str | Path | Study, overrides: Mapping[str, Any] | None = None, *, fmu: str | Path | None = None
) -> Study:
    """Read and check a study.

    Parameters
    ----------
    study
        A shipped study's name, a study file, a folder that has one, a folder of results to repeat,
        or a study that is already loaded.
    overrides
        New values by dotted key, such as `{"simulation.stop": 600}`.
    fmu
        An FMU file to take the place of the study's plant.

    Returns
    -------
    Study
        What any `study` argument takes. Its tables are its attributes, and `.document()` gives its keys.

    Examples
    --------
    >>> load_study("cfb-ramps", {"simulation.stop": 3600}).simulation.stop
    3600.0
    """
    if isinstance(study, Study):
        path, label, written, notes = study._path, study._label, study.document(), study.notes
    else:
        path, notes = find_study(study), ()
        label = path.name if path.parent == SHIPPED else str(path)
        with at(label):
            written = _stored(path) if path.suffix == ".json" else read_document(path)
            check_depth(written)
    loaded = _checked(overridden(written, overrides or {}, path.parent), path.absolute(), label)
    loaded._notes = notes
    if fmu is None:
        return loaded
    from cosim.study.swap import with_fmu

    document, left_out = with_fmu(loaded, Path(fmu).absolute(), written, insisted=overrides or {})
    return changed(loaded, document, *left_out)


def _stored(path: Path) -> dict[str, Any]:
    from cosim.study.stored import stored_document

    return stored_document(path)


def parse_study(document: Mapping[str, Any], folder: str | Path = ".") -> Study:
    """Check a study that is given as a dictionary.

    Parameters
    ----------
    document
        The tables and keys of a study file.
    folder
        The folder to which its paths are relative.

    Returns
    -------
    Study
        What any `study` argument takes.

    Examples
    --------
    >>> study = parse_study({"plant": {"fmu": "boiler.fmu"}, "simulation": {"step": 5, "stop": 600}})
    >>> study.simulation.samples
    121
    """
    return _checked(document, Path(folder).absolute() / "study", "study")


def command_study(document: Mapping[str, Any]) -> Study:
    """A study that a command makes from its arguments. Messages name no file, since the user wrote none."""
    return _checked(document, Path("study").absolute(), "")


def changed(study: Study, document: Mapping[str, Any], *notes: str) -> Study:
    """The study with other keys, keeping its name and place."""
    successor = _checked(document, study._path, study._label)
    successor._notes = (*study.notes, *notes)
    return successor


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def find_study(study: str | Path) -> Path:
    path = Path(study)
    if path.suffix.lower() == ".fmu":
        raise InputError(f"{study} is an FMU, not a study. `thermoloop design` makes a study from one.")
    for candidate in (path, path / "study.toml"):
        if candidate.is_file():
            return candidate
    if str(study) in shipped_names():
        return SHIPPED / f"{study}.toml"
    if (path / "summary.json").is_file():  # last, since results are often named after their shipped study
        return path / "summary.json"
    if path.is_dir():
        raise InputError(f"The folder {study} has no study.toml and no results. Name the study file itself.")
    raise InputError(
        f'"{study}" is neither a file nor a shipped study.{did_you_mean(str(study), shipped_names())}'
    )


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_STUDY_BYTES:
            raise InputError(
                f"a study file may have {MAX_STUDY_BYTES:,} bytes. Put long signals in a CSV file."
            )
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from error
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_document(path: Path) -> dict[str, Any]:
    try:
        check_key_lengths(text := read_text(path))
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        hint = (
            " Write Windows paths with / or in 'single quotes'."
            if "\\" in str(error) or "hex" in str(error)
            else ""
        )
        raise InputError(f"not valid TOML: {error}.{hint}") from error


def _checked(document: Mapping[str, Any], path: Path, label: str) -> Study:
    with at(label or "study"):
        check_depth(document)
    version = document.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{label}: format: this release reads format {FORMAT}, not {version}. Upgrade ThermoLoop."
        )
    try:
        study = Study.model_validate({"format": FORMAT, **document}, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(": ".join(filter(None, [label, complaint(error, Study)]))) from None
    study._path, study._label = path, label
    check_sizes(study)
    check_references(study)
    return study
