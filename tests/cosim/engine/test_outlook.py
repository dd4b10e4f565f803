import math

import numpy as np
import pytest

import cosim
from controllers import Controller, Diagnostics
from cosim.engine.outlook import Timeline
from cosim.engine.timelines import forecast_drift

TIMES = np.array([0, 5, 45, 50, 55, 300, 1e9, np.inf])
NAMES = ["temperature", "temperature.min", "temperature.max", "ambient", "power.price", "power.target"]


class Curious(Controller):
    """Asks for everything, in design and in the run, and also from a later time than it is."""

    def design(self, bench):
        self.designed = [repr(bench.loop), bench.run(3, controller=self)["temperature"].tolist()]
        self.on_the_bench = self.seen

    def start(self, loop):
        self.loop, self.seen = loop, []

    def step(self, sample):
        self.seen.append({name: sample.ahead(name, TIMES).tolist() for name in NAMES})
        self.seen[-1]["later"] = sample.outlook("temperature", sample.time + 100, TIMES).tolist()
        self.seen[-1]["reading"] = sample.measured["ambient"]
        return {}

    def diagnostics(self):
        return Diagnostics()


def watch(study, overrides):
    curious = Curious()
    results = cosim.run_study(study, controllers={"own": curious}, overrides=overrides)
    assert results.runs["own"].status == "ok"
    return curious


def future(change=1.0, **forecast):
    """A study in which everything changes at 300 s, and is known 50 s ahead."""
    return {
        "controlled.temperature": {
            "variable": "T",
            "setpoint": [[0, 313], [300, 313 + change]],
            "min": [[0, 300], [300, 300 + change]],
            "max": [[0, 340], [300, 340 + change]],
            "preview": 52,
        },
        "disturbances.ambient.value": [[0, 293], [300, 293 + change]],
        "disturbances.ambient.forecast": {"horizon": 52, **forecast},
    }


@pytest.mark.parametrize("forecast", [{}, {"error": 2.0}])
def test_nothing_beyond_the_declared_horizon_reaches_a_controller(heater_study, forecast):
    one, other = (watch(heater_study, future(change, **forecast)) for change in (0.0, 7.0))
    assert (one.designed, one.on_the_bench) == (other.designed, other.on_the_bench)
    assert repr(one.loop) == repr(other.loop)
    assert one.seen[:50] == other.seen[:50]
    assert all(one.seen[50][name] != other.seen[50][name] for name in NAMES[:4])  # 250 s: 50 s ahead


def test_a_preview_is_exact_and_its_last_value_holds(heater_study):
    seen = watch(heater_study, future()).seen
    assert seen[50]["temperature"] == [313, 313, 313, 314, 314, 314, 314, 314]
    assert seen[50]["temperature.min"][2:4] == [300, 301]
    assert seen[50]["ambient"][2:4] == [293, 294]


def test_what_the_study_leaves_unset_has_a_neutral_value_on_the_bench_too(heater_study):
    curious = watch(heater_study, {})
    for seen in (curious.seen[0], curious.on_the_bench[0]):
        assert [set(seen[name]) for name in NAMES] == [
            {313.15},
            {-math.inf},
            {math.inf},
            {293.15},
            {0},
            {1000},
        ]


def test_prices_and_targets_are_known_throughout_unless_looking_ahead_is_withheld(heater_study):
    keys = future() | {
        "manipulated.power.price": [[0, 1], [300, 3]],
        "manipulated.power.target": [[0, 9], [300, 0]],
    }
    sighted, blind = (
        watch(heater_study, keys),
        watch(heater_study, keys | {"controllers.own.look_ahead": False}),
    )
    assert (sighted.seen[0]["power.price"][4:6], sighted.seen[0]["power.target"][4:6]) == ([1, 3], [9, 0])
    assert set(sighted.on_the_bench[0]["power.price"]) == {1}
    assert all(len(set(seen[name])) == 1 for seen in blind.seen for name in NAMES)
    assert [blind.seen[k]["power.price"][0] for k in (59, 60)] == [1, 3]
    assert not any(signal.preview for signal in blind.loop.signals.values())
    assert "preview=52" in sighted.designed[0]
    assert "preview=52" not in blind.designed[0]


