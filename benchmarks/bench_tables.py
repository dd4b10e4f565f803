"""Reading a log of a million rows, beside pandas on the same file."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, agree, in_turns, time_ratio
from cosim.tables import read_table

ROWS = 1_000_000
STAMP = "%d.%m.%Y %H:%M:%S"


def ours(path: Path) -> np.ndarray:
    table = read_table(path)
    return np.column_stack([table.require_time(), table.column("T")])


def pandas_plain(path: Path) -> np.ndarray:
    return pd.read_csv(path)[["time", "T"]].to_numpy()


def pandas_stamped(path: Path) -> np.ndarray:
    """pandas is told the separator, the decimal mark and the form of the stamps."""
    frame = pd.read_csv(path, sep=";", decimal=",")
    time = pd.to_datetime(frame["time"], format=STAMP)
    return np.column_stack([(time - time[0]).dt.total_seconds(), frame["T"]])


def measure() -> Iterator[Figure]:
    values = np.random.default_rng(0).normal(40, 5, (2, ROWS)).round(3)
    frame = pd.DataFrame({"time": 2 * np.arange(ROWS), "power": values[0], "T": values[1]})
    stamped = frame.assign(time=pd.to_datetime(frame["time"] + 1_741_000_000, unit="s"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for title, table, form, peer in (
            ("plain numbers", frame, {}, pandas_plain),
            (
                "dates and decimal commas",
                stamped,
                {"sep": ";", "decimal": ",", "date_format": STAMP},
                pandas_stamped,
            ),
        ):
            table.to_csv(path, index=False, **form)
            own, peers = in_turns(partial(ours, path), partial(peer, path), rounds=3)
            agree(title, own.answer, peers.answer, 1e-9)
            yield time_ratio(f"A million rows of {title}, time over pandas'", own, peers)
        tracemalloc.start()
        ours(path)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    yield Figure("Memory to read the latter", peak, "MB", at_most=250)
