"""Estimating an FMU's parameters from a log."""

from cosim.commands.fit.fitting import fit_parameters
from cosim.commands.fit.result import Estimate, Fit

__all__ = ["Estimate", "Fit", "fit_parameters"]
