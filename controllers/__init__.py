"""Excitation, identification, estimation and control laws: numerics on named signals."""

from controllers.base import Bench, Controller, Diagnostics, Prediction
from controllers.errors import DesignError, ExperimentError, SettingsError
from controllers.exhibits import Band, Chart, Curve, Note, Panel, Table
from controllers.registry import controller_class
from controllers.signals import Dataset, Loop, Sample, Signal

__all__ = [
    "Band",
    "Bench",
    "Chart",
    "Controller",
    "Curve",
    "Dataset",
    "DesignError",
    "Diagnostics",
    "ExperimentError",
    "Loop",
    "Note",
    "Panel",
    "Prediction",
    "Sample",
    "SettingsError",
    "Signal",
    "Table",
    "controller_class",
]
