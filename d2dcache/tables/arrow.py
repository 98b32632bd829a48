"""The one place that imports pyarrow, so that every reader says alike when it is missing."""

from typing import Any

import numpy as np

from ..common.errors import InputError
from ..planner.arrays import Flags

try:
    import pyarrow.compute
except ModuleNotFoundError:  # It has no wheel for Windows on ARM.
    raise InputError(
        "reading a table or an array needs pyarrow, which is not installed here"
    ) from None

pa: Any = pyarrow
pc: Any = pyarrow.compute


def flags(values: pa.Array) -> Flags:
    """An Arrow array of booleans as a NumPy array."""
    return np.asarray(values.to_numpy(zero_copy_only=False), dtype=np.bool_)


def try_cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """The cells converted to a type, or None unless every one converts.

    A failure is slow, so a few cells are tried first.
    """
    try:
        text[:100].cast(kind)
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None
