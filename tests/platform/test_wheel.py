"""A built wheel holds every source file, and its command runs far from the repository."""

import json
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest

from tests.platform.processes import UNCOMPILED, finished

pytestmark = pytest.mark.ray

ROOT = Path(__file__).parents[2]
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-index", "--no-deps")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
FOLDERS = PROJECT["tool"]["setuptools"]["package-dir"]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy, since a build writes beside its source and reuses what it finds there."""
    copy = tmp_path_factory.mktemp("source")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    for folder in FOLDERS.values():
        shutil.copytree(
            ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__", ".*")
        )
    return copy


@pytest.fixture(scope="module")
def wheel(source):
    build = [*PIP, "wheel", *OFFLINE, "--no-build-isolation", "--wheel-dir", source, source]
    subprocess.run(build, check=True)
    return next(source.glob("*.whl"))


def test_the_wheel_holds_every_file_under_one_name(source, wheel):
    expected = {
        Path(*package.split("."), path.relative_to(source / folder)).as_posix()
        for package, folder in FOLDERS.items()
        for path in (source / folder).rglob("*.*")
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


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
