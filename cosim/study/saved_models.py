"""Reading the linear models that `identify` writes and that studies name."""

import json
from pathlib import Path

from controllers.models.linear import LinearModel
from cosim.errors import InputError, at

MODEL_FILE = "model.json"
LARGEST_MODEL_FILE = 100_000_000


def load_model(path: str | Path) -> LinearModel:
    """Read a linear model that `identify` wrote.

    Parameters
    ----------
    path
        A `model.json`, or the folder that has one.

    Returns
    -------
    LinearModel
        With its signals' names and units, and its operating point.

    Examples
    --------
    >>> import cosim
    >>> found = cosim.identify_study("solar-pnmpc", "field")
    >>> load_model("field").outputs
    ('T_out',)
    """
    path = Path(path) / MODEL_FILE if Path(path).is_dir() else Path(path)
    try:
        if path.stat().st_size > LARGEST_MODEL_FILE:
            raise InputError(f"{path} is too large to be a model: the limit is {LARGEST_MODEL_FILE:,} bytes.")
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not JSON ({error}). Give the {MODEL_FILE} that `identify` wrote."
        ) from error
    with at(str(path)):
        return LinearModel.from_dict(data)
