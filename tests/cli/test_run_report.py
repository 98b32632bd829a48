"""What a run tells people: in the terminal, and in its report."""

import csv
import json
import subprocess
import sys

import pytest
from msgspec.structs import replace
from rich.console import Console

import d2dcache
from d2dcache.cli import terminal
from d2dcache.simulation.results import pictures as run_pictures
from d2dcache.simulation.results import wording as run_wording
from d2dcache.simulation.results.report import write_run_report
from tests.reports.pages import AWKWARD_IDS, Page

SMALL = {"backend": "local", "files": 200, "cache_size": 3}
LOCAL = ("run", "--backend", "local", "--files", 200, "--cache-size", 3)
DIVERGE = {"kind": "diverge", "epoch": 2, "user": 2}


@pytest.fixture(scope="module")
def healed():
    return d2dcache.run(**SMALL, objective="hit-rate", clusters=5, faults=[DIVERGE])


def signs(cluster):
    rows = run_pictures.timeline(cluster).rows
    return ["".join(mark.text for mark in marks) for _, marks in rows]


def test_the_report_opens_with_what_was_played_and_what_happened(healed, tmp_path):
    write_run_report(healed, tmp_path / "report.html")
    played, story, *others = Page(tmp_path / "report.html").texts("p")
    assert played.startswith("On 750 requests, ")
    assert story.startswith("Every cluster agreed")
    assert "u0000002 of cluster 1 was set aside" in story
    assert story.endswith("It agreed again in epoch 3.")
    ratio = healed.metrics.hit_rate / max(each.hit_rate for each in healed.baselines.values())
    assert f"hit rate is {ratio - 1:.1%} higher" in " ".join(others)


def test_an_agent_that_never_came_back_is_not_called_healed():
    result = d2dcache.run(**SMALL, epochs=2, faults=[DIVERGE])
    assert run_wording.troubles(result)[0].endswith("It was in no later plan.")


@pytest.mark.parametrize(
    ("options", "opening"),
    [
        ({"link": 0}, "A simple rule does as well"),
        ({"solver": "global"}, "A simple rule does better"),
        ({"objective": "cost"}, "The plan's power is"),
        ({"objective": "tradeoff"}, "The plan's utility is"),
        (
            {"users": 1, "events": [{"action": "leave", "epoch": 1, "user": 1}]},
            "No plan was agreed",
        ),
    ],
)
def test_the_verdict_is_plain(options, opening, tmp_path):
    result = d2dcache.run(**SMALL, **options, requests=0)
    write_run_report(result, tmp_path / "report.html")
    assert Page(tmp_path / "report.html").texts("p")[1].startswith(opening)


def test_the_timeline_shows_each_fate():
    events = [
        {"action": "leave", "epoch": 2, "user": 1},
        {"action": "join", "epoch": 3, "user": 1},
    ]
    faults = [DIVERGE, {"kind": "kill-coordinator", "epoch": 4}]
    (cluster,) = d2dcache.run(**SMALL, users=4, epochs=4, events=events, faults=faults).by_cluster
    assert signs(cluster) == ["✓·+✓", "✓≠↩✓", "✓✓✓✓", "✓✓✓✓", "✓✓✓↻"]


def test_shared_files_stand_apart_from_unique_ones(healed):
    caches = {"a": ["x", "y", "z"], "b": ["x", "y"], "c": ["x"], "d": []}
    grid = run_pictures.who_caches_what(replace(healed.by_cluster[0], caches=caches), "file")
    assert [mark.kind for mark in grid.rows[0][1]] == ["common", "shared", "unique"]


