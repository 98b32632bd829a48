"""One order for a log's views, so that no sum depends on the order of a table's rows."""

from itertools import pairwise

import numpy as np

from ...planner import InputError
from ..log import Log

_VIEWS_PER_SLICE = 20_000


def canonical_log(log: Log, source: str) -> Log:
    """The views of positive weight, by user, file, time and weight. Reorders `log`'s arrays."""
    if not log.weights.any():
        raise InputError(f"{source}: every weight is 0, so nobody asks for anything")
    if not log.weights.all():
        log = log.take(np.flatnonzero(log.weights))
    pairs = log.user_index.astype(np.int64) * len(log.files) + log.file_index
    details = [each for each in (log.sizes, log.weights, log.times) if each is not None]
    order = pairs.argsort()
    pairs.sort()
    log.user_index[:], log.file_index[:] = np.divmod(pairs, len(log.files))
    for values in details:
        values[:] = values[order]
    # Repeats are put in order slice by slice, which fits the processor's cache and stays linear.
    edges = np.unique(np.searchsorted(pairs, pairs[::_VIEWS_PER_SLICE])).tolist()
    for start, stop in pairwise([*edges, len(pairs)]):
        same = np.flatnonzero(np.diff(pairs[start:stop]) == 0)
        is_repeat = np.zeros(stop - start, dtype=np.bool_)
        is_repeat[same] = is_repeat[same + 1] = True
        repeats = start + np.flatnonzero(is_repeat)
        order = repeats[np.lexsort([values[repeats] for values in (*details, pairs)])]
        for values in details:
            values[repeats] = values[order]
    return log
