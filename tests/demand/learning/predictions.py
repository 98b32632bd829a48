"""How well the estimator and some fixed rules foretell each user's next files."""

from dataclasses import replace

import numpy as np

from d2dcache.demand.learning.estimators import Counts, Estimator
from d2dcache.demand.learning.views import Histories, views_of

FILES, TOP = 1000, 10


def top_hit_rates(log, split="time"):
    """By rule, the share of the mean user's last fifth of views that are among its ten likeliest.

    Also returns the share that `learned` expected. Only users on both sides of the split count.
    """
    past, later = views_of(log, seed=0).split(split, 0.2, seed=0)
    users = np.flatnonzero((past.per_user() >= 5) & (later.per_user() > 0))
    estimate = Estimator("learned", files=FILES, split=split, seed=0).fit(past)
    before, after = estimate.histories.take(users), Histories.of(later, estimate.files).take(users)
    asked = after.table(after.weight)
    asked = asked[:, :-1] / asked.sum(axis=1, keepdims=True)
    scores = {
        "learned": estimate.preferences(users),
        "counts": replace(estimate, model=Counts()).preferences(users),
        "popular": np.tile(estimate.popularity, (len(users), 1)),
        "popular and unseen": estimate.popularity * (before.table(before.weight)[:, :-1] == 0),
    }
    if past.timed:
        scores["last"] = before.table(0.5**before.age)[:, :-1]
    tops = {name: np.argsort(-each, kind="stable")[:, :TOP] for name, each in scores.items()}
    rates = {name: np.take_along_axis(asked, top, 1).sum(1).mean() for name, top in tops.items()}
    return rates, np.take_along_axis(scores["learned"], tops["learned"], 1).sum(1).mean()
