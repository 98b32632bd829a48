"""Small calls of every job, and what each of them does.

A call's *effects* are its result, less all that only repeats its options, and what it did on the
way: the files that it wrote, the log as it was read, what it asked of Ray, and the pace that it
set for its base stations. Ray is replaced by a backend in this process.
"""

import functools
import re
import shutil
import warnings
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import msgspec
import numpy as np
import openpyxl
import pytest

import d2dcache
from d2dcache import InputError
from d2dcache.common.errors import InputWarning
from d2dcache.inputs import loading
from d2dcache.runtime.orchestrator import Orchestrator
from d2dcache.runtime.ray.devices import OnDevice
from d2dcache.runtime.transport import LocalBackend
from d2dcache.studies.paper import reproduction

GOLDEN = Path(__file__).parents[1] / "released" / "golden"
FILES = [f"film-{number}" for number in range(12)]
TASTES = np.random.default_rng(0).random((2, 4, len(FILES))) ** 3
ARRAY = {"preferences": TASTES[0].tolist(), "users": None, "files": None}
"""The options that give `plan` or `run` an array in place of a log or of generated users."""
_ECHOES = {"settings", "scenario", "notes", "digest", "seconds", "out", "placement"}
_ECHOES |= {"prefetch_price", "transfer_price", "message_bytes", "run_command"}
"""The keys of results that may change with an option that does nothing."""

_INPUTS = {
    "members.csv": "user,cluster\nu1,east\nu2,east\nu3,east\n",
    "two-clusters.csv": "user,cluster\nu1,east\nu2,east\nu3,west\nu4,west\n",
    "caches.csv": "cluster,user,file\n1,u1,film-20\n1,u2,film-21\n",
    "other-sizes.csv": "file,size_mb\n" + "".join(f"film-{n},{300 + n}\n" for n in range(24)),
    "positions.csv": "time,person,x,y\n"
    + "".join(
        f"{1_700_000_000 + step * 3600},u{user},{user * (2 + step % 7)},0\n"
        for step in range(118)
        for user in range(1, 5)
    ),
    "scenario.toml": "seed = 4\n",
    "figure-1.toml": "files = 20\nusers = 2\ncache_size = 2\nrealisations = 30\n"
    "designs = ['selfish']\n",
    "own.py": """
import os
import numpy as np

class Idle:
    def __init__(self, cluster): ...
    def on_request(self, request): ...

def alike(past, users, files):
    return np.ones((len(users), len(files)))

def first_files(problem):
    return np.tile(np.arange(problem.rules.cache_size), (problem.users, 1))

def leaves_a_mark(problem):
    os.makedirs("out/mark", exist_ok=True)
    return first_files(problem)
""",
}
_seen = {}
"""What the call under way has done besides returning."""


class Outcome(NamedTuple):
    effects: dict
    warnings: list[str]
    refusal: str


class _Stop(Exception):
    """The job has done all that the test looks at."""


def _remembered(function):
    """Cache a function whose arguments need not be hashable. Many tests share a plain call."""
    results = {}

    @functools.wraps(function)
    def call(*arguments, **keywords):
        if (key := repr((arguments, keywords))) not in results:
            results[key] = function(*arguments, **keywords)
        return results[key]

    return call


@_remembered
def outcome(job, stop_after=None, **options):
    """Call a job with these options over its usual ones. An option that is None is left out.

    With `stop_after="reading"` the job ends once it has its log, which may be given as text.
    """
    function, usual = _JOBS[job]
    options = {key: value for key, value in (usual | options).items() if value is not None}
    if "\n" in options.get("log", ""):
        Path("log.csv").write_text(options["log"], "utf-8")
        options["log"] = "log.csv"
    if stop_after:
        options.pop("pool", None)
    for folder in ("out", "begun"):
        shutil.rmtree(folder, ignore_errors=True)
    if options.get("out") == "begun":
        function(**options | {"resume": False})
    _seen.clear()
    _seen["stop_after"] = stop_after
    if "progress" in options:
        options["progress"] = lambda *counts: _seen.update(progress=counts)
    result, refusal = None, ""
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        try:
            result = _without_echoes(msgspec.to_builtins(function(**options), enc_hook=repr))
        except InputError as error:
            refusal = str(error)
        except _Stop:
            pass
    files = {str(each): _content(each) for each in Path("out").rglob("*")}
    said = [str(each.message) for each in caught if each.category is InputWarning]
    return Outcome({"result": result, "files": files, **_seen}, said, refusal)


def _content(path):
    """What is compared of a file. Other files than these hold times, or repeat the options."""
    if path.suffix == ".html":
        return re.search("<title>(.*)</title>", path.read_text("utf-8"))[1]
    return path.read_bytes() if path.suffix in (".csv", ".png") else None


