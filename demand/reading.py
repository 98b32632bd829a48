"""Reading logs and members from files."""

import os
from pathlib import Path

import numpy as np

from .log import Log
from .read_options import ReadOptions


def read_log(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Log:
    """Read rows of user, file, rating and Unix time."""
    lines = Path(path).read_text().replace("::", ",").splitlines()
    rows = np.array([line.split(",") for line in lines if line[:1].isdigit()])
    users, user_index = np.unique(rows[:, 0], return_inverse=True)
    files, file_index = np.unique(rows[:, 1], return_inverse=True)
    times = rows[:, 3].astype(np.float64)
    order = np.lexsort((times, file_index, user_index))
    return Log(
        tuple(users.tolist()),
        tuple(files.tolist()),
        user_index[order].astype(np.int32),
        file_index[order].astype(np.int32),
        np.ones(len(rows)),
        times[order],
        f"Read {path}: {len(rows):,} rows.",
    )
