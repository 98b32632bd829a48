"""Time zones, as a name or an offset after a time of day gives them."""

_HOURS_EAST = {
    **{"": 0, "z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
"""The names that mean one zone only. CST, IST and BST each mean several."""


def seconds_east(name: str, offset_s: float | None = None) -> float | None:
    """How far a zone is ahead of UTC, or None if it has only a name, and that is not known.

    In `CEST+0200` the name and the offset say the same thing, so an offset counts alone.
    """
    if offset_s is not None:
        return offset_s
    hours = _HOURS_EAST.get(name.lower())
    return None if hours is None else hours * 3600
