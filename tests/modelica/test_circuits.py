"""The circuit components against conservation of energy and closed forms."""

import numpy as np
import pytest
from pytest import approx

from fmu import Assembly, Plant, Port
from fmu.errors import SimulationError
from fmu.export import build_fmu

RIGS = """package Rigs
  model Audit
    extends ThermoLoop.Solar.StorageField;
    Real gained(start = 0, fixed = true, nominal = 1e9);
  equation
    der(gained) = collector.absorbed - lost - delivered;
  end Audit;
  model Line
    import ThermoLoop.Circuits.*;
    input Real q, T_in(start = 20);
    parameter Liquids.Water water;
    Reservoir supply(liquid = water, T = T_in), drain(liquid = water, T = 5);
    Pump pump(liquid = water, q = q), back(liquid = water, q = q);
    Pipe pipe(liquid = water, L = 100, D = 0.1, U = 1e-6);
    Tank tank(liquid = water, n = 4);
  equation
    connect(supply.port, pump.inlet);
    connect(pump.outlet, pipe.inlet);
    connect(pipe.outlet, tank.sourceBottom);
    connect(tank.loadTop, back.inlet);
    connect(back.outlet, drain.port);
  end Line;
end Rigs;"""
FILLING = np.pi * 0.1**2 / 4 * 100  # m3


@pytest.fixture
def rig(tmp_path):
    def call(name, inputs, outputs, step):
        (tmp_path / "Rigs.mo").write_text(RIGS)
        path = build_fmu(f"Rigs.{name}", sources=[tmp_path / "Rigs.mo"], compiler="builtin").path
        return Plant(
            Assembly.of(path), list(map(Port, inputs)), list(map(Port, outputs)), step, list(inputs.values())
        )

    return call


def run(plant, values, steps):
    plant.write(values)
    rows = []
    for _ in range(steps):
        plant.advance()
        rows.append(plant.read())
    return np.array(rows)


def test_the_field_with_storage_keeps_its_energy(rig):
    inputs = {"q": 0.008, "irradiance": 800, "fromTank": 1, "q_load": 0.012, "demand": 1.5e6}
    random = np.random.default_rng(0)
    with rig("Audit", inputs, ["stored", "gained", "T_out", "tank.T_bottom", "lost"], 300) as plant:
        stored, _, outlet, inlet, lost = plant.read()
        assert run(plant, list(inputs.values()), 2)[-1, 2] == approx(outlet)
        assert 769 * 2516 * 0.008 * (outlet - inlet) == approx(0.43 * 1.83 * 1720 * 800 - lost, rel=0.02)
        stopped = [[0, 0, 1, 0, 0], [0.004, 0, 0, 0.01, 1e6]]
        moves = [*stopped, *random.uniform([0.004, 0, 0.5, 0, 0], [0.012, 1000, 1, 0.012, 1.5e6], (12, 5))]
        rows = np.vstack([run(plant, list(values), 2) for values in moves])
    assert np.ptp(rows[:, 1]) > 1e8
    assert rows[:, 0] - stored == approx(rows[:, 1], abs=1e3)


def test_a_front_arrives_when_the_pipe_has_been_filled_once(rig):
    with rig(
        "Line", {"q": 0, "T_in": 20}, ["pipe.T_out", "pipe.T[1]", "tank.T_top", "tank.T_bottom"], 1
    ) as plant:
        run(plant, [FILLING / 100, 80], 50)
        assert run(plant, [0, 80], 30)[-1, 0] == approx(20, abs=0.01)
        outlet, _, top, bottom = run(plant, [FILLING / 200, 80], 400).T
        assert np.interp([26, 50, 74], outlet[:160], np.arange(1, 161)) == approx([75, 100, 125], abs=7)
        assert outlet.max() < 80.01
        assert top[-1] == approx(bottom[-1], abs=10)  # 18 K apart without buoyancy
        assert run(plant, [-FILLING / 100, 80], 900)[-1, 1] == approx(5, abs=1)


@pytest.mark.parametrize(
    ("values", "message"), [([0.1, 20], "Line.pump is asked for 0.1"), ([0, 200], "Line.supply is at 200")]
)
def test_components_name_themselves_when_out_of_range(rig, values, message):
    with (
        rig("Line", {"q": 0, "T_in": 20}, ["pipe.T_out"], 1) as plant,
        pytest.raises(SimulationError, match=message),
    ):
        run(plant, values, 1)
