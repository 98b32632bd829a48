"""`d2dcache plan`, and the function behind it."""

import csv
import json
import math
import random

import numpy as np
import pyarrow as pa
import pytest

from d2dcache import InputError, plan, run
from d2dcache.demand import Member, ReadOptions, read_log, read_members
from d2dcache.demand.reading import read_caches
from d2dcache.planner import Channel, Settings, evaluate

# Two users whose optima, with one inactive user, are known by enumeration.
WEIGHTS = [[5, 3, 1, 1, 0], [4, 0, 1, 2, 3]]
TABLE = "user,file,weight\na,01,2\na,02,3\na,03,1\na,04,1\nb,01,8\nb,03,2\nb,04,4\nb,05,6\na,01,3\n"
SMALL = {"cache_size": 1, "link": 0.9}
FLAGS = ("--cache-size", 1, "--link", 0.9, "--inactive", 1)


@pytest.fixture
def table(tmp_path):
    (tmp_path / "table.csv").write_text(TABLE)
    return tmp_path / "table.csv"


def test_the_command_prints_and_writes_the_known_optimum(command, table, tmp_path):
    flags = ("--solver", "optimal", "--objective", "energy-efficiency", "--json", "--out", "out")
    done = command("plan", table, *FLAGS, *flags)
    result = json.loads(done.stdout)
    assert result["caches"] in [
        {"a": ["01"], "b": ["05"], "inactive-1": [tied]} for tied in ("02", "04")
    ]
    assert result["metrics"] == pytest.approx(
        {
            "throughput_bps": 78_914_664.16,
            "power_w": 0.1449605436,
            "energy_efficiency_bits_per_j": 544_387_198.05,
            "hit_rate": 0.715,
        }
    )
    assert result["link_probability"] == 0.9
    assert result["gap"] == pytest.approx(1 - 544_387_198.05 / result["upper_bound"], abs=1e-8)
    assert result["format_version"] == 1
    assert "9 rows, 2 users, 5 files" in done.stderr
    assert json.loads((tmp_path / "out/summary.json").read_text()) == result
    with (tmp_path / "out/caches.csv").open() as file:
        assert list(csv.reader(file))[:2] == [["cluster", "user", "file"], ["1", "a", "01"]]


def test_the_terminal_shows_the_plan_beside_the_baselines(command, table, tmp_path):
    table.write_text(TABLE.replace("user,file", "who,what").replace("a,", "[bold]a,"))
    flags = ("--user-column", "who", "--file-column", "2", "--certify", "--excel-csv")
    shown = command("plan", table, *FLAGS, *flags, "--power-dbm", "controlled").stdout
    (folder,) = (tmp_path / "runs").iterdir()
    for text in ("[bold]a", "inactive-1", "iterative", "global", "selfish", "within", folder.name):
        assert text in shown
    assert '"=""01"""' in (folder / "caches.csv").read_text()


