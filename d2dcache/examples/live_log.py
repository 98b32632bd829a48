"""A viewing log played through live agents: learn, agree, serve, and again.

Run it with: python live_log.py views.csv    (d2dcache example views > views.csv makes such a log)
"""

import sys

import numpy as np

import d2dcache
from d2dcache.demand import read_log

USERS, PERIODS, RECENT = 10, 6, 1000
OPTIONS = {"plan": {"objective": "hit-rate"}, "adaptive": {"transfer_price": 0.05}}

log = read_log(sys.argv[1] if len(sys.argv) > 1 else "views.csv")
order = np.arange(len(log.weights)) if log.times is None else np.argsort(log.times, kind="stable")
user_of, file_of = log.user_index[order], log.file_index[order]
half = len(order) // 2  # The first half of the log is only learned from.
users, counts = np.unique(user_of[max(half - RECENT, 0) : half], return_counts=True)
members = users[np.argsort(-counts, kind="stable")[:USERS]]  # The busiest users of late.
# The files that plans can name. Any other can still be asked for, and kept by adaptive caches.
library = np.argsort(-np.bincount(file_of[:half]), kind="stable")[:1000]


def learn(user, now, period):
    """The user's likely next files, and how many requests to expect, from what came before."""
    recent = slice(max(now - RECENT, 0), now)
    own = file_of[:now][user_of[:now] == user]
    seen = np.bincount(own, minlength=len(log.files))
    popular = np.bincount(file_of[recent], minlength=len(log.files)) * (seen == 0) + 0.01
    repeats = 1 - np.count_nonzero(seen) / len(own)  # How often this user comes back to a file.
    likely = repeats * seen / seen.sum() + (1 - repeats) * popular / popular.sum()
    return likely[library], period * (np.mean(user_of[recent] == user) + 1 / RECENT)


def play(caching):
    files = [log.files[file] for file in library]
    with d2dcache.LiveRun(files, caching=caching, placement="pooled", **OPTIONS[caching]) as live:
        cluster = live.cluster("viewers")
        devices = {user: cluster.join(log.users[user], active=False) for user in members}
        for period in np.array_split(np.arange(half, len(order)), PERIODS):
            for user, device in devices.items():
                preferences, requests = learn(user, period[0], len(period))
                device.update(preferences, active=True, weight=requests)
            cluster.agree()
            for event in period[np.isin(user_of[period], members)]:
                devices[user_of[event]].request(log.files[file_of[event]])
        return cluster.traffic


for caching in OPTIONS:
    traffic = play(caching)
    print(
        f"{caching}: for {traffic.requests} requests the base station sent {traffic.downloads} "
        f"files, {traffic.prefetches} of them as prefetches. Devices sent {traffic.transfers}."
    )
