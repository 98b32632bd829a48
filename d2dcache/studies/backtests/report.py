"""A backtest for people: its answer in words, its tables, and its report."""

import math
from pathlib import Path

from ...common.csv_output import CsvWriter
from ...common.intervals import TOO_FEW_CLUSTERS, Estimated
from ...common.wording import counted
from ...reports.metrics import NO_POWER
from ...reports.page import (
    Bars,
    Block,
    Figure,
    Paragraph,
    Section,
    Table,
    settings_table,
    write_report,
)
from ...reports.where_met import WHERE_MET_LEGEND, where_met_bar
from .contenders import ADAPTIVE, ALONE, LEARNED, LRU, YARDSTICKS, runnable
from .results import BacktestResult, PolicyFigures
from .verdict import ROUNDING, is_below_one

INVITATION = "Try it on agents:"
_MEANING = (
    "Each held-out request is played in order. Downloads are all that the base station sends, "
    "prefetches included; with no caches they are 1. A transfer is a file sent from one device to "
    "another. Cost counts a miss as 1, and a prefetch and a transfer at their prices."
)
_DESCRIPTIONS = {
    "alone": "lru, with no neighbours",
    "lru": "own user's last files",
    "fifo": "own user's newest files",
    "lfu": "own user's usual files",
    "random": "drops any file",
    "shared-lru": "keeps misses, by last use",
    "shared-lfu": "keeps the popular misses",
    "hashed-lru": "a hash picks the holder",
    "cluster-lru": "yardstick: sees all caches",
    "cluster-lfu": "yardstick: sees all caches",
    "selfish": "plan of own favourites",
    "global": "plan from popularity",
    "static": "plan as if nobody moved",
    "learned": "plan from preferences",
    "trending": "adaptive, on popularity",
    "adaptive": "devices weigh their files",
}


