"""The pictures of a run's report."""

import math
from collections import Counter
from collections.abc import Iterable

from ...common.wording import counted
from ...reports.metrics import metric_name
from ...reports.page import Bar, Bars, Grid, Lines, Mark
from ...reports.where_met import WHERE_MET_LEGEND, where_met_bar
from . import wording as wording
from .epochs import PLAN, EpochResult
from .gains import measure
from .summary import ClusterResult, RunResult, Spread

_MOST_USERS = 24
_MOST_EPOCHS = 30
_MOST_FILES = 20
_MOST_POINTS = 200
_LONGEST_ID = 60

_STATES = {
    mark.kind: mark
    for mark in (
        Mark("agreed", "✓", "agreed"),
        Mark("dissented", "≠", "dissented"),
        Mark("silent", "?", "did not answer"),
        Mark("crashed", "↻", "crashed and restarted"),
        Mark("rejoined", "↩", "rejoined and agreed"),
        Mark("joined", "+", "joined and agreed"),
        Mark("aside", "‖", "still set aside"),
        Mark("failed", "!", "the epoch failed"),
        Mark("away", "·", "away"),
    )
}
_DASHES = "━━", "• • •", "╍╍"


def timeline(cluster: ClusterResult) -> Grid:
    """Draw each agent's state in each epoch. Of too many, the most eventful are shown."""
    named = {each.user for epoch in cluster.epochs for each in epoch.incidents if each.user}
    troubled = {user for epoch in cluster.epochs for user in epoch.set_aside}
    everyone = sorted(named.union(wording.members(cluster)))
    by_interest = sorted(everyone, key=lambda user: (user not in troubled, user not in named))
    users = sorted(by_interest[:_MOST_USERS])
    rows = {user: _states(user, cluster.epochs) for user in users}

    def calm(place: int) -> tuple[bool, bool]:
        kinds = {marks[place].kind for marks in rows.values()}
        return kinds <= {"agreed", "away", "joined"}, not cluster.epochs[place].incidents

    places = sorted(sorted(range(len(cluster.epochs)), key=calm)[:_MOST_EPOCHS])
    grid = [(user, [marks[place] for place in places]) for user, marks in rows.items()]
    station = [_coordinator(cluster.epochs[place]) for place in places]
    if any(mark.kind == "crashed" for mark in station):
        grid.append(("coordinator", station))
    kinds = {mark.kind for _, marks in grid for mark in marks}
    cut = _shown_in_part(
        (len(users), len(everyone), "agent"), (len(places), len(cluster.epochs), "epoch")
    )
    return Grid(
        title="Who agreed in each epoch",
        headers=["Epoch", *(str(cluster.epochs[place].epoch) for place in places)],
        rows=grid,
        legend=[mark for kind, mark in _STATES.items() if kind in kinds],
        caption=cut and f"Shown are {cut}, chosen for what happened in them.",
    )


def _states(user: str, epochs: Iterable[EpochResult]) -> list[Mark]:
    """The mark of one user in each epoch."""
    marks, was_set_aside = [], False
    for epoch in epochs:
        incidents = [each for each in epoch.incidents if each.user == user]
        events = {each.event for each in incidents}
        if any(each.shows_dissent for each in incidents):
            kind = "dissented"
        elif "agent-restarted" in events:
            kind = "crashed"
        elif events & {"set-aside", "recheck"}:
            kind = "silent"
        elif "sat-out" in events:
            kind = "aside"
        elif not epoch.committed:
            kind = "failed"
        elif user not in epoch.agreed:
            kind = "away"
        else:
            kind = "rejoined" if was_set_aside else "joined" if "joined" in events else "agreed"
        was_set_aside = user not in epoch.agreed and (was_set_aside or "set-aside" in events)
        marks.append(_STATES[kind]._replace(hint="; ".join(map(str, incidents[:4]))))
    return marks


def _coordinator(epoch: EpochResult) -> Mark:
    """The mark of the coordinator in one epoch."""
    restarted = any(each.event == "coordinator-restarted" for each in epoch.incidents)
    kind = "crashed" if restarted else "agreed" if epoch.committed else "failed"
    return _STATES[kind]


