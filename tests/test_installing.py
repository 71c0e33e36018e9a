"""The package as users get it: from a wheel, or from a git address, with its core dependencies alone."""

import re
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.conftest import ROOT

pytestmark = [pytest.mark.integration, pytest.mark.timeout(900)]


def output(*command, cwd):
    finished = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


def test_the_demo_runs_from_a_wheel_built_from_a_git_address(tmp_path):
    # A repository of the working tree's files, so that uncommitted changes are tested too.
    source = tmp_path / "source"
    listed = output("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines()
    files = [name for name in listed if (ROOT / name).is_file()]
    for name in files:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        output(*git, *command, cwd=source)
    pip = [sys.executable, "-m", "pip"]
    output(*pip, "wheel", "--no-deps", f"git+{source.as_uri()}", cwd=tmp_path)

    (wheel,) = tmp_path.glob("*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    ours = {name for name in files if re.match("streamrelabel/(?!R/)", name)}
    assert packed == ours | {f"streamrelabel/{name}" for name in files if name.startswith("samplers/")}

    output(sys.executable, "-m", "venv", "--without-pip", "elsewhere", cwd=tmp_path)
    output(*pip, "--python", "elsewhere/bin/python", "install", "--no-compile", wheel, cwd=tmp_path)
    command = tmp_path / "elsewhere" / "bin" / "streamrelabel"
    assert "R-hat" in output(command, "demo", "--seconds", "2", cwd=tmp_path)
    lacking = subprocess.run([command, "dashboard"], capture_output=True, text=True, timeout=60)
    assert "pip install '.[dashboard]'" in lacking.stderr
    assert len(lacking.stderr.splitlines()) == 1
