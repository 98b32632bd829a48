"""An upper bound for one link probability, from a price on each user's slots.

With slots priced instead of limited, files no longer compete, and each file's best set of holders
can be found exactly. Whatever the prices, the net rewards of those sets plus the price of all slots
are at least what any plan earns.
"""

import numpy as np

from ...common.compiler import helper, kernel
from ..arrays import Floats, Indices
from .cluster import ClusterArrays, Rewards, private_gain


@kernel(effort=1)
def priced_reward(
    cluster: ClusterArrays, rewards: Rewards, totals: Floats, prices: Floats, bought: Indices
) -> float:
    """Return the most reward, net of `prices`, that caches of any size can earn.

    `totals` is each file's demand. The size of each user's cache is added to `bought`.
    """
    users, files = cluster.demand.shape
    link = cluster.link
    # A copy gains most when it is the only one, and most files are not worth even that.
    is_wanted = np.zeros(files, np.bool_)
    for user in range(users):
        for file in range(files):
            hits = link * totals[file] + (1 - link) * cluster.demand[user, file]
            gain = rewards.sharing * hits + private_gain(cluster, rewards, user, file)
            is_wanted[file] |= gain > prices[user]
    total = 0.0
    ranking, nets, best = np.zeros(users, np.int64), np.zeros(users), np.zeros(users, np.int64)
    for file in range(files):
        if not is_wanted[file]:
            continue
        for user in range(users):
            ranking[user] = user
        candidates, failing, best_value, best_copies = users, 1.0, 0.0, 0
        for copies in range(1, users + 1):
            last_copy = rewards.sharing * totals[file] * failing * link
            failing *= 1 - link
            for place in range(candidates):
                user = ranking[place]
                own = rewards.sharing * failing * cluster.demand[user, file]
                nets[place] = own + private_gain(cluster, rewards, user, file) - prices[user]
            # Whoever would lose as the last of this many holders would lose among more, too.
            candidates = _rank_above(-last_copy, ranking, nets, candidates)
            if candidates < copies:
                break
            value = rewards.sharing * totals[file] * (1 - failing)
            for place in range(copies):
                value += nets[place]
            if value > best_value:
                best_value, best_copies = value, copies
                for place in range(copies):
                    best[place] = ranking[place]
        total += best_value
        for place in range(best_copies):
            bought[best[place]] += 1
    return total


@helper
def _rank_above(floor: float, ranking: Indices, nets: Floats, candidates: int) -> int:
    """Sort the candidates whose net is above `floor` to the front, best first, and count them.

    An insertion sort is quick here, as the order hardly changes between calls.
    """
    count = 0
    for candidate in range(candidates):
        user, net = ranking[candidate], nets[candidate]
        if net > floor:
            place = count
            while place and net > nets[place - 1]:
                ranking[place], nets[place] = ranking[place - 1], nets[place - 1]
                place -= 1
            ranking[place], nets[place] = user, net
            count += 1
    return count
