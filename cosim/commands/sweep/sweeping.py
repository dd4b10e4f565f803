"""A sweep from its plan to its files, and one of its runs again."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from cosim.commands.results import Results
from cosim.commands.run import choose_controllers, run_controllers
from cosim.commands.sweep.cases import Case, plan_cases
from cosim.commands.sweep.cluster import MAX_WORKERS, connected, run_cases
from cosim.commands.sweep.journal import Journal, open_journal
from cosim.commands.sweep.packing import PackedRun, Packer
from cosim.commands.sweep.report import write_sweep_report
from cosim.commands.sweep.rows import ScoreRow
from cosim.commands.sweep.stored import RECORD, StoredRun, SweepRecord
from cosim.engine.plugins import make_controller
from cosim.engine.rig import open_rig
from cosim.errors import BAD_INPUT, InputError, at
from cosim.files import publishing, write_json
from cosim.progress import say, stage
from cosim.study import Study, load_study
from cosim.tables import write_table


def sweep_study(
    study: str | Path | Study,
    output: str | Path,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    samples: int | None = None,
    models: Literal["nominal", "identify"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    only: Iterable[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    fmu: str | Path | None = None,
) -> list[dict[str, Any]]:
    """Run a study over a grid of values, and over samples of its distributions.

    Local workers are processes, so a script calls this under `if __name__ == "__main__":`.

    Parameters
    ----------
    study : str, Path or Study
        As for `load_study`.
    output : str or Path
        The folder for `runs.csv` and the report. Runs that it holds already are not repeated.
    vary : mapping, optional
        Study keys, each with the values to try. Several make a grid.
    samples : int, optional
        How many draws to take from `[sweep.random]`, each with the next noise seed.
    models : {"nominal", "identify"}, optional
        Whether controllers are designed on the unchanged plant, which is the default, or anew for each run.
    workers : int, optional
        The number of local processes. The default is one for each core.
    scheduler : str, optional
        The address of an existing Dask scheduler, to use in their place.
    only : iterable of str, optional
        The controllers to run, if not all.
    overrides : mapping, optional
        New values by dotted key, which hold for every run.
    fmu : str or Path, optional
        An FMU file to take the place of the study's plant.

    Returns
    -------
    list of dict
        The rows of `runs.csv`: one for each run and controller, with the varied values, a `status` and the
        scores. `pandas.DataFrame` takes it as it is.

    Examples
    --------
    >>> rows = sweep_study(
    ...     "solar-pnmpc", "grid", vary={"plant.parameters.eta": [0.38, 0.43]}, only=["pi"], workers=1
    ... )
    >>> [(row["plant.parameters.eta"], row["status"]) for row in rows]
    [(0.38, 'ok'), (0.43, 'ok')]
    """
    if workers is not None and (scheduler is not None or not 1 <= workers <= MAX_WORKERS):
        raise InputError(
            f"Give a number of workers, from 1 to {MAX_WORKERS:,}, or a scheduler's address, but not both."
        )
    output = Path(output)
    base = load_study(study, {**(overrides or {}), **({"sweep.models": models} if models else {})}, fmu=fmu)
    sweep = _Sweep(base, plan_cases(base, vary or {}, samples), list(choose_controllers(base, only, {})))
    with stage(f"Checking {len(sweep.cases)} runs"):
        record = sweep.checked_record()
    keys = [entry["key"] for entry in record.runs]
    with open_journal(output) as journal:
        pending = [number for number, key in enumerate(keys) if key not in journal.rows]
        if stale := len(journal.rows.keys() - set(keys)):
            say(
                f"The study or the sweep has changed: {stale} earlier runs in {output} do not apply.",
                warning=True,
            )
        if len(pending) < len(keys):
            say(f"Resuming: {len(keys) - len(pending)} of {len(keys)} runs are done.")
        try:
            killed = _run(sweep, pending, keys, journal, workers, scheduler) if pending else {}
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Finished runs are kept: the same command resumes.") from None
        lost = [
            {"controller": name, "status": "failed: its worker died each time"} for name in sweep.controllers
        ]
        rows = [
            {"run": number, "controller": row["controller"], **case.values, **row}
            for number, (case, key) in enumerate(zip(sweep.cases, keys, strict=True))
            for row in journal.rows.get(key) or killed[number] or lost
        ]
        with stage("Writing the results"):
            _write(output, sweep, record, rows)
        journal.keep_only(dict.fromkeys(keys))
    if warned := [row for row in rows if "warnings" in row]:
        first = f"first in run {warned[0]['run']}: {warned[0]['warnings']}"
        say(f"The plant warns in {len(warned)} of {len(rows)}, {first}", warning=True)
    return rows


def rerun_case(
    sweep: str | Path, run: int, output: str | Path | None = None, *, only: Iterable[str] | None = None
) -> Results:
    """Repeat one run of a sweep, with all that `run_study` gives.

    It reads the study's own files. Where those are gone, as when the folder was sent to someone else,
    it takes the copies in the sweep's folder.

    Parameters
    ----------
    sweep : str or Path
        The folder of a finished sweep.
    run : int
        A number from the `run` column of its `runs.csv`.
    output : str or Path, optional
        A folder for the report and the tables.
    only : iterable of str, optional
        The controllers to run, if not all of the sweep's.

    Returns
    -------
    Results
        As from `run_study`.

    Examples
    --------
    >>> import cosim
    >>> rows = cosim.sweep_study("solar-pnmpc", "seeds", samples=2, only=["pi"], workers=1)
    >>> again = cosim.rerun_case("seeds", 1)
    >>> again.runs["pi"].scores["T_out"]["iae"] == rows[1]["T_out.iae"]
    True
    """
    stored = StoredRun.read(Path(sweep), run)
    controllers = stored.record.controllers
    try:
        study, nominal = stored.on_originals()
        key = Packer(controllers).pack(study, nominal).key
    except BAD_INPUT:
        if not stored.has_copies:
            raise
        say(f"The study's own files are not all here, so the copies in {sweep} are used.")
        study, nominal = stored.on_copies()
        key = Packer(controllers).pack(study, nominal).key
    if key != stored.entry.key:
        say(
            "The plant, the data or ThermoLoop has changed since the sweep, so this run may differ.",
            warning=True,
        )
    chosen = choose_controllers(study, controllers if only is None else only, {})
    return run_controllers(study, chosen, output, nominal)


class _Sweep:
    def __init__(self, base: Study, cases: list[Case], controllers: list[str]) -> None:
        self.base, self.cases, self.controllers = base, cases, controllers
        self.packer = Packer(controllers)

    def packed(self, case: Case) -> PackedRun:
        return self.packer.pack(case.study(self.base), case.design_study(self.base))

    def checked_record(self) -> SweepRecord:
        """All runs are packed, so that a misspelt key or a missing file stops the sweep now."""
        first = self.cases[0].study(self.base)
        for name in self.controllers:
            make_controller(first, name)
        with open_rig(first) as rig:
            for warning in rig.warnings:
                say(warning, warning=True)
        record = SweepRecord(self.base, self.controllers)
        for number, case in enumerate(self.cases):
            with at(f"run {number}"):
                record.add(case, self.packed(case))
        return record


def _run(
    sweep: _Sweep,
    pending: list[int],
    keys: list[str],
    journal: Journal,
    workers: int | None,
    scheduler: str | None,
) -> dict[int, list[ScoreRow]]:
    """Returns the rows of runs that were killed from outside, which are left for a resumed sweep."""
    done, killed = 0, {}
    with (
        connected(workers, scheduler, len(pending)) as client,
        stage(f"Sweeping {len(pending)} runs", lambda: done / len(pending)),
    ):
        cases = ((number, sweep.packed(sweep.cases[number]).texts) for number in pending)
        for number, rows, final in run_cases(client, sweep.packer.copies.files, cases):
            done += 1
            if final:
                journal.add(keys[number], rows)
            else:
                killed[number] = rows
    return killed


def _write(output: Path, sweep: _Sweep, record: SweepRecord, rows: list[ScoreRow]) -> None:
    columns = dict.fromkeys(name for row in rows for name in row)
    with publishing(output) as staging:
        write_table(staging / "runs.csv", {name: [_cell(row.get(name)) for row in rows] for name in columns})
        write_json(staging / RECORD, record.document())
        sweep.packer.copies.write(staging)
        write_sweep_report(staging / "report.html", sweep.base, list(sweep.cases[0].values), rows)


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
