"""The query of a URL, which is part of a file's id unless --query says otherwise."""

import re

from ...common.wording import shown
from ...tables.arrow import pa, pc
from ...tables.options import column_names
from ...tables.rows import Rows

_WITH_QUERY = r"^([^\s?]+)\?(\S*[=\w]\S*)$"


def cut_queries(rows: Rows, role: str) -> None:
    """Drop what --query does not keep. Refuses queries that make most of the files unless it is
    given, since they may be tokens as well as videos."""
    cells, names = rows[role], column_names(rows.options.query)

    def kept(url: re.Match[str]) -> str:
        pairs = sorted(each for each in url[2].split("&") if each.partition("=")[0] in names)
        return f"{url[1]}?{'&'.join(pairs)}" if pairs else url[1]

    has_query = cells.match(_WITH_QUERY)
    if names == ["drop"]:
        cells.values = pc.replace_substring_regex(cells.values, _WITH_QUERY, r"\1")
    elif names and names != ["keep"]:
        for name in (each for each in names if not cells.match(f"[?&]{re.escape(each)}\\b").any()):
            raise rows.table.error(f"--query names {shown(name)}, which no file's query has")
        blocks = (chunk.to_pylist() for chunk in cells.values.chunks)
        cells.values = pa.chunked_array([re.sub(_WITH_QUERY, kept, n) for n in b] for b in blocks)
    elif not names and has_query.any() and (has_query & (is_used := cells.counts() > 0)).any():
        files = cells.values.filter(is_used).unique()
        paths = len(pc.replace_substring_regex(files, _WITH_QUERY, r"\1").unique())
        example = cells.values[(has_query & is_used).argmax()].as_py()
        if 2 * paths < len(files):
            raise rows.table.error(
                f"there are {len(files):,} files with their queries, as in {shown(example)}, but "
                f"{paths:,} without. Set --query keep if the query says which file it is, --query "
                "drop if it does not, or --query NAME,... for the parts of it that do"
            )
        rows.notes.append("a query is part of a file's id (else set --query drop)")
