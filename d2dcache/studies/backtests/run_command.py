"""The command that tries a backtest's recommendation on agents, with `d2dcache run`."""

import os
import shlex
import statistics
from collections.abc import Mapping
from typing import Any

from ...common.options import Options, changed, declared, flag_of
from ...simulation.scenarios.scenario import ALWAYS_COMPARED, Scenario
from .contenders import ALONE, GLOBAL, LEARNED, SELFISH
from .population import Population
from .settings import TRAFFIC, BacktestSettings

_NOT_CARRIED = ("estimator", "policy", "backend", "address", "cpus", "clusters", "users")
"""Options that `run` has too, but with another meaning or default."""
_MOST_PLANS = 24
"""A run keeps a model of every epoch, so it cannot plan as often as a backtest can."""
_OF_A_TRACE = ("contacts", "contact_columns", "deadline", "range")


def run_command(
    policy: str,
    settings: BacktestSettings,
    tables: Mapping[str, Any],
    population: Population,
    plans: int,
    mean_link: float | None,
    refill_cost: float,
) -> str:
    """`policy` is a built-in one's name, or the full name of a user's own.

    `tables` are the log and the other tables as the caller gave them. `mean_link` is a trace's.
    `refill_cost` is the price of a new copy, as a share of the requests that follow one plan.
    """
    shared = declared(Scenario).keys() - _NOT_CARRIED
    options = {"log": tables["log"]} | {
        key: tables.get(key, value) for key, value in _changed(settings).items() if key in shared
    }
    if settings.objective == TRAFFIC:  # Of the objectives of `run`, this is the nearest.
        options |= {"objective": "hit-rate", "refill_cost": f"{refill_cost:.2g}"}
    if settings.contacts:  # Here the radio's links served only `static`.
        options.pop("link", None)
        options.pop("side_m", None)
    # `run` cannot pair a trace's people with a log's users, so their mean link stands in.
    if policy == ALONE or population.pairings:
        dropped = *_OF_A_TRACE, "side_m", *["members"] * bool(population.pairings)
        options = {key: value for key, value in options.items() if key not in dropped}
        options["link"] = 0 if policy == ALONE else round(mean_link or 0, 3)
    if not options.keys() & {"members", "contacts"}:
        clusters, in_log = population.clusters, len(population.clusters[0].timeline.user_ids)
        users = round(statistics.mean(int(each.active.sum()) for each in clusters))
        users = max(min(users, in_log if population.pairings else settings.users), 1)
        options |= {"clusters": min(len(clusters), in_log // users), "users": users}
    # No requests follow the last epoch, which knows the whole log.
    options["epochs"] = min(plans, _MOST_PLANS) + 1
    if policy in (SELFISH, GLOBAL):
        options["solver"] = policy
    elif policy not in (ALONE, LEARNED, *ALWAYS_COMPARED):
        options["policy"] = policy
    words = ["d2dcache", "run"]
    known = declared(Scenario) | declared(type(settings.reading))
    for key, value in (options | _changed(settings.reading)).items():
        if (option := known[key].option).group:
            flag = option.flag or flag_of(key)
            words += _words(flag, value, option.is_table, option.is_repeatable)
    return shlex.join(words)


def _changed(settings: Options) -> dict[str, Any]:
    keys = changed(settings)
    return {key: getattr(settings, key) for key in settings.__struct_fields__ if key in keys}


def _words(flag: str, value: object, is_table: bool, is_repeatable: bool) -> list[str]:
    """A flag with its value. A table that is not in a file gets a name in capitals."""
    if isinstance(value, bool):
        return [flag if value else f"--no-{flag[2:]}"]
    each_value = value if isinstance(value, list | tuple) else [value]
    kinds = (str, os.PathLike) if is_table else (str, os.PathLike, int, float)
    if not all(isinstance(each, kinds) for each in each_value):
        return [flag, flag[2:].upper()]
    texts = [str(each) for each in each_value]
    return [
        word for text in (texts if is_repeatable else [",".join(texts)]) for word in (flag, text)
    ]
