"""PI control of one or several loops."""

from controllers.pi.controller import PI

__all__ = ["PI"]
