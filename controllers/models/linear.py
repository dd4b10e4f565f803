"""The linear model that identification hands to controllers and to users."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from controllers.errors import SettingsError
from controllers.models.recursion import delayed, spectral_radius, state_sequence
from controllers.models.sampling import absorb_delays, change_step
from controllers.signals import Array

FORMAT = 1
UNIT_CIRCLE = 1e-9
"""A pole this close to the unit circle is on it."""
LONGEST_CHAIN = 30
"""The most states for one pair's own part of a dead time. They spread a longer one by under a fifth of it."""


def _unset() -> Array:
    return np.empty(0)


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearModel:
    """A discrete state-space model about the steady state (u0, y0), in the signals' own units.

        x[k+1] = A x[k] + B v[k] + K e[k]
        y[k]   = C x[k] + D v[k] +   e[k] + y0

    v is u - u0, each input later by its dead time. `resampled` turns the dead times into states, after which
    the matrices alone are the model.

    Parameters
    ----------
    step
        The sample time in seconds.
    inputs, outputs
        The signals' names, in the order of the matrices.
    A, B, C, D
        The matrices. `D` defaults to zeros.
    u0, y0
        The steady state; zeros by default.
    dead_times
        Seconds, for each input; zeros by default.
    K
        The Kalman gain of the one-step predictor at this sample time, if there is one.
    units
        By name.

    Examples
    --------
    >>> model = LinearModel(step=1.0, inputs=["u"], outputs=["y"], A=[[0.5]], B=[[1.0]], C=[[1.0]])
    >>> model.step_response(4).ravel()
    array([0.  , 1.  , 1.5 , 1.75])
    """

    step: float
    inputs: Sequence[str]
    outputs: Sequence[str]
    A: Array
    B: Array
    C: Array
    D: Array = field(default_factory=_unset)
    u0: Array = field(default_factory=_unset)
    y0: Array = field(default_factory=_unset)
    dead_times: Array = field(default_factory=_unset)
    K: Array | None = None
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not all(isinstance(name, str) for name in (*self.inputs, *self.outputs)):
            raise SettingsError("A model's inputs and outputs are lists of names.")
        if len({*self.inputs, *self.outputs}) < len(self.inputs) + len(self.outputs):
            raise SettingsError("Each signal of a model needs a name of its own.")
        object.__setattr__(self, "inputs", tuple(self.inputs))
        object.__setattr__(self, "outputs", tuple(self.outputs))
        n, m, p = len(self.A), len(self.inputs), len(self.outputs)
        shapes: dict[str, tuple[int, ...]] = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}
        shapes |= {"u0": (m,), "y0": (p,), "dead_times": (m,)} | ({} if self.K is None else {"K": (n, p)})
        for name, shape in shapes.items():
            value = np.array(getattr(self, name), dtype=float)
            if value.size == 0 and (name not in ("B", "C", "K") or 0 in shape):
                value = np.zeros(shape)
            if value.shape != shape:
                raise SettingsError(
                    f"{name} has the shape {value.shape}; {n} states, {m} inputs and {p} outputs need "
                    f"{shape}."
                )
            if not np.isfinite(value).all():
                raise SettingsError(f"{name} holds a value that is not a finite number.")
            object.__setattr__(self, name, value)
        if not 0 < self.step < math.inf or (self.dead_times < 0).any():
            raise SettingsError("A model's step must be positive, and its dead times not negative.")

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.A)

    @property
    def stable(self) -> bool:
        """False for an integrator too."""
        return spectral_radius(self.A) < 1 - UNIT_CIRCLE

    @property
    def delays(self) -> Array:
        """The dead times in samples."""
        return np.round(self.dead_times / self.step, 9)

    def gain(self) -> Array:
        """In steady state, outputs by inputs. An integrator's is huge, with the sign of its slope."""
        return self.C @ np.linalg.solve((1 + 1e-12) * np.eye(self.order) - self.A, self.B) + self.D

    def simulate(self, u: ArrayLike, x0: ArrayLike = 0.0) -> Array:
        """A free run on the inputs `u`, a row a sample, from rest at the operating point or from `x0`."""
        v = delayed(np.asarray(u, float).reshape(-1, len(self.inputs)) - self.u0, self.delays, 0.0)
        return state_sequence(self.A, v @ self.B.T, np.asarray(x0, float)) @ self.C.T + v @ self.D.T + self.y0

    def step_response(self, samples: int) -> Array:
        """The change after a unit step at sample 0: samples by outputs by inputs."""
        origin = replace(self, u0=_unset(), y0=_unset())
        return np.stack(
            [origin.simulate(np.tile(unit, (samples, 1))) for unit in np.eye(len(self.inputs))], -1
        )

    def resampled(self, step: float) -> "LinearModel":
        """The model at another sample time, or at its own, with the dead times as states after the others.

        The Kalman gain is kept only when the sample time is.
        """
        model = self.at_step(step)
        A, B, C, D = absorb_delays(model.A, model.B, model.C, model.D, model.delays)
        K = None if model.K is None else np.pad(model.K, ((0, len(A) - model.order), (0, 0)))
        return replace(model, A=A, B=B, C=C, D=D, K=K, dead_times=_unset())

    def at_step(self, step: float) -> "LinearModel":
        """The model at another sample time, with the same states and the dead times still apart."""
        if math.isclose(step, self.step, rel_tol=1e-9):
            return self
        A, B = change_step(self.A, self.B, step / self.step)
        return replace(self, step=step, A=A, B=B, K=None)

    def select(
        self, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None
    ) -> "LinearModel":
        """The model between some of its signals, in the order given. Other inputs stay at `u0`."""
        columns, rows = _positions(inputs, self.inputs, "input"), _positions(outputs, self.outputs, "output")
        return replace(
            self,
            inputs=[self.inputs[j] for j in columns],
            outputs=[self.outputs[i] for i in rows],
            B=self.B[:, columns],
            C=self.C[rows],
            D=self.D[np.ix_(rows, columns)],
            u0=self.u0[columns],
            y0=self.y0[rows],
            dead_times=self.dead_times[columns],
            K=self.K[:, rows] if self.K is not None and len(rows) == len(self.outputs) else None,
        )

    def to_control(self) -> Any:
        """A python-control `StateSpace` between deviations from the operating point, dead times included."""
        try:
            import control
        except ImportError as error:
            raise ImportError("python-control is missing. Install it with: pip install control") from error
        model = self.resampled(self.step)
        # python-control reserves the dot for subsystems.
        inputs, outputs = (
            [name.replace(".", "_") for name in names] for names in (self.inputs, self.outputs)
        )
        return control.ss(model.A, model.B, model.C, model.D, self.step, inputs=inputs, outputs=outputs)

    def to_dict(self) -> dict[str, Any]:
        """The contents of `model.json`."""
        return {
            "format": FORMAT,
            "step": float(self.step),
            "inputs": list(self.inputs),
            "outputs": list(self.outputs),
            "units": {name: self.units.get(name, "") for name in (*self.inputs, *self.outputs)},
            **{name: getattr(self, name).tolist() for name in ("u0", "y0", "dead_times", "A", "B", "C", "D")},
            "K": None if self.K is None else self.K.tolist(),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "LinearModel":
        """The inverse of `to_dict`. Keys that it does not know are ignored."""
        if not isinstance(data, Mapping) or "format" not in data:
            raise SettingsError('This is not a ThermoLoop model: it has no "format".')
        if data["format"] != FORMAT:
            raise SettingsError(
                f"The model has format {data['format']}, and this version reads format {FORMAT}. "
                "Upgrade ThermoLoop, or identify the model again."
            )
        if missing := [key for key in ("step", "inputs", "outputs", "A", "B", "C") if key not in data]:
            raise SettingsError(f"The model lacks: {', '.join(missing)}.")
        try:
            return cls(**{key: data[key] for key in cls.__dataclass_fields__ if key in data})
        except (TypeError, ValueError) as error:
            raise SettingsError(f"The model is damaged: {error}") from error


def side_by_side(models: Sequence[LinearModel], outputs: Sequence[str]) -> LinearModel:
    """One model of `outputs`, from models of some of them that have the same step and inputs.

    Each input keeps the shortest of its dead times, and what a longer one has more becomes states.
    """
    first, delays = models[0], np.array([model.delays for model in models])
    shared = delays.min(0)
    matrices = [
        absorb_delays(model.A, model.B, model.C, model.D, more, LONGEST_CHAIN)
        for model, more in zip(models, delays - shared, strict=True)
    ]
    A, B, C, D = zip(*matrices, strict=True)
    # The least stable model has a steady state within the data's range only at its own inputs.
    u0 = max(models, key=lambda model: spectral_radius(model.A)).u0
    y0 = np.concatenate([model.y0 + model.gain() @ (u0 - model.u0) for model in models])
    gains = [
        np.pad(model.K, ((0, len(a) - model.order), (0, 0)))
        for model, a in zip(models, A, strict=True)
        if model.K is not None
    ]
    names = [name for model in models for name in model.outputs]
    rows = _positions(outputs, names, "output")
    return replace(
        first,
        outputs=outputs,
        A=linalg.block_diag(*A),
        B=np.vstack(B),
        C=linalg.block_diag(*C)[rows],
        D=np.vstack(D)[rows],
        K=linalg.block_diag(*gains)[:, rows] if len(gains) == len(models) else None,
        u0=u0,
        y0=y0[rows],
        dead_times=shared * first.step,
    )


def _positions(wanted: Sequence[str] | None, names: Sequence[str], kind: str) -> list[int]:
    for name in wanted or ():
        if name not in names:
            raise SettingsError(f'The model has no {kind} "{name}". It has: {", ".join(names)}.')
    return [names.index(name) for name in (names if wanted is None else wanted)]
