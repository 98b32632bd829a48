"""The caches.csv of an earlier plan or run."""

from collections import defaultdict

from ..common.csv_output import unguarded
from ..common.wording import listed
from ..tables.body import Body
from ..tables.cells.ids import plain_id, require_ids
from ..tables.opening import open_body
from ..tables.options import ReadOptions
from ..tables.sources import TableSource
from .logs.roles import is_log_header


def read_caches_table(source: TableSource) -> dict[str, dict[str, list[str]]]:
    options = ReadOptions()

    def is_header(cells: list[str]) -> bool:
        return is_log_header(cells, options)

    with open_body(source, options, is_header) as body:
        return _caches(body)


def _caches(body: Body) -> dict[str, dict[str, list[str]]]:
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
