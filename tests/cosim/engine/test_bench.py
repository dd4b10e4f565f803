import pytest

import cosim
from controllers import ExperimentError
from cosim.engine.rig import Rig, open_rig
from fmu import SimulationError
from fmu.errors import WorkerLostError


@pytest.mark.parametrize(("failure", "tried"), [(SimulationError, [4, 2, 1]), (WorkerLostError, [4, 2])])
def test_a_start_that_cannot_work_is_not_tried_over_and_over(heater_study, monkeypatch, failure, tried):
    steps, run = [], Rig.run

    def fail_at_full_power(rig, scenario, controller, rows, wiring):
        if scenario.initial != [5000]:
            return run(rig, scenario, controller, rows, wiring)
        steps.append(wiring.loop.step)
        raise failure("the element burnt out")

    monkeypatch.setattr(Rig, "run", fail_at_full_power)
    with open_rig(cosim.load_study(heater_study)) as rig:
        for step in (4, 4, 2, 1, 2):
            with pytest.raises(ExperimentError, match="burnt out"):
                rig.bench.run(10, {"power": 5000}, step=step)
        assert steps == tried
        assert len(rig.bench.run(10, {"power": 1000}, step=4)) == 10
