"""Array types. Shapes are given where they are used: K users, M files, S slots in a cache."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]
Caches = NDArray[np.int32]
"""(K, S) file indices. Each row ascends, with any unused slots first, marked EMPTY."""

EMPTY = -1
