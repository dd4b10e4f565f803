"""Sending runs to Dask, a few at a time, so that memory does not grow with the sweep."""

import logging
import os
import signal
import sys
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import islice
from multiprocessing import resource_tracker
from typing import Any

from distributed import Client, KilledWorker, LocalCluster, as_completed

from cosim.commands.sweep.rows import ScoreRow
from cosim.commands.sweep.workspace import fingerprint
from cosim.errors import BAD_INPUT, InputError
from cosim.progress import say, stage
from fmu import SimulationError

CONNECT_SECONDS = 10
RUNS_PER_THREAD = 3
MAX_WORKERS = 1024


@contextmanager
def connected(workers: int | None, scheduler: str | None, runs: int) -> Iterator[Client]:
    with ExitStack() as stack:
        with stage("Connecting to the cluster" if scheduler else "Starting workers"):
            if scheduler is None:
                with _ctrl_c_held_back():
                    cluster = stack.enter_context(_local_cluster(min(workers or _cores(), runs)))
            try:
                client = stack.enter_context(
                    Client(scheduler or cluster, timeout=CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {scheduler}: {error}. Check the address."
                ) from error
        if not client.nthreads():
            say("The scheduler has no workers yet. Waiting for one.", warning=True)
        yield client


def _local_cluster(workers: int) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # else Dask's status server listens on every interface
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        memory_limit=0,
    )


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Workers started meanwhile never get it, so the terminal's Ctrl-C is for this process alone."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # which lets the signal through again when it first starts
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_cases(
    client: Client, files: Mapping[str, bytes], cases: Iterable[tuple[int, list[str]]]
) -> Iterator[tuple[int, list[ScoreRow], bool]]:
    """Each packed case's number and rows as it finishes, and whether they are final.

    Dask gives up on a case once four workers have died while it was theirs, and it then has no rows.
    """
    try:
        yield from _outcomes(client, files, cases)
    except BAD_INPUT:
        raise
    except Exception as error:  # a lost scheduler shows in a different way in each of the client's calls
        cause = repr(error) if client.status == "running" else "its scheduler no longer answers"
        raise SimulationError(f"The cluster failed: {cause}. The same command resumes the sweep.") from error


def _outcomes(
    client: Client, files: Mapping[str, bytes], cases: Iterable[tuple[int, list[str]]]
) -> Iterator[tuple[int, list[ScoreRow], bool]]:
    sweep, serve = f"thermoloop-{uuid.uuid4().hex}", _checked_serve(fingerprint())
    _refuse_unfit(client.run(serve, sweep, files, None, on_error="ignore").values())
    waiting, running = iter(cases), as_completed(loop=client.loop)
    sent: dict[str, tuple[int, list[str]]] = {}

    def submit(number: int, packed: list[str], lacking: str | None = None) -> None:
        """A worker that has joined or restarted since the outset gets the files with its case."""
        options = {"workers": [lacking], "allow_other_workers": True} if lacking else {}
        key = f"{sweep}-{number}{'-with-files' if lacking else ''}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            running.add(client.submit(serve, sweep, files if lacking else None, packed, key=key, **options))
        sent[key] = number, packed

    def top_up() -> None:
        room = RUNS_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(sent)
        for number, packed in islice(waiting, max(room, 0)):
            submit(number, packed)

    top_up()
    for future in running:
        number, packed = sent.pop(future.key)
        try:
            reply = future.result()
        except KilledWorker:
            reply = ("", "", ([], False))
        future.release()
        _refuse_unfit([reply])
        address, _, outcome = reply
        if outcome is None:
            submit(number, packed, lacking=address)
        else:
            rows, final = outcome
            yield number, rows, final
            top_up()


def _checked_serve(expected: str) -> Callable[..., tuple[str, str, Any]]:
    """`workspace.serve` behind a check. A nested function is sent whole, so it runs without ThermoLoop.

    It returns the worker's address, what makes the worker unfit if anything does, and the result.
    """

    def serve(sweep: str, files: Any, packed: Any, dask_worker: Any = None) -> tuple[str, str, Any]:
        from importlib import import_module, metadata

        worker = dask_worker or import_module("distributed").get_worker()
        try:
            found = metadata.version("thermoloop")
        except ImportError:
            return worker.address, "has no ThermoLoop", None
        try:
            workspace = import_module("cosim.commands.sweep.workspace")
            found = workspace.fingerprint()
        except Exception as error:
            found += f" ({type(error).__name__}: {' '.join(str(error).split())})"
        if found != expected:
            return worker.address, f"has ThermoLoop {found}", None
        return worker.address, "", workspace.serve(sweep, worker.local_directory, files, packed)

    return serve


def _refuse_unfit(replies: Iterable[tuple[str, str, Any]]) -> None:
    for address, complaint, _ in replies:
        if complaint:
            raise InputError(
                f"The Dask worker {address} {complaint}. Install {fingerprint()} there, or stop that worker; "
                "the same command then resumes."
            )
