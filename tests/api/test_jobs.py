"""Every job takes its declared options in the same way, and writes what its command does."""

import ast
import inspect
import itertools
import pickle
import re
import shutil
import warnings
from functools import partial
from pathlib import Path

import pytest
import typer

import d2dcache
from d2dcache import InputError
from d2dcache.cli.app import app
from d2dcache.common.errors import InputWarning
from d2dcache.common.options import flag_of
from d2dcache.inputs import jobs
from d2dcache.planner import Settings
from d2dcache.studies import BacktestSettings
from tests.api import stub

JOBS = stub.JOBS | {"LiveRun": stub.LIVE_JOB}
GOLDEN = Path(__file__).parents[1] / "released" / "golden"
VALUES = {
    **{"cache_size": 3, "objective": "cost", "zeta": 2.0, "solver": "greedy", "side_m": 50.0},
    **{"power_dbm": 10.0, "link": 0.5, "refill_cost": 0.5, "seed": 3, "channel": {"min_snr_db": 4}},
    **{"contacts": "contacts.csv", "deadline": "2h", "range": "9", "sizes": "sizes.csv"},
    **{"contact_columns": "start,end,i,j"},
    **{"capacity": "600MB", "segment": "200MB", "reading": {"header": True}, "log": "views.csv"},
    **{"members": "members.csv", "cluster": "1", "previous": "caches.csv", "inactive": 1},
    **{"users": 2, "clusters": 2, "files": 20, "min_events": 4, "split": "time", "holdout": 0.3},
    **{"spare": 1, "epochs": 2, "estimator": "counts", "generator": {"kind": "zipf"}, "drift": 0.5},
    **{"churn": {"leave_rate": 0.5}, "events": [{"action": "leave", "epoch": 1, "user": 1}]},
    **{"faults": [{"kind": "diverge", "epoch": 1}], "journal": False, "placement": "pooled"},
    **{"backend": "local", "address": "auto", "cpus": 1, "round_seconds": 5.0, "patience": 2},
    **{"active_per_m2": 0.001, "inactive_per_m2": 0.001, "pool": 90, "rounds": 3, "title": "T"},
    **{"designs": ["guo"], "evaluations": ["random-push"], "realisations": 2, "out": "folder"},
    **{"sweep": {"seed": [1]}, "panels": [{"y": "hit_rate"}], "layout": "log", "header": False},
    **{"user_column": "a", "file_column": "b", "weight_column": "c", "time_column": "d"},
    **{"size_column": "e", "delimiter": ";", "encoding": "cp1250", "decimal": "comma"},
    **{"date_order": "dmy", "time_unit": "ms", "sheet": "S", "weight_kind": "time"},
    **{"requests": 3, "policy": ["fifo"], "caching": "adaptive", "tuning": {"rule": "lru"}},
    **{"prefetch_price": 0.5, "transfer_price": 0.25, "upload_limit": "2", "cache_sizes": "0,3"},
    **{"time_format": "%Y%j", "where": "kind=view", "query": "drop", "quotes": False},
    **{"accept": "repeats"},
}
"""One for each option that is not a switch, and none of them its default."""


OF_BACKTESTS = {"replan": "1d", "backend": "ray"}
OF_BACKTESTS |= {"policy": ["own.py:Idle"], "estimator": ["own.py:alike"]}
OWN_CODE = """
class Idle:
    def __init__(self, cluster): ...
    def on_request(self, request): ...

def alike(past, users, files): ...
"""


def value_of(key, job):
    return (VALUES | OF_BACKTESTS if job == "backtest" else VALUES).get(key, True)


class Reached(Exception):
    """The job has accepted its options, and is about to begin."""


