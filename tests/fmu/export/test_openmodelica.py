"""Against a real omc: as a batch script for root, and through OMPython for anyone else."""

import math
import re

import numpy as np
import pytest

from fmu import Assembly, Plant, Port
from fmu.errors import BuildError
from fmu.export import build_fmu, library_path
from fmu.export.openmodelica import check_model, find_omc

pytestmark = [
    pytest.mark.openmodelica,
    pytest.mark.skipif(find_omc() is None, reason="no omc on the PATH or under OPENMODELICAHOME"),
]


def models(pattern):
    root = library_path().parent
    return [
        ".".join(path.relative_to(root).with_suffix("").parts)
        for examples in sorted(library_path().glob("*/Examples"))
        for path in sorted(examples.parent.glob(pattern))
        if re.search(r"^model ", path.read_text(encoding="utf-8"), re.MULTILINE)
    ]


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


def staggered_steps(count):
    """Each input in turn drops by 5 % for a while."""
    turn = np.arange(40 * count + 40)[:, None] // 40 - 1
    return 1 - 0.05 * (turn == np.arange(count))


@pytest.mark.parametrize("model", models("*.mo") + models("Examples/*.mo"))
def test_the_library_loads_and_checks_without_a_warning(model):
    assert check_model(model, [library_path()]) == []


@pytest.mark.parametrize("model", models("*.mo"))
def test_both_routes_agree_within_a_thousandth_of_the_range(model):
    ours, theirs = (
        trajectories(build_fmu(model, compiler=compiler), 10.0, staggered_steps)
        for compiler in ("builtin", "openmodelica")
    )
    assert list(ours) == list(theirs)
    for name, values in ours.items():
        assert np.abs(theirs[name] - values).max() <= 1e-3 * np.ptp(values) + 1e-12, name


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
        end Delayed;"""
    )
    parameters = {"n": 3, "tau": 4.0, "note": '\\"); exit(1); //'}
    build = build_fmu("Delayed", sources=[source], parameters=parameters)
    assert (build.compiler, "delay" in build.note) == ("openmodelica", True)
    y = trajectories(build, 0.1, lambda _: np.ones((61, 1)))["y"]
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
        check_model("ThermoLoop.Solar.Feld", [library_path()])
