"""Given the same plans, reach and requests, all three jobs name the same holder for every request.

A backtest of a real log is taped, and a run and a live run are then given its plans, reach and
requests in place of their own. Each policy notes the holders in a file, from whichever process.
"""

import csv
from collections import Counter
from types import SimpleNamespace

import pytest

import d2dcache
from d2dcache.runtime.live.radio import FollowPlanWork, ServeWork
from d2dcache.runtime.serving.scripted import ScriptedEpoch
from d2dcache.simulation.scenarios import inputs
from tests.runtime.placements import use_a_host_for_each_user
from tests.studies.backtests.backtests import played

NOTING = """
from d2dcache.agents.policies import POLICIES
from d2dcache.examples.n_chance import NChance


def noting(policy):
    class Noting(policy):
        def on_request(self, request):
            with open({folder!r} + "/" + type(self).__name__, "a") as notes:
                print(request.user, request.file, request.holder, file=notes)
            super().on_request(request)

    return Noting


class Planned(noting(POLICIES["plan"])): pass
class Hashed(noting(POLICIES["hashed-lru"])): pass
class Adapting(noting(POLICIES["adaptive"])): pass
class Own(noting(NChance)): pass
"""
POLICIES = "Planned", "Hashed", "Adapting", "Own"
USERS, CACHE_SIZE = 4, 3


class Taped:
    """A backtest's plans, each with the reach at its moment and the requests that follow it."""

    def __init__(self, folder, log):
        self.folder = folder
        (folder / "noting.py").write_text(NOTING.format(folder=str(folder)))
        self.policies = [f"{folder}/noting.py:{name}" for name in POLICIES]
        with log.open() as file:
            users = [row["user"] for row in sorted(csv.DictReader(file), key=lambda r: r["time"])]
        # Live devices start empty, so these are users who have no past at the cut.
        earlier = set(users[: len(users) * 6 // 10])
        later = Counter(user for user in users if user not in earlier)
        self.users = sorted(user for user, _ in later.most_common(USERS + 20)[20:])
        self.members = folder / "members.csv"
        self.members.write_text("user,cluster\n" + "".join(f"{u},home\n" for u in self.users))
        options = {"cache_size": CACHE_SIZE, "link": 0.7, "files": 100, "holdout": 0.5}
        _, (cluster, *_) = played(log, members=self.members, policy=self.policies, **options)
        self.epochs, self.terms = cluster.steps, cluster.play._groups["lru"]._terms
        self.holders = {name: self.take_notes(name) for name in POLICIES}

    def take_notes(self, policy):
        notes = (self.folder / policy).read_text().splitlines()
        (self.folder / policy).unlink()
        return notes


@pytest.fixture(scope="module")
def taped(tmp_path_factory, data_folder):
    return Taped(tmp_path_factory.mktemp("taped"), data_folder / "nasa-1995" / "requests.csv")


def test_the_tape_has_misses_and_both_kinds_of_hit_and_the_policies_differ(taped):
    for notes in taped.holders.values():
        rows = [line.split() for line in notes]
        assert len(rows) > 100
        kinds = {(holder == "None", holder == user) for user, _, holder in rows}
        assert len(kinds) == 3
    assert len(set(map(tuple, taped.holders.values()))) == len(POLICIES)


def holders_in_a_run(taped, monkeypatch, **placement):
    users, epochs, terms = taped.users, taped.epochs, taped.terms

    def after(epoch, caches):
        each = epochs[epoch - 1]
        plan = SimpleNamespace(part=each.parts["learned"].get)
        return ScriptedEpoch(users, users, {}, plan, each.reach, iter([each.requests]))

    script = SimpleNamespace(terms=terms, after=after)

    class TapedRequests(inputs.ScenarioRequests):
        def script(self, cluster):
            return script

    monkeypatch.setattr(inputs, "ScenarioRequests", TapedRequests)
    options = {"members": taped.members, "epochs": len(epochs), "files": 10, "cache_size": 1}
    d2dcache.run(policy=taped.policies, **options, **placement)
    return {name: taped.take_notes(name) for name in POLICIES}


def holders_in_a_live_run(taped, policy, **placement):
    caching = taped.policies[POLICIES.index(policy)]
    with d2dcache.LiveRun(
        list("abcd"), cache_size=CACHE_SIZE, caching=caching, **placement
    ) as live:
        home = live.cluster(taped.terms.cluster)
        for user in taped.users:
            home.join(user, {"a": 1})
        for each in taped.epochs:
            home._serving._call(FollowPlanWork(each.parts["learned"], each.reach))
            home._serving._call(ServeWork(each.requests))
    return taped.take_notes(policy)


@pytest.mark.parametrize("shares_a_host", [True, False])
def test_runs_and_live_runs_name_the_backtests_holders(taped, shares_a_host, monkeypatch):
    if not shares_a_host:
        use_a_host_for_each_user(monkeypatch)
    assert holders_in_a_run(taped, monkeypatch, backend="local") == taped.holders
    for policy in POLICIES:
        assert holders_in_a_live_run(taped, policy, backend="local") == taped.holders[policy]


@pytest.mark.usefixtures("ray_session")
@pytest.mark.parametrize("placement", ["pooled", "per-user"])
def test_so_they_do_on_ray(taped, placement, monkeypatch):
    assert holders_in_a_run(taped, monkeypatch, placement=placement) == taped.holders
    assert holders_in_a_live_run(taped, "Own", placement=placement) == taped.holders["Own"]
