"""Columns of ids, which stay text."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.wording import listed
from ..arrow import pa, pc
from ..rows import Cells, Rows
from ..table import LIST, SPREADSHEET_ERROR

NO_ID = f"^$|^{SPREADSHEET_ERROR}|^{LIST}"
_RESPELLED = r"^(?:-|NULL|\\N|\d+\.0|\d[.,]\d+E\+\d\d)$"
"""What databases, pandas and spreadsheets make of a missing id, or of one that is a number."""


class Ids(NamedTuple):
    """A column's distinct ids, sorted, and each cell's position among them."""

    ids: tuple[str, ...]
    positions: NDArray[np.int32]

    @classmethod
    def of(cls, cells: Cells) -> "Ids":
        pa.default_memory_pool().release_unused()
        encoded = cells.values.cast(pa.large_string()).dictionary_encode().combine_chunks()
        known, numbers = encoded.dictionary, encoded.indices.to_numpy()
        is_used = np.zeros(len(known), dtype=np.bool_)
        is_used[numbers[cells.counts() > 0]] = True
        unusual = pc.or_(pc.invert(pc.string_is_ascii(known)), pc.starts_with(known, "="))
        respelled = pa.array(map(plain_id, known.filter(unusual).to_pylist()), known.type)
        known = pc.replace_with_mask(known, unusual, respelled)
        ids = known.filter(is_used).unique().sort()
        positions = pc.index_in(known, ids).fill_null(0).to_numpy()[numbers]
        return cls(tuple(ids.to_pylist()), positions[cells.codes])

    def cells(self) -> list[str]:
        return [self.ids[position] for position in self.positions.tolist()]

    def note(self, name: str) -> str:
        """A note on ids that an export may have changed, or that differ only as typos do."""
        ids = pa.array(self.ids, pa.large_string())
        if odd := ids.filter(pc.match_substring_regex(ids, _RESPELLED))[:2].to_pylist():
            return f"{name}s such as {listed(odd)} are taken as written"
        folded = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(ids, "NFKC")), ".")
        groups = folded.dictionary_encode().indices.to_numpy()
        twins = ids.filter(groups == np.bincount(groups).argmax())[:2].to_pylist()
        return f"{name}s that look alike stay apart ({listed(twins)})" if len(twins) > 1 else ""


def plain_id(text: str) -> str:
    """An id with one spelling for each accented letter, and without a spreadsheet's ="007"."""
    if text.startswith('="') and text.endswith('"') and len(text) > 3 and '"' not in text[2:-1]:
        text = text[2:-1]
    return unicodedata.normalize("NFC", text)


def require_ids(rows: Rows, *roles: str) -> None:
    """Reject the rows in which any of these roles is empty, a list or a spreadsheet's error."""
    for role in filter(rows.__contains__, roles):
        rows.require(role, ~rows[role].match(NO_ID), f"the {role}", "is no id")


def joined_ids(columns: Sequence[Ids]) -> Ids:
    """One id for each row from its ids in several columns, such as `Harbour | 1 | 2`.

    Empty cells at the end are left out, and a `|` within a cell is doubled, so that different rows
    never get one id.
    """
    combinations = np.zeros(len(columns[0].positions), dtype=np.int64)
    for ids, positions in columns:
        codes = combinations * len(ids) + positions
        _, first_rows, combinations = np.unique(codes, return_index=True, return_inverse=True)
    cells = [[ids[n].replace("|", "||") for n in places[first_rows]] for ids, places in columns]
    names = [re.sub(r"( \| )+$", "", " | ".join(row)).lstrip() for row in zip(*cells, strict=True)]
    return Ids.of(Cells(pa.chunked_array([names]), combinations.astype(np.int32)))
