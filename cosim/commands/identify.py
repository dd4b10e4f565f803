"""A validated linear model from a log or from a study's plant."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controllers.exhibits import Exhibit
from controllers.identification import Identification, LinearModel, identify, identify_plant, survey_plant
from cosim.errors import InputError, at
from cosim.files import check_inputs_survive, publishing, write_json
from cosim.progress import say, stage
from cosim.report import Section, write_report
from cosim.tables import Log, Table, read_table, write_table
from cosim.tables.logs import even_dataset

if TYPE_CHECKING:
    from cosim.study import Study

MODEL, VALIDATION, REPORT = "model.json", "validation.csv", "report.html"
LARGEST_MODEL_FILE = 100_000_000


def identify_log(
    log: Log,
    inputs: str | Sequence[str],
    outputs: str | Sequence[str],
    output: str | Path | None = None,
    *,
    validate: "Log | None" = None,
    step: float | None = None,
    time: str | None = None,
    order: int | None = None,
) -> Identification:
    """Identify a model from a log's columns, and write it with its report to `output` if that is given.

    Columns are given by name or by number, in a list or between commas. Without a second log to `validate`
    on, the first half of `log` is fitted and the second validates. `step` is the sample time in seconds: the
    interval between the rows of a log without times, or the one to resample to. For `time` see
    `cosim.tables.read_table`.
    """
    with stage("Reading the data"):
        tables = [read_table(each, time=time) for each in (log, validate) if each is not None]
        paths = [table.path for table in tables]
        _protect(output, paths)
        inputs, outputs = _names(inputs, tables[0]), _names(outputs, tables[0])
        data = even_dataset(tables[0], inputs, outputs, step)
        other = even_dataset(tables[1], inputs, outputs, data.step, units=data.units) if tables[1:] else None
    start = 0.0 if tables[-1].time is None else float(tables[-1].time[0])
    warnings = [warning for table in tables for warning in table.warnings]
    del tables  # a long log's other columns would else stay in memory
    with stage("Identifying"), at(" and ".join(map(str, paths))):
        found = identify(data, inputs, outputs, validation=other, order=order)
    found = replace(found, warnings=[*warnings, *found.warnings])
    _hand_over(found, f"Model of {paths[0].name}", [], output, start)
    return found


def identify_study(
    study: "str | Path | Study",
    output: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    fmu: str | Path | None = None,
) -> Identification:
    """Identify a study's plant by experiment, and write the model and its report to `output` if given.

    This is the model that the study's `mpc` uses. For `overrides` and `fmu` see `load_study`.
    """
    from cosim.engine.rig import open_rig
    from cosim.study import load_study
    from cosim.study.references import data_files

    study = load_study(study, overrides, fmu=fmu)
    for table in ("manipulated", "controlled"):
        if not getattr(study, table):
            raise InputError(f"{study.place(table)}: identification needs at least one [{table}.NAME] table.")
    _protect(output, list(data_files(study)))
    with (
        open_rig(study) as rig,
        stage("Exciting the plant and identifying"),
        at(study.place("identification")),
    ):
        found = identify_plant(rig.bench)
        pretest = survey_plant(rig.bench).exhibits(rig.bench.loop)
    for warning in rig.warnings:
        say(warning, warning=True)
    _hand_over(found, f"Model of {study.name}", pretest, output, start=0.0)
    return found


def load_model(path: str | Path) -> LinearModel:
    """Read a `model.json`, or the one in a folder."""
    path = Path(path) / MODEL if Path(path).is_dir() else Path(path)
    try:
        if path.stat().st_size > LARGEST_MODEL_FILE:
            raise InputError(f"{path} is too large to be a model: the limit is {LARGEST_MODEL_FILE:,} bytes.")
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not JSON ({error}). Give the {MODEL} that `identify` wrote.") from error
    with at(str(path)):
        return LinearModel.from_dict(data)


def _names(given: str | Sequence[str], table: Table) -> list[str]:
    """A comma separates names, unless it is part of a column's."""
    names = []
    for text in [given] if isinstance(given, str) else map(str, given):
        names += [text] if text in table else [part.strip() for part in text.split(",") if part.strip()]
    if "time" in names:
        raise InputError(f'{table.path}: "time" is the time of the rows. It cannot be an input or an output.')
    return names


def _protect(output: str | Path | None, sources: Sequence[Path]) -> None:
    if output is not None:
        check_inputs_survive([Path(output) / name for name in (MODEL, VALIDATION, REPORT)], sources)


def _hand_over(
    found: Identification, title: str, pretest: Sequence[Exhibit], output: str | Path | None, start: float
) -> None:
    for warning in found.warnings:
        say(warning, warning=True)
    if output is None:
        return
    data, run = found.validation.data, found.validation.simulated
    columns = {"time": start + found.validated_from + data.time}
    for name in found.model.outputs:
        columns |= {name: data[name], f"{name}.model": run[name]}
    columns |= {name: data[name] for name in found.model.inputs if name not in columns}
    with stage("Writing the results"), publishing(Path(output)) as folder:
        write_json(folder / MODEL, found.model.to_dict())
        write_table(folder / VALIDATION, columns)
        write_report(folder / REPORT, title, [Section("Model", found.exhibits), Section("Pre-test", pretest)])
