"""`d2dcache chaos`, which prints a tally of the faults tried, and any broken promises."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...common.errors import InputError
from ...common.wording import counted
from ..flags import Json
from ..terminal import progress_bar, show, show_json, show_table

if TYPE_CHECKING:
    from ...simulation.chaos import ChaosReport, Violation

_TRACE_LINES_SHOWN = 40
_VIOLATIONS_SHOWN = 10


def chaos(
    runs: Annotated[
        int | None,
        typer.Option(help="Fault schedules to try. Default: 1000, or 1 with --out.", metavar="N"),
    ] = None,
    seed: Annotated[
        int, typer.Option(help="Seed of the first run; the others count up.", metavar="N")
    ] = 0,
    users: Annotated[int, typer.Option(help="Users in the troubled cluster.", metavar="N")] = 5,
    epochs: Annotated[
        int, typer.Option(help="Epochs under faults; calm ones follow.", metavar="N")
    ] = 3,
    solver: Annotated[
        str | None,
        typer.Option(
            help="What every agent runs: a built-in solver, or your own as FILE.py:FUNCTION. "
            "Default: iterative or global, by seed.",
            metavar="NAME",
        ),
    ] = None,
    faults: Annotated[
        list[str] | None,
        typer.Option(
            help="The only kinds of fault that strike, with commas, such as partition,kill-agent. "
            "Default: some of all, by seed.",
            metavar="NAMES",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A new folder for a report that draws the run of --seed, or the first that fails.",
            metavar="DIR",
        ),
    ] = None,
    trace: Annotated[
        bool, typer.Option("--trace", help="Repeat the one run of --seed, and print all of it.")
    ] = False,
    json: Json = False,
) -> None:
    """Check the consistency promises on a simulated network, under seeded faults."""
    from msgspec.structs import asdict

    from ...simulation.chaos import campaign

    if trace and runs not in (None, 1):
        raise InputError("--trace repeats one run; leave out --runs")
    if runs is None:
        runs = 1 if trace or out else 1_000
    options: dict[str, Any] = {"users": users, "epochs": epochs, "solver": solver}
    options["faults"] = ",".join(faults) if faults else None
    with progress_bar("Runs") as progress:
        report = campaign.chaos(runs=runs, seed=seed, out=out, progress=progress, **options)
    lines = campaign.trace_chaos(seed, **options) if trace else []
    if json:
        show_json(asdict(report) | ({"trace": lines} if trace else {}))
    else:
        if trace:
            for line in lines:
                show(line)
        elif report.details:
            flags = (
                f"--{key} {shlex.quote(str(value))}" for key, value in options.items() if value
            )
            _show_violations(report, " ".join(flags))
        else:
            _show_tally(report)
        if out:
            show(f"The messages are drawn in {out / 'report.html'}.")
        verdict = f"Runs: {report.runs:,}. Violations: {report.violations:,}."
        show(verdict, style="bold red" if report.violations else "bold green")
    raise typer.Exit(1 if report.violations else 0)


def _show_tally(report: "ChaosReport") -> None:
    for header, counts in ("Fault", report.faults), ("Users' change", report.changes):
        if rows := [(kind, f"{count:,}") for kind, count in counts.items() if count]:
            show_table((header, "Count"), rows)
    show(
        f"Commits: {report.commits:,}. Wrong, as every member told the same lie: "
        f"{report.wrong_commits:,}."
    )
    for each in report.recovery:
        show(
            f"Longest recovery at patience {each.patience}: {each.longest_rounds:g} rounds, "
            f"of {each.allowed_rounds} allowed."
        )
    show(f"Runs with a second cluster in the same station: {report.runs_with_bystander:,}.")


def _show_violations(report: "ChaosReport", flags: str) -> None:
    _show_cause(first := report.details[0])
    for violation in report.details[:_VIOLATIONS_SHOWN]:
        show(f"Seed {violation.seed} breaks {violation.promise}: {violation.detail}", style="red")
    show(f"See it drawn: d2dcache chaos --seed {first.seed} {flags} --out seed-{first.seed}")
    show(f"See it whole: d2dcache chaos --seed {first.seed} {flags} --trace")


def _show_cause(violation: "Violation") -> None:
    """Show the few faults that break a promise, and the end of the run that has only those."""
    trace, title = violation.trace, f"The end of the run of seed {violation.seed}"
    if cut := violation.cut_down:
        whole = counted(cut.whole_faults, "fault")
        needs = f"just {len(cut.faults):,} of its {whole}:" if cut.faults else "no fault at all."
        show(f"To break {violation.promise}, seed {violation.seed} needs {needs}", style="bold red")
        for fault in cut.faults:
            show(f"  {fault}")
        trace, title = cut.trace, "The end of that run"
    for line in ("", f"{title}, with the time in rounds:", *trace[-_TRACE_LINES_SHOWN:], ""):
        show(line)
