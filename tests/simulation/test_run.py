"""Whole runs on the in-process backend."""

from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import astuple

from d2dcache import plan
from d2dcache.agents.host import Host
from d2dcache.common.errors import InputError
from d2dcache.demand import Member, read_log
from d2dcache.planner import Settings, evaluate, solve
from d2dcache.planner.solvers import SOLVERS
from d2dcache.runtime.placement import Layout
from d2dcache.simulation import Scenario, run, verify

SMALL = {"backend": "local", "files": 60, "cache_size": 3, "users": 4}


def events_of(result, cluster=0):
    return [
        (epoch.epoch, incident.event, incident.user)
        for epoch in result.by_cluster[cluster].epochs
        for incident in epoch.incidents
    ]


def plan_digests(result, cluster=0):
    return [epoch.plan_digest for epoch in result.by_cluster[cluster].epochs]


@pytest.mark.parametrize("solver", SOLVERS)
def test_agents_agree_on_what_a_central_solve_gives(solver):
    weights = np.random.default_rng(1).random((12, 30)) ** 4
    options = {"cache_size": 3, "solver": solver, "inactive": 1}
    result = run(preferences=weights, backend="local", epochs=1, **options)
    central = plan(weights, **options)
    assert result.by_cluster[0].caches == central.caches
    assert astuple(result.metrics) == pytest.approx(astuple(central.metrics), rel=1e-12)


def test_every_agent_solves_every_epoch_itself():
    result = run(**SMALL, clusters=3, inactive=2, epochs=4)
    assert (result.agents, result.solves) == (18, 72)
    assert (result.epochs_committed, result.epochs_failed) == (12, 0)
    assert result.incidents == {}


def test_individual_preferences_beat_both_baselines():
    result = run(backend="local", clusters=4, users=8, inactive=2, epochs=1)
    for baseline in result.baselines.values():
        assert result.metrics.throughput_bps > baseline.throughput_bps


def test_a_cluster_alone_gives_what_it_gives_in_a_batch():
    alone, batch = (run(**SMALL, clusters=clusters, inactive=1) for clusters in (1, 70))
    assert plan_digests(alone) == plan_digests(batch)
    assert [cluster.cluster for cluster in batch.by_cluster] == [str(n) for n in range(1, 71)]


def test_the_digest_follows_the_seed():
    digests = [run(**SMALL, seed=seed).digest for seed in (1, 1, 2)]
    assert digests[0] == digests[1] != digests[2]


def test_plans_change_only_when_tastes_do():
    still, drifting = (run(**SMALL, drift=drift) for drift in (0, 1))
    assert len(set(plan_digests(still))) == 1
    assert [epoch.downloads for epoch in still.by_epoch] == [12, 0, 0]
    assert len(set(plan_digests(drifting))) == 3
    assert drifting.by_epoch[1].downloads > 0


def test_broadcasts_carry_only_what_changed():
    result = run(backend="local", users=20, drift=0.1, epochs=2)
    row_bytes = 8 * 1000
    first, second = (epoch.message_bytes for epoch in result.by_epoch)
    assert first > 2 * 20 * row_bytes  # Each row goes up once and is broadcast once.
    assert 2 * 2 * row_bytes < second < 2 * 3 * row_bytes


@pytest.mark.parametrize("solver", ["iterative", "optimal"])
def test_a_refill_cost_saves_downloads(solver, tmp_path):
    options = SMALL | {"drift": 1, "solver": solver}
    free = run(**options)
    charged = run(**options, refill_cost=1e12, out=tmp_path)
    assert sum(epoch.downloads for epoch in free.by_epoch[1:]) > 0
    assert [epoch.downloads for epoch in charged.by_epoch[1:]] == [0, 0]
    assert verify(tmp_path).mismatches == 0


