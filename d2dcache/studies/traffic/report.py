"""The replay for people: its verdict in words, its tables, and who met the requests."""

import math

from ...common.wording import counted
from ...reports.page import Bars, Table
from ...reports.where_met import WHERE_MET_LEGEND, where_met_bar
from .forecasts import LEARNED, TRENDING
from .results import ADAPTIVE, Traffic
from .rules import RULES

MEANING = (
    "Each held-out request is replayed in order. Downloads are all that the base station sends, "
    "prefetches included; with no caches they are 1. A transfer is a file sent from one device to "
    "another. Cost counts a miss as 1, and a prefetch and a transfer at their prices. These are "
    "totals over all requests, where the other tables have means over users."
)
_DESCRIPTIONS = {
    "lru": "own user's last files",
    "fifo": "own user's newest files",
    "lfu": "own user's usual files",
    "random": "drops any file",
    "shared-lru": "keeps misses, by last use",
    "shared-lfu": "keeps the popular misses",
    "hashed-lru": "a hash picks the holder",
    "cluster-lru": "one pool, by last use",
    "cluster-lfu": "one pool, by popularity",
    TRENDING: "adaptive, on popularity",
    ADAPTIVE: "devices weigh their files",
}


class TrafficReport:
    """The sentences and tables about one replay, for the terminal and the report."""

    def __init__(self, traffic: Traffic, objective: object, has_sizes: bool) -> None:
        """`objective` is the one that `learned` was planned for."""
        self.traffic = traffic
        self.hit_rate = "share of bytes" if has_sizes else "hit rate"
        self._has_sizes = has_sizes
        self._request = "byte asked for" if has_sizes else "request"
        self._objective = objective if isinstance(objective, str) else "your objective"
        self._rival = traffic.verdict.rival

    @property
    def own_policies(self) -> list[str]:
        """The names of the user's own policies and estimators."""
        return [name for name in self.traffic.policies if name not in (*_DESCRIPTIONS, LEARNED)]

    @property
    def main_policies(self) -> list[str]:
        """The policies of the short table: `adaptive`, its rival, `lru`, `learned`, the user's."""
        return list(dict.fromkeys([ADAPTIVE, self._rival, "lru", LEARNED, *self.own_policies]))

    def recommendation(self) -> str:
        traffic, rival, ratio = self.traffic, self._rival, self.traffic.verdict.ratio
        best = f"{rival}, the best of {len(RULES)} rules"
        if math.isnan(ratio.value):
            return f"Use {best}: it costs nothing here."
        costs = f"{ratio.value:.2f} times the cost{ratio.interval_text()}"
        if traffic.verdict.ahead:
            advice = f"Use {ADAPTIVE}: it is ahead of {best}, at {costs}."
        else:
            standing = "behind" if ratio.low > 1 + 1e-9 else "not clearly ahead"
            advice = f"Use {best}: {ADAPTIVE} is {standing}, at {costs}."
        cheapest = min([ADAPTIVE, rival, *self.main_policies], key=self._cost)
        if cheapest not in (ADAPTIVE, rival):
            advice += f" But {cheapest} cost less than both here."
        return advice

    def findings(self) -> list[str]:
        """What to know beside the recommendation: the prices that it rests on, and who uploads."""
        lines = [f"{self._transfers()} {self._lead()}", self._uploads()]
        if rule := self.traffic.rehearsed[ADAPTIVE].get("rule"):
            lines.append(f"In a rehearsal on the past nothing beat {rule}, so {ADAPTIVE} acts so.")
        return lines

    def details(self) -> list[str]:
        """Further findings, for the report."""
        traffic = self.traffic
        return [
            f"Under {ADAPTIVE}, {traffic.verdict.users_worse_off:,} of "
            f"{counted(traffic.users, 'user')} have a lower {self.hit_rate} than under "
            f"{self._rival}. Its devices send {traffic.policies[ADAPTIVE].messages:.1f} messages "
            "for each request, which have no price here.",
            f"No policy could download less than {traffic.fewest_downloads:.2f}.",
        ]

    def extent(self, clusters: int) -> str:
        traffic = self.traffic
        return (
            f"Replayed {counted(traffic.requests, 'request')} of {counted(traffic.users, 'user')} "
            f"in {counted(clusters, 'cluster')}, with {counted(traffic.plans, 'plan')}. "
            f"{traffic.repeat_share:.0%} are repeat views."
        )

    def main_table(self) -> Table:
        """The table of `main_policies`. Its first two columns are text."""
        columns = {"Hit rate": "hit_rate", "Downloads": "downloads", "Transfers": "transfers"}
        return self._table(self.main_policies, columns)

    def full_table(self) -> Table:
        columns = {"Hit rate": "hit_rate", "Own cache": "own_hit_rate", "Prefetches": "prefetches"}
        columns |= {"Downloads": "downloads", "Transfers": "transfers"}
        return self._table(self._by_cost(), columns)

    def sources(self) -> Bars:
        """A picture of where each policy's requests were met."""
        bars = []
        for name in self._by_cost():
            each = self.traffic.policies[name]
            shares = each.own_hit_rate, each.hit_rate - each.own_hit_rate, 1 - each.hit_rate
            bars.append(where_met_bar(name, shares, f"{each.cost:.3f}"))
        caption = "Beside each bar is its cost, which also counts prefetches and transfers."
        title = "Where requests were met"
        return Bars(title=title, legend=WHERE_MET_LEGEND, caption=caption, bars=bars)

    def _cost(self, name: str) -> float:
        return self.traffic.policies[name].cost

    def _by_cost(self) -> list[str]:
        return sorted(self.traffic.policies, key=self._cost)

    def _table(self, names: list[str], columns: dict[str, str]) -> Table:
        traffic, keys = self.traffic, [*columns.values(), "cost"]
        headers = ["Bytes met" if self._has_sizes else "Hit rate", *list(columns)[1:], "Cost"]
        rows = [
            [name, self._description(name)]
            + [f"{getattr(traffic.policies[name], key):.3f}" for key in keys]
            for name in names
        ]
        caption = (
            f"For each {self._request}. A miss costs 1, a prefetch {traffic.prefetch_price:g} and "
            f"a transfer {traffic.transfer_price:g}"
        )
        return Table(["Policy", "What it is", *headers], rows, caption)

    def _description(self, name: str) -> str:
        if name == LEARNED:
            return f"plan alone, for {self._objective}"
        is_estimator = name in self.traffic.rehearsed
        return _DESCRIPTIONS.get(name, "adaptive, on your scores" if is_estimator else "your own")

    def _transfers(self) -> str:
        ours, theirs = (self.traffic.policies[name].transfers for name in (ADAPTIVE, self._rival))
        return (
            f"{ADAPTIVE} makes {ours:.2f} transfers for each {self._request}, and {self._rival} "
            f"{theirs:.2f}."
        )

    def _lead(self) -> str:
        """Say up to which prices `adaptive` is the cheapest, as it acted."""
        verdict = self.traffic.verdict
        transfer, prefetch = verdict.break_even_transfer_price, verdict.break_even_price
        if transfer == 0:
            return "It has no lead at any transfer price."
        if self._cost(ADAPTIVE) >= self._cost(self._rival):
            if transfer is None or transfer > self.traffic.transfer_price:
                return "It would lead only at a higher transfer price."
            return f"It would lead only below a transfer price of {transfer:.2g}."
        lead = "Its lead" if verdict.ahead else "Its lead, if it is real,"
        lasts = "at any higher transfer price"
        if transfer is not None:
            lasts = f"up to a transfer price of {transfer:.2g}"
        if prefetch is None:
            return f"{lead} lasts {lasts}. It prefetched nothing."
        return f"{lead} lasts {lasts}, or up to a prefetch price of {prefetch:.2g}."

    def _uploads(self) -> str:
        def busiest(name: str) -> str:
            uploads = self.traffic.uploads[name]
            if not uploads.mean:
                return f"nothing under {name}"
            return f"{uploads.busiest / uploads.mean:.1f} times the mean under {name}"

        return f"The busiest device uploads {busiest(ADAPTIVE)}, and {busiest(self._rival)}."
