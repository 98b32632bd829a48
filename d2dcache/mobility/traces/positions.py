"""Contacts from where people are: two are in contact while within range, or at one place."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...common.errors import InputError
from ...common.wording import counted, format_duration
from ...demand.log import Indices
from ...planner.arrays import Floats
from ..contacts import LONGEST_GAP_S, MAX_CONTACTS, NOBODY, RawContacts, merged, too_many

MAX_POSITIONS = 20_000_000
"""The most people x time steps that are looked at. Past it, the steps grow longer."""
MAX_PEOPLE = 5_000
_PAIRS_AT_ONCE = 4_000_000

Ids = tuple[str, ...]
PositionsAt = Callable[[Floats], Floats]
"""A function from (T,) times to (T, people, axes) positions in metres, NaN for the absent."""


def from_positions(
    name: str, people: Ids, person: Indices, time: Floats, place: Floats, range_m: float, stay: bool
) -> RawContacts:
    """Find the contacts among rows of person, time and position.

    A position holds until the person's next. If that is over six hours away or never comes, the
    person is absent in between, unless people `stay` where they were last put.
    """
    order = np.lexsort((time, person))  # Stable, so of two at one time the later row holds.
    person, time, place = person[order], time[order], place[order]
    ties = (np.diff(person) == 0) & (np.diff(time) == 0) & np.diff(place, axis=0).any(axis=1)
    goes_on = np.append((np.diff(person) == 0) & (np.diff(time) <= LONGEST_GAP_S), False)
    until = np.where(goes_on, np.roll(time, -1), np.inf if stay else time)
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
    found = _within_range(name, people, steps, positions_at, range_m, form)
    if count := int(ties.sum()):
        found.notes.append(
            f"{counted(count, 'tie')} of two positions at a time: the later row holds"
        )
    return found


def from_paths(
    name: str, paths: dict[str, Floats], spans: dict[str, Floats], until: float, range_m: float
) -> RawContacts:
    """Find the contacts among people who move along paths.

    A path has rows of time and position. A person moves straight from one to the next, and rests at
    the last. Whoever has `spans`, times of coming and going in turn, is present only within them.
    """
    people, since = tuple(paths), min(path[0, 0] for path in paths.values())
    step_s = max(1.0, np.ceil((until - since) * len(people) / MAX_POSITIONS))
    axes = [np.ascontiguousarray(path.T) for path in paths.values()]

    def positions_at(times: Floats) -> Floats:
        places = np.array([[np.interp(times, time, x) for x in xs] for time, *xs in axes])
        for place, person in zip(places, people, strict=True):
            if person in spans:
                place[:, np.searchsorted(spans[person], times, side="right") % 2 == 0] = np.nan
        return places.transpose(2, 0, 1)

    steps = np.append(np.arange(since, until, step_s), until)
    return _within_range(
        name, people, steps, positions_at, range_m, f"paths every {format_duration(step_s)}"
    )


def _within_range(
    name: str, people: Ids, steps: Floats, positions_at: PositionsAt, range_m: float, form: str
) -> RawContacts:
    """Find contacts by steps: two people in range at one step are in contact until the next."""
    if len(people) > MAX_PEOPLE:
        raise InputError(
            f"{name} has positions of {len(people):,} people, past the limit of {MAX_PEOPLE:,}"
        )
    # A pair at a step is one number, so that a contact is a run of numbers. Only its ends are kept.
    batch, width = max(1, _PAIRS_AT_ONCE // (len(people) + 10) ** 2), len(steps) + 1
    going_on = np.empty(0, dtype=np.int64)
    firsts, lasts, count = [going_on], [], 0
    for first in range(0, len(steps) - 1, batch):
        places = positions_at(steps[:-1][first : first + batch])
        keys = np.concatenate([going_on, _in_range(places, range_m, width) + first])
        keys.sort()
        opens = np.ones(len(keys), dtype=np.bool_)
        opens[1:] = np.diff(keys) != 1
        is_new = opens & (keys % width >= first)
        if (count := count + int(np.count_nonzero(is_new))) > MAX_CONTACTS:
            raise too_many(name)
        goes_on = keys % width == first + len(places) - 1
        firsts.append(keys[is_new])
        lasts.append(keys[np.roll(opens, -1) & ~goes_on])
        going_on = keys[goes_on]
    pair, start = np.divmod(np.sort(np.concatenate(firsts)), width)
    end = np.sort(np.concatenate([*lasts, going_on])) % width + 1
    one, other = np.divmod(pair.astype(np.int32), len(people))
    notes = [f"{form}, with a range of {range_m:g} m"]
    return RawContacts(people, one, other, steps[start], steps[end], notes)


def _in_range(places: Floats, range_m: float, width: int) -> NDArray[np.int64]:
    """Each pair that is in range at a step, as the number (one * people + other) * width + step."""
    step, person = np.nonzero(~np.isnan(places[..., 0]))
    # Another axis keeps the steps out of each other's range, so one search serves them all.
    points = np.column_stack([places[step, person], step * 2.0 * range_m])
    one, other = KDTree(points, balanced_tree=False).query_pairs(range_m, output_type="ndarray").T
    keys: NDArray[np.int64] = (person * places.shape[1] * width + step)[one]
    keys += (person * width)[other]
    return keys


def from_places(name: str, found: RawContacts) -> RawContacts:
    """Turn stays of people at places into contacts of those who are at one place together."""
    ids, person, place, start, end, (form,) = found
    people, person = np.unique(person, return_inverse=True)
    known = np.array([not NOBODY.fullmatch(each) for each in ids])[place]
    notes = [f"{form} at {counted(len(np.unique(place[known])), 'place')}"]
    notes += [f"skipped {counted(int((~known).sum()), 'stay')} at no place"] * (not known.all())
    stays = (each[known] for each in (person, place + len(ids), start, end))
    person, place, start, end = merged(*stays)
    order = np.lexsort((end, start, place))
    person, place, start, end = person[order], place[order], start[order], end[order]
    # A stay meets the later ones that begin before it ends. They are counted before any is made.
    rows = np.arange(len(start), dtype=np.int32)
    met = (np.searchsorted(place + 1j * start, place + 1j * end) - rows - 1).clip(0)
    if met.sum() > MAX_CONTACTS:
        raise too_many(name)
    earlier = rows.repeat(met)
    later = np.arange(len(earlier)) + (rows + 1 + met - np.cumsum(met)).repeat(met)
    times = start[later], np.minimum(end[earlier], end[later])
    return RawContacts(tuple(ids[n] for n in people), person[earlier], person[later], *times, notes)
