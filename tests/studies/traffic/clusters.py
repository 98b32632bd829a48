"""Clusters for the replay, made directly from requests, and a naive twin of the rules."""

import numpy as np

from d2dcache.demand import Member
from d2dcache.demand.learning.views import Views
from d2dcache.studies.traffic.requests import ReplayedCluster, Timeline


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


def naive_hits(cluster, rule):
    """Each cache is a list, with the file to lose a tie first."""
    timeline, hits, members = cluster.timeline, [], len(cluster.members)
    log = list(zip(timeline.views.user.tolist(), timeline.views.file.tolist(), strict=True))
    caches = [[] for _ in range(members)]

    def score(user, file, known):
        if rule == "lfu":
            return known.count((user, file))
        recent = known[len(known) - timeline.cut // 10 :]
        return sum(each == file for _, each in recent) if rule == "shared-lfu" else 0

    for position, (user, file) in enumerate(log):
        if user >= members:
            continue
        is_past, cache = position < timeline.cut, caches[user]
        near = [] if is_past else np.flatnonzero(cluster.reach[len(hits)]).tolist()
        holder = next((each for each in [user, *near] if file in caches[each]), None)
        if not is_past:
            hits.append(holder is not None)
        if holder == user or (holder is not None and rule.startswith("shared")):
            if rule != "fifo" or is_past:
                caches[holder].remove(file)
                caches[holder].append(file)
        elif timeline.size[file] <= timeline.capacity:
            while timeline.size[[*cache, file]].sum() > timeline.capacity:
                scores = [
                    0 if is_past else score(user, each, log[: position + 1]) for each in cache
                ]
                del cache[scores.index(min(scores))]
            cache.append(file)
    return hits
