import json

import pytest

STUDY = """
title = "<script>alert(1)</script>"
files = 40
cache_size = 3
pool = 100
designs = ["selfish", { name = "[bold]<b>mine</b>", objective = "hit-rate" }]
sweep.users = [2, 4]
"""


@pytest.mark.slow
def test_sweep_prints_json_writes_a_report_and_resumes(command, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    start = "sweep", "study.toml", "--realisations", 5, "--out", "out"
    answer = json.loads(command(*start, "--backend", "local", "--json").stdout)
    assert (answer["failures"], answer["out"]) == ([], "out")
    assert {(row["users"], row["realisations"]) for row in answer["results"]} == {(2, 5), (4, 5)}
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;mine" in page
    assert "<script" not in page

    assert "already holds" in command(*start, exits=2).stderr
    resumed = command(*start, "--resume")
    assert "20 of 20 samples done" in resumed.stderr
    assert "[bold]<b>mine</b>" in resumed.stdout


def test_an_unknown_study_is_refused_with_the_nearest(command, tmp_path):
    assert "did you mean 'refill-cost'" in command("sweep", "refill", exits=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_log_may_come_in_several_files_and_need_no_power(command, tmp_path):
    for name in "ab":
        views = "".join(f"{name}{view % 2},{name}\n" for view in range(20))
        (tmp_path / f"{name}.csv").write_text("user,file\n" + views)
    (tmp_path / "study.toml").write_text("users = 4\ncache_size = 1\nrealisations = 2\n")
    logs = "--log", "a.csv", "--log", "b.csv", "--estimator", "counts"
    done = command("sweep", "study.toml", *logs, "--backend", "local")
    assert "4 users" in done.stderr
    assert "no power spent" in next(line for line in done.stdout.splitlines() if "selfish" in line)
