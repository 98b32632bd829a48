"""Every option of every job acts, or the user is told that it does not.

`TRIALS` has an entry for each option: a value, and the other options that it needs. With those, the
option must change what the job does, and give no warning. Without them it must do so too, or else
be refused, or give a warning and change nothing. What a job does is defined in outcomes.py.
"""

import inspect
import warnings
from pathlib import Path
from typing import NamedTuple

import pytest
import typer

import d2dcache
from d2dcache import InputError
from d2dcache.cli.app import app
from d2dcache.common.errors import InputWarning
from d2dcache.studies import Study
from tests.api import stub
from tests.api.outcomes import ARRAY, FILES, Outcome, observed, outcome  # noqa: F401

pytestmark = pytest.mark.usefixtures("observed", "rough_figures")


class Trial(NamedTuple):
    value: object
    beside: dict = {}  # noqa: RUF012
    """The options without which this one rightly changes nothing. None drops a usual one."""


def reading(value, text):
    """The trial of a reading option, on a log that is read otherwise without it."""
    return Trial(value, {"log": text, "stop_after": "reading"})


TRACE = {"contacts": "contacts.csv", "users": None, "clusters": None, "min_events": None}
SIZES = {"sizes": "sizes.csv", "capacity": "1500MB", "cache_size": None}
LOG = {"log": "views.csv", "pool": None}
ON_RAY = {"backend": "ray"}
EPOCHS = {"epochs": 2, "pool": None}
EXTRA_COLUMN = "user,file,c\nann,x,p\nbob,y,q\n"

