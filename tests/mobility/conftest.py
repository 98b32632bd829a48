"""The fixture that the tests of reading traces share."""

import pytest

from d2dcache.demand import ReadOptions
from d2dcache.mobility.traces.reader import read_trace


@pytest.fixture
def read(tmp_path):
    def read(text, columns=None, range_m=None, **options):
        (tmp_path / "trace").write_text(text)
        return read_trace(tmp_path / "trace", range_m, ReadOptions(**options), columns)

    return read
