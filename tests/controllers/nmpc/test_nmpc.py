import json
import shutil
from pathlib import Path

import casadi as ca
import cvxpy as cp
import numpy as np
import pytest
from scipy import signal

import cosim
from controllers import Loop, Note, Sample, Signal, Table
from controllers.estimation.moving_horizon import Linearised, least_squares
from controllers.identification import LinearModel
from controllers.mpc import MPC
from controllers.nmpc import NMPC

PLANTS = Path(__file__).with_name("Plants.mo")
STEPS = [[0, 0], [50, 1], [300, 4]]


def study(model, step, stop, u, y, own=None, plant=None, **tables):
    nmpc = {"type": "nmpc", "model": f"Plants.{model}", "source": str(PLANTS)} | (own or {})
    return cosim.parse_study(
        {
            "plant": {"model": f"Plants.{model}", "source": str(PLANTS), "parameters": plant or {}},
            "simulation": {"step": step, "stop": stop},
            "manipulated": {"u": u},
            "controlled": {"y": y},
            "controllers": {"nmpc": nmpc},
        }
        | tables
    )


def linear(own=None, y=None, u=None, stop=600, **more):
    more.setdefault("disturbances", {"d": {"value": 0.0}})
    return study("Linear", 5, stop, {"min": -5, "max": 5} | (u or {}), y or {"setpoint": STEPS}, own, **more)


def run(study, **more):
    results = cosim.run_study(study, **more)
    assert results.ok, [each.status for each in results.runs.values()]
    return results.runs["nmpc"] if len(results.runs) == 1 else results.runs


def error(run, start, stop):
    time = run.columns["time"]
    return (run.columns["y"] - run.columns["y.setpoint"])[(start <= time) & (time < stop)]


def notes(run):
    return " ".join(each.text for each in run.exhibits if isinstance(each, Note))


def exact_mpc(**options):
    A, B = np.array([[-1 / 20, 0], [1 / 60, -1 / 60]]), np.array([[2 / 20, 1 / 20], [0, 0]])
    A, B, C, D, _ = signal.cont2discrete((A, B, np.array([[0.0, 1]]), np.zeros((1, 2))), 5)
    return MPC(model=LinearModel(step=5, inputs=["u", "d"], outputs=["y"], A=A, B=B, C=C, D=D), **options)


@pytest.mark.parametrize(
    ("y", "u", "d"),
    [
        ({"setpoint": STEPS}, {"rate": 0.1}, {}),
        ({"setpoint": STEPS, "max": 3.5, "preview": 100}, {}, {"forecast": {"horizon": 100}}),
        ({"min": [[0, -1], [300, 2]], "max": 5, "preview": 600}, {"min": 0, "price": [[0, 1], [250, 9]]}, {}),
    ],
    ids=["rates", "previews", "prices"],
)
def test_on_a_linear_plant_it_makes_the_moves_of_mpc(y, u, d):
    d = {"d": {"points": [[0, 0], [450, -1]]} | d}
    runs = run(linear(y=y, u=u, disturbances=d), controllers={"mpc": exact_mpc()})
    assert np.ptp(runs["mpc"].columns["u"]) > 1
    assert runs["nmpc"].columns["u"] == pytest.approx(runs["mpc"].columns["u"], abs=0.05)
    assert "The model is the plant's own" in notes(runs["nmpc"])


