"""The solar plants against conservation laws, a second solver and their papers."""

from functools import cache

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from cosim import simulate_fmu
from cosim.tables import write_table
from fmu.export import build_fmu

SUNNY = {"q": 0.008, "irradiance": 800.0, "T_in": 183.0, "T_amb": 25.0}
ACUREX_OIL = Polynomial([903, -0.672]) * Polynomial([1820, 3.478])  # J/(m3 K)
PLANTS = {
    "Field": ("q", 0.008, "irradiance"),
    "LumpedField": ("q", 0.008, "irradiance"),
    "FresnelField": ("q", 0.008, "irradiance"),
    "EuroTrough": ("m_flow", 2.0, "dni"),
}


@cache
def fmu(name, **parameters):
    return build_fmu(f"ThermoLoop.Solar.{name}", parameters=parameters).path


def cells(name, count=20):
    return [f"{name}[{i + 1}]" for i in range(count)]


def steady(plant, record=(), **values):
    run = simulate_fmu(plant, 1, 1, values=values, record=record)
    return {name: column[0] for name, column in run.items()}


@pytest.fixture
def stepped(tmp_path):
    """Run a plant whose inputs given as (before, after) change at t = 100 s."""

    def run(plant, step, stop, record=(), **values):
        steps = {name: np.array([*pair, pair[1]]) for name, pair in values.items() if isinstance(pair, tuple)}
        write_table(tmp_path / "steps.csv", {"time": np.array([0.0, 100.0, stop]), **steps})
        fixed = {name: value for name, value in values.items() if name not in steps}
        return simulate_fmu(plant, step, stop, inputs=tmp_path / "steps.csv", values=fixed, record=record)

    return run


def acurex_film(oil, loop_flow):
    return Polynomial([2.17e6, -5.01e4, 453, -1.64, 2.1e-3])(oil) * loop_flow**0.8


def acurex_loss(wall, air=25.0):
    return 1.83 * (0.00249 * (wall - air) - 0.06133) * (wall - air)


@pytest.mark.parametrize("name", PLANTS)
def test_starts_at_rest_at_a_sunny_working_point(name):
    run = simulate_fmu(fmu(name), 60, 1800)
    assert np.ptp(run["T_out"]) < 1e-3
    assert 35 < run["T_out"][0] - run["T_in"][0] < 65


@pytest.mark.parametrize("name", ["Field", "LumpedField"])
@pytest.mark.parametrize("sun", [0.0, 800.0])
def test_the_useful_heat_is_what_the_oil_gains(name, sun):
    rest = steady(fmu(name), ["T_out", "Q_useful"], **SUNNY | {"irradiance": sun})
    gained = SUNNY["q"] * ACUREX_OIL.integ(lbnd=SUNNY["T_in"])(rest["T_out"])
    assert rest["Q_useful"] == pytest.approx(gained, rel=1e-3)
    assert (gained > 0) == (sun > 0)


def test_field_balances_its_heat_at_rest():
    at = steady(fmu("Field"), cells("T_wall"), **SUNNY)
    lost = np.mean([acurex_loss(at[name]) for name in cells("T_wall")])
    enthalpy = ACUREX_OIL.integ()
    carried = 0.008 * (enthalpy(at["T_out"]) - enthalpy(183))
    assert carried == pytest.approx((0.43 * 1.83 * 800 - lost) * 1720, rel=1e-4)


def test_field_balances_its_heat_through_a_cloud(stepped):
    record = cells("T") + cells("T_wall")
    run = stepped(fmu("Field"), 1, 400, record, **SUNNY | {"irradiance": (800, 200)})
    oil, wall = (np.array([run[name] for name in cells(part)]) for part in ("T", "T_wall"))
    enthalpy = ACUREX_OIL.integ()
    stored = 1720 * (6e-4 * enthalpy(oil) + 2.48e-4 * 7800 * 550 * wall).mean(axis=0)
    leaving = 1720 * acurex_loss(wall).mean(axis=0) + 0.008 * (enthalpy(oil[-1]) - enthalpy(183))
    absorbed = 0.43 * 1.83 * 1720 * run["irradiance"][:-1].sum()
    assert stored[-1] - stored[0] == pytest.approx(absorbed - np.trapezoid(leaving), rel=2e-3)


def test_trough_carries_off_what_it_absorbs():
    optics = {"eta": 0.7, "iam1": 0, "iam2": 0, "loss1": 0, "loss4": 0, "incidence": 0.5, "focus": 0.8}
    outlet = steady(fmu("EuroTrough"), m_flow=2, dni=900, T_in=200, **optics)["T_out"]
    heat_capacity = np.interp((200 + outlet) / 2, [200, 280], [1916, 2052])
    absorbed = 0.7 * 5.76 * 70.8 * 900 * np.cos(0.5) * 0.8
    assert 2 * heat_capacity * (outlet - 200) == pytest.approx(absorbed, rel=1e-3)


@pytest.mark.parametrize("flow", [0.003, 0.012])
@pytest.mark.parametrize("wall", [1e-8, 2.48e-4])
def test_an_inlet_step_arrives_after_oil_and_wall_have_been_heated(stepped, flow, wall):
    run = stepped(fmu("Field"), 2, 2400, q=flow, irradiance=0, T_in=(199, 201), lossFactor=0, A_wall=wall)
    arrival = np.trapezoid((201 - run["T_out"]) / 2, run["time"]) - 100
    oil_alone = 6e-4 * 1720 / flow
    assert arrival == pytest.approx(oil_alone * (1 + wall * 7800 * 550 / (6e-4 * ACUREX_OIL(200))), rel=0.01)


