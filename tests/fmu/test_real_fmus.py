"""FMUs made by other tools."""

import math
import zipfile

import numpy as np
import pytest
from scipy.linalg import expm

from fmu import Assembly, FMUError, Member, Plant, Port, Runner, SimulationError, inspect_fmu

VERSIONS = pytest.mark.parametrize("version", ["fmi2", "fmi3"])
INTERFACES = pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])


def test_openmodelicas_euler_is_avoided_with_no_flags(registry_fmu, respond):
    assembly = Assembly.of(registry_fmu("gemseo/Mass_Damper.fmu"))
    assert "model exchange because its co-simulation side is explicit Euler" in assembly.check(0.01)[0]
    assert respond(assembly, {}, ["y"], 0.01, 100)[-1, 0] == pytest.approx(-0.4974, abs=5e-5)


def test_openmodelicas_euler_is_stopped_when_asked_for_and_diverging(registry_fmu, respond):
    assembly = Assembly.of(registry_fmu("gemseo/Mass_Damper.fmu"), interface="co-simulation")
    assert "explicit Euler steps of 0.01 s" in assembly.check(0.01)[0]
    with pytest.raises(SimulationError, match='"y" grew exponentially'):
        respond(assembly, {}, ["y"], 0.01, 100)


def test_two_halves_coupled_approach_the_whole_as_the_step_is_halved(registry_fmu, respond):
    whole = respond(Assembly.of(registry_fmu("gemseo/MassSpringSystem.fmu")), {}, ["x1", "x2"], 0.2, 15)
    halves = Assembly(
        {
            name: Member(registry_fmu(f"gemseo/MassSpringSubSystem{n}.fmu"))
            for n, name in [(1, "a"), (2, "b")]
        },
        [("a.x1", "b.x1"), ("b.x2", "a.x2")],
    )
    coarse, fine = (
        abs(respond(assembly, {}, ["a.x1", "b.x2"], 0.2, 15) - whole).max()
        for assembly in (halves, halves.halved(0.2))
    )
    assert coarse < 0.02
    assert fine < 0.6 * coarse


def test_an_openmodelica_fmu_survives_more_runs_than_its_process_would(registry_fmu):
    assembly = Assembly.of(registry_fmu("gemseo/MassSpringSystem.fmu"), interface="co-simulation")

    def job(rows):
        for _ in range(50):
            with Plant(assembly, [], [Port("x2")], 0.1, []) as plant:
                rows[0] = 0.0, *plant.read()
        return rows[0, 1]

    with Runner(isolated=True) as runner:
        assert [runner.run(job, np.full((1, 2), np.nan)) for _ in range(22)] == [1.0] * 22


@VERSIONS
def test_state_events_match_the_closed_form(registry_fmu, respond, version):
    assembly = Assembly.of(registry_fmu(f"reference/{version}/BouncingBall.fmu"), interface="model-exchange")
    heights = respond(assembly, {}, ["h"], 0.1, 40)[:, 0]
    impact = math.sqrt(2 / 9.81)
    flight = 1 - impact
    assert heights[10] == pytest.approx(0.7 * 9.81 * impact * flight - 9.81 / 2 * flight**2, abs=1e-5)
    assert heights[-1] == pytest.approx(0, abs=1e-6)


@VERSIONS
@INTERFACES
def test_early_termination_is_reported(registry_fmu, respond, version, interface):
    assembly = Assembly.of(registry_fmu(f"reference/{version}/Stair.fmu"), interface=interface)
    assert list(respond(assembly, {}, ["counter"], 1.0, 9)[:, 0]) == list(range(1, 11))
    for step in (1.0, 2.0):
        with pytest.raises(SimulationError, match="terminated the simulation early, at t = 9 s"):
            respond(assembly, {}, ["counter"], step, 10)


@VERSIONS
@INTERFACES
def test_real_integer_and_boolean_signals(registry_fmu, respond, version, interface):
    assembly = Assembly.of(
        registry_fmu(f"reference/{version}/Feedthrough.fmu"),
        interface=interface,
        parameters={"String_input": "é"},
    )
    values = {
        "Float64_continuous": 0.25,
        "Float64_discrete": -3.5,
        "Int32": 6.8,
        "Boolean": 1.0,
        "Enumeration": 2,
    }
    inputs = {f"{name}_input": value for name, value in values.items()}
    rows = respond(assembly, inputs, [f"{name}_output" for name in values], 0.1, 1, [0, 0, 0, 0, 1])
    assert list(rows[-1]) == [0.25, -3.5, 7, 1, 2]
    with pytest.raises(SimulationError, match="does not fit"):
        respond(assembly, {"Int32_input": 3e9}, [], 0.1, 1)


