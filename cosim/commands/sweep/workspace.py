"""A Dask worker's part. It has its own copy of every file, and runs each loop in a process that may die.

Nothing is registered with the scheduler, and a workspace that falls idle removes itself. So a cluster is
left as it was found, also by a sweep that is killed.
"""

import hashlib
import json
import os
import queue
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path

from controllers import Controller
from cosim.commands.sweep.rows import ScoreRow, score_rows
from cosim.engine.closed_loop import ControllerRun, close_loop, design
from cosim.engine.plugins import make_controller
from cosim.engine.rig import Rig, make_rig
from cosim.errors import BAD_INPUT
from cosim.scoring.scored_run import score
from cosim.scoring.windows import find_windows
from cosim.study import parse_study
from cosim.study.assembling import assemble
from fmu import Runner

KEPT_DESIGNS = 16
IDLE_SECONDS = 5.0  # far more than passes between two runs; a removed workspace is sent again when needed

_open: dict[str, "Workspace"] = {}
_lock = threading.Lock()


@cache
def fingerprint() -> str:
    """The version and a hash of the code, since two checkouts may share a version."""
    root, digest = Path(__file__).parents[3], hashlib.sha256()
    paths = (path for package in ("controllers", "cosim", "fmu") for path in (root / package).rglob("*.py"))
    for path in sorted(paths, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('thermoloop')} (code {digest.hexdigest()[:8]})"


def serve(
    sweep: str, scratch: str, files: Mapping[str, bytes] | None, packed: Sequence[str] | None
) -> tuple[list[ScoreRow], bool] | None:
    """Open the sweep's workspace if `files` are given, and run a case in it if one is `packed`.

    Returns as `Workspace.run` does, or None if nothing was run.
    """
    with _lock:
        if sweep not in _open and files is not None:
            _open[sweep] = Workspace(Path(tempfile.mkdtemp(prefix="thermoloop-", dir=scratch)), files)
            threading.Thread(target=_remove_when_idle, args=(sweep, _open[sweep]), daemon=True).start()
        if sweep not in _open or packed is None:
            return None
        workspace = _open[sweep]
        workspace.busy += 1
    try:
        study, design_study, *controllers = packed
        return workspace.run(study, design_study, tuple(controllers))
    finally:
        with _lock:
            workspace.busy, workspace.used = workspace.busy - 1, time.monotonic()


def _remove_when_idle(sweep: str, workspace: "Workspace") -> None:
    while True:
        time.sleep(IDLE_SECONDS / 10)
        with _lock:
            if not workspace.busy and time.monotonic() - workspace.used > IDLE_SECONDS:
                del _open[sweep]
                break
    workspace.close()


class Workspace:
    """A sweep's files, designs and simulation processes on one worker."""

    def __init__(self, folder: Path, files: Mapping[str, bytes]) -> None:
        self._folder = folder
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        self._idle: queue.SimpleQueue[Runner] = queue.SimpleQueue()
        self._designing = threading.Lock()
        self._designs = lru_cache(KEPT_DESIGNS)(self._design)
        self.busy, self.used = 0, time.monotonic()
        self._jobs_killed = 0

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get().close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def run(self, study: str, design_study: str, names: tuple[str, ...]) -> tuple[list[ScoreRow], bool]:
        """A row for each controller, and whether they are final: those of a killed process are not."""
        killed_before = self._jobs_killed
        try:
            with self._designing:
                designs = self._designs(design_study, names)
                if self._jobs_killed != killed_before:
                    self._designs.cache_clear()
            with self._rig(study) as rig:
                rows = _closed_loops(rig, designs)
        except BAD_INPUT as error:
            rows = [{"controller": name, "status": f"failed: {error}"} for name in names]
        for row in rows:  # the same words on every worker
            row["status"] = " ".join(row["status"].replace(f"{self._folder}{os.sep}", "").split())
        return rows, self._jobs_killed == killed_before or all(row["status"] == "ok" for row in rows)

    def _design(self, study: str, names: tuple[str, ...]) -> dict[str, tuple[Controller, str]]:
        with self._rig(study) as rig:
            controllers = {name: make_controller(rig.study, name) for name in names}
            return {name: (each, design(rig, name, each).status) for name, each in controllers.items()}

    @contextmanager
    def _rig(self, packed: str) -> Iterator[Rig]:
        study = parse_study(json.loads(packed), self._folder)
        try:
            runner = self._idle.get_nowait()
        except queue.Empty:
            runner = Runner(isolated=True)
        runner.timeout, runner.jobs_killed = study.plant.timeout, 0
        try:
            yield make_rig(study, assemble(study), runner)
        finally:
            self._jobs_killed += runner.jobs_killed
            self._idle.put(runner)


def _closed_loops(rig: Rig, designs: Mapping[str, tuple[Controller, str]]) -> list[ScoreRow]:
    windows = find_windows(rig)
    runs, warnings = [], {}
    for name, (controller, status) in designs.items():
        run = ControllerRun(name, status)
        # The runner gets a copy of the controller, so the design serves the next case too.
        warnings[name] = close_loop(rig, run, controller) if run.ok else ()
        runs.append(score(rig, run, windows))
    return score_rows(rig.study, runs, warnings)
