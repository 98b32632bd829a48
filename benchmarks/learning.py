"""`learned` against the best fixed rule, on made-up logs with known habits."""

import os
import statistics
import sys
from pathlib import Path

from benchmarks.timing import verdict
from d2dcache.demand import read_log
from tests.demand.learning.predictions import top_hit_rates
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
REAL_LOGS = "movietweetings/ratings.dat", "movielens-small/ratings.csv"
SMALL_LOG_SEEDS = range(200, 212)


def over_the_best_rule(log, split="time"):
    rates, _ = top_hit_rates(log, split)
    rule = max(rates.keys() - {"learned"}, key=rates.get)
    return rates["learned"] / rates[rule], rule


def keeps_up(habit):
    log = HABITS[habit]()
    splits = (log, "time"), (log, "per-user"), (play_counts(log), "time")
    found = [over_the_best_rule(*each) for each in splits]
    is_met = min(ratio for ratio, _ in found) >= TARGET
    print(f"{habit:16}", *(f"{ratio:.2f} {rule:18}" for ratio, rule in found), verdict(is_met))
    return is_met


def show_small_logs():
    """Print the ratios on small logs. They have no target: so few events hit that luck decides."""
    logs = (viewing_log(60, 2000, 40, repeats=0.3, seed=seed) for seed in SMALL_LOG_SEEDS)
    ratios = [over_the_best_rule(log)[0] for log in logs]
    print(
        f"{len(ratios)} logs of 60 users and 2,000 files, some repeats: {min(ratios):.2f} to "
        f"{max(ratios):.2f}, mean {statistics.mean(ratios):.2f}"
    )


def show_real_logs():
    for name in REAL_LOGS if os.environ.get("D2DCACHE_DATA") else ():
        log = read_log(Path(os.environ["D2DCACHE_DATA"], name))
        for split in ("time", "per-user"):
            rates, _ = top_hit_rates(log, split)
            print(f"{name}, {split}:", {rule: f"{rate:.3f}" for rule, rate in rates.items()})


def main():
    print(f"Top-ten hits over the best rule's, 250 users and 1,500 files; target {TARGET}")
    print(f"{'':16}", *(f"{split:23}" for split in ("One cut in time", "Per user", "No times")))
    met = [keeps_up(habit) for habit in HABITS]
    show_small_logs()
    show_real_logs()
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