def who_caches_what(cluster: ClusterResult, noun: str) -> Grid:
    """Draw each user's last cache, marking the files that others hold too."""
    copies = Counter(file for files in cluster.caches.values() for file in files)
    users = len(cluster.caches)

    def chip(file: str) -> Mark:
        count = copies[file]
        kind = "unique" if count == 1 else "common" if 2 * count > users else "shared"
        text = file[:_LONGEST_ID] + "…" * (len(file) > _LONGEST_ID)
        return Mark(kind, text if count == 1 else f"{text} \N{MULTIPLICATION SIGN}{count}")

    rows = []
    for user, files in sorted(cluster.caches.items())[:_MOST_USERS]:
        chips = [chip(file) for file in sorted(files, key=lambda file: (-copies[file], file))]
        if len(chips) > _MOST_FILES:
            chips[_MOST_FILES:] = [Mark("more", f"and {len(chips) - _MOST_FILES:,} more")]
        rows.append((user, chips))
    kinds = {mark.kind for _, chips in rows for mark in chips}
    meanings = {"unique": "only this user", "shared": "several users", "common": "most users"}
    unique = sum(count == 1 for count in copies.values())
    cut = _shown_in_part((len(rows), users, "user"))
    return Grid(
        title="Who caches what in the end",
        rows=rows,
        legend=[Mark(kind, "", meaning) for kind, meaning in meanings.items() if kind in kinds],
        caption=f"The caches hold {counted(len(copies), f'different {noun}')} in "
        f"{counted(copies.total(), 'slot')}: {unique:,} unique, {len(copies) - unique:,} shared."
        + (cut and f" Shown are {cut}; caches.csv has all."),
    )


def _shown_in_part(*counts: tuple[int, int, str]) -> str:
    """Name what is shown only in part, as in "24 of 30 agents". Empty if all is shown."""
    return " and ".join(
        f"{shown} of {counted(whole, noun)}" for shown, whole, noun in counts if shown < whole
    )


def where_requests_are_met(result: RunResult) -> Bars:
    def bar(design: str) -> Bar:
        hit_rate = designs[design].hit_rate
        return where_met_bar(design, wording.where_met(result, design), f"{hit_rate:.3f}")

    designs = wording.designs(result)
    meanings = [
        f"Under {name}, {meaning}."
        for name, meaning in wording.BASELINE_MEANINGS.items()
        if name in designs
    ]
    return Bars(
        title="Where the requested bytes come from" if result.sizes else "Where requests are met",
        bars=[bar(design) for design in designs],
        legend=WHERE_MET_LEGEND,
        caption=f"Beside each bar is the {metric_name('hit_rate', result.sizes)}: what the base "
        f"station need not send. {' '.join(meanings)} Neighbours serve each other under all.",
    )


def spread_of_gain(result: RunResult, spread: Spread) -> Bars:
    most = max(each.clusters for each in spread.bins)
    return Bars(
        title="How many clusters gained how much",
        bars=[
            Bar(
                f"{wording.percent(each.low)} to {wording.percent(each.high)}".replace(".0%", "%"),
                [(each.clusters / most, Mark("behind" if each.low < 0 else "ahead", ""))],
                f"{each.clusters:,}",
            )
            for each in spread.bins
        ],
        caption=wording.spread_of_gain(result, spread),
    )


def objective_by_epoch(result: RunResult) -> Lines | None:
    """Draw the objective over the epochs, or return None if there is no line to draw.

    A point of infinite efficiency, at which no power is spent, is left out.
    """
    epochs = [epoch for epoch in result.by_epoch if epoch.committed]
    if not result.gain or len(epochs) < 2:
        return None
    epochs = [*epochs[: -1 : math.ceil(len(epochs) / _MOST_POINTS)], epochs[-1]]
    metric, first, last = result.gain.metric, epochs[0].epoch, epochs[-1].epoch
    values = {epoch.epoch: measure(metric, [epoch]) for epoch in epochs}
    figures = [0.0, *(x for each in values.values() for x in each.values() if x < math.inf)]
    low, high = min(figures), max(figures)
    if low == high:
        return None
    kinds = {name: f"line-{place}" for place, name in enumerate([PLAN, *result.baselines])}
    dashes = dict(zip(kinds, _DASHES, strict=True))
    designs = wording.designs(result)
    return Lines(
        title=f"{metric_name(metric, result.sizes).capitalize()} of the mean cluster, by epoch",
        lines={
            kinds[name]: [
                ((epoch - first) / (last - first), (each[name] - low) / (high - low))
                for epoch, each in values.items()
                if each[name] < math.inf
            ]
            for name in designs
        },
        x_labels=(f"Epoch {first:,}", f"Epoch {last:,}"),
        y_labels=(wording.amount(metric, low), wording.amount(metric, high)),
        legend=[Mark(kinds[name], dashes[name], name) for name in designs],
    )
