"""What a run's result says in words. The terminal and the report tell the same story."""

import math
from collections.abc import Iterator, Sequence

from ...common.wording import counted, first_few
from ...planner import Metrics
from ...planner.objectives import NEGLIGIBLE
from ...protocol.faults import DISSENTING_FAULTS, MESSAGE_FAULTS
from ...reports.metrics import NO_POWER, metric_name
from .epochs import PLAN, EpochResult
from .gains import EFFICIENCY, measure
from .summary import ClusterResult, RunResult, Spread

BASELINE_MEANINGS = {
    "global": "everyone is assumed to like what is popular",
    "selfish": "each user caches its own favourites",
}
MANY_CLUSTERS = 5
"""The number of clusters from which the spread of the gain says more than each cluster does."""
_SOLVER_FAULTS = {
    "solver-slow": "gave no plan in time. If it is only slow, raise round_seconds",
    "solver-differed": "gave different plans for one input. It must depend on the problem alone",
}
_MOST_STORIES = 3
_NAMES_SHOWN = 6


def amount(metric: str, value: float) -> str:
    """Write a metric's value with its unit."""
    if metric == "hit_rate":
        return f"{value:.3f}"
    if metric == "throughput_bps":
        return f"{value / 1e6:,.2f} Mbit/s"
    if metric == EFFICIENCY:
        return NO_POWER if math.isinf(value) else f"{value / 1e6:,.1f} Mbit/J"
    return f"{value:.3g} W" if metric == "power_w" else f"{value:.4g}"


def percent(relative: float) -> str:
    return f"{relative:+,.1%}" if round(relative, 3) else "0.0%"


def designs(result: RunResult) -> dict[str, Metrics]:
    """The plan, and the baselines that are not the run's own solver."""
    everyone = {PLAN: result.metrics, **result.baselines}
    return {name: each for name, each in everyone.items() if name != result.scenario["solver"]}


def where_met(result: RunResult, design: str) -> tuple[float, float, float]:
    """The shares of requests that the own cache, a neighbour and the base station meet."""
    own, hits = result.own_share[design], designs(result)[design].hit_rate
    return own, max(0.0, hits - own), 1 - hits


def members(cluster: ClusterResult) -> list[str]:
    """Everyone who agreed or was set aside in any of the cluster's epochs."""
    return sorted({user for epoch in cluster.epochs for user in (*epoch.agreed, *epoch.set_aside)})


def who_agreed(epoch: EpochResult, everyone: Sequence[str]) -> str:
    if not epoch.committed:
        return "FAILED"
    if absent := sorted(set(everyone).difference(epoch.agreed)):
        return f"{len(epoch.agreed):,}, not {first_few(absent, 2)}"
    return f"all {len(everyone):,}"


def agreement(result: RunResult) -> str:
    """Say whether every cluster agreed in every epoch, and first of all if on a wrong plan."""
    who = f"{counted(result.agents, 'agent')} in {counted(result.clusters, 'cluster')}"
    epochs = result.epochs_committed + result.epochs_failed
    if wrong := result.incidents.get("wrong-commit"):
        failed = f" Another {result.epochs_failed:,} FAILED." if result.epochs_failed else ""
        return (
            f"A WRONG plan was committed in {wrong:,} of {counted(epochs, 'epoch')}, among {who}: "
            f"the scenario made every member wrong alike, so no vote differed.{failed}"
        )
    if result.epochs_failed:
        return (
            f"{result.epochs_failed:,} of {counted(epochs, 'epoch')} FAILED to agree on a plan, "
            f"among {who}. After a failed epoch, users keep the caches that they had."
        )
    each = len(result.by_epoch)
    when = "the only epoch" if each == 1 else f"each of {each:,} epochs"
    if result.clusters > 1:
        return f"Every cluster agreed on a plan in {when}: {who}."
    return f"The cluster of {counted(result.agents, 'agent')} agreed on a plan in {when}."


def troubles(result: RunResult) -> list[str]:
    """Say what went wrong, and whether it healed. A few cases are told by name."""
    count = result.incidents.get
    lines = [story for cluster in result.by_cluster for story in _set_aside(cluster)]
    if len(lines) > _MOST_STORIES or len(lines) < count("set-aside", 0):
        lines = [
            f"An agent was set aside {counted(count('set-aside', 0), 'time')}, and one rejoined "
            f"{counted(count('rejoined', 0), 'time')}."
        ]
    if result.disagreements and not lines:
        lines.append(f"Votes differed at first in {counted(result.disagreements, 'epoch')}.")
    for event, fault in _SOLVER_FAULTS.items():
        if times := count(event, 0):
            lines.append(
                f"In {counted(times, 'epoch')}, the solver {result.scenario['solver']} {fault}."
            )
    if struck := sum(count(kind, 0) for kind in MESSAGE_FAULTS):
        lines.append(f"The scenario lost or held up messages with {counted(struck, 'fault')}.")
    if lost := count("node-lost", 0):
        lines.append(f"The Ray cluster lost {counted(lost, 'node')}.")
    restarts = [
        counted(times, f"{noun} restart")
        for event, noun in (("agent-restarted", "agent"), ("coordinator-restarted", "coordinator"))
        if (times := count(event, 0))
    ]
    if restarts:
        lines.append(f"The run went on from its record after {' and '.join(restarts)}.")
    if late := count("not-adopted", 0):
        lines.append(f"A device did not take up a plan in time {counted(late, 'time')}.")
    if unconfirmed := count("not-installed", 0):
        lines.append(f"An agent did not confirm a plan {counted(unconfirmed, 'time')}.")
    return lines


