"""Estimating an FMU's parameters from a log."""

from cosim.fit.fitting import fit_parameters
from cosim.fit.result import Estimate, Fit

__all__ = ["Estimate", "Fit", "fit_parameters"]
