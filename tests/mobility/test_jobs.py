"""A trace and sizes in `plan`, `run` and studies."""

import json
from datetime import timedelta

import numpy as np
import pytest

from d2dcache import InputError, plan, run, sweep, verify
from tests.mobility.traces import HOUR, office_rows, write_intervals

PEOPLE = ["ann", "bob", "cy", "di"]
FILES = ["Alien", "Alien 3", "news", "quiz", "soap", "sport"]
SIZES = dict(zip(FILES, ["3GB", "2.5GB", "0.5GB", "1GB", "1GB", "2GB"], strict=True))
LOCAL = {"backend": "local", "epochs": 2}


@pytest.fixture
def views(tmp_path):
    """It states preferences, with ties, so `run` plans from the same rows as `plan`."""
    weights = np.random.default_rng(0).integers(1, 4, (len(PEOPLE), len(FILES))) + 0.5
    rows = (f"{PEOPLE[u]},{FILES[f]},{weight}\n" for (u, f), weight in np.ndenumerate(weights))
    (tmp_path / "views.csv").write_text("user,file,weight\n" + "".join(rows))
    return tmp_path / "views.csv"


@pytest.fixture
def both(tmp_path):
    trace = write_intervals(tmp_path / "trace.csv", office_rows(PEOPLE, 0, days=2))
    (tmp_path / "sizes.csv").write_text("".join(f"{f},{size}\n" for f, size in SIZES.items()))
    sizes = {"sizes": tmp_path / "sizes.csv", "capacity": "2GB", "segment": "1GB"}
    return {"contacts": trace, "deadline": "30min", **sizes}


def flags(options):
    return [each for name, value in options.items() for each in (f"--{name}", value)]


@pytest.mark.parametrize("solver", ["iterative", "optimal"])
def test_equal_sizes_with_one_segment_a_file_give_the_plan_without_sizes(views, solver):
    plain = plan(views, cache_size=2, solver=solver)
    sized = plan(views, sizes=dict.fromkeys(FILES, 0.7), capacity=1.4, segment=0.7, solver=solver)
    assert sized.caches == {u: [f"{f}#1" for f in files] for u, files in plain.caches.items()}
    assert (sized.metrics, sized.gap) == (plain.metrics, plain.gap)


def test_people_who_never_part_get_the_plan_for_perfect_links(views, tmp_path):
    rows = [(a, b, 0, HOUR) for a in PEOPLE[:3] for b in PEOPLE[:3] if a < b]
    trace = write_intervals(tmp_path / "trace.csv", rows)
    moving = plan(views, contacts=trace, deadline=timedelta(minutes=5), cache_size=1)
    (tmp_path / "office.csv").write_text("user\nann\nbob\ncy\n")
    still = plan(views, members=tmp_path / "office.csv", link=1, objective="hit-rate", cache_size=1)
    assert (moving.caches, moving.link_probability) == (still.caches, 1)
    assert (moving.contacts.deadline_s, moving.contacts.trust) == (300, 1)
    assert plan(views, contacts=trace, cache_size=1, objective="cost").settings.objective == "cost"


def test_plan_speaks_of_bytes_and_can_start_from_its_own_caches(command, views, both, tmp_path):
    shown = command("plan", views, *flags(both), "--out", "first").stdout
    assert "Mean user's share of bytes" in shown
    assert "hit" not in shown.lower()
    again = command("plan", views, *flags(both), "--previous", "first/caches.csv", "--json")
    assert json.loads(again.stdout)["downloads"] == 0


@pytest.mark.parametrize("backend", ["local", pytest.param("ray", marks=pytest.mark.ray)])
def test_agents_agree_on_the_plan_from_a_trace_with_sizes(views, both, backend, tmp_path):
    result = run(log=views, backend=backend, epochs=2, out=tmp_path / "out", **both)
    (cluster,) = result.by_cluster
    assert [epoch.agreed for epoch in cluster.epochs] == [tuple(PEOPLE)] * 2
    direct = plan(views, **both)
    assert cluster.caches == direct.caches
    assert result.metrics.hit_rate == pytest.approx(direct.metrics.hit_rate)
    assert result.scenario["objective"] == "hit-rate"
    assert not verify(tmp_path / "out").mismatches


def test_a_run_resumes_only_with_the_same_trace_and_sizes(command, views, both, tmp_path):
    arguments = ["run", "--out", "out", "--json"]
    first = command(*arguments, "--log", views, *flags(both | LOCAL))
    assert json.loads(command(*arguments, "--resume").stdout)["digest"] in first.stdout
    report = (tmp_path / "out" / "report.html").read_text().lower()
    assert "share of bytes" in report
    assert "hit rate" not in report
    write_intervals(both["contacts"], office_rows(PEOPLE, 0, days=2, seed=1))
    assert "its contacts changed" in command(*arguments, "--resume", exits=2).stderr


