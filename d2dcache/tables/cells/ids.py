"""Columns of ids, which stay text."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.wording import listed
from ..arrow import flags, pa, pc
from ..table import SPREADSHEET_ERROR, Block

_LEAST_CELLS_TO_ENCODE = 500_000


class Ids(NamedTuple):
    """A column of ids."""

    ids: tuple[str, ...]
    """The distinct ids, sorted."""
    positions: NDArray[np.int32]
    """Each cell's position among them."""


def plain_id(text: str) -> str:
    """An id with one spelling for each accented letter, and without a spreadsheet's ="007"."""
    if text.startswith('="') and text.endswith('"') and len(text) > 3 and '"' not in text[2:-1]:
        text = text[2:-1]
    return unicodedata.normalize("NFC", text)


def require_ids(cells: Block, name: str, one_is_enough: bool = False) -> None:
    """Refuse a cell that is empty or holds a spreadsheet's error.

    If `one_is_enough`, cells may be empty as long as their row has one that is filled.
    """
    missing = cells.equals("")
    if one_is_enough:
        missing = missing.reshape(-1, cells.width).all(axis=1).repeat(cells.width)
    missing |= flags(pc.starts_with(cells.text, SPREADSHEET_ERROR))
    if missing.any():
        raise cells.error(missing, f"the {name}", "is no id; fill it in, or set --skip-bad-rows")


class IdColumn:
    """Gathers a column of ids, keeping each distinct id once and a small number for each cell."""

    def __init__(self, name: str, may_be_empty: bool = False) -> None:
        self._name, self._may_be_empty = name, may_be_empty
        self._known = pa.array([], pa.large_string())
        self._codes: list[NDArray[np.int32]] = []
        self._waiting: list[pa.Array] = []
        self.note = ""

    def check(self, cells: Block) -> None:
        if not self._may_be_empty:
            require_ids(cells, self._name)

    def add(self, cells: Block) -> None:
        self.check(cells)
        self._waiting.append(cells.text.cast(pa.large_string()))
        # Encoding hashes the known ids again, so waiting for more cells than that keeps it linear.
        if sum(map(len, self._waiting)) > max(_LEAST_CELLS_TO_ENCODE, 2 * len(self._known)):
            self._encode()

    def finish(self) -> Ids:
        self._encode()
        known = self._known
        unusual = pc.or_(pc.invert(pc.string_is_ascii(known)), pc.starts_with(known, "="))
        respelled = pa.array(map(plain_id, known.filter(unusual).to_pylist()), known.type)
        known = pc.replace_with_mask(known, unusual, respelled)
        ids = known.unique().sort()
        if twins := _similar_ids(ids):
            self.note = f"{self._name}s that look alike stay apart ({listed(twins[:2])})"
        positions = pc.index_in(known, ids).to_numpy()
        codes = np.concatenate([positions[codes] for codes in self._codes])
        self._codes.clear()
        return Ids(tuple(ids.to_pylist()), codes)

    def _encode(self) -> None:
        """Turn the waiting cells into numbers, and add their new ids to the known ones."""
        encoded = pa.concat_arrays([self._known, *self._waiting]).dictionary_encode()
        self._codes.append(encoded.indices[len(self._known) :].to_numpy())
        self._known = encoded.dictionary
        self._waiting.clear()


def joined_ids(columns: Sequence[Ids]) -> Ids:
    """One id for each row from its ids in several columns, such as `Harbour | 1 | 2`.

    Empty cells at the end are left out, and a `|` within a cell is doubled, so that different rows
    never get one id.
    """
    combinations = np.zeros(len(columns[0].positions), dtype=np.int64)
    for ids, positions in columns:
        codes = combinations * len(ids) + positions
        _, first_rows, combinations = np.unique(codes, return_index=True, return_inverse=True)
    cells = [[ids[n] for n in positions[first_rows].tolist()] for ids, positions in columns]
    names = np.array([_joined_id(list(each)) for each in zip(*cells, strict=True)], dtype=object)
    distinct, ranks = np.unique(names, return_inverse=True)
    return Ids(tuple(distinct.tolist()), ranks.astype(np.int32)[combinations])


def _joined_id(cells: list[str]) -> str:
    while cells and not cells[-1]:
        cells.pop()
    return " | ".join(cell.replace("|", "||") for cell in cells).lstrip()


def _similar_ids(ids: pa.Array) -> list[str]:
    """Ids that differ only in case, width, kind of space or a last full stop, as typos do."""
    folded = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(ids, "NFKC")), ".")
    if pc.all(pc.equal(folded, ids)).as_py():
        return []
    groups = folded.dictionary_encode().indices.to_numpy()
    twins: list[str] = ids.filter(groups == np.bincount(groups).argmax()).to_pylist()
    return twins if len(twins) > 1 else []