TRIALS = {
    "cache_size": Trial(3),
    "objective": Trial("hit-rate"),
    "zeta": Trial(1e6, {"objective": "tradeoff"}),
    "solver": Trial("selfish"),
    "side_m": Trial(50),
    "power_dbm": Trial(10),
    "link": Trial(0.5),
    "refill_cost": Trial(1e9),
    "seed": Trial(3),
    "requests": Trial(3),
    "upload_limit": Trial("0"),
    "cache_sizes": Trial([0, 3], {"cache_size": None}),
    "channel": Trial({"min_snr_db": 4}),
    # Movement and sizes.
    "contacts": Trial("contacts.csv", TRACE | {"contacts": None}),
    "contact_columns": Trial("skip,t,i,j", TRACE),
    "deadline": Trial("5h", TRACE),
    "range": Trial(25, TRACE | {"contacts": "positions.csv", "range": 5}),
    "sizes": Trial("other-sizes.csv", SIZES),
    "capacity": Trial("900MB", SIZES),
    "segment": Trial("500MB", SIZES),
    # Users.
    "log": Trial("views.csv", {"pool": None}),
    "members": Trial("members.csv", TRACE | {"contacts": None, "log": "views.csv"}),
    "cluster": Trial("west", {"members": "two-clusters.csv", "cluster": "east"}),
    "previous": Trial("caches.csv"),
    "users": Trial(4),
    "inactive": Trial(1),
    "clusters": Trial(3),
    "spare": Trial(2, {"churn": {"join_rate": 1}}),
    "files": Trial(10),
    "epochs": Trial(4, {"pool": None}),
    "estimator": Trial("counts", LOG),
    "generator": Trial({"kind": "zipf"}),
    "drift": Trial(1, EPOCHS),
    "churn": Trial({"leave_rate": 0.9}),
    "events": Trial([{"action": "leave", "epoch": 2, "user": 1}]),
    "faults": Trial([{"kind": "diverge", "epoch": 1}]),
    # Backtests.
    "min_events": Trial(35),
    "split": Trial("2023-11-18"),
    "holdout": Trial(0.3),
    "pair_users": Trial(True, TRACE | {"clusters": 1, "pair_users": None}),
    "prefetch_price": Trial(0.9),
    "transfer_price": Trial(0.5),
    "caching": Trial("adaptive"),
    "tuning": Trial({"rule": "lru"}, {"caching": "adaptive"}),
    "replan": Trial("12h"),
    "policy": Trial("own.py:Idle"),
    # Studies.
    "active_per_m2": Trial(0.001, {"users": None}),
    "inactive_per_m2": Trial(0.001),
    "stationary": Trial(True),
    "pool": Trial(50),
    "rounds": Trial(3, {"evaluations": ["random-push"]}),
    "designs": Trial(["selfish"]),
    "evaluations": Trial(["random-push"]),
    "realisations": Trial(3),
    "sweep": Trial({"inactive": [0, 1]}),
    "title": Trial("Another", {"out": "out"}),
    "panels": Trial([{"y": "hit_rate"}], {"out": "out"}),
    "certify": Trial(True),
    "quick": Trial(True),
    # Execution.
    "backend": Trial("ray"),
    "address": Trial("auto", ON_RAY),
    "cpus": Trial(1, ON_RAY),
    "placement": Trial("pooled", ON_RAY),
    "mixed_devices": Trial(True, ON_RAY),
    "round_seconds": Trial(500),
    "patience": Trial(50),
    # Output.
    "out": Trial("out"),
    "excel_csv": Trial(True, {"out": "out"}),
    "journal": Trial(False, {"out": "out"}),
    "resume": Trial(True, {"out": "begun"}),
    # Reading.
    "reading": reading({"user_column": "c"}, EXTRA_COLUMN),
    "user_column": reading("c", EXTRA_COLUMN),
    "file_column": reading("c", EXTRA_COLUMN),
    "weight_column": reading("d", "user,file,d\nann,x,3\nbob,y,4\n"),
    "time_column": reading("none", "user,file,time\nann,x,1700000000\nbob,y,1700000900\n"),
    "size_column": reading("none", "user,file,size_mb\nann,x,3\nbob,y,4\n"),
    "layout": reading("matrix", "user,file,weight\n1,2,3\n4,5,6\n"),
    "header": reading(False, "user,file\nann,x\nbob,y\n"),
    "delimiter": reading("#", "user#file\nann#x\nbob#y\n"),
    "encoding": Trial("cp1250", {"log": "cp1250.csv", "stop_after": "reading"}),
    "decimal": reading("comma", "user;file;weight\nann;x;1.500\nbob;y;2.250\n"),
    "date_order": reading("ymd", "user,file,time\nann,x,01/02/03\nbob,y,02/02/03\n"),
    "time_unit": reading("ms", "user,file,time\nann,x,1700000000\nbob,y,1700000900\n"),
    "time_format": reading("%Y%j", "user,file,time\nann,x,2024031\nbob,y,2024045\n"),
    "sheet": Trial("second", {"log": "book.xlsx", "stop_after": "reading"}),
    "weight_kind": reading("time", "user,file,weight\nann,x,3\nbob,y,4\n"),
    "skip_bad_rows": reading(True, "user,file,weight\nann,x,3\nbob,y,4\ncy,x,-1\n"),
    "where": reading("user=ann", "user,file\nann,x\nbob,y\n"),
    "query": reading("drop", "user,url\nann,/x?t=1\nbob,/y\n"),
    "quotes": reading(False, 'user,file\nann,"x"\nbob,y\n'),
    "accept": reading("repeats", "user,file,time\n" + "ann,x,1700000000\n" * 2),
    # Chaos and verify.
    "scenario": Trial("scenario.toml"),
    "runs": Trial(2),
    "progress": Trial("recorded"),
}
"""The trial of each option. An option that is missing here fails its tests."""

OF_ONE_JOB = {
    ("plan", "seed"): Trial(3, {"solver": "guo"}),
    ("plan", "refill_cost"): Trial(1e9, {"previous": "caches.csv"}),
    ("run", "refill_cost"): Trial(1e9, {"drift": 1}),
    ("LiveRun", "prefetch_price"): Trial(0.9, {"caching": "adaptive"}),
    ("LiveRun", "transfer_price"): Trial(0.9, {"caching": "adaptive"}),
    ("backtest", "refill_cost"): Trial(1e9, {"objective": "hit-rate"}),
    ("backtest", "estimator"): Trial("own.py:alike"),
    ("sweep", "refill_cost"): Trial(1e9, EPOCHS | {"drift": 1}),
    ("chaos", "faults"): Trial(["duplication"]),
    ("chaos", "solver"): Trial("own.py:leaves_a_mark"),
    ("verify", "solver"): Trial("own.py:first_files", {"folder": "by-own-solver"}),
}
"""The trials that take the place of those above in one job."""


