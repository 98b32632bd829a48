"""Describes what programs can rely on: names with their arguments, flags, and JSON keys.

`python -m tests.released.surface` prints that of the installed d2dcache, to pin a release.
"""

import contextlib
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import typer.main

from d2dcache.cli.app import app

PACKAGES = [
    *("", ".planner", ".demand", ".protocol", ".agents", ".coordinator"),
    *(".simulation", ".simulation.chaos", ".studies", ".cli"),
    *(".planning", ".runtime.live", ".simulation.ray_cluster"),
]
VIEWS = Path(__file__).parent / "golden" / "views.csv"
LOCAL = "--backend local"
COMMANDS = {
    "plan": "plan VIEWS --cache-size 2 --certify --out plan",
    "plan again": "plan VIEWS --cache-size 2 --previous plan/caches.csv",
    "run": f"run --users 3 --files 20 --cache-size 2 {LOCAL} --out run",
    "verify": "verify run",
    "chaos": "chaos --seed 3 --trace",
    "backtest": "backtest VIEWS --users 3 --clusters 2 --cache-size 2 --min-events 5",
    "sweep": f"sweep STUDY {LOCAL}",
}
STUDY = "files = 20\ncache_size = 2\npool = 50\nrealisations = 2\n[sweep]\nusers = [2, 3]\n"


def names():
    places = [
        f"d2dcache{package}:{name}"
        for package in PACKAGES
        for name in importlib.import_module(f"d2dcache{package}").__all__
    ]
    return {place: describe(find(place)) for place in places}


def find(place):
    module, name = place.split(":")
    return getattr(importlib.import_module(module), name)


def describe(thing):
    if not inspect.isclass(thing):
        return {"": arguments(thing)}
    ours = [each for each in thing.__mro__ if each.__module__.startswith("d2dcache")]
    public = sorted({name for each in ours for name in vars(each) if not name.startswith("_")})
    return {"": arguments(thing)} | {name: arguments(getattr(thing, name)) for name in public}


def arguments(thing):
    """[name, kind, default] for each, where the default is None for a required one."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[each.name, each.kind.name, _default(each)] for each in parameters]


def _default(parameter):
    if parameter.default is parameter.empty:
        return None
    is_plain = isinstance(parameter.default, str | int | float | None)
    return repr(parameter.default) if is_plain else "..."


def flags():
    return {
        name: sorted(
            flag
            for each in command.params
            for flag in each.opts + each.secondary_opts
            if flag.startswith("-")
        )
        for name, command in typer.main.get_command(app).commands.items()
    }


def json_keys(folder):
    """By command, the path of every key that it prints with --json."""
    (folder / "study.toml").write_text(STUDY)
    files = {"VIEWS": str(VIEWS), "STUDY": "study.toml"}
    keys = {}
    for name, line in COMMANDS.items():
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            app(
                [*(files.get(word, word) for word in line.split()), "--json"], standalone_mode=False
            )
        keys[name] = sorted(set(_paths(json.loads(printed.getvalue()))))
    return keys


def _paths(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{path}[]")
    elif isinstance(value, dict) and not path.endswith((".caches", ".changes")):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _paths(item, f"{path}.{key}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {"names": names(), "flags": flags(), "json": json_keys(Path(scratch))}
    lines = (json.dumps([part, key, value]) for part in parts for key, value in parts[part].items())
    print(*lines, sep="\n")
