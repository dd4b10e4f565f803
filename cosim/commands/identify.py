"""A validated linear model from a log or from a study's plant."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from controllers.exhibits import Exhibit
from controllers.identification import Identification, identify, identify_plant, survey_plant
from cosim.errors import InputError, at
from cosim.files import check_inputs_survive, publishing, write_json
from cosim.progress import say, stage
from cosim.report import Section, write_report
from cosim.study.saved_models import MODEL_FILE
from cosim.tables import Log, Table, read_table, write_table
from cosim.tables.logs import even_dataset

if TYPE_CHECKING:
    from cosim.study import Study

VALIDATION, REPORT = "validation.csv", "report.html"
SETPOINT = re.compile(r"(^|[\W_]+)(sp|set[\W_]?point|set|ref|reference)([\W_]+|$)", re.IGNORECASE)
MEASURED = re.compile(r"[\W_]+pv$", re.IGNORECASE)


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
    setpoints: str | Sequence[str] | None = None,
    open_loop: bool = False,
) -> Identification:
    """Identify a linear model from the columns of a log.

    Parameters
    ----------
    log
        A file or a DataFrame.
    inputs, outputs
        Columns, by name or by number, in a list or between commas.
    output
        A folder for the model and its report. Without one, nothing is written.
    validate
        A second log. Without one, the first half of `log` is fitted and the second validates.
    step
        The sample time in seconds: that between the rows of a log without times, or the one to resample to.
    time
        The time column, as for `cosim.tables.read_table`.
    order
        The number of states, dead times apart. It is chosen if left out.
    setpoints
        Columns with the set points of the first outputs. By default, those named like `T_sp` or `setpoint`.
    open_loop
        Whether the inputs are known not to have reacted to the outputs. If not, the log is tested for that.

    Returns
    -------
    The `.model` with its evidence: `.validation`, the intervals in `.responses`, `.warnings` and `.usable`.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> power = np.repeat(np.random.default_rng(0).normal(size=30), 10)
    >>> T = 20 + np.convolve(power, [0, *(0.4 * 0.8 ** np.arange(99))])[:300]
    >>> found = identify_log(pd.DataFrame({"power": power, "T": T}), "power", "T", step=2.0)
    >>> found.model.gain().round(2)
    array([[2.]])
    """
    with stage("Reading the data"):
        tables = [read_table(each, time=time) for each in (log, validate) if each is not None]
        paths = [table.path for table in tables]
        _protect(output, paths)
        inputs, outputs = _names(inputs, tables[0]), _names(outputs, tables[0])
        targets = _setpoints(tables[0], inputs, outputs, setpoints)
        data = even_dataset(tables[0], [*inputs, *targets.values()], outputs, step)
        other = even_dataset(tables[1], inputs, outputs, data.step, units=data.units) if tables[1:] else None
    start = 0.0 if tables[-1].time is None else float(tables[-1].time[0])
    warnings = [warning for table in tables for warning in table.warnings]
    del tables  # a long log's other columns would else stay in memory
    with stage("Identifying"), at(" and ".join(map(str, paths))):
        found = identify(
            data, inputs, outputs, validation=other, order=order, setpoints=targets, open_loop=open_loop
        )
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
    """Identify a study's plant by experiment. This is the model that the study's `mpc` uses.

    Parameters
    ----------
    study
        A study file, the name of a shipped study, or a loaded study.
    output
        A folder for the model and its report. Without one, nothing is written.
    overrides, fmu
        As for `load_study`.

    Returns
    -------
    The same as `identify_log`.

    Examples
    --------
    >>> identify_study("solar-clouds").model.outputs
    ('T_out',)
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


def _names(given: str | Sequence[str], table: Table) -> list[str]:
    """A comma separates names, unless it is part of a column's."""
    names = []
    for text in [given] if isinstance(given, str) else map(str, given):
        names += [text] if text in table else [part.strip() for part in text.split(",") if part.strip()]
    if "time" in names:
        raise InputError(f'{table.path}: "time" is the time of the rows. It cannot be an input or an output.')
    return names


def _setpoints(
    table: Table, inputs: Sequence[str], outputs: Sequence[str], given: str | Sequence[str] | None
) -> dict[str, str]:
    """The column with the set point of each output that has one."""
    if given is not None:
        columns = _names(given, table)
        if len(columns) > len(outputs) or set(columns) & {*inputs, *outputs}:
            raise InputError(
                "Name at most one set point for each output, and none that is an input or an output."
            )
        return dict(zip(outputs, columns, strict=False))
    found: dict[str, str] = {}
    for name in sorted(set(table.names) - {*inputs, *outputs}, key=len):
        tag, marks = SETPOINT.subn("", name)
        for y in outputs:
            if marks and (tag.lower() == MEASURED.sub("", y).lower() or not (tag or outputs[1:])):
                with suppress(InputError):  # a column that nobody asked for must not stop the work
                    found |= {y: name} if np.isfinite(table.column(name)).sum() > 1 else {}
    return found


def _protect(output: str | Path | None, sources: Sequence[Path]) -> None:
    if output is not None:
        check_inputs_survive([Path(output) / name for name in (MODEL_FILE, VALIDATION, REPORT)], sources)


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
        write_json(folder / MODEL_FILE, found.model.to_dict() | {"usable": found.usable})
        write_table(folder / VALIDATION, columns)
        write_report(folder / REPORT, title, [Section("Model", found.exhibits), Section("Pre-test", pretest)])
