"""The requests that `run` plays after each epoch, and what it says they cost."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import d2dcache
from d2dcache import InputError
from d2dcache.agents.policies import POLICIES
from d2dcache.common.errors import InputWarning
from d2dcache.runtime.transport import LocalBackend
from tests.runtime.placements import use_a_host_for_each_user
from tests.simulation.interruptions import run_until_write

GOLDEN = Path(__file__).parents[1] / "released" / "golden"
SMALL = {"clusters": 2, "users": 4, "files": 30, "cache_size": 3, "link": 0.8}
CHURN = {"join_rate": 0.5, "leave_rate": 0.2, "toggle_rate": 0.2, "during_share": 0.5}
EVENTFUL = SMALL | {"spare": 1, "inactive": 1, "epochs": 4, "churn": CHURN, "requests": 6}
KILLS = [{"kind": "kill-agent", "epoch": 3, "user": 2}, {"kind": "kill-coordinator", "epoch": 2}]
MINE = """
class NewestFirst:
    def __init__(self, device):
        self.device = device

    def on_request(self, request):
        if request.holder is None:
            self.device.keep(request.file)
        while self.device.room() < 0:
            self.device.drop(self.device.cache()[0])


class Broken(NewestFirst):
    def on_request(self, request):
        return 1 / 0
