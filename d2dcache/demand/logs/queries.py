"""The query of a URL, which is part of a file's id unless --query says otherwise."""

import re

from ...common.wording import listed, shown
from ...tables.arrow import pa, pc
from ...tables.options import column_names
from ...tables.rows import Cells, Rows

_WITH_QUERY = r"^([^\s?]+)\?(\S*=.*|\S*\w\S*)$"


def cut_queries(rows: Rows, role: str) -> None:
    """Drop from the URLs in a role what --query does not keep."""
    cells, names = rows[role], column_names(rows.options.query)

    def kept(url: re.Match[str]) -> str:
        pairs = sorted(each for each in url[2].split("&") if each.partition("=")[0] in names)
        return f"{url[1]}?{'&'.join(pairs)}" if pairs else url[1]

    if not names:
        _require_few_queries(rows, cells)
    elif names == ["drop"]:
        cells.values = pc.replace_substring_regex(cells.values, _WITH_QUERY, r"\1")
    elif names != ["keep"]:
        if absent := [n for n in names if not cells.match(f"[?&]{re.escape(n)}([=&]|$)").any()]:
            raise rows.table.error(f"--query names {listed(absent)}, which no file's query has")
        blocks = (chunk.to_pylist() for chunk in cells.values.chunks)
        cells.values = pa.chunked_array([re.sub(_WITH_QUERY, kept, n) for n in b] for b in blocks)


def _require_few_queries(rows: Rows, cells: Cells) -> None:
    """Refuse queries that make most of the files, since they may be tokens as well as videos."""
    has_query = cells.match(_WITH_QUERY)
    if not has_query.any() or not (has_query := has_query & (is_used := cells.counts() > 0)).any():
        return
    files = cells.values.filter(is_used).unique()
    paths = len(pc.replace_substring_regex(files, _WITH_QUERY, r"\1").unique())
    if 2 * paths < len(files):
        example = shown(cells.values[has_query.argmax()].as_py())
        raise rows.table.error(
            f"there are {len(files):,} files with their queries, as in {example}, but {paths:,} "
            "without. Set --query keep if the query says which file it is, --query drop if it does "
            "not, or --query NAME,... for the parts of it that do"
        )
    rows.notes.append("a query is part of a file's id (else set --query drop)")
