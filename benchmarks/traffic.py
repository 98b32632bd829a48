"""Backtests: what each policy costs, how honest the intervals are, and the time and memory.

python -m benchmarks.traffic [made-up | intervals | cost | uploads | prices | time | memory | cores]

All but the first two need D2DCACHE_DATA.
"""

import os
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import d2dcache
from benchmarks.released import now_and_released
from benchmarks.timing import check, medians, seconds
from d2dcache.studies import BacktestResult

TWEETS = "movietweetings/ratings.dat"
REAL_LOGS = TWEETS, "movielens-small/ratings.csv", "nasa-1995/requests.csv"
CHANGES = {"transfer_price": 0.25}, {"prefetch_price": 1}, {"link": 0.5}
KINDS = (
    *("passing_viewers", "one_sitting", "small_library", "shared_links", "series"),
    *("weekly_episodes", "music", "songs_on_repeat", "web_visits", "heavy_pages"),
    *("bursty", "short_lived", "breaking_news"),
)
SEEDS = 101, 102
"""Seeds of the made-up logs that were not used in designing `adaptive`."""


def real_log(name):
    return Path(os.environ["D2DCACHE_DATA"], name)


def over_the_best_rule(label, traffic, most):
    """Check the cost of `adaptive` against the best of all rules, the two yardsticks included."""
    from d2dcache.studies.backtests.contenders import RULES, YARDSTICKS

    costs = {name: each.cost for name, each in traffic.policies.items()}
    best = min((*RULES, *YARDSTICKS), key=costs.get)
    ratio = costs["adaptive"] / costs[best]
    return ratio, check(f"{label}: over {best}", ratio, most=most)


def made_up():
    from tests.studies.backtests import logs

    return [
        over_the_best_rule(f"{kind} {seed}", found.traffic, most=1.03)[1]
        for kind in KINDS
        for seed in SEEDS
        for found in [d2dcache.backtest(getattr(logs, kind)(seed))]
    ]


def intervals():
    from tests.studies.backtests.intervals import covered_share

    met = []
    for users, spread in (30, 0.5), (50, 1.0), (100, 1.5):
        share = covered_share(users, spread, logs=1000)
        label = f"Intervals that cover the truth, {users // 5} clusters, spread {spread}"
        met.append(check(label, 100 * share, least=92))
    return met


def cost():
    found = []
    for log in REAL_LOGS:
        traffic = d2dcache.backtest(real_log(log)).traffic
        found.append(over_the_best_rule(log, traffic, most=1.02))
        print(f"  {traffic.requests} requests; use {traffic.recommended}; {traffic.verdict}")
        for name, each in traffic.policies.items():
            print(
                f"  {name:12} hit rate {each.hit_rate:.3f}, downloads {each.downloads:.3f}, cost "
                f"{each.cost:.3f}, messages {each.messages or 0:.1f}, over alone "
                f"{each.cost_over_alone.value:.3f}{each.cost_over_alone.interval_text()}"
            )
    ratios, met = zip(*found, strict=True)
    return [*met, check("The mean of the three", statistics.mean(ratios), most=0.98)]


def uploads():
    """Print what an upload limit costs. There is no target."""
    for limit in (None, 10, 3, 1):
        traffic = d2dcache.backtest(real_log(REAL_LOGS[2]), upload_limit=limit).traffic
        costs = {
            name: round(traffic.policies[name].cost, 3) for name in ("alone", "lru", "adaptive")
        }
        print(f"Limit {limit}, {traffic.plans} plans: {costs}; {traffic.uploads['adaptive']}")
    return []


def prices():
    met = []
    for change in CHANGES:
        for log in REAL_LOGS:
            traffic = d2dcache.backtest(real_log(log), **change).traffic
            met.append(over_the_best_rule(f"{log} {change}", traffic, most=1.02)[1])
    return met


def tweets_seconds():
    """The release makes six plans only if it is asked to. Here they are the default."""
    options = {} if hasattr(BacktestResult, "run_command") else {"split": "time", "replan": "6d"}
    return seconds(lambda: d2dcache.backtest(real_log(TWEETS), **options), 1)[0]


def backtest_time():
    now, before = now_and_released("traffic", "tweets_seconds", trials=3)
    label = f"MovieTweetings, over the release's time ({now:.1f} s, {before:.1f} s)"
    return [check(label, now / before, most=1)]


def run_backtest(**options):
    """The wall time and the peak megabytes of a backtest of MovieTweetings in a new process."""
    call = f"d2dcache.backtest({str(real_log(TWEETS))!r}, **{options!r})"
    peak = "resource.getrusage(resource.RUSAGE_SELF).ru_maxrss"
    start = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", f"import d2dcache, resource; {call}; print({peak})"]
    )
    return time.perf_counter() - start, int(printed) / 1000


def memory():
    few, many = (run_backtest(clusters=count)[1] for count in (100, 400))
    label = f"Memory for four times the clusters ({many:.0f} MB, {few:.0f} MB)"
    return [check(label, many / few, most=1.25)]


def cores():
    def wall_seconds(**backend):
        return run_backtest(clusters=1000, **backend)[0]

    one, two = medians(1, wall_seconds, partial(wall_seconds, backend="ray", cpus=2))
    return [check(f"Two cores over one process ({two:.0f} s, {one:.0f} s)", one / two, least=1.5)]


def main():
    parts = {"made-up": made_up, "intervals": intervals}
    with_data = {"cost": cost, "uploads": uploads, "prices": prices, "time": backtest_time}
    with_data |= {"memory": memory, "cores": cores}
    names = sys.argv[1:] or (parts | with_data if os.environ.get("D2DCACHE_DATA") else parts)
    met = [each for name in names for each in (parts | with_data)[name]()]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
