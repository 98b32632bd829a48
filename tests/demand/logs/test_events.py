"""Rows that are no views: --where, kinds of event, and repeated rows."""

import pytest

import d2dcache
from d2dcache import InputError
from d2dcache.common.errors import InputWarning
from d2dcache.demand import ReadOptions, read_log
from tests.tables.samples import NOON, advised, events, line, read, refusal, saved

pytestmark = pytest.mark.filterwarnings("error")

EVENTS = "user,file,event,app\na,p,VIEW,tv\na,q,LIKE,tv\nb,r,PLAY,web\nb,s,VIEW,web\nb,,LOGIN,\n"


@pytest.mark.parametrize(
    ("where", "files"),
    [
        ("event=VIEW", "ps"),
        (" Event = VIEW ", "ps"),
        ("3=VIEW", "ps"),
        (["event=VIEW", "event=PLAY"], "prs"),
        (["event=VIEW", "app=web"], "s"),
        (["event!=LIKE", "event!=LOGIN"], "prs"),
        ({"event": ["VIEW", "PLAY"], "user": "b"}, "rs"),
    ],
)
def test_where_keeps_rows_before_they_are_checked(tmp_path, where, files):
    log = read(tmp_path, EVENTS, where=where)
    assert log.files == tuple(files)
    assert f"--where kept {len(files)} of 5 rows" in log.description


def test_where_in_other_formats(tmp_path):
    records = '{"user":1,"file":"p","skipped":false}\n{"user":1,"file":"q","skipped":true}\n'
    assert read(tmp_path, records, where="skipped=false").files == ("p",)
    assert events(read(tmp_path, "a,p,view\na,q,like\n", where="3=view")) == [("a", "p", 1)]
    requests = line() + line("10.0.0.2") + line(status=404)
    assert len(read(tmp_path, requests, where="client=10.0.0.1").weights) == 1


def test_columns_are_judged_by_the_rows_that_are_kept(tmp_path):
    content = "user,video_id,url,event\n" + "a,,/home,page\n" * 9 + "a,v,/watch,play\n"
    assert read(tmp_path, content, where="event=play").files == ("v",)


def test_a_mistaken_condition_shows_what_there_is(tmp_path):
    assert "'event' holds 'VIEW' (2), 'LIKE' (1)" in refusal(tmp_path, EVENTS, where="event=view")
    assert "must be one of 'user', 'file'" in refusal(tmp_path, EVENTS, where="kind=VIEW")
    with pytest.warns(InputWarning, match="names 'PALY', which no row has"):
        read(tmp_path, EVENTS, where=["event=VIEW", "event=PALY"])
    with pytest.raises(InputError, match="must be COLUMN=VALUE"):
        ReadOptions(where="VIEW")


def test_where_is_never_ignored(tmp_path):
    trace = saved(tmp_path, "i,j,start,end\n1,2,0,9000\n")
    with pytest.warns(InputWarning, match="where has no effect since no log is read"):
        d2dcache.run(where="event=VIEW", contacts=trace, backend="local")
    with pytest.warns(InputWarning, match="`where` has no effect"):
        read_log(read(tmp_path, "a,p\nb,q\n"), ReadOptions(where="1=a"))


@pytest.mark.parametrize(
    ("name", "view", "other"),
    [
        ("eventType", "VIEW", "BOOKMARK"),
        ("behavior_type", "1", "4"),
        ("type", "Video Played", "Page Left"),
        ("Aktion", "pv", "buy"),
        ("what", "click", "purchase"),
        ("state", "playing", "paused"),
        ("Supplemental Video Type", "", "TRAILER"),
    ],
)
def test_kinds_of_event_are_refused_with_advice_that_works(tmp_path, name, view, other):
    content = f"user,file,{name}\n" + f"a,p,{view}\n" * 300 + f"a,q,{other}\n"
    assert f"'{view}' (300), '{other}' (1)" in (message := refusal(tmp_path, content))
    assert read(tmp_path, content, where=advised(message, "--where")).files == ("p",)
    assert read(tmp_path, content, where={name: [view, other]}).files == ("p", "q")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("event", ["play", "play"]),
        ("media_type", ["movie", "episode"]),
        ("Device Type", ["PlayStation", "TV"]),
        ("review_title", ["Like it", "Buy it"]),
        ("Action", ["0", "1"]),
        ("event", range(200)),
    ],
)
def test_other_columns_are_no_kinds_of_event(tmp_path, name, values):
    content = f"user,file,{name}\n" + "".join(f"a,p,{value}\n" for value in values)
    assert "--where" not in read(tmp_path, content).description


def test_repeated_rows_are_one_view(tmp_path):
    content = "".join(f"a,p,{NOON + n}\n" for n in range(40)) + f"b,p,{NOON}\na,q,{NOON}\n"
    log = read(tmp_path, content * 2)
    assert log.digest == read(tmp_path, content).digest
    assert "skipped 42 rows with another's user, file and time" in log.description
    assert len(read(tmp_path, content * 2, accept="repeats").weights) == 84


@pytest.mark.parametrize("day", ["2024-01-31", "2024-01-31T00:00:00+01:00", "20240131", "3"])
def test_a_log_with_only_days_keeps_its_repeats(tmp_path, day):
    assert len(read(tmp_path, "user,file,day\n" + f"a,p,{day}\n" * 2).weights) == 2


VIEWS = "user,p,q,kind,at\n" + "".join(
    f"{user},{title},{n % 3},{kind},{n + 1:02}.01.2024-12h30\n"
    for user in "ab"
    for n in range(12)
    for title, kind in (("H", "view"), ("M", "play"), ("L", "like"))
)
READING = {"file_column": ["p", "q"], "where": ["kind=view", "kind=play"]}
READING |= {"time_format": "%d.%m.%Y-%Hh%M"}
READ_SO = "48 rows, 2 users, 6 files; user = 'user', file = 'p' with 'q', time = 'at'"


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("job", ["plan", "backtest"])
def test_the_options_as_flags(tmp_path, command, job):
    flags = ["--file-column", "p", "--file-column", "q", "--time-format", READING["time_format"]]
    flags += ["--where", "kind=view", "--where", "kind=play", "--cache-size", 1]
    flags += ["--users", 2, "--clusters", 1] * (job == "backtest")
    done = command(job, saved(tmp_path, VIEWS), *flags)
    assert READ_SO in " ".join((done.stdout + done.stderr).split())


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("job", "size"),
    [("run", "epochs = 1"), pytest.param("sweep", "realisations = 2", marks=pytest.mark.slow)],
)
def test_the_options_in_a_file_and_on_resuming(tmp_path, command, job, size):
    saved(tmp_path, VIEWS)
    keys = "".join(f"{key} = {value!r}\n" for key, value in READING.items())
    start = f"log = 'table'\nusers = 2\ncache_size = 1\nestimator = 'counts'\n{size}\n"
    (tmp_path / "job.toml").write_text(f"{start}[reading]\n{keys}")
    for more in ([], ["--resume"]):
        done = command(job, "job.toml", "--backend", "local", "--out", "out", *more)
        assert READ_SO in " ".join((done.stdout + done.stderr).split())
