"""--skip-bad-rows leaves what the table would be without them."""

import re

import pytest

from d2dcache.tables.formats import text
from tests.tables.samples import events, line, read, refusal

HEADER = "user,file,plays,time\n"
GOOD = "ann,a,1,2024-01-31\nbob,b,2,2024-02-01\n"
BAD = [
    "eve,z\n",
    "eve,z,1,2024-01-01,more\n",
    ",z,1,2024-01-01\n",
    "eve,z,many,2024-01-01\n",
    "eve,z,-1,2024-01-01\n",
    "eve,z,1,soon\n",
    "eve,z,1,17\n",
    "eve,z,1,2024-01-01 25:00\n",
    "eve,,,\n",
    'eve,"z"y,1,2024-01-01\n',
    "eve,z,1,2024-01-01 24:59\n",
]


@pytest.mark.parametrize("bad", BAD)
@pytest.mark.parametrize("header", [HEADER, ""])
def test_a_bad_first_row_leaves_no_trace(tmp_path, header, bad):
    good = GOOD.replace(",1,", ",11,")
    clean = read(tmp_path, good)
    log = read(tmp_path, header + bad + good, header=bool(header), skip_bad_rows=True)
    assert (events(log), log.users, log.files) == (events(clean), clean.users, clean.files)
    assert "skipped 1 " in log.description
    assert "line 2" in refusal(tmp_path, HEADER + bad + good)


@pytest.mark.parametrize("block", [30, 10**6])
def test_all_are_counted_and_one_is_shown(tmp_path, monkeypatch, block):
    monkeypatch.setattr(text, "_CHUNK_SIZE", block)
    log = read(tmp_path, HEADER + GOOD + "".join(BAD) + GOOD * 5, skip_bad_rows=True)
    assert events(log) == events(read(tmp_path, HEADER + GOOD * 6))
    assert re.search(r"skipped 11 bad rows \(such as \S+, line \d+: [^;]*\)\.$", log.description)


@pytest.mark.parametrize(
    "content",
    [
        line("ann") + "10.0.0.2 - - [31/Ja\n",
        '{"user": "eve", "fi\n{"user": "ann", "file": "a"}\n',
        "user,x,y\nann,1,2\neve,3,-4\n",
    ],
    ids=["web log", "json", "matrix"],
)
def test_in_other_forms(tmp_path, content):
    log = read(tmp_path, content, skip_bad_rows=True)
    assert log.users == ("ann",)
    assert "skipped 1 bad row" in log.description
    assert "line" in refusal(tmp_path, content)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (BAD[3] * 2, "2 of 2 rows are bad"),
        (GOOD + BAD[0] * 3, "3 of 5 rows are bad"),
        (GOOD + BAD[0] + BAD[2] + BAD[5], "3 of 5 rows are bad"),
        (GOOD + 'eve,"z,1,2024-01-01\n' + GOOD, "line 4: 'eve,\"z,1,2024-01-01' opens a quote"),
        ("ann,a,1,01/02/2024\n", "--date-order"),
        ("ann,a,1,31/01/2024\nann,a,1,01/31/2024\n", "--date-order dmy or --date-order mdy"),
        (GOOD + 'eve,"z,1,2024-01-01\nbob,12",1,2024-01-01\n', "opens a quote"),
    ],
)
def test_what_is_no_single_rows_fault_is_still_refused(tmp_path, rows, cause):
    assert cause in refusal(tmp_path, HEADER + rows, skip_bad_rows=True)


@pytest.mark.parametrize(
    ("good", "odd"),
    [
        (["31/01/2024", "31/01/2024", "01/02/2024"], "01/30/2024"),
        (["01/31/2024", "01/30/2024", "01/02/2024"], "31/01/2024"),
        (["1706704200", "1706704260"], "999999999999"),
    ],
)
def test_a_time_that_is_written_unlike_most_is_a_bad_row(tmp_path, good, odd):
    rows = "".join(f"ann,a,1,{time}\n" for time in good)
    content = f"{HEADER}eve,z,1,{odd}\n{rows}"
    log = read(tmp_path, content, skip_bad_rows=True)
    assert (events(log), log.users) == (events(read(tmp_path, HEADER + rows)), ("ann",))
    assert "skipped 1 bad row" in log.description
    assert odd in refusal(tmp_path, content)


def test_the_flag(tmp_path, command):
    (tmp_path / "log.csv").write_text(HEADER + GOOD + BAD[0])
    assert "--skip-bad-rows" in command("plan", "log.csv", "--cache-size", 1, exits=2).stderr
    done = command("plan", "log.csv", "--cache-size", 1, "--skip-bad-rows")
    assert "skipped 1 bad row" in " ".join(done.stderr.split())
