"""`learned` against the best fixed rule, on made-up logs with known habits."""

import statistics
import sys

from benchmarks.timing import verdict
from d2dcache.studies import BacktestSettings, backtest
from tests.demand.viewing import play_counts, tasteless_log, viewing_log

TARGET = 0.95
HABITS = {
    "no repeats": lambda: viewing_log(250, 1500),
    "some repeats": lambda: viewing_log(250, 1500, repeats=0.3),
    "mostly repeats": lambda: viewing_log(250, 1500, repeats=0.9),
    "recent repeats": lambda: viewing_log(250, 1500, repeats=0.6, memory=2),
    "fading files": lambda: viewing_log(250, 1500, repeats=0.5, life=0.1),
    "no tastes": lambda: tasteless_log(250, 1500),
}
SMALL_LOG_SEEDS = range(200, 212)


def over_the_best_rule(log, split=None):
    """`selfish` is no fixed rule: it uses the learned preferences."""
    result = backtest(log, BacktestSettings(clusters=20, split=split))
    achieved = {policy: metrics.throughput_bps for policy, metrics in result.policies.items()}
    rule = max(achieved.keys() - {"learned", "selfish"}, key=achieved.get)
    return achieved["learned"] / achieved[rule], rule


def keeps_up(habit):
    log = HABITS[habit]()
    splits = (log, "time"), (log, "per-user"), (play_counts(log), None)
    found = [over_the_best_rule(*each) for each in splits]
    is_met = min(ratio for ratio, _ in found) >= TARGET
    print(f"{habit:16}", *(f"{ratio:.2f} {rule:15}" for ratio, rule in found), verdict(is_met))
    return is_met


def show_small_logs():
    """Print the ratios on small logs. They have no target: so few events hit that luck decides."""
    logs = (viewing_log(60, 2000, 40, repeats=0.3, seed=seed) for seed in SMALL_LOG_SEEDS)
    ratios = [over_the_best_rule(log)[0] for log in logs]
    print(
        f"{len(ratios)} logs of 60 users and 2,000 files, some repeats: {min(ratios):.2f} to "
        f"{max(ratios):.2f}, mean {statistics.mean(ratios):.2f}"
    )


def main():
    print(f"Throughput over the best rule's, 250 users and 1,500 files; target {TARGET}")
    print(f"{'':16}", *(f"{split:20}" for split in ("One cut in time", "Per user", "No times")))
    met = [keeps_up(habit) for habit in HABITS]
    show_small_logs()
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
