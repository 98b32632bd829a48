"""Every option that a study declares either takes effect when it is swept, or is refused."""

import json
import warnings

import pytest

from d2dcache.common.errors import InputError, InputWarning
from d2dcache.common.options import declared
from d2dcache.demand import Generator, ReadOptions
from d2dcache.planner.channel import Channel
from d2dcache.studies import Study, sweep
from d2dcache.studies.sweeps import sweeping
from tests.mobility.traces import office_rows, write_intervals
from tests.studies.sweeps.small import run_small, small_study

KEYS = [
    *declared(Study),
    *declared(ReadOptions),
    *(f"reading.{key}" for key in declared(ReadOptions)),
    *(f"generator.{key}" for key in Generator.__struct_fields__),
    *(f"channel.{key}" for key in Channel.__struct_fields__),
]
VALUES = {
    **{"cache_size": [1, 2], "objective": ["throughput", "hit-rate"], "zeta": [0, 1e9]},
    **{"solver": ["iterative", "selfish"], "side_m": [50, 90], "power_dbm": [0, 9]},
    **{"link": [0.2, 0.9], "refill_cost": [0, 1e9], "seed": [1, 2], "users": [2, 3]},
    **{"deadline": ["1min", "9h"], "capacity": [4, 8], "segment": [1, 2], "inactive": [0, 2]},
    **{"active_per_m2": [0.001, 0.002], "inactive_per_m2": [0, 0.001], "files": [20, 30]},
    **{"stationary": [False, True], "pool": [50, 60], "estimator": ["learned", "counts"]},
    **{"epochs": [1, 2], "drift": [0, 1], "rounds": [3, 9], "generator.kind": ["genres", "zipf"]},
    **{"generator.individuality": [0, 1], "generator.genres": [3, 9]},
    **{"cache_sizes": ["0,2", "1,3"]},
}
"""Two values of each key that can be swept. A constant that is missing gets two near its own."""
SIZES = {"sizes": {"a": 2, "b": 3}, "cache_size": None}
NEEDS = {
    "zeta": {"objective": "tradeoff"},
    "refill_cost": {"epochs": 2, "drift": 1, "pool": None},
    "drift": {"epochs": 2, "pool": None},
    "epochs": {"pool": None},
    "deadline": {"contacts": "trace.csv"},
    "capacity": SIZES,
    "cache_sizes": {"cache_size": None},
    "segment": SIZES | {"capacity": 4},
    "active_per_m2": {"users": None},
    "estimator": {"log": "log.csv", "pool": None},
    "rounds": {"evaluations": ["random-push"]},
    "channel.reuse_factor": {"power_dbm": "controlled"},
    "generator.genre_size_exponent": {"files": 200},
}
"""The other keys without which a key rightly changes nothing."""


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_intervals(tmp_path / "trace.csv", office_rows("abcdef", 0, days=2))
    views = (f"u{user},f{(user * n + n * n) % 30}\n" for user in range(12) for n in range(12))
    (tmp_path / "log.csv").write_text("user,file\n" + "".join(views))


def values_of(key):
    table, _, name = key.partition(".")
    if key in VALUES or not name or table == "reading":
        return VALUES.get(key)
    usual = getattr(getattr(Study(), table), name)
    return [usual, usual + type(usual)(abs(usual) / 4 + 1)]


@pytest.mark.parametrize("key", KEYS)
def test_a_swept_key_takes_effect_or_is_refused(key):
    if (values := values_of(key)) is None:
        why = "must be a table|[Ee]xpected `object`" if key in ("generator", "channel") else None
        with pytest.raises(InputError, match=why or f"cannot sweep '{key}'"):
            small_study(sweep={key: ["one", "other"]})
        return
    usual = {"files": 40, "cache_size": 3, "users": 4, "pool": 200, "realisations": 2}
    keys = usual | {"designs": [{"name": "plan"}], key: None} | NEEDS.get(key, {})
    keys = {name: value for name, value in keys.items() if value is not None}
    with warnings.catch_warnings(action="error", category=InputWarning):
        rows = list(sweep(sweep={key: values}, backend="local", **keys).rows())
    one, other = ([row["value"] for row in rows if row[key] == value] for value in values)
    assert one
    assert other
    assert one != other


def test_a_key_that_is_read_once_is_refused_with_the_reason():
    with pytest.raises(InputError, match="'contact_columns': a study reads its tables once"):
        small_study(contacts="trace.csv", sweep={"contact_columns": ["i,j,t", "i,j,start,end"]})


@pytest.mark.parametrize("key", ["zeta", "rounds", "solver", "channel.reuse_factor"])
def test_a_key_that_the_rest_of_the_study_leaves_unused_is_warned_of(key):
    with pytest.warns(InputWarning) as caught:
        run_small(realisations=2, sweep={"seed": [1, 2], key: values_of(key), "inactive": [1]})
    assert [str(each.message).split(":")[0] for each in caught] == [f"sweeping {key} had no effect"]


def test_a_stored_sweep_of_a_key_that_is_read_once_says_why_it_cannot_resume(tmp_path, monkeypatch):
    for writer in ("write_results", "write_sweep_report"):
        monkeypatch.setattr(sweeping, writer, lambda *_: None)
    study, store = small_study(contacts="trace.csv"), tmp_path / "out" / "samples.jsonl"
    sweep(study, out="out", backend="local")
    header, samples = store.read_text().split("\n", 1)
    header = json.loads(header)
    header["study"]["sweep"] = {"contact_columns": ["i,j,start,end", "j,i,start,end"]}
    store.write_text(stored := f"{json.dumps(header)}\n{samples}")
    with pytest.raises(InputError, match=r"out holds a study that .* sweep 'contact_columns'"):
        sweep(study, out="out", resume=True, backend="local")
    assert store.read_text() == stored