def test_iterated_to_convergence_it_finds_the_plan_of_ipopt():
    opti = ca.Opti()
    u, x, cost = opti.variable(8), ca.DM.ones(2) * 10 * 50**-0.7, 0
    state, valve = ca.SX.sym("x", 2), ca.SX.sym("u")
    rates = ca.vertcat((10 * 50 ** (valve - 1) - state[0]) / 5, (state[0] - state[1]) / 40)
    advance = ca.integrator("F", "rk", {"x": state, "p": valve, "ode": rates}, 0, 4, {"simplify": True})
    for k in range(20):
        x = advance(x0=x, p=u[min(k, 7)])["xf"]
        cost += 0.1 * (x[1] - 4) ** 2
    opti.minimize(cost + 3 * ca.sumsqr(ca.diff(ca.vertcat(0.3, u))))
    opti.subject_to(opti.bounded(0, u, 0.9))
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    best = opti.solve().value(u)

    own = {"horizon": 80, "moves": [1] * 8, "output_weights": {"y": 0.1}, "move_weights": {"u": 3}}
    own |= {"iterations": 100, "tolerance": 1e-5, "estimate": ["rangeability"]}
    plan = run(study("Valve", 4, 4, {"min": 0, "max": 0.9}, {"setpoint": 4}, own)).diagnostics.predictions[0]
    assert best.max() == pytest.approx(0.9) and best.min() < 0.8
    assert plan.signals["u"][:8] == pytest.approx(best, abs=2e-4)


HARD = {
    "Valve": (2, {"min": 0, "max": 1}, [0.65, 7, 0.8], 0.01, "rangeability", 50),
    "Series": (4, {"min": 0.001, "max": 0.02}, [1.2, 0.7, 1.1], 0.002, "k1", 50 / 3600),
    "Reactor": (2, {"min": 270, "max": 330}, [350, 370, 340], 0.05, "k0", 1.2e9),
    "Network": (4, {"min": 0, "max": 1}, [0.5, 0.7, 0.1], 0.002, "resistance", 2),
}


@pytest.mark.parametrize(
    ("model", "estimator"), [*((model, "ekf") for model in HARD), ("Reactor", "mhe"), ("Network", "mhe")]
)
def test_a_parameter_a_fifth_off_is_found_through_noise_and_leaves_no_offset(model, estimator):
    step, u, levels, noise, name, true = HARD[model]
    span = 120 * step
    y = {"setpoint": [[i * span, level] for i, level in enumerate(levels)], "noise": noise}
    own = {"parameters": {name: 1.2 * true}, "estimate": [name], "estimator": estimator}
    found = run(study(model, step, 3 * span, u, y, own))
    for end in (span, 2 * span, 3 * span):
        assert abs(error(found, end - span / 5, end).mean()) < 2 * noise
    assert np.mean(found.diagnostics.traces[name][-20:]) == pytest.approx(true, rel=0.03)
    assert not any(found.diagnostics.counts.values())
    (row,) = next(
        each.rows for each in found.exhibits if isinstance(each, Table) and each.title == "Estimates"
    )
    assert row[1] == pytest.approx(1.2 * true) and row[3] == pytest.approx(true)
    assert f"differs in {name}" in notes(found)


def test_a_reactor_is_caught_on_its_unstable_point_though_the_model_starts_far_from_it():
    own = {"parameters": {"k0": 1.44e9}, "estimate": ["k0"]}
    y, plant = {"setpoint": 350, "noise": 0.05}, {"T_start": 350, "A_start": 0.5}
    found = run(study("Reactor", 3, 450, {"min": 270, "max": 330}, y, own, plant))
    assert np.abs(error(found, 0, 450)).max() < 5
    assert np.abs(error(found, 300, 450)).max() < 0.2


def test_an_input_finds_its_way_out_of_a_dead_band():
    found = run(study("Sticky", 3, 600, {"min": 0, "max": 1}, {"setpoint": [[0, 0.4], [30, -1], [300, 0.5]]}))
    assert found.columns["u"][90] < 0.31
    assert np.abs(error(found, 450, 600)).max() < 0.01


def test_errors_that_nothing_estimates_leave_no_offset_either():
    hidden = {"d": {"points": [[0, 0], [400, 2]], "measured": False}}
    found = run(linear({"parameters": {"gain": 2.4, "tau": 50}}, stop=1500, disturbances=hidden))
    assert np.abs(error(found, 1400, 1500)).max() < 1e-3


