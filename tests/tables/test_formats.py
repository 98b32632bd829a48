"""One log, saved in every way that people save it, reads the same."""

import bz2
import csv
import gzip
import io
import lzma
import random
import re
import uuid
import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2dcache.common.errors import InputError
from d2dcache.demand import ReadOptions, read_log
from d2dcache.tables import opening
from d2dcache.tables.formats import text, workbook
from tests.tables.samples import events, read, refusal

HEADER = ("user", "file", "weight", "timestamp")
ROWS = [
    ("007", "0120735", 1.5, 1_700_000_000),
    ("007", "120735", 2.0, 1_700_000_060),
    ("José", 'Good, Bad; "Ugly" | 2::3', 0.25, 1_700_100_000),
    ("NA", "1e5", 1200.0, 1_700_200_000),
]


def spelled(delimiter=",", rows=(HEADER, *ROWS), **style):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n", **style).writerows(rows)
    return out.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


def parquet_of(**columns):
    pq.write_table(pa.table(columns), out := io.BytesIO())
    return out.getvalue()


CSV = spelled()
PARQUET = parquet_of(**dict(zip(HEADER, zip(*ROWS, strict=True), strict=True)))
WORKBOOK = xlsx(Views=[HEADER, *ROWS])
SAVED = {
    "comma": CSV,
    "semicolon": spelled(";").replace(".", ","),
    "tab": spelled("\t"),
    "pipe": spelled("|"),
    "spaces": spelled(" "),
    "aligned": "  " + spelled("\t", quoting=csv.QUOTE_ALL).replace("\t", "    "),
    "colons": spelled("\t").replace("\t", "::"),
    "space after comma": spelled("\t", quoting=csv.QUOTE_ALL).replace("\t", ", "),
    "spaces around quotes": spelled("\t", quoting=csv.QUOTE_ALL).replace("\t", " , "),
    "no header": spelled(rows=ROWS),
    "no header, semicolons": spelled(";", ROWS).replace(".", ","),
    "title": "Views by user, video and day\n\n" + CSV,
    "title, no header": "Views in March\n" + spelled(rows=ROWS),
    "padded title": "Views,,,\nExported,2024-01-01,,\n,,,\n" + CSV,
    "sep line": "sep=;\n" + spelled(";"),
    "sep line, no header": "sep=;\n" + spelled(";", ROWS),
    "blank rows": CSV.replace("\n", "\n\n  \n,,,\n"),
    "trailing separators": CSV.replace("\n", ",\n"),
    "joined exports": spelled(rows=[HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "reversed columns": spelled(rows=[row[::-1] for row in (HEADER, *ROWS)]),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "decomposed accent": CSV.replace("é", "e\N{COMBINING ACUTE ACCENT}"),
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    "gzip": gzip.compress(CSV.encode()),
    "gzip of utf-16": gzip.compress(CSV.encode("utf-16")),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zstd": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "xlsx": WORKBOOK,
    "xlsx with margins": xlsx(
        Notes=[["Read me"]], Views=[["Views"], [], *([None, *row] for row in (HEADER, *ROWS))]
    ),
    "parquet": PARQUET,
}


@pytest.mark.parametrize("name", SAVED)
def test_every_form_reads_the_same(tmp_path, name):
    log = read(tmp_path, SAVED[name])
    assert events(log) == ROWS
    assert "4 rows, 3 users, 4 files" in log.description
    assert "\n" not in log.description


def test_a_file_that_a_browser_unpacked_may_keep_its_name(tmp_path):
    (tmp_path / "log.csv.gz").write_text(CSV, encoding="utf-8")
    assert events(read_log(tmp_path / "log.csv.gz")) == ROWS


def test_what_was_skipped_or_assumed_is_said(tmp_path):
    assert (
        "1 title line ('Views in March')" in read(tmp_path, SAVED["title, no header"]).description
    )
    assert "repeats of the header" in read(tmp_path, SAVED["joined exports"]).description


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "José"), ("cp1254", "Ayşe"), ("cp1251", "Брат"), ("cp932", "ラン")],
)
def test_a_code_page_must_be_named(tmp_path, encoding, name):
    content = f"user,file\nann,x\nbob,{name}\n"
    assert re.search(
        "line 3: .* --encoding cp1252 for", refusal(tmp_path, content.encode(encoding))
    )
    for data in (content.encode(encoding), content.encode("utf-8-sig"), content.encode("utf-16")):
        assert name in read(tmp_path, data, encoding=encoding).files
    assert "is UTF-8, which --encoding" in refusal(tmp_path, content, encoding=encoding)