@pytest.mark.parametrize("text", AWKWARD_IDS)
def test_ids_stay_text_in_the_pictures(healed, text, tmp_path):
    def page(name):
        first = healed.by_cluster[0]
        epochs = [
            replace(
                each, agreed=(name,), incidents=tuple(replace(x, user=name) for x in each.incidents)
            )
            for each in first.epochs
        ]
        cluster = replace(first, cluster=name, epochs=epochs, caches={name: [name]})
        write_run_report(replace(healed, by_cluster=[cluster]), tmp_path / "report.html")
        return Page(tmp_path / "report.html")

    awkward = page(text)
    assert sorted(awkward.tags()) == sorted(page("plain").tags())
    assert all(text in awkward.texts(tag) for tag in ("th", "dt", "span"))


def test_the_report_stays_small_however_large_the_run(healed, tmp_path):
    users = tuple(f"user-{number}" for number in range(300))
    first = healed.by_cluster[0]
    epochs = [replace(first.epochs[0], epoch=number, agreed=users) for number in range(1, 301)]
    epochs[250] = replace(first.epochs[1], epoch=251)
    caches = {user: [f"{user}-{slot}" for slot in range(100)] for user in users}
    cluster = replace(first, epochs=epochs, caches=caches)
    by_epoch = [replace(healed.by_epoch[0], epoch=number) for number in range(1, 10_001)]
    result = replace(healed, clusters=50_000, by_cluster=[cluster] * 100, by_epoch=by_epoch)
    write_run_report(result, tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 600_000
    assert "≠" in "".join(signs(cluster))


def test_with_sizes_and_a_trace_every_output_speaks_of_bytes(command, tmp_path):
    (tmp_path / "log.csv").write_text("user,file,weight\na,x,3\na,y,1\nb,y,2\nb,z,1\n")
    (tmp_path / "sizes.csv").write_text("file,size\nx,2\ny,3\nz,1\n")
    (tmp_path / "met.csv").write_text("i,j,start,end\na,b,0,60\na,b,9000,9060\na,b,18000,18060\n")
    inputs = ("--log", "log.csv", "--sizes", "sizes.csv", "--contacts", "met.csv")
    job = ("run", "--backend", "local", *inputs, "--capacity", 2, "--segment", 1, "--out", "run")
    shown = command(*job).stdout
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert "the mean link is" in page
    assert "share of bytes" in shown
    assert "for each byte asked for" in shown
    assert "hit rate" not in (shown + page).lower()


def test_no_power_spent_is_not_an_efficiency_of_zero(command, tmp_path):
    (tmp_path / "log.csv").write_text("user,file,weight\na,x,1\nb,y,1\n")
    job = ("--log", "log.csv", "--users", 2, "--cache-size", 1, "--estimator", "counts")
    done = command(
        "run", "--backend", "local", *job, "--objective", "energy-efficiency", "--requests", 0
    )
    assert " ".join(done.stdout.split()).endswith("no power spent against no power spent.")


@pytest.mark.parametrize("clusters", [2, 9])
def test_the_terminal_fits_80_columns_and_ends_on_the_cost(command, clusters, monkeypatch):
    job = (*LOCAL, "--clusters", clusters, "--objective", "hit-rate")
    piped = command(*job, "--out", "piped").stdout.splitlines()
    assert "cost least" in piped[-1]
    monkeypatch.setattr(
        terminal, "_results", Console(force_terminal=True, width=80, color_system=None)
    )
    shown = command(*job, "--out", "shown").stdout.splitlines()
    assert max(map(len, shown)) <= 80
    assert " ".join(shown).endswith(piped[-1])


def test_rows_are_those_of_the_csv_file(tmp_path):
    result = d2dcache.run(**SMALL, users=2, clusters=2, faults=[DIVERGE], out=tmp_path / "run")
    with (tmp_path / "run/epochs.csv").open(newline="", encoding="utf-8") as file:
        written = list(csv.DictReader(file))
    rows = [{key: "" if x is None else str(x) for key, x in row.items()} for row in result.rows()]
    assert rows == written
    assert json.loads((tmp_path / "run/summary.json").read_text())["gain"]["rival"] == "selfish"


@pytest.mark.slow
def test_the_report_needs_no_matplotlib():
    code = "import sys, d2dcache.cli.commands.run; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
