"""`example` lists and prints what a newcomer needs, and all of it works in an empty folder."""

import hashlib
import json
from pathlib import Path

import pytest

FILES = sorted(path for path in (Path(__file__).parents[2] / "d2dcache" / "examples").glob("*.*"))
LOCAL = ("--backend", "local")


@pytest.fixture
def save(command, tmp_path):
    def save(file_name):
        text = command("example", Path(file_name).stem).stdout
        (tmp_path / file_name).write_text(text, "utf-8")
        return file_name

    return save


def test_the_list_names_everything_within_80_columns(command):
    lines = command("example").stdout.splitlines()
    names = {line.split()[0] for line in lines if line}
    assert names >= {"views.csv", "contacts.csv", *(path.name for path in FILES)}
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_file_is_printed_as_it_is_and_opens_with_what_it_shows(command, path):
    text = path.read_text("utf-8")
    assert command("example", path.stem).stdout == command("example", path.name).stdout == text
    assert text.startswith(("# ", '"""'))


def test_an_unknown_name_gets_a_suggestion(command):
    assert "views" in command("example", "veiws", exits=2).stderr


@pytest.mark.parametrize(
    ("name", "digest"), [("views", "661b3e1e6b19c8a6"), ("contacts", "99d25c99681790d9")]
)
def test_made_up_data_says_so_and_is_the_same_everywhere(command, name, digest):
    done = command("example", name)
    assert "made-up" in done.stderr.lower()
    assert hashlib.sha256(done.stdout.encode()).hexdigest()[:16] == digest


def test_the_demo_heals_an_agent_and_gains_by_cooperating(command, save):
    result = json.loads(command("run", save("demo.toml"), *LOCAL, "--json").stdout)
    assert (result["agents"], result["epochs_failed"]) == (12, 0)
    assert result["incidents"]["set-aside"] == result["incidents"]["rejoined"] == 1
    assert result["gain"]["rival"] == "selfish"
    assert result["gain"]["relative"] > 0.1


@pytest.mark.slow
@pytest.mark.usefixtures("rough_figures")
def test_the_made_up_data_works_with_the_defaults(command, save):
    views, contacts = save("views.csv"), save("contacts.csv")
    command("plan", views)
    command("run", "--log", views, *LOCAL)
    still = json.loads(command("backtest", views, "--clusters", 5, "--json").stdout)
    moving = json.loads(command("backtest", views, "--contacts", contacts, "--json").stdout)
    assert still["traffic"]["verdict"]["ratio"]["value"] < 1
    assert moving["traffic"]["users"] == 60


@pytest.mark.slow
@pytest.mark.usefixtures("rough_figures")
def test_the_study_needs_no_other_file(command, save):
    command("sweep", save("study.toml"), *LOCAL, "--realisations", 2)