def test_on_a_linear_plant_the_two_estimators_agree_also_through_missing_readings():
    faults = [{"sensor": "y", "kind": "missing", "start": start, "stop": start + 70} for start in (0, 320)]
    y = {"setpoint": STEPS, "noise": 0.02}
    ekf, mhe = (
        run(linear({"estimator": each}, y, plant={"gain": 2.5}, faults=faults)) for each in ("ekf", "mhe")
    )
    assert mhe.columns["u"] == pytest.approx(ekf.columns["u"], abs=1e-3)
    assert mhe.diagnostics.counts["missing readings"] == 28
    assert abs(error(mhe, 550, 600).mean()) < 0.1


def test_the_window_is_solved_as_cvxpy_solves_it():
    rng = np.random.default_rng(1)
    window = Linearised(
        9 * rng.normal(size=6), rng.normal(size=(6, 8)), np.zeros((3, 4)), rng.normal(size=(3, 4, 8))
    )
    low, high = np.array([-0.5, -np.inf, -np.inf, 0.0]), np.array([0.5, np.inf, 1.0, np.inf])
    v = cp.Variable(8)
    states = [window.state_slopes[:, i] @ v for i in range(4)]
    bounds = [states[0] >= -0.5, states[0] <= 0.5, states[2] <= 1, states[3] >= 0]
    cp.Problem(
        cp.Minimize(cp.sum_squares(v) + cp.sum_squares(window.errors + window.error_slopes @ v)), bounds
    ).solve()
    assert any(bound.dual_value.max() > 0.1 for bound in bounds)
    assert least_squares(window, np.array([0, 2, 3]), low, high) == pytest.approx(v.value, abs=1e-4)


@pytest.mark.parametrize("estimator", ["ekf", "mhe"])
def test_a_parameter_keeps_its_bounds_and_the_offset_still_goes(estimator):
    own = {"estimate": {"gain": [1.9, 2.2]}, "estimator": estimator}
    found = run(linear(own, plant={"gain": 3}, stop=1500))
    assert max(found.diagnostics.traces["gain"]) == pytest.approx(2.2)
    assert np.abs(error(found, 1400, 1500)).max() < 0.01
    assert '"gain" ended on a bound' in notes(found)


def test_parameters_that_the_sensors_cannot_determine_are_named():
    text = notes(run(linear({"estimate": ["gain", "tau", "scale", "paint"]}, stop=10)))
    assert 'cannot determine "paint": it hardly moves any reading' in text
    assert 'cannot determine "gain": "scale" can make up for it' in text
    assert '"tau"' not in text


def test_a_variable_with_no_sensor_keeps_its_limit():
    free, held = (run(linear(own, recorded={"wall": {}})) for own in ({}, {"limits": {"wall": {"max": 4.5}}}))
    beyond = [each.columns["wall"].max() - 4.5 for each in (free, held)]
    assert 0 < beyond[1] < 0.1 * beyond[0]  # the limit is soft
    assert held.diagnostics.traces["wall"] == pytest.approx(held.columns["wall"], abs=0.01)
    assert abs(error(held, 550, 600)).max() < 0.1


def test_where_the_model_cannot_be_evaluated_the_last_plan_goes_on_and_is_counted():
    wrong = [{"sensor": "d", "kind": "bias", "size": 9, "start": 55, "stop": 80}]
    clean, found = (run(linear(faults=faults)) for faults in ([], wrong))
    assert found.diagnostics.counts["failed solves"] == 5
    assert found.diagnostics.counts["failed estimates"] == 5
    assert found.columns["u"][11:16] == pytest.approx(clean.columns["u"][11:16], abs=0.15)
    assert abs(error(found, 550, 600)).max() < 0.02


OTHER = {"model": "Plants.Other", "names": {"u": "power", "y": "T"}}


