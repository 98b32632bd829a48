"""pyarrow is heavy, and has no wheel for some systems."""

import subprocess
import sys

import pytest

WITHOUT_PYARROW = """
import sys
sys.modules["pyarrow"] = None
from d2dcache.demand import ReadOptions, read_log, read_members
from d2dcache.demand.reading import log_from_array, read_caches
from d2dcache.demand.sizes import read_sizes
from d2dcache.common.errors import InputError

def read_trace(path):
    from d2dcache.mobility.traces.reader import read_trace
    read_trace(path, None, ReadOptions())

def read_size_table(path):
    read_sizes(path, None, 1, None, ReadOptions())

for read in (read_log, read_members, read_caches, read_size_table, read_trace, log_from_array):
    try:
        read([[1, 2]] if read is log_from_array else "table.csv")
    except InputError as error:
        print(error)
"""


def printed(program, folder):
    return subprocess.check_output([sys.executable, "-c", program], cwd=folder, text=True)


@pytest.mark.slow
def test_every_reader_says_that_pyarrow_is_missing(tmp_path):
    (tmp_path / "table.csv").write_text("user,file\nann,a\n")
    refusal = "reading a table or an array needs pyarrow, which is not installed here"
    assert printed(WITHOUT_PYARROW, tmp_path).splitlines() == [refusal] * 6


@pytest.mark.slow
def test_importing_demand_and_the_commands_does_not_load_it(tmp_path):
    program = "import sys, d2dcache.demand, d2dcache.cli.app; print('pyarrow' in sys.modules)"
    assert printed(program, tmp_path) == "False\n"
