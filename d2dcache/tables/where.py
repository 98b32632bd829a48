"""Keeping only the rows that --where asks for, as COLUMN=VALUE or COLUMN!=VALUE.

A row must pass in every column that has a condition. Several values for one are alternatives.
"""

import unicodedata

import numpy as np

from ..common.errors import warn
from ..common.wording import counted, first_few, listed, shown
from .body import Body
from .cells.ids import Ids
from .options import parse_condition
from .rows import Rows

Conditions = dict[int, dict[str, bool]]
"""For each column, whether each value that is named for it is wanted."""


def filter_sample(body: Body) -> Conditions:
    """Parse the conditions, and keep the sample's passing rows if it has any."""
    conditions: Conditions = {}
    for name, value, is_wanted in map(parse_condition, body.options.conditions):
        conditions.setdefault(body.chosen(name, "--where")[0], {})[_comparable(value)] = is_wanted
    kept = [r for r in body.sample if all(_passes(each, r[n]) for n, each in conditions.items())]
    body.sample = kept or body.sample
    return conditions


def filter_rows(body: Body, rows: Rows, conditions: Conditions) -> None:
    """Keep the passing rows. The role of each column that has a condition is its number."""
    if not conditions:
        return
    columns = {column: Ids.of(rows.pop(str(column))) for column in conditions}
    holds = {n: f"{body.label(n)} holds {most_common(ids)}" for n, ids in columns.items()}
    passes = [
        np.array([_passes(conditions[n], x) for x in ids])[at] for n, (ids, at) in columns.items()
    ]
    kept = np.logical_and.reduce(passes)
    rows.keep(kept, f"no row passes --where: {'; '.join(holds.values())}")
    body.notes.append(f"--where kept {kept.sum():,} of {counted(len(kept), 'row')}")
    for column, named in conditions.items():
        if unmet := sorted(set(named).difference(map(_comparable, columns[column].ids))):
            warn(f"{body.name}: --where names {listed(unmet)}, which no row has: {holds[column]}")


def most_common(column: Ids) -> str:
    """A column's most frequent values with their counts, for a message."""
    counts = np.bincount(column.positions)
    by_count = {column.ids[n]: counts[n] for n in np.argsort(-counts, kind="stable")}
    return first_few(list(by_count), 8, lambda value: f"{shown(value)} ({by_count[value]:,})")


def _passes(named: dict[str, bool], cell: str) -> bool:
    return named.get(_comparable(cell), not any(named.values()))


def _comparable(value: str) -> str:
    """A value in one Unicode form, with true and false in lower case, as formats differ in that."""
    is_boolean = value.lower() in ("true", "false")
    return value.lower() if is_boolean else unicodedata.normalize("NFC", value)
