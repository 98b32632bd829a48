"""A log and a trace share the options on times, though they may write their times differently."""

import pytest

from d2dcache import InputError
from d2dcache.demand import ReadOptions
from d2dcache.inputs.loading import Inputs
from d2dcache.inputs.options import InputSettings
from tests.tables.samples import NOON

PATTERN = "%d.%m.%Y-%Hh%M"


def inputs(folder, time, trace="i,j,start,duration\n1,2,1,2\n", **options):
    tables = {"log": folder / "log.csv"} | ({"contacts": folder / "trace.csv"} if trace else {})
    (folder / "log.csv").write_text(f"user,file,time\n1,x,{time}\n")
    (folder / "trace.csv").write_text(trace)
    return Inputs(InputSettings(reading=ReadOptions(**options)), tables)


@pytest.mark.parametrize(
    ("time", "options"), [(NOON, {}), ("31.01.2024-12h30", {"time_format": PATTERN})]
)
def test_each_table_takes_the_option_that_fits_it(tmp_path, time, options):
    loaded = inputs(tmp_path, time, time_unit="h", **options)
    contacts = loaded.movement().contacts
    assert (contacts.start.tolist(), contacts.end.tolist()) == ([3600], [3 * 3600])
    assert loaded.log.times.tolist() == [NOON]
    assert "does not fit this table" in (contacts if options else loaded.log).description


def test_a_traces_minutes_leave_a_logs_unix_times_alone(tmp_path):
    assert inputs(tmp_path, NOON, time_unit="min").log.times.tolist() == [NOON]


def test_a_log_alone_must_fit_the_option(tmp_path):
    with pytest.raises(InputError, match="does not fit --time-format"):
        _ = inputs(tmp_path, NOON, trace="", time_format=PATTERN).log
