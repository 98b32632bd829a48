"""What libraries trip on is read, or refused by name. Ids and times are always safe to show."""

import sys

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import d2dcache
from d2dcache.common.errors import InputError
from d2dcache.common.wording import format_period
from d2dcache.demand import Log, read_log, read_members
from tests.tables.samples import events, refusal

VIEWS = {"user": ["a", "b", "b"], "file": ["x", "y", "z"]}
SMALL_RUN = {"backend": "local", "users": 2, "inactive": 0, "cache_size": 1, "epochs": 1}


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(list("abxyz"))])
def test_categories_of_polars_are_ids(kind):
    frame = pl.DataFrame(VIEWS, schema={"user": kind, "file": kind})
    assert events(read_log(frame)) == [("a", "x", 1), ("b", "y", 1), ("b", "z", 1)]


def test_a_stream_that_can_be_read_only_once_serves_a_whole_run():
    table = pa.table(VIEWS)
    once = d2dcache.run(log=table.to_reader(), **SMALL_RUN)
    assert once.digest == d2dcache.run(log=table, **SMALL_RUN).digest


@pytest.mark.parametrize("read", [read_log, read_members])
@pytest.mark.parametrize(
    "table",
    [
        pa.table(VIEWS | {"user": pa.array([b"\xff"] * 3).view(pa.string())}),
        pa.table(VIEWS | {"user": pa.array([[10**15]] * 3, pa.list_(pa.timestamp("ms")))}),
        pa.table(VIEWS).replace_schema_metadata({"pandas": "{"}),
    ],
)
def test_a_damaged_frame_is_refused(read, table):
    with pytest.raises(InputError, match="cannot read the Table"):
        read(table)


def test_a_codec_that_gives_up_is_a_refusal(tmp_path):
    # Python 3.13 has this codec say where it fails, like any other.
    cause = "cannot read" if sys.version_info < (3, 13) else "this is not punycode text"
    assert cause in refusal(tmp_path, b"user,file\n\xff,x\n", encoding="punycode")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "nests its values"),
        ("a." * 1000 + "a = 1", "nests its values"),
        ("seed = " + "9" * 5000, "not valid TOML"),
    ],
    ids=["lists", "keys", "digits"],
)
def test_a_settings_file_that_overwhelms_the_parser_is_refused(tmp_path, text, cause):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        d2dcache.run(tmp_path / "run.toml")


def test_a_time_past_the_calendar_is_shown_in_seconds(tmp_path):
    assert format_period(1e9, 1e12) == "2001-09-09 01:46:40 to 1,000,000,000,000 s"
    steps = np.arange(60, dtype=np.int32)
    log = Log(("a", "b"), ("x", "y", "z"), steps % 2, steps % 3, np.ones(60), 1e12 + steps)
    d2dcache.backtest(log, users=2, inactive=0, clusters=1, cache_size=1, out=tmp_path / "out")
    assert "1,000,000,000,0" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("job", [["plan"], ["run", "--backend", "local", "--epochs", 1, "--log"]])
def test_ids_cannot_break_or_reorder_a_line(tmp_path, command, job):
    user, spelled = "a\nb\x1b[2J\u202ec\u200fd", r"a\nb\x1b[2J\u202ec\u200fd"
    (tmp_path / "log.csv").write_text(f'user,file\n"{user}",x\nb,y\nb,z\n')
    (tmp_path / "members.csv").write_text(f'user,cluster\n"{user}","{user}"\nb,"{user}"\n')
    done = command(*job, "log.csv", "--members", "members.csv", "--cache-size", 1, "--out", "out")
    shown = [done.stdout + done.stderr, *(page.read_text() for page in tmp_path.glob("out/*.html"))]
    for text in shown:
        assert spelled in text
        assert not any(raw in text for raw in ("a\nb", "\x1b[2J", "\u202e", "\u200f"))
