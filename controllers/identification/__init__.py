"""From experiments or logs to validated linear models."""

from controllers.identification.model import LinearModel

__all__ = ["LinearModel"]
