"""Compare a caching policy of your own with the built-in designs."""

import numpy as np

import d2dcache


def deal_out(problem):
    """Deal the cluster's most wanted files out like cards, one copy of each."""
    ranking = np.argsort(-problem.demand.sum(axis=0), kind="stable")
    slots = problem.users * problem.rules.cache_size
    return np.resize(ranking, slots).reshape(-1, problem.users).T


if __name__ == "__main__":
    results = d2dcache.sweep(
        designs=["hit-rate"],
        sweep={"users": [5, 20]},
        realisations=40,
        policies={"deal out": deal_out},
    )
    for users in (5, 20):
        ours, theirs = (
            results.estimate("throughput_bps", design, users=users)
            for design in ("deal out", "hit-rate")
        )
        ratio = ours.over(theirs)
        print(f"{users} users: {ratio.value:.2f} ± {ratio.half_width:.2f} times the throughput")
