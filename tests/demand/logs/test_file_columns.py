"""Files whose identity spans several columns."""

import pytest

from tests.tables.samples import advised, read, refusal


def files(folder, header, *rows, **options):
    return read(folder, f"user,{header}\n" + "".join(f"a,{row}\n" for row in rows), **options)


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("program_title,season_episode", ["H,S1E1", "H,S1E2"], ["H | S1E1", "H | S1E2"]),
        ("title,episode", ["H,1", "H,2", "M,1"], ["H | 1", "H | 2", "M | 1"]),
        ("title,dim_season_no,dim_episode", ["H,1,1", "H,2,1"], ["H | 1 | 1", "H | 2 | 1"]),
        ("title,Season", ["H,1", "H,2"], ["H | 1", "H | 2"]),
        ("episode,season,show", ["1,1,H", "1,1,M"], ["H | 1 | 1", "M | 1 | 1"]),
        ("series_id,episode_id", ["7,1", "8,1"], ["7 | 1", "8 | 1"]),
        ("content_id,season_no,ep", ["7,1,11", "7,11,1"], ["7 | 1 | 11", "7 | 11 | 1"]),
        ("title,episode_no", ["H,1", "Up,"], ["H | 1", "Up"]),
        ("artist,album,track", ["X,p,Intro", "Y,q,Intro", "Y,r,Intro"], ["X | Intro", "Y | Intro"]),
        ("movie,release_year", ["Dune,1984", "Dune,2021"], ["Dune | 1984", "Dune | 2021"]),
    ],
)
def test_what_qualifies_a_title_is_part_of_the_file(tmp_path, header, rows, expected):
    log = files(tmp_path, header, *rows)
    assert list(log.files) == expected
    assert "alone does not tell the files apart" in log.description


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("title,season,episode_number", ["x,1,1", "y,1,2", "x,1,1"]),
        ("video_id,episode_title", ["x,Pilot", "x,Pilote", "y,Thaw"]),
        ("track_id,artist", ["x,Abba", "x,ABBA", "y,Abba"]),
        ("item_id,season", ["x,1", "x,2", "y,1"]),
        ("title,season", ["x,winter", "x,summer", "y,winter"]),
        ("title,episodes,next_episode,loyalty_program", ["x,1,1,p", "x,2,2,q", "y,1,1,p"]),
    ],
)
def test_a_column_that_is_enough_keeps_its_ids(tmp_path, header, rows):
    log = files(tmp_path, header, *rows)
    assert log.files == ("x", "y")


def test_episodes_of_no_known_series_are_refused(tmp_path):
    content = "user,Sendung,season,episode\na,H,1,1\na,H,2,1\na,M,1,1\n"
    message = refusal(tmp_path, content)
    assert "'episode' only numbers episodes" in message
    of_one_series = advised(message.partition("one series")[2], "--file-column")
    assert read(tmp_path, content, file_column=of_one_series).files == ("1 | 1", "2 | 1")


def test_titles_that_look_alike_are_pointed_out(tmp_path):
    assert "look alike" in files(tmp_path, "show,episode", "Up,1", "UP,1").description


def test_an_id_beside_the_title_needs_no_artist(tmp_path):
    log = files(tmp_path, "track,artist,track_uri", "Intro,X,u1", "Intro,x,u1", "Intro,Y,u2")
    assert log.files == ("u1", "u2")


@pytest.mark.parametrize("choice", ["p,q", "P, Q", "2,3", ["p", 3], ("p", "q")])
def test_the_option_names_several(tmp_path, choice):
    log = files(tmp_path, "p,q", "H,1", "H,2", "H,", ",H", "H | 1,", file_column=choice)
    assert log.files == ("H", "H | 1", "H | 2", "H || 1", "| H")
    assert "file = 'p' with 'q'" in log.description


def test_one_chosen_column_stands_alone_even_with_a_comma_in_its_name(tmp_path):
    assert files(tmp_path, "title,season", "H,1", "H,2", file_column="title").files == ("H",)
    assert files(tmp_path, '"p, q",p,q', "x,y,z", file_column="p, q").files == ("x",)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("user,p,q\na,x,y\na,,\n", {"file_column": "p,q"}, "line 3: the file '' is no id"),
        ("user,title,season\na,x,1\na,,2\n", {}, "line 3: the file '' is no id"),
        ("user,p,q\na,x,y\n", {"file_column": "p,r"}, "--file-column 'r' must be one of"),
        ("u,p,q\na,x,y\n", {"file_column": "p,u", "user_column": "u"}, "given for two roles"),
        ("u,v,file\na,b,x\n", {"user_column": "u,v"}, "--user-column takes one column"),
    ],
)
def test_refusals(tmp_path, content, options, message):
    assert message in refusal(tmp_path, content, **options)
