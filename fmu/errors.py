"""What can go wrong between Modelica source and a stepped FMU."""


class FMUError(ValueError):
    """The FMU, or what was asked of it, is unusable. Nothing has been simulated."""


class BuildError(FMUError):
    """A Modelica model could not be turned into an FMU."""


class UnsupportedModelError(BuildError):
    """The model may be valid Modelica, but the built-in compiler does not handle it."""


class SimulationError(RuntimeError):
    """A running FMU failed, diverged, crashed, hung or ended early."""


class RepeatableError(SimulationError):
    """The run failed for a reason that this process now knows to avoid."""


class WorkerLostError(SimulationError):
    """The worker process crashed, or hung and was stopped."""


class WorkerCrashedError(WorkerLostError):
    """The worker process ended by itself."""


class WorkerKilledError(WorkerLostError):
    """The worker process was killed from outside, by a user or for want of memory."""
