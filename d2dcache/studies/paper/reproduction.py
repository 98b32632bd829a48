"""The paper's seven result figures, each an ordinary shipped study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...common.folders import claimed_folder, require_folder, write_file
from ...inputs.jobs import Request
from ...inputs.loading import Inputs
from ...inputs.options import ResumableOutput
from ...reports.page import Block, Paragraph, Section, Table, settings_table, write_report
from ...runtime.execution import BackendOptions
from ..sweeps.populations import Populations
from ..sweeps.report import result_blocks, write_results
from ..sweeps.results import Results
from ..sweeps.store import STORE_NAME
from ..sweeps.study import SHIPPED, Study
from ..sweeps.sweeping import Sweep, finish, requested_study
from .claims import CLAIM_HEADERS, Claim, check_claims

FIGURES = range(1, 8)
_QUICK_DIVISOR = 15
"""--quick divides each figure's realisations by this."""


def reproduce(quick: bool, **options: Any) -> tuple[dict[int, Results], list[Claim]]:
    """Compute the seven figures and test the claims. Returns the results by figure, and the claims.

    `options` are those of `sweep`, and apply to every figure. They must include `out`.
    """
    studies = {number: figure_study(number, quick, options) for number in FIGURES}
    first, request = studies[FIGURES[0]]
    output = request.get(ResumableOutput)
    require_folder(output.out, output.resume)
    assert output.out
    populations = Populations(first, Inputs(first, request.tables))
    sweeps = {number: Sweep(study, populations) for number, (study, _) in studies.items()}
    figures = {number: each.results for number, each in sweeps.items()}
    with claimed_folder(output.out, output.resume) as folder:
        for number, sweep in sweeps.items():
            place = _figure_folder(folder, number)
            # The first figure's store must be there, or this is no interrupted reproduction.
            is_begun = output.resume and (number == FIGURES[0] or (place / STORE_NAME).exists())
            if not is_begun:
                place.mkdir(exist_ok=True)
                write_file(place / "study.toml", (SHIPPED / f"{place.name}.toml").read_bytes())
            sweep.keep_in(place, resume=is_begun)
        finish(list(sweeps.values()), request.get(BackendOptions), folder)
        for number, results in figures.items():
            write_results(results, _figure_folder(folder, number), output.excel_csv)
        claims = check_claims(figures)
        rows = [CLAIM_HEADERS, ["---"] * len(CLAIM_HEADERS), *(claim.cells for claim in claims)]
        write_file(folder / "claims.md", "".join(f"| {' | '.join(row)} |\n" for row in rows))
        _write_report(figures, claims, folder)
    return figures, claims


def figure_study(number: int, quick: bool, options: dict[str, Any]) -> tuple[Study, Request]:
    """The shipped study of one figure, with the caller's options."""
    path = SHIPPED / f"figure-{number}.toml"
    if quick:
        options = options | {"realisations": Study.load(path).realisations // _QUICK_DIVISOR}
    return requested_study(path, options)


def _figure_folder(folder: Path, number: int) -> Path:
    return folder / f"figure-{number}"


def _write_report(figures: Mapping[int, Results], claims: Sequence[Claim], folder: Path) -> None:
    log = figures[1].study.log
    users = f"The users come from {log.name}." if log else "The users are generated."
    verdicts = [
        [claim.verdict, *claim.cells[:3]] for claim in sorted(claims, key=lambda each: each.holds)
    ]
    tests = [[claim.claim, claim.test] for claim in claims]
    overview: list[Block] = [
        Paragraph(f"{claims_held(claims)} {users}"),
        Table(["Verdict", *CLAIM_HEADERS[:3]], verdicts),
        Table(["Claim", "Test"], tests, "The tests, fixed before measuring", folded=True),
    ]
    sections = [Section("Claims", overview)]
    for number, results in figures.items():
        settings = settings_table(results.study)
        blocks = [
            Paragraph(f"{results.study.title}."),
            *result_blocks(results, _figure_folder(folder, number), folded=True),
            Table(settings.headers, settings.rows, "Settings", folded=True),
        ]
        sections.append(Section(f"Figure {number}", blocks))
    write_report(folder / "report.html", "The paper's results, reproduced", sections)


def claims_held(claims: Sequence[Claim]) -> str:
    """The sentence that sums up the verdicts."""
    tally = f"{sum(claim.holds for claim in claims)} of {len(claims)} claims hold."
    if any(claim.calibration for claim in claims):
        tally += " The generator was chosen to meet those marked calibration; they confirm nothing."
    return tally
