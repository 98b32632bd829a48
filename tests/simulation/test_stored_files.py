"""Who can read what a run stores, and what those files say of the code that wrote them."""

import json
import os
from importlib.metadata import version

import pytest

import d2dcache
from d2dcache.coordinator import Journal
from d2dcache.runtime.ray.backend import ray_backend
from d2dcache.runtime.stored_run import RunDescription


@pytest.fixture(autouse=True)
def open_umask():
    before = os.umask(0)
    yield
    os.umask(before)


def test_journals_are_for_their_owner_alone_and_record_the_version(tmp_path):
    d2dcache.run(users=2, files=20, epochs=1, backend="local", out=tmp_path / "run")
    with d2dcache.LiveRun(["a", "b"], cache_size=1, backend="local", out=tmp_path / "live") as live:
        live.cluster("home").join("ann", {"a": 1})
        sides = list((tmp_path / "live").glob("journal.sqlite*"))
        assert {path.stat().st_mode & 0o777 for path in sides} == {0o600}
    for folder in (tmp_path / "run", tmp_path / "live"):
        assert (folder / "journal.sqlite").stat().st_mode & 0o777 == 0o600
        with Journal.open(folder / "journal.sqlite") as journal:
            assert RunDescription.of(journal).d2dcache_version == version("d2dcache")
        summary = json.loads((folder / "summary.json").read_text())
        assert summary["d2dcache_version"] == version("d2dcache") == d2dcache.__version__


@pytest.mark.ray
def test_no_other_user_can_enter_the_folder_of_a_private_cluster():
    with ray_backend(cpus=1) as backend:
        assert backend.cpus == 1
        folder = backend._actors._folder
        assert "ray" in os.listdir(folder)  # noqa: PTH208
        assert os.stat(folder).st_mode & 0o777 == 0o700  # noqa: PTH116
