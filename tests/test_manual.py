"""The manual's commands and links. Snippets that need a sampler, R or Slurm are run beside those tests."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.cli.main import main
from tests.conftest import ROOT
from tests.manual import PAGES, block_with, blocks
from tests.running import DEADLINE


def commands(page):
    scripts = [each for each in blocks(page, "sh|console") if "#SBATCH" not in each]
    return re.findall(r"^(?:\$ )?(streamrelabel .*)", "".join(scripts), re.MULTILINE)


def switching_mixture(seed):
    rng = np.random.default_rng(seed)
    order = rng.random((500, 3)).argsort(axis=1)
    values = {"w": rng.dirichlet([20, 30, 50], 500), "mu": rng.normal([-5, 0, 5], 0.2, (500, 3))}
    return {name: np.take_along_axis(each, order, 1) for name, each in values.items()}


@pytest.fixture
def folder(tmp_path, reference):
    """A working folder with every file that the commands name."""
    output = reference / "sampler-output"
    (tmp_path / "output").symlink_to(output / "cmdstan_k3")
    for path in output.glob("cmdstan_k3/*.csv"):
        for name in (path.name, path.name.replace("mix_", "fit.")):
            (tmp_path / name).symlink_to(path)
    (tmp_path / "draws.csv").symlink_to(reference / "misread/long_format.csv")
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_the_commands_run(page, folder, own_service):
    service = own_service("--end-after=0").start()
    for chain in range(4):
        with sr.Publisher(service.address, "galaxy", chain, chains=4, components=["w[k]", "mu[k]"]) as sender:
            sender.send_many(switching_mixture(chain))
    environment = os.environ | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "STREAMRELABEL_ADDRESS": service.address,
        "STREAMRELABEL_STORE": str(service.store),
    }
    for command in commands(page):
        _, name, *arguments = shlex.split(command, comments=True)
        if name == "serve":  # it would take the user's own ports, so it is only parsed
            with pytest.MonkeyPatch.context() as patch:
                patch.chdir(folder)
                main.get_command(None, name).make_context(name, arguments)
        else:
            settings = {"cwd": folder, "env": environment, "timeout": DEADLINE, "input": "y\n"}
            done = subprocess.run(command, shell=True, capture_output=True, text=True, **settings)
            assert done.returncode == 0, f"{command}\n{done.stderr}"


def test_the_readmes_sampler_reaches_its_subscriber(service, monkeypatch, capsys):
    monkeypatch.setenv("STREAMRELABEL_ADDRESS", service.address)
    sampler = zip(*switching_mixture(0).values(), strict=True)
    exec(block_with("README.md", "python", "sr.Publisher"), {"sr": sr, "sampler": sampler})
    assert len(capsys.readouterr().out.splitlines()) == 500


def test_finished_draws_are_relabelled_in_python():
    xarray = pytest.importorskip("xarray")
    values = {name: (("chain", "draw", "cluster"), each[None]) for name, each in switching_mixture(0).items()}
    values["z"] = ("chain", "draw", "observation"), values["mu"][1].argsort(axis=2)
    names = {"idata": xarray.DataTree.from_dict({"posterior": xarray.Dataset(values)})}
    exec(block_with("docs/export.md", "python", "sr.relabel"), names)
    assert names["relabelled"]["posterior"]["mu"].std("draw").max() < 0.3


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text("utf-8")):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
