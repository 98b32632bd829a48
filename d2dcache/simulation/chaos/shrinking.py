"""Cuts a run that breaks a promise down to the few faults that still break it.

The run is repeated with only some of its faults. If it breaks the same promise, the others were not
needed. Whole kinds are left out first, then halves, quarters and so on, until no single fault
can go.
"""

from collections.abc import Iterator

from .faults import Strikes
from .runs import ChaosRun, Setup

_MOST_RUNS = 400


def fewest_faults(seed: int, setup: Setup) -> Strikes | None:
    """The faults that the run of this seed needs to break its promise. None if it breaks none."""
    whole = ChaosRun(seed, setup).run()
    if whole.broken is None:
        return None
    faults, tried = whole.strikes, list[Strikes]()
    while True:
        for fewer in _subsets(faults):
            if len(tried) == _MOST_RUNS:
                return faults
            if fewer not in tried:
                tried.append(fewer)
                run = ChaosRun(seed, setup, only=fewer).run()
                if run.broken and run.broken.promise == whole.broken.promise:
                    faults = run.strikes  # Those that came too late to strike are gone too.
                    break
        else:
            return faults


def _subsets(faults: Strikes) -> Iterator[Strikes]:
    """Yield parts of these faults, the boldest cuts first."""
    if not faults:
        return
    yield {}
    strikes = list(faults.items())
    for kind in dict.fromkeys(faults.values()):
        yield {occasion: other for occasion, other in strikes if other != kind}
    size = len(strikes)
    while size > 1:
        size = (size + 1) // 2
        for first in range(0, len(strikes), size):
            yield dict(strikes[:first] + strikes[first + size :])
