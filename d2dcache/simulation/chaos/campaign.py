"""Many runs, each from its own seed, and their tally."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from msgspec import Struct

from ...common.errors import InputError, require_known, require_range, warn
from ...common.folders import claimed_folder, require_unused
from ...common.options import changed
from ...inputs.own_code import OwnSolver, SolverFunction, take_solver
from ...planner.solvers import about, require_built_in
from .faults import FAULTS
from .promises import rounds_to_recover
from .report import write_chaos_report
from .runs import ChaosRun, Setup
from .shrinking import fewest_faults
from .workers import in_order

if TYPE_CHECKING:
    from ..scenarios.scenario import ScenarioSource

USERS = 5
EPOCHS = 3
MAX_USERS = 100
MAX_EPOCHS = 1_000
_TRACES_KEPT = 10


class Violation(Struct, frozen=True):
    """A promise that the run of one seed broke."""

    seed: int
    promise: str
    detail: str
    trace: list[str]
    """All that happened in the run. Only the first ten violations have it; see `trace_chaos`."""
    cut_down: "CutDownRun | None" = None
    """Only the first violation has it."""


class CutDownRun(Struct, frozen=True):
    """A run that breaks the same promise as its seed's whole run, with only a few of its faults."""

    faults: list[str]
    whole_faults: int
    """How many faults the whole run has."""
    trace: list[str]


class Recovery(Struct, frozen=True):
    """The most rounds that it took, at one patience, from the end of faults to an epoch's close."""

    patience: int
    longest_rounds: float
    allowed_rounds: int


class ChaosReport(Struct, frozen=True):
    """The tally of many chaos runs, with the details of every broken promise."""

    runs: int
    violations: int
    faults: dict[str, int]
    changes: dict[str, int]
    """How often users made each kind of change, and live programs each kind of call."""
    commits: int
    wrong_commits: int
    """The commits that differ from the central solve, since every member told the same lie."""
    recovery: list[Recovery]
    runs_with_bystander: int
    """The number of runs with a second cluster, which the first must not disturb."""
    details: list[Violation]


