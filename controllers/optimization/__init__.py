"""The problem that a predictive controller solves at each sample, and its solvers."""