def test_signals_are_bound_by_name_and_unit_beside_an_fmu(tmp_path):
    fmu = cosim.build_fmu("Plants.Linear", tmp_path / "vendor.fmu", sources=[PLANTS]).path
    own, other = run(linear()), run(linear(OTHER), fmu=fmu)
    assert other.columns["u"] == pytest.approx(own.columns["u"], abs=0.02)
    assert "Plants.Other, which is not the plant's" in notes(other)
    assert 'The model has no "d"' in notes(other)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"model": "Plants.Tripping"}, r"Plants\.mo:\d+: the model has events"),
        ({"model": "Plants.Late"}, r"Plants\.mo:\d+: `delay` has a history"),
        (
            {"model": "Plants.Other"},
            r'controllers\.nmpc: Plants\.Other has no input "u"\. Choose from: power',
        ),
        ({"names": {"y": "u"}}, r'"u" of Plants\.Linear does not suit "y".*different things'),
        ({"names": {"d": "u"}}, 'Two signals are bound to "u"'),
        ({"names": {"yy": "y"}}, 'names: there is no signal "yy"'),
        ({"estimate": ["gian"]}, 'no real parameter.*"gian". Did you mean "gain"'),
        ({"estimate": ["d"]}, "known to the controller already"),
        ({"limits": {"y": {"max": 1}}}, "Give min and max in its table"),
        ({"limits": {"wall": {}}}, r"limits\.wall: give a min"),
        ({"parameters": {"tua": 1}}, "tua"),
        ({"window": 5}, 'belongs to estimator = "mhe"'),
        ({"estimator": "mhe", "window": 10**6}, r"nmpc\.window.*200"),
        ({"fit": "absent.json"}, r"nmpc\.fit: cannot read"),
        ({"model": 3.5, "source": 3}, r"nmpc\.source"),
    ],
)
def test_what_does_not_fit_is_refused_before_the_run(own, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run_study(linear(own))


def test_a_disturbance_beside_an_idle_input_is_a_name_gone_wrong():
    model = cosim.ModelicaModel("Plants.Linear", [PLANTS])
    signals = [{name: Signal(name=name, variable=name)} for name in ("u", "y", "draught")]
    with pytest.raises(ValueError, match='no input "draught", and nothing drives its input "d"'):
        NMPC(model=model).start(
            Loop(step=5, manipulated=signals[0], controlled=signals[1], disturbances=signals[2])
        )


def test_levels_are_refused():
    with pytest.raises(cosim.InputError, match="has levels"):
        cosim.run_study(linear(u={"levels": [0, 5]}))


def test_it_runs_in_a_loop_of_ones_own_and_compiles_nothing_twice(monkeypatch):
    def controller(gain):
        made = NMPC(model=cosim.ModelicaModel("Plants.Linear", [PLANTS], {"gain": gain}))
        u, y = Signal(name="u", min=-5, max=5, nominal=0.0), Signal(name="y", nominal=0.0)
        made.start(Loop(step=5, manipulated={"u": u}, controlled={"y": y}))
        return made.step(Sample(0.0, {"y": 0.0}, {"y": 0.1}, {"u": 0.0}))["u"]

    first = controller(2.0)
    monkeypatch.setattr("subprocess.run", None)
    monkeypatch.setattr("fmu.export.builtin.translate", None)
    assert first > 0 and controller(4.0) == pytest.approx(first / 2, rel=0.01)


def test_a_sweep_and_a_result_folder_carry_the_model_and_its_fitted_parameters(tmp_path):
    home = tmp_path / "home"
    (home / "models").mkdir(parents=True)
    shutil.copy(PLANTS, home / "models")
    (home / "fit.json").write_text(json.dumps({"parameters": {"gain": {"value": 2.5}}}))
    own = {"source": "models", "fit": "fit.json"}
    document = linear(own, stop=200, plant={"gain": 2.5}).document()
    document["sweep"] = {"random": {"plant.parameters.tau": {"uniform": [59.99, 60.01]}}}
    first = run(cosim.parse_study(document, home), output=tmp_path / "out")
    assert "The model is the plant's own" in notes(first)
    sweep = cosim.sweep_study(cosim.parse_study(document, home), tmp_path / "sweep", samples=1, workers=1)
    assert [row["y.iae"] for row in sweep] == pytest.approx([first.scores["y"]["iae"]], rel=0.01)
    shutil.rmtree(home)
    assert run(tmp_path / "out").scores == first.scores