def chaos(
    scenario: "ScenarioSource" = None,
    /,
    *,
    runs: int = 1_000,
    seed: int | None = None,
    users: int | None = None,
    epochs: int | None = None,
    solver: str | SolverFunction | None = None,
    faults: str | Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> ChaosReport:
    """Check the consistency promises in `runs` fault schedules, from the seed `seed` on.

    Each has `epochs` epochs under faults, and calm ones after they stop. Without a `solver`, each
    seed picks a built-in one. `faults` names the only kinds that are to strike, in a list or with
    commas. `out` is a folder for a report.html, which draws the first run that breaks a promise, or
    else the first run.

    A scenario, or the path of one, gives the seed, the number of users (active, inactive and
    spare), the epochs and the solver, unless a keyword does. Its other keys give a warning, since
    each run draws its own preferences, objective, changes and faults.
    """
    usual_seed, usual_users, usual_epochs = 0, USERS, EPOCHS
    if scenario is not None:
        from ..scenarios.scenario import Scenario

        given = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        if unused := changed(given) - {"seed", "users", "inactive", "spare", "epochs", "solver"}:
            warn(f"the scenario's {', '.join(sorted(unused))} can have no effect on chaos")
        usual_seed, usual_epochs = given.seed, given.epochs
        usual_users = (given.users or USERS) + given.inactive + given.spare
        if solver is None:
            require_built_in(solver := given.solver)
    require_range("runs", runs, 1)
    seed = usual_seed if seed is None else seed
    users = usual_users if users is None else users
    epochs = usual_epochs if epochs is None else epochs
    setup, folder = _checked_setup(seed, users, epochs, solver, faults), Path(out) if out else None
    require_unused(folder, can_resume=False)
    report, cut_down = _campaign(setup, seed, runs, progress)
    if idle := [kind for kind in setup.faults if not report.faults[kind]]:
        warn(f"{', '.join(idle)} never struck; add runs, or the faults that it follows from")
    if folder:
        with claimed_folder(folder):
            drawn = cut_down or ChaosRun(seed, setup, is_traced=True).run()
            write_chaos_report(folder / "report.html", drawn)
    return report


def _campaign(
    setup: Setup, seed: int, runs: int, progress: Callable[[int, int], None] | None
) -> tuple[ChaosReport, ChaosRun | None]:
    """Tally the runs. The first that breaks a promise is also returned, with its fewest faults."""
    faults = Counter(dict.fromkeys(setup.faults or FAULTS, 0))
    changes: Counter[str] = Counter()
    counts: Counter[str] = Counter()
    longest: dict[int, float] = {}
    details: list[Violation] = []
    first: ChaosRun | None = None
    own = setup.solver if isinstance(setup.solver, OwnSolver) else None
    for done, result in enumerate(in_order(partial(_run, setup), range(seed, seed + runs), own)):
        if result.violation:
            failed, cut_down = seed + done, None
            if first is None:
                only = fewest_faults(failed, setup)
                first = ChaosRun(failed, setup, is_traced=True, only=only).run()
                if first.broken:  # With an impure solver, the run may not repeat.
                    told = first.faulty.schedule.told
                    cut_down = CutDownRun(told, result.faults.total(), first.trace)
            trace = _trace(setup, failed) if len(details) < _TRACES_KEPT else []
            details.append(Violation(failed, *result.violation, trace, cut_down))
        faults.update(result.faults)
        changes.update(result.changes)
        counts.update(result.counts)
        longest[result.patience] = max(longest.get(result.patience, 0.0), result.recovery)
        if progress:
            progress(done + 1, runs)
    report = ChaosReport(
        runs=runs,
        violations=len(details),
        faults=dict(faults),
        changes=dict(sorted(changes.items())),
        commits=counts["commits"],
        wrong_commits=counts["wrong"],
        recovery=[
            Recovery(each, longest[each], rounds_to_recover(each)) for each in sorted(longest)
        ],
        runs_with_bystander=counts["bystanders"],
        details=details,
    )
    return report, first


def trace_chaos(
    seed: int,
    *,
    users: int = USERS,
    epochs: int = EPOCHS,
    solver: str | SolverFunction | None = None,
    faults: str | Iterable[str] | None = None,
) -> list[str]:
    """Repeat the run of one seed, and return a line for everything that happens in it."""
    return _trace(_checked_setup(seed, users, epochs, solver, faults), seed)


class _Result(NamedTuple):
    """What one run adds to the report."""

    violation: tuple[str, str] | None
    faults: Counter[str]
    changes: Counter[str]
    counts: Counter[str]
    patience: int
    recovery: float


def _run(setup: Setup, seed: int) -> _Result:
    chaos_run = ChaosRun(seed, setup).run()
    broken, cluster = chaos_run.broken, chaos_run.faulty
    plans = [each for epoch, each in cluster.checker.plans.items() if epoch]
    counts = Counter(
        commits=len(plans),
        wrong=sum(not plan.is_right for plan in plans),
        bystanders=len(chaos_run.clusters) - 1,
    )
    violation = (broken.promise.value, str(broken)) if broken else None
    faults, recovery = cluster.schedule.faults, round(cluster.recovery, 2)
    return _Result(violation, faults, cluster.changes, counts, chaos_run.patience, recovery)


def _trace(setup: Setup, seed: int) -> list[str]:
    return ChaosRun(seed, setup, is_traced=True).run().trace


def _checked_setup(
    seed: int,
    users: int,
    epochs: int,
    solver: str | SolverFunction | None,
    faults: str | Iterable[str] | None,
) -> Setup:
    require_range("seed", seed, 0)
    require_range("users", users, 1, MAX_USERS)
    require_range("epochs", epochs, 1, MAX_EPOCHS)
    options: dict[str, Any] = {"solver": solver}
    own = take_solver(options)
    if solver is not None:
        about(options["solver"])
    return Setup(users, epochs, own or options["solver"], () if faults is None else _kinds(faults))


def _kinds(faults: str | Iterable[str]) -> tuple[str, ...]:
    """The named kinds of fault, in the order of `FAULTS`."""
    text = faults if isinstance(faults, str) else ",".join(map(str, faults))
    if not (names := text.replace(",", " ").split()):
        raise InputError(f"faults names no fault; choose from {', '.join(FAULTS)}")
    for name in names:
        require_known("fault", name, FAULTS)
    return tuple(kind for kind in FAULTS if kind in names)
