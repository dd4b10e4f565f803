"""Offset-free linear model predictive control (Sarkar et al. 2017, eqs. 7 to 14)."""

from controllers.mpc.controller import MPC
from controllers.mpc.plan import Plan

__all__ = ["MPC", "Plan"]
