"""The members file."""

import math

import pytest

from d2dcache.common.errors import InputError, InputWarning
from d2dcache.demand import Member, ReadOptions, read_members
from d2dcache.demand.reading import described_members
from tests.tables.samples import saved


def test_every_column(tmp_path):
    content = (
        "Staff\nOffice;User ID;Name;Active;Weight;X (m);Y (m)\n"
        "west;b;Bo;no;;;\neast;007;Al;;2,5;-1,5;3\neast;003;Cy;TRUE;0;0;0\n"
    )
    clusters = read_members(saved(tmp_path, content))
    assert list(clusters.items()) == [
        ("east", (Member("003", True, 0, (0, 0)), Member("007", True, 2.5, (-1.5, 3)))),
        ("west", (Member("b", False),)),
    ]


@pytest.mark.parametrize(
    "content",
    [
        *("b,1\na,1\n", "user\nb\na\n", "user,active\na,1\nb,1", "id,cluster\na,1\nb,1"),
        *("Name,Team\na,1\nb,1", "user,cluster,height\na,1,170\nb,1,180"),
    ],
)
def test_short_forms(tmp_path, content):
    assert read_members(saved(tmp_path, content)) == {"1": (Member("a"), Member("b"))}


def test_limits_may_have_units_in_cells_or_titles_and_may_be_left_out(tmp_path):
    content = "User;Cache size;Upload limit\na;0;\nb;;7\n"
    own = Member("a", cache_size=0), Member("b", upload_limit=7)
    assert read_members(saved(tmp_path, content)) == {"1": own}
    content = "user;capacity_gb;upload_limit\na;1,5;500 MB\nb;;0\n"
    own = (
        Member("a", capacity="1500000000B", upload_limit="500000000B"),
        Member("b", upload_limit="0B"),
    )
    assert read_members(saved(tmp_path, content)) == {"1": own}


def test_the_options_of_the_log_do_not_upset_it(tmp_path):
    options = ReadOptions(delimiter="tab", encoding="cp1251", user_column="who", decimal="comma")
    clusters = read_members(
        saved(tmp_path, "who,cluster,weight\nЮля,k,1.5\n".encode("cp1251")), options
    )
    assert clusters == {"k": (Member("Юля", weight=1.5),)}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("user,cluster\na,1\nb,1\na,2\n", "line 4: the user 'a' is listed a second time"),
        ("user,cluster\na,\n", "line 2: the cluster ''"),
        ("user,cache_size\na,1.5\n", "line 2: the cache_size is not a whole number"),
        ("user,cache_size\na,-1\n", "line 2: the cache_size '-1' is negative"),
        ("user,cache size (GB)\na,8\n", "name a column of sizes capacity"),
        ("user,cluster,cache_sizes\na,1,2\n", "did you mean 'cache_size'"),
        ("user,capacity\na,8GB\nb,16\n", "line 3: the capacity '16' is not written like"),
        ("Mitarbeiter,Cluster\na,1\n", "no user column"),
        (",who,cluster\n0,a,1\n", "no user column"),
        ("id,name,cluster\n0,a,1\n", "the user could be 'id'"),
        ("user,cluster,inactive\na,1,no\n", "did you mean 'active'"),
        ("user,floor\na,1\n", "no cluster column"),
        ("user,cluster,wieght\na,1,2\n", "did you mean 'weight'"),
        ("user,lat,lon\na,120,30\n", "line 2: the latitude is over 90 degrees"),
        ("user,cluster,active\na,1,maybe\n", "line 2: active is 'maybe'"),
        ("user,cluster,active\na,1,yes\nb,1,\n", "line 3: active is ''"),
        ("user,cluster,weight\na,1,-2\n", "line 2: the weight '-2' is negative"),
        ("user,cluster,x,y\na,1,inf,0\n", "line 2: the x 'inf'"),
        ("user,cluster,x\na,1,2\n", "line 2: a position needs both x and y"),
        ("user,cluster,x,y\na,1,0,0\nb,1,,\n", "line 3: a position needs .* for all of a cluster"),
        ("a,1,1,0\n", "add a header"),
    ],
)
def test_bad_members(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_members(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("one", "other", "metres"),
    [
        ("48.1,11.5", "48.101,11.5", 111.195),
        ("60,-70", "60,-69.999", 55.598),
        ("0,179.9995", "0,-179.9995", 111.195),
    ],
)
def test_degrees_become_metres(tmp_path, one, other, metres):
    content = f"user,cluster,Latitude,lng\na,k,{one}\nb,k,{other}\nc,far,-30,20\n"
    a, b = read_members(saved(tmp_path, content))["k"]
    assert math.dist(a.position_m, b.position_m) == pytest.approx(metres, abs=0.01)


@pytest.mark.parametrize(
    "rows", ["a,11.5,48.1\nb,11.54,48.13", "a,48.1372,11.5756\nb,52.52,13.405"]
)
def test_degrees_as_x_and_y_are_refused_unless_they_are_metres(tmp_path, rows):
    path = saved(tmp_path, f"user,x,y\n{rows}")
    with pytest.raises(InputError, match=r"look like degrees.*--accept metres"):
        read_members(path)
    first, _ = read_members(path, ReadOptions(accept="metres"))["1"]
    assert first.position_m == tuple(map(float, rows.split()[0].split(",")[1:]))


def test_clusters_that_look_alike_get_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="clusters that look alike"):
        read_members(saved(tmp_path, "user,cluster\na,east\nb,East\n"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", ["a,0,0\nb,25.1234,10", "a,40,40\nb,42,41.5", "a,5,5\nb,5,5"])
def test_metres_raise_no_doubt(tmp_path, rows):
    assert len(read_members(saved(tmp_path, f"user,x,y\n{rows}"))["1"]) == 2


@pytest.mark.parametrize("job", [["plan"], ["backtest"], ["run", "--backend", "local", "--log"]])
def test_every_job_names_a_column_that_is_not_used(tmp_path, command, job):
    views = (f"{user},f{n % 3},{1_700_000_000 + n}\n" for n in range(12) for user in "ab")
    (tmp_path / "log").write_text("".join(views))
    (tmp_path / "members").write_text("user,cluster,floor\na,k,1\nb,k,2\n")
    done = command(*job, "log", "--members", "members", "--cache-size", 1)
    said = "2 members in 1 cluster; user = 'user', cluster = 'cluster'; not used: 'floor'."
    assert said in " ".join((done.stdout + done.stderr).split())


@pytest.mark.parametrize("bad", ["b,1,1,extra", "b,,1", "b,1,many"])
def test_a_broken_row_can_be_skipped(tmp_path, bad):
    path = saved(tmp_path, f"user,cluster,weight\na,1,1\n{bad}\nc,1,1\n")
    with pytest.raises(InputError, match="line 3"):
        read_members(path)
    members, line = described_members(path, ReadOptions(skip_bad_rows=True))
    assert members == {"1": (Member("a"), Member("c"))}
    assert "skipped 1 bad row" in line


def test_each_member_keeps_its_own_limits_when_a_row_is_skipped(tmp_path):
    path = saved(tmp_path, "user,cache_size,upload_limit\na,1,many\nb,2,20\nc,3,30\nd,4.5,40\n")
    own = Member("b", cache_size=2, upload_limit=20), Member("c", cache_size=3, upload_limit=30)
    assert read_members(path, ReadOptions(skip_bad_rows=True)) == {"1": own}
