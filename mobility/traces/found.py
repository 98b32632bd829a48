"""What the reader of each form hands over."""

from typing import NamedTuple

from ...demand.learning.views import Indices
from ...planner import InputError
from ...planner.arrays import Floats
from ..contacts import MAX_CONTACTS


class Found(NamedTuple):
    """Contacts in any order, which may overlap."""

    people: tuple[str, ...]
    one: Indices
    other: Indices
    start: Floats
    end: Floats
    notes: list[str]
    """The first names the form."""


def too_many(name: str) -> InputError:
    return InputError(
        f"{name} is past the limit of {MAX_CONTACTS:,} contacts; use a shorter period or fewer "
        "people"
    )
