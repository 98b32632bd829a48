"""A sweep says which solver made each plan, and never mixes the samples of two sources."""

import csv

import numpy as np
import pytest

from d2dcache.studies import sweep
from d2dcache.studies.sweeps.plots import draw_figure
from d2dcache.studies.sweeps.report import values_table
from tests.studies.sweeps.small import small_study

pytestmark = pytest.mark.usefixtures("rough_figures")


def first_files(problem):
    return np.tile(np.arange(problem.rules.cache_size), (problem.users, 1))


def last_files(problem):
    return problem.files - 1 - first_files(problem)


def test_the_table_the_figure_and_the_csv_name_the_solver(tmp_path, monkeypatch):
    study = small_study(designs=["hit-rate", "selfish"])
    results = sweep(study, solver=first_files, out=tmp_path, backend="local")
    labels = [f"hit-rate ({results.study.solver})", "selfish"]
    assert results.study.solver.endswith(":first_files")
    assert [row[0] for row in values_table(results, 9)[2]] == labels
    with (tmp_path / "results.csv").open() as file:
        pairs = {(row["design"], row["solver"]) for row in csv.DictReader(file)}
    assert pairs == {("hit-rate", results.study.solver), ("selfish", "selfish")}
    figures = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda f, path, **_: (figures.append(f), path.touch())
    )
    draw_figure(results, tmp_path / "again")
    assert [text.get_text() for text in figures[0].legends[0].get_texts()] == labels


def test_a_policy_that_has_changed_is_computed_again(tmp_path):
    def rows(policy, **options):
        study = small_study(designs=["selfish"])
        return list(sweep(study, policies={"mine": policy}, backend="local", **options).rows())

    first = rows(first_files, out=tmp_path)
    assert rows(last_files, out=tmp_path, resume=True) == rows(last_files) != first
    stored = (tmp_path / "samples.jsonl").read_text()
    assert rows(first_files, out=tmp_path, resume=True) == first
    assert (tmp_path / "samples.jsonl").read_text() == stored
