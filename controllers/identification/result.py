"""A model together with the evidence for it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from controllers.exhibits import Exhibit, Note, Table
from controllers.identification.validation import charts
from controllers.identification.validation.intervals import Response
from controllers.identification.validation.residuals import Validation
from controllers.models.linear import LinearModel
from controllers.signals import Dataset

PLAIN_FIELDS = ("validated_from", "singular_values", "candidates", "notes", "warnings", "objections")


@dataclass(frozen=True, kw_only=True)
class Identification:
    model: LinearModel
    validation: Validation
    fitted: Dataset
    """The data that the model was fitted to, thinned for display."""
    responses: Sequence[Response] = ()
    """The gain, dead time and time constant of each pair, with their confidence intervals."""
    validated_from: float = 0.0
    """Seconds into its log at which the validation data begins."""
    singular_values: Sequence[float] = ()
    candidates: Sequence[charts.Contender] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    """Reasons not to trust the model, in plain words."""
    objections: Sequence[str] = ()
    """Reasons not to use it at all."""

    @property
    def usable(self) -> bool:
        return not self.objections

    @property
    def summary(self) -> str:
        verdict = [f"The model is UNUSABLE: {'; '.join(self.objections)}."] if self.objections else []
        size = f"The model has order {self.model.order} and a sample time of {self.model.step:g} s."
        return " ".join([*verdict, size, *self.notes])

    @property
    def scores(self) -> Table:
        return charts.score_table(self.model, self.validation)

    @property
    def gains(self) -> Table:
        return charts.gain_table(self.model, self.responses)

    @property
    def exhibits(self) -> list[Exhibit]:
        model, checked = self.model, self.validation
        return [
            Note(self.summary, warning=not self.usable),
            *(Note(text, warning=True) for text in self.warnings),
            self.scores,
            charts.free_run(model, checked),
            self.gains,
            charts.step_responses(model, self.responses, checked.data),
            charts.operating_point(model),
            charts.orders(self.singular_values, self.candidates),
            *charts.residual_tests(model, checked),
            charts.fitted_data(model, self.fitted),
        ]

    def to_dict(self) -> dict[str, Any]:
        """JSON data, for the cache."""
        checked = self.validation
        runs = {"fitted": self.fitted} | {
            key: getattr(checked, key) for key in ("data", "simulated", "predicted")
        }
        return {
            "model": self.model.to_dict(),
            "runs": {key: _pack(run) for key, run in runs.items() if run},
            "responses": list(map(asdict, self.responses)),
            "lead_in": checked.lead_in,
            "restart": checked.restart,
            **{key: getattr(self, key) for key in PLAIN_FIELDS},
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Identification":
        model = LinearModel.from_dict(data["model"])
        runs = {
            key: Dataset(
                run["step"], {name: np.array(values, float) for name, values in run["signals"]}, model.units
            )
            for key, run in data["runs"].items()
        }
        return cls(
            model=model,
            validation=Validation(
                runs["data"], runs["simulated"], runs.get("predicted"), data["lead_in"], data["restart"]
            ),
            fitted=runs["fitted"],
            responses=list(map(Response.from_dict, data["responses"])),
            **{key: data[key] for key in PLAIN_FIELDS},
        )


def _pack(run: Dataset) -> dict[str, Any]:
    return {"step": run.step, "signals": [(name, values.tolist()) for name, values in run.signals.items()]}
