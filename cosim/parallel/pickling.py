"""Copies for another process that compute to the same bits as their originals."""

import io
from typing import Any

import cloudpickle
import numpy as np


def pickled(value: object) -> bytes | None:
    """None for what cannot be copied, such as an open file, a lock or a solver's workspace."""
    file = io.BytesIO()
    try:
        _Pickler(file).dump(value)
    except Exception:
        return None
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    """NumPy would pack a slice, and BLAS adds up packed and strided numbers in different orders."""

    def reducer_override(self, value: object) -> Any:
        if type(value) is np.ndarray and not (value.flags.forc or value.dtype.hasobject):
            return _strided, (value.copy(), value.strides)
        return super().reducer_override(value)


def _strided(values: np.ndarray, strides: tuple[int, ...]) -> np.ndarray:
    reaches = [stride * (length - 1) for stride, length in zip(strides, values.shape, strict=True)]
    memory = np.empty(sum(map(abs, reaches)) + values.itemsize, np.uint8)
    array = np.ndarray(values.shape, values.dtype, memory, -sum(min(0, each) for each in reaches), strides)
    array[...] = values
    return array
