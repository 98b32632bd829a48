# Written by `make stub` from the declared options. Do not edit.

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

from .common.errors import InputError, RunError
from .planner import Settings
from .planning import PlanResult
from .runtime.live import LiveRun as _LiveRun
from .simulation import RunResult, Scenario, verify
from .simulation.chaos import chaos
from .studies import BacktestResult, BacktestSettings, Results, Study

__version__: str
__all__ = [
    "InputError",
    "LiveRun",
    "RunError",
    "backtest",
    "chaos",
    "plan",
    "run",
    "sweep",
    "verify",
]

def plan(
    preferences: Any,
    settings: Settings | None = None,
    *,
    cache_size: int = 10,
    objective: Any = "throughput",
    zeta: float = 1.0,
    solver: str | Callable[..., Any] = "iterative",
    side_m: float = 80.0,
    power_dbm: Any = 20.0,
    link: float | None = None,
    refill_cost: float = 0.0,
    seed: int = 0,
    channel: Any = None,
    contacts: Any = None,
    contact_columns: Any = None,
    deadline: Any = None,
    range: Any = None,
    sizes: Any = None,
    capacity: Any = None,
    segment: Any = None,
    reading: Any = None,
    inactive: int = 0,
    members: Any = None,
    cluster: str | int | None = None,
    previous: Any = None,
    certify: bool = False,
    out: str | PathLike[str] | None = None,
    excel_csv: bool = False,
    user_column: str | int | None = None,
    file_column: Any = None,
    weight_column: str | int | None = None,
    time_column: Any = None,
    size_column: str | int | None = None,
    where: Any = None,
    query: str | None = None,
    weight_kind: str | None = None,
    layout: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    quotes: bool = True,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    skip_bad_rows: bool = False,
    accept: Any = None,
) -> PlanResult:
    """Decide who caches what in one cluster. Raises InputError for bad input.

    `preferences` is a users x files array of weights, or a table: anything that `read_log` takes or
    returns. Each user's weights are summed and normalised. The keywords override `settings`.
    `previous` may also be the `caches` of an earlier result, and `solver` a function of your own.

    cache_size: Files that each user caches. Default: 10.
    objective: throughput, energy-efficiency, hit-rate, cost, tradeoff. Default: throughput.
    zeta: Weight of the hit rate in `tradeoff`. Default: 1.
    solver: iterative, optimal, greedy, global, selfish, guo, or your own as FILE.py:FUNCTION.
        Default: iterative.
    side_m: Side of a cluster in metres. Default: 80.
    power_dbm: D2D transmit power, or `controlled` to follow the side. Default: 20.
    link: One link probability, in place of the channel model.
    refill_cost: Charge for each replaced copy, in the objective's unit. Default: 0.
    seed: Seed of every random choice. Default: 0.
    channel: The radio's constants.
    contacts: Who met whom, or positions. The objective becomes hit-rate. Repeatable.
    contact_columns: The trace's columns in order, from i, j, t, start, end, duration, person,
        place, x, y, latitude, longitude and skip.
    deadline: How long a request may wait. Default: 1h.
    range: For positions: how near is a contact.
    sizes: Table of file and size.
    capacity: Size of a cache, such as 8GB. Replaces --cache-size.
    segment: Files are cached in pieces this long. Default: chosen.
    reading: All the reading options as one value.
    inactive: Users per cluster who serve but never request. Default: 0.
    members: Table of user, cluster, and perhaps active, weight, limits and position.
    cluster: The cluster in --members to plan.
    previous: A caches.csv of what users hold now.
    certify: Bound how much better any plan can be.
    out: Folder for the results.
    excel_csv: Write ids like 007 so that spreadsheets keep them.
    user_column: Name, or number from 1.
    file_column: Name or number; several make one id. Repeatable.
    weight_column: Name, number, or `none`.
    time_column: Name, number, `none`, or several to join.
    size_column: Name, number, or `none`.
    where: Keep only such rows; also with !=. Repeatable.
    query: Of a URL's query: keep, drop, or names to keep.
    weight_kind: What weights count: views, time.
    layout: A row per view or per user: log, matrix.
    header: A row names the columns.
    delimiter: Between cells; also `tab` or `space`.
    quotes: Double quotes enclose cells, and are not text.
    sheet: The sheet of a workbook.
    encoding: Unless it is UTF-8; such as cp1252.
    decimal: The decimal mark: point, comma.
    date_order: For 01/02/03: dmy, mdy, ymd.
    time_unit: For times that are numbers: s, ms, us, ns, min, h, d.
    time_format: For strptime, such as %d.%m.%Y-%Hh%M.
    skip_bad_rows: Count and skip rows that cannot be read.
    accept: This is meant: repeats, metres, standing, leaving, no-activity, short-trace.
        Repeatable.
    """

