"""Array types. Shapes are given where they are used: K users, M files, S slots in a cache."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ..common.errors import InputError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]
Caches = NDArray[np.int32]
"""(K, S) the files that each user caches. A row ascends, so unused slots (EMPTY) come first.

S is the size of the largest cache. A user with a smaller one leaves the other slots unused."""

EMPTY = -1


def as_array(name: str, values: ArrayLike, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """Convert loose input to an array in C order, or raise an `InputError` that names it."""
    try:
        return np.asarray(values, dtype, order="C")
    except (TypeError, ValueError) as error:
        cause = "its rows differ in length" if "inhomogeneous" in str(error) else error
        raise InputError(f"{name} must be an array of numbers: {cause}") from None