"""


@pytest.fixture(autouse=True)
def beside_a_policy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)


def run(**options):
    return d2dcache.run(**{"backend": "local"} | options)


def test_the_played_hit_rate_of_the_plan_is_that_of_the_papers_formula():
    result = run(clusters=4, users=6, inactive=1, files=100, link=0.6, requests=1000, epochs=2)
    played = result.traffic.policies["plan"]
    assert result.traffic.requests == 4 * 6 * 1000 * 2
    assert played.hit_rate == pytest.approx(result.metrics.hit_rate, abs=0.008)
    assert played.own_hit_rate == pytest.approx(result.own_share["plan"], abs=0.008)
    assert played.prefetches * result.traffic.requests == pytest.approx(result.downloads)


def test_without_requests_the_plans_are_the_same_and_nothing_is_played():
    quiet, busy = run(**EVENTFUL | {"requests": 0}), run(**EVENTFUL)
    assert (quiet.digest, quiet.traffic) == (busy.digest, None)
    assert list(busy.traffic.policies) == ["plan", "lru"]
    with pytest.warns(InputWarning, match="policy has no effect without requests"):
        run(**SMALL, requests=0, policy="fifo")


LOG = """user,file,time
ann,a,1
bob,b,2
ann,a,3
cy,c,4
bob,a,5
ann,a,6
cy,b,7
bob,z,8
"""


def test_a_logs_requests_up_to_the_next_cut_are_played_and_the_last_plan_is_not_charged():
    Path("log.csv").write_text(LOG)
    Path("members.csv").write_text("user,cluster\nann,home\nbob,home\n")
    options = {"log": "log.csv", "members": "members.csv", "estimator": "counts", "link": 1}
    result = run(**options, cache_size=1, epochs=3, out="out")
    with Path("out/traffic.csv").open() as file:
        rows = {(row.pop("epoch"), row.pop("policy")): row for row in csv.DictReader(file)}
    assert sorted(rows) == [("1", "lru"), ("1", "plan"), ("2", "lru"), ("2", "plan")]
    # Ann starts with a, and serves it to Bob. Then she hits it herself, and Bob misses z.
    keys = "requests", "own_hits", "neighbour_hits", "downloads", "messages", "cost"
    assert [rows["1", "lru"][key] for key in keys] == ["2", "1", "1", "0", "4", "0.05"]
    assert [rows["2", "lru"][key] for key in keys] == ["1", "0", "0", "1", "1", "1"]
    lru = result.traffic.policies["lru"]
    assert (lru.cost, lru.hit_rate_over_time) == (pytest.approx(1.05 / 3), [1, 0])
    assert run(**options, cache_size=1, epochs=1).traffic is None


def test_a_log_without_times_has_each_of_its_later_views_played_once():
    rows = [
        f"u{user},f{(user * file) % 7},{1 + file % 3}" for user in range(4) for file in range(9)
    ]
    Path("log.csv").write_text("\n".join(["user,file,plays", *rows]))
    traffic = run(log="log.csv", users=4, cache_size=2, epochs=3).traffic
    assert traffic.is_logged
    assert traffic.requests == pytest.approx(72 / 2, abs=12)


SCENARIOS = {
    "generated": EVENTFUL | {"faults": [{"kind": "diverge", "epoch": 2}]},
    "log": SMALL | {"log": GOLDEN / "views.csv", "files": 20},
    "trace and sizes": {
        **{key: GOLDEN / f"{key}.csv" for key in ("contacts", "sizes")},
        **{"log": GOLDEN / "views.csv", "deadline": "6h", "capacity": "1500MB"},
    },
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_host_for_each_user_and_crashes_change_no_figure(name, monkeypatch):
    policies = [*POLICIES, "mine.py:NewestFirst"]
    scenario = SCENARIOS[name] | {"policy": policies if name == "generated" else policies[-2:]}
    traffic = run(**scenario).traffic
    assert min(each.transfers for each in traffic.policies.values()) > 0
    use_a_host_for_each_user(monkeypatch)
    crashes = [*scenario.get("faults", ()), {"kind": "kill-agent", "epoch": 2, "user": 2}]
    assert run(**scenario | {"faults": crashes}).traffic == traffic


@pytest.mark.usefixtures("ray_session")
@pytest.mark.parametrize("placement", ["pooled", "per-user"])
def test_ray_gives_the_same_figures_across_killed_actors(placement):
    scenario = EVENTFUL | {"clusters": 1, "users": 3, "policy": ["adaptive", "mine.py:NewestFirst"]}
    on_ray = run(**scenario, faults=KILLS, backend="ray", placement=placement, round_seconds=5)
    assert on_ray.traffic == run(**scenario).traffic
    assert min(epoch.processes for epoch in on_ray.by_cluster[0].epochs) > 1


@pytest.mark.parametrize("writes", [4, 9, 13])
def test_a_resumed_run_has_the_same_figures(writes, tmp_path, monkeypatch):
    scenario = EVENTFUL | {"policy": "mine.py:NewestFirst", "backend": "local"}
    whole = run(**scenario, out="whole")
    assert run_until_write(writes, tmp_path / "cut", monkeypatch, **scenario)
    with pytest.raises(InputError, match=r"mine\.py:NewestFirst is your own code.*--policy"):
        run(out="cut", resume=True)
    assert run(out="cut", resume=True, policy=scenario["policy"]).traffic == whole.traffic
    assert Path("cut/traffic.csv").read_text() == Path("whole/traffic.csv").read_text()


def test_with_sizes_every_amount_is_in_bytes_and_no_contact_means_no_neighbour():
    Path("sizes.csv").write_text("file,size\n" + "".join(f"f{n},{n}MB\n" for n in range(1, 7)))
    Path("trace.csv").write_text("i,j,start,end\nann,bob,0,90000\ncy,dee,0,90000\n")
    Path("members.csv").write_text("user,cluster\nann,near\nbob,near\ncy,far\nzed,far\n")
    tables = {"sizes": "sizes.csv", "contacts": "trace.csv", "members": "members.csv"}
    run(**tables, files=6, capacity="7MB", epochs=1, requests=50, out="out")
    with Path("out/traffic.csv").open() as file:
        rows = {row["cluster"]: row for row in csv.DictReader(file) if row["policy"] == "lru"}
    assert float(rows["near"]["neighbour_hits"]) > 0 == float(rows["far"]["neighbour_hits"])
    assert int(rows["near"]["requests"]) == 100 < float(rows["near"]["asked"]) / 1e6 < 600


def test_a_process_gets_the_histories_of_its_own_users_alone(monkeypatch):
    builds, launch = {}, LocalBackend.launch
    use_a_host_for_each_user(monkeypatch)
    monkeypatch.setattr(
        LocalBackend, "launch", lambda *call: (builds.update(call[1]), launch(*call))
    )
    weights = np.random.default_rng(0).random((4, 40))
    run(preferences=weights, clusters=2, cache_size=2, epochs=1)
    rows = weights / weights.sum(axis=1, keepdims=True)
    known = {
        name: [row for row in range(4) if rows[row, :1].tobytes() in pickle.dumps(build)]
        for name, build in builds.items()
    }
    assert [known[f"host-{name}"] for name in ("0.0", "0.1", "1.0", "1.1")] == [[0], [1], [2], [3]]
    assert (known["radio-0"], known["radio-1"], known["station-0"]) == ([0, 1], [2, 3], [])


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        ("lur", "did you mean 'lru'"),
        ("cluster-lru", "no phone can run"),
        ("mine.py", "FILE.py:CLASS"),
        ("mine.py:Broken", r"policy mine\.py:Broken failed: ZeroDivisionError"),
        (["mine.py:NewestFirst"] * 2, "is taken"),
    ],
)
def test_a_bad_policy_is_refused_by_name(policy, cause):
    with pytest.raises(InputError, match=cause):
        run(**SMALL, policy=policy)


def test_a_misspelt_method_of_a_policy_is_named():
    Path("mine.py").write_text(f"{MINE}\nclass Typo(NewestFirst):\n    on_plans = print")
    with pytest.warns(InputWarning, match=r"on_plans of the policy mine\.py:Typo; .* 'on_plan'"):
        run(**SMALL, policy="mine.py:Typo")


def test_a_scenario_file_never_runs_a_policy():
    Path("mine.py").write_text("raise SystemExit")
    Path("scenario.toml").write_text('policy = ["mine.py:NewestFirst"]')
    with pytest.raises(InputError, match="never run code"):
        d2dcache.run("scenario.toml", backend="local")


def test_the_command_ends_on_what_the_requests_cost(command):
    words = "run --backend local --clusters 3 --files 50 --policy mine.py:NewestFirst --out out"
    *_, closing = command(*words.split()).stdout.splitlines()
    traffic = json.loads(Path("out/summary.json").read_text())["traffic"]
    costs = {name: each["cost"] for name, each in traffic["policies"].items()}
    best = min(costs, key=costs.get)
    assert closing.startswith(f"On 450 requests, {best} cost least: {costs[best]:.3f}")
    report = Path("out/report.html").read_text()
    assert report.index(closing) < report.index("agreed on a plan")
    interval = traffic["intervals"]["NewestFirst"]["cost"]
    assert interval["low"] < costs["NewestFirst"] == pytest.approx(interval["value"])


def test_the_command_says_why_a_log_had_no_request_to_play(command):
    Path("log.csv").write_text(LOG)
    words = "run --backend local --log log.csv --users 2 --cache-size 1 --epochs"
    assert "No request was played." in command(*words.split(), "1").stdout
    assert "No request was played." not in command(*words.split(), "3").stdout


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--clusters 2", []),
        ("--clusters 1", ["two clusters"]),
        ("--log log.csv --users 2", ["regular users", "two clusters"]),
        ("--log log.csv --members members.csv", ["two clusters"]),
        ("--contacts trace.csv --deadline 1s", ["whole trace", "two clusters"]),
    ],
)
def test_the_command_says_how_far_to_trust_the_played_figures(command, words, said):
    Path("log.csv").write_text(LOG)
    Path("members.csv").write_text("user\nann\nbob\n")
    Path("trace.csv").write_text("i,j,start,end\nann,bob,0,40\nann,bob,60,100\n")
    printed = command(*f"run --backend local --cache-size 1 {words}".split()).stdout
    caveats = "regular users", "whole trace", "two clusters"
    assert [each for each in caveats if each in printed] == said