@pytest.fixture(autouse=True)
def beside_the_inputs(tmp_path, monkeypatch):
    for name in ("views.csv", "contacts.csv", "sizes.csv"):
        shutil.copy(GOLDEN / name, tmp_path)
    (tmp_path / "own.py").write_text(OWN_CODE)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def requests(monkeypatch):
    """What jobs make of their calls. Each stops there."""
    seen, parse = [], jobs.Job.parse

    def stop(*arguments):
        seen.append(parse(*arguments))
        raise InputError("stopped")

    monkeypatch.setattr(jobs.Job, "parse", stop)
    return seen


def call(name, **options):
    first = {"plan": ["views.csv"], "backtest": ["views.csv"], "LiveRun": [range(20)]}
    return getattr(d2dcache, name)(*first.get(name, ()), **options)


def found_in(request, key):
    return request.values.get(key, request.values.get("reading", {}).get(key))


@pytest.mark.parametrize("name", JOBS)
def test_each_option_is_a_keyword_that_help_shows(name, requests):
    function = getattr(d2dcache, name)
    described = inspect.getdoc(function.__init__ if name == "LiveRun" else function)
    for key, field in JOBS[name].options.items():
        assert key in inspect.signature(function).parameters
        assert f"{key}: {field.option.help}" in described
        with pytest.raises(InputError, match="stopped"):
            call(name, **{key: value_of(key, name)})
        assert found_in(requests.pop(), key) == value_of(key, name) != field.default


@pytest.mark.parametrize("name", stub.JOBS)
def test_each_option_with_a_group_is_a_flag(name, requests, command):
    flags = {key: each.option for key, each in JOBS[name].options.items() if each.option.group}
    words = [name, *{"run": [], "sweep": ["figure-1"]}.get(name, ["views.csv"])]
    for key, option in flags.items():
        flag, value = option.flag or flag_of(key), value_of(key, name)
        value = value[0] if isinstance(value, list) else value
        words += (
            [flag] if value is True else [f"--no-{flag[2:]}"] if value is False else [flag, value]
        )
    command(*words, exits=2)
    assert {key: str(found_in(requests[0], key)) for key in flags} == {
        key: str(value_of(key, name)) for key in flags
    }
    assert {each.name for each in typer.main.get_command(app).commands[name].params} >= {*flags}


@pytest.mark.parametrize("name", JOBS)
def test_a_value_out_of_range_and_an_unknown_key_are_refused_by_name(name):
    for key, (_, _, option) in JOBS[name].options.items():
        bad = [option.low - 1] if option.low is not None else ["nonsense"] * bool(option.choices)
        for value in bad:
            with pytest.raises(InputError, match=key):
                call(name, **{key: value})
    with pytest.raises(InputError, match="'cache_sise'; did you mean 'cache_size'"):
        call(name, cache_sise=1)


def _errors(job):
    """Each option and fact for which a job's clashes promise a refusal."""
    for clash in job.clashes:
        for key, other in itertools.product(clash.options, clash.beside or [None]):
            if clash.is_contradiction and (job, key) != (
                JOBS["backtest"],
                "link",
            ):  # It acts there.
                yield key, other, clash


ERRORS = [
    pytest.param(name, key, other, clash, id=f"{name}-{key}-{other}")
    for name, job in JOBS.items()
    for key, other, clash in _errors(job)
]


@pytest.fixture
def stop_before_reading(monkeypatch):
    def stop(*_, **__):
        raise Reached

    monkeypatch.setattr("d2dcache.inputs.loading.Inputs.__init__", stop)
    monkeypatch.setattr("d2dcache.simulation.running.ray_backend", stop)
    monkeypatch.setattr("d2dcache.runtime.live.run.require_unused", stop)


@pytest.mark.usefixtures("stop_before_reading")
@pytest.mark.parametrize(("name", "key", "other", "clash"), ERRORS)
def test_each_contradiction_is_refused(name, key, other, clash):
    options = {key: value_of(key, name)}
    if other == "split is a date":
        options["split"] = "2023-11-18"
    elif other:
        options[other] = value_of(other, name)
    if (name, other) == ("run", "members"):
        options["log"] = "views.csv"
    with pytest.raises(InputError, match=re.escape(clash.about(key))):
        call(name, **options)


