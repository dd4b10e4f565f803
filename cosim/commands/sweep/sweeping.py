"""A sweep from its plan to its files, and one of its runs again."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from cosim.commands.run import choose_controllers, run_controllers
from cosim.commands.sweep.cases import Case, plan_cases
from cosim.commands.sweep.cluster import connected, run_jobs
from cosim.commands.sweep.journal import Journal, open_journal
from cosim.commands.sweep.packing import Packer
from cosim.commands.sweep.report import write_sweep_report
from cosim.commands.sweep.worker import Job, Row
from cosim.engine.bench import code_hash
from cosim.engine.plugins import make_controller
from cosim.engine.rig import open_rig
from cosim.errors import InputError, at
from cosim.files import publishing, write_json
from cosim.progress import say, stage
from cosim.scoring.results import Results, versions
from cosim.study import Study, load_study, parse_study
from cosim.tables import write_table

SWEEP_FORMAT = 1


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
    """Run a study over a grid and over samples of its distributions. Returns the rows of `runs.csv`.

    `vary` maps study keys to the values to try. Each of `samples` draws from `[sweep.random]` and takes
    the next noise seed. With `models="nominal"` controllers are designed on the unchanged plant; with
    `"identify"`, anew for each run. Runs that `output` holds already are not repeated.
    Local workers are processes, so a script calls this under `if __name__ == "__main__":`.
    """
    if workers is not None and (scheduler is not None or workers < 1):
        raise InputError("Give a number of workers, at least 1, or a scheduler's address, but not both.")
    output = Path(output)
    base = load_study(study, {**(overrides or {}), **({"sweep.models": models} if models else {})}, fmu=fmu)
    plan = _Plan(
        base, plan_cases(base, vary or {}, samples), list(choose_controllers(base, only, {})), Packer()
    )
    with stage(f"Checking {len(plan.cases)} runs"):
        keys = plan.checked_keys()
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
            if pending:
                _run(plan, pending, keys, journal, workers, scheduler)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Finished runs are kept: the same command resumes.") from None
        lost = [
            {"controller": name, "status": "failed: its worker died each time"} for name in plan.controllers
        ]
        rows = [
            {"run": number, "controller": row["controller"], **case.values, **row}
            for number, (case, key) in enumerate(zip(plan.cases, keys, strict=True))
            for row in journal.rows.get(key, lost)
        ]
        with stage("Writing the results"):
            _write(output, plan, keys, rows)
        journal.keep_only(dict.fromkeys(keys))
    return rows


def rerun_case(
    sweep: str | Path, run: int, output: str | Path | None = None, *, only: Iterable[str] | None = None
) -> Results:
    """Repeat one run of the sweep in the folder `sweep`, with all the files that `run_study` writes."""
    path = Path(sweep) / "sweep.json"
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        if stored["format"] > SWEEP_FORMAT:
            raise InputError("it is from a later release")
        base, cases = parse_study(stored["study"], stored["folder"]), stored["runs"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not the record of a finished sweep: {error}") from error
    if not 0 <= run < len(cases):
        raise InputError(f"The sweep in {sweep} has runs 0 to {len(cases) - 1}; there is no {run}.")
    case = Case(cases[run]["values"])
    if _key(_Plan(base, [case], stored["controllers"], Packer()).job(0)) != cases[run]["key"]:
        say(
            "The plant, the data or ThermoLoop has changed since the sweep, so this run may differ.",
            warning=True,
        )
    study = case.study(base)
    chosen = choose_controllers(study, stored["controllers"] if only is None else only, {})
    return run_controllers(study, chosen, output, case.design_study(base))


@dataclass(frozen=True)
class _Plan:
    base: Study
    cases: list[Case]
    controllers: list[str]
    packer: Packer

    def job(self, number: int) -> Job:
        case = self.cases[number]
        with at(f"run {number}"):
            study = case.study(self.base)
            packed = [
                self.packer.pack(each, self.controllers)
                for each in (study, case.design_study(self.base) or study)
            ]
        return Job(json.dumps(packed[0]), json.dumps(packed[1]), tuple(self.controllers))

    def checked_keys(self) -> list[str]:
        """Packs every run, so that a misspelt key or a missing file stops the sweep before it starts."""
        first = self.cases[0].study(self.base)
        for name in self.controllers:
            make_controller(first, name)
        with open_rig(first) as rig:
            for warning in rig.warnings:
                say(warning, warning=True)
        return [_key(self.job(number)) for number in range(len(self.cases))]


def _key(job: Job) -> str:
    return hashlib.sha256(f"{code_hash()} {job}".encode()).hexdigest()[:24]


def _run(
    plan: _Plan,
    pending: list[int],
    keys: list[str],
    journal: Journal,
    workers: int | None,
    scheduler: str | None,
) -> None:
    jobs: Iterator[tuple[int, Job]] = ((number, plan.job(number)) for number in pending)
    done = 0
    with (
        connected(workers, scheduler, len(pending)) as client,
        stage(f"Sweeping {len(pending)} runs", lambda: done / len(pending)),
    ):
        for number, rows in run_jobs(client, plan.packer.files, jobs):
            done += 1
            if rows is not None:
                journal.add(keys[number], rows)


def _write(output: Path, plan: _Plan, keys: list[str], rows: list[Row]) -> None:
    record = {
        "format": SWEEP_FORMAT,
        "study": plan.base.document(),
        "folder": str(plan.base.folder),
        "controllers": plan.controllers,
        "runs": [{"key": key, "values": case.values} for key, case in zip(keys, plan.cases, strict=True)],
        "versions": versions(),
    }
    columns = dict.fromkeys(name for row in rows for name in row)
    with publishing(output) as staging:
        write_table(staging / "runs.csv", {name: [_cell(row.get(name)) for row in rows] for name in columns})
        write_json(staging / "sweep.json", record)
        write_sweep_report(staging / "report.html", plan.base, list(plan.cases[0].values), rows)


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