class BacktestReport:
    """The sentences and tables about one backtest, for the terminal and the report."""

    def __init__(self, result: BacktestResult) -> None:
        self.result, self.traffic = result, result.traffic
        self.hit_rate = "share of bytes" if result.sizes else "hit rate"
        self._request = "byte asked for" if result.sizes else "request"
        self._policies, self._rival = result.traffic.policies, result.traffic.verdict.rival
        self._estimators = [name.rpartition(":")[2] for name in result.settings.estimator]
        self._cheapest = runnable(self._by_cost(), self._estimators)[0]
        self._peers = self._policies[LRU].cost_over_alone

    @property
    def main_policies(self) -> list[str]:
        """The policies of the short table, the cheapest first."""
        own = self._policies.keys() - _DESCRIPTIONS.keys()
        main = {self.traffic.recommended, self._cheapest, self._rival, *own}
        return [name for name in self._by_cost() if name in {*main, ALONE, LRU, LEARNED, ADAPTIVE}]

    @property
    def do_peers_pay(self) -> bool:
        return is_below_one(self._peers)

    def answer(self) -> str:
        """Say what peers save against phones that have no neighbours, or that they do not pay."""
        ratio, chosen = self._peers, self.traffic.recommended
        if math.isnan(ratio.value):
            return "Peers do not pay: phones that cache alone already meet every request."
        if ratio.value >= 1 - ROUNDING:
            more = f"{_percent(ratio.value - 1)} more than" if ratio.value > 1 + ROUNDING else ""
            return f"Peers do not pay: lru costs {more or 'as much as'} it does alone."
        saving = f"{_percent(1 - ratio.value)} against phones that cache alone"
        if ratio.high >= 1 - ROUNDING:
            return f"This log cannot show that peers pay: lru saves {saving}{_interval(ratio)}."
        answer = f"Peers save {saving}, with plain lru{_interval(ratio)}"
        best = self._policies[chosen].cost_over_alone
        if best.value < ratio.value:
            answer += f", and {_percent(1 - best.value)} with {chosen}{_interval(best)}"
        return f"{answer}."

    def recommendation(self) -> str:
        chosen, cheapest = self.traffic.recommended, self._cheapest
        cost, least = self._policies[chosen].cost, self._policies[cheapest].cost
        if cost <= least + ROUNDING:
            return f"Use {chosen}: no policy that phones can run costs less here."
        return (
            f"Use {chosen}: {cheapest} costs {_percent(1 - least / cost)} less, but this log "
            f"cannot tell them apart, and {chosen} is simpler."
        )

    def caveats(self) -> list[str]:
        """What limits the answer: too few clusters, users left out, or a made-up pairing."""
        result, lines = self.result, []
        if math.isnan(self._peers.low) and not math.isnan(self._peers.value):
            few = f"{counted(result.clusters, 'cluster')} {'are' if result.clusters > 1 else 'is'}"
            if result.clusters > TOO_FEW_CLUSTERS:
                few = "The clusters that make most of the requests are"
            lines.append(
                f"{few} too few for an interval, so nothing is called ahead. That takes more than "
                f"{TOO_FEW_CLUSTERS} of like size."
            )
        if (coverage := self.traffic.coverage) < 1:
            share = f"{coverage:.0%}" if 0.01 <= coverage <= 0.99 else f"{coverage:.3%}"
            lines.append(
                f"Coverage: these users stand for {share} of the held-out requests, and the "
                "figures say nothing of the rest."
            )
        if result.contacts and result.contacts.pairings:
            lines.append("These figures rest on a made-up pairing of people with users.")
        return lines

    def extent(self) -> str:
        traffic = self.traffic
        return (
            f"Played {counted(traffic.requests, 'request')} of {counted(traffic.users, 'user')} in "
            f"{counted(self.result.clusters, 'cluster')}, with {counted(traffic.plans, 'plan')}. "
            f"{traffic.repeat_share:.0%} are repeat views."
        )

    def about_adaptive(self) -> list[str]:
        """How `adaptive` compares with the best rule, and up to which prices."""
        ratio, rival = self.traffic.verdict.ratio, self._rival
        if math.isnan(ratio.value):
            return []
        line = (
            f"{ADAPTIVE} costs {ratio.value:.2f} times as much as {rival}, the best simple "
            f"rule{ratio.interval_text()}."
        )
        return [f"{line} {self._lead()}" if self.traffic.verdict.ahead else line]

    def details(self) -> list[str]:
        """Further findings, for the report."""
        traffic, yardstick = self.traffic, min(YARDSTICKS, key=self._cost)
        return [
            f"Under {ADAPTIVE}, {traffic.verdict.users_worse_off:,} of "
            f"{counted(traffic.users, 'user')} have a lower {self.hit_rate} than under "
            f"{self._rival}. Its devices send {self._policies[ADAPTIVE].messages:.1f} messages for "
            "each request, which have no price here.",
            f"The busiest device uploads {self._busiest(ADAPTIVE)}, and "
            f"{self._busiest(self._rival)}.",
            f"If phones could see each other's caches for free, {yardstick} would cost "
            f"{self._cost(yardstick):.3f}. No policy could download less than "
            f"{traffic.fewest_downloads:.2f}.",
        ]

    def main_table(self) -> Table:
        """The table of `main_policies`. Its first two columns are text."""
        return self._table(self.main_policies, {"Downloads": "downloads", "Transfers": "transfers"})

    def full_table(self) -> Table:
        columns = {"Own cache": "own_hit_rate", "Prefetches": "prefetches"}
        return self._table(
            self._by_cost(), columns | {"Downloads": "downloads", "Transfers": "transfers"}
        )

    def papers_table(self) -> Table:
        def cells(each: PolicyFigures) -> list[str]:
            efficiency = f"{each.energy_efficiency_bits_per_j / 1e6:,.1f}"
            power = f"{each.power_w:.3f}", efficiency if each.power_w else NO_POWER
            return [f"{each.throughput_bps / 1e6:,.2f}", *power]

        return Table(
            ["Policy", "Throughput (Mbit/s)", "Power (W)", "Efficiency (Mbit/J)"],
            [[name, *cells(self._policies[name])] for name in self._by_cost()],
            "By the paper's formulas, from where the requests were met. Prefetches and passes are "
            "left out, and nobody waits",
        )

    def sources(self) -> Bars:
        """A picture of where each policy's requests were met."""
        bars = []
        for name in self._by_cost():
            each = self._policies[name]
            shares = each.own_hit_rate, each.hit_rate - each.own_hit_rate, 1 - each.hit_rate
            bars.append(where_met_bar(name, shares, f"{each.cost:.3f}"))
        caption = "Beside each bar is its cost, which also counts prefetches and transfers."
        title = "Where requests were met"
        return Bars(title=title, legend=WHERE_MET_LEGEND, caption=caption, bars=bars)

    def _cost(self, name: str) -> float:
        return self._policies[name].cost

    def _by_cost(self) -> list[str]:
        return sorted(self._policies, key=self._cost)

    def _table(self, names: list[str], columns: dict[str, str]) -> Table:
        met = "Bytes met" if self.result.sizes else "Hit rate"
        traffic, columns = self.traffic, {met: "hit_rate", **columns, "Cost": "cost"}
        rows = [
            [name, self._description(name)]
            + [f"{getattr(self._policies[name], key):.3f}" for key in columns.values()]
            for name in names
        ]
        caption = (
            f"For each {self._request}. A miss costs 1, a prefetch {traffic.prefetch_price:g} and "
            f"a transfer {traffic.transfer_price:g}"
        )
        return Table(["Policy", "What it is", *columns], rows, caption)

    def _description(self, name: str) -> str:
        own = "adaptive, on your scores" if name in self._estimators else "your own"
        return _DESCRIPTIONS.get(name, own)

    def _lead(self) -> str:
        """Say up to which prices `adaptive`, as it acted, stays below every rule."""
        verdict, lasts = self.traffic.verdict, "at any higher transfer price"
        if verdict.break_even_transfer_price is not None:
            lasts = f"up to a transfer price of {verdict.break_even_transfer_price:.2g}"
        if verdict.break_even_price is None:
            return f"Its lead lasts {lasts}. It prefetched nothing."
        return (
            f"Its lead lasts {lasts}, or up to a prefetch price of {verdict.break_even_price:.2g}."
        )

    def _busiest(self, name: str) -> str:
        if not (uploads := self.traffic.uploads[name]).mean:
            return f"nothing under {name}"
        return f"{uploads.busiest / uploads.mean:.1f} times the mean under {name}"


