"""Every way of installing gives the whole package, whose command runs far from the repository."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest

from tests.layout import LINKED, ROOT, package_files
from tests.platform.processes import UNCOMPILED, finished
from tests.subprocesses import python

pytestmark = pytest.mark.ray

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-index", "--no-deps")
BUILD = (*OFFLINE, "--no-build-isolation")


def copy_of_source(folder, has_links=True):
    """A copy, since a build writes beside its source and reuses what it finds there."""
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    for name in ("d2dcache", *LINKED):
        ignore = shutil.ignore_patterns("__pycache__", ".*")
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=ignore)
    for name in () if has_links else LINKED:  # Git then writes a link's target as a text file.
        (folder / "d2dcache" / name).unlink()
        (folder / "d2dcache" / name).write_text(f"../{name}")
    return folder


def wheel_of(source, folder):
    subprocess.run([*PIP, "wheel", *BUILD, "--wheel-dir", folder, source], check=True)
    return next(folder.glob("*.whl"))


def assert_whole(wheel):
    expected = {path.relative_to(ROOT).as_posix() for path in package_files("*.*")}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = copy_of_source(tmp_path_factory.mktemp("source"), has_links=False)
    return wheel_of(source, source)


def test_a_clone_without_links_gives_a_whole_wheel(wheel):
    assert_whole(wheel)


def test_an_sdist_gives_a_whole_wheel(tmp_path):
    program = "from setuptools.build_meta import build_sdist; build_sdist('.')"
    python("-c", program, cwd=copy_of_source(tmp_path))
    assert_whole(wheel_of(next(tmp_path.glob("*.tar.gz")), tmp_path))


def test_the_installed_command_runs_on_ray(wheel, tmp_path):
    home = tmp_path / "an environment"
    venv.create(home, symlinks=True)
    subprocess.run([*PIP, "--python", home / "bin/python", "install", *OFFLINE, wheel], check=True)
    # Borrow the libraries. A folder named in a .pth file does not bring its editable installs.
    (packages,) = home.glob("lib/python*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))

    out = tmp_path / "out"
    options = ("--users", 2, "--files", 30, "--epochs", 1, "--out", out, "--json")
    stdout, _ = finished(home / "bin/d2dcache", "run", *options, env=UNCOMPILED)
    assert json.loads(stdout)["epochs_committed"] == 1
    assert "prefers-color-scheme" in (out / "report.html").read_text("utf-8")
