"""Sending jobs to Dask, a few at a time, so that memory does not grow with the sweep."""

import logging
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice

from distributed import Client, KilledWorker, LocalCluster, as_completed

from cosim.commands.sweep.worker import Job, Row, Workshop, run_job
from cosim.errors import InputError
from cosim.progress import say, stage
from fmu import SimulationError

CONNECT_SECONDS = 10
JOBS_PER_THREAD = 3


@contextmanager
def connected(workers: int | None, scheduler: str | None, jobs: int) -> Iterator[Client]:
    with ExitStack() as stack:
        with stage("Connecting to the cluster" if scheduler else "Starting workers"):
            if scheduler is None:
                cluster = LocalCluster(
                    n_workers=min(workers or _cores(), jobs),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",  # else Dask's status server listens on every interface
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                    memory_limit=0,
                )
                stack.enter_context(cluster)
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


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_jobs(
    client: Client, files: Mapping[str, bytes], jobs: Iterable[tuple[int, Job]]
) -> Iterator[tuple[int, list[Row] | None]]:
    """Each job's number and rows as it finishes; None for a job that killed every worker that tried it."""
    name = f"thermoloop-{uuid.uuid4().hex}"
    try:
        client.register_plugin(Workshop(name, files))
    except ImportError as error:
        raise InputError(f"A worker cannot load ThermoLoop: {error}. Install it on every machine.") from error
    waiting, running = iter(jobs), as_completed(loop=client.loop)
    numbers: dict[str, int] = {}

    def top_up() -> None:
        room = JOBS_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(numbers)
        for number, job in islice(waiting, max(room, 0)):
            future = client.submit(run_job, name, job, key=f"{name}-{number}")
            numbers[future.key] = number
            running.add(future)

    try:
        top_up()
        for future in running:
            number = numbers.pop(future.key)
            try:
                yield number, future.result()
            except KilledWorker:
                yield number, None
            except Exception as error:
                raise SimulationError(
                    f"The cluster failed on run {number}: {error!r}. Run the sweep again to resume."
                ) from error
            future.release()
            top_up()
    finally:
        with suppress(Exception):  # the cluster may be what failed
            client.unregister_worker_plugin(name)
