"""Nonlinear MPC on a model that is given by its equations."""

from controllers.nmpc.controller import NMPC

__all__ = ["NMPC"]