def _options_of_each_job():
    jobs = stub.JOBS | {"LiveRun": stub.LIVE_JOB}
    options = {name: list(job.options) for name, job in jobs.items()}
    flags = typer.main.get_command(app).commands["reproduce"].params
    options["reproduce"] = [n.name for n in flags if n.name not in ("json", "out", "help_reading")]
    options["chaos"] = list(inspect.signature(d2dcache.chaos).parameters)
    options["verify"] = list(inspect.signature(d2dcache.verify).parameters)[1:]
    return options


OPTIONS = _options_of_each_job()


def trial_of(job, key):
    assert key in TRIALS, f"add a trial of {key} to TRIALS"
    return OF_ONE_JOB.get((job, key), TRIALS[key])


def each_option():
    """A case for each option of each job. Those that draw a report's figures are slow."""
    for job, keys in OPTIONS.items():
        for key in keys:
            draws = key in ("out", "excel_csv", "journal", "resume", "title", "panels")
            is_slow = draws and job in ("run", "backtest", "sweep")
            yield pytest.param(job, key, marks=[pytest.mark.slow] * is_slow)


def without_and_with(job, key, beside):
    value = trial_of(job, key).value
    return outcome(job, **beside), outcome(job, **beside | {key: value})


def assert_acts_or_says_so(key, before: Outcome, after: Outcome):
    assert not before.refusal
    named = "user_column" if key == "reading" else key  # A warning names the option inside.
    if any(message.startswith(named) and "no effect" in message for message in after.warnings):
        assert after.effects == before.effects, "the warning is untrue"
    else:
        assert after.refusal or after.effects != before.effects


@pytest.mark.parametrize(("job", "key"), list(each_option()))
def test_an_option_acts_beside_what_it_needs(job, key):
    before, after = without_and_with(job, key, trial_of(job, key).beside)
    assert (after.refusal, after.warnings) == ("", [])
    assert after.effects != before.effects


@pytest.mark.parametrize("job", OPTIONS)
def test_the_same_call_has_the_same_effects(job):
    """Otherwise every option would seem to act."""
    options = ON_RAY if "backend" in OPTIONS[job] else {}
    first = outcome(job, **options)
    assert (first.refusal, first.warnings) == ("", [])
    assert outcome.__wrapped__(job, **options) == first


DESCRIBE_THE_REPORT = {"title", "panels"}
"""These are part of every shipped study, so a sweep that writes no report does not warn of them."""


def each_option_that_needs_another():
    for job, keys in OPTIONS.items():
        for key in set(keys) & TRIALS.keys() - DESCRIBE_THE_REPORT:
            beside = trial_of(job, key).beside
            # What a reading option does to a log that is read depends on the log.
            if beside and not ("stop_after" in beside and job in ("plan", "backtest")):
                yield job, key


@pytest.mark.parametrize(("job", "key"), sorted(each_option_that_needs_another()))
def test_an_option_without_what_it_needs_acts_or_says_so(job, key):
    assert_acts_or_says_so(key, *without_and_with(job, key, {}))