def _set_aside(cluster: ClusterResult) -> Iterator[str]:
    """Yield the story of each time that a member of this cluster was set aside."""
    for place, epoch in enumerate(cluster.epochs):
        for incident in epoch.incidents:
            if incident.event == "set-aside":
                later = cluster.epochs[place:]
                back = next((each.epoch for each in later if incident.user in each.agreed), None)
                ending = f"It agreed again in epoch {back}" if back else "It was in no later plan"
                yield (
                    f"In epoch {epoch.epoch}, {incident.user} of cluster {cluster.cluster} was set "
                    f"aside ({incident.detail}). {ending}."
                )


def verdict(result: RunResult) -> str:
    """Say what the plan gained over the best baseline, or that it gained nothing."""
    if (gain := result.gain) is None:
        return "No plan was agreed, so nothing was gained."
    values, name = measure(gain.metric, [result]), metric_name(gain.metric, result.sizes)
    ours, theirs = (amount(gain.metric, values[design]) for design in (PLAN, gain.rival))
    which = "other" if result.scenario["solver"] in result.baselines else "best"
    rival = f"{gain.rival} caching, the {which} simple rule"
    figures = f"{ours} against {theirs}"
    if result.scenario["refill_cost"]:
        figures += ", before the refill cost"
    if gain.relative is None:
        return f"In {name}, the plan {'beats' if gain.ahead else 'loses to'} {rival}: {figures}."
    if abs(gain.relative) < NEGLIGIBLE:
        return (
            f"A simple rule does as well: the {name} of {gain.rival} caching is within "
            f"{NEGLIGIBLE:.0%} of the plan's. The plan has {figures}."
        )
    speed = measure("throughput_bps", [result])
    if gain.ahead and speed[PLAN] <= (1 - NEGLIGIBLE) * speed[gain.rival] and speed[gain.rival]:
        figures += f", at the price of {1 - speed[PLAN] / speed[gain.rival]:.1%} less throughput"
    way = "higher" if gain.ahead != (gain.metric == "power_w") else "lower"
    found = f"The plan's {name} is {abs(gain.relative):,.1%} {way} than that of {rival}: {figures}."
    return found if gain.ahead else f"A simple rule does better. {found}"


def model_caveat(result: RunResult) -> str:
    """The words that introduce the figures from formulas, with the solver that made the plans."""
    return (
        f"The paper's formulas say this of the plans from {result.scenario['solver']}. They leave "
        "out the filling of the caches."
    )


def spread_of_gain(result: RunResult, spread: Spread) -> str:
    worst, level = spread.worst[0], spread.clusters - spread.ahead - spread.behind
    counts = {"ahead": spread.ahead, f"within {NEGLIGIBLE:.0%}": level, "behind": spread.behind}
    standing = ", ".join(f"{word} in {count:,}" for word, count in counts.items() if count)
    text = (
        f"Against each cluster's best simple rule, the plan is {standing}. The gain runs from "
        f"{percent(worst.relative)} (cluster {worst.cluster}) to {percent(spread.highest)}, with a "
        f"median of {percent(spread.median)}."
    )
    if others := result.clusters - spread.clusters:
        text += f" Left out, with no agreed plan or no finite gain: {counted(others, 'cluster')}."
    return text


def effort(result: RunResult) -> list[str]:
    """Say what the run took in messages, downloads and time, and give its digest."""
    epochs, seconds = result.epochs_committed + result.epochs_failed, result.seconds
    return [
        f"Per cluster and epoch: {result.messages / epochs:,.0f} messages, "
        f"{result.message_bytes / epochs / 1000:,.1f} kB, {result.downloads / epochs:,.1f} "
        f"{'segments' if result.sizes else 'files'} downloaded.",
        f"Preparing took {seconds.preparing:.1f} s, start-up {seconds.startup:.1f} s, and "
        f"{counted(result.solves, 'solve')} with their votes"
        f"{' and the requests' * bool(result.traffic)} {seconds.planning:.2f} s.",
        f"Digest: {result.digest}",
    ]


def went_wrong(result: RunResult) -> bool:
    """Whether an epoch failed or has a wrong plan, or the solver's plans differed by themselves."""
    is_unsound = result.incidents.keys() & {"wrong-commit", "solver-differed"}
    return bool(result.epochs_failed or is_unsound or has_unscripted_disagreement(result))


def has_unscripted_disagreement(result: RunResult) -> bool:
    """Whether agents on unlike devices disagreed, other than by a scripted fault.

    A resumed run has no details of earlier disagreements, so their count is looked at too.
    """
    scripted = sum(result.incidents.get(kind, 0) for kind in DISSENTING_FAULTS)
    is_past_faults = result.disagreements > scripted
    return bool(result.devices) and (bool(result.disagreement_details) or is_past_faults)


def device_lines(result: RunResult) -> Iterator[str]:
    """Say on which kinds of device the agents ran, and whether their plans differed."""
    if not result.devices:
        return
    yield f"The agents ran on {counted(len(result.devices), 'kind')} of device:"
    yield from (f"  {name}: {description}" for name, description in result.devices.items())
    if not has_unscripted_disagreement(result):
        yield "Apart from scripted faults, all kinds computed the same plans."
        return
    epochs = counted(result.disagreements, "epoch")
    yield f"The solver is not safe to decentralise: votes differed in {epochs}."
    for each in result.disagreement_details[:1]:
        yield f"In cluster {each.cluster}, epoch {each.epoch}:"
        for side in each.sides:
            yield f"  one plan from {', '.join(side.kinds)}: {first_few(side.users, _NAMES_SHOWN)}"
        yield f"  The plans differ in the caches of {first_few(each.differing, _NAMES_SHOWN)}."
        yield "  To solve that state again, in a debugger:"
        yield f"    problem = d2dcache.simulation.load_problem({each.state!r})"