def _without_echoes(value):
    if isinstance(value, dict):
        return {key: _without_echoes(each) for key, each in value.items() if key not in _ECHOES}
    return [*map(_without_echoes, value)] if isinstance(value, list | tuple) else value


def _plan(log, preferences=None, **options):
    return d2dcache.plan(preferences or log, **options)


def _live_run(**options):
    with d2dcache.LiveRun(FILES, **options) as live:
        cluster, epochs = live.cluster("other" if options.get("resume") else "one"), []
        devices = [cluster.join(str(user), row) for user, row in enumerate(TASTES[0])]
        for rows in TASTES:
            for device, row in zip(devices, rows, strict=True):
                device.update(row)
            agreed = cluster.agree()
            holders = [each.request(file).holder for file in FILES[:4] for each in devices]
            epochs.append((agreed.caches, agreed.metrics, holders))
        return epochs


def _sweep(**options):
    return list(d2dcache.sweep(**options).rows())


def _reproduce(quick=False, **options):
    pool = {} if "log" in options else {"pool": 30}
    with mock.patch("d2dcache.studies.sweeps.plots.draw_figure"):
        figures, _ = reproduction.reproduce(quick, **pool, **options)
    return list(figures[1].rows())


def _chaos(scenario=None, **options):
    return d2dcache.chaos(scenario, **options)


def _verify(folder, **options):
    if not Path(folder).exists():
        solver = "own.py:first_files" if folder == "by-own-solver" else None
        _live_run(out=folder, solver=solver, cache_size=2, backend="local")
        _seen.pop("pace")
    return d2dcache.verify(folder, **options)


_LOCAL = {"cache_size": 2, "backend": "local"}
_JOBS = {
    "plan": (_plan, {"log": "views.csv", "cache_size": 2}),
    "run": (d2dcache.run, _LOCAL | {"users": 3, "files": 20, "epochs": 3}),
    "backtest": (d2dcache.backtest, _LOCAL | {"log": "views.csv", "users": 3, "clusters": 2}),
    "sweep": (
        _sweep,
        _LOCAL | {"users": 3, "files": 20, "pool": 40, "realisations": 2, "designs": [{}]},
    ),
    "LiveRun": (_live_run, _LOCAL | {"power_dbm": -5}),
    "reproduce": (_reproduce, {"backend": "local", "out": "out"}),
    "chaos": (_chaos, {"runs": 1, "users": 3, "epochs": 1}),
    "verify": (_verify, {"folder": "by-built-in-solver"}),
}
"""How each job is called, and its usual options."""


class _RayInThisProcess(LocalBackend):
    free_memory_bytes = 2**40

    def __init__(self, cpus):
        super().__init__()
        self.cpus = cpus or 2

    def launch(self, actors):
        builds = {}
        for name, build in actors.items():
            kind, builds[name] = (
                (build.kind.name, build.build) if isinstance(build, OnDevice) else ("", build)
            )
            _seen.setdefault("actors", {})[name] = kind
        super().launch(builds)


@contextmanager
def _ray_backend(address, cpus):
    _seen["ray"] = address, cpus
    yield _RayInThisProcess(cpus)


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    """Work in a folder of small inputs, and record in `_seen` what jobs do."""
    folder = tmp_path_factory.mktemp("inputs")
    _write_inputs(folder)
    read_log, start = loading.read_log, Orchestrator.__post_init__

    def read_and_perhaps_stop(*arguments):
        log = read_log(*arguments)
        if _seen.get("stop_after") == "reading":
            _seen["log"] = {k: repr(v) for k, v in vars(log).items() if k != "description"}
            raise _Stop
        return log

    def start_and_record(orchestrator):
        _seen["pace"] = orchestrator.pace
        start(orchestrator)

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(loading, "read_log", read_and_perhaps_stop)
        patch.setattr(Orchestrator, "__post_init__", start_and_record)
        for module in ("simulation.running", "runtime.live.run", "runtime.workers"):
            patch.setattr(f"d2dcache.{module}.ray_backend", _ray_backend)
        # A reproduction of one small figure, without its claims and pictures.
        patch.setattr(reproduction, "SHIPPED", folder)
        patch.setattr(reproduction, "FIGURES", range(1, 2))
        patch.setattr(reproduction, "check_claims", lambda _: [])
        patch.setattr(reproduction, "_write_report", lambda *_: None)
        yield


def _write_inputs(folder):
    for name in ("views.csv", "contacts.csv", "sizes.csv"):
        shutil.copy(GOLDEN / name, folder)
    for name, text in _INPUTS.items():
        (folder / name).write_text(text)
    (folder / "cp1250.csv").write_text("user,file\nann,č\nbob,y\n", "cp1250")
    book = openpyxl.Workbook()
    for sheet, file in (book.active, "x"), (book.create_sheet("second"), "y"):
        for row in ("user", "file"), ("ann", file), ("bob", file):
            sheet.append(row)
    book.save(folder / "book.xlsx")
