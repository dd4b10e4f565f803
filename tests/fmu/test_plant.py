import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from fmu import Assembly, FMUError, Plant, Port, SimulationError
from fmu.runtime.divergence import DivergenceWatch
from fmu.runtime.instance import Failure

ONCE = {"<CoSimulation ": '<CoSimulation canBeInstantiatedOnlyOncePerProcess="true" '}
SLAVE = {
    "<!-- implementation -->": "<Implementation><CoSimulation_StandAlone><Capabilities/>"
    "</CoSimulation_StandAlone></Implementation>"
}


def test_a_step_response_has_no_hidden_delay(lag, respond):
    rows = respond(
        Assembly.of(lag(), parameters={"gain": 3, "tau": "2"}), {"u": 1.0}, ["y", "z"], 0.1, 30, [0.0]
    )
    assert rows[:, 0] == pytest.approx(3 * (1 - np.exp(-0.1 * np.arange(31) / 2)))
    assert rows[0, 1] == 3


@pytest.mark.parametrize("own_step", [None, 0.025])
def test_the_fmus_clock_runs_from_the_start_time_without_drift(lag, respond, own_step):
    assembly = Assembly.of(lag(), step=own_step)
    rows = respond(assembly, {}, ["clock", "stop_time"], 0.1, 3000, start=1296000.0, stop=300.0)
    assert rows[:, 0].tolist() == (1296000 + 0.1 * np.arange(3001)).tolist()
    assert rows[0, 1] == 1296300.1


def test_energyplus_is_told_to_stop_after_whole_days(lag, respond):
    assembly = Assembly.of(lag(edits={"Vendor": "idf-to-fmu-export-prep-linux"}))
    for stop, days in [(3600.0, 3), (86400.0, 3), (90000.0, 4), (None, 367)]:
        assert respond(assembly, {}, ["stop_time"], 600.0, 0, start=2 * 86400.0, stop=stop) == days * 86400


def test_a_message_counts_time_from_the_start(lag, respond, fault):
    assembly = Assembly.of(lag(), parameters=fault("terminate", 103))
    with pytest.raises(SimulationError, match=r"At t = 3 s.*early, at t = 3 s"):
        respond(assembly, {}, ["y"], 1.0, 10, start=100.0)


def test_model_exchange_meets_a_time_event_on_the_fmus_clock(lag, respond):
    rows = respond(Assembly.of(lag(xml="lag1.xml")), {}, ["y"], 1.0, 1, start=2.0, stop=1.0)
    assert rows[:, 0] == pytest.approx([0, math.exp(-0.5)], abs=1e-5)


def test_units_are_converted_and_a_difference_gets_no_offset(lag, respond, fault):
    outputs = [Port("y", "degC"), Port("y", "degC", difference=True), Port("z", "degC"), Port("u", "kW")]
    rows = respond(
        Assembly.of(lag(), parameters=fault("steady")), {Port("u", "horses"): 2.0}, outputs, 1.0, 0
    )
    assert rows[0] == pytest.approx([1471 - 273.15, 1471, 1471, 1.471])


def test_inputs_are_set_before_initialisation_divides_by_them(lag, respond, fault):
    assembly = Assembly.of(lag(), parameters=fault("divide"))
    assert respond(assembly, {"u": 2.0}, ["z"], 1.0, 0) == [[2.0]]
    with pytest.raises(SimulationError, match=r'(?s)initialisation.*Nothing sets "u".*division by zero'):
        respond(assembly, {}, ["z"], 1.0, 0)


def test_an_unused_input_can_be_given_a_value(lag, respond):
    assembly = Assembly.of(lag(), parameters={"u": 4.0})
    assert respond(assembly, {}, ["z"], 1.0, 1)[-1] == [4.0]
    with pytest.raises(FMUError, match="cannot be a parameter too"):
        respond(assembly, {"u": 1.0}, [], 1.0, 1)


def test_a_parameter_that_the_fmu_overwrites_is_refused(lag, respond, fault):
    with pytest.raises(FMUError, match=r'"gain" cannot be set: given 5\.0, it reads back as 1\.0'):
        respond(Assembly.of(lag(), parameters={"gain": 5, **fault("overwrite")}), {}, [], 1.0, 0)


def test_only_a_tunable_parameter_changes_during_a_run(lag):
    with Plant(Assembly.of(lag()), [Port("u")], [Port("z")], 1.0, [2.0]) as plant:
        plant.advance()
        plant.set_parameter("gain", 4)
        assert plant.read() == [8.0]
        with pytest.raises(FMUError, match="not tunable"):
            plant.set_parameter("tau", 4)
    with pytest.raises(SimulationError, match="closed"):
        plant.advance()


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("error", r'At t = 3 s, lag.fmu failed: fmi2DoStep returned "error"'),
        ("nan", r'At t = 4 s, lag.fmu diverged: its output "y" is not finite'),
        ("terminate", r"terminated the simulation early, at t = 3 s"),
    ],
)
def test_a_failure_has_the_time_the_inputs_and_the_log(lag, respond, fault, kind, message):
    with pytest.raises(SimulationError, match=rf"(?s){message}.*Inputs: u = 2\.5.*warning: valve 7 is stuck"):
        respond(Assembly.of(lag(), parameters=fault(kind, 3)), {"u": 2.5}, ["y"], 1.0, 10)


