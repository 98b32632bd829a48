"""Many runs, each from its own seed, and their tally."""

from collections import Counter
from collections.abc import Callable

from msgspec import Struct

from ...planner.errors import require_range
from .promises import rounds_to_recover
from .storm import FAULTS
from .trial import Trial

USERS = 5
EPOCHS = 3
MAX_USERS = 100
MAX_EPOCHS = 1_000
_TRACES_KEPT = 10


class Violation(Struct, frozen=True):
    seed: int
    promise: str
    detail: str
    trace: list[str]
    """Empty after the first ten violations; `trace_chaos` gives any."""


class Recovery(Struct, frozen=True):
    """Rounds from the end of faults until the epoch under way had closed."""

    patience: int
    longest_rounds: float
    allowed_rounds: int


class ChaosReport(Struct, frozen=True):
    runs: int
    violations: int
    faults: dict[str, int]
    changes: dict[str, int]
    """What users did, between and during epochs."""
    commits: int
    exempt_commits: int
    """Those in whose epoch wrong agents were at some point half or more of the voters."""
    wrong_commits: int
    """The exempt commits that do differ from the central solve."""
    recovery: list[Recovery]
    runs_with_bystander: int
    """Those with a second cluster, in which isolation was checked."""
    details: list[Violation]


def run_chaos(
    runs: int = 1_000,
    seed: int = 0,
    *,
    users: int = USERS,
    epochs: int = EPOCHS,
    progress: Callable[[int, int], None] | None = None,
) -> ChaosReport:
    """Check every promise in `runs` fault schedules, with the seeds `seed`, `seed + 1`, ...

    Each has `epochs` epochs under faults, and calm ones after they stop.
    """
    require_range("runs", runs, 1)
    _require_valid(seed, users, epochs)
    faults = Counter(dict.fromkeys(FAULTS, 0))
    changes: Counter[str] = Counter()
    commits = exempt = wrong = bystanders = 0
    longest: dict[int, float] = {}
    details: list[Violation] = []
    for done in range(runs):
        trial = Trial(seed + done, users, epochs)
        if broken := trial.run():
            is_kept = len(details) < _TRACES_KEPT
            trace = trace_chaos(seed + done, users=users, epochs=epochs) if is_kept else []
            details.append(Violation(seed + done, broken.promise.value, str(broken), trace))
        faults.update(trial.troubled.storm.faults)
        changes.update(trial.troubled.changes)
        outcomes = [each for epoch, each in trial.troubled.checker.outcomes.items() if epoch]
        commits += len(outcomes)
        exempt += sum(outcome.is_exempt for outcome in outcomes)
        wrong += sum(not outcome.is_right for outcome in outcomes)
        longest[trial.patience] = max(longest.get(trial.patience, 0.0), trial.troubled.recovery)
        bystanders += len(trial.clusters) - 1
        if progress:
            progress(done + 1, runs)
    return ChaosReport(
        runs=runs,
        violations=len(details),
        faults=dict(faults),
        changes=dict(sorted(changes.items())),
        commits=commits,
        exempt_commits=exempt,
        wrong_commits=wrong,
        recovery=[
            Recovery(each, longest[each], rounds_to_recover(each)) for each in sorted(longest)
        ],
        runs_with_bystander=bystanders,
        details=details,
    )


def trace_chaos(seed: int, *, users: int = USERS, epochs: int = EPOCHS) -> list[str]:
    """Replay the run of one seed, and tell everything that happens in it."""
    _require_valid(seed, users, epochs)
    trace: list[str] = []
    Trial(seed, users, epochs, trace).run()
    return trace


def _require_valid(seed: int, users: int, epochs: int) -> None:
    require_range("seed", seed, 0)
    require_range("users", users, 1, MAX_USERS)
    require_range("epochs", epochs, 1, MAX_EPOCHS)
