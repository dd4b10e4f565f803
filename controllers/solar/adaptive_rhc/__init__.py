"""Adaptive receding-horizon control of a distributed collector field (Igreja, Lemos and Silva)."""

from controllers.solar.adaptive_rhc.controller import AdaptiveRHC

__all__ = ["AdaptiveRHC"]
