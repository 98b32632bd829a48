"""Clusters for the replay, made directly from requests, and a naive twin of the rules."""

import numpy as np
from xxhash import xxh3_64_intdigest

from d2dcache.demand import Member
from d2dcache.demand.learning.views import Views
from d2dcache.demand.timeline import Timeline
from d2dcache.studies.backtests.clusters import ReplayedCluster


def cluster_of(user, file, cut, capacity, members=None, links=1.0, size=None):
    """Users and files are numbers. The first `members` users form the cluster."""
    user, file = np.asarray(user, np.int32), np.asarray(file, np.int32)
    users, files = max(user.max() + 1, members or 0), file.max() + 1
    timeline = Timeline(
        Views(users, files, user, file, np.ones(len(user)), timed=True),
        np.arange(len(user), dtype=np.float64),
        cut,
        float(cut),
        [f"u{each:03}" for each in range(users)],
        [f"f{each:07}" for each in range(files)],
        np.ones(files) if size is None else np.asarray(size, np.float64)[:files],
        float(capacity),
    )
    rows = np.arange(members or users)
    return ReplayedCluster(
        timeline, [Member(timeline.user_ids[k]) for k in rows], rows, links, 0, "0"
    )


def random_cluster(seed):
    random = np.random.default_rng(seed)
    members, requests = int(random.integers(1, 5)), int(random.integers(40, 200))
    links = [1.0, 0.5, random.random((members, members))][seed % 3]
    size = random.integers(1, 7, 15) if seed % 2 else None
    user, file = random.integers(members + 2, size=requests), random.zipf(1.3, requests) % 15
    return cluster_of(user, file, requests // 2, random.integers(1, 6), members, links, size)


def naive_replay(cluster, rule):
    """Each request's holder, or -1, and the total size of the files that were passed.

    Each cache maps its files to the positions of their last uses.
    """
    timeline, members = cluster.timeline, len(cluster.members)
    log = list(zip(timeline.views.user.tolist(), timeline.views.file.tolist(), strict=True))
    caches, holders, passed = [{} for _ in range(members)], [], 0

    def popularity(file, position):
        recent = log[position + 1 - timeline.cut // 10 : position + 1]
        return sum(each == file for _, each in recent)

    heard = {}
    """The popularity that came with each copy. A copy of the past has none."""

    def is_only(file):
        return sum(file in cache for cache in caches) == 1

    def rank(rule, user, file, position):
        """The copy of lowest rank is dropped first."""
        score = 0
        if rule == "lfu":
            score = log[: position + 1].count((user, file))
        elif rule == "shared-lfu":
            score = heard.get((user, file), 0)
        elif rule == "cluster-lfu":
            score = popularity(file, position)
        return rule.startswith("cluster") and is_only(file), score, caches[user][file]

    def fits(files):
        return timeline.size[files].sum() <= timeline.capacity

    def choose_taker(rule, nearby, file, position):
        if rule == "hashed-lru":
            return max(nearby, key=lambda user: pair_hash(cluster, user, file))
        if not rule.startswith("cluster"):
            return nearby[0]
        if with_room := [user for user in nearby if fits([*caches[user], file])]:
            return with_room[0]
        return min((rank(rule, u, each, position), u) for u in nearby for each in caches[u])[1]

    for position, (user, file) in enumerate(log):
        if user >= members:
            continue
        is_past = position < timeline.cut
        acting = "lru" if is_past else rule
        nearby = [user, *([] if is_past else np.flatnonzero(cluster.reach[len(holders)]).tolist())]
        holder = next((each for each in nearby if file in caches[each]), -1)
        if holder == user or (holder >= 0 and "-" in acting):
            if acting != "fifo":
                caches[holder][file] = position
        elif fits([file]):
            taker = choose_taker(acting, nearby, file, position)
            kept = sorted(caches[taker], key=lambda each: rank(acting, taker, each, position))
            victims = []
            while not fits([*kept, file]):
                victims.append(kept.pop(0))
            if acting != "cluster-lfu" or not any(
                is_only(each) and popularity(each, position) > popularity(file, position)
                for each in victims
            ):
                caches[taker] = {each: caches[taker][each] for each in kept} | {file: position}
                heard[taker, file] = 0 if is_past else popularity(file, position)
                passed += timeline.size[file] * (taker != user)
        if not is_past:
            holders.append(holder)
    return holders, passed


def pair_hash(cluster, user, file):
    prime = 2**31 - 1
    one, other = (
        1 + xxh3_64_intdigest(text.encode()) % (prime - 1)
        for text in (cluster.ids[user], cluster.timeline.file_ids[file])
    )
    return one * other % prime
