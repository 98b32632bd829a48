"""Part of a log, played by the replay and by live agents with the same plans and reach."""

from dataclasses import replace

import numpy as np

import d2dcache
from d2dcache.agents.policies.tuning import Tuning
from d2dcache.planner import Settings, solve
from d2dcache.studies.traffic.forecasts import LEARNED, Forecast, PlanLibrary
from d2dcache.studies.traffic.planning import PlanTerms
from d2dcache.studies.traffic.play import ClusterPlay, Contenders, OnDevices
from d2dcache.studies.traffic.policy_replay import Prices
from tests.studies.traffic.clusters import cluster_of

MEMBERS, FILES, SLOTS, PLANS, LINK = 5, 60, 3, 3, 0.8
PRICES = Prices(prefetch=0.05, transfer=0.02)


class Replayed:
    """The busiest users of a log's last part. Like live devices, they start with empty caches."""

    def __init__(self, log, rows):
        order = np.argsort(log.times, kind="stable")[-2 * rows :]
        user, file = log.user_index[order], log.file_index[order]
        user = np.argsort(np.argsort(-np.bincount(user[rows:], minlength=len(log.users))))[user]
        is_kept = (user >= MEMBERS) | (np.arange(len(user)) >= rows)
        cut = int(is_kept[:rows].sum())
        self.cluster = cluster_of(user[is_kept], file[is_kept], cut, SLOTS, MEMBERS, LINK)
        self.timeline = timeline = self.cluster.timeline
        self.modelled = np.sort(np.argsort(-np.bincount(file[:rows]))[:FILES])
        self.files = [timeline.file_ids[each] for each in self.modelled]
        self.moments, self.problems = timeline.plan_moments(rows / PLANS), []

        def solver(problem):
            self.problems.append(problem)
            return solve(problem)

        terms = PlanTerms(Settings(cache_size=SLOTS, objective="hit-rate"), solver, rows, None)
        devices = {"adaptive": OnDevices(LEARNED, Tuning())}
        play = ClusterPlay(self.cluster, Contenders(PRICES, (), devices, {"plan": None}), terms)
        for moment in self.moments:
            play.follow(moment, self.forecast(moment.known))
        self.outcomes = play.outcomes()

    def forecast(self, known):
        """Each member is expected to follow the whole log, and more so its own past."""
        past = self.timeline.views.where(slice(known))
        counts = np.zeros((past.users, past.files))
        np.add.at(counts, (past.user, past.file), 1)
        rows = (20 * counts[:MEMBERS] + counts.sum(axis=0))[:, self.modelled]
        rows /= rows.sum(axis=1, keepdims=True)
        library = PlanLibrary(self.files, np.ones(FILES), rows.mean(axis=0), None)
        self.known = known
        return Forecast(library, self.shares(), rows[0], np.arange(MEMBERS), {LEARNED: rows})

    # In a live run, this object stands in for the recent requests, so that popularity is the same.

    def add(self, file):
        pass

    def share(self, file):
        return self.timeline.popularity(file, self.known)

    def shares(self):
        recent = np.flatnonzero(self.timeline.recent_counts(self.known))
        return {self.timeline.file_ids[f]: self.share(self.timeline.file_ids[f]) for f in recent}

    def require_same_live(self, caching, **execution):
        options = {"objective": "hit-rate"}
        if caching == "adaptive":
            options = {"prefetch_price": PRICES.prefetch, "transfer_price": PRICES.transfer}
        problems, holders = self.problems[caching == "adaptive" :: 2], []
        with d2dcache.LiveRun(
            self.files, cache_size=SLOTS, link=LINK, caching=caching, **options, **execution
        ) as live:
            live._serving = replace(live._serving, recent=self)
            cluster = live.cluster(self.cluster.name)
            devices = {user: cluster.join(user, active=False) for user in self.cluster.ids}
            for moment, problem in zip(self.moments, problems, strict=True):
                rows = zip(devices.values(), problem.preferences, problem.weights, strict=True)
                for device, preferences, weight in rows:
                    device.update(preferences, active=True, weight=weight)
                self.known = moment.known
                cluster.agree()
                for request in self.cluster.requests_after(moment):
                    self.known = request.known
                    holders.append(devices[request.user].request(request.file).holder)
        expected, traffic = self.outcomes[caching], cluster.traffic
        assert self.cluster.rows_of(holders).tolist() == expected.holders.tolist()
        assert traffic.prefetches == expected.prefetched > 0
        assert traffic.transfers - traffic.neighbour_hits == expected.passed.sum()
        assert traffic.messages == (expected.messages or traffic.messages)
        assert min(traffic.own_hits, traffic.neighbour_hits) > 0
        assert (expected.passed.sum() > 0) == (caching == "adaptive")
