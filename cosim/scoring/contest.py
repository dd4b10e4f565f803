"""All of a study's controllers: designed side by side, then run side by side, then scored."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from controllers import Controller, Diagnostics, Note
from cosim.engine.closed_loop import INTERRUPTED, ControllerRun, close_loop, design, review
from cosim.engine.rig import Rig
from cosim.engine.step_check import check_step
from cosim.parallel import Batch, CutShort, side_by_side
from cosim.progress import say
from cosim.scoring.repeats import reseeded, seeds_of
from cosim.scoring.scored_run import ScoredRun, score
from cosim.scoring.windows import Windows

CHECKS_INTERRUPTED = Note("The step check or the runs with other seeds were interrupted.", warning=True)


class _Entry(NamedTuple):
    """A closed loop to be run."""

    run: ControllerRun
    controller: Controller
    offset: int = 0
    """Of its seed from the study's."""


class _Finish(NamedTuple):
    run: ScoredRun
    notes: Sequence[Note]


@dataclass
class Contest:
    """`own` names the controllers that the caller holds. Those very objects are designed and run."""

    rig: Rig
    windows: Windows
    own: Collection[str] = ()
    runs: dict[str, ScoredRun] = field(default_factory=dict)
    repeats: list[dict[str, ScoredRun]] = field(default_factory=list)
    """The scores with each seed after the study's."""
    notes: list[Note] = field(default_factory=list)

    @property
    def interrupted(self) -> bool:
        return CHECKS_INTERRUPTED in self.notes or any(r.status == INTERRUPTED for r in self.runs.values())

    def hold(self, controllers: Mapping[str, Controller], design_rig: Rig) -> None:
        entries = side_by_side(
            partial(_designed, design_rig), controllers.items(), stays=lambda item: item[0] in self.own
        )
        for run, *_ in entries:  # as they stand if Ctrl-C comes before their turn
            self.runs[run.name] = ScoredRun(**vars(replace(run, status=INTERRUPTED) if run.ok else run))
        entries = [entry for entry in entries if entry.run.ok]
        # Copied before they run, so that a run with another seed starts from the very same design.
        again = [
            _Entry(ControllerRun(run.name), copy.deepcopy(controller), offset)
            for run, controller, _ in entries
            for offset in range(1, seeds_of(self.rig.study, run.name))
        ]
        finished = self._run([*entries, *sorted(again, key=lambda entry: entry.offset)])
        for name in self.runs:
            if finish := finished.get((0, name)):
                self.runs[name] = finish.run
                self.notes += finish.notes
        if not self.interrupted:
            self._check(again, finished)

    def _run(self, entries: list[_Entry]) -> dict[tuple[int, str], _Finish]:
        """Ctrl-C ends the runs that are under way and all with other seeds. A second one ends the rest."""
        finished: dict[tuple[int, str], _Finish] = {}
        work = partial(_finished, self.rig, self.windows)
        for is_first in (True, False):
            batch = Batch(work, entries, stays=lambda entry: entry.run.name in self.own)
            try:
                with batch:
                    try:
                        batch.finish()
                    except KeyboardInterrupt:
                        batch.interrupt()
            except KeyboardInterrupt:
                is_first = False
            finished |= {(entries[i].offset, entries[i].run.name): each for i, each in batch.results.items()}
            entries = [each for each in entries if not each.offset and (0, each.run.name) not in finished]
            if not (entries and is_first):
                break
            stopped = [run.name for run, _ in batch.results.values() if run.status == INTERRUPTED]
            kept = f"Stopped {', '.join(stopped)} and kept the rows so far. " if stopped else ""
            say(f"{kept}Press Ctrl-C again to skip the rest.", warning=True)
        return finished

    def _check(self, again: Sequence[_Entry], finished: Mapping[tuple[int, str], _Finish]) -> None:
        """Gather the other seeds of the controllers that finished, and check the step."""
        wanted = sorted((offset, run.name) for run, _, offset in again if self.runs[run.name].ok)
        if any(key not in finished or finished[key].run.status == INTERRUPTED for key in wanted):
            self.notes.append(CHECKS_INTERRUPTED)
            return
        for offset, name in wanted:
            if offset > len(self.repeats):
                self.repeats.append({})
            self.repeats[-1][name] = finished[offset, name].run
            self.notes += finished[offset, name].notes
        run = next((run for run in self.runs.values() if run.ok), None)
        if run and self.rig.study.simulation.check_step:
            try:
                self.notes.append(check_step(self.rig, self.rig.scenario_for(run.name), run.columns))
                say(self.notes[-1].text, warning=self.notes[-1].warning)
            except KeyboardInterrupt:
                self.notes.append(CHECKS_INTERRUPTED)


def _designed(rig: Rig, named: tuple[str, Controller]) -> _Entry:
    name, controller = named
    return _Entry(design(rig, name, controller), controller)


def _finished(rig: Rig, windows: Windows, entry: _Entry) -> _Finish:
    run, controller, offset = entry
    if offset:
        rig = reseeded(rig, offset)
        seed = f" with seed {rig.study.simulation.seed}"
        close_loop(rig, run, controller, seed)
        notes = [] if run.ok else [Note(f"{run.name}{seed}: {run.status}", warning=True)]
        scored = replace(score(rig, run, windows.first(len(rig.time))), columns={}, diagnostics=Diagnostics())
    else:
        notes = [
            Note(f"Under {run.name} the plant warns: {warning}", warning=True)
            for warning in close_loop(rig, run, controller)
        ]
        for note in notes:
            say(note.text, warning=True)
        if run.ok:
            run.exhibits.extend(review(rig, run, controller))
        scored = score(rig, run, windows)
    if run.status == INTERRUPTED:
        raise CutShort(_Finish(scored, notes))
    return _Finish(scored, notes)
