"""JSON Lines and JSON arrays."""

import gzip
import json

import pytest

from d2dcache.tables.formats import records, text
from tests.tables.samples import events, read, refusal

RECORDS = [
    {"user": 7, "video": "2024-01-01", "plays": 1.5, "tags": [{"a": 1}]},
    {"plays": "2", "video": 2**70, "user": "José"},
    {"user": 8.0, "video": 'a "b" ]', "plays": 3, "note": None},
]
EVENTS = [("7", "2024-01-01", 1.5), ("8", 'a "b" ]', 3), ("José", str(2**70), 2)]
LINES = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in RECORDS)
FORMS = {
    "lines": LINES,
    "blank lines and comments": "// Exported today\n" + LINES.replace("\n", "\r\n\r\n"),
    "utf-16": LINES.encode("utf-16"),
    "gzip": gzip.compress(LINES.encode()),
    "array": json.dumps(RECORDS),
    "array with a mark": json.dumps(RECORDS).encode("utf-8-sig"),
    "indented": json.dumps(RECORDS, indent=2),
    "array, a record a line": "[" + LINES.strip().replace("\n", ",\n") + "]",
    "wrapped": json.dumps({"count": 3, "results": RECORDS, "next": None}),
    "wrapped, after other lists": json.dumps({"errors": [], "n": [3], "data": RECORDS}),
    "wrapped, a record a line": '{"data": [\n' + LINES.strip().replace("\n", ",\n") + "]}",
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_reads_the_same(tmp_path, monkeypatch, name):
    monkeypatch.setattr(records, "_PIECE_CHARACTERS", 37)
    assert events(read(tmp_path, FORMS[name])) == EVENTS


def test_inner_records_give_columns(tmp_path):
    log = read(tmp_path, '{"user": {"id": 1, "name": "Al"}, "video": {"id": "x"}}')
    assert events(log) == [("1", "x", 1)]


def test_an_array_may_be_longer_than_a_line_may(tmp_path, monkeypatch):
    for module in (records, text):
        monkeypatch.setattr(module, "MAX_LINE_BYTES", 200)
    assert len(read(tmp_path, json.dumps(RECORDS * 50)).weights) == 150


def test_a_key_that_comes_late_is_pointed_out(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "_RECORDS_FOR_NAMES", 2)
    assert "the first records lack them: 'note'" in read(tmp_path, LINES).description


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (LINES + '{"user": "a", "vid', 'line 4: \'{"user": "a", "vid\' is not a JSON record'),
        (LINES + '{"user": "a", "plays": 1}', "line 4: the file '' is no id"),
        (json.dumps(RECORDS)[:-1], "record 4: the JSON is cut short"),
        (json.dumps([*RECORDS, 5]), "record 4: '5' is not a JSON record"),
        (json.dumps({"a": RECORDS, "b": RECORDS}), "several lists"),
        ('{"user": "a", "file": ["x", "y"]}', "the file \"a list: ['x', 'y']\" is no id"),
        ("[]", "is empty"),
        ('{"user": {"0": "a"}, "file": {"0": "x"}}', 'orient="records"'),
    ],
    ids=range(8),
)
def test_damage_is_refused_with_its_place(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)
