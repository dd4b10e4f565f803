"""Subspace identification beside SIPPY (`pip install sippy-unipi`)."""

import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Figure, agree, in_turns, speed_up
from controllers import Dataset
from controllers.identification import LinearModel, mon4sid

INPUTS, OUTPUTS = ["u1", "u2", "u3", "u4"], ["y1", "y2", "y3"]
ORDER, HORIZON, SAMPLES = 6, 20, 100_000


def make_data(samples: int) -> tuple[Dataset, LinearModel]:
    random = np.random.default_rng(1)
    plant = LinearModel(
        step=1.0,
        inputs=INPUTS,
        outputs=OUTPUTS,
        A=np.diag(np.linspace(0.3, 0.95, ORDER)),
        B=random.normal(size=(ORDER, len(INPUTS))),
        C=random.normal(size=(len(OUTPUTS), ORDER)),
    )
    u = random.normal(size=(samples, len(INPUTS)))
    y = plant.simulate(u) + 0.05 * random.normal(size=(samples, len(OUTPUTS)))
    return Dataset(1.0, dict(zip(INPUTS + OUTPUTS, np.hstack([u, y]).T.copy(), strict=True))), plant


def peak_megabytes(job: Callable[[], object]) -> float:
    """The most that `job` holds at once in Python objects and NumPy arrays."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measure() -> Iterator[Figure]:
    from sippy_unipi import system_identification

    data, plant = make_data(SAMPLES)
    u, y = data.matrix(INPUTS).T, data.matrix(OUTPUTS).T

    def ours(data: Dataset = data) -> LinearModel:
        return mon4sid(data, INPUTS, OUTPUTS, ORDER, HORIZON)

    def peer() -> LinearModel:
        found = system_identification(y, u, "N4SID", SS_fixed_order=ORDER, SS_f=HORIZON)
        return LinearModel(
            step=1.0, inputs=INPUTS, outputs=OUTPUTS, A=found.A, B=found.B, C=found.C, D=found.D
        )

    quick, slow = in_turns(ours, peer, rounds=3)
    our_model, peer_model = quick.answer, slow.answer
    response = our_model.step_response(100)
    tolerance = 0.005 * np.abs(response).max()
    agree("step responses of MON4SID and SIPPY", response, peer_model.step_response(100), tolerance)
    agree("step responses of MON4SID and the plant", response, plant.step_response(100), tolerance)
    title = f"Subspace identification of {SAMPLES:,} samples"
    yield speed_up(f"{title}: speed against SIPPY", quick, slow, 5)

    our_memory, peer_memory = peak_megabytes(ours), peak_megabytes(peer)
    detail = f"{our_memory:.0f} MB against {peer_memory:.0f} MB"
    yield Figure(
        f"{title}: memory against SIPPY", our_memory / peer_memory, "x", at_most=1 / 3, detail=detail
    )

    long_data = make_data(10 * SAMPLES)[0]
    long_memory = peak_megabytes(lambda: ours(long_data))
    detail = f"{long_memory:.1f} MB against {our_memory:.1f} MB, beyond the data"
    yield Figure(
        "Memory for ten times the samples", long_memory / our_memory, "x", at_most=1.05, detail=detail
    )
