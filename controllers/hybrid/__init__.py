"""Piecewise affine and mixed logical dynamical models, and predictive control on them (Yang et al. 2022)."""
