"""Shorthand for tests of the readers."""

import re
import shlex

import pytest

from d2dcache.common.errors import InputError
from d2dcache.demand import ReadOptions, read_log

NOON = 1_706_704_200  # 2024-01-31 12:30 UTC
MIDNIGHT = 1_706_659_200
AGENT = ' "-" "Player/1.0 (Linux; arm, \\"beta\\")"'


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


def advised(message, flag):
    """The value that a refusal gives for an option, as a shell would pass it on."""
    return shlex.split(re.search(rf"{flag} ('[^']*'|\S+?(?=,? |$))", message)[1])[0]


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


def line(client="10.0.0.1", at="30:00", request="GET /a.mp4 HTTP/1.1", status=200, size=500):
    return f'{client} - - [31/Jan/2024:13:{at} +0100] "{request}" {status} {size}{AGENT}\n'


def column(name, *values):
    return f"user;file;{name}\n" + "".join(f"u{n};x;{value}\n" for n, value in enumerate(values))
