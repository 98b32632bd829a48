"""A viewing log in memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..planner.arrays import Floats


@dataclass(frozen=True, eq=False)
class Log:
    """N events: who asked for which file, how much, and when.

    `read_log` sorts them by user, file, time and weight, so the order of a table's rows leaves no
    trace, and it leaves out rows of weight 0, whose ids stay in `users` and `files`.
    """

    users: tuple[str, ...]
    """Sorted ids."""
    files: tuple[str, ...]
    """Sorted ids."""
    user_index: NDArray[np.int32]
    """(N,) positions in `users`."""
    file_index: NDArray[np.int32]
    """(N,) positions in `files`."""
    weights: Floats
    """(N,) finite and above 0; all ones if the table has no weights."""
    times: Floats | None
    """(N,) Unix seconds, or None if the table has no times."""
    description: str = ""
    """One line on how the file was read."""
