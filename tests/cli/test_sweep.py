import json

STUDY = """
title = "<script>alert(1)</script>"
files = 40
cache_size = 3
pool = 100
designs = ["selfish", { name = "[bold]<b>mine</b>", objective = "hit-rate" }]
sweep.users = [2, 4]
"""


def test_sweep_prints_json_writes_a_report_and_resumes(d2dcache, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    command = "sweep", "study.toml", "--realisations", 5, "--out", "out"
    answer = json.loads(d2dcache(*command, "--backend", "local", "--json").stdout)
    assert (answer["failures"], answer["out"]) == ([], "out")
    assert {(row["users"], row["realisations"]) for row in answer["results"]} == {(2, 5), (4, 5)}
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;mine" in page
    assert "<script" not in page

    assert "already holds" in d2dcache(*command, exits=2).stderr
    resumed = d2dcache(*command, "--resume")
    assert "20 of 20 samples done" in resumed.stderr
    assert "[bold]<b>mine</b>" in resumed.stdout


def test_an_unknown_study_is_refused_with_the_nearest(d2dcache, tmp_path):
    assert "did you mean 'refill-cost'" in d2dcache("sweep", "refill", exits=2).stderr
    assert not list(tmp_path.iterdir())