def test_generated_users_take_the_names_and_groups_of_the_trace(both, tmp_path):
    (tmp_path / "teams.csv").write_text("user,cluster\nann,a\nbob,a\ncy,a\ndi,b\n")
    (tmp_path / "s.toml").write_text('contacts = "trace.csv"\nmembers = "teams.csv"\nfiles = 20\n')
    result = run(tmp_path / "s.toml", sizes=SIZES, capacity="4GB", segment="2GB", **LOCAL)
    assert [list(each.caches) for each in result.by_cluster] == [PEOPLE[:3], ["di"]]
    assert [len(files) for files in result.by_cluster[0].caches.values()] == [2, 2, 2]


STUDY = {"backend": "local", "realisations": 6, "files": 20, "pool": 50}


def test_a_study_is_evaluated_on_the_second_half_of_the_trace(tmp_path):
    together = [(a, b, 0, HOUR) for a in PEOPLE for b in PEOPLE if a < b]
    lasting = write_intervals(tmp_path / "lasting.csv", together)
    parting = write_intervals(
        tmp_path / "parting.csv", [*together, ("ann", "bob", 3 * HOUR, 3 * HOUR)]
    )

    def hit_rate(design, evaluation="analysis", **options):
        results = sweep(**STUDY, cache_size=2, evaluations=[evaluation], **options)
        return results.estimate("hit_rate", design).interval.value

    still = {"users": 4, "objective": "hit-rate"}
    perfect = hit_rate("iterative", link=1, **still)
    assert hit_rate("iterative", contacts=lasting) == pytest.approx(perfect)
    assert hit_rate("iterative", "random-push", contacts=lasting) == pytest.approx(
        perfect, abs=0.04
    )
    apart = {"contacts": parting, "deadline": 0}
    assert hit_rate("selfish", **apart) == pytest.approx(hit_rate("selfish", link=0, **still))
    assert hit_rate("iterative", **apart) < hit_rate("selfish", **apart)


def test_a_study_sweeps_deadline_and_capacity_in_bytes(command, views, both, tmp_path):
    (tmp_path / "study.toml").write_text(
        'log = "views.csv"\ncontacts = "trace.csv"\nsizes = "sizes.csv"\nsegment = "1GB"\n'
        'realisations = 2\n[sweep]\ndeadline = ["1min", "2h"]\ncapacity = ["1GB", "2GB"]\n'
    )
    arguments = ["sweep", "study.toml", "--backend", "local", "--out", "out"]
    shown = command(*arguments).stdout
    for text in (shown, (tmp_path / "out" / "report.html").read_text()):
        assert "share of bytes" in text
        assert "Hit rate" not in text
    rows = json.loads(command(*arguments, "--resume", "--json").stdout)["results"]
    rates = [row["value"] for row in rows if row["meaning"] and row["design"] == "iterative"]
    assert rates[0] < rates[1] < rates[3] > rates[2] > rates[0]
    both["sizes"].write_text("news,1GB\n")
    assert "its sizes changed" in command(*arguments, "--resume", exits=2).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": 0.5}, "leave out --link"),
        ({"cache_size": 3}, "leave out --cache-size"),
    ],
)
def test_options_that_clash_are_refused_by_every_job(views, both, options, message):
    for job in (
        lambda **keys: plan(views, **keys),
        lambda **keys: run(log=views, **LOCAL, **keys),
        lambda **keys: sweep(**STUDY, **keys),
    ):
        with pytest.raises(InputError, match=message):
            job(**both | options)


def test_a_trace_of_other_people_is_refused(views, tmp_path):
    trace = write_intervals(tmp_path / "trace.csv", office_rows("wxyz", 0, days=1))
    with pytest.raises(InputError, match="ids must match"):
        plan(views, contacts=trace, cache_size=1)
    with pytest.raises(InputError, match="ids must match"):
        run(log=views, contacts=trace, cache_size=1, **LOCAL)


def test_a_log_of_another_time_is_pointed_out(both, tmp_path):
    rows = (f"{user},{file},2025-03-13\n" for user, file in zip(PEOPLE, FILES, strict=False))
    (tmp_path / "log.csv").write_text("user,file,date\n" + "".join(rows))
    assert "equal ids are the same people" in plan(tmp_path / "log.csv", **both).notes[-1]


def test_plan_says_when_a_simple_rule_does_as_well(command, views, tmp_path):
    def shown(rows):
        trace = write_intervals(tmp_path / "trace.csv", rows)
        return command(
            "plan", views, "--contacts", trace, "--deadline", 0, "--cache-size", 1
        ).stdout

    pairs = [(a, b) for a in PEOPLE for b in PEOPLE if a < b]
    assert "not 1% ahead of selfish" in shown(
        [(*pair, t, t + 1) for pair in pairs for t in (0, HOUR)]
    )
    perfect = command("plan", views, "--link", 1, "--objective", "hit-rate", "--cache-size", 1)
    assert "not 1% ahead of global" in perfect.stdout
    assert "simple rule" not in shown([("ann", "bob", 0, HOUR), ("cy", "di", 0, HOUR)])
