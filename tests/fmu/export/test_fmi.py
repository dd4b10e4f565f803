"""The FMUs as an importer sees them."""

import ctypes
import math
import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import fmpy
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from pytest import approx

from fmu.toolchain import SOURCE_FILES, fmi_headers

TANK = """model M "Tank with a <heater> & a loss, in °C"
  parameter Integer n = 2;
  parameter Real UA(unit="W/K", min=0) = 10 "Loss", C(unit="J/K") = 1000;
  parameter Real tau(unit="s") = C/UA;
  input Real Q(unit="W", start=200, min=0, max=5e3, nominal=1e3) "Heating power";
  output Real T(unit="degC", nominal=50) "Temperature";
  output Real log_Q = log(Q + 1);
  Real z(start=1), hours;
protected
  Real loss = C*(T - 20)/tau;
initial equation
  der(T) = 0;
equation
  C*der(T) = Q - loss;
  z^3 + z = T;
  der(hours) = if T > 50 then 1/3600 else 0;
  assert(T < 60, "Warm", AssertionLevel.warning);
  if Q > 0 then
    assert(T < 100, "The water boils at " + String(T) + " degC");
  end if;
  annotation(experiment(StopTime=3.6e3, Interval=5));
end M;"""


def test_the_description_is_valid_and_complete(build):
    path = build(TANK, parameters={"n": 3}).path
    assert validate_fmu(str(path)) == []
    description = fmpy.read_model_description(path)
    variables = {variable.name: variable for variable in description.modelVariables}
    q = variables["Q"]
    assert (q.causality, q.unit, q.description) == ("input", "W", "Heating power")
    assert [float(x) for x in (q.start, q.min, q.max, q.nominal)] == [200, 0, 5e3, 1e3]
    assert (variables["UA"].causality, variables["UA"].variability) == ("parameter", "tunable")
    assert variables["tau"].causality == "calculatedParameter"
    assert "loss" not in variables
    assert float(description.defaultExperiment.stopTime) == 3600
    assert {unit.name for unit in description.unitDefinitions} == {"W/K", "J/K", "s", "W", "degC"}
    assert description.generationTool.startswith("ThermoLoop")
    assert description.description == "Tank with a <heater> & a loss, in °C"


def test_outputs_follow_a_changed_input_without_a_step(plant):
    m = plant(TANK).start()
    m["Q"] = 0
    assert (m["log_Q"], m["T"], m["der(T)"]) == approx((0, 40, -0.2))


def test_a_parameter_changed_in_a_run_updates_its_dependants(plant):
    m = plant(TANK).start().advance(10)
    m["UA"] = 20
    assert m["tau"] == 50
    assert m.advance(50)["T"] == approx(30 + 10 / math.e)


def test_instances_are_independent_and_reset_forgets(plant):
    a, b = plant(TANK).start(UA=20), plant(TANK).start()
    a["Q"] = 0
    a.advance(30)
    assert b.advance(30)["T"] == approx(40)
    a.fmu.reset()
    assert (a.start()["UA"], a["T"]) == approx((10, 40))


def test_a_restored_state_repeats_the_run_exactly(plant):
    def heat(m):
        m["Q"], m["C"] = 350, 800
        return [(m.advance(40)["T"], m["z"], m["hours"]) for _ in range(8)]

    m, other = plant(TANK).start().advance(5), plant(TANK)
    saved = m.fmu.getFMUstate()
    first = heat(m)
    for instance, state in (
        (m, saved),
        (other, other.fmu.deSerializeFMUstate(m.fmu.serializeFMUstate(saved))),
    ):
        instance.fmu.setFMUstate(state)
        instance.fmu.freeFMUstate(state)
        instance.time = 5.0
        assert instance["C"] == 1000
        assert heat(instance) == first


