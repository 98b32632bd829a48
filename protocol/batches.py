"""What keeps a batch of thousands of small objects cheap to send and to hold."""

import gc
import pickle


class Pickled:
    """Crosses Ray as the value itself, but by the plain pickler.

    Ray's own pickler calls back into Python for every object.
    """

    def __init__(self, value: object) -> None:
        self._bytes = pickle.dumps(value, protocol=5)

    def __reduce__(self) -> tuple[object, ...]:
        return pickle.loads, (pickle.PickleBuffer(self._bytes),)


def relax_garbage_collector() -> None:
    """Batches make no cycles, yet each would set off a search through all of Ray and Numba."""
    gc.freeze()
    gc.set_threshold(50_000)
