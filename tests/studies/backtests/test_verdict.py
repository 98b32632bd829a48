"""What a backtest may claim, and what it recommends."""

import json
import math
import shlex
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from d2dcache import backtest
from d2dcache.common.intervals import Estimated
from d2dcache.studies.backtests.report import BacktestReport
from d2dcache.studies.backtests.verdict import break_even_transfer_price, recommend
from tests.studies.backtests.backtests import CONTACTS, SIZES, VIEWS
from tests.studies.backtests.intervals import covered_share
from tests.studies.backtests.logs import steady

STEADY = steady(0, users=36, files=200, requests=3000)
SIX_CLUSTERS = {"users": 6, "cache_size": 4, "link": 1}


def test_where_peers_pay_the_first_sentence_says_how_much():
    result = backtest(STEADY, **SIX_CLUSTERS)
    found, report = result.traffic, BacktestReport(result)
    lru, best = (
        1 - found.policies[name].cost / found.policies["alone"].cost
        for name in ("lru", found.recommended)
    )
    assert report.answer().startswith(f"Peers save {lru:.0%} against phones that cache alone")
    assert f"and {best:.0%} with {found.recommended} (95% interval" in report.answer()
    assert found.recommended in ("global", "learned", "adaptive")
    assert (found.verdict.ahead, report.caveats()) == (True, [])


@pytest.mark.parametrize("options", [{"transfer_price": 3}, {"link": 0}])
def test_where_peers_do_not_pay_it_says_so(options):
    result = backtest(steady(0, 36, 30, 3000, skew=0), **SIX_CLUSTERS | options)
    assert BacktestReport(result).answer().startswith("Peers do not pay")
    assert (result.traffic.recommended, result.traffic.verdict.ahead) == ("alone", False)


def test_on_noise_no_plan_is_recommended():
    for seed in range(3):
        found = backtest(steady(seed, 36, 400, 3000, skew=0), **SIX_CLUSTERS).traffic
        assert (found.recommended in ("lru", "shared-lru"), found.verdict.ahead) == (True, False)


def test_with_too_few_clusters_nothing_is_called_ahead():
    result = backtest(STEADY, clusters=4, **SIX_CLUSTERS)
    found = result.traffic
    assert found.verdict.ratio.value < 0.97
    assert math.isnan(found.verdict.ratio.high)
    assert (found.recommended, found.verdict.ahead) == ("lru", False)
    assert BacktestReport(result).caveats()[0].startswith("4 clusters are too few for an interval")


@pytest.mark.slow
def test_the_interval_covers_the_truth_about_95_times_in_100():
    assert 0.9 <= covered_share(users=40, spread=1.0, logs=200) <= 0.99


@pytest.mark.parametrize(
    ("costs", "recommended"),
    [
        ({"alone": 100, "lru": 90, "learned": 85, "adaptive": 80}, "adaptive"),
        ({"alone": 100, "lru": 90, "learned": 80, "adaptive": 81}, "learned"),
        ({"alone": 100, "lru": 82, "learned": 81, "adaptive": 80}, "lru"),
        ({"alone": 81, "lru": 80, "learned": 90, "adaptive": 95}, "alone"),
        ({"alone": 0, "lru": 0, "learned": 5, "adaptive": 0}, "alone"),
    ],
)
def test_the_cheapest_is_recommended_unless_a_rule_ties_with_it(costs, recommended):
    def ratio(name, other):
        value = costs[name] / costs[other] if costs[other] else math.nan
        return Estimated(value, value - 0.03, value + 0.03)

    assert recommend(costs, ratio) == recommended


@pytest.mark.parametrize(
    ("rules", "price"),
    [
        ([(0.5, 0.25)], 0.4),  # Ours costs 0.4 + 0.5 d, and this rule 0.5 + 0.25 d.
        ([(0.5, 0.25), (0.55, 0.0)], 0.3),  # The rival is not the first to catch up.
        ([(0.5, 0.75)], None),
        ([(0.3, 0.25)], 0),
        ([(0.4, 0.5)], 0),
        ([(0.3, 0.75), (0.5, 0.0)], 0),  # Each of them is cheaper wherever the other is not.
    ],
)
def test_the_transfer_price_up_to_which_a_lead_lasts(rules, price):
    def policy(misses, transfers):
        return SimpleNamespace(cost=misses + 0.05 * transfers, transfers=transfers)

    found = break_even_transfer_price(policy(0.4, 0.5), [policy(*each) for each in rules], 0.05)
    assert found == pytest.approx(price)


def test_the_plans_of_the_line_pay_for_their_prefetches(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = shlex.split(backtest(VIEWS, users=4, cache_size=3).run_command)[1:]

    def prefetches(*more):
        done = command(*words, *more, "--backend", "local", "--json")
        return json.loads(done.stdout)["traffic"]["policies"]["plan"]["prefetches"]

    assert prefetches() < prefetches("--refill-cost", 0)


@pytest.mark.usefixtures("rough_figures")
@pytest.mark.parametrize(
    ("policy", "options", "words"),
    [
        ("adaptive", {"users": 3, "link": 0.5, "seed": 4}, "--link 0.5 --seed 4"),
        ("learned", {"members": "members.csv", "header": True}, "--members members.csv"),
        ("global", {"sizes": SIZES, "capacity": "1GB", "objective": "cost"}, "--solver global"),
        ("Thompson", {"policy": "mine.py:Thompson", "prefetch_price": 0.5}, "mine.py:Thompson"),
        ("lfu", {"contacts": CONTACTS, "deadline": "6h", "link": 0.9}, "--deadline 6h"),
        ("fifo", {"contacts": CONTACTS, "pair_users": True}, "--link 0."),
        ("alone", {"contacts": CONTACTS}, "--link 0 "),
    ],
)
def test_the_line_that_tries_the_recommendation_runs(
    policy, options, words, command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("d2dcache.studies.backtests.comparison.recommend", lambda *_: policy)
    shutil.copy(VIEWS, "ann's views; $x.csv")
    (tmp_path / "members.csv").write_text("user\nu1\nu2\n")
    (tmp_path / "mine.py").write_text(command("example", "thompson").stdout)
    size = {} if "capacity" in options else {"cache_size": 2}
    line = backtest("ann's views; $x.csv", replan="1d", **size, **options).run_command
    assert words in line
    done = command(*shlex.split(line)[1:], "--backend", "local", "--json")
    assert "no effect" not in done.stderr
    as_run = {"learned": "plan", "global": "plan", "alone": "lru"}.get(policy, policy)
    assert np.isfinite(json.loads(done.stdout)["traffic"]["policies"][as_run]["cost"])
