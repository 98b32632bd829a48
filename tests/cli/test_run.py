"""`run` and `verify` as a script would use them."""

import csv
import json
import random
import signal
import subprocess
import sys
import time

import pytest

LOCAL = ("run", "--backend", "local")
SMALL = ("--files", 40, "--cache-size", 2)


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def log(tmp_path):
    chance = random.Random(0)
    users = ["007", "<b>[red]x", "=1+1", "inactive-1"]
    lines = [
        f"{chance.choice(users)},{min(chance.randrange(30), chance.randrange(30)):03},{10**9 + n}"
        for n in range(400)
    ]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["user,file,timestamp", *lines]))
    return path


@pytest.mark.ray
def test_a_real_log_gives_the_same_digest_on_ray_and_in_process(d2dcache, data_folder, tmp_path):
    ratings = (data_folder / "movietweetings/ratings.dat").read_bytes().splitlines(keepends=True)
    (tmp_path / "ratings.dat").write_bytes(b"".join(ratings[:5000]))
    job = ("--log", "ratings.dat", "--clusters", 2, "--inactive", 1)
    on_ray = json.loads(d2dcache("run", *job, "--users", 2, "--json", "--out", "ray").stdout)
    local = json.loads(d2dcache(*LOCAL, *job, "--users", 2, "--json").stdout)
    assert on_ray["digest"] == local["digest"]
    assert (on_ray["agent_actors"], on_ray["solves"], on_ray["epochs_committed"]) == (6, 18, 6)
    assert len({row["plan_digest"] for row in rows(tmp_path / "ray/epochs.csv")}) == 6


def test_the_files_and_the_json_tell_one_story(command, tmp_path):
    printed = json.loads(command(*LOCAL, *SMALL, "--clusters", 2, "--json").stdout)
    (folder,) = (tmp_path / "runs").iterdir()
    assert json.loads((folder / "summary.json").read_text()) == printed
    assert printed["seconds"].keys() >= {"startup", "planning"}
    assert [tuple(row.values()) for row in rows(folder / "caches.csv")] == [
        (cluster["cluster"], user, file)
        for cluster in printed["by_cluster"]
        for user, files in cluster["caches"].items()
        for file in files
    ]
    hit_rates = [float(row["hit_rate"]) for row in rows(folder / "epochs.csv")]
    assert sum(hit_rates) / 6 == pytest.approx(printed["metrics"]["hit_rate"])
    assert printed["digest"] in (folder / "report.html").read_text()
    verified = json.loads(command("verify", folder, "--json").stdout)
    assert (verified["epochs_checked"], verified["mismatches"]) == (6, 0)


def test_ids_stay_text_everywhere(command, log, tmp_path):
    done = command(*LOCAL, "--log", log, "--users", 4, "--inactive", 1, *SMALL, "--out", "run")
    assert "<b>[red]x" in done.stdout
    assert "<b>[red]x" not in (tmp_path / "run/report.html").read_text()
    users = {row["user"] for row in rows(tmp_path / "run/caches.csv")}
    assert users == {"007", "<b>[red]x", "'=1+1", "inactive-1", "inactive-1_"}


def test_an_ascii_terminal_can_show_any_id(d2dcache, tmp_path):
    (tmp_path / "log.csv").write_text("user,file\nJosé,a\nJosé,b\n", encoding="utf-8")
    job = (*LOCAL, "--log", "log.csv", "--users", 1, "--cache-size", 1)
    assert r"Jos\xe9" in d2dcache(*job, env={"PYTHONIOENCODING": "ascii"}).stdout


def test_members_with_positions_make_named_clusters(command, log, tmp_path):
    def hit_rate(metres_apart):
        (tmp_path / "members.csv").write_text(
            f"user,cluster,x,y\n007,office,0,0\n=1+1,office,{metres_apart},0\nnew,lab,0,0\n"
        )
        done = command(*LOCAL, "--log", log, "--members", "members.csv", *SMALL, "--json")
        lab, office = json.loads(done.stdout)["by_cluster"]
        assert (lab["cluster"], list(lab["caches"])) == ("lab", ["new"])
        return office["epochs"][-1]["metrics"]["hit_rate"]

    assert hit_rate(5) > hit_rate(5000)


def test_options_override_the_file_and_its_paths_are_its_own(command, log, tmp_path):
    (tmp_path / "folder").mkdir()
    scenario = tmp_path / "folder/scenario.toml"
    scenario.write_text('log = "../log.csv"\nusers = 2\nepochs = 5\nbackend = "local"\n')
    result = json.loads(command("run", scenario, "--epochs", 2, "--json").stdout)
    assert (result["agents"], result["epochs_committed"]) == (2, 2)


def test_a_failed_epoch_exits_1_and_is_named(command, tmp_path):
    (tmp_path / "empty.toml").write_text(
        'users = 1\n[[events]]\naction = "leave"\nepoch = 2\nuser = 1'
    )
    done = command(*LOCAL, "empty.toml", exits=1)
    assert "cluster 1, epoch 2: the epoch failed" in done.stderr
    assert "FAILED" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--cache-size", 40, "--files", 40), "smaller than the number of files"),
        (("--users", 0), "users must be"),
        (("--log", "log.csv", "--clusters", 2), "too few users"),
        (("--objective", "cost", "--power-dbm", 30), "harmful"),
        (("--users", 1000, "--files", 10_000, "--placement", "per-user"), "--placement pooled"),
        (("typo.toml",), "typo.toml: unknown key 'epocs'; did you mean 'epochs'?"),
        (("--out", "."), "already holds"),
    ],
)
@pytest.mark.slow
def test_bad_input_exits_2_before_ray_starts(arguments, cause, d2dcache, log, tmp_path):
    (tmp_path / "typo.toml").write_text("epocs = 2")
    (tmp_path / "ray.py").write_text("raise AssertionError('Ray was imported')")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cause in d2dcache("run", *arguments, exits=2).stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_a_run_killed_outright_resumes_to_the_same_digest(d2dcache, tmp_path):
    job = (*LOCAL, "--clusters", "4", "--epochs", "40", "--drift", "1")
    command = [sys.executable, "-m", "d2dcache", *job, "--out", "cut"]
    journal = tmp_path / "cut/journal.sqlite"
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size > 1e6):
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    resumed = json.loads(d2dcache("run", "--resume", "--out", "cut", "--json").stdout)
    assert resumed["incidents"] == {"coordinator-restarted": 4, "agent-restarted": 20}
    assert resumed["digest"] == json.loads(d2dcache(*job, "--json").stdout)["digest"]
