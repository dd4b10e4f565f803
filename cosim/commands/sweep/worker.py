"""A Dask worker's part. It has its own copy of every file, and runs each loop in a process that may die."""

import json
import os
import queue
import shutil
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from distributed import WorkerPlugin, get_worker

from controllers import Controller
from cosim.engine.plugins import make_controller
from cosim.engine.rig import Rig, make_rig
from cosim.engine.runs import Run, close_loop, design
from cosim.errors import BAD_INPUT, InputError
from cosim.scoring.windows import Windows
from cosim.study import parse_study
from cosim.study.assembling import assemble
from fmu import Runner

Row = dict[str, Any]
SCORES = ("iae", "ise", "itae", "itse", "mse", "peak", "violation", "travel")
KEPT_DESIGNS = 16


@dataclass(frozen=True)
class Job:
    """Packed studies, as JSON text: the one to run, and the one to design on."""

    study: str
    design_study: str
    controllers: tuple[str, ...]


class Workshop(WorkerPlugin):
    """Dask hands this once to each worker, also to one that joins or restarts later."""

    def __init__(self, name: str, files: Mapping[str, bytes]) -> None:
        self.name, self._files, self._version = name, files, version("thermoloop")

    def setup(self, worker: Any) -> None:
        if version("thermoloop") != self._version:
            raise InputError(
                f"A worker has ThermoLoop {version('thermoloop')}; install {self._version} there too."
            )
        self._folder = Path(tempfile.mkdtemp(prefix="thermoloop-", dir=worker.local_directory))
        for name, content in self._files.items():
            (self._folder / name).parent.mkdir(exist_ok=True)
            (self._folder / name).write_bytes(content)
        self._files = {}
        self._idle: queue.SimpleQueue[Runner] = queue.SimpleQueue()
        self._designing = threading.Lock()
        self._designs = lru_cache(KEPT_DESIGNS)(self._design)

    def teardown(self, worker: Any) -> None:
        while not self._idle.empty():
            self._idle.get().close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def run(self, job: Job) -> list[Row]:
        try:
            with self._designing:
                designs = self._designs(job.design_study, job.controllers)
            with self._rig(job.study) as rig:
                runs = [_closed(rig, name, *designs[name]) for name in job.controllers]
        except BAD_INPUT as error:
            runs = [Run(name, f"failed: {error}") for name in job.controllers]
        return [self._row(run) for run in runs]

    def _design(self, study: str, names: tuple[str, ...]) -> dict[str, tuple[Controller, str]]:
        with self._rig(study) as rig:
            controllers = {name: make_controller(rig.study, name) for name in names}
            return {
                name: (controller, design(rig, name, controller).status)
                for name, controller in controllers.items()
            }

    @contextmanager
    def _rig(self, packed: str) -> Iterator[Rig]:
        study = parse_study(json.loads(packed), self._folder)
        try:
            runner = self._idle.get_nowait()
        except queue.Empty:
            runner = Runner(isolated=True)
        runner.timeout = study.plant.timeout
        try:
            yield make_rig(study, assemble(study), runner)
        finally:
            self._idle.put(runner)

    def _row(self, run: Run) -> Row:
        status = run.status.replace(f"{self._folder}{os.sep}", "")  # the same words on every worker
        row: Row = {"controller": run.name, "status": " ".join(status.split())}
        for signal, scores in (run.scores | run.limits | run.inputs).items():
            row |= {f"{signal}.{score}": scores[score] for score in SCORES if score in scores}
        return row | {f"count.{event}": int(count) for event, count in run.diagnostics.counts.items()}


def _closed(rig: Rig, name: str, controller: Controller, status: str) -> Run:
    run = Run(name, status)
    if run.ok:
        close_loop(rig, run, controller, Windows({}, {}, []))  # on a copy, so the design serves the next case
    return run


def run_job(workshop: str, job: Job) -> list[Row]:
    rows: list[Row] = get_worker().plugins[workshop].run(job)
    return rows
