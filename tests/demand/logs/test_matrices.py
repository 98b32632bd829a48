"""Preference matrices, users by files."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.tables.samples import events, read, refusal


def npy(array):
    np.save(out := io.BytesIO(), array)
    return out.getvalue()


def as_matrix(log, users, files):
    weights = {(user, file): weight for user, file, weight in events(log)}
    assert (set(log.users), set(log.files)) == (set(users), set(files))
    return [[weights.get((user, file), 0) for file in files] for user in users]


@pytest.mark.parametrize(
    ("content", "users", "files"),
    [
        ("user,z,y,x\nb,.5,0,2\na,0.25,1,0\n", "ba", "zyx"),
        (",z,y,x\nb,.5,,2\na,0.25,1,\n", "ba", "zyx"),
        ("Taste\n\nwho;z;y;x\nb;0,5;0;2\na;0,25;1;0\n", "ba", "zyx"),
        ("userId,7,8,9\n2,.5,0,2\n1,0.25,1,0\n", "21", "789"),
        ("user/file,7,8,9\n2,.5,0,2\n1,0.25,1,0\n", "21", "789"),
        (",0,1,2\n0,.5,0,2\n1,0.25,1,0\n", "01", "012"),
        ("user,z,y,x,Remarks\nb,.5,0,2,moved\na,0.25,1,0,\n", "ba", "zyx"),
        ("Row Labels,z,y,x,Total\nb,.5,0,2,2.5\na,0.25,1,0,1.25\nTotal,.75,1,2,3.75", "ba", "zyx"),
        ("z,y,x\n.5,0,2\n0.25,1,0\n", "01", "zyx"),
        ("z,007,x\n.5,0,2\n0.25,1,0\n", "01", ["z", "007", "x"]),
        ("z,y,x,user\n.5,0,2,b\n0.25,1,0,a\n", "ba", "zyx"),
        (",Drama,,News\nuser,z,y,x\nb,.5,0,2\na,0.25,1,0\n", "ba", "zyx"),
        ("0,1,2\n.5,0,2\n0.25,1,0\n", "01", "012"),
        ("0.5,0.0,2.0\n0.25,1.0,0.0\n", "01", "012"),
        ("5.0e-01 0.0e+00 2.0e+00\n2.5e-01 1.0e+00 0.0e+00\n", "01", "012"),
        (npy(np.array([[0.5, 0, 2], [0.25, 1, 0]], dtype=">f4", order="F")), "01", "012"),
    ],
    ids=lambda value: value if isinstance(value, str) else "other",
)
def test_matrices_are_recognised(tmp_path, content, users, files):
    log = read(tmp_path, content)
    assert as_matrix(log, users, files) == [[0.5, 0, 2], [0.25, 1, 0]]
    assert "a matrix of 2 users by 3 files" in log.description


def test_a_wide_matrix_keeps_each_weight_with_its_number(tmp_path):
    weights = np.random.default_rng(0).integers(0, 5, (12, 300))
    np.savetxt(out := io.BytesIO(), weights, "%d", ",")
    numbers = [[str(n) for n in range(count)] for count in weights.shape]
    for content in (out.getvalue(), npy(weights)):
        assert as_matrix(read(tmp_path, content), *numbers) == weights.tolist()


def test_a_pandas_index_names_the_users(tmp_path):
    pq.write_table(pa.table({"x": [1], "y": [2], "__index_level_0__": ["a"]}), out := io.BytesIO())
    assert events(read(tmp_path, out.getvalue())) == [("a", "x", 1), ("a", "y", 2)]


def test_three_columns_of_whole_numbers_are_a_log_unless_told(tmp_path):
    assert events(read(tmp_path, "1,2,3\n")) == [("1", "2", 3)]
    assert as_matrix(read(tmp_path, "1,2,3\n", layout="matrix"), "0", "012") == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("user,news,movie,sport\na,1,2,3\nb,3,2,1\n", "--layout matrix"),
        ("1,2,3,4,5\n" * 100, "--layout matrix"),
        ("who,what,n\n1,2,3\n4,5,6\n", "--user-column"),
        ("user,x,y\na,1,2\nb,3,-4\n", "line 3: the weight '-4' is negative"),
        ("user,x,y\na,1,2\nb,3,nan\n", "line 3: the weight 'nan'"),
        ("user,x,y\na,1,2\nb,3\n", "line 3"),
        ("user,x,x\na,1,2\n", "'x' has two columns"),
        ("user,x,y\na,1,2\nTotal,1,2\n", "holds totals"),
        ("user,x,y\na,1,2\nb,1,2\nTotal,2,5\n", "holds totals"),
        (npy([[1, np.inf]]), "[0, 1] is inf"),
        (npy([[1, 2], [-1, 2]]), "[1, 0] is -1"),
        (npy([1, 2]), "users by files"),
        (npy([["a"]]), "must be numbers"),
        (npy(np.zeros((0, 3))), "no users"),
        (npy(np.array([[{}]])), "Python objects"),
        (npy(np.ones((9, 9)))[:-8], "cut short"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "npy",
)
def test_bad_matrices(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)


def test_a_user_has_one_row(tmp_path):
    message = refusal(tmp_path, "user,x,y\na,1,2\na,3,4\n", layout="matrix")
    assert "the user 'a' has two rows" in message


def test_a_column_of_remarks_is_left_out_once_it_is_known_to_be_a_matrix(tmp_path):
    content = "user,x,y,Bemerkung\na,1,2,moved\nb,0,3,\n"
    assert "--layout matrix" in refusal(tmp_path, content)
    assert as_matrix(read(tmp_path, content, layout="matrix"), "ab", "xy") == [[1, 2], [0, 3]]
