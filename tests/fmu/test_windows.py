"""FMUs that are cross-compiled for Windows, run under Wine against the same ones built for this machine."""

import importlib.util
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

import cosim
from fmu import Assembly, Member, Plant, Port
from fmu.export import build_fmu
from fmu.toolchain import find_toolchain, fmi_headers

pytestmark = [
    pytest.mark.skipif(
        not (shutil.which("wine") and importlib.util.find_spec("ziglang")), reason="needs Wine and ziglang"
    ),
    pytest.mark.xdist_group("wine"),
]
RELAY = """model Relay
  input Real u(start = 1);
  output Real T(start = 0, fixed = true), read(start = 0, fixed = true);
  Boolean on(start = true, fixed = true);
equation
  on = read < 0.4 or pre(on) and read < 0.6;
  100*der(T) = delay(if on then u else 0, 13) - T;
  when sample(0, 7) then read = T; end when;
end Relay;"""


@pytest.fixture(scope="module")
def under_wine(tmp_path_factory):
    """The outputs of a Windows FMU after each step, for these rows of inputs."""
    folder = tmp_path_factory.mktemp("wine")
    source = Path(__file__).parent / "models" / "windows_host.c"
    compiler = find_toolchain("windows").command
    subprocess.run([*compiler, "-O1", "-I", fmi_headers(), "-o", folder / "host.exe", source], check=True)
    environment = os.environ | {"WINEPREFIX": str(folder / "prefix"), "WINEDEBUG": "-all"}
    environment["WINEDLLOVERRIDES"] = "mscoree,mshtml="  # or Wine offers to download Mono and Gecko

    def run(path, inputs, outputs, step, rows):
        description = Member(path).archive.description
        with zipfile.ZipFile(path) as archive:
            (dll,) = (name for name in archive.namelist() if name.endswith(".dll"))
            archive.extract(dll, folder)
        references = [description.variables[name].reference for name in (*inputs, *outputs)]
        arguments = [dll.replace("/", "\\"), description.token, step, len(inputs), *references]
        done = subprocess.run(
            ["wine", "host.exe", *map(str, arguments)],
            input="\n".join(" ".join(map(repr, row)) for row in rows.tolist()),
            capture_output=True,
            text=True,
            cwd=folder,
            env=environment,
        )
        assert done.returncode == 0, done.stderr
        return np.loadtxt(done.stdout.splitlines(), ndmin=2)

    yield run
    subprocess.run(["wineserver", "--wait"], env=environment, check=True)


def natively(path, inputs, outputs, step, rows):
    ports = ([Port(name) for name in side] for side in (inputs, outputs))
    with Plant(Assembly.of(path), *ports, step, rows[0]) as plant:
        return np.array([(plant.write(row), plant.advance(), plant.read())[-1] for row in rows.tolist()])


def assert_alike(under_wine, here, there, step, starts=None):
    """The inputs in `starts`, or else all, wave by 5 % about their start values."""
    inputs, outputs = (Assembly.of(here).variables(role) for role in ("input", "output"))
    starts = starts or {v.name: v.start for v in inputs}
    waves = 1 + 0.05 * np.sin(np.outer(np.arange(200), 1 + np.arange(len(starts))) / 20)
    run = list(starts), [v.name for v in outputs if v.type == "Real"], step, waves * list(starts.values())
    expected = natively(here, *run)
    assert np.ptp(expected[:, 0]) > 1e-3 * abs(expected[0, 0])
    error = np.abs(under_wine(there, *run) - expected).max(axis=0)
    assert (error <= 1e-6 * np.abs(expected).max(axis=0)).all()


@pytest.mark.parametrize("model", ["ThermoLoop.Solar.Field", "ThermoLoop.CFB.Unit", "Relay"])
def test_a_plant_gives_the_same_results_on_windows(under_wine, model, tmp_path):
    (source := tmp_path / "Relay.mo").write_text(RELAY)
    here, there = (build_fmu(model, sources=[source], target=target).path for target in (None, "windows"))
    assert_alike(under_wine, here, there, 10.0)


@pytest.mark.parametrize("kind", ["pi", "mpc"])
def test_an_exported_controller_makes_the_same_moves_on_windows(under_wine, heater_study, kind):
    here, there = (heater_study.with_name(name) for name in ("here.fmu", "there.fmu"))
    for path, target in ((here, None), (there, "windows")):
        cosim.export_controller(
            heater_study, "own", path, target=target, overrides={"controllers.own.type": kind}
        )
    starts = {"temperature": 313.15, "temperature_setpoint": 315.0, "ambient": 293.15}
    assert_alike(under_wine, here, there, 5.0, starts)
