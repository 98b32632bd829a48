"""The caches.csv of an earlier plan or run."""

from collections import defaultdict
from pathlib import Path

from ...storage.csv_output import unguarded
from ..read_options import ReadOptions
from .cells.ids import plain_id, require_ids
from .header import find_body
from .logs.roles import is_log_header
from .opening import open_table
from .table import listed


def read_caches_table(path: Path) -> dict[str, dict[str, list[str]]]:
    options = ReadOptions()

    def is_header(cells: list[str]) -> bool:
        return is_log_header(cells, options)

    body = find_body(open_table(path, options, is_header), None, is_header)
    found = {role: body.named(role, "rename one of them") for role in ("user", "file", "cluster")}
    if found["user"] is None or found["file"] is None:
        top = listed(body.names or body.sample[0].cells)
        raise body.table.error(f"caches need a header with user and file, not {top}")
    columns = {role: column for role, column in found.items() if column is not None}
    clusters: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for block in body.blocks(list(columns.values())):
        ids = []
        for index, role in enumerate(columns):
            require_ids(cells := block.column(index), role)
            ids.append([unguarded(plain_id(text)) for text in cells.text.to_pylist()])
        for user, file, *cluster in zip(*ids, strict=True):
            clusters[cluster[0] if cluster else ""][user].append(file)
    return {name: dict(clusters[name]) for name in sorted(clusters)}
