"""A study's results as data."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from typing import TYPE_CHECKING, Any

from controllers import Band, Loop, Note, Signal, Table
from controllers.exhibits import Exhibit
from cosim.engine.outlook import Timeline
from cosim.scoring.claims import Verdict, judge
from cosim.scoring.ranking import (
    broken_limits,
    by_cost,
    by_error,
    by_geometric_mean,
    neglected_setpoints,
    output_spans,
)
from cosim.scoring.scored_run import ScoredRun
from cosim.study import Study
from cosim.study.assembling import Assembled
from cosim.study.stored import input_records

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
    forecasts: Mapping[str, Timeline] = field(default_factory=dict, repr=False)
    """By disturbance."""
    repeats: list[dict[str, ScoredRun]] = field(default_factory=list, repr=False)
    """The scores with each following seed, of the controllers whose claims ask for those."""
    tests: list[Exhibit] = field(default_factory=list, repr=False)
    """The stress tests of `design`, beginning with the table of their verdicts."""

    @property
    def ok(self) -> bool:
        return all(run.ok for run in self.runs.values())

    @property
    def priced(self) -> bool:
        return any(signal.priced for signal in self.signals.values())

    @property
    def ranking(self) -> dict[str, float]:
        """The finished controllers, best first, each with its error or its cost over the first one's."""
        if self.priced:
            return by_cost(self._finished, self.spans, self._duration)
        return by_error(self._finished, self.spans)

    @property
    def ranking_notes(self) -> list[Note]:
        if not (self.priced and self._finished):
            return []
        first = self.runs[next(iter(self.ranking))]
        return [
            Note(
                f"{first.name} is ranked first by cost, but its error from the set point of {name} is far "
                f"above another controller's. If that matters, give {name} limits close to its set point.",
                warning=True,
            )
            for name in neglected_setpoints(first, self._finished, self.spans, self._duration)
        ]

    @property
    def geometric_mean(self) -> dict[str, float]:
        """Each finished controller's IAE over the best one's, as a geometric mean over the outputs."""
        return by_geometric_mean(
            {run.name: {name: scores["iae"] for name, scores in run.scores.items()} for run in self._finished}
        )

    @property
    def spans(self) -> dict[str, float]:
        """By output, the range against which its errors and violations are judged."""
        return output_spans(self._finished, self.study.outputs)

    @property
    def broken_limits(self) -> dict[str, list[str]]:
        """By finished controller, the outputs that left their limits by more than is tolerated."""
        spans = self.spans
        return {run.name: list(broken_limits(run, spans, self._duration)) for run in self._finished}

    @property
    def _finished(self) -> list[ScoredRun]:
        return [run for run in self.runs.values() if run.ok]

    @property
    def _duration(self) -> float:
        return self.study.simulation.stop - self.study.simulation.warmup

    @property
    def verdicts(self) -> list[Verdict]:
        return [judge(claim, self.runs, self.repeats) for claim in self.study.claims]

    def summary(self) -> dict[str, Any]:
        """The scores, and what is needed to repeat the run.

        Returns
        -------
        dict
            The content of `summary.json`.

        Examples
        --------
        >>> import cosim
        >>> results = cosim.run_study("solar-pnmpc", only="pi", overrides={"simulation.stop": 1800})
        >>> results.summary()["controllers"]["pi"]["status"]
        'ok'
        """
        geometric_mean, broken = self.geometric_mean, self.broken_limits
        tests = [
            dict(zip(table.columns, row, strict=True))
            for table in self.tests[:1]
            if isinstance(table, Table)
            for row in table.rows
        ]
        return {
            "format": SUMMARY_FORMAT,
            "ranking": list(self.ranking),
            "ranked_by": "cost" if self.priced else "error",
            "spans": self.spans,
            "controllers": {
                run.name: {
                    "status": run.status,
                    "cost": run.cost if self.priced and run.ok else None,
                    "keeps_limits": run.ok and not broken[run.name],
                    "geometric_mean": geometric_mean.get(run.name),
                    "scores": run.scores,
                    "inputs": run.inputs,
                    "limits": run.limits,
                    "recorded": run.recorded,
                    "windows": run.windows,
                    "counts": dict(run.diagnostics.counts),
                    "seconds": run.seconds,
                }
                for run in self.runs.values()
            },
            "claims": [
                {"text": v.claim.text, "holds": v.holds, "figures": v.figures, "by_seed": v.by_seed}
                for v in self.verdicts
            ],
            "warnings": [note.text for note in (*self.notes, *self.ranking_notes) if note.warning],
            "units": {name: signal.unit for name, signal in self.signals.items()},
            "fmus": {
                self.fmu_file(name): {
                    "sha256": digest,
                    "origin": self.plant.origins[name],
                    "part": name,
                    "parameters": dict(self.plant.assembly.members[name].parameters),
                }
                for name, digest in self.plant.hashes.items()
            },
            "inputs": input_records(self.study),
            "seed": self.study.simulation.seed,
            "study": self.study.document(),
            "versions": versions(),
        } | ({"tests": tests} if tests else {})

    def to_frame(self) -> "pd.DataFrame":
        """The scores as a pandas table.

        Returns
        -------
        A row for each controller, best first, indexed by its name: its `status`, its `cost` where there are
        prices, then each `SIGNAL.SCORE`.

        Examples
        --------
        >>> import cosim
        >>> results = cosim.run_study("solar-pnmpc", only="pi", overrides={"simulation.stop": 1800})
        >>> bool(results.to_frame().loc["pi", "T_out.iae"] > 0)
        True
        """
        import pandas as pd

        runs = [self.runs[name] for name in dict.fromkeys([*self.ranking, *self.runs])]
        rows = [{"status": run.status, **run.flat_scores} for run in runs]
        return pd.DataFrame(rows, index=pd.Index([run.name for run in runs], name="controller"))

    def fmu_file(self, member: str) -> str:
        return f"plant.{member}.fmu" if self.study.plant.parts else "plant.fmu"


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "platform": platform.platform()}
    for package in RECORDED_PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
