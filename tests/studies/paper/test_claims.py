"""`reproduce` on shrunken studies, and each claim on results made to pass it and to fail it."""

import copy
import json

import pytest
from typer.testing import CliRunner

from d2dcache.cli.app import app
from d2dcache.common.folders import claimed_folder
from d2dcache.studies.paper import claims, reproduction
from d2dcache.studies.paper.reproduction import FIGURES, figure_study, reproduce
from d2dcache.studies.sweeps.measures import Sample

SMALL = {"files": 60, "pool": 400, "rounds": 30, "realisations": 3}


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    """The real command on shrunken studies: its folder, its JSON and its results."""
    folder, jobs = tmp_path_factory.mktemp("paper"), []

    def shrunken(quick, **options):
        jobs.append(reproduce(False, **options, **SMALL))
        return jobs[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduction, "reproduce", shrunken)
        arguments = ["reproduce", "--backend", "local", "--json", "--out", str(folder)]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == 0
    return folder, json.loads(done.stdout), jobs[0][0]


@pytest.mark.slow
def test_reproduce_writes_seven_figures_and_the_claims(reproduced):
    folder, answer, _ = reproduced
    page, table = (folder / "report.html").read_text(), (folder / "claims.md").read_text()
    assert page.count("data:image/png") == len(list(folder.glob("figure-?/figure.pdf"))) == 7
    assert len(list(folder.glob("figure-?/study.toml"))) == 7
    assert len(answer["claims"]) == 12
    assert [claim["paper"] for claim in answer["claims"] if claim["calibration"]] == ["49%", "1.5%"]
    for claim in answer["claims"]:
        verdict = "holds" if claim["holds"] else "FAILS"
        assert f"| {claim['claim']} | {claim['paper']} | {claim['measured']} | {verdict}" in table
        assert claim["claim"] in page


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:rounds has no effect")  # Only figures 1 and 7 simulate.
def test_a_reproduction_resumes_figure_by_figure(reproduced, monkeypatch):
    folder, *_ = reproduced
    (folder / "figure-2" / "samples.jsonl").write_text(
        (folder / "figure-2" / "samples.jsonl").read_text().splitlines(keepends=True)[0]
    )
    left = []

    def note_the_work(sweeps, *_):
        left.extend(each.remaining / each.total for each in sweeps)
        raise KeyboardInterrupt

    monkeypatch.setattr(reproduction, "finish", note_the_work)
    with pytest.raises(KeyboardInterrupt):
        reproduce(False, out=folder, resume=True, **SMALL)
    assert left == [0, 1, 0, 0, 0, 0, 0]


def test_quick_changes_only_the_realisations():
    for number in FIGURES:
        full, quick = (figure_study(number, is_quick, {})[0] for is_quick in (False, True))
        assert 2 <= quick.realisations <= full.realisations / 10
        assert quick.values() | {"realisations": full.realisations} == full.values()


def level(figures):
    """Figures in which all designs, schedulers and points do exactly alike."""
    figures = copy.deepcopy(figures)
    for results in figures.values():
        results._samples[:] = 1.0
    return figures


def scale(results, factor, field="throughput_bps", design=None, evaluation=None, **at):
    for index, point in enumerate(results.study.grid):
        if at.items() <= point.items():
            designs = results.designs.index(design) if design else slice(None)
            kinds = results.study.evaluations.index(evaluation) if evaluation else slice(None)
            results._samples[index, designs, :, kinds, Sample._fields.index(field)] *= factor


def holds(figures, words):
    (claim,) = (each for each in claims.check_claims(figures) if words in each.claim)
    return claim.holds


@pytest.mark.parametrize(
    ("words", "numbers", "cells", "passing", "failing"),
    [
        ("Analysis matches", [1], {"evaluation": "random-push", "users": 13}, 1.009, 1.011),
        ("Individual", [1], {"field": "throughput_bps", "design": "*, global"}, 0.9, 1),
        ("K_A = 3", [2], {"inactive": 25}, 1.45, 1.43),
        ("K_A = 53", [2], {"inactive": 25}, 1.019, 1.021),
        ("converges", [3], {"field": "turns_per_user", "users": 20}, 10, 11),
        ("own metric", [4], {"field": "hit_rate", "design": "guo", "users": 30}, 1.004, 1.006),
        ("zeta = 1", [3], {"design": "tradeoff, zeta 1", "users": 50}, 0.96, 0.94),
        ("Selfish", [6], {"design": "selfish", "side_m": 40}, 0.94, 0.96),
        ("Heterogeneous", [5, 6], {"design": "*, homogeneous"}, 0.9, 1),
        ("beats random", [7], {"evaluation": "priority-push"}, 1.1, 0.9),
        ("smaller cluster", [7], {"evaluation": "random-push", "side_m": 90}, 2, 0.5),
    ],
)
@pytest.mark.slow
def test_each_claim_turns_at_its_tolerance(reproduced, words, numbers, cells, passing, failing):
    design = cells.get("design", "")
    designs = [design.replace("*", each) for each in ("throughput", "energy-efficiency")]
    for factor in (passing, failing):
        figures = level(reproduced[2])
        for number in numbers:
            for name in set(designs):
                scale(figures[number], factor, **cells | {"design": name})
        assert holds(figures, words) == (factor == passing)


@pytest.mark.slow
def test_a_claim_on_a_failed_design_does_not_hold(reproduced):
    figures = level(reproduced[2])
    scale(figures[1], float("nan"), design="throughput", users=3)
    claim = claims.check_claims(figures)[0]
    assert not claim.holds
    assert claim.measured.startswith("not measured: no result for throughput at users = 3")


def test_a_second_resume_is_refused_and_touches_nothing(command, tmp_path):
    with claimed_folder(tmp_path / "paper") as folder:
        refusal = command("reproduce", "--resume", "--out", folder, "--backend", "local", exits=2)
    assert "in use by another job" in refusal.stderr
    assert not list(folder.iterdir())
