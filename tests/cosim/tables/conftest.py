import io

import numpy as np
import pytest
from scipy.io import savemat

from cosim.tables import read_table


@pytest.fixture
def read(tmp_path):
    def save_and_read(content, **options):
        path = tmp_path / "log é.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return save_and_read


@pytest.fixture
def modelica_result():
    return result_bytes


def result_bytes(transposed=True, precision=np.float64):
    """A step at 0.2 s, with a negated alias and a parameter."""

    def text(*rows):
        width = max(map(len, rows))
        return np.array([list(row.ljust(width)) for row in rows])

    matrices = {
        "name": text("time", "u", "port.Q", "C"),
        "description": text("Time [s]", "Power [W|kW]", "Heat flow [W]", "See [Smith]"),
        "dataInfo": np.array([[0, 1, 0, -1], [2, 2, 0, -1], [2, -2, 0, -1], [1, 2, 0, 0]], dtype=np.int32),
        "data_1": np.array([[0, 9999], [0.3, 9999]], dtype=precision),
        "data_2": np.array([[0, 1], [0.1, 1], [0.2, 1], [0.2, 5], [0.3, 5], [0.3, 5]], dtype=precision),
    }
    kind = text("Atrajectory", "1.1", "", "binTrans" if transposed else "binNormal")
    file = io.BytesIO()
    savemat(
        file, {"Aclass": kind} | {k: v.T.copy() if transposed else v for k, v in matrices.items()}, format="4"
    )
    return file.getvalue()