def test_flow_acts_after_30_seconds(stepped):
    run = stepped(fmu("Field"), 1, 300, ["q_loop"], q=(0.008, 0.006))
    assert np.trapezoid((run["q_loop"] - 0.0006) / 0.0002) - 100 == pytest.approx(30, abs=0.1)
    assert abs(run["T_out"][110] - run["T_out"][0]) < 0.01 < run["T_out"][150] - run["T_out"][0]


def test_grid_converges_at_first_order_to_the_continuous_tube(stepped):
    def slope(_, oil):
        film = np.pi * 0.0254 * acurex_film(oil[0], 0.0008)
        wall = brentq(lambda w: 0.43 * 1.83 * 800 - acurex_loss(w) - film * (w - oil[0]), 100, 400)
        return film * (wall - oil[0]) / (0.0008 * ACUREX_OIL(oil[0]))

    exact = solve_ivp(slope, (0, 172), [183.0], rtol=1e-9).y[0, -1]
    grids = [fmu("Field", n=5), fmu("Field", n=10), fmu("Field")]
    coarse, middle, fine = (stepped(g, 10, 900, **SUNNY | {"irradiance": (800, 400)})["T_out"] for g in grids)
    errors = np.array([coarse[0], middle[0], fine[0]]) - exact
    assert errors[:-1] / errors[1:] == pytest.approx(2, abs=0.1)
    assert abs(errors[-1]) < 0.25
    assert 1.7 < np.abs(coarse - middle).mean() / np.abs(middle - fine).mean() < 2.2


def test_lumped_field_follows_equation_1(stepped):
    def equation_1(time, outlet):
        mean, sun = (outlet + 183.03) / 2, 674.75 if time < 100 else 400
        heating = (0.43 * 1.83 * sun - (1970 * (mean - 28.02) - 34651) / 1751) / (ACUREX_OIL(mean) * 6e-4)
        return heating - 0.009 * (outlet - 183.03) / (6e-4 * 10 * 172)

    run = stepped(fmu("LumpedField"), 10, 900, q=0.009, irradiance=(674.75, 400), T_in=183.03, T_amb=28.02)
    rest = brentq(lambda outlet: equation_1(0, outlet), 183, 300)
    expected = solve_ivp(equation_1, (0, 900), [rest], t_eval=run["time"], rtol=1e-8, max_step=5).y[0]
    assert run["T_out"] == pytest.approx(expected, abs=0.02)
    assert rest == pytest.approx(219.48, abs=1.5)  # the paper's nominal point


def test_lumped_field_delays_its_inlet_by_the_filling_time(stepped):
    run = stepped(fmu("LumpedField"), 2, 3000, q=0.006, irradiance=0, T_in=(199, 201), lossFactor=0)
    filling = 6e-4 * 1720 / 0.006
    arrival = np.trapezoid((201 - run["T_out"]) / 2, run["time"]) - 100
    assert arrival == pytest.approx(2 * filling, rel=0.01)  # the delay, and then the lag of eq. 1


@pytest.mark.parametrize(
    ("outlet", "inlet", "litres", "sun", "tolerance"),
    [
        (236.6, 196.0, 10.15, 780.5, 7),  # out of line with the other five: it would need 18 % more mirror
        (244.4, 203.0, 10.03, 890.9, 2),
        (250.1, 210.0, 10.20, 916.6, 1),
        (253.6, 213.4, 10.32, 933.0, 1),
        (259.7, 219.6, 10.18, 935.5, 1),
        (273.6, 232.9, 10.04, 953.2, 1),
    ],
)
def test_fresnel_field_rests_near_the_papers_cluster_centres(outlet, inlet, litres, sun, tolerance):
    at = steady(fmu("FresnelField"), q=litres / 1000, irradiance=sun, T_in=inlet)
    assert at["T_out"] == pytest.approx(outlet, abs=tolerance)


@pytest.mark.parametrize("name", PLANTS)
def test_a_stopped_field_cools_to_the_air_and_no_further(stepped, name):
    flow, usual, sun = PLANTS[name]
    run = stepped(fmu(name), 1000, 400_000, T_amb=10, **{flow: (usual, 0), sun: (800, -5)})
    assert run["T_out"][-1] == pytest.approx(10, abs=0.5)
    assert run["T_out"].min() > 9.99


@pytest.mark.parametrize("name", PLANTS)
def test_a_cold_stopped_field_starts_up(stepped, name):
    flow, usual, sun = PLANTS[name]
    run = stepped(fmu(name), 20, 4000, T_amb=-10, T_in=-10, **{flow: (0, usual), sun: (0, 800)})
    assert run["T_out"][0] == pytest.approx(-10, abs=0.01)
    assert 30 < run["T_out"][-1] < 90


@pytest.mark.parametrize("name", PLANTS)
def test_a_stopped_field_in_full_sun_starts_where_it_would_end(stepped, name):
    flow, usual, sun = PLANTS[name]
    run = stepped(fmu(name), 500, 150_000, **{flow: (usual, 0), sun: 1000})
    assert run["T_out"][-1] > 400
    assert steady(fmu(name), **{flow: 0, sun: 1000})["T_out"] == pytest.approx(run["T_out"][-1], abs=0.1)


@pytest.mark.parametrize(
    ("name", "direction"),
    [("FieldCloud", -1), ("LumpedFieldFlowStep", 1), ("FresnelFieldInletStep", 1), ("EuroTroughDefocus", -1)],
)
def test_examples_rest_until_their_event_and_then_respond(name, direction):
    outlet = simulate_fmu(fmu(f"Examples.{name}"), 100, 1800)["T_out"]
    assert np.ptp(outlet[:4]) < 0.01
    assert direction * (outlet[6] - outlet[0]) > 5
