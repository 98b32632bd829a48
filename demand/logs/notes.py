"""What the line that says how a log was read has to say."""

from collections import Counter

import numpy as np

from ...common.wording import counted, listed
from ...tables.body import Body
from ...tables.formats.access_log import AccessLog
from ..log import Log
from .roles import Roles

_LEAST_USERS_TO_JUDGE = 10
_SUSPECT_SHARE = 0.9


def column_notes(body: Body, roles: Roles, details: dict[str, str]) -> list[str]:
    """Which columns were used, with `details` on some roles, and which were not."""
    columns, used = roles.columns, []
    for role in ("user", "file", "weight", "time", "size"):
        if role in columns:
            clock = columns.get("clock") if role == "time" else None
            label = body.label(columns[role]) + (
                "" if clock is None else f" with {body.label(clock)}"
            )
            used.append(f"{role} = {label}" + (f" ({details[role]})" if details.get(role) else ""))
    notes = [", ".join(used)]
    if "time" in roles.guessed:
        number = columns["time"] + 1
        notes.append(
            f"if column {number} holds no times, set --time-column none, --size-column {number} "
            f"or --weight-column {number}"
        )
    if isinstance(body.table, AccessLog):
        return notes
    if "rating" in columns:
        doubt = "" if body.names else f" (else set --weight-column {columns['rating'] + 1})"
        notes.append(f"each rating in {body.label(columns['rating'])} is one view{doubt}")
    elif "weight" not in columns:
        notes.append("each row is one view")
    unused = [n for n in range(body.width) if n not in columns.values() and body.values(n)]
    unused = [column for column in unused if column not in body.table.index_columns]
    if unused and body.names:
        notes.append(f"not used: {listed([body.names[column] for column in unused])}")
    elif unused:
        notes.append(f"not used: {', '.join(map(body.label, unused[:8]))}")
    return notes


def left_out(body: Body) -> str:
    """The requests of a web log that are no views."""
    logs = [table for table in body.tables if isinstance(table, AccessLog)]
    counts = sum((log.left_out for log in logs), Counter[str]())
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
    return f"skipped {counted(counts.total(), 'request')} ({reasons})" if counts else ""


def lone_users(log: Log, label: str) -> str:
    once = int(np.count_nonzero(np.bincount(log.user_index) == 1))
    if len(log.users) < _LEAST_USERS_TO_JUDGE or once < _SUSPECT_SHARE * len(log.users):
        return ""
    return (
        f"{once:,} of the {len(log.users):,} users appear only once, so {label} is probably a "
        "request id (choose another with --user-column)"
    )