def test_a_write_of_the_wrong_length_is_refused_every_time(lag):
    with Plant(Assembly.of(lag()), [Port("u")], [Port("z")], 1.0, [2.0]) as plant:
        for _ in range(2):
            with pytest.raises(FMUError, match="1 inputs but was given 2 values"):
                plant.write([3.0, 4.0])
        assert plant.read() == [2.0]


def test_an_input_that_is_not_finite_never_reaches_the_fmu(lag, respond):
    with pytest.raises(SimulationError, match=r"input that is not finite.*u = nan"):
        respond(Assembly.of(lag()), {"u": math.nan}, ["y"], 1.0, 1, initial=[0.0])


@pytest.mark.parametrize(
    ("output", "diverges"),
    [
        (lambda k: (-1.05) ** k, True),
        (lambda k: 1.02**k * math.sin(k / 5), True),
        (lambda k: 1e12 * k, False),
        (lambda k: 1e3 * k**4.0, False),
        (lambda k: 1e25 * (k > 100), False),
        (lambda k: 1e15 * (1 - math.exp(-k / 50)) ** 3, False),
    ],
)
def test_exponential_growth_is_told_from_large_values(output, diverges):
    watch, stopped = DivergenceWatch(["y"], [1.0], "plant"), False
    try:
        for k in range(3000):
            watch.look([output(k)], k)
    except Failure:
        stopped = True
    assert stopped == diverges


def test_each_instance_of_a_once_per_process_fmu_gets_its_own_library(lag):
    assembly = Assembly.of(lag(edits=ONCE))
    for _ in range(2):
        with (
            Plant(assembly, [], [Port("instances")], 1.0, []) as first,
            Plant(assembly, [], [Port("instances")], 1.0, []) as second,
        ):
            assert first.read() == second.read() == [1]


def test_threads_open_plants_without_changing_the_working_directory(lag, respond, monkeypatch):
    path = lag(files={"resources/unseen": "threads"})
    monkeypatch.delattr("os.chdir")
    with ThreadPoolExecutor(4) as pool:
        gains = pool.map(
            lambda gain: respond(Assembly.of(path, parameters={"gain": gain}), {"u": 1.0}, ["z"], 1.0, 5)[
                -1, 0
            ],
            range(20),
        )
        assert list(gains) == list(range(20))


def test_fmi_1_co_simulation(lag, respond, fault):
    path = lag(xml="lag1.xml", edits=SLAVE)
    assembly = Assembly.of(path, parameters={"tau": 2})
    assert assembly.check(1.0) == []
    rows = respond(assembly, {"u": 1.0, "on": 1.0}, ["y", "minus_y", "on"], 1.0, 2)
    assert rows[-1] == pytest.approx([1 - math.exp(-1), math.exp(-1) - 1, 1])
    with pytest.raises(SimulationError, match=r'(?s)fmiDoStep returned "error".*valve 7'):
        respond(Assembly.of(path, parameters={"fault": fault("error")["fault"]}), {}, [], 1.0, 1)


@pytest.mark.parametrize("step", [1.0, 0.5, 0.1])
def test_fmi_1_model_exchange_with_a_time_event_and_a_zero_nominal(lag, respond, step):
    count = round(4 / step)
    rows = respond(Assembly.of(lag(xml="lag1.xml")), {"u": 1.0}, ["y"], step, count, initial=[0.0])
    t = np.arange(count + 1) * step
    assert rows[:, 0] == pytest.approx(1 - np.exp(-t) + (t >= 2.5) * np.exp(2.5 - t), abs=1e-5)


def test_a_solar_fmu_with_other_names_and_units_takes_the_place_of_ours(respond):
    from fmu.export import build_fmu

    ours = Assembly.of(build_fmu("ThermoLoop.Solar.LumpedField").path)
    theirs = Assembly.of(
        build_fmu("VendorField", sources=[Path(__file__).parent / "models/VendorField.mo"]).path
    )
    start, values = [0.008, 800.0, 183.0, 25.0], [0.006, 700.0, 170.0, 10.0]
    ports = [Port("oilFlow", "m3/s"), Port("DNI", "W/m2"), Port("inlet", "degC"), Port("air", "degC")]
    outputs = [Port("outlet", "degC"), Port("rise", "degC", difference=True)]
    names = ["q", "irradiance", "T_in", "T_amb"]
    expected = respond(ours, dict(zip(names, values, strict=True)), ["T_out"], 15.0, 60, start)
    found = respond(theirs, dict(zip(ports, values, strict=True)), outputs, 15.0, 60, start)
    assert np.ptp(expected) > 3
    assert found == pytest.approx(expected - [0, 170], abs=0.01)
