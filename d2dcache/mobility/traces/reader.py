"""Read a trace in any form into its contacts."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...common.errors import InputError
from ...common.options import flag_of
from ...common.wording import counted, format_duration, format_period, listed
from ...demand import ReadOptions
from ...tables.body import Body, NoRowsError
from ...tables.cells.times import skipping_odd_times
from ...tables.opening import add_partitions, open_body
from ...tables.options import carried_over
from ...tables.sources import TableSource, open_files, source_name
from ...tables.table import RowError, TableRow
from ..contacts import MAX_CONTACTS, NOBODY, Contacts, RawContacts, too_many
from . import simulators
from .advice import ColumnAdvice
from .columns import TraceColumns, UnclearColumnsError
from .roles import Roles, has_positions, is_header, parse_roles, preamble
from .rows import TraceRows
from .sample import TraceSample

_SHARED = ("encoding", "decimal", "date_order", "time_unit", "time_format", "skip_bad_rows")
"""The reading options that apply to a trace as well as to a log."""
_LOG_FLAGS = [flag_of(name) for name in ReadOptions.__struct_fields__ if name not in _SHARED]
_LOG_ADVICE = re.compile(f"(; (?:(?!; ).)*| with )(?:--no-header|{'|'.join(_LOG_FLAGS)})(?!.*; ).*")
"""The end of an error message that advises an option which only a log takes."""


def read_trace(
    source: TableSource,
    range_m: float | None,
    log_options: ReadOptions,
    columns: str | Sequence[str] | None = None,
) -> Contacts:
    """Read a trace. `range_m` and `columns` are the values of --range and --contact-columns."""
    options = carried_over(log_options, *_SHARED)
    try:
        given = [] if columns is None else parse_roles(columns)
        return skipping_odd_times(partial(_read, source, range_m, given), options)
    except InputError as error:
        # Tables are read by code that logs share, and its advice may name options for logs.
        advice = "; save the trace alone as CSV" * (not isinstance(error, NoRowsError))
        if isinstance(error, RowError):
            advice = "; repair it, name the columns with --contact-columns, or set --skip-bad-rows"
        message = _LOG_ADVICE.sub(advice, str(error)).replace("are no users", "are no contacts")
        raise InputError(message) from None


def _read(
    source: TableSource, range_m: float | None, given: list[str], options: ReadOptions
) -> Contacts:
    with open_files(source) as files:
        if commands := simulators.open_commands(files, options):
            body, grammar = commands
            if given:
                raise body.table.error("--contact-columns is for tables; leave it out")
            if metres := _checked_range(body, range_m, grammar is simulators.NS2):
                return _contacts(body, simulators.read_ns2(body, metres, files[0].path))
            return _contacts(body, simulators.read_connections(body, options))
        bounds: list[bool] = []

        def skipped_rows(rows: list[TableRow]) -> int:
            comments, has_bounds = preamble(rows)
            bounds.append(has_bounds)
            return comments + has_bounds

        with open_body(source, options, is_header, skipped_rows, files) as body:
            add_partitions(body, source_name(source))
            return _contacts(body, _read_table(body, given, range_m, any(bounds), options))


def _read_table(
    body: Body, given: list[str], range_m: float | None, has_bounds: bool, options: ReadOptions
) -> RawContacts:
    """Read a table by the columns given or guessed. A guess that fails is refused with advice."""
    sample = TraceSample.of_first_rows(body, options.time_format)
    expects_positions = range_m is not None or has_bounds
    columns = TraceColumns(sample, given, expects_positions)
    try:
        if not given:
            columns.check_guess()
        if not columns.roles:
            raise UnclearColumnsError
        is_settled = given or body.names or expects_positions
        if has_positions(columns.roles) and not (is_settled or sample.lists_everyone()):
            # Fractions alone made these positions. Before --range is advised, that must hold up.
            advice = ColumnAdvice(sample, options, expects_positions)
            if (best := advice.tried(range_m)) != columns.roles:
                raise InputError(f"{_cannot_tell(sample, {})}; {advice.worded(best, range_m)}")
        metres = _checked_range(body, range_m, has_positions(columns.roles))
        rows = TraceRows(body, columns, options)
        return rows.positions(metres) if metres else rows.meetings()
    except UnclearColumnsError as error:
        advice = ColumnAdvice(sample, options, expects_positions)
        best = advice.tried(range_m)
        cause = str(error) or _cannot_tell(sample, best)
        raise InputError(f"{cause}; {advice.worded(best, range_m)}") from None


def _cannot_tell(sample: TraceSample, likeliest: Roles) -> str:
    """The start of a refusal. If only a role or two lack a name, it says which."""
    body, unclear = sample.body, [role for role in likeliest if not sample.named[role]]
    what = f"which of {body.first_row} is {' and which is '.join(map(repr, unclear))}"
    what = what if 0 < len(unclear) < 3 else f"what {body.first_row} are"
    return str(body.table.error(f"cannot tell {what}", body.first_line))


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