def run(
    scenario: Scenario | str | PathLike[str] | None = None,
    /,
    *,
    preferences: Any = None,
    cache_size: int = 10,
    objective: Any = "throughput",
    zeta: float = 1.0,
    solver: str | Callable[..., Any] = "iterative",
    side_m: float = 80.0,
    power_dbm: Any = 20.0,
    link: float | None = None,
    refill_cost: float = 0.0,
    seed: int = 0,
    channel: Any = None,
    contacts: Any = None,
    contact_columns: Any = None,
    deadline: Any = None,
    range: Any = None,
    sizes: Any = None,
    capacity: Any = None,
    segment: Any = None,
    reading: Any = None,
    clusters: int | None = None,
    users: int | None = None,
    inactive: int = 0,
    spare: int = 0,
    cache_sizes: Any = None,
    files: int = 1000,
    epochs: int = 3,
    log: Any = None,
    members: Any = None,
    estimator: str = "learned",
    generator: Any = None,
    drift: float = 0.2,
    requests: int = 10,
    policy: Any = (),
    prefetch_price: float = 0.1,
    transfer_price: float = 0.05,
    upload_limit: Any = None,
    churn: Any = None,
    events: Any = (),
    faults: Any = (),
    mixed_devices: bool = False,
    journal: bool = True,
    backend: str = "ray",
    address: str | None = None,
    cpus: int | None = None,
    placement: str = "auto",
    round_seconds: float | None = None,
    patience: int = 3,
    out: str | PathLike[str] | None = None,
    excel_csv: bool = False,
    resume: bool = False,
    user_column: str | int | None = None,
    file_column: Any = None,
    weight_column: str | int | None = None,
    time_column: Any = None,
    size_column: str | int | None = None,
    where: Any = None,
    query: str | None = None,
    weight_kind: str | None = None,
    layout: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    quotes: bool = True,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    skip_bad_rows: bool = False,
    accept: Any = None,
) -> RunResult:
    """Let the users of every cluster agree on their caches, and make requests, epoch by epoch.

    The keywords override the keys of `scenario`, a path or a `Scenario`. `preferences` holds
    weights, users x files or epochs x users x files; its rows are split evenly among the clusters.
    `policy` takes names and classes, alone or in a list. Files are written only if `out` is given.

    cache_size: Files that each user caches. Default: 10.
    objective: throughput, energy-efficiency, hit-rate, cost, tradeoff. Default: throughput.
    zeta: Weight of the hit rate in `tradeoff`. Default: 1.
    solver: iterative, optimal, greedy, global, selfish, guo, or your own as FILE.py:FUNCTION.
        Default: iterative.
    side_m: Side of a cluster in metres. Default: 80.
    power_dbm: D2D transmit power, or `controlled` to follow the side. Default: 20.
    link: One link probability, in place of the channel model.
    refill_cost: Charge for each replaced copy, in the objective's unit. Default: 0.
    seed: Seed of every random choice. Default: 0.
    channel: The radio's constants.
    contacts: Who met whom, or positions. The objective becomes hit-rate. Repeatable.
    contact_columns: The trace's columns in order, from i, j, t, start, end, duration, person,
        place, x, y, latitude, longitude and skip.
    deadline: How long a request may wait. Default: 1h.
    range: For positions: how near is a contact.
    sizes: Table of file and size.
    capacity: Size of a cache, such as 8GB. Replaces --cache-size.
    segment: Files are cached in pieces this long. Default: chosen.
    reading: All the reading options as one value.
    clusters: Clusters, all at once. Default: 1.
    users: Active users per cluster. Default: 5.
    inactive: Users per cluster who serve but never request. Default: 0.
    spare: More users per cluster, absent until they join. Default: 0.
    cache_sizes: Sizes that users get in turn, such as 0,10,30, or with --capacity 2GB,8GB.
    files: Files to plan over. Default: 1000.
    epochs: Plans to agree on, the first included. Default: 3.
    log: A viewing log. Repeatable. Default: generated.
    members: Table of user, cluster, and perhaps active, weight, limits and position.
    estimator: From log to preferences: learned, counts. Default: learned.
    generator: The law of generated users' tastes.
    drift: Share of generated users whose taste changes in each epoch. Default: 0.2.
    requests: Requests of each generated user after an epoch. 0 only agrees. Default: 10.
    policy: A policy beside plan and lru: adaptive, a rule, or your own as FILE.py:CLASS.
        Repeatable.
    prefetch_price: What a prefetched byte costs, where a miss costs 1. Default: 0.1.
    transfer_price: What a byte sent between devices costs. Default: 0.05.
    upload_limit: Files, or with sizes an amount such as 500MB, that a device sends between two
        plans. Default: no limit.
    churn: Rates at which users join, leave and turn idle.
    events: What single users do, and when.
    faults: What goes wrong, and when.
    mixed_devices: Run the agents as unlike machines would, to see if plans differ.
    journal: Keep what --resume and verify need.
    backend: ray, or local for this process alone. Default: ray.
    address: The Ray cluster to join, or `auto`.
    cpus: Most cores that the local Ray cluster may use.
    placement: per-user (an actor each), pooled (an actor per core), or auto. Default: auto.
    round_seconds: How long a cluster waits in silence before it asks again.
    patience: Silent rounds before an agent is set aside. Default: 3.
    out: Folder for the results.
    excel_csv: Write ids like 007 so that spreadsheets keep them.
    resume: Continue the interrupted job in --out.
    user_column: Name, or number from 1.
    file_column: Name or number; several make one id. Repeatable.
    weight_column: Name, number, or `none`.
    time_column: Name, number, `none`, or several to join.
    size_column: Name, number, or `none`.
    where: Keep only such rows; also with !=. Repeatable.
    query: Of a URL's query: keep, drop, or names to keep.
    weight_kind: What weights count: views, time.
    layout: A row per view or per user: log, matrix.
    header: A row names the columns.
    delimiter: Between cells; also `tab` or `space`.
    quotes: Double quotes enclose cells, and are not text.
    sheet: The sheet of a workbook.
    encoding: Unless it is UTF-8; such as cp1252.
    decimal: The decimal mark: point, comma.
    date_order: For 01/02/03: dmy, mdy, ymd.
    time_unit: For times that are numbers: s, ms, us, ns, min, h, d.
    time_format: For strptime, such as %d.%m.%Y-%Hh%M.
    skip_bad_rows: Count and skip rows that cannot be read.
    accept: This is meant: repeats, metres, standing, leaving, no-activity, short-trace.
        Repeatable.
    """

