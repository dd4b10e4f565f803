"""What the commands hand back: a scored study that can write its folder."""

import json
import shutil
from functools import partial
from operator import call
from pathlib import Path

from cosim.files import publishing, write_json
from cosim.parallel import Batch
from cosim.report import write_report
from cosim.report.study import study_sections
from cosim.scoring.results import ScoredStudy
from cosim.study.copies import ARCHIVE
from cosim.study.references import data_files
from cosim.study.stored import SUMMARY, store_inputs
from cosim.tables import write_table


class Results(ScoredStudy):
    """What `run_study` returns."""

    def write(self, folder: str | Path) -> None:
        """Write the report, the summary, each controller's CSV file, the FMU and the study's input files.

        Parameters
        ----------
        folder
            Earlier results in it are replaced all at once. Its other files stay.

        Examples
        --------
        >>> import cosim, os
        >>> results = cosim.run_study("solar-pnmpc", only="pi", overrides={"simulation.stop": 1800})
        >>> results.write("field")
        >>> sorted(os.listdir("field"))
        ['pi.csv', 'plant.fmu', 'report.html', 'summary.json']
        """
        folder = Path(folder)
        inputs = {path.resolve() for path in data_files(self.study)}
        outdated = [name for name in _files_of_earlier_run(folder) if (folder / name).resolve() not in inputs]
        with publishing(folder, outdated) as staging:
            self.write_files(staging)

    def write_files(self, folder: Path) -> None:
        for name, member in self.plant.assembly.members.items():
            shutil.copyfile(member.path, folder / self.fmu_file(name))
        store_inputs(self.study, folder)
        write_json(folder / SUMMARY, self.summary())
        report = partial(
            write_report, folder / "report.html", self.study.title or self.study.name, study_sections(self)
        )
        tables = [
            partial(write_table, folder / f"{run.name}.csv", run.table)
            for run in self.runs.values()
            if run.columns
        ]
        with Batch(call, [report, *tables]) as batch:
            try:
                batch.finish()
            except BaseException:
                batch.interrupt()  # so that no other process writes on in a folder that is being removed
                raise


def _files_of_earlier_run(folder: Path) -> list[str]:
    """Left in place, another run's tables would pass for this one's."""
    try:
        earlier = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        return [Path(f"{name}.csv").name for name in earlier["controllers"]] + [ARCHIVE] * bool(
            earlier.get("inputs")
        )
    except (OSError, ValueError, KeyError, TypeError):
        return []
