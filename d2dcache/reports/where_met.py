"""The bars that show where requests were met, which every kind of report draws alike."""

from collections.abc import Iterable

from .page import Bar, Mark

_PLACES = ("own", "own cache"), ("neighbour", "a neighbour"), ("station", "the base station")
WHERE_MET_LEGEND = [Mark(kind, "", place) for kind, place in _PLACES]


def where_met_bar(label: str, shares: Iterable[float], note: str) -> Bar:
    """A bar of the shares that the own cache, a neighbour and the base station met."""
    parts = [
        (share, Mark(kind, f"{share:.0%}", f"{place}: {share:.1%}"))
        for share, (kind, place) in zip(shares, _PLACES, strict=True)
    ]
    return Bar(label, parts, note)
