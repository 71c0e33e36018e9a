"""Whole posteriors, scored by Stephens' loss over that of his offline algorithm."""

import subprocess
import sys

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.kinds import KINDS
from tests.methods import posteriors
from tests.methods.posteriors import loss_ratios, normal_probabilities, relabel

NORMAL = ["w[k]", "mu[k]", "var[k]"]
TURNS = (None, 1)  # one chain after another, and interleaved draw by draw


def load(reference, name):
    with np.load(reference / "posteriors" / f"{name}.npz") as file:
        return {name: file[name] for name in ("w", "mu", "var")}, file["x"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["galaxy_k6", "paper_k3", "paper_k5"])
def test_online_methods_come_close_to_offline_stephens(reference, name):
    values, x = load(reference, name)
    stephens = [relabel(values, NORMAL, turn, method="stephens", data=x) for turn in TURNS]
    robust = [relabel(values, NORMAL, turn) for turn in TURNS]

    ratios = loss_ratios(normal_probabilities(values | {"x": x}), stephens + robust)
    assert ratios[:2].max() <= 1.01
    assert ratios[2:].max() <= 1.08


@pytest.mark.slow
@pytest.mark.parametrize("turn", TURNS)
def test_empty_components_do_not_pull_the_slow_galaxies(reference, turn):
    values, _ = load(reference, "galaxy_k6")
    mu = np.take_along_axis(values["mu"], relabel(values, NORMAL, turn), 2).reshape(-1, 6)
    slow = mu[:, np.median(mu, axis=0).argmin()]
    assert slow.mean() == pytest.approx(9.71, abs=0.05)
    assert slow.std() < 0.4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (posteriors.multivariate, 1.15),
        (posteriors.latent_class, 1.15),
        (posteriors.hidden_markov, 1.15),
        (posteriors.overfitted, 1.25),
        (posteriors.sparse, 1.25),
        (posteriors.dirichlet_process, 1.6),
    ],
)
def test_robust_does_well_on_other_models(model, limit):
    def scores(seed):
        values, components, z, p = model(seed, draws=250)
        untouched = np.broadcast_to(np.arange(p.shape[-1]), (*z.shape[:2], p.shape[-1]))
        labellings = [relabel(values, components), relabel(values | {"z": z}, components, 25, labels="z")]
        return loss_ratios(p, [*labellings, untouched])

    *ours, raw = np.mean([scores(10), scores(11)], axis=0)
    assert max(ours) < limit < raw


@pytest.mark.slow
def test_the_script_prints_the_rows_and_columns_of_the_page():
    command = [sys.executable, ROOT / "scripts" / "score_methods.py", "--seeds=1", "--draws=30"]
    header, _, *rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    page = (ROOT / "docs" / "methods.md").read_text()
    assert header in page
    assert len(rows) == 10
    for row in rows:
        name, raw, robust, *_ = row.strip("| ").split(" | ")
        assert f"| {name} |" in page
        assert 1 <= float(robust) < float(raw)


@pytest.mark.slow
def test_the_script_scores_the_default_on_every_kind_with_a_truth():
    command = [sys.executable, ROOT / "scripts" / "score_methods.py", "--kinds", "--seeds=1", "--draws=30"]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [row.split()[0] for row in rows] == [name for name, kind in KINDS.items() if kind.has_truth]
