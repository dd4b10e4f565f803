"""Against a real omc: as a batch script for root, and through OMPython for anyone else."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

from fmu import Assembly, Member, Plant, Port, Runner
from fmu.errors import BuildError, SimulationError
from fmu.export import build_fmu, library_path
from fmu.export.frontend.sources import Source, library_folders
from fmu.export.openmodelica.omc import check_models, find_omc

pytestmark = [
    pytest.mark.openmodelica,
    pytest.mark.skipif(find_omc() is None, reason="no omc on the PATH or under OPENMODELICAHOME"),
]


needs_library = pytest.mark.skipif(
    not any(any(folder.glob("Modelica*/Blocks")) for folder in library_folders()),
    reason="no Modelica Standard Library on MODELICAPATH",
)
EDITS = Path(__file__).parent / "models" / "Edits.mo"
MODELS = {
    ".".join(path.relative_to(library_path().parent).with_suffix("").parts): path
    for path in sorted(library_path().rglob("*.mo"))
    if re.search(r"^(model|block) ", path.read_text(encoding="utf-8"), re.MULTILINE)
}
PLANTS = [name for name, path in MODELS.items() if path.with_name("Examples").is_dir()]


def trajectories(build, step, inputs):
    """The outputs, with `inputs` as shares of the start values."""
    assembly = Assembly.of(build.path, parameters=build.parameters)
    sinks, sources = (sorted(assembly.variables(role), key=lambda v: v.name) for role in ("input", "output"))
    values = inputs(len(sinks)) * [variable.start for variable in sinks]
    ports = [[Port(variable.name) for variable in variables] for variables in (sinks, sources)]
    rows = []
    with Plant(assembly, *ports, step, values[0]) as plant:
        for row in values.tolist():
            plant.write(row)
            rows.append(plant.read())
            plant.advance()
    return dict(zip((variable.name for variable in sources), np.array(rows).T, strict=True))


def held(build, step, count):
    return trajectories(build, step, lambda inputs: np.ones((count + 1, inputs)))


def staggered_steps(count):
    """Each input in turn drops by 5 % for a while."""
    turn = np.arange(40 * count + 40)[:, None] // 40 - 1
    return 1 - 0.05 * (turn == np.arange(count))


def test_the_library_loads_and_checks_without_a_warning():
    assert check_models(list(MODELS), [Source(library_path())]) == []


@pytest.mark.parametrize("model", PLANTS)
def test_both_routes_agree_within_a_thousandth_of_the_range(model, caplog):
    ours, theirs = (
        trajectories(build_fmu(model, compiler=compiler), 10.0, staggered_steps)
        for compiler in ("builtin", "openmodelica")
    )
    assert not caplog.messages
    assert list(ours) == list(theirs)
    for name, values in ours.items():
        assert np.abs(theirs[name] - values).max() <= 1e-3 * np.ptp(values) + 1e-12, name


@needs_library
def test_both_routes_agree_on_ordinary_edits():
    ours, theirs = (
        held(build_fmu("Edits.All", sources=[EDITS], compiler=compiler), 0.814, 49)
        for compiler in ("builtin", "openmodelica")
    )
    errors = {name: np.abs(theirs[name] - ours[name])[1:].max() / np.ptp(ours[name]) for name in ours}
    assert len(errors) == 24
    assert {name: error for name, error in errors.items() if not error < 1e-4} == {}


@needs_library
def test_the_fluid_port_joins_that_of_the_standard_library():
    found = held(build_fmu("Edits.MixedCircuit", sources=[EDITS], compiler="openmodelica"), 100.0, 3)
    assert [found["T"][-1], found["m_flow"][-1]] == pytest.approx([70, 1], rel=1e-4)


def test_a_model_with_no_continuous_state_runs(build):
    text = """model M input Real u(start = 3); output Real y(start = 0, fixed = true);
    equation when sample(0, 3) then y = u*time; end when; end M;"""
    assert list(held(build(text, compiler="openmodelica"), 2.5, 4)["y"]) == pytest.approx([0, 0, 9, 18, 27])


def test_auto_takes_what_the_builtin_route_refuses_from_an_awkward_path(tmp_path):
    source = tmp_path / 'my "Öfen" $HOME' / "Delayed.mo"
    source.parent.mkdir()
    source.write_text(
        """model Delayed
          parameter Integer n = 1;
          parameter Real gain[n] = fill(1, n);
          parameter Real tau = 1;
          parameter String note = "";
          input Real u(start = 1);
          output Real y;
          Real x(start = 0, fixed = true);
        equation
          tau*der(x) = u - x;
          y = sum(gain)*delay(x, 2);
          when time > 1e9 then terminate("which the built-in compiler refuses"); end when;
        end Delayed;"""
    )
    parameters = {"n": 3, "tau": 4.0, "note": '\\"); exit(1); //'}
    build = build_fmu("Delayed", sources=[source], parameters=parameters)
    assert (build.compiler, "terminate" in build.note) == ("openmodelica", True)
    y = held(build, 0.1, 60)["y"]
    assert y[-1] == pytest.approx(3 * (1 - math.exp(-1)), rel=1e-3)


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("der(x) = -k*x;", r"Broken\.mo:4: .*k not found"),
        ("der(x) = = 1;", r"Broken\.mo:4: "),
        ("der(x) = 1; x = 2;", "Too many equations"),
    ],
)
def test_errors_come_with_file_and_line(tmp_path, equation, message):
    (tmp_path / "Broken.mo").write_text(f"model Broken\n  Real x;\nequation\n  {equation}\nend Broken;\n")
    with pytest.raises(BuildError, match=message):
        build_fmu("Broken", sources=[tmp_path], compiler="openmodelica")


def test_an_unknown_model_is_named():
    with pytest.raises(BuildError, match=r"no model ThermoLoop\.Solar\.Feld"):
        build_fmu("ThermoLoop.Solar.Feld", compiler="openmodelica")


def test_events_inside_a_step_are_located(build):
    built = build(
        """model M
          output Real saw(start = 0, fixed = true), dose(start = 0, fixed = true);
          output Real T(start = 20, fixed = true), ticks(start = 0, fixed = true);
          Boolean heating(start = true, fixed = true), full(start = false, fixed = true);
          Real volume(start = 0, fixed = true);
          output Real level = volume^2;
        equation
          der(volume) = if full then 0 else 1;
          when level > 11 then full = true; end when;
          assert(level < 11.01, "the solver's trial steps do not count");
          der(saw) = 1;
          when saw > 0.7 then reinit(saw, 0); end when;
          der(dose) = if time > 2.5 and time < 2.8 then 1 else 0;
          heating = T < 21 and pre(heating) or T < 19;
          der(T) = if heating then 3 else -3;
          when sample(0.25, 0.5) then ticks = pre(ticks) + 1; end when;
        end M;""",
        compiler="openmodelica",
    )
    found = held(built, 1.0, 4)
    assert found["saw"] == pytest.approx([0, 0.3, 0.6, 0.2, 0.5], abs=1e-5)
    assert found["dose"] == pytest.approx([0, 0, 0, 0.3, 0.3], abs=1e-5)
    assert found["T"] == pytest.approx([20, 19, 20, 21, 20], abs=1e-5)
    assert found["level"] == pytest.approx([0, 1, 4, 9, 11], abs=1e-5)
    assert list(found["ticks"]) == [0, 2, 4, 6, 8]


def test_each_kind_of_parameter_means_what_it_does_on_the_builtin_route(build):
    text = """model M
      type Fuel = enumeration(wood, peat);
      parameter Fuel fuel = Fuel.wood;
      parameter Boolean twice = false;
      parameter Real k = 1, bound = 2*k, g[2] = {1, 2};
      output Real y = bound*sum(g)*(if fuel == Fuel.peat then 10 else 1)*(if twice then 2 else 1);
      output Real x(start = 1, fixed = true);
    equation
      der(x) = k;
      annotation(experiment(StopTime = 50, Tolerance = 1e-4));
    end M;"""
    parameters = {"fuel": "M.Fuel.peat", "twice": 1, "bound": 5, "k": 3.0, "g[2]": 6.0, "x": 4.0}
    for compiler in ("builtin", "openmodelica"):
        built = build(text, compiler=compiler, parameters=parameters)
        found = held(built, 1.0, 1)
        assert [found["y"][-1], found["x"][-1]] == pytest.approx([700, 7])
        assert Member(built.path).archive.description.experiment["stopTime"] == 50
        assert build(text, compiler=compiler, parameters=parameters | {"k": 8.0}).cached
        with pytest.raises(BuildError, match=r'no parameter "twise"\. Did you mean "twice"'):
            build(text, compiler=compiler, parameters={"twise": True})


def test_a_short_definition_keeps_its_modifiers_beside_those_of_the_study(build):
    text = """model A parameter Integer n = 1, m = 1; input Real u(start = 1); output Real y = u*n*m; end A;
    model M = A(n = 2);"""
    assert held(build(text, compiler="openmodelica", parameters={"m": 3}), 1.0, 1)["y"][-1] == 6


def test_an_edit_to_c_code_or_to_a_library_that_omc_finds_is_in_the_next_result(tmp_path, monkeypatch):
    code, library = tmp_path / "Own/Resources/Include/f.c", tmp_path / "installed/Gains 1.0/package.mo"
    for file in (code, library):
        file.parent.mkdir(parents=True)
    monkeypatch.setenv("MODELICAPATH", str(tmp_path / "installed"))
    (tmp_path / "Own/package.mo").write_text(
        r"""package Own "Öfen"
          function f input Real x; output Real y;
          external "C" annotation(Include = "#include \"f.c\""); end f;
          model M output Real y = Gains.k*f(time); end M;
          annotation(uses(Gains(version = "1.0")));
        end Own;""",
        encoding="utf-16",
    )

    def result():
        return held(build_fmu("Own.M", sources=[tmp_path / "Own"]), 1.0, 1)["y"][-1]

    code.write_text("double f(double x) { return 2*x; }")
    library.write_text('package Gains constant Real k = 3; annotation(version = "1.0"); end Gains;')
    assert result() == 6
    code.write_text("double f(double x) { return 5*x; }")
    assert result() == 15
    library.write_text(library.read_text().replace("k = 3", "k = 4"))
    assert result() == 20


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"most": 1.5}, r"error: the tank overflows \(assertion at .*M\.mo:8, time [12]\S* s\)"),
        ({"valid": 1.5}, r"error: .*M\.mo:3: out of range"),
        ({"stop": 1.5}, r"the batch is done \(terminate at .*M\.mo:9"),
    ],
)
def test_the_models_own_message_tells_why_a_run_ended(build, parameters, message):
    built = build(
        """model M
          function f input Real x, valid; output Real y = x;
          algorithm assert(x < valid, "out of range"); end f;
          parameter Real most = 9, valid = 9, stop = 9;
          Real x(start = 0, fixed = true); output Real y = f(x, valid);
        equation
          der(x) = 1;
          assert(x < most, "the tank overflows");
          when time > stop then terminate("the batch is done"); end when;
        end M;""",
        compiler="openmodelica",
        parameters=parameters,
    )
    with Runner(isolated=True) as runner, pytest.raises(SimulationError, match=message) as raised:
        runner.run(lambda _: held(built, 1.0, 3), np.full((1, 1), np.nan))
    assert "LOG_" not in str(raised.value)


def test_an_edit_that_needs_openmodelica_changes_the_studys_result(thermoloop):
    def run():
        status, printed = thermoloop("run", "mine", "-o", "out", "--only", "pi")
        assert status == 0, printed
        summary = json.loads(Path("out/summary.json").read_text(encoding="utf-8"))
        return summary, summary["controllers"]["pi"]["scores"]["T_out"]["iae"]

    thermoloop("init", "solar-clouds", "mine")
    _, before = run()
    field = Path("mine/modelica/ThermoLoop/Solar/Field.mo")
    soiling = """  discrete Real clean(start=1, fixed=true);
equation
  when time > 3000 then clean = 0.7; end when;
  when time > 1e9 then terminate("which the built-in compiler refuses"); end when;
  assert(time < 100, "the mirrors are dusty", AssertionLevel.warning);
"""
    edited = field.read_text(encoding="utf-8").replace("\nequation\n", f"\n{soiling}")
    field.write_text(edited.replace("absorbed = eta", "absorbed = clean*eta"), encoding="utf-8")
    summary, after = run()
    assert summary["fmus"]["plant.fmu"]["origin"].endswith("openmodelica compiler")
    assert after > 1.1 * before
    assert any("the mirrors are dusty" in warning for warning in summary["warnings"])


def test_a_fault_changes_a_parameter_by_both_routes():
    from cosim import run_study

    short = {"simulation.stop": 7000.0}
    ours, theirs = (
        run_study("solar-faults", only=["pi"], overrides=short | {"plant.compiler": route})
        .runs["pi"]
        .to_frame()
        for route in ("builtin", "openmodelica")
    )
    assert theirs["T_out"].to_numpy() == pytest.approx(ours["T_out"].to_numpy(), abs=0.2)
