"""A live run: each device learns from its user's requests, and the cluster plans again."""

import numpy as np

import d2dcache

FILES = [f"film-{number}" for number in range(30)]
random = np.random.default_rng(0)
tastes = {user: random.dirichlet(np.full(len(FILES), 0.2)) for user in ("ann", "bob", "cy")}

with d2dcache.LiveRun(files=FILES, cache_size=3, objective="hit-rate") as live:
    office = live.cluster("office")
    counts = {user: np.ones(len(FILES)) for user in tastes}  # At first, every film is as likely.
    devices = {user: office.join(user, counts[user]) for user in tastes}

    for day in range(1, 5):
        outcome = office.agree()
        nearby = {file for cache in outcome.caches.values() for file in cache}
        requests = hits = 0
        for user, device in devices.items():
            for file in random.choice(len(FILES), size=50, p=tastes[user]):
                counts[user][file] += 1
                requests += 1
                hits += FILES[file] in nearby
            device.update(counts[user])
        print(f"Day {day}: {hits / requests:.0%} of requests were for a file cached in the office")
    print("ann holds", ", ".join(devices["ann"].cache))
