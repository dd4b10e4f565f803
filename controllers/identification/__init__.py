"""From experiments or logs to validated linear models."""

from controllers.identification.experiments.excitation import inverse_m_sequence, m_sequence, staggered_steps
from controllers.identification.experiments.from_plant import (
    fit_step_models,
    identify_plant,
    step_exhibits,
    step_responses,
    survey_plant,
)
from controllers.identification.experiments.options import IdentificationOptions
from controllers.identification.experiments.survey import Survey
from controllers.identification.fitting.arx import fit_arx
from controllers.identification.fitting.subspace import mon4sid
from controllers.identification.from_data import identify
from controllers.identification.result import Identification
from controllers.identification.validation.residuals import Validation, validate
from controllers.models.linear import LinearModel
from controllers.tuning.step_fit import StepModel, fit_step

__all__ = [
    "Identification",
    "IdentificationOptions",
    "LinearModel",
    "StepModel",
    "Survey",
    "Validation",
    "fit_arx",
    "fit_step",
    "fit_step_models",
    "identify",
    "identify_plant",
    "inverse_m_sequence",
    "m_sequence",
    "mon4sid",
    "staggered_steps",
    "step_exhibits",
    "step_responses",
    "survey_plant",
    "validate",
]
