"""A study's results as data."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from typing import TYPE_CHECKING, Any

from controllers import Band, Loop, Note, Signal
from cosim.scoring.claims import Verdict, judge
from cosim.scoring.scored_run import ScoredRun
from cosim.scoring.scores import ranking
from cosim.study import Study
from cosim.study.assembling import Assembled

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_FORMAT = 1
RECORDED_PACKAGES = ("thermoloop", "fmpy", "casadi", "rumoca", "daqp", "numpy", "scipy")


@dataclass
class ScoredStudy:
    """The runs of a study, with what is needed to rank and to show them."""

    study: Study
    runs: dict[str, ScoredRun]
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
                self.fmu_file(name): {"sha256": digest, "origin": self.plant.origins[name]}
                for name, digest in self.plant.hashes.items()
            },
            "seed": self.study.simulation.seed,
            "study": self.study.document(),
            "versions": versions(),
        }

    def to_frame(self) -> "pd.DataFrame":
        """The scores as a pandas table.

        Returns
        -------
        A row for each controller, best first, indexed by its name: its `status`, then each `SIGNAL.SCORE`.

        Examples
        --------
        >>> import cosim
        >>> scores = cosim.run_study("solar-pnmpc", only="pi").to_frame()
        >>> bool(scores.loc["pi", "T_out.iae"] > 0)
        True
        """
        import pandas as pd

        runs = [self.runs[name] for name in dict.fromkeys([*self.ranking, *self.runs])]
        rows = [{"status": run.status, **run.flat_scores} for run in runs]
        return pd.DataFrame(rows, index=pd.Index([run.name for run in runs], name="controller"))

    def fmu_file(self, member: str) -> str:
        return f"plant.{member}.fmu" if self.study.plant.parts else "plant.fmu"


Results = ScoredStudy  # until the commands import theirs from cosim.commands.results


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "platform": platform.platform()}
    for package in RECORDED_PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
