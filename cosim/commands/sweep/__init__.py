"""Many runs of a study: grids and Monte Carlo, on local processes or a Dask cluster."""

from cosim.commands.sweep.sweeping import rerun_case, sweep_study

__all__ = ["rerun_case", "sweep_study"]