@pytest.mark.usefixtures("stop_before_reading")
@pytest.mark.parametrize("name", ["plan", "backtest"])
def test_one_rule_holds_for_default_values_and_settings_objects_too(name):
    job = partial(getattr(d2dcache, name), "views.csv")
    settings = Settings if name == "plan" else BacktestSettings
    with pytest.raises(InputError, match="leave out --cache-size"):
        job(cache_size=10, capacity="1GB")
    with pytest.warns(InputWarning, match="zeta") as caught, pytest.raises(Reached):
        job(settings(zeta=2))
    assert caught[0].filename == __file__
    if name == "plan":
        with pytest.raises(InputError, match="leave out --link"):
            job(settings(link=0.5), contacts="contacts.csv")


@pytest.mark.usefixtures("stop_before_reading")
@pytest.mark.parametrize("name", ["run", "sweep"])
def test_a_contradiction_is_refused_at_the_default_value_too(name):
    Path("job.toml").write_text('cache_size = 10\ncapacity = "1GB"\n')
    job = getattr(d2dcache, name)
    for start in (lambda: job(cache_size=10, capacity="1GB"), lambda: job("job.toml")):
        with pytest.raises(InputError, match="leave out --cache-size"):
            start()


@pytest.mark.usefixtures("stop_before_reading")
@pytest.mark.parametrize("name", JOBS)
def test_a_plain_call_warns_of_nothing(name):
    with warnings.catch_warnings(action="error"), pytest.raises(Reached):
        call(name, seed=None)


def test_a_backtests_result_pickles_and_has_all_its_settings():
    sized = {"sizes": "sizes.csv", "capacity": "1500MB", "segment": "100MB"}
    settings = BacktestSettings(files=12, users=3, transfer_price=0.25)
    result = d2dcache.backtest("views.csv", settings, contacts="contacts.csv", **sized)
    assert (result.settings.transfer_price, result.settings.contacts) == (0.25, "contacts.csv")
    assert pickle.loads(pickle.dumps(result)).settings.cache_size == 15


SMALL = {
    "plan": {"cache_size": 2},
    "run": {"backend": "local", "files": 20, "epochs": 1},
    "backtest": {"cache_size": 2, "users": 3, "clusters": 2},
    "sweep": {"backend": "local", "realisations": 2},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_out_writes_what_the_command_writes(name, command):
    Path("study.toml").write_text("files = 20\npool = 30\nusers = 2\n")
    first = {"run": [], "sweep": ["study.toml"]}.get(name, ["views.csv"])
    flags = [word for key, value in SMALL[name].items() for word in (flag_of(key), value)]
    command(name, *first, *flags, "--out", "by-command", "--excel-csv")
    getattr(d2dcache, name)(*first, **SMALL[name], out="by-program", excel_csv=True)
    theirs, ours = (
        {each.name: each for each in Path(out).iterdir()} for out in ("by-command", "by-program")
    )
    assert ours.keys() == theirs.keys() >= {"summary.json" if name == "plan" else "report.html"}
    for file in (each for each in ours if each.endswith(".csv")):
        assert ours[file].read_bytes() == theirs[file].read_bytes()


def test_a_refused_command_leaves_no_folder(command):
    command("plan", "missing.csv", exits=2)
    assert not Path("runs").exists()


def test_the_stub_for_editors_is_current():
    assert ast.dump(ast.parse(stub.PATH.read_text("utf-8"))) == ast.dump(ast.parse(stub.stub()))


def test_a_repeated_flag_gives_every_file(requests, command):
    command("plan", "views.csv", "--contacts", "a.ns2", "--contacts", "b.ns2", exits=2)
    assert requests[0].tables["contacts"] == [Path("a.ns2"), Path("b.ns2")]