def test_arrays_can_change_by_epoch_and_split_into_clusters():
    weights = np.ones((2, 2, 12))
    weights[0, 0, 3] = weights[1, 0, 11] = weights[:, 1, 5] = 50
    result = run(preferences=weights, clusters=2, cache_size=1, backend="local")
    assert [cluster.caches for cluster in result.by_cluster] == [{"0": ["11"]}, {"1": ["5"]}]
    assert [epoch.downloads for epoch in result.by_epoch] == [2, 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"preferences": [[1, -1, 0]]}, r"preferences\[0, 1\] is -1"),
        ({"preferences": [[1, np.nan, 0]]}, "must be finite"),
        ({"preferences": [[1, 1, 1], [0, 0, 0]]}, "row 1 .* all zeros"),
        ({"preferences": np.ones((3, 20)), "clusters": 2}, "3 rows"),
        ({"preferences": np.ones(20)}, "users x files"),
        ({"preferences": [[1, 2, 3], [1, 2]]}, "array of numbers"),
        ({"cache_sise": 3}, "did you mean 'cache_size'"),
        ({"churn": {"leave": 0.1}}, "did you mean 'leave_rate'"),
        ({"events": [{"action": "join", "epoch": 9, "user": 1}]}, "between 1 and 3"),
        ({"events": [{"action": "join", "epoch": 1, "user": 9}]}, "no user number 9"),
        ({"faults": [{"kind": "diverge", "epoch": 1, "cluster": 2}]}, "no cluster 2"),
        ({"objective": {"utilities": {"base_station": 1}}}, "harmful"),
        ({"users": 1000, "files": 100_000}, "past the limits"),
        ({"format_version": 2}, "upgrade"),
        ({"address": "auto"}, "backend is local"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        run(backend="local", out=tmp_path / "run", **options)
    assert not any(tmp_path.iterdir())


class TestMembership:
    def members(self, *events, **options):
        result = run(**SMALL, events=events, **options)
        assert result.epochs_failed == 0
        return [[int(user[1:]) for user in epoch.agreed] for epoch in result.by_cluster[0].epochs]

    @pytest.mark.parametrize("during", [False, True])
    def test_no_plan_counts_on_a_user_who_left(self, during):
        leave = {"action": "leave", "epoch": 2, "user": "u0000002", "during": during}
        assert self.members(leave) == [[1, 2, 3, 4], [1, 3, 4], [1, 3, 4]]

    @pytest.mark.parametrize(("during", "sizes"), [(False, [4, 5, 5]), (True, [4, 4, 5])])
    def test_a_user_who_joins_during_a_vote_waits_for_the_next(self, during, sizes):
        join = {"action": "join", "epoch": 2, "user": 5, "during": during}
        assert list(map(len, self.members(join, spare=1))) == sizes

    def test_a_cluster_without_requests_carries_nothing(self):
        idle = [{"action": "deactivate", "epoch": 2, "user": user} for user in (1, 2, 3, 4)]
        wake = {"action": "activate", "epoch": 3, "user": "inactive-1"}
        result = run(**SMALL, inactive=1, events=[*idle, wake])
        assert [epoch.metrics.throughput_bps > 0 for epoch in result.by_epoch] == [
            True,
            False,
            True,
        ]
        assert (3, "turned-active", "inactive-1") in events_of(result)

    def test_rates_give_every_kind_of_change_and_a_journal_that_verifies(self, tmp_path):
        churn = {"join_rate": 0.4, "leave_rate": 0.3, "toggle_rate": 0.3, "during_share": 0.5}
        result = run(**SMALL, clusters=4, spare=2, epochs=10, churn=churn, out=tmp_path)
        assert set(result.incidents) == {"joined", "left", "turned-active", "turned-inactive"}
        assert (result.epochs_committed, verify(tmp_path).mismatches) == (40, 0)


class TestFaults:
    @pytest.mark.parametrize(
        ("kind", "healing"),
        [("kill-agent", "agent-restarted"), ("kill-coordinator", "coordinator-restarted")],
    )
    def test_a_crash_changes_no_plan(self, kind, healing):
        options = SMALL | {"clusters": 2, "drift": 1}
        result = run(**options, faults=[{"kind": kind, "epoch": 2}])
        assert result.digest == run(**options).digest
        assert result.incidents[kind] == 1
        assert healing in [event for _, event, _ in events_of(result)]

    def test_changes_lost_with_their_host_are_made_again(self, monkeypatch):
        options = SMALL | {"drift": 1, "round_seconds": 0.05}
        undisturbed, handle, lost = run(**options).digest, Host.handle, []

        def lose_the_first_changes_of_epoch_2(host, host_requests):
            if not lost and any(each.script_step == 4 for each in host_requests):
                lost.extend(host_requests)
                return None
            return handle(host, host_requests)

        monkeypatch.setattr(Host, "handle", lose_the_first_changes_of_epoch_2)
        assert run(**options).digest == undisturbed
        assert lost

    def test_a_wrong_agent_is_named_set_aside_and_taken_back(self, tmp_path):
        result = run(**SMALL, faults=[{"kind": "diverge", "epoch": 2, "user": 3}], out=tmp_path)
        steps = ["diverge", "recheck", "set-aside", "rejoined"]
        assert [each for each in events_of(result) if each[2]] == [
            (2, step, "u0000003") for step in steps
        ]
        assert result.incidents["refereed"] == 2
        assert [len(epoch.agreed) for epoch in result.by_cluster[0].epochs] == [4, 3, 4]
        assert verify(tmp_path).mismatches == 0

    def test_a_stalled_agent_holds_up_no_other_cluster(self):
        stall = {"kind": "stall-agent", "epoch": 1, "user": 2, "seconds": 600}
        result = run(**SMALL, clusters=2, faults=[stall], round_seconds=0.1, epochs=2)
        assert (1, "set-aside", "u0000002") in events_of(result)
        assert events_of(result, cluster=1) == []
        assert result.epochs_committed == 4


def test_each_cluster_is_scored_as_the_planner_scores_it():
    """The second cluster's baseline may not be the first's: one of its users is inactive."""
    weights = np.random.default_rng(0).random((8, 30)) ** 4
    rows = weights / weights.sum(axis=1, keepdims=True)
    events = [{"action": "deactivate", "epoch": 1, "cluster": 2, "user": 1}]
    options = {"cache_size": 2, "link": 0.7}
    result = run(
        preferences=weights, clusters=2, epochs=1, events=events, backend="local", **options
    )
    for number, cluster in enumerate(result.by_cluster):
        problem = Settings(**options).problem(
            rows[4 * number : 4 * number + 4],
            active=[number == 0, True, True, True],
            popularity=rows.mean(axis=0),
        )
        (epoch,) = cluster.epochs
        for solver, metrics in {"iterative": epoch.metrics, **epoch.baselines}.items():
            expected = evaluate(problem, solve(problem, solver).caches)
            assert astuple(metrics) == pytest.approx(astuple(expected))


def test_a_member_whom_the_coordinator_would_turn_away_is_refused_beforehand(tmp_path):
    log = tmp_path / "views.csv"
    log.write_text(f"user,file\nann,f1\nann,f2\n{'x' * 1001},f1\n")
    with pytest.raises(InputError, match="cannot join: its id is longer"):
        run(log=log, users=2, cache_size=1, estimator="counts", backend="local")


def test_an_empty_scenario_file_does_not_pass_for_the_defaults(tmp_path):
    (tmp_path / "scenario.toml").write_text("\n")
    with pytest.raises(InputError, match="is empty"):
        run(tmp_path / "scenario.toml", backend="local")


def test_a_loaded_scenario_runs_and_keywords_override_it():
    assert run(Scenario(**SMALL), epochs=2).digest == run(**SMALL, epochs=2).digest


@pytest.mark.parametrize("option", [{"files": 5}, {"drift": 0.2}, {"generator": {"kind": "zipf"}}])
def test_an_option_that_cannot_apply_to_arrays_gives_a_warning(option):
    options = {"preferences": np.eye(3), "cache_size": 1, "backend": "local"}
    with pytest.warns(UserWarning, match=f"{next(iter(option))} has no effect"):
        result = run(**options, **option)
    assert result.digest == run(**options).digest


def test_data_frames_and_loaded_logs_keep_their_ids():
    pd = pytest.importorskip("pandas")
    options = {"cache_size": 1, "backend": "local", "epochs": 1}
    views = pd.DataFrame({"user": [101, 101, 102], "file": [7, 7, 9]})
    matrix = pd.DataFrame([[0, 1], [2, 0]], index=[102, 101], columns=["7", "9"])
    for given in (
        {"preferences": views},
        {"preferences": matrix},
        {"log": views, "users": 2, "estimator": "counts"},
        {"log": views.set_axis(["a", "b"], axis=1), "user_column": "a", "file_column": "b"}
        | {"members": [Member("101"), Member("102")], "estimator": "counts"},
        {"log": read_log(views), "users": 2, "estimator": "counts"},
    ):
        assert run(**given, **options).by_cluster[0].caches == {"101": ["7"], "102": ["9"]}


def test_a_deserted_cluster_says_so_at_once():
    leaving = [{"action": "leave", "epoch": 2, "user": user} for user in (1, 2, 3, 4)]
    result = run(**SMALL, events=leaving, round_seconds=3600)
    assert (result.epochs_committed, result.epochs_failed) == (1, 2)


def test_disagreements_count_the_epochs_in_which_votes_differed():
    faults = [{"kind": "diverge", "epoch": epoch, "user": 1} for epoch in (1, 3)]
    faults.append({"kind": "stall-agent", "epoch": 4, "user": 2, "seconds": 600})
    assert run(**SMALL, epochs=4, faults=faults, round_seconds=0.02).disagreements == 2


def timeless(folder):
    """A run's caches, and its events without their times and nodes."""
    events = (folder / "events.csv").read_text().splitlines()
    return (folder / "caches.csv").read_text(), [line.rsplit(",", 2)[0] for line in events]


def test_the_tables_do_not_depend_on_the_order_in_which_agents_answer(tmp_path, monkeypatch):
    churn = {"join_rate": 0.5, "leave_rate": 0.3, "toggle_rate": 0.3, "during_share": 0.5}
    options = SMALL | {"spare": 3, "epochs": 5, "churn": churn}
    run(**options, out=tmp_path / "one")
    monkeypatch.setattr(
        Layout, "assign_hosts", lambda _, __, users: dict.fromkeys(users[::-1], "host-0")
    )
    run(**options, out=tmp_path / "other")
    assert timeless(tmp_path / "one") == timeless(tmp_path / "other")


class TestAloneAndInABatch:
    """Exactly as docs/running.md states it."""

    VIEWS = Path(__file__).parents[1] / "released" / "golden" / "views.csv"
    CHURN = (("join_rate", 0.5), ("leave_rate", 0.3), ("toggle_rate", 0.3))

    @pytest.mark.parametrize("source", [{"files": 20}, {"log": VIEWS, "estimator": "counts"}])
    def test_more_clusters_change_none_before_them(self, source):
        options = (
            SMALL | source | {"users": 3, "spare": 1, "inactive": 1, "churn": dict(self.CHURN)}
        )
        few, more = (run(**options, clusters=clusters) for clusters in (2, 3))
        assert [plan_digests(few, n) for n in (0, 1)] == [plan_digests(more, n) for n in (0, 1)]

    def test_a_named_cluster_without_churn_or_made_up_users_is_the_same_anywhere(self, tmp_path):
        rows = ["a,u1", "a,u2", "b,u3", "b,u4", "b,u5"]
        for name, kept in {"all": rows, "b": rows[2:]}.items():
            (tmp_path / f"{name}.csv").write_text("\n".join(["cluster,user", *kept]))
        options = {"log": self.VIEWS, "estimator": "counts", "cache_size": 2, "backend": "local"}
        batch, alone = (run(**options, members=tmp_path / f"{name}.csv") for name in ("all", "b"))
        assert plan_digests(batch, 1) == plan_digests(alone)

    def test_rows_of_an_array_are_the_same_alone_while_their_numbers_sort_alike(self):
        weights = np.random.default_rng(3).integers(1, 4, (10, 12))
        options = {"cache_size": 2, "backend": "local", "epochs": 1}
        batch = run(preferences=weights, clusters=2, **options).by_cluster[1]
        alone = run(preferences=weights[5:], **options).by_cluster[0]
        assert list(batch.caches.values()) == list(alone.caches.values())
