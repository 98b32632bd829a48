"""Belady's bound: the fewest downloads with which any policy could serve a cluster."""

import heapq

from .clusters import ReplayedCluster


def fewest_downloads(cluster: ReplayedCluster) -> float:
    """What one cache as large as all together downloads, if it drops what is needed last.

    That cache may keep part of a file, which makes this a true bound with sizes too. Prefetching
    cannot beat it, because fetching a file early never saves a download.
    """
    files, size = cluster.file[cluster.first :].tolist(), cluster.timeline.size
    never, upcoming, next_use = len(files), dict[int, int](), []
    for index in reversed(range(len(files))):
        next_use.append(upcoming.get(files[index], never))
        upcoming[files[index]] = index
    held = {file: float(size[file]) for _, file in cluster.start}
    # An entry whose time has passed sinks below all others, so it need not be removed.
    last_needed = sorted((-upcoming.get(file, never), file) for file in held)
    excess, sent = sum(held.values()) - sum(cluster.capacities.values()), 0.0
    for file, whole in zip(files, size[files].tolist(), strict=True):
        lacking, held[file] = whole - held.get(file, 0.0), whole
        sent, excess = sent + lacking, excess + lacking
        heapq.heappush(last_needed, (-next_use.pop(), file))
        while excess > 0:
            victim = last_needed[0][1]
            dropped = min(excess, held[victim])
            held[victim], excess = held[victim] - dropped, excess - dropped
            if not held[victim]:
                heapq.heappop(last_needed)
    return sent
