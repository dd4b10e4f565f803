"""How a controller's failure is told."""

import traceback
from pathlib import Path

import numpy as np


class ControllerError(RuntimeError):
    """A controller raised an exception, or returned something that is not a move."""


def describe_failure(when: str, error: BaseException) -> str:
    """One line for an exception in a controller, pointing at the user's own code if it is in the trace."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    libraries = str(Path(np.__file__).parents[1]), str(Path(traceback.__file__).parent), "<"
    own = [frame for frame in frames if not frame.filename.startswith(libraries)] or frames
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{when}: {type(error).__name__}: {error}{place}"
