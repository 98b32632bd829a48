"""From a file of any format and either layout to a log."""

from functools import partial
from pathlib import Path

from ....planner import InputError
from ...log import Log
from ...read_options import ReadOptions
from ..header import find_body
from ..opening import open_table, starts_with
from .events import read_events
from .matrix import is_matrix, read_matrix, read_npy
from .roles import column_choices, is_log_header


def read_log_table(path: Path, options: ReadOptions) -> Log:
    is_array = starts_with(path, b"\x93NUMPY")
    wants_log = options.layout == "log" or bool(column_choices(options))
    if wants_log and (is_array or options.layout == "matrix"):
        raise InputError(f"{path} is read as a matrix, which has no columns to choose")
    if is_array:
        return read_npy(path)
    is_header = partial(is_log_header, options=options)
    body = find_body(open_table(path, options, is_header), options.header, is_header)
    if options.layout == "matrix" or (not wants_log and is_matrix(body)):
        return read_matrix(body, options)
    return read_events(body, options)
