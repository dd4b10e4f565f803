import numpy as np
import pytest

import cosim
from controllers import Controller

DECAY = np.exp(-5 * 50 / 2000)


class Recorder(Controller):
    def __init__(self, move=lambda sample: {}):
        self.move, self.samples = move, []

    def step(self, sample):
        self.samples.append(sample)
        return self.move(sample)


def run(study, controller, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return cosim.run_study(study, only=[], controllers={"it": controller}, overrides=overrides).runs["it"]


def test_row_k_holds_the_output_at_t_k_and_the_input_held_from_it(heater_study):
    columns = (
        cosim.run_study(heater_study, overrides={"disturbances.ambient.value": [[0, 293.15], [300, 283.15]]})
        .runs["own"]
        .columns
    )
    temperature, settles_at = columns["temperature"], columns["ambient"] + columns["power"] / 50
    assert columns["time"].tolist() == [5.0 * k for k in range(121)]
    assert temperature[1:] == pytest.approx(
        settles_at[:-1] + DECAY * (temperature - settles_at)[:-1], abs=2e-3
    )
    assert columns["power"][39:41] == pytest.approx([1000, 1040], abs=0.01)


def test_a_disturbance_reaches_a_direct_output_in_the_same_sample(heater_study):
    columns = run(
        heater_study, Recorder(), measured__loss={}, disturbances__ambient__value=[[0, 293.15], [10, 283.15]]
    ).columns
    assert columns["loss"][:3] == pytest.approx([1000, 1000, 1500])


def test_the_plant_starts_at_rest_for_the_initial_inputs(heater_study):
    columns = run(heater_study, Recorder(), manipulated__power__initial=3000.0).columns
    assert columns["temperature"] == pytest.approx(353.15)


def test_a_schedule_switches_on_time_at_a_step_that_floats_cannot_hold(heater_study):
    columns = run(
        heater_study,
        Recorder(),
        simulation={"step": 0.3, "stop": 2.1},
        controlled__temperature__setpoint=[[0, 1], [0.9, 2]],
    ).columns
    assert columns["temperature.setpoint"].tolist() == [1, 1, 1, 2, 2, 2, 2, 2]


def test_moves_are_held_to_their_range_and_rate(heater_study):
    controller = Recorder(lambda sample: {"power": 1e9 if sample.time < 300 else -1e9})
    power = run(heater_study, controller, manipulated__power__rate=100.0).columns["power"]
    assert power[:9].tolist() == [1500, 2000, 2500, 3000, 3500, 4000, 4500, 5000, 5000]
    assert power[-1] == 0
    assert [sample.inputs["power"] for sample in controller.samples[:3]] == [1000, 1500, 2000]


def test_a_controller_sees_neither_recorded_signals_nor_unmeasured_disturbances(heater_study):
    controller = Recorder()
    columns = run(heater_study, controller, recorded__loss={}, disturbances__ambient__measured=False).columns
    assert controller.samples[0].measured == {"temperature": pytest.approx(313.15)}
    assert columns["loss"][0] == pytest.approx(1000)


def test_noise_is_seeded_reaches_only_the_reading_and_has_its_size(heater_study):
    def noise(seed):
        columns = run(
            heater_study,
            Recorder(),
            controlled__temperature__noise=0.5,
            simulation__seed=seed,
            simulation__stop=10_000,
        ).columns
        assert columns["temperature"] == pytest.approx(313.15)
        return columns["temperature.measured"] - columns["temperature"]

    assert noise(1).std() == pytest.approx(0.5, rel=0.06)
    assert noise(1).tolist() == noise(1).tolist() != noise(2).tolist()


def test_signals_are_converted_to_the_studys_units(heater_study):
    columns = run(
        heater_study,
        Recorder(lambda sample: {"power": 99.0}),
        manipulated__power={"variable": "Q", "unit": "kW"},
        controlled__temperature__unit="degC",
        disturbances__ambient={"variable": "T_amb", "unit": "degC", "value": 0},
    ).columns
    assert columns["power"][0] == pytest.approx(5)  # the FMU's own limit
    assert columns["temperature"][[0, -1]] == pytest.approx([20, 100], abs=0.01)


def test_the_bench_knows_nothing_of_the_schedule(heater_study):
    class Prober(Recorder):
        def design(self, bench):
            self.data = bench.run(200, {"power": 9000.0})

    prober = Prober()
    run(heater_study, prober, disturbances__ambient__value=[[0, 290.0], [10, 250.0]])
    assert set(prober.data["ambient"]) == {290.0}
    assert prober.data["temperature"] == pytest.approx(390.0)


def test_the_bench_remembers_until_the_plant_changes(heater_study):
    computed = []

    class Rememberer(Recorder):
        def design(self, bench):
            self.answer = bench.remember(str(heater_study), lambda: computed.append(1) or [len(computed)])

    def answer(**overrides):
        run(heater_study, controller := Rememberer(), **overrides)
        return controller.answer

    assert [answer(), answer(simulation__stop=50), answer(plant__parameters__G=60), answer()] == [
        [1],
        [1],
        [2],
        [1],
    ]


def test_two_wired_fmus_run_as_one_plant(heater_study):
    plant = {
        "parts": {"first": {"fmu": "heater.fmu"}, "second": {"fmu": "heater.fmu"}},
        "connections": [["first.loss", "second.Q"]],
    }
    columns = run(
        heater_study,
        Recorder(lambda sample: {"power": 2000.0}),
        plant=plant,
        manipulated__power__variable="first.Q",
        controlled__temperature__variable="second.T",
        disturbances={},
    ).columns
    lags = columns["time"] / 40
    assert columns["temperature"] == pytest.approx(333.15 - 20 * (1 + lags) * np.exp(-lags), abs=0.1)


def test_the_plants_clock_starts_where_the_study_says_in_runs_and_experiments(tmp_path):
    (tmp_path / "Clock.mo").write_text(
        "model Clock input Real u; output Real y; equation y = time + u; end Clock;"
    )
    study = {
        "plant": {"model": "Clock", "source": "Clock.mo", "compiler": "builtin"},
        "simulation": {"step": 10, "stop": 30, "start": 86400, "check_step": True},
        "manipulated": {"u": {"initial": 0}},
        "controlled": {"y": {"setpoint": [[0, 1], [20, 2]]}},
    }

    class Watch(Controller):
        def design(self, bench):
            self.seen = bench.run(2)["y"].tolist()

        def step(self, sample):
            return {}

    watch = Watch()
    results = cosim.run_study(cosim.parse_study(study, tmp_path), controllers={"watch": watch})
    columns = results.runs["watch"].columns
    assert (columns["y"] - 86400).tolist() == columns["time"].tolist() == [0, 10, 20, 30]
    assert columns["y.setpoint"].tolist() == [1, 1, 2, 2]
    assert watch.seen == [86400, 86410]
    assert not results.summary()["warnings"]


def test_the_master_keeps_any_controller_to_the_levels_and_the_dwell_time(heater_study):
    class Restless(Controller):
        def step(self, sample):
            return {"power": 3900.0 if sample.inputs["power"] < 2000 else 300.0}

    keys = {"manipulated.power.levels": [4000, 0, 1000], "manipulated.power.dwell": 22}
    run = cosim.run_study(heater_study, controllers={"own": Restless()}, overrides=keys).runs["own"]
    assert run.columns["power"][:120].tolist() == ([4000] * 5 + [0] * 5) * 12
    assert run.inputs["power"]["switches"] == 24
