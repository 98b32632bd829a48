"""Shorthand for tests of the readers."""

import pytest

from d2dcache.demand import ReadOptions, read_log
from d2dcache.planner import InputError


def saved(folder, content):
    path = folder / "table"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, **options):
    return read_log(saved(folder, content), ReadOptions(**options))


def refusal(folder, content, **options):
    with pytest.raises(InputError) as caught:
        read(folder, content, **options)
    assert str(folder / "table") in str(caught.value)
    return str(caught.value)


def events(log):
    """Rows of user, file, weight, and time if there is one."""
    columns = [
        [log.users[index] for index in log.user_index],
        [log.files[index] for index in log.file_index],
        log.weights.tolist(),
    ]
    if log.times is not None:
        columns.append(log.times.tolist())
    return list(zip(*columns, strict=True))
