import os
import subprocess
import sys
from pathlib import Path

import pytest

from d2dcache.common.csv_output import caches_writer
from d2dcache.common.errors import InputError
from d2dcache.common.folders import claimed_folder, write_summary

HOLD = """
import pathlib, sys
from d2dcache.common.folders import claimed_folder
with claimed_folder(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def test_a_folder_is_refused_while_another_job_lives_and_free_once_it_is_killed(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        for resume in (False, True):
            with pytest.raises(InputError, match="in use"), claimed_folder(tmp_path, resume):
                pass
        holder.kill()
    for resume in (True, False):
        with claimed_folder(tmp_path, resume) as folder:
            assert not list(folder.iterdir())


def write_caches(folder):
    with caches_writer(folder) as writer:
        writer.write_text("1,ann,news\n")


@pytest.mark.parametrize("write", [lambda folder: write_summary(folder, {}), write_caches])
def test_a_file_is_on_the_disk_before_its_name_and_then_its_name_is(tmp_path, write, monkeypatch):
    flushed = []

    def note(descriptor):
        (file,) = tmp_path.iterdir()
        is_the_file = os.path.samestat(os.fstat(descriptor), file.stat())
        flushed.append((is_the_file, file.suffix == ".new", file.stat().st_size))

    monkeypatch.setattr(os, "fsync", note)
    write(tmp_path)
    size = next(tmp_path.iterdir()).stat().st_size
    assert flushed == [(True, True, size), (False, False, size)]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("name", "write"),
    [("summary.json", lambda folder: write_summary(folder, {})), ("caches.csv", write_caches)],
)
def test_a_full_disk_leaves_no_half_file_and_is_named(tmp_path, name, write):
    (tmp_path / f".{name}.new").symlink_to("/dev/full")
    with pytest.raises(InputError, match=f"cannot write .*/{name}: No space"):
        write(tmp_path)
    assert not list(tmp_path.iterdir())
