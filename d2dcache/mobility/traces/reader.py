"""Read a trace in any form into its contacts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.errors import InputError
from ...common.wording import counted, format_duration, format_period, listed
from ...tables.body import Body
from ...tables.cells.numbers import is_number
from ...tables.opening import open_body
from ...tables.options import ReadOptions
from ...tables.sources import TableSource, open_files
from ..contacts import MAX_CONTACTS, NOBODY, Contacts, RawContacts, too_many
from . import simulators
from .columns import trace_columns
from .positions import from_places
from .roles import is_header, parse_roles
from .rows import meetings, positions, read_rows


def read_trace(
    source: TableSource,
    range_m: float | None,
    options: ReadOptions,
    columns: str | Sequence[str] | None = None,
) -> Contacts:
    """Read a trace. `range_m` and `columns` are the values of --range and --contact-columns."""
    given, options = [] if columns is None else parse_roles(columns), options.for_other_tables()
    with open_files(source) as files:
        commands = simulators.open_commands(files, options.encoding)
        with open_body(source, options, is_header, commands or files) as body:
            if not commands:
                return _contacts(body, _read_table(body, given, range_m))
            if given:
                raise body.table.error("--contact-columns is for tables; leave it out")
            if metres := _checked_range(body, range_m, body.table.form == simulators.NS2.form):
                return _contacts(body, simulators.read_ns2(body, metres))
            return _contacts(body, simulators.read_connections(body))


def _read_table(body: Body, given: list[str], range_m: float | None) -> RawContacts:
    is_simulated = _skip_bounds(body)
    columns = trace_columns(body, given, range_m is not None or is_simulated)
    metres = _checked_range(body, range_m, "x" in columns or "latitude" in columns)
    labels = (f"{role} = {body.label(*each)}" for role, each in columns.items())
    body.notes += [", ".join(labels), body.unused([n for each in columns.values() for n in each])]
    rows, spelling = read_rows(body, columns)
    if metres:
        found = positions(body, rows, metres, is_simulated)
    else:
        found = meetings(body, rows, is_guess=not (given or body.names))
    found = from_places(body.name, found) if "place" in columns else found
    found.notes[0] += f", times in {spelling}"
    return found


def _skip_bounds(body: Body) -> bool:
    """Skip the line of bounds that the simulator ONE writes above positions, if there is one."""
    has_bounds = False
    for part in (part for part in body.parts if not part.names and len(part.sample) > 1):
        first, second = part.sample[:2]
        shape = (first.filled, second.filled) if all(map(is_number, first.cells[:6])) else None
        if shape in ((6, 4), (8, 4), (8, 5)):
            has_bounds, part.first_line = True, second.line
            body.sample = body.sample[1:] if part is body.parts[0] else body.sample
    return has_bounds


def _checked_range(body: Body, range_m: float | None, are_positions: bool) -> float | None:
    """Return the range, which positions must have and other forms must not."""
    if are_positions and range_m is None:
        raise InputError(
            f"{body.name} holds positions, so say how near two people must be: add --range, in "
            "metres"
        )
    if not are_positions and range_m is not None:
        raise InputError(f"--range is for positions, and {body.name} lists contacts; leave it out")
    return range_m


def _contacts(body: Body, found: RawContacts) -> Contacts:
    """Drop contacts with nobody or with oneself, merge the rest, and describe the reading."""
    people, one, other, start, end, notes = found
    if len(one) > MAX_CONTACTS:
        raise too_many(body.name)
    is_person = np.array([not NOBODY.fullmatch(each) for each in people])
    if not is_person.all():
        kept, places = is_person[one] & is_person[other], np.cumsum(is_person, dtype=np.int32) - 1
        markers = listed(list(filter(NOBODY.fullmatch, people)))
        notes.append(f"skipped {counted(int((~kept).sum()), 'contact')} with nobody ({markers})")
        people = tuple(each for each in people if not NOBODY.fullmatch(each))
        one, other, start, end = places[one[kept]], places[other[kept]], start[kept], end[kept]
    if not (is_pair := one != other).all():
        alone = counted(int(np.count_nonzero(~is_pair)), "contact")
        notes.append(f"skipped {alone} of a person with themselves")
        one, other, start, end = one[is_pair], other[is_pair], start[is_pair], end[is_pair]
    if not len(one):
        count = "1 person" if len(people) == 1 else f"{len(people):,} people"
        raise InputError(f"{body.name} has {count} and no contact ({notes[0]})")
    contacts = Contacts.of(people, one, other, start, end)
    facts = (
        f"{counted(len(contacts.start), 'contact')} among {len(people):,} people, "
        f"{format_period(contacts.since, contacts.until)}"
    )
    typical = format_duration(round(float(np.median(contacts.end - contacts.start)), 3))
    caveat = f"Contacts are taken to carry any amount of data; the typical one lasts {typical}."
    return replace(contacts, description=f"{body.describe(facts, notes)} {caveat}")
