from statistics import NormalDist

import numpy as np
import pytest

import cosim
from cosim.commands.sweep.cases import plan_cases
from cosim.commands.sweep.statistics import influence, quantile

RANDOM = {
    "plant.parameters.C": {"uniform": [1000, 3000]},
    "plant.parameters.G": {"normal": [50, 5]},
    "controlled.temperature.noise": {"loguniform": [0.01, 1]},
    "disturbances.ambient.value": {"choice": [280, 290]},
}


def test_a_latin_hypercube_takes_one_draw_from_each_slice(heater_study):
    study = cosim.load_study(heater_study, {"sweep.random": RANDOM})
    cases = plan_cases(study, {}, 10)
    capacity, loss, noise, ambient = (np.array([case.values[key] for case in cases]) for key in RANDOM)
    for share in (
        (capacity - 1000) / 2000,
        [NormalDist(50, 5).cdf(x) for x in loss],
        np.log10(noise) / 2 + 1,
    ):
        assert sorted(int(10 * value) for value in share) == list(range(10))
    assert sorted(ambient) == [280] * 5 + [290] * 5
    assert (
        cases
        == plan_cases(study, {}, 10)
        != plan_cases(cosim.load_study(study, {"simulation.seed": 1}), {}, 10)
    )


def test_a_grid_crosses_its_keys_and_a_joined_key_sets_both(heater_study):
    study = cosim.load_study(heater_study)
    cases = plan_cases(
        study, {"plant.parameters.C+plant.parameters.G": [1, 2], "controllers.own.gain": [3, 4, 5]}, 2
    )
    assert len({repr(case) for case in cases}) == 12
    assert cases[-1].study(study).plant.parameters == {"C": 2, "G": 2}
    nominal = cases[-1].design_study(study)
    assert (nominal.plant.parameters, nominal.controllers["own"].options) == ({"C": 2000}, {"gain": 5})


def test_influence_finds_a_worst_case_in_mid_range_and_ignores_chance():
    matters, idle = np.random.default_rng(0).uniform(-1, 1, (2, 200))
    assert influence(matters.tolist(), -(matters**2)) > 0.7
    assert influence(idle.tolist(), -(matters**2)) < 0.05


def test_failed_runs_count_as_the_worst():
    cost = np.array([1.0, 2.0, 4.0, np.inf])
    assert [quantile(cost, share) for share in (0.5, 0.95)] == pytest.approx([3.0, np.inf])
