"""The `type` names of a study file. Classes are imported on demand, since some bring a solver."""

from pkgutil import resolve_name

CONTROLLERS = {
    "pi": "controllers.pi:PI",
    "thermostat": "controllers.thermostat:Thermostat",
    "mpc": "controllers.mpc:MPC",
    "nmpc": "controllers.nmpc:NMPC",
    "feedback-linearization": "controllers.solar.feedback_linearization:FeedbackLinearization",
    "pnmpc": "controllers.solar.pnmpc:PNMPC",
    "adaptive-rhc": "controllers.solar.adaptive_rhc:AdaptiveRHC",
    "sliding-mode-mpc": "controllers.solar.sliding_mode:SlidingModeMPC",
    "dr-mpc": "controllers.reconciliation.dr_mpc:ReconcilingMPC",
    "mld-mpc": "controllers.hybrid.mld_mpc:MLDMPC",
}


def controller_class(type_name: str) -> type:
    """A shipped controller's class.

    Parameters
    ----------
    type_name
        Its `type` in a study file.

    Returns
    -------
    type
        A `Controller` whose keyword arguments are its study keys.

    Examples
    --------
    >>> controller_class("pi").__name__
    'PI'
    """
    found: type = resolve_name(CONTROLLERS[type_name])
    return found
