"""A study's results, and the folder they are written to."""

import json
import platform
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from controllers import Band, Loop, Note, Signal
from cosim.engine.runs import Run
from cosim.files import publishing, write_json
from cosim.scoring.claims import Verdict, judge
from cosim.scoring.scores import ranking
from cosim.study import Study
from cosim.study.assembling import Assembled
from cosim.study.references import data_files
from cosim.tables import write_table

SUMMARY_FORMAT = 1
RECORDED_PACKAGES = ("thermoloop", "fmpy", "casadi", "rumoca", "daqp", "numpy", "scipy")


@dataclass
class Results:
    """What `run_study` returns."""

    study: Study
    runs: dict[str, Run]
    notes: list[Note]
    plant: Assembled = field(repr=False)
    loop: Loop = field(repr=False)
    signals: Mapping[str, Signal] = field(repr=False)
    bands: list[Band] = field(repr=False)

    @property
    def ok(self) -> bool:
        return all(run.ok for run in self.runs.values())

    @property
    def ranking(self) -> dict[str, float]:
        """The finished controllers, best first, each with its IAE over the best one's."""
        finished = [run for run in self.runs.values() if run.ok]
        return ranking({run.name: {name: s["iae"] for name, s in run.scores.items()} for run in finished})

    @property
    def verdicts(self) -> list[Verdict]:
        return [judge(claim, self.runs) for claim in self.study.claims]

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {
            "format": SUMMARY_FORMAT,
            "ranking": list(self.ranking),
            "controllers": {
                run.name: {
                    "status": run.status,
                    "scores": run.scores,
                    "inputs": run.inputs,
                    "limits": run.limits,
                    "windows": run.windows,
                    "counts": dict(run.diagnostics.counts),
                    "seconds": run.seconds,
                }
                for run in self.runs.values()
            },
            "claims": [{"text": v.claim.text, "holds": v.holds, "figures": v.figures} for v in self.verdicts],
            "warnings": [note.text for note in self.notes if note.warning],
            "units": {name: signal.unit for name, signal in self.signals.items()},
            "fmus": {
                self._fmu_file(name): {"sha256": digest, "origin": self.plant.origins[name]}
                for name, digest in self.plant.hashes.items()
            },
            "seed": self.study.simulation.seed,
            "study": self.study.document(),
            "versions": versions(),
        }

    def write(self, folder: str | Path) -> None:
        """Replace the results in `folder`, all at once."""
        folder = Path(folder)
        inputs = {path.resolve() for path in data_files(self.study)}
        outdated = [name for name in _files_of_earlier_run(folder) if (folder / name).resolve() not in inputs]
        with publishing(folder, outdated) as staging:
            self.write_files(staging)

    def write_files(self, folder: Path) -> None:
        from cosim.report import write_report
        from cosim.report.run import run_sections

        for run in self.runs.values():
            if run.columns:
                traces = {
                    f"controller.{name}": values
                    for name, values in run.diagnostics.traces.items()
                    if len(values) == len(run.columns["time"])
                }
                write_table(folder / f"{run.name}.csv", {**run.columns, **traces})
        for name, member in self.plant.assembly.members.items():
            shutil.copyfile(member.path, folder / self._fmu_file(name))
        write_json(folder / "summary.json", self.summary())
        write_report(folder / "report.html", self.study.title or self.study.name, run_sections(self))

    def _fmu_file(self, member: str) -> str:
        return f"plant.{member}.fmu" if self.study.plant.parts else "plant.fmu"


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "platform": platform.platform()}
    for package in RECORDED_PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def _files_of_earlier_run(folder: Path) -> list[str]:
    """Left in place, another run's tables would pass for this one's."""
    try:
        earlier = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return [Path(f"{name}.csv").name for name in earlier["controllers"]]
    except (OSError, ValueError, KeyError, TypeError):
        return []
