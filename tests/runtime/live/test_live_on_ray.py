"""Live runs and unlike devices on real actors, by way of the shipped examples."""

import json
import os
import re
import runpy
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from d2dcache import InputError, LiveRun, run, verify
from d2dcache.protocol.host_requests import HostRequest, Stall
from d2dcache.runtime import placement
from d2dcache.simulation import load_problem

pytestmark = [pytest.mark.ray, pytest.mark.usefixtures("ray_session")]

EXAMPLES = Path(__file__).parents[3] / "d2dcache" / "examples"
SMALL = {"files": ["news", "drama", "sport"], "cache_size": 1}
HAS_AVX2 = bool({"AVX2", "X86_V3"} & {*np.show_config("dicts")["SIMD Extensions"].get("found", ())})


def test_devices_that_learn_raise_the_hit_rate(capsys):
    runpy.run_path(EXAMPLES / "live_learning.py")
    *days, _ = capsys.readouterr().out.splitlines()
    first, *_, last = [int(line.split()[2].rstrip("%")) for line in days]
    assert last > 1.5 * first


def test_a_log_costs_fewer_downloads_under_adaptive_caches(command, tmp_path, monkeypatch, capsys):
    first_weeks = command("example", "views").stdout.splitlines(keepends=True)[:2400]
    (tmp_path / "views.csv").write_text("".join(first_weeks))
    monkeypatch.setattr("sys.argv", ["live_log.py", str(tmp_path / "views.csv")])
    runpy.run_path(EXAMPLES / "live_log.py")
    plan, adaptive = map(int, re.findall(r"base station sent (\d+)", capsys.readouterr().out))
    assert adaptive < plan


def test_a_stalled_or_dead_neighbour_is_passed_over():
    with LiveRun(**SMALL, link=1, caching="lru", round_seconds=1) as live:
        office = live.cluster("office")
        ann, bob, cy = map(office.join, ("ann", "bob", "cy"), np.eye(3))
        assert [each.request("news").holder for each in (ann, bob)] == [None, "ann"]
        stall = HostRequest(0, ("ann",), 0, (), [(("ann",), Stall(0, 60))])
        live._orchestrator.call_all({ann._host: [stall]}, 0)
        assert cy.request("news").holder == "bob"
        cy.request("sport")
        live._orchestrator.backend.crash(bob._host)
        assert cy.request("news").source == "base-station"
        ann.leave()  # Her device still hangs.
        assert list(office.agree().caches) == ["bob", "cy"]


def test_a_stalled_device_leaves_a_shared_host_at_once():
    with LiveRun(**SMALL, placement="pooled", round_seconds=0.5, patience=1) as live:
        office = live.cluster("office")
        ann, *_ = map(office.join, ("ann", "bob", "cy"), np.eye(3))
        office.inflict("stall-agent", ann, seconds=3600)
        assert office.agree().set_aside == ("ann",)
        ann.leave()
        assert list(office.agree().caches) == ["bob", "cy"]


def test_actors_heal_from_each_fault_and_come_back_on_resume(tmp_path, monkeypatch):
    with LiveRun(**SMALL, out=tmp_path, round_seconds=3) as live:
        office = live.cluster("office")
        ann, bob, cy = map(office.join, ("ann", "bob", "cy"), np.eye(3))
        caches = office.agree().caches
        office.inflict("kill-agent", ann)
        office.inflict("kill-coordinator")
        office.inflict("stall-agent", ann, seconds=0.2)
        outcome = office.agree()
        assert {"agent-restarted", "coordinator-restarted"} <= {e.event for e in outcome.incidents}
        assert (outcome.caches, ann.cache) == (caches, ["news"])
        office.inflict("diverge", bob)
        assert office.agree().set_aside == ("bob",)
        cy.leave()
        with monkeypatch.context() as patch, pytest.raises(InputError, match="pooled"):  # noqa: PT012
            patch.setattr(placement, "_ACTOR_BYTES", 2**50)
            office.join("dee", [1, 1, 1])
        assert list(office.agree().caches) == ["ann", "bob"]
    with LiveRun(out=tmp_path, resume=True, placement="pooled") as live:
        members = live.cluster("office").members
        assert live.cluster("office").plan == {"ann": ["news"], "bob": ["drama"]}
        assert {user: members[user].cache for user in members} == {
            "ann": ["news"],
            "bob": ["drama"],
        }
    assert verify(tmp_path).mismatches == 0


@pytest.mark.skipif(not HAS_AVX2, reason="NumPy has only one sort on this processor")
def test_an_unstable_sort_is_caught_and_a_stable_one_passes(command, tmp_path):
    stars = np.random.default_rng(0).integers(1, 6, size=(3, 200))
    rows = [f"u{user},f{file},{each}" for (user, file), each in np.ndenumerate(stars)]
    (tmp_path / "stars.csv").write_text("\n".join(["user,file,weight", *rows]))
    solver = f"{EXAMPLES / 'own_solver.py'}:favourites"
    line = ["run", "--log", "stars.csv", "--users", 3, "--epochs", 1, "--mixed-devices", "--json"]

    caught = command(*line, "--solver", solver, exits=1)
    result = json.loads(caught.stdout)
    [found] = result["disagreement_details"]
    assert result["disagreements"] == 1
    assert [side["kinds"] for side in found["sides"]] == [["native"], ["plain", "plain-numpy"]]
    assert found["differing"]
    assert "one plan from plain, plain-numpy: u1, u2" in caught.stderr
    assert (tmp_path / found["state"]).stat().st_mode & 0o777 == 0o600
    assert load_problem(tmp_path / found["state"]).preferences.shape == (3, 200)

    assert json.loads(command(*line, "--solver", f"{solver}_mended").stdout)["disagreements"] == 0


def test_our_solver_agrees_on_unlike_devices_and_a_scripted_fault_is_told_apart():
    stars = np.random.default_rng(0).integers(1, 6, size=(4, 200))
    fault = {"kind": "diverge", "epoch": 2, "user": 1}
    result = run(preferences=stars, epochs=2, faults=[fault], mixed_devices=True)
    assert len(result.devices) >= 2
    assert (result.disagreements, result.disagreement_details) == (1, [])


def test_two_threads_drive_a_cluster_each(tmp_path):
    def drive(name):
        live.cluster(name).join("ann", [1, 2, 3])
        return [live.cluster(name).agree().committed for _ in range(20)]

    with ThreadPoolExecutor(2) as threads:
        live = LiveRun(**SMALL, out=tmp_path, placement="pooled")
        assert list(threads.map(drive, "ab")) == [[True] * 20] * 2
        threads.submit(live.close).result()
    assert verify(tmp_path).epochs_checked == 40


def test_a_solver_that_ends_the_agents_processes_is_named():
    with LiveRun(**SMALL, solver=lambda _: os._exit(0)) as live:
        live.cluster("office").join("ann", [1, 2, 3])
        with pytest.raises(InputError, match=r"<lambda> failed: it ended the process of .* ann"):
            live.agree()


def test_a_solver_that_hangs_in_the_agents_is_named():
    with LiveRun(**SMALL, solver=lambda _: time.sleep(600), round_seconds=0.3, patience=2) as live:
        live.cluster("office").join("ann", [1, 2, 3])
        told = " ".join(map(str, live.agree()["office"].incidents))
    assert re.search(r"no plan has come from your solver \(\S+<lambda>, after [\d.]+ s", told)
