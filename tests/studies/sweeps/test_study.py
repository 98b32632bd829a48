"""Study files: what they accept, and how they refuse the rest."""

from pathlib import Path

import pytest

from d2dcache.common.errors import InputError
from d2dcache.studies import Study, sweep
from d2dcache.studies.sweeps.study import shipped_studies

EXAMPLE = Path(__file__).parents[3] / "d2dcache" / "examples" / "study.toml"


@pytest.mark.parametrize("source", [*shipped_studies(), EXAMPLE])
def test_shipped_studies_load_and_survive_as_plain_data(source):
    study = Study.load(source)
    assert Study.load(**study.values()) == study


def test_designs_are_named_after_what_they_set():
    designs = ["guo", {"objective": "tradeoff", "zeta": 0.5}, {"name": "mine", "solver": "greedy"}]
    names = [design.name for design in Study.load(designs=designs).named_designs]
    assert names == ["guo", "tradeoff, zeta 0.5", "mine"]


def test_a_swept_key_replaces_a_default_that_would_not_do():
    study = Study.load(files=8, sweep={"cache_size": [1, 2], "channel.shadowing_db": [0, 4]})
    assert study.point(study.grid[1]).channel.shadowing_db == 4
    assert len(study.grid) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("realizations = 5", "did you mean 'realisations'"),
        ("format_version = 2\nnew_key = 1", "format_version 2"),
        ("realisations = 1", "realisations must be"),
        ("designs = ['selfsh']", "did you mean 'selfish'"),
        ("designs = ['guo', {solver = 'guo'}]", "'guo' twice"),
        ("designs = [{objective = 'speed'}]", "unknown objective 'speed'"),
        ("designs = [{solvr = 'guo'}]", "did you mean 'solver'"),
        ("evaluations = []", "evaluations is empty"),
        ("evaluations = ['priority']", "did you mean 'priority-push'"),
        ("sweep.user = [1]", "did you mean 'users'"),
        ("sweep.users = 5", "must be a list"),
        ("sweep.users = [5, 5]", "5 twice"),
        ("sweep.users = [5, 0]", "at users = 0: users must be"),
        ("sweep.users = [2.5]", "at users = 2.5"),
        ("sweep.cache_size = [5, 1000]", "at cache_size = 1000: the cache size"),
        ("sweep.power_dbm = [40]\ndesigns = ['cost']", "make caching harmful"),
        ("users = 5\nactive_per_m2 = 0.1", "not both"),
        ("active_per_m2 = 1", "past the limits"),
        ("realisations = 100_000_000", "split the study"),
        ("rounds = 100_000_000", "lower rounds"),
        ("pool = 5", "pool must be"),
        ("log = 'a.csv'\ngenerator.kind = 'zipf'", "leave out --generator"),
        ("stationary = true\nlink = 0.5", "drop it or link"),
        ("panels = [{y = 'gap'}]", "needs certify"),
        ("panels = [{y = 'hitrate'}]", "did you mean 'hit_rate'"),
        ("panels = [{y = 'hit_rate', x = 'users'}]", "unknown x axis"),
        ("sweep.users = [2]\npanels = [{y = 'power_w', relative_to.users = 3}]", "users = 3"),
        ("users = ", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_cause(tmp_path, text, message):
    path = tmp_path / "bad.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        Study.load(path)
    assert str(path) in str(refusal.value)


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"designs": []}, {}, "nothing to compare"),
        ({"panels": [{"y": "hit_rate", "relative_to": "own"}]}, {}, "unknown design in a panel"),
        ({}, {"policies": {"selfish": print}}, "name of a design"),
        ({}, {"policies": {"own": 5}}, "must map names to functions"),
        ({}, {"backend": "local", "address": "auto"}, "drop one"),
        ({"log": "missing.csv"}, {}, "missing.csv"),
    ],
)
def test_a_bad_call_is_refused_before_anything_is_written(tmp_path, keys, options, message):
    with pytest.raises(InputError, match=message):
        sweep(Study.load(**keys), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_an_option_that_the_sweep_would_override_is_refused():
    with pytest.raises(InputError, match="sweeps cache_size"):
        Study.load("figure-1", cache_size=3)
