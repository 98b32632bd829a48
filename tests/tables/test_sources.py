"""One log reads the same from a folder, a pattern, a list, a zip or a pipe."""

import gzip
import io
import json
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from d2dcache.common.errors import InputError
from d2dcache.demand import Member, ReadOptions, read_log, read_members
from d2dcache.demand.reading import is_table
from d2dcache.tables import body, opening, sources
from tests.tables.samples import events

MONDAY, TUESDAY = "user,file,plays\nann,a,1\nbob,b,2\n", "user,file,plays\nann,c,3\n"
BOTH = [("ann", "a", 1), ("ann", "c", 3), ("bob", "b", 2)]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(contents):
    for name, content in contents.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


def zipped(contents):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return out.getvalue()


def pipe(monkeypatch, data):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))


@pytest.mark.parametrize(
    "source",
    [
        "days",
        "days/**/*.csv",
        ["days/1.csv", Path("days/late/2.csv")],
        ["days", "days/1.csv"],
        "days.zip/*",
        "days.zip/logs",
    ],
)
def test_several_files_are_one_table(source):
    clutter = {"days/_SUCCESS": "", "days/.DS_Store": b"\0\1", "days/README.txt": "Our logs"}
    write({"days/1.csv": MONDAY, "days/late/2.csv": TUESDAY, **clutter})
    write({"days.zip": zipped({"logs/1.csv": MONDAY, "logs/2.csv": TUESDAY})})
    log = read_log(source)
    assert events(log) == BOTH
    assert "(2 parts, " in log.description


@pytest.mark.parametrize(
    "second",
    [
        "Plays;File;User\n3;c;ann\n",
        "ann,c,3\n",
        gzip.compress(TUESDAY.encode()),
        '{"file": "c", "user": "ann", "plays": 3}',
        zipped({"2.csv": TUESDAY}),
    ],
    ids=["reordered", "no header", "gzip", "json", "zip"],
)
def test_each_part_has_its_own_form_and_may_be_empty(second):
    write({"days/0": "user,file,plays\n", "days/1": MONDAY, "days/2": second, "days/3": ""})
    log = read_log("days")
    assert events(log) == BOTH
    assert "2 parts with no rows" in log.description


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("user,file,hours\nann,c,3\n", "2: its columns .*'hours'.* are not those of days.1"),
        ("user,file\nann,c\n", "2: its columns"),
        ("user,file,plays\nann,c,-3\n", "2, line 2: the weight '-3'"),
    ],
)
def test_a_fault_names_its_part(second, cause):
    write({"days/1": MONDAY, "days/2": second})
    with pytest.raises(InputError, match=cause):
        read_log("days")


def test_a_user_in_two_parts_is_noticed():
    write({"a": "user,x,y\nann,1,2\n", "b": "user,x,y\nann,3,4\n"})
    with pytest.raises(InputError, match="the user 'ann' has two rows"):
        read_log(["a", "b"])
    with pytest.raises(InputError, match="b, line 2: the user 'ann' is listed a second time"):
        read_members(["a", "b"])


def test_a_real_name_wins_over_a_pattern():
    write({"log[1].csv": TUESDAY, "log1.csv": MONDAY})
    assert events(read_log("log[1].csv")) == [("ann", "c", 3)]
    with pytest.raises(InputError, match="matches that pattern"):
        read_log("*.tsv")


def test_a_zip_gives_its_one_table_or_names_them_all():
    one = {"export/log.csv": TUESDAY, "README.md": "Hello", "__MACOSX/._log.csv": "\0"}
    write({"one.zip": zipped(one), "two.zip": zipped({"a.csv": MONDAY, "b.csv": TUESDAY})})
    assert events(read_log("one.zip")) == events(read_log("two.zip/b.csv")) == [("ann", "c", 3)]
    with pytest.raises(InputError, match=r"'a.csv', 'b.csv'; choose one as in two.zip/a.csv"):
        read_log("two.zip")
    with pytest.raises(InputError, match=r"but no 'c.csv'"):
        read_log("two.zip/c.csv")


def test_a_tar_is_not_taken_for_text():
    write({"log.csv": MONDAY})
    with tarfile.open("log.tgz", "w:gz") as archive:
        archive.add("log.csv")
    with pytest.raises(InputError, match="tar archive"):
        read_log("log.tgz")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped({"log": data})])
def test_standard_input_can_be_read_twice(monkeypatch, pack):
    pipe(monkeypatch, pack(TUESDAY.encode()))
    assert read_log("-").description.startswith("Read standard input")
    assert events(read_log("-")) == [("ann", "c", 3)]


@pytest.mark.parametrize(
    ("module", "limit", "most", "source"),
    [
        (opening, "MAX_BYTES", len(MONDAY), "days"),
        (opening, "MAX_ROWS", 2, "days"),
        (sources, "MAX_BYTES", 5_000, "vast.zip"),
        (sources, "MAX_BYTES", 5, "-"),
        (body, "MAX_ROWS", 2, "log.json"),
    ],
)
def test_limits_hold_for_the_whole_unpacked(monkeypatch, module, limit, most, source):
    write({"days/1": gzip.compress(MONDAY.encode()), "days/2": TUESDAY})
    write({"vast.zip": zipped({"log": "a,b\n" * 5_000})})
    write({"log.json": json.dumps([{"user": "a", "file": "b"}] * 3)})
    pipe(monkeypatch, MONDAY.encode())
    monkeypatch.setattr(module, limit, most)
    with pytest.raises(InputError, match=f"past the limit of {most:,}"):
        read_log(source)


def test_a_digest_follows_the_content_alone():
    write({"a/1": MONDAY, "a/2": TUESDAY, "b/x": MONDAY, "b/y": TUESDAY, "c/1": MONDAY})
    assert read_log("a").digest == read_log(["b/x", "b/y"]).digest != read_log("c").digest


def test_tables_are_told_from_arrays():
    write({"log": MONDAY})
    log = read_log("log")
    assert all(map(is_table, ["log", Path("log"), ["log"], log, pa.table({"a": [1]})]))
    others = [[], [[1, 2]], np.ones((2, 2)), [Member("a")], {"a": ["x"]}, pa.chunked_array([[1]])]
    assert not any(map(is_table, others))
    assert read_log(log) is log
    assert read_log(log, ReadOptions(weight_kind="time")).weight_kind == "time"
    with pytest.raises(InputError, match="must be a path"):
        read_log([[1, 2]])
