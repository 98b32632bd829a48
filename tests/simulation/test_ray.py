"""The same runs on real Ray actors, in one Ray session."""

from pathlib import Path

import pytest
import ray

from d2dcache.runtime import placement
from d2dcache.simulation import run, verify

SMALL = {"files": 60, "cache_size": 3, "drift": 0.5}
CHURN = {"join_rate": 0.4, "leave_rate": 0.2, "toggle_rate": 0.2, "during_share": 0.5}


pytestmark = [pytest.mark.ray, pytest.mark.usefixtures("ray_session")]


def local_digest(**options):
    return run(backend="local", **options).digest


def test_each_user_is_a_process_of_its_own_in_every_wave(monkeypatch):
    monkeypatch.setattr(placement, "_ACTORS_PER_CORE", 1)
    options = SMALL | {"clusters": 2, "users": 2, "inactive": 1}
    result = run(placement="per-user", **options)
    assert result.agent_actors == result.agents == 6
    assert {epoch.processes for cluster in result.by_cluster for epoch in cluster.epochs} == {3}
    assert result.digest == local_digest(**options)


def test_pooled_clusters_stream_through_and_agree_across_processes():
    options = SMALL | {"clusters": 320, "users": 3, "spare": 1, "churn": CHURN}
    result = run(**options)
    assert (result.placement, result.agent_actors, result.epochs_committed) == ("pooled", 2, 960)
    assert {cluster.epochs[0].processes for cluster in result.by_cluster} == {2}
    assert result.digest == local_digest(**options)


def test_pooled_hosts_and_coordinators_can_be_killed(tmp_path):
    options = SMALL | {"clusters": 6, "users": 4}
    faults = [
        {"kind": "kill-agent", "epoch": 2, "cluster": 2},
        {"kind": "kill-coordinator", "epoch": 3, "cluster": 5},
    ]
    result = run(placement="pooled", faults=faults, out=tmp_path, **options)
    assert result.incidents["agent-restarted"] >= 2
    assert result.incidents["coordinator-restarted"] >= 1
    assert result.digest == local_digest(**options)
    assert verify(tmp_path).mismatches == 0


def test_the_example_of_faults_heals_from_each(tmp_path):
    example = Path(__file__).parents[2] / "d2dcache" / "examples" / "faults.toml"
    result = run(example, clusters=1, out=tmp_path)
    story = {
        epoch.epoch: {(incident.event, incident.user[-1:]) for incident in epoch.incidents}
        for epoch in result.by_cluster[0].epochs
    }
    assert ("agent-restarted", "1") in story[2]
    assert ("coordinator-restarted", "") in story[3]
    assert {("set-aside", "2"), ("rejoined", "2")} <= story[4]
    assert ("set-aside", "4") in story[5]
    assert ("set-aside", "3") in story[7]
    assert (result.epochs_committed, verify(tmp_path).mismatches) == (8, 0)


@pytest.mark.parametrize("placement", ["per-user", "pooled"])
def test_message_faults_and_lies_give_the_figures_of_one_process(placement):
    faults = [
        {"kind": "lose-messages", "epoch": 1, "share": 0.3, "seconds": 0.3},
        {"kind": "partition", "epoch": 2, "user": 2, "seconds": 0.3},
        {"kind": "delay-messages", "epoch": 3, "seconds": 0.3},
        {"kind": "false-name", "epoch": 3},
    ]
    options = SMALL | {"users": 3, "faults": faults, "round_seconds": 0.2, "patience": 500}
    on_ray, local = run(placement=placement, **options), run(backend="local", **options)
    assert (on_ray.digest, on_ray.traffic) == (local.digest, local.traffic)
    assert on_ray.incidents["message-refused"] == 1
    assert on_ray.seconds.planning > 0.3
    nodes = {each.node for epoch in on_ray.by_cluster[0].epochs for each in epoch.incidents}
    assert nodes == {ray.nodes()[0]["NodeID"][:8]}
