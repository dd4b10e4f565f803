"""Fit the reduced model to the step tests, by least squares on a free run."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from controllers.base import Bench
from controllers.errors import DesignError
from controllers.exhibits import Band, Chart, Curve, Exhibit, Note, Panel, Table, labelled
from controllers.signals import Array, Dataset, Loop
from controllers.solar.model import FieldModel
from controllers.solar.roles import Roles
from controllers.solar.step_tests import Staircase, run_staircase

Structure = Literal["auto", "lumped", "distributed"]

_CELLS: dict[Structure, tuple[int, ...]] = {
    "auto": (1, 6, 10, 16),
    "lumped": (1,),
    "distributed": (6, 10, 16),
}
_POOR_FIT, _USELESS_FIT = 0.3, 0.8  # validation error over the outlet's standard deviation


@dataclass(frozen=True)
class FieldFit:
    model: FieldModel
    rmse: float
    """Of a free run on the steps that were kept out of the fit."""
    exhibits: list[Exhibit]


def fit_field(bench: Bench, roles: Roles, structure: Structure = "auto") -> FieldFit:
    """The reduced model that follows the step tests best. The bench keeps it between runs."""
    key = f"solar step tests {roles}"
    data, *rest = bench.remember(key, lambda: _as_json(run_staircase(bench, roles)))
    tests = Staircase(
        Dataset(data["step"], {name: np.array(v) for name, v in data["signals"].items()}), *rest
    )

    def fitted(cells: int) -> tuple[FieldModel, Array]:
        key = f"solar model of {cells} cells {roles}"
        model = FieldModel(**bench.remember(key, lambda: asdict(fit_model(tests, roles, cells))))
        return model, free_run(model, tests.data, roles)

    outlet = tests.data[roles.outlet]
    model, run = min(
        bench.side_by_side(fitted, _CELLS[structure]), key=lambda f: _rms((f[1] - outlet)[: tests.split])
    )
    rmse = _rms((run - outlet)[tests.split :])
    spread = float(np.std(outlet[tests.split :]))
    verdict = f"The collector model misses the step tests by {rmse:.2g} K; they vary by {spread:.2g} K."
    if not rmse < _USELESS_FIT * spread:
        raise DesignError(
            f'{verdict} Check that more "{roles.flow}" cools "{roles.outlet}", or use type = "mpc".'
        )
    exhibits = [_parameters(model, rmse, bench.loop, roles), _comparison(tests, run, bench.loop, roles)]
    if rmse > _POOR_FIT * spread:
        exhibits.insert(0, Note(verdict, warning=True))
    return FieldFit(model, rmse, exhibits)


def free_run(model: FieldModel, data: Dataset, roles: Roles) -> Array:
    """The outlet for recorded inputs, from rest. The measured outlet only sets the oil's properties."""
    flow, (sun, inlet, ambient) = data[roles.flow], roles.weather(data)
    mean = (inlet + data[roles.outlet]) / 2

    edges = data.step * np.arange(len(data) + 1)
    asked = np.concatenate([[0.0], np.cumsum(flow) * data.step])
    delivered = np.interp(edges - model.delay, edges, asked) + flow[0] * np.minimum(edges - model.delay, 0)
    delayed_inlet = np.interp(delivered[:-1] - model.pipe, delivered[:-1], inlet)

    absorbed = np.array(model.absorbed(float(sun[0]), sun.tolist(), [data.step] * len(sun))[0])
    start = model.steady_profile(flow[0], sun[0], inlet[0], ambient[0], mean[0])
    flows = np.diff(delivered) / data.step
    profiles = model.advance(start, data.step, flows, absorbed, delayed_inlet, ambient, mean)
    return np.concatenate([start[-1:], profiles[:-1, -1]])


def fit_model(tests: Staircase, roles: Roles, cells: int) -> FieldModel:
    """Every coefficient of a model with that many cells."""
    from scipy.optimize import least_squares

    data, time = tests.data.rows(0, tests.split), tests.response_time
    outlet, inlet = data[roles.outlet], data[roles.inlet]
    residence_time = time * 2 * cells / (cells + 1)
    volume = residence_time * data[roles.flow][0]
    gain = max(np.ptp(outlet - inlet), 1e-9) / 1.5 / residence_time / roles.sun(data).max()
    # name: (scale, first guess, lowest, highest), the last three as multiples of the scale
    unknowns = {
        "volume": (volume, 1, 0.05, 20),
        "pipe": (volume, 0.5 if cells == 1 else 0.05, 0, 10),
        "delay": (time, 0.2, 0, 10),
        "sun_lag": (time, 0.05, 0, 10),
        "gain": (gain, 1, 0.01, 100),
        "loss": (1 / residence_time, 0.05, 1e-5, 5),
        "gain_slope": (1e-2, 0, -0.2, 0.2),
        "loss_slope": (1e-2, 0.3, 0, 1.5),
    }
    scale, guess, lowest, highest = np.array(list(unknowns.values()), dtype=float).T
    reference = float(np.mean(inlet + outlet) / 2)

    def model_at(x: Array) -> FieldModel:
        return FieldModel(
            cells=cells, reference=reference, **dict(zip(unknowns, (x * scale).tolist(), strict=True))
        )

    solution = least_squares(
        lambda x: free_run(model_at(x), data, roles) - outlet,
        guess,
        bounds=(lowest, highest),
        ftol=1e-3,
        max_nfev=30,
    )
    return model_at(solution.x)


def _as_json(tests: Staircase) -> list[Any]:
    signals = {name: values.tolist() for name, values in tests.data.signals.items()}
    return [{"step": tests.data.step, "signals": signals}, *tests[1:]]


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _parameters(model: FieldModel, rmse: float, loop: Loop, roles: Roles) -> Exhibit:
    flow, sun = loop.signals[roles.flow], loop.signals[roles.irradiance]
    return Table(
        "Collector model fitted to step tests",
        ["Quantity", "Value", "Unit"],
        [
            ["Cells along the tube", model.cells, ""],
            ["Residence time at full flow", model.volume / flow.max, "s"],
            ["Transport delay of the inlet at full flow", round(model.pipe / flow.max, 1), "s"],
            ["Dead time of the flow", round(model.delay, 1), "s"],
            ["Lag of the sunshine", round(model.sun_lag, 1), "s"],
            ["Heating by the sun", model.gain, f"K/s per {sun.unit or 'unit'}"],
            ["Cooling by the air", model.loss, "1/s"],
            ["RMS error on the validation steps", rmse, "K"],
        ],
    )


def _comparison(tests: Staircase, run: Array, loop: Loop, roles: Roles) -> Exhibit:
    data, time = tests.data, tests.data.time

    def panel(name: str, *curves: Curve) -> Panel:
        return Panel(
            labelled(name, loop.signals[name].unit), curves or [Curve(name, time, data[name], "steps")]
        )

    return Chart(
        "The collector model against the plant",
        [
            panel(
                roles.outlet, Curve("plant", time, data[roles.outlet]), Curve("model", time, run, "dashed")
            ),
            *map(panel, (roles.flow, roles.irradiance, roles.inlet)),
        ],
        bands=[Band("validation", time[tests.split], time[-1])],
        caption="The model runs free on the recorded inputs. The shaded steps were kept out of the fit.",
    )
