"""From a source in any form to its contacts."""

from dataclasses import replace

import numpy as np

from ...common.wording import counted, format_period
from ...demand import ReadOptions
from ...planner import InputError
from ...tables.body import Body
from ...tables.opening import body_of
from ...tables.sources import TableSource, open_files
from ..contacts import MAX_CONTACTS, Contacts, RawContacts, too_many
from . import columns, simulators, tables


def read_trace(source: TableSource, range_m: float | None, log_options: ReadOptions) -> Contacts:
    """The options describe the log, so only those on spelling and on bad rows carry over."""
    shared = ("encoding", "decimal", "date_order", "time_unit", "skip_bad_rows")
    options = ReadOptions(**{name: getattr(log_options, name) for name in shared})
    with open_files(source) as files:
        if body := simulators.open_commands(files, simulators.NS2, options):
            return _contacts(body, simulators.read_ns2(body, _needed(range_m, body)))
        if body := simulators.open_commands(files, simulators.ONE, options):
            _refuse(range_m, body)
            return _contacts(body, simulators.read_connections(body, options))
        with body_of(source, files, options, columns.is_header, columns.preamble) as body:
            roles = columns.find_roles(body, has_range=range_m is not None)
            if "other" not in roles:
                found = tables.read_positions(body, roles, options, _needed(range_m, body))
            else:
                _refuse(range_m, body)
                found = tables.read_meetings(body, roles, options)
            found.notes.insert(1, columns.described(body, roles))
            return _contacts(body, found)


def _needed(range_m: float | None, body: Body) -> float:
    if range_m is None:
        raise InputError(
            f"{body.name} holds positions, so say how near two people must be: add --range, in "
            "metres"
        )
    return range_m


def _refuse(range_m: float | None, body: Body) -> None:
    if range_m is not None:
        raise InputError(f"--range is for positions, and {body.name} lists contacts; leave it out")


def _contacts(body: Body, found: RawContacts) -> Contacts:
    people, one, other, start, end, notes = found
    if len(one) > MAX_CONTACTS:
        raise too_many(body.name)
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
    return replace(contacts, description=body.describe(facts, notes))