def test_a_file_of_mixed_encodings_is_read_by_the_advice(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK_SIZE", 100)
    content = ("user,file,agent\n" + "ann,x,é\n" * 5000).encode() + b"bob,y,\xe9\n"
    assert re.search("line 5002: .* --encoding cp1252", refusal(tmp_path, content))
    assert read(tmp_path, content, encoding="cp1252").users == ("ann", "bob")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_a_mark_must_be_named(tmp_path, encoding):
    assert encoding in refusal(tmp_path, CSV.encode(encoding))
    assert events(read(tmp_path, CSV.encode(encoding), encoding=encoding)) == ROWS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\n \n,,\n", "is empty"),
        (b"\xef\xbb\xbf", "is empty"),
        ("user,file,weight\n", "no rows below the header"),
        ("user,file,weight\n\na,x,1\nb,y\n", "line 4: 'b,y' has 2 cells where the table has 3"),
        ("user,file,weight\na,x,1\nb,y,1,5\n", "line 3: 'b,y,1,5' has 4 cells"),
        ("a,x\nb,y,1\nc,z,1\n", "line 1"),
        ("user,file,note\nuser,file,again\n", "repeats the header"),
        (",f,1.5\n,g,2\n", "1 '', 2 'f', 3 '1.5'"),
        ("0," * 300_000, "limit of 200,000 columns"),
        ('user,file\na,"two\nlines"\nb\n', "line 4"),
        ('user,file\na,"open\nb,y\n', "line 2: 'a,\"open' opens a quote"),
        ('user,file\na,"open\nb,y\nc,12"\n', "line 2: .* opens a quote"),
        ("user,file\né,x\n".encode() + b"\xe9,y\n", "line 3"),
        (gzip.compress(CSV.encode())[:-12], "cut short"),
        (WORKBOOK[:-200], "cut short"),
        (PARQUET[:-20], "cut short"),
        (xlsx(A=[HEADER, *ROWS], B=[HEADER, *ROWS]), "'A', 'B'; .* --sheet"),
        (xlsx(A=[HEADER, ROWS[0], ("a", "#N/A", 1, 1)]), "row 3: the file .*#N/A"),
        (parquet_of(user=["a", None], file=["x", "y"]), "row 2: the user ''"),
        (parquet_of(user=[1.0, float("nan")], file=["x", "y"]), "row 2: the user ''"),
        (parquet_of(user=["a"], file=[["x", "y"]]), "row 1: the file .a list"),
        ("<html><body>Sign in</body></html>", "not a table"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 4, "not utf-8 text"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "bytes",
)
def test_damage_is_refused_with_its_place(tmp_path, content, cause):
    assert re.search(cause, refusal(tmp_path, content))


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*nothing"):
        read_log(tmp_path / "nothing")
    with pytest.raises(InputError, match=r"folder .* holds no table"):
        read_log(tmp_path)


def test_quotes_that_are_only_text_must_be_said_to_be(tmp_path):
    content = 'user\tfile\nb\t12" single\na\t"Weird Al" live\nc\t"open\n'
    assert re.search("line 3: .* --no-quotes", refusal(tmp_path, content))
    log = read(tmp_path, content, quotes=False)
    assert log.files == ('"Weird Al" live', '"open', '12" single')


def test_a_sheet_can_be_chosen(tmp_path):
    data = xlsx(A=[HEADER, ROWS[0]], B=[HEADER, *ROWS])
    assert events(read(tmp_path, data, sheet="B")) == ROWS


def test_typed_cells_of_a_workbook_read_as_shown(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["user", "file", "time"])
    book.active.append([7.0, 120735, datetime(2024, 1, 2, 3, 4, 5)])
    book.active["B2"].number_format = "0000000"
    book.save(tmp_path / "log.xlsx")
    assert events(read_log(tmp_path / "log.xlsx")) == [("7", "0120735", 1, 1_704_164_645)]


def test_typed_cells_of_parquet_read_as_typed(tmp_path):
    data = parquet_of(
        user=[2**62 + 1],
        file=[12_345_678_901.0],
        count=pa.array([3], pa.uint8()).dictionary_encode(),
        time=pa.array([datetime(2024, 1, 2, 3, 4, 5, tzinfo=UTC)], pa.timestamp("ms", "+09:00")),
        tags=[["a", "b"]],
        session=[uuid.UUID(int=2**127).bytes],
    )
    assert events(read(tmp_path, data)) == [(str(2**62 + 1), "12345678901", 3, 1_704_164_645)]


@pytest.mark.parametrize(
    ("module", "limit", "name"),
    [
        (text, "MAX_ROWS", "comma"),
        (text, "MAX_ROWS", "gzip"),
        (text, "MAX_BYTES", "comma"),
        (opening, "MAX_ROWS", "parquet"),
        (workbook, "MAX_WORKBOOK_BYTES", "xlsx"),
    ],
)
def test_limits(tmp_path, monkeypatch, module, limit, name):
    monkeypatch.setattr(module, limit, 3)
    assert "past the limit of 3" in refusal(tmp_path, SAVED[name])


def test_a_small_file_that_unpacks_to_one_vast_line_is_refused(tmp_path):
    assert "bytes in one line" in refusal(tmp_path, gzip.compress(b"a" * 2**20) * 100)


def test_blocks_and_row_order_leave_no_trace(tmp_path, monkeypatch):
    draw = random.Random(0)
    rows = [
        (f"u{draw.randrange(9)}", draw.choice(["a", "b,c", "d\ne"]), draw.random(), n % 7 + 10**9)
        for n in range(25_000)
    ]
    monkeypatch.setattr(text, "_CHUNK_SIZE", 5_000)
    monkeypatch.setattr("d2dcache.tables.rows._BATCH_BYTES", 20_000)
    content = spelled(rows=[HEADER, *rows])
    log = read(tmp_path, content)
    assert events(log) == sorted(rows, key=lambda r: (*r[:2], r[3], r[2]))
    last = content.count("\n") + 1
    assert f"line {last}: the weight '-1'" in refusal(tmp_path, content + "a,b,-1,1\n")


_IDS = st.text("ab0 ,;|:\t\"'=é", min_size=1, max_size=6).filter(lambda each: each == each.strip())


@settings(max_examples=100)
@given(st.lists(st.tuples(_IDS, _IDS), min_size=1, max_size=5), st.sampled_from(",;\t|"))
def test_whatever_the_csv_module_writes_reads_back(tmp_path_factory, rows, delimiter):
    rows = [("u" + user, "f" + file) for user, file in rows]
    log = read(tmp_path_factory.getbasetemp(), spelled(delimiter, [HEADER[:2], *rows]))
    assert [event[:2] for event in events(log)] == sorted(rows)


_PIECES = [*HEADER, *'ab01,,,;\t "\n\n\n', "::", "1.5", "-1", "2024-01-02", "10:00", "1700000000"]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(_PIECES)).map("".join) | st.binary(), st.sampled_from([None, "matrix"])
)
def test_anything_gives_a_log_or_a_message(tmp_path_factory, content, layout):
    try:
        log = read(tmp_path_factory.getbasetemp(), content, layout=layout)
    except InputError as error:
        assert "table" in str(error)  # noqa: PT017
    else:
        assert np.isfinite(log.weights).all()
        assert log.weights.min() > 0


