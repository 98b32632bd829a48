"""From a source of any format and either layout to a log."""

from functools import partial

from ...planner import InputError
from ...tables.formats.frames import FrameTable
from ...tables.opening import body_of
from ...tables.options import ReadOptions
from ...tables.sources import TableSource, is_frame, open_files, source_name
from ..log import Log
from .columns import column_choices, is_log_header
from .matrix import from_frame, is_matrix, read_matrix, read_npy
from .rows import read_views


def read_log_table(source: TableSource, options: ReadOptions) -> Log:
    name = source_name(source)
    wants_log = options.layout == "log" or bool(column_choices(options))
    is_header = partial(is_log_header, options=options)
    with open_files(source) as files:
        is_array = len(files) == 1 and files[0].starts_with(b"\x93NUMPY")
        if wants_log and (is_array or options.layout == "matrix"):
            raise InputError(f"{name} is read as a matrix, which has no columns to choose")
        if is_array:
            return read_npy(files[0])
        frame = FrameTable(source) if is_frame(source) else None
        if frame and not wants_log and (log := from_frame(frame, options.layout)):
            return log
        with body_of(source, frame or files, options, is_header) as body:
            if options.layout == "matrix" or (not wants_log and is_matrix(body)):
                return read_matrix(body, options)
            return read_views(body, options)
