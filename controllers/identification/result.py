"""A model together with the evidence for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controllers.exhibits import Exhibit, Table
from controllers.identification.validation.charts import model_exhibits, score_table
from controllers.identification.validation.residuals import Validation
from controllers.models.linear import LinearModel
from controllers.signals import Dataset


@dataclass(frozen=True, kw_only=True)
class Identification:
    model: LinearModel
    validation: Validation
    fitted: Dataset
    """The data that the model was fitted to, thinned for display."""
    validated_from: float = 0.0
    """Seconds into its log at which the validation data begins."""
    singular_values: Sequence[float] = ()
    errors_by_order: Mapping[int, float] = field(default_factory=dict)
    """For each order tried, the simulation error on the fitted data as a share of the outputs' spread."""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    """Reasons not to trust the model, in plain words."""

    @property
    def summary(self) -> str:
        model = self.model
        return " ".join(
            [f"The model has order {model.order} and a sample time of {model.step:g} s.", *self.notes]
        )

    @property
    def scores(self) -> Table:
        return score_table(self.model, self.validation)

    @property
    def exhibits(self) -> list[Exhibit]:
        return model_exhibits(self)

    def to_dict(self) -> dict[str, Any]:
        """JSON data, for the cache."""
        checked = self.validation
        runs = {
            "fitted": self.fitted,
            "data": checked.data,
            "simulated": checked.simulated,
            "predicted": checked.predicted,
        }
        return {
            "model": self.model.to_dict(),
            "runs": {key: _pack(run) for key, run in runs.items() if run},
            "validated_from": self.validated_from,
            "lead_in": checked.lead_in,
            "restart": checked.restart,
            "singular_values": list(self.singular_values),
            "errors_by_order": list(self.errors_by_order.items()),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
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
            errors_by_order=dict(data["errors_by_order"]),
            **{key: data[key] for key in ("validated_from", "singular_values", "notes", "warnings")},
        )


def _pack(run: Dataset) -> dict[str, Any]:
    return {"step": run.step, "signals": [(name, values.tolist()) for name, values in run.signals.items()]}
