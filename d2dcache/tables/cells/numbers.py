"""Columns of numbers, with a decimal point or comma, and of amounts that may carry units."""

import re
from functools import partial

import numpy as np

from ...planner.arrays import Floats
from ..arrow import pa, pc, try_cast
from ..rows import Cells, Rows
from ..units import BYTES, NO_UNIT, SECONDS, Unit, split_amount, unit_in_title, unit_named

LARGEST = 1e100
"""The largest number that is read. It is far enough below overflow that sums and squares stay
finite."""
MISSING = r"(?i)^(?:|-|n/?a|nan|null|none|unknown|\\n)$"

_GROUPING = "' \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_MARKS = {"point": (".", "," + _GROUPING), "comma": (",", "." + _GROUPING)}
"""For each value of --decimal, the decimal mark and the characters that may separate thousands."""
_PATTERNS = {
    name: (
        rf"^[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?$"
    )
    for name, (mark, grouping) in _MARKS.items()
}
_NUMBER = re.compile("|".join(_PATTERNS.values()) + "|^(?i:[-+]?(?:nan|inf|infinity))$")


def is_number(text: str) -> bool:
    return _NUMBER.match(text) is not None


def parse_numbers(
    rows: Rows,
    role: str,
    name: str = "",
    *,
    signed: bool = False,
    empty: float | None = None,
    text: pa.Array = None,
) -> Floats:
    """A role's values, or the `text` for them, as numbers with the decimal mark that fits most.

    If `empty` is given, an empty cell counts as that.
    """
    name = f"the {name or role}"
    cells = Cells(rows[role].values if text is None else text, rows[role].codes)
    cells.values = cells.values if empty is None else pc.utf8_lpad(cells.values, 1, "0")
    values = point = comma = cells.map(partial(_parse, "point"))
    are_digits = pc.all(pc.ascii_is_decimal(cells.values)).as_py()
    if has_marks := not are_digits and cells.match("[.,]").any():
        comma = cells.map(partial(_parse, "comma"))
    rows.require(role, ~(np.isnan(point) & np.isnan(comma)), name, "is not a finite number")
    if has_marks:
        counts, decimal, delimiter = rows[role].counts(), rows.options.decimal, rows.table.delimiter
        not_points, not_commas = (counts[np.isnan(each)].sum() for each in (point, comma))
        if (not_commas, decimal != "comma") < (not_points, True):
            values = comma
            rows.notes.append("decimal commas")
        elif not (not_points or not_commas or decimal) and (point != comma)[counts > 0].any():
            # 1,234 is always ambiguous. 1.234 is so only in a table with semicolons.
            complaint = "may have decimals or thousands; set --decimal point or --decimal comma"
            is_unclear = (point != comma) & (cells.match(",") | (delimiter == ";"))
            rows.require_clear(role, is_unclear, name, complaint)
            rows.notes += ["decimal points (else set --decimal)"] * (delimiter not in (",", None))
        complaint = "has another decimal mark than the rest of its column"
        rows.require(role, ~np.isnan(values), name, complaint)
    rows.require(role, (values >= 0) | signed, name, "is negative")
    is_in_range = (values <= LARGEST) & (values >= -LARGEST)
    rows.require(role, is_in_range, name, f"is not a finite number up to {LARGEST:g}")
    return values if empty is None else np.where(rows[role].match("^$"), empty, values)


def _parse(mark: str, text: pa.Array) -> Floats:
    """The cells as numbers with this decimal mark, and NaN for each that is none."""
    if mark == "point" and (plain := try_cast(text, pa.float64())) is not None:
        return np.asarray(plain)
    text = pc.if_else(pc.match_substring_regex(text, _PATTERNS[mark]), text, "nan")
    text = pc.replace_substring_regex(text, f"[{_MARKS[mark][1]}]", "")
    return np.asarray(pc.replace_substring(text, ",", ".").cast(pa.float64()))


def read_amounts(rows: Rows, role: str, title: str, optional: bool = False) -> Unit:
    """Read a role as amounts, such as 8GB or 4:31, and return the unit that they are then in.

    That is the unit in the column's `title`, or else bytes or seconds, or none if no cell has one.
    If `optional`, a cell that is empty or says `n/a` is NaN.
    """
    cells, unit = rows[role], unit_in_title(title)
    is_missing = cells.match(MISSING) & optional
    text, scales = pc.if_else(is_missing, "0", cells.values), np.where(is_missing, np.nan, 1)
    if (has_unit := cells.match("[:a-df-zA-DF-Z]") & ~is_missing).any():
        amounts = [split_amount(each, unit) for each in text.filter(has_unit).to_pylist()]
        numbers = pa.array([number for number, _ in amounts])
        text = pa.chunked_array([pc.replace_with_mask(text.combine_chunks(), has_unit, numbers)])
        scales[has_unit] = [1 if own is NO_UNIT else own.scale / unit.scale for _, own in amounts]
        bases, counts = np.full(len(text), ""), cells.counts() * ~(is_missing | cells.match("^0$"))
        bases[has_unit] = [own.base for _, own in amounts]
        is_time = 2 * counts[bases == SECONDS].sum() > counts.sum()
        base = unit.base or (SECONDS if is_time else BYTES if BYTES in bases[counts > 0] else "")
        # Among files' sizes, a bare 512 is bytes. Anywhere else it needs a unit in the title.
        may_be_bare = bool(unit.base) or (role == "size" and not is_time)
        fits = (bases == base) | (counts == 0) | (bases == "") & may_be_bare
        rows.require(role, fits, f"the {role}", "is not written like the rest of its column")
        unit = unit if unit.base else unit_named(base)
    cells.values = parse_numbers(rows, role, text=text) * scales
    return unit
