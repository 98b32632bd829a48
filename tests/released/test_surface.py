"""A program written against a release keeps working: nothing is taken away, or made required."""

import json
from pathlib import Path

import pytest

from tests.released import surface

PINNED = [
    json.loads(line)
    for path in sorted((Path(__file__).parent / "golden").glob("surface-*.jsonl"))
    for line in path.read_text().splitlines()
]


def pinned(part):
    return [pytest.param(key, value, id=key) for each, key, value in PINNED if each == part]


def broken_calls(before, now):
    """Why a call that fitted the arguments `before` might not fit those `now`."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    kinds = {kind for _, kind, _ in now}
    for place, (name, kind, default) in enumerate(before):
        if kind.startswith("VAR_"):
            if kind not in kinds:
                yield f"*{name} is gone"
        elif name not in current:
            yield f"{name} is gone"
        else:
            new_place, new_kind, new_default = current.pop(name)
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
                yield f"{name} is now {new_kind}"
            if kind != "KEYWORD_ONLY" and new_place != place:
                yield f"{name} has moved"
            if default is not None and new_default != default:
                yield f"the default of {name} is {new_default}, not {default}"
    for name, (_, kind, default) in current.items():
        if default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(("place", "members"), pinned("names"))
def test_every_name_takes_its_old_arguments(place, members):
    thing = surface.find(place)
    for member, before in members.items():
        now = surface.arguments(getattr(thing, member) if member else thing)
        assert list(broken_calls(before, now)) == [], member


@pytest.mark.parametrize(
    "now", [lambda b, a=1: 0, lambda a, b=2: 0, lambda a, *, b=1: 0, lambda a, b=1, *, c: 0]
)
def test_a_break_would_show(now):
    assert list(broken_calls(surface.arguments(lambda a, b=1: 0), surface.arguments(now)))


@pytest.mark.parametrize(("command", "flags"), pinned("flags"))
def test_every_flag_is_still_there(command, flags):
    assert set(flags) <= set(surface.flags()[command])


@pytest.fixture(scope="module")
def json_keys(tmp_path_factory):
    return surface.json_keys(tmp_path_factory.mktemp("commands"))


@pytest.mark.parametrize(("command", "keys"), pinned("json"))
def test_every_json_key_is_still_there(command, keys, json_keys):
    assert set(keys) <= set(json_keys[command])
