"""What the columns of a log mean, and how their cells are spelled."""

import pytest

from tests.tables.samples import MIDNIGHT, NOON, advised, events, read, refusal


@pytest.mark.parametrize(
    "header",
    [
        "userId,movieId,count,timestamp",
        "user_id:token,item_id:token,plays:float,timestamp:float",
        "USER ID,Video,Hours,Created_At",
        "# user,title,Watch time (min),Time (UTC)",
    ],
)
def test_usual_names(tmp_path, header):
    assert events(read(tmp_path, f"{header}\na,x,3,{NOON}\n")) == [("a", "x", 3, NOON)]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,x", ("a", "x", 1)),
        ("1,2", ("1", "2", 1)),
        ("1,2,5", ("1", "2", 5)),
        ("1,1e5,0.5", ("1", "1e5", 0.5)),
        ("1e5,NA,0.5", ("1e5", "NA", 0.5)),
        ("a;x;1,5", ("a", "x", 1.5)),
        ("a,Drama|Crime,3", ("a", "Drama|Crime", 3)),
        ("ann lee,The Big Sleep", ("ann lee", "The Big Sleep", 1)),
        ("a\tGood, Bad, Ugly", ("a", "Good, Bad, Ugly", 1)),
        ("a,Time,3", ("a", "Time", 3)),
        ("1::02::7", ("1", "02", 1)),
        (f"1::02::7::{NOON}", ("1", "02", 1, NOON)),
        (f"1\t2\t3\t{NOON}", ("1", "2", 1, NOON)),
        (f"a,x,37,{NOON}", ("a", "x", 37, NOON)),
        (f"a,x,{NOON},37", ("a", "x", 37, NOON)),
        (f"a,x,{NOON}000", ("a", "x", 1, NOON)),
        ("a,x,2024-01-31", ("a", "x", 1, MIDNIGHT)),
        ("a,x,20240131", ("a", "x", 1, MIDNIGHT)),
        ("a x 2024-01-31 12:30:00", ("a", "x", 1, NOON)),
        ("user,file,date,time\na,x,31.01.2024,12:30", ("a", "x", 1, NOON)),
        ("user,file,year,month,day\na,x,2024,1,31", ("a", "x", 1, MIDNIGHT)),
        ("user,file,year,month,day,time\na,x,2024,1,31,12:30", ("a", "x", 1, NOON)),
        ("user,file\n192.0.2.1,x", ("192.0.2.1", "x", 1)),
        ("user,file,rating\na,x,5", ("a", "x", 1)),
        ("user,file,rating\na,x,", ("a", "x", 1)),
        ("title,movieId,username,user_id\nUp,7,Ann,1", ("1", "7", 1)),
        (",user,file,weight\n0,a,x,2", ("a", "x", 2)),
    ],
)
def test_columns_are_found(tmp_path, content, expected):
    assert events(read(tmp_path, content)) == [expected]


@pytest.mark.parametrize(
    ("content", "option", "settled", "expected"),
    [
        (
            "who,what,n\na,x,2",
            "--user-column and --file-column",
            {"user_column": "WHO", "file_column": "what", "weight_column": 3},
            ("a", "x", 2),
        ),
        (
            "user,file,plays,views\na,x,2,3",
            "--weight-column",
            {"weight_column": "views"},
            ("a", "x", 3),
        ),
        ("user,item,video\na,x,y", "--file-column", {"file_column": "3"}, ("a", "y", 1)),
        ("uploader_user_id,who,video\no,a,x", "--user-column", {"user_column": 2}, ("a", "x", 1)),
        (
            "user,file,date,time\na,x,2024-01-31,1230",
            "--time-column",
            {"time_column": "date"},
            ("a", "x", 1, MIDNIGHT),
        ),
        ("a,x,phone", "--weight-column none", {"weight_column": "none"}, ("a", "x", 1)),
        ("a,x,2,3", "--weight-column", {"weight_column": 4}, ("a", "x", 3)),
        ("2024-01-31 12:30,a,x", "--time-column", {"time_column": 1}, ("a", "x", 1, NOON)),
        ("a,video", "--no-header", {"header": False}, ("a", "video", 1)),
        ("a~x~2", "--delimiter", {"delimiter": "~"}, ("a", "x", 2)),
        ("user,file,time\na,x,soon", "--time-column none", {"time_column": "none"}, ("a", "x", 1)),
        ("user;file;weight\na;x;1,234", "--decimal", {"decimal": "comma"}, ("a", "x", 1.234)),
        ("user;file;weight\na;x;1.234", "--decimal", {"decimal": "comma"}, ("a", "x", 1234)),
        (
            "user,file,time\na,x,01/02/2024",
            "--date-order dmy or --date-order mdy",
            {"date_order": "dmy"},
            ("a", "x", 1, MIDNIGHT + 86_400),
        ),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(tmp_path, content, option, settled, expected):
    assert option in refusal(tmp_path, content)
    assert events(read(tmp_path, content, **settled)) == [expected]


def test_a_guess_at_ratings_is_said_and_can_be_overruled(tmp_path):
    assert "--weight-column 3" in read(tmp_path, f"a,x,4,{NOON}").description
    assert read(tmp_path, f"a,x,4,{NOON}", weight_column=3).weights.tolist() == [4]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ((3, 3, NOON), "--weight-column 3 or --time-column 3"),
        ((NOON, NOON, 3), "line 3: the time '3' is decades off"),
    ],
)
def test_an_unnamed_column_of_weights_and_times_is_refused(tmp_path, values, cause):
    assert cause in refusal(tmp_path, "".join(f"a,x,{value}\n" for value in values))


