"""The paper's seven result figures, each an ordinary shipped study."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ...common.drafts import write_file
from ...common.folders import create_folder
from ..sweeps.populations import Populations, take_log
from ..sweeps.results import Results
from ..sweeps.store import STORE_NAME
from ..sweeps.study import SHIPPED, Study
from ..sweeps.sweeping import Sweep, write_results
from ..sweeps.workers import Workers
from .claims import CLAIM_HEADERS, Claim, check_claims

FIGURES = range(1, 8)
_QUICK_SHARE = 15


class Reproduction:
    def __init__(self, quick: bool, say: Callable[[str], None], **options: Any) -> None:
        """`options` override the keys of every study."""
        log = take_log(options)
        studies = {number: _study(number, quick, options) for number in FIGURES}
        populations = Populations(studies[1], say, log)
        self.sweeps = {number: Sweep(study, populations) for number, study in studies.items()}
        self.figures: dict[int, Results] = {n: each.results for n, each in self.sweeps.items()}

    @property
    def total(self) -> int:
        return sum(each.total for each in self.sweeps.values())

    @property
    def remaining(self) -> int:
        return sum(each.remaining for each in self.sweeps.values())

    def keep_in(self, folder: Path, resume: bool) -> None:
        """A folder for each figure, with a copy of its study to start one's own from."""
        for number, sweep in self.sweeps.items():
            place = figure_folder(folder, number)
            # The first figure's store must be there, or this is no interrupted reproduction.
            if resume and (number == FIGURES[0] or (place / STORE_NAME).exists()):
                sweep.keep_in(place, resume=True)
                continue
            sweep.keep_in(create_folder(place, place.name), resume=False)
            write_file(place / "study.toml", (SHIPPED / f"{place.name}.toml").read_bytes())

    def run(self, workers: Workers) -> Iterator[None]:
        for sweep in self.sweeps.values():
            yield from sweep.run(workers)

    def conclude(self, folder: Path, excel: bool = False) -> list[Claim]:
        """Write each figure and its table, and the claims as Markdown."""
        for number, results in self.figures.items():
            write_results(results, figure_folder(folder, number), excel)
        claims = check_claims(self.figures)
        rows = [CLAIM_HEADERS, ["---"] * len(CLAIM_HEADERS), *(claim.cells for claim in claims)]
        write_file(folder / "claims.md", "".join(f"| {' | '.join(row)} |\n" for row in rows))
        return claims


def figure_folder(folder: Path, number: int) -> Path:
    return folder / f"figure-{number}"


def _study(number: int, quick: bool, options: dict[str, Any]) -> Study:
    path = SHIPPED / f"figure-{number}.toml"
    if quick:
        options = options | {"realisations": Study.load(path).realisations // _QUICK_SHARE}
    return Study.load(path, **options)
