"""PI control of one or several loops."""

from controllers.pi.controller import PI
from controllers.pi.schedule import Schedule

__all__ = ["PI", "Schedule"]
