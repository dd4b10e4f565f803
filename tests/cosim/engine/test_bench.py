import numpy as np
import pytest
from scipy.signal import lfilter

import cosim
from controllers import ExperimentError
from cosim.engine.rig import Rig, open_rig
from fmu import SimulationError
from fmu.errors import WorkerLostError


@pytest.mark.parametrize(
    ("failure", "initialises", "tried"),
    [(SimulationError, True, [4, 2, 1]), (WorkerLostError, True, [4, 2]), (SimulationError, False, [4])],
)
def test_a_start_that_cannot_work_is_not_tried_over_and_over(
    heater_study, monkeypatch, failure, initialises, tried
):
    steps, run = [], Rig.run

    def fail_at_full_power(rig, scenario, controller, rows, wiring):
        if scenario.initial != [5000]:
            return run(rig, scenario, controller, rows, wiring)
        steps.append(wiring.loop.step)
        rows[: int(initialises)] = 0.0
        raise failure("the element burnt out")

    monkeypatch.setattr(Rig, "run", fail_at_full_power)
    with open_rig(cosim.load_study(heater_study)) as rig:
        for step in (4, 4, 2, 1, 2):
            with pytest.raises(ExperimentError, match="burnt out"):
                rig.bench.run(10, {"power": 5000}, step=step)
        assert steps == tried
        assert len(rig.bench.run(10, {"power": 1000}, step=4)) == 10


@pytest.mark.parametrize(
    ("declaration", "heat", "levels"),
    [("Boolean", "(if u then 1 else 0)", [0, 1]), ("Real", "floor(u + 0.1)", [0, 1, 2])],
)
def test_between_the_levels_of_a_switch_the_bench_gives_the_mean_response(
    tmp_path, declaration, heat, levels
):
    (tmp_path / "Lag.mo").write_text(
        f"model Lag input {declaration} u; output Real y(start=0, fixed=true);"
        f" equation der(y) = {heat} - y; end Lag;"
    )
    study = {
        "plant": {"model": "Lag", "source": "Lag.mo", "compiler": "builtin"},
        "simulation": {"step": 1, "stop": 10},
        "manipulated": {"u": {"levels": levels}},
        "controlled": {"y": {"setpoint": 0.5}},
    }
    wanted = np.repeat([0.5, 0.55, 0.0, 0.8, 1.0], 4) * levels[-1]
    with open_rig(cosim.parse_study(study, tmp_path)) as rig:
        data = rig.bench.run(len(wanted), {"u": wanted})
    assert data["u"] == pytest.approx(wanted)
    assert data["y"] == pytest.approx(lfilter([0, 1 - np.exp(-1)], [1, -np.exp(-1)], wanted), abs=1e-4)