def test_bad_input_exits_2_and_writes_nothing(command, table, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/summary.json").write_text("mine")
    assert "already holds" in command("plan", table, *FLAGS, "--out", "out", exits=2).stderr
    table.write_text(TABLE + "b,02,-1\n")
    done = command("plan", table, *FLAGS, "--json", exits=2)
    assert "table.csv, line 11: the weight '-1'" in done.stderr
    assert not done.stdout
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["out", "summary.json", "table.csv"]
    assert (tmp_path / "out/summary.json").read_text() == "mine"


def test_an_array_its_file_and_its_table_give_one_plan(table, tmp_path):
    np.save(tmp_path / "weights.npy", WEIGHTS)
    sources = (np.array(WEIGHTS), tmp_path / "weights.npy", str(table))
    array, stored, rows = (plan(each, inactive=1, cache_size=np.int64(1)) for each in sources)
    assert array.caches == stored.caches
    assert array.caches["0"] == array.caches["1"] == ["0"]
    assert array.metrics == stored.metrics == rows.metrics
    assert array.link_probability == pytest.approx(0.996259, abs=1e-6)
    assert array.upper_bound is None


@pytest.mark.parametrize("objective", ["throughput", "energy-efficiency"])
def test_shuffled_rows_give_the_same_bits(table, objective):
    draw = random.Random(0)
    rows = [
        f"u{draw.randrange(8)},f{draw.randrange(30)},{draw.choice([0.1, 0.2, 0.3, 0.7])}\n"
        for _ in range(900)
    ]
    results = []
    for _ in range(4):
        draw.shuffle(rows)
        table.write_text("".join(rows))
        results.append(plan(table, cache_size=3, inactive=2, objective=objective))
    assert results == results[:1] * 4


def test_inactive_users_avoid_real_ids(table):
    table.write_text(TABLE.replace("b,", "inactive-1,"))
    assert list(plan(table, inactive=2, **SMALL).caches) == [
        *("a", "inactive-1", "inactive-1_", "inactive-2")
    ]


@pytest.mark.parametrize("solver", ["iterative", "optimal", "selfish"])
def test_plan_gives_what_agents_agree_on(table, tmp_path, solver):
    draw = random.Random(0)
    rows = (f"u{view % 6},f{draw.randrange(30)}\n" for view in range(6 * 64))
    table.write_text("user,file\n" + "".join(rows))
    members = tmp_path / "members.csv"
    members.write_text("user,cluster\n" + "".join(f"u{user},1\n" for user in range(6)))
    shared = {"members": members, "inactive": 2, "cache_size": 2, "solver": solver}
    out = tmp_path / "run"
    run(log=table, estimator="counts", epochs=1, backend="local", out=out, **shared)
    planned = plan(table, **shared).caches
    assert list(planned) == ["inactive-1", "inactive-2", *(f"u{user}" for user in range(6))]
    assert planned == read_caches(out / "caches.csv")["1"]


def test_tables_and_settings_may_be_loaded_or_in_several_files(command, table, tmp_path):
    expected = plan(table, **SMALL)
    header, *lines = TABLE.splitlines(keepends=True)
    for name, part in {"1.part.csv": lines[:5], "2.part.csv": lines[5:]}.items():
        (tmp_path / name).write_text(header + "".join(part))
    rows = [row | {"weight": int(row["weight"])} for row in csv.DictReader(TABLE.splitlines())]
    log = read_log(table)
    for source in (log, log.take(np.arange(9)[::-1]), pa.Table.from_pylist(rows)):
        result = plan(source, Settings(cache_size=2, link=0.9), cache_size=1)
        assert (result.caches, result.metrics) == (expected.caches, expected.metrics)
    shown = command("plan", "1.part.csv", "2.part.csv", *FLAGS[:4], "--json", "--out", "out")
    assert json.loads(shown.stdout)["caches"] == expected.caches
    with (tmp_path / "out/caches.csv").open() as file:
        assert list(csv.DictReader(file)) == expected.rows()
    assert plan(table, previous=pa.Table.from_pylist(expected.rows()), **SMALL).downloads == 0
    members = pa.table({"user": ["a", "b"], "cluster": ["east", "west"]})
    for given in (members, read_members(members)):
        assert list(plan(table, members=given, cluster="west", **SMALL).caches) == ["b"]


def test_options_that_cannot_apply_are_warned_of():
    with pytest.warns(UserWarning, match="user_column has no effect"):
        plan(WEIGHTS, reading=ReadOptions(user_column="who"), **SMALL)


def test_ragged_arrays_are_bad_input():
    ragged, settings = [[0, 1], [0]], Settings(**SMALL)
    for call in (
        lambda: settings.problem(ragged),
        lambda: Channel().link_matrix(ragged, 20),
        lambda: evaluate(settings.problem(np.eye(2)), ragged),
    ):
        with pytest.raises(InputError, match="rows differ in length"):
            call()


def test_a_plan_that_needs_no_power_says_so(command, table):
    table.write_text("user,video\nann,a\nbob,b\n")
    flags = "plan", table, "--cache-size", 1, "--objective", "energy-efficiency", "--certify"
    shown = command(*flags).stdout
    assert "no power spent" in next(line for line in shown.splitlines() if "iterative" in line)
    assert "this one spends no power" in shown
    metrics = json.loads(command(*flags, "--json").stdout)["metrics"]
    assert metrics["energy_efficiency_bits_per_j"] == 0


def test_any_solver_can_be_certified(table):
    result = plan(table, inactive=1, solver="selfish", certify=True, **SMALL)
    assert result.upper_bound == pytest.approx(79_791_105.15)
    assert result.gap == pytest.approx(1 - result.metrics.throughput_bps / result.upper_bound)


def test_a_refill_cost_keeps_what_is_cached(table, tmp_path):
    previous = tmp_path / "caches.csv"
    previous.write_text('cluster,user,file\n1,a,="04"\n2,b,old\n2,c,01\n')
    assert plan(table, previous=previous, **SMALL).downloads == 2
    kept = plan(table, previous=previous, refill_cost=1e9, **SMALL)
    assert (kept.caches, kept.downloads) == ({"a": ["04"], "b": ["old"]}, 0)
    assert plan(table, previous=kept.caches, refill_cost=1e9, **SMALL).caches == kept.caches


def test_members_choose_the_users_and_their_parts(table, tmp_path):
    members = tmp_path / "members.csv"
    members.write_text("user,cluster,active\na,east,yes\nidle,east,no\nnew,east,yes\nb,west,yes\n")
    with pytest.raises(InputError, match="'east', 'west'; choose one with --cluster"):
        plan(table, members=members, **SMALL)
    result = plan(table, members=members, cluster="east", **SMALL)
    assert (result.cluster, list(result.caches)) == ("east", ["a", "idle", "new"])
    assert "popularity: 'new'" in result.notes[2]
    assert "1 user" in result.notes[3]
    same = plan([WEIGHTS[0], np.sum(WEIGHTS, axis=0)], inactive=1, **SMALL)
    assert result.metrics.throughput_bps == pytest.approx(same.metrics.throughput_bps)


def test_a_heavier_member_is_served_first():
    def helper_caches(weight):
        members = [Member("0", weight=weight), Member("1")]
        return plan([[2, 1, 0, 0], [0, 0, 2, 1]], members=members, inactive=1, **SMALL).caches

    assert helper_caches(1.5)["inactive-1"] == ["1"]
    assert helper_caches(0.7)["inactive-1"] == ["3"]


def test_positions_give_each_pair_its_link():
    members = [Member("0", position_m=(0, 0)), Member("far", False, position_m=(90, 120))]
    result = plan([[2, 1, 0]], members=members, cache_size=1)
    channel = Channel()
    snr = 0.1 / (channel.breakpoint_loss * 15**3.68) / channel.noise_w
    link = math.exp(-(10**0.5) / snr)
    assert result.link_probability == pytest.approx(link)
    assert result.metrics.hit_rate == pytest.approx(2 / 3 + link / 3)


@pytest.mark.parametrize(
    ("weights", "arguments", "cause"),
    [
        (WEIGHTS, {"cache_size": 5}, "smaller than the number of files"),
        (WEIGHTS, {"cache_sise": 1}, "did you mean 'cache_size'"),
        (WEIGHTS, {"inactive": -1}, "inactive"),
        (WEIGHTS, {"power_dbm": 30, "objective": "cost"}, "harmful"),
        (WEIGHTS, {"previous": {"z": ["1"]}}, "other users"),
        (WEIGHTS, {"members": [Member("00")]}, "match as text"),
        (WEIGHTS, {"members": [Member("0", active=False)]}, "none of the members is active"),
        (WEIGHTS, {"members": [Member("0", position_m=(0, 0))], "inactive": 1}, "positions"),
        ([[1, 2], [0, 0]], {}, "every weight of the user '1' is 0"),
        ([[1, math.nan]], {}, "is nan"),
        ([[1, 2], [1]], {}, "same length"),
        (np.ones((1001, 2)), {}, "past the limit"),
    ],
)
def test_bad_input_is_named(weights, arguments, cause):
    with pytest.raises(InputError, match=cause):
        plan(weights, **{"cache_size": 1} | arguments)


def test_reading_options_are_keywords_as_they_are_flags():
    table = pa.table({"who": ["a", "b"], "what": ["x", "y"]})
    for options in (
        {"user_column": "who", "file_column": 2},
        {"reading": {"user_column": "who", "file_column": "what"}},
        {"reading": ReadOptions(user_column="who", file_column="who"), "file_column": "what"},
    ):
        assert plan(table, **options, **SMALL).caches == {"a": ["x"], "b": ["y"]}


def test_members_and_caches_know_a_frames_users_by_their_labels():
    frame = pytest.importorskip("pandas").DataFrame(WEIGHTS, index=["a", "b"])
    for options in ({"members": [Member("1")]}, {"previous": {"0": ["3"]}}):
        with pytest.raises(InputError, match=r"match as text|other users"):
            plan(frame, **options, **SMALL)
    assert list(plan(frame, members=[Member("b")], **SMALL).caches) == ["b"]


def test_a_loop_can_start_from_no_previous_caches():
    rows, options = [[3, 1, 0], [0, 1, 3]], {"cache_size": 1, "refill_cost": 1}
    first = plan(rows, previous={}, **options)
    assert (first.caches, first.downloads) == (plan(rows, cache_size=1).caches, 2)
    assert plan(rows, previous={0: [0], 1: [2]}, **options).downloads == 0