def _percent(share: float) -> str:
    return f"{share:.0%}" if abs(share) >= 0.095 else f"{share:.1%}"


def _interval(ratio: Estimated) -> str:
    """The interval of the saving that a ratio of costs stands for, if it has one."""
    if math.isnan(ratio.low):
        return ""
    return f" (95% interval {_percent(1 - ratio.high)} to {_percent(1 - ratio.low)})"


def write_backtest(
    folder: Path, result: BacktestResult, users: list[dict[str, object]], title: str, excel: bool
) -> None:
    """Write backtest.csv, users.csv, the figures and report.html."""
    from .figure import draw_savings, draw_traffic

    for name, rows in ("backtest.csv", result.rows()), ("users.csv", users):
        with CsvWriter(folder / name, list(rows[0]), excel) as writer:
            writer.write_rows(row.values() for row in rows)
    report = BacktestReport(result)
    savings = (
        "What lru saves against alone, for the same users and requests. A band is a 95% interval."
    )
    prices = (
        "Each line of cost is for what the policy did at the given prices. At others, adaptive and "
        "the plans would prefetch more or less."
    )
    answer: list[Block] = [
        Paragraph(report.answer(), "good" if report.do_peers_pay else "plain"),
        *map(Paragraph, [report.recommendation(), *report.caveats(), *report.about_adaptive()]),
        Paragraph(INVITATION),
        Paragraph(result.run_command, "command"),
        Figure(draw_savings(result, folder / "savings"), savings),
    ]
    policies: list[Block] = [
        Paragraph(_MEANING),
        report.full_table(),
        report.sources(),
        Figure(draw_traffic(result, report.main_policies, folder / "traffic"), prices),
        *map(Paragraph, report.details()),
    ]
    method: list[Block] = [*map(Paragraph, [*result.notes, report.extent()])]
    sections = [
        Section("Do peers pay?", answer),
        Section("What the base station sends", policies),
        Section("The paper's metrics", [report.papers_table()]),
        Section("Method", [*method, settings_table(result.settings)]),
    ]
    write_report(folder / "report.html", title, sections)