def test_a_failed_assertion_gives_its_message_and_the_time(plant):
    m = plant(TANK).start()
    m["Q"] = 1400  # towards 160 degC, so that 100 is half way
    with pytest.raises(FMICallException):
        m.advance(1000)
    assert m.log[0].startswith("Warm (assertion at M.mo:17")
    assert m.log[1].startswith("The water boils at 100 degC (assertion at M.mo:19, time ")
    assert float(m.log[1].split()[-2]) == approx(100 * math.log(2), rel=1e-5)


def test_bad_values_are_errors_and_never_nan(plant):
    m = plant(TANK).start()
    for name, value in (("Q", math.nan), ("tau", 1.0), ("hours", 1.0)):
        with pytest.raises(FMICallException):
            m[name] = value
        assert name in m.log[-1]
    m["Q"] = -5
    with pytest.raises(FMICallException):
        m["log_Q"]
    assert "log_Q is not a finite number" in m.log[-1]
    m.fmu.reset()
    m.start()["C"] = 0
    with pytest.raises(FMICallException):
        m.advance(1)
    assert "the equation of T gives no finite number" in m.log[-1]


@pytest.mark.parametrize(
    ("gains", "message"),
    [({"grow": 1}, r"time (1|0.9999)"), ({"switch": 1}, r"M.mo:2 switches back and forth")],
)
def test_a_run_that_cannot_go_on_stops_with_the_reason(plant, gains, message):
    m = plant("""model M parameter Real grow = 0, switch = 0; Real x(start=1, fixed=true);
        equation der(x) = grow*x^2 + switch*(if x > 0 then -1 else 1); end M;""").start(**gains)
    with pytest.raises(FMICallException):
        m.advance(5)
    assert re.search(message, m.log[-1])


def test_the_stop_time_and_the_interface_are_kept_to(plant):
    m = plant(TANK)
    m.fmu.setupExperiment(startTime=0.0, stopTime=0.3)
    m.fmu.enterInitializationMode()
    m.fmu.exitInitializationMode()
    with pytest.raises(FMICallException):
        m.advance(0.1).advance(0.1).advance(0.1).advance(0.1)
    assert m.log[-1] == "A step to time 0.4 s passes the stop time of 0.3 s."
    m.fmu.reset()
    assert m.start().fmu.dll.fmi2SetTime(ctypes.c_void_p(m.fmu.component), ctypes.c_double(5)) == 3
    assert "other interface" in m.log[-1]


def test_fmpy_rebuilds_the_binary_from_the_sources(build, load, tmp_path, monkeypatch):
    from fmpy.build import build_platform_binary

    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)  # FMPy brings CMake
    folder = Path(fmpy.extract(build(TANK).path, tmp_path / "bare"))
    shutil.rmtree(folder / "binaries")
    build_platform_binary(folder, configuration="Debug")
    assert load(shutil.make_archive(tmp_path / "rebuilt", "zip", folder)).start(Q=100)["T"] == approx(30)


def test_the_shell_is_clean_under_the_sanitizers(build, tmp_path):
    def compile_checked(*files):
        flags = ["-std=c99", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
        command = ["cc", *flags, "-I", fmi_headers(), "-I.", *files, "-lm", "-o", "importer"]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True)

    events = """Real late = delay(T + Q, 0.4), peak(start = 0, fixed = true);
        equation when sample(0, 3) then peak = max(pre(peak), pre(late)); end when; annotation"""
    folder = Path(
        fmpy.extract(build(TANK.replace("annotation", f"public {events}")).path, tmp_path / "unpacked"),
        "sources",
    )
    (folder / "empty.c").write_text("int main(void) { return 0; }")
    if (
        not shutil.which("cc")
        or compile_checked("empty.c").returncode
        or subprocess.call([folder / "importer"])
    ):
        pytest.skip("the C compiler has no working sanitizers")
    compiled = compile_checked(*SOURCE_FILES, Path(__file__).with_name("importer.c"))
    assert compiled.returncode == 0, compiled.stderr
    run = subprocess.run([folder / "importer"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