MODEL = ("plan", "run", "backtest", "LiveRun")
IDLE = [
    *((job, "side_m", {"link": 0.5}) for job in MODEL),
    *((job, "side_m", TRACE) for job in ("plan", "run")),
    *((job, "placement", {}) for job in ("run", "LiveRun")),
    ("LiveRun", "seed", {"link": 1}),
    *(("LiveRun", key, {}) for key in ("prefetch_price", "transfer_price", "tuning")),
    *(("run", key, {"epochs": 1}) for key in ("drift", "churn", "refill_cost")),
    *(("run", key, ARRAY) for key in ("files", "drift", "generator")),
    ("run", "seed", ARRAY | {"requests": 0}),
    *(("run", key, {"requests": 0}) for key in ("policy", "prefetch_price", "transfer_price")),
    ("run", "upload_limit", {"requests": 0}),
    *(("run", key, TRACE) for key in ("user_column", "header", "sheet", "weight_kind")),
    *(("plan", key, ARRAY) for key in ("user_column", "delimiter", "time_unit", "encoding")),
    ("sweep", "solver", {"designs": ["global", "greedy"]}),
    ("sweep", "objective", {"designs": ["cost"]}),
    ("sweep", "zeta", {"designs": ["cost", {"objective": "tradeoff", "zeta": 2}]}),
    ("sweep", "inactive", {"sweep": {"inactive": [0, 2]}}),
]
"""Jobs, with an option that acts in a plain call, and other options that leave it idle."""


@pytest.mark.parametrize(("job", "key", "beside"), IDLE)
def test_an_option_that_others_leave_idle_gives_one_warning(job, key, beside):
    before, after = without_and_with(job, key, beside)
    assert before.warnings == []
    assert [message.split(" has no effect")[0] for message in after.warnings] == [key]
    assert after.effects == before.effects


@pytest.mark.parametrize(
    ("job", "key", "beside"),
    [
        *((job, "side_m", {"link": 0.5, "power_dbm": "controlled"}) for job in MODEL),
        *((job, "power_dbm", {"link": 0.5}) for job in MODEL),
        # These two serve the policy `static`.
        *(("backtest", key, TRACE | {"power_dbm": -20}) for key in ("link", "side_m")),
        ("sweep", "side_m", {"link": 0.5}),
        ("sweep", "zeta", {"designs": ["throughput", "tradeoff"]}),
        ("sweep", "zeta", {"sweep": {"objective": ["cost", "tradeoff"]}}),
        ("run", "seed", ARRAY),
        ("run", "seed", ARRAY | {"requests": 0, "churn": {"leave_rate": 0.5}}),
    ],
)
def test_an_option_that_only_seems_idle_acts_without_a_warning(job, key, beside):
    before, after = without_and_with(job, key, beside)
    assert (after.refusal, after.warnings) == ("", [])
    assert after.effects != before.effects


def test_a_study_object_is_checked_like_keywords():
    study = Study(zeta=2, files=20, users=2, pool=30, realisations=2)
    with pytest.warns(InputWarning, match="zeta has no effect"):
        d2dcache.sweep(study, backend="local")


def test_chaos_names_the_keys_of_a_scenario_that_it_cannot_use():
    Path("other.toml").write_text("users = 2\nepochs = 1\nfiles = 20\nlink = 0.5\n")
    with pytest.warns(InputWarning, match="the scenario's files, link can have no effect"):
        d2dcache.chaos("other.toml", runs=1)


@pytest.mark.parametrize("job", ["run", "LiveRun"])
def test_resuming_warns_only_of_what_the_caller_gives_again(job, monkeypatch):
    monkeypatch.setattr("d2dcache.simulation.running.write_run_report", lambda *_: None)

    def start(*first, **options):
        started = getattr(d2dcache, job)(*first, out=f"stored-{job}", **options)
        if job == "LiveRun":
            started.close()

    idle = {"zeta": 2, "link": 0.5, "side_m": 50, "backend": "local", "placement": "pooled"}
    with pytest.warns(InputWarning) as caught:
        start(FILES, **idle) if job == "LiveRun" else start(files=20, **idle)
    assert len(caught) == 3
    with warnings.catch_warnings(action="error"):
        start(resume=True, backend="local")
    with pytest.warns(InputWarning, match="zeta has no effect") as caught:
        start(resume=True, backend="local", zeta=2)
    assert len(caught) == 1


def test_a_refusal_comes_before_any_warning():
    with warnings.catch_warnings(action="error"), pytest.raises(InputError, match="leave out"):
        d2dcache.plan("views.csv", zeta=2, capacity="1GB", cache_size=3)
