"""How often a backtest's interval covers the truth, on many made-up logs of one kind."""

import numpy as np

from d2dcache.agents.policies import built_in_policy
from d2dcache.agents.totals import Prices, TrafficTotals
from d2dcache.common.intervals import clustered_ratio_interval
from d2dcache.studies.backtests.contenders import Contender
from d2dcache.studies.backtests.play import ClusterPlay, PlayTerms, without_neighbours
from d2dcache.studies.backtests.population import dealt_population
from d2dcache.studies.backtests.settings import BacktestSettings
from d2dcache.studies.backtests.splits import cut_log
from tests.studies.backtests.logs import log_of

SETTINGS = BacktestSettings(users=5, cache_size=3, link=1)
LRU = PlayTerms({"lru": Contender(built_in_policy("lru"))}, (), Prices(), False, np.array([np.inf]))


def uneven_log(seed, users, spread):
    """Users differ in their taste, and by a log-normal `spread` in how much they ask."""
    random = np.random.default_rng(seed)
    user = np.arange(users).repeat(1 + random.poisson(random.lognormal(2.5, spread, users)))
    file = (random.zipf(1.4, len(user)) + random.integers(4, size=users)[user]) % 100
    return log_of(user, file, random.random(len(user)))


def costs(log):
    """What each cluster costs under `lru`, and alone. No plan is made, to save time."""
    timeline, found = cut_log(log, SETTINGS).timeline, []
    for cluster in dealt_population(timeline, SETTINGS).clusters:
        play = ClusterPlay(cluster, LRU)
        play.serve(*timeline.plan_moments(np.inf))
        lru = sum(play.records["lru"].periods.values(), TrafficTotals())
        found.append([lru.cost(Prices()), without_neighbours(lru).cost(Prices())])
    return np.transpose(found)


def covered_share(users, spread, logs):
    """Of the logs that get an interval, the share in which it holds the ratio of all together."""
    samples = [costs(uneven_log(seed, users, spread)) for seed in range(logs)]
    lru, alone = np.hstack(samples).sum(axis=1)
    intervals = [clustered_ratio_interval(*each) for each in samples]
    return np.mean(
        [each.low < lru / alone < each.high for each in intervals if each.half_width > 0]
    )
