"""CSV output: exact for scripts, harmless in spreadsheets."""

import csv
import pickle

import numpy as np
import pytest

from d2dcache.common.csv_output import CsvRenderer, CsvWriter
from d2dcache.common.errors import InputError
from d2dcache.demand.reading import read_caches

NUMBER_LIKE = ["0120735", "1e5", "-5", "1-2", "MARCH1", "3 Jan", "12:30", "50%", "TRUE", "1" * 20]
FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", '=HYPERLINK("x")', "'=x"]
PLAIN = ["tt0120735", 'a "b", c', "two\nlines", "José", "'71", "March", "NA", "inactive-1"]


def written(path, ids, excel=False):
    with CsvWriter(path, ["user", "file"], excel) as writer:
        writer.write_rows(("u", each) for each in ids)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [row["file"] for row in csv.DictReader(file)]


def test_text_is_quoted_and_numbers_are_not(tmp_path):
    with CsvWriter(tmp_path / "out.csv", ["id", "=name"]) as writer:
        writer.write_rows([("1", 1), (1.0, -2), (np.float64(0.1), np.int32(3)), (None, "")])
    assert (tmp_path / "out.csv").read_text() == 'id,"\'=name"\n"1",1\n1.0,-2\n0.1,3\n,\n'


def test_ids_are_exact_by_default(tmp_path):
    assert written(tmp_path / "out.csv", NUMBER_LIKE + PLAIN) == NUMBER_LIKE + PLAIN


@pytest.mark.parametrize("excel", [False, True])
def test_formulas_are_disarmed(tmp_path, excel):
    for cell, text in zip(written(tmp_path / "out.csv", FORMULAS, excel), FORMULAS, strict=True):
        assert cell == ('="-2+3"' if excel and text == "-2+3" else "'" + text)


def test_spreadsheets_get_number_like_ids_as_text(tmp_path):
    cells = written(tmp_path / "out.csv", NUMBER_LIKE + PLAIN, excel=True)
    assert cells == [f'="{each}"' for each in NUMBER_LIKE] + PLAIN
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")


@pytest.mark.parametrize("excel", [False, True])
def test_caches_read_back_as_they_were(tmp_path, excel):
    ids = NUMBER_LIKE + FORMULAS + PLAIN
    written(tmp_path / "out.csv", ids, excel)
    assert read_caches(tmp_path / "out.csv") == {"": {"u": ids}}


def test_a_failed_write_names_the_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot write .*out\.csv"):
        written(tmp_path / "missing" / "out.csv", ["a"])


@pytest.mark.parametrize("excel", [False, True])
def test_caches_render_as_their_rows_do_also_after_pickling(excel):
    caches = {"=ann": NUMBER_LIKE + FORMULAS, "none": [], "007": PLAIN}
    rows = [("1", user, file) for user, files in caches.items() for file in files]
    travelled = pickle.loads(pickle.dumps(CsvRenderer(excel)))
    assert travelled.caches("1", caches) == CsvRenderer(excel).rows(rows)


def test_an_interrupted_table_leaves_the_old_one(tmp_path):
    written(tmp_path / "out.csv", ["old"])
    with pytest.raises(ZeroDivisionError):
        written(tmp_path / "out.csv", (1 / each for each in (1, 0)))
    assert [path.read_text() for path in tmp_path.iterdir()] == ['user,file\n"u","old"\n']
