import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import cosim
from controllers import Controller

TIMEOUT = 0.3


class Designer(Controller):
    def __init__(self, work):
        self.work = work

    def design(self, bench):
        self.work(bench)

    def step(self, sample):
        return {}


def sleeps(bench):
    time.sleep(30)


def spins(bench):
    while True:
        with suppress(Exception):
            sum(range(1000))


def experiments(bench):
    end = time.monotonic() + 2 * TIMEOUT
    while time.monotonic() < end:
        bench.run(2)
        time.sleep(0.02)


@pytest.mark.parametrize("in_main_thread", [True, False])
def test_a_design_that_hangs_is_stopped_and_one_that_advances_is_not(heater_study, in_main_thread):
    def run():
        designers = {work.__name__: Designer(work) for work in (sleeps, spins, experiments)}
        return cosim.run_study(heater_study, controllers=designers, overrides={"plant.timeout": TIMEOUT}).runs

    with ThreadPoolExecutor() as pool:
        runs = run() if in_main_thread else pool.submit(run).result()
    assert "hung" in runs["sleeps"].status
    assert "raise plant.timeout" in runs["spins"].status
    assert runs["experiments"].ok
    assert runs["own"].ok