def test_zero_weights_are_counted_and_keep_their_ids(tmp_path):
    log = read(tmp_path, "a,x,0\nb,y,2\n")
    assert (log.users, log.files, events(log)) == (("a", "b"), ("x", "y"), [("b", "y", 2)])
    assert "1 row of weight 0" in log.description
    assert "every weight is 0" in refusal(tmp_path, "a,x,0\n")


@pytest.mark.parametrize(
    ("header", "user"),
    [("host,url,n", "a"), ("ip,url,n", "a"), ("host,url,client_ip", "b"), ("ip,url,viewer", "b")],
)
def test_an_address_is_the_user_of_web_requests_without_a_login(tmp_path, header, user):
    assert read(tmp_path, f"{header}\na,/x,b\n").users == (user,)


@pytest.mark.parametrize("name", ["IP address", "ip_addr", "host", "client_ip", "client"])
def test_an_address_is_no_user_outside_a_log_of_web_requests(tmp_path, name):
    content = f"Pupil,Title,{name}\nann,x,192.0.2.1\nbob,y,192.0.2.1\n"
    assert f"1 'Pupil', 2 'Title', 3 '{name}'" in refusal(tmp_path, content)
    assert read(tmp_path, content.replace("Pupil", "User full name")).users == ("ann", "bob")
    assert read(tmp_path, content, user_column=name).users == ("192.0.2.1",)


def test_users_who_all_appear_once_are_pointed_out(tmp_path):
    rows = "".join(f"r{n},x\n" for n in range(50))
    assert "49 of the 50 users appear only once" in read(tmp_path, rows + "r0,y").description
    assert (
        "request id"
        not in read(tmp_path, rows + "".join(f"r{n},y\n" for n in range(20))).description
    )


@pytest.mark.parametrize("name", ["rating_key", "full_title", "spotify_track_uri"])
def test_an_id_beats_a_title_that_two_files_share(tmp_path, name):
    start = f"user,title,{name}\na,Pilot,501\n"
    assert read(tmp_path, start + "b,Pilot,733\n").files == ("501", "733")
    assert read(tmp_path, start + "b,Pilot,733\n", file_column="title").files == ("Pilot",)
    assert read(tmp_path, start + "b,Thaw,733\n").files == ("Pilot", "Thaw")
    assert read(tmp_path, start + "b,Pilot,\n").files == ("Pilot",)


@pytest.mark.parametrize(("songs", "talks"), [(9, 3), (3, 9), (300, 3)])
def test_files_in_either_of_two_columns_are_read_at_once_or_by_the_advice(tmp_path, songs, talks):
    content = "username,master_track_name,track_uri,episode_name,episode_uri\n"
    content += "".join(f"a,Intro,t{n % 3},,\n" for n in range(songs)) + "a,,,Talk,e1\n" * talks
    is_late = songs > 200  # So the first rows do not show the second column's use.
    columns = advised(refusal(tmp_path, content), "--file-column") if is_late else None
    log = read(tmp_path, content, file_column=columns)
    assert (len(log.weights), len(log.files)) == (songs + talks, 4)


@pytest.mark.parametrize(
    ("header", "song", "talk"),
    [
        ("master_track_name,album_artist_name,episode_name,show_name", "s{},A,,", ",,p{},S"),
        ("track_name,artist,episode_name,show", "s{},A,,", ",,p{},S"),
        ("movie_title,series,episode", "m{},,", ",S,{}"),
        ("movie_id,episode_id", "{},", ",{}"),
    ],
)
def test_two_songs_of_one_artist_and_two_episodes_are_four_files(tmp_path, header, song, talk):
    rows = [f"ann,{kind.format(number)}" for kind in (song, talk) for number in (1, 2, 1)]
    log = read(tmp_path, "\n".join([f"user,{header}", *rows]))
    assert (len(log.weights), len(log.files)) == (6, 4)


def test_a_full_name_is_the_user_and_not_the_address_beside_it(tmp_path):
    content = "ip,Full Name,url\n10.0.0.1,Ann Lee,/a\n10.0.0.1,Bo Wu,/b\n"
    assert read(tmp_path, content).users == ("Ann Lee", "Bo Wu")


@pytest.mark.parametrize("name", ["DateCreated", "DATECREATED", "endTime", "time_iso8601"])
def test_dates_under_an_unusual_name_are_the_times(tmp_path, name):
    content = f"user,file,release_date,{name}\na,x,1999-03-31,2024-01-31 12:30\n"
    assert events(read(tmp_path, content)) == [("a", "x", 1, NOON)]


@pytest.mark.parametrize(
    ("name", "cell", "note"),
    [
        ("release_date", "1999-03-31", "the dates in 'release_date'"),
        ("Zeitpunkt", "2024-01-31 12:30", "the dates in 'Zeitpunkt'"),
    ],
)
def test_dates_that_are_not_used_are_pointed_out(tmp_path, name, cell, note):
    log = read(tmp_path, f"user,file,{name}\na,x,{cell}\n")
    assert log.times is None
    assert note in log.description


def test_a_quoted_cell_may_start_with_a_quote(tmp_path):
    assert read(tmp_path, 'user,file\nann,"""Heat"\nbob,Up\n').files == ('"Heat', "Up")
    assert "line 3" in refusal(tmp_path, 'user,file\nann,"""Heat"\nbob,"Up\n')
