"""A run's gain is on its own objective, and against the best baseline."""

import statistics

import msgspec
import pytest

import d2dcache
from d2dcache.planner import Metrics, Settings
from d2dcache.simulation.results.gains import Gains
from d2dcache.simulation.results.summary import EpochSummary, RunResult

SMALL = {"backend": "local", "files": 200, "cache_size": 3}


def epoch(plan, popular, selfish, committed=1):
    """Each design as throughput, power and hit rate."""
    baselines = {"global": Metrics.of(*popular), "selfish": Metrics.of(*selfish)}
    counts = dict.fromkeys(("epoch", "failed", "downloads", "messages", "message_bytes"), 0)
    metrics = Metrics.of(*plan)
    return EpochSummary(
        committed=committed,
        metrics=metrics,
        baselines=baselines,
        own_share={},
        utility={},
        **counts,
    )


@pytest.mark.parametrize(
    ("settings", "rival", "relative"),
    [
        ({"objective": "throughput"}, "selfish", -0.25),
        ({"objective": "hit-rate"}, "global", 0.5),
        ({"objective": "cost"}, "global", 0.5),
        ({"objective": "energy-efficiency"}, "selfish", 2),
        ({"solver": "selfish"}, "global", 2),
    ],
)
def test_the_rival_is_the_best_on_the_objective(settings, rival, relative):
    gain = Gains(Settings(**settings)).overall(epoch((6, 1, 0.6), (2, 2, 0.4), (8, 4, 0.3)))
    assert (gain.rival, gain.relative, gain.ahead) == (rival, pytest.approx(relative), relative > 0)


@pytest.mark.parametrize(
    ("objective", "ours", "theirs", "relative", "ahead"),
    [
        ("energy-efficiency", 0, 1, None, True),
        ("energy-efficiency", 0, 0, 0, False),
        ("energy-efficiency", 1, 0, -1, False),
        ("cost", 0, 1, 1, True),
        ("cost", 1, 0, None, False),
    ],
)
def test_spending_no_power_is_the_best(objective, ours, theirs, relative, ahead):
    scored = epoch((1, ours, 1), (1, 9, 0), (1, theirs, 1))
    gain = Gains(Settings(objective=objective)).overall(scored)
    assert (gain.relative, gain.ahead) == (relative, ahead)


def test_the_spread_counts_every_cluster_and_names_the_worst():
    gains, ours = Gains(Settings()), [13, 9, 10, 20, 11, 8, 12]
    for rate in ours:
        gains.add([epoch((rate, 1, 0), (1, 1, 0), (10, 1, 0))])
    gains.add([epoch((0, 0, 0), (0, 0, 0), (0, 0, 0), committed=0)])
    spread = gains.spread("abcdefgh".__getitem__)
    assert (spread.clusters, spread.ahead, spread.behind) == (7, 4, 2)
    assert spread.median == pytest.approx(statistics.median(ours) / 10 - 1)
    assert "".join(each.cluster for each in spread.worst) == "fbceg"
    assert sum(each.clusters for each in spread.bins) == 7
    assert sum(each.clusters for each in spread.bins if each.high <= 0) == 2


def test_own_shares_and_utilities_fit_the_metrics():
    alone = d2dcache.run(**SMALL, link=0, clusters=2)
    assert alone.own_share["plan"] == pytest.approx(alone.metrics.hit_rate)
    assert alone.utility["global"] == pytest.approx(alone.baselines["global"].throughput_bps)
    together = d2dcache.run(**SMALL, objective="hit-rate")
    assert 0 < together.own_share["plan"] < together.own_share["selfish"]
    assert msgspec.json.decode(msgspec.json.encode(alone), type=RunResult).spread == alone.spread
