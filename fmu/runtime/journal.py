"""The former name of `fmu_log`, until its last user has moved."""

from fmu.runtime.fmu_log import warnings

__all__ = ["warnings"]