def test_array_elements_of_fmi_3(registry_fmu, respond):
    path = registry_fmu("reference/fmi3/StateSpace.fmu")
    assembly = Assembly.of(path, parameters={"A[1,1]": -1, "A[1,2]": 0.5, "D[3,3]": 0})
    rows = respond(assembly, {"u[2]": 5.0}, ["x[1]", "x[2]", "y[3]"], 0.1, 10)
    system = np.zeros((4, 4))
    system[:3] = [[-1, 0.5, 0, 1], [0, 1, 0, 5], [0, 0, 1, 3]]
    assert rows[-1] == pytest.approx(expm(system)[:3, 3], rel=1e-5)
    with pytest.raises(FMUError, match=r'an array: name one element, such as "u\[1\]"'):
        assembly.variable("u", "input")
    with pytest.raises(FMUError, match="structural"):
        Assembly.of(path, parameters={"n": 2}).check(0.1)


def test_a_source_only_fixed_step_fmu_is_compiled_on_request(registry_fmu, respond, tmp_path):
    path = registry_fmu("toolbox/Probe20ms.fmu")
    with pytest.raises(FMUError, match=r"no binaries.*compile"):
        Assembly.of(path).check(0.1)
    parameters = {"strict_step": True, "trace_file": str(tmp_path / "trace.csv")}
    assembly = Assembly.of(path, compile=True, parameters=parameters)
    assert assembly.check(0.1) == []
    assert respond(assembly, {"u_cont": 2.0}, ["y_int", "y_time", "y_init"], 0.1, 3)[-1] == pytest.approx(
        [15, 0.3, 3]
    )


def test_a_jmodelica_fmu_runs_without_its_old_libgfortran(registry_fmu, respond):
    assembly = Assembly.of(
        registry_fmu("modestpy/Simple2R1C_linux64.fmu"), parameters={"R1": 1, "R2": 3, "C": 100}
    )
    assert all("stand-in" in text or "validation" in text for text in assembly.check(10.0))
    rows = respond(assembly, {"Ti1": 300.0, "Ti2": 280.0}, ["T"], 10.0, 20)[:, 0]
    assert rows == pytest.approx(295 + (rows[0] - 295) * np.exp(-10 * np.arange(21) / 75), abs=0.02)


def test_inspection_names_what_is_missing(registry_fmu):
    inspection = inspect_fmu(registry_fmu("modestpy/Simple2R1C_win64.fmu"))
    assert not inspection.loads
    assert "win64 only" in inspection.problems[0]
    assert "Ti1" in [variable.name for variable in inspection.variables]


def test_sources_are_compiled_as_their_build_description_says(registry_fmu, respond, tmp_path):
    path = tmp_path / "sources only.fmu"
    with (
        zipfile.ZipFile(registry_fmu("reference/fmi3/Dahlquist.fmu")) as whole,
        zipfile.ZipFile(path, "w") as part,
    ):
        for name in whole.namelist():
            if not name.startswith("binaries"):
                part.writestr(name, whole.read(name))
    assembly = Assembly.of(path, compile=True, interface="model-exchange")
    assert respond(assembly, {}, ["x"], 0.5, 2)[-1, 0] == pytest.approx(math.exp(-1), rel=1e-5)


def test_the_halving_check_exposes_a_fixed_step_solver(registry_fmu, respond):
    assembly = Assembly.of(registry_fmu("reference/fmi3/Dahlquist.fmu"))
    assert "no error control" in assembly.check(1.0)[0]
    assert respond(assembly, {}, ["x"], 1.0, 1)[-1, 0] == pytest.approx(0.9**10)
    assert respond(assembly.halved(1.0), {}, ["x"], 1.0, 1)[-1, 0] == pytest.approx(math.exp(-1), rel=1e-5)


def test_euler_with_no_other_side_takes_small_steps_whatever_its_tool_is_called(
    registry_fmu, respond, tmp_path
):
    path = tmp_path / "renamed.fmu"
    with zipfile.ZipFile(registry_fmu("gemseo/Mass_Damper.fmu")) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name == "modelDescription.xml":
                content = content.replace(b"ModelExchange", b"Dropped").replace(b"OpenModelica", b"Vendor")
            new.writestr(name, content)
    assembly = Assembly.of(path)
    assert "explicit Euler steps" in assembly.check(0.01)[0]
    assert respond(assembly, {}, ["y"], 0.01, 100)[-1, 0] == pytest.approx(-0.4974, abs=3e-4)