def backtest(
    log: Any,
    settings: BacktestSettings | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
    cache_size: int = 10,
    objective: Any = "traffic",
    zeta: float = 1.0,
    solver: str | Callable[..., Any] = "iterative",
    side_m: float = 80.0,
    power_dbm: Any = 20.0,
    link: float | None = None,
    refill_cost: float = 0.0,
    seed: int = 0,
    channel: Any = None,
    contacts: Any = None,
    contact_columns: Any = None,
    deadline: Any = None,
    range: Any = None,
    sizes: Any = None,
    capacity: Any = None,
    segment: Any = None,
    reading: Any = None,
    users: int = 20,
    inactive: int = 0,
    clusters: int = 100,
    files: int = 1000,
    min_events: int = 0,
    split: str | None = None,
    holdout: float = 0.2,
    members: Any = None,
    pair_users: bool = False,
    prefetch_price: float = 0.1,
    transfer_price: float = 0.05,
    upload_limit: Any = None,
    replan: Any = None,
    policy: Any = (),
    estimator: Any = (),
    backend: str = "local",
    address: str | None = None,
    cpus: int | None = None,
    out: str | PathLike[str] | None = None,
    excel_csv: bool = False,
    user_column: str | int | None = None,
    file_column: Any = None,
    weight_column: str | int | None = None,
    time_column: Any = None,
    size_column: str | int | None = None,
    where: Any = None,
    query: str | None = None,
    weight_kind: str | None = None,
    layout: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    quotes: bool = True,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    skip_bad_rows: bool = False,
    accept: Any = None,
) -> BacktestResult:
    """Compare the policies on the log's users, dealt into clusters, or on the given `members`.

    `log` and `members` are tables, or what `read_log` and `read_members` return. The keywords
    override `settings`, and `solver` may be a function of your own. `policy` and `estimator` take a
    class and a function, or lists of them. `progress(done, total)` counts clusters times plans.

    cache_size: Files that each user caches. Default: 10.
    objective: traffic, which is the cost at the given prices, or throughput, energy-efficiency,
        hit-rate, cost, tradeoff. Default: traffic.
    zeta: Weight of the hit rate in `tradeoff`. Default: 1.
    solver: iterative, optimal, greedy, global, selfish, guo, or your own as FILE.py:FUNCTION.
        Default: iterative.
    side_m: Side of a cluster in metres. Default: 80.
    power_dbm: D2D transmit power, or `controlled` to follow the side. Default: 20.
    link: One link probability, in place of the channel model.
    refill_cost: Charge for each replaced copy, in the objective's unit. Default: 0.
    seed: Seed of every random choice. Default: 0.
    channel: The radio's constants.
    contacts: Who met whom, or positions. The objective becomes hit-rate. Repeatable.
    contact_columns: The trace's columns in order, from i, j, t, start, end, duration, person,
        place, x, y, latitude, longitude and skip.
    deadline: How long a request may wait. Default: 1h.
    range: For positions: how near is a contact.
    sizes: Table of file and size.
    capacity: Size of a cache, such as 8GB. Replaces --cache-size.
    segment: Files are cached in pieces this long. Default: chosen.
    reading: All the reading options as one value.
    users: Active users in a random cluster, roughly. Default: 20.
    inactive: Users per cluster who serve but never request. Default: 0.
    clusters: Most clusters to play. Default: 100, or 8 pairings.
    files: Most viewed files to plan over. Default: 1000.
    min_events: Leave out users with fewer events before the cut. Default: 0.
    split: The date of the cut, such as 2025-03-18. Default: by --holdout.
    holdout: Share of the events to play. Default: 0.2.
    members: Table of user, cluster, and perhaps active, weight, limits and position.
    pair_users: The trace's people are not the log's users; pair them at random.
    prefetch_price: What a prefetched byte costs, where a miss costs 1. Default: 0.1.
    transfer_price: What a byte sent between devices costs. Default: 0.05.
    upload_limit: Files, or with sizes an amount such as 500MB, that a device sends between two
        plans. Default: no limit.
    replan: Learn and plan again this often. Default: 6 plans in all.
    policy: A policy of your own. Repeatable.
    estimator: Your recommender, to plan from. Repeatable.
    backend: local, or ray to spread the clusters. Default: local.
    address: The Ray cluster to join, or `auto`.
    cpus: Most cores that the local Ray cluster may use.
    out: Folder for the results.
    excel_csv: Write ids like 007 so that spreadsheets keep them.
    user_column: Name, or number from 1.
    file_column: Name or number; several make one id. Repeatable.
    weight_column: Name, number, or `none`.
    time_column: Name, number, `none`, or several to join.
    size_column: Name, number, or `none`.
    where: Keep only such rows; also with !=. Repeatable.
    query: Of a URL's query: keep, drop, or names to keep.
    weight_kind: What weights count: views, time.
    layout: A row per view or per user: log, matrix.
    header: A row names the columns.
    delimiter: Between cells; also `tab` or `space`.
    quotes: Double quotes enclose cells, and are not text.
    sheet: The sheet of a workbook.
    encoding: Unless it is UTF-8; such as cp1252.
    decimal: The decimal mark: point, comma.
    date_order: For 01/02/03: dmy, mdy, ymd.
    time_unit: For times that are numbers: s, ms, us, ns, min, h, d.
    time_format: For strptime, such as %d.%m.%Y-%Hh%M.
    skip_bad_rows: Count and skip rows that cannot be read.
    accept: This is meant: repeats, metres, standing, leaving, no-activity, short-trace.
        Repeatable.
    """

