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
        office.agree()
        sources = []
        for user, device in devices.items():
            for file in random.choice(len(FILES), size=50, p=tastes[user]):
                sources.append(device.request(FILES[file]).source)
                counts[user][file] += 1
            device.update(counts[user])
        hit_rate = 1 - sources.count("base-station") / len(sources)
        print(f"Day {day}: {hit_rate:.0%} of requests were met without the base station")
    print("ann holds", ", ".join(devices["ann"].cache))
