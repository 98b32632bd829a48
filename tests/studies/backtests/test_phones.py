"""Members' own sizes and upload limits in a backtest."""

from collections import Counter

import pytest

import d2dcache
from d2dcache.demand import Member
from tests.studies.backtests.backtests import CASES, CONTACTS, SIZES, VIEWS, played, traffic

USERS = [f"u{n}" for n in range(5)]


@pytest.mark.parametrize("more", [{}, {"contacts": CONTACTS}])
def test_own_sizes_that_are_all_alike_act_as_the_usual_size(more):
    usual = traffic(members=[Member(user) for user in USERS], cache_size=4, **more)
    own = traffic(members=[Member(user, cache_size=4) for user in USERS], cache_size=2, **more)
    assert own.fewest_downloads == usual.fewest_downloads
    for name, figures in usual.policies.items():
        assert own.policies[name].hit_rate_over_time == figures.hit_rate_over_time, name
    assert [each.cost_over_alone.value for each in own.by_cache_size if each.size == 4] == [
        each.cost_over_alone.value for each in usual.by_cache_size if each.size == 8
    ]


@pytest.mark.parametrize("has_sizes", [False, True])
def test_no_policy_or_yardstick_uses_a_phone_that_only_asks(has_sizes):
    key, large = ("capacity", "100GB") if has_sizes else ("cache_size", 1000)
    members = [Member("u0", **{key: 0}), Member("u1", **{key: large}), *map(Member, USERS[2:])]
    usual = {"sizes": SIZES, "capacity": "450MB"} if has_sizes else {"cache_size": 1}
    result, (cluster,) = played(members=members, link=1, **usual)
    for name, record in cluster.play.records.items():
        assert "u0" not in record.holders, name
        assert Counter(filter(None, record.holders)).most_common(1)[0][0] == "u1", name
    least = min(each.downloads for each in result.traffic.policies.values())
    assert result.traffic.fewest_downloads <= least


def test_every_policy_keeps_to_the_limits_between_any_two_plans():
    members = [Member("u0", upload_limit=0), Member("u1", upload_limit=2), *map(Member, USERS[2:])]
    result, (cluster,) = played(members=members, cache_size=3, link=1, upload_limit=1)
    plans = result.traffic.plans
    for name, record in cluster.play.records.items():
        sent = sum((Counter(each.uploads) for each in record.periods.values()), Counter())
        assert sent["u0"] == 0, name
        assert sent["u1"] <= 2 * plans, name
        assert sent["u1"] > 2 or name not in ("lru", "cluster-lru"), "no plan renewed the limit"
        assert all(sent[user] <= plans for user in USERS[2:]), name
    (usual,) = (each for each in result.traffic.by_cache_size if each.size == 3)
    assert usual.cost_over_alone.value == result.traffic.policies["lru"].cost_over_alone.value
    assert "--upload-limit 1" in result.run_command


def test_without_uploads_nobody_saves_anything():
    found = d2dcache.backtest(VIEWS, upload_limit="0MB", **CASES["sizes"]).traffic.policies
    assert {each.transfers for each in found.values()} == {0}
    assert found["lru"].cost == found["alone"].cost