def sweep(
    study: Study | str | PathLike[str] | None = None,
    *,
    policies: Mapping[str, Callable[..., Any]] | None = None,
    cache_size: int = 10,
    objective: Any = "throughput",
    zeta: float = 1.0,
    solver: str | Callable[..., Any] = "iterative",
    side_m: float = 80.0,
    power_dbm: Any = 20.0,
    link: float | None = None,
    refill_cost: float = 0.0,
    seed: int = 0,
    channel: Any = None,
    contacts: Any = None,
    contact_columns: Any = None,
    deadline: Any = None,
    range: Any = None,
    sizes: Any = None,
    capacity: Any = None,
    segment: Any = None,
    reading: Any = None,
    users: int | None = None,
    inactive: int | None = None,
    active_per_m2: float | None = None,
    inactive_per_m2: float | None = None,
    stationary: bool = False,
    cache_sizes: Any = None,
    files: int = 1000,
    generator: Any = None,
    pool: int = 20000,
    estimator: str = "learned",
    epochs: int = 1,
    drift: float = 0.2,
    rounds: int = 100,
    title: str = "Study",
    designs: Any = ("iterative", "global", "selfish"),
    evaluations: Any = ("analysis",),
    realisations: int = 100,
    certify: bool = False,
    log: Any = None,
    sweep: Any = None,
    panels: Any = (),
    backend: str = "ray",
    address: str | None = None,
    cpus: int | None = None,
    out: str | PathLike[str] | None = None,
    excel_csv: bool = False,
    resume: bool = False,
    user_column: str | int | None = None,
    file_column: Any = None,
    weight_column: str | int | None = None,
    time_column: Any = None,
    size_column: str | int | None = None,
    where: Any = None,
    query: str | None = None,
    weight_kind: str | None = None,
    layout: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    quotes: bool = True,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    skip_bad_rows: bool = False,
    accept: Any = None,
) -> Results:
    """Run a study, a study file or a shipped study, with any `policies` beside its designs.

    The keywords override the study's keys. There `solver` may also be a function of your own, and
    `log` anything that `read_log` takes or returns.

    cache_size: Files that each user caches. Default: 10.
    objective: throughput, energy-efficiency, hit-rate, cost, tradeoff. Default: throughput.
    zeta: Weight of the hit rate in `tradeoff`. Default: 1.
    solver: iterative, optimal, greedy, global, selfish, guo, or your own as FILE.py:FUNCTION.
        Default: iterative.
    side_m: Side of a cluster in metres. Default: 80.
    power_dbm: D2D transmit power, or `controlled` to follow the side. Default: 20.
    link: One link probability, in place of the channel model.
    refill_cost: Charge for each replaced copy, in the objective's unit. Default: 0.
    seed: Seed of every random choice. Default: 0.
    channel: The radio's constants.
    contacts: Who met whom, or positions. The objective becomes hit-rate. Repeatable.
    contact_columns: The trace's columns in order, from i, j, t, start, end, duration, person,
        place, x, y, latitude, longitude and skip.
    deadline: How long a request may wait. Default: 1h.
    range: For positions: how near is a contact.
    sizes: Table of file and size.
    capacity: Size of a cache, such as 8GB. Replaces --cache-size.
    segment: Files are cached in pieces this long. Default: chosen.
    reading: All the reading options as one value.
    users: Active users per cluster. Default: 20.
    inactive: Users per cluster who serve but never request.
    active_per_m2: In place of users: the density of a Poisson count.
    inactive_per_m2: The same in place of inactive.
    stationary: The planner knows each realisation's positions and shadowing.
    cache_sizes: Sizes that users get in turn, such as 0,10,30, or with --capacity 2GB,8GB.
    files: Files to plan over. Default: 1000.
    generator: The law of generated users' tastes.
    pool: Generated users from whom clusters are drawn. Default: 20000.
    estimator: From log to preferences: learned, counts. Default: learned.
    epochs: Above 1, the epochs after the first are measured. Default: 1.
    drift: Share of generated users whose taste changes in each epoch. Default: 0.2.
    rounds: Scheduling rounds simulated for each plan. Default: 100.
    title: The heading of the report. Default: Study.
    designs: The curves to compare.
    evaluations: Any of analysis, random-push, priority-push.
    realisations: Random clusters at each point. Default: 100.
    certify: Also measure each plan's distance from the best.
    log: A viewing log. Repeatable. Default: generated.
    sweep: Lists of values for other keys. Every combination is run.
    panels: The plots in the figure.
    backend: ray, or local for this process alone. Default: ray.
    address: The Ray cluster to join, or `auto`.
    cpus: Most cores that the local Ray cluster may use.
    out: Folder for the results.
    excel_csv: Write ids like 007 so that spreadsheets keep them.
    resume: Continue the interrupted job in --out.
    user_column: Name, or number from 1.
    file_column: Name or number; several make one id. Repeatable.
    weight_column: Name, number, or `none`.
    time_column: Name, number, `none`, or several to join.
    size_column: Name, number, or `none`.
    where: Keep only such rows; also with !=. Repeatable.
    query: Of a URL's query: keep, drop, or names to keep.
    weight_kind: What weights count: views, time.
    layout: A row per view or per user: log, matrix.
    header: A row names the columns.
    delimiter: Between cells; also `tab` or `space`.
    quotes: Double quotes enclose cells, and are not text.
    sheet: The sheet of a workbook.
    encoding: Unless it is UTF-8; such as cp1252.
    decimal: The decimal mark: point, comma.
    date_order: For 01/02/03: dmy, mdy, ymd.
    time_unit: For times that are numbers: s, ms, us, ns, min, h, d.
    time_format: For strptime, such as %d.%m.%Y-%Hh%M.
    skip_bad_rows: Count and skip rows that cannot be read.
    accept: This is meant: repeats, metres, standing, leaving, no-activity, short-trace.
        Repeatable.
    """

