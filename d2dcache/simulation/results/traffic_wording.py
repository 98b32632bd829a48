"""What a run's requests cost, in words and as a table. The terminal and the report share them."""

from ...common.wording import counted
from ...planner.objectives import NEGLIGIBLE
from ...reports.page import Table
from .summary import RunResult
from .traffic import YARDSTICK, RunTraffic

NONE_IN_THE_LOG = (
    "No request was played. A log's requests are those that active members made between the "
    "first epoch and the last, and there were none."
)


def extent(result: RunResult, traffic: RunTraffic) -> str:
    """Say which requests were played, what the figures count, and how far to trust them."""
    origin = "of the log" if traffic.is_logged else "drawn from the users' preferences"
    sentences = [
        f"Played {counted(traffic.requests, 'request')} {origin}, after "
        f"{counted(traffic.plans, 'plan')}. Figures are for each "
        f"{'byte asked for' if result.sizes else 'request'}: a miss costs 1, a prefetch "
        f"{traffic.prefetch_price:g} and a transfer between phones {traffic.transfer_price:g}."
    ]
    if result.contacts:
        sentences.append("The plans knew the whole trace; a backtest's know only the past.")
    elif traffic.is_logged and not result.scenario["members"]:
        sentences.append("The log's regular users were drawn first; a backtest counts everyone.")
    if not traffic.intervals:
        sentences.append("It takes two clusters with requests to tell a difference from chance.")
    return " ".join(sentences)


def policy_table(traffic: RunTraffic, has_sizes: bool) -> Table:
    """A row for each policy, the cheapest first."""
    headers = [
        "Policy",
        "Bytes hit" if has_sizes else "Hit rate",
        "Prefetches",
        "Downloads",
        "Transfers",
        "Cost",
    ]
    rows = []
    for name in by_cost(traffic):
        each = traffic.policies[name]
        figures = each.hit_rate, each.prefetches, each.downloads, each.transfers, each.cost
        rows.append([name, *(f"{figure:.3f}" for figure in figures)])
        if traffic.intervals:
            cost = traffic.intervals[name].cost
            rows[-1].append(f"{cost.low:.2f} to {cost.high:.2f}")
    return Table([*headers, *["95% interval"] * bool(traffic.intervals)], rows, "Policies")


def by_cost(traffic: RunTraffic) -> list[str]:
    return sorted(traffic.policies, key=lambda name: traffic.policies[name].cost)


def verdict(traffic: RunTraffic) -> str:
    """Say which policy cost least, and how `plan` and the best of the rest did against LRU."""
    costs = {name: each.cost for name, each in traffic.policies.items()}
    best, *_ = order = by_cost(traffic)
    others = [*[name for name in order if name not in (YARDSTICK, "plan")][:1], "plan"]
    compared = ", and ".join(f"{name} {_against_yardstick(traffic, name)}" for name in others)
    return (
        f"On {counted(traffic.requests, 'request')}, {best} cost least: {costs[best]:.3f}, where "
        f"no caching costs 1. Against {YARDSTICK}, {compared}."
    )


def _against_yardstick(traffic: RunTraffic, name: str) -> str:
    ours, theirs = traffic.policies[name].cost, traffic.policies[YARDSTICK].cost
    if abs(ours - theirs) <= NEGLIGIBLE * theirs:
        return "cost about the same"
    if not theirs:
        return "cost more"
    found = f"cost {abs(ours / theirs - 1):.0%} {'less' if ours < theirs else 'more'}"
    ratio = traffic.intervals[name].cost_over_lru if traffic.intervals else None
    return f"{found} (which could be chance)" if ratio and ratio.low < 1 < ratio.high else found