@pytest.mark.parametrize(
    ("name", "delimiter"),
    [("movietweetings/ratings.dat", "::"), ("movielens-small/ratings.csv", ",")],
)
def test_real_logs(data_folder, name, delimiter):
    lines = (data_folder / name).read_text().splitlines()
    rows = [line.split(delimiter) for line in lines if line[0].isdigit()]
    expected = sorted((user, file, 1, int(time)) for user, file, _, time in rows)
    assert events(read_log(data_folder / name, ReadOptions())) == expected


@pytest.mark.parametrize(
    ("rows", "row"),
    [
        ([["user", "x", "y"], ["a", 1, 2], ["b", "=B2*2", 3]], 3),
        ([["user", "file", "plays"], ["a", "x", 1], ["=A2", "=B2", "=C2"]], 3),
        ([["a", "x", "=1+1"]], 1),
        ([["=1", "=2"]], 1),
    ],
)
def test_a_formula_without_a_value_is_refused(tmp_path, rows, row):
    assert f"row {row}: a formula has no stored value" in refusal(tmp_path, xlsx(A=rows))


def test_a_formula_with_a_value_counts_by_that(tmp_path):
    source = xlsx(A=[["user", "file", "plays"], ["a", "x", "=1+1"]])
    with zipfile.ZipFile(io.BytesIO(source)) as old, zipfile.ZipFile(tmp_path / "new", "w") as new:
        for name in old.namelist():
            part = re.sub(rb"1\+1</f><v(?: ?/>|></v>)", b"1+1</f><v>2</v>", old.read(name))
            new.writestr(name, part)
    assert events(read_log(tmp_path / "new")) == [("a", "x", 2)]