def test_a_forecast_begins_with_the_reading(heater_study):
    seen = watch(heater_study, future() | {"disturbances.ambient.noise": 1.0}).seen
    assert all(each["ambient"][0] == each["reading"] != 293 for each in seen)
    assert seen[0]["ambient"][1] == 293


def test_a_seeded_error_grows_from_zero_to_its_size_and_is_correlated():
    drift = forecast_drift(np.random.default_rng(0), 200_000, 24)
    timeline = Timeline(drift, 24, drift)
    errors = np.array([timeline.known_at(k, np.arange(25)) for k in range(0, 199_000, 40)])
    spread = errors.std(axis=0)
    assert (spread[0], spread[-1]) == pytest.approx((0, 1), abs=0.03)
    assert (np.diff(spread) > 0).all()
    assert np.corrcoef(errors[:, 23], errors[:, 24])[0, 1] > 0.98


def test_a_forecasts_error_follows_the_seed(heater_study):
    first, again, other = (
        watch(heater_study, future(error=2.0) | {"simulation.seed": seed}).seen for seed in (1, 1, 2)
    )
    assert first == again != other


def test_an_issued_forecast_is_read_from_its_file_and_must_last_the_run(heater_study):
    file = heater_study.with_name("issued.csv")
    file.write_text("time,outdoor [degC]\n0,10\n50,11\n600,11\n")
    keys = future(file="issued.csv", column="outdoor")
    assert watch(heater_study, keys).seen[0]["ambient"][:4] == pytest.approx([293, 283.15, 283.15, 284.15])
    file.write_text("time,outdoor\n0,283\n500,284\n")
    with pytest.raises(cosim.InputError, match=r"ambient\.forecast: issued\.csv is shorter than the run"):
        watch(heater_study, keys)


def test_without_a_sensor_only_the_forecast_is_seen(heater_study):
    heater_study.with_name("issued.csv").write_text("time,ambient\n0,280\n600,280\n")
    keys = future(file="issued.csv") | {"disturbances.ambient.measured": False}
    for look_ahead, expected in ((True, 280), (False, 293)):
        seen = watch(heater_study, keys | {"controllers.own.look_ahead": look_ahead}).seen
        assert {value for each in seen for value in (each["reading"], *each["ambient"])} == {expected}


def test_a_zone_gets_a_stand_in_set_point_and_a_schedule_may_repeat(heater_study):
    low = {"points": [[0, 300], [50, 310]], "repeat": 100}
    curious = watch(heater_study, {"controlled.temperature": {"variable": "T", "min": low, "max": 320}})
    assert [curious.seen[k]["temperature"][0] for k in (0, 10, 20, 30)] == [310, 315, 310, 315]
    signal = curious.loop.controlled["temperature"]
    assert (signal.zone, signal.limits_vary, signal.min) == (True, True, 300)
    one_sided = watch(heater_study, {"controlled.temperature": {"variable": "T", "max": 320}})
    assert one_sided.seen[0]["temperature"][0] == 320


def test_a_users_own_option_called_look_ahead_still_reaches_it(heater_study):
    heater_study.with_name("old.py").write_text(
        "from cosim import Controller\nclass Old(Controller):\n"
        "    def __init__(self, look_ahead: float): self.power = look_ahead\n"
        "    def step(self, sample): return {'power': self.power}\n"
    )
    results = cosim.run_study(
        heater_study, overrides={"controllers.own": {"type": "old.py:Old", "look_ahead": 30}}
    )
    assert results.runs["own"].columns["power"][0] == 30


def test_an_issued_forecast_is_aligned_with_its_log_by_their_dates(heater_study):
    heater_study.with_name("log.csv").write_text("time,ambient\n2024-03-02 00:00,290\n2024-03-02 00:10,290\n")
    heater_study.with_name("issued.csv").write_text(
        "time,ambient\n2024-03-01 23:50,270\n2024-03-02 00:00,280\n2024-03-02 00:10,285\n"
    )
    keys = future(file="issued.csv") | {"disturbances.ambient.file": "log.csv"}
    assert watch(heater_study, keys).seen[0]["ambient"][:2] == [290, 280]