class LiveRun(_LiveRun):
    def __init__(
        self,
        files: Any = None,
        *,
        cache_size: int = 10,
        objective: Any = "throughput",
        zeta: float = 1.0,
        solver: str | Callable[..., Any] = "iterative",
        side_m: float = 80.0,
        power_dbm: Any = 20.0,
        link: float | None = None,
        refill_cost: float = 0.0,
        seed: int = 0,
        channel: Any = None,
        caching: str = "plan",
        prefetch_price: float = 0.1,
        transfer_price: float = 0.05,
        upload_limit: Any = None,
        tuning: Any = None,
        backend: str = "ray",
        address: str | None = None,
        cpus: int | None = None,
        placement: str = "auto",
        round_seconds: float | None = None,
        patience: int = 3,
        out: str | PathLike[str] | None = None,
        excel_csv: bool = False,
        resume: bool = False,
    ) -> None:
        """cache_size: Files that each user caches. Default: 10.
        objective: throughput, energy-efficiency, hit-rate, cost, tradeoff. Default: throughput.
        zeta: Weight of the hit rate in `tradeoff`. Default: 1.
        solver: iterative, optimal, greedy, global, selfish, guo, or your own as FILE.py:FUNCTION.
            Default: iterative.
        side_m: Side of a cluster in metres. Default: 80.
        power_dbm: D2D transmit power, or `controlled` to follow the side. Default: 20.
        link: One link probability, in place of the channel model.
        refill_cost: Charge for each replaced copy, in the objective's unit. Default: 0.
        seed: Seed of every random choice. Default: 0.
        channel: The radio's constants.
        caching: The policy: plan, adaptive, a rule such as lru, or a class of your own. Default:
            plan.
        prefetch_price: What a prefetched byte costs, where a miss costs 1. Default: 0.1.
        transfer_price: What a byte sent between devices costs. Default: 0.05.
        upload_limit: Files, or with sizes an amount such as 500MB, that a device sends between two
            plans. Default: no limit.
        tuning: Settings of adaptive: eagerness, pools, repeats, rule.
        backend: ray, or local for this process alone. Default: ray.
        address: The Ray cluster to join, or `auto`.
        cpus: Most cores that the local Ray cluster may use.
        placement: per-user (an actor each), pooled (an actor per core), or auto. Default: auto.
        round_seconds: How long a cluster waits in silence before it asks again.
        patience: Silent rounds before an agent is set aside. Default: 3.
        out: Folder for the results.
        excel_csv: Write ids like 007 so that spreadsheets keep them.
        resume: Continue the interrupted job in --out.
        """
