"""Data reconciliation on any linear model (Sarkar et al. 2017, section 3), and the MPC behind it."""

from controllers.reconciliation.gross_errors import GrossErrors, find_gross_errors
from controllers.reconciliation.steady import reconcile, redundant, steady_state_constraints

__all__ = ["GrossErrors", "find_gross_errors", "reconcile", "redundant", "steady_state_constraints"]
