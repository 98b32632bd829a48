"""Contacts from where people are: two are in contact while they are within range."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from ...common.wording import format_duration
from ...demand.log import Indices
from ...planner import InputError
from ...planner.arrays import Floats
from ..contacts import LONGEST_GAP_S, MAX_CONTACTS, RawContacts, merged, too_many

MAX_POSITIONS = 20_000_000
"""People times steps. Past it, the steps grow longer."""
MAX_PEOPLE = 5_000
_PAIRS_AT_ONCE = 4_000_000

Ids = tuple[str, ...]
PositionsAt = Callable[[Floats], Floats]
"""From (T,) times to (T, people, 2) positions in metres, NaN where a person is absent."""


def from_positions(
    name: str, people: Ids, person: Indices, time: Floats, place: Floats, range_m: float
) -> RawContacts:
    """A position holds until the person's next, unless that is over six hours away or never."""
    order = np.lexsort((*place.T, time, person))
    person, time, place = person[order], time[order], place[order]
    goes_on = np.append((np.diff(person) == 0) & (np.diff(time) <= LONGEST_GAP_S), False)
    until = np.where(goes_on, np.roll(time, -1), time)
    keys = person + 1j * time  # Complex numbers sort by their real part first.
    everyone = np.arange(len(people))[:, None]

    def positions_at(times: Floats) -> Floats:
        latest = np.searchsorted(keys, everyone + 1j * times, side="right") - 1
        holds = (latest >= 0) & (person[latest] == everyone) & (times < until[latest])
        return np.where(holds[..., None], place[latest], np.nan).swapaxes(0, 1)

    steps = np.unique(time)
    stride = -(-len(steps) * len(people) // MAX_POSITIONS)
    form = "positions" if stride == 1 else f"positions at 1 in {stride:,} of their times"
    steps = np.unique(np.append(steps[::stride], steps[-1]))
    return _within_range(name, people, steps, positions_at, range_m, form)


def from_paths(name: str, people: Ids, paths: list[Floats], range_m: float) -> RawContacts:
    """A path has rows of time, x and y, with straight lines between them and rest after them."""
    since, until = min(path[0, 0] for path in paths), max(path[-1, 0] for path in paths)
    step_s = max(1.0, np.ceil((until - since) * len(people) / MAX_POSITIONS))
    axes = [np.ascontiguousarray(path.T) for path in paths]

    def positions_at(times: Floats) -> Floats:
        places = [[np.interp(times, time, x), np.interp(times, time, y)] for time, x, y in axes]
        return np.array(places).transpose(2, 0, 1)

    steps = np.append(np.arange(since, until, step_s), until)
    return _within_range(
        name, people, steps, positions_at, range_m, f"paths every {format_duration(step_s)}"
    )


def _within_range(
    name: str, people: Ids, steps: Floats, positions_at: PositionsAt, range_m: float, form: str
) -> RawContacts:
    """Two people who are in range at one of the `steps` are in contact until the next."""
    if len(people) > MAX_PEOPLE:
        raise InputError(
            f"{name} has positions of {len(people):,} people, past the limit of {MAX_PEOPLE:,}"
        )
    nobody = np.empty(0, dtype=np.int32)
    parts = [merged(nobody, nobody, steps[:0], steps[:0])]
    batch, count = max(1, _PAIRS_AT_ONCE // (len(people) + 10) ** 2), 0
    for first in range(0, len(steps) - 1, batch):
        times = steps[first : first + batch + 1]
        places = positions_at(times[:-1])
        step, person = np.nonzero(~np.isnan(places[..., 0]))
        # A third axis keeps the steps out of each other's range, so one search serves them all.
        points = np.column_stack([places[step, person], step * 2.0 * range_m])
        tree = KDTree(points, balanced_tree=False)
        one, other = tree.query_pairs(range_m, output_type="ndarray").T
        parts.append(merged(person[one], person[other], times[step[one]], times[step[one] + 1]))
        if (count := count + len(parts[-1][0])) > MAX_CONTACTS:
            parts = [merged(*map(np.concatenate, zip(*parts, strict=True)))]
            if (count := len(parts[0][0])) > 0.9 * MAX_CONTACTS:
                raise too_many(name)
    one, other, start, end = map(np.concatenate, zip(*parts, strict=True))
    return RawContacts(people, one, other, start, end, [f"{form}, with a range of {range_m:g} m"])
