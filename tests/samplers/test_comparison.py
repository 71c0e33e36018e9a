import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from streamrelabel import Relabeller
from streamrelabel.samplers.comparison import METHODS, RAW, Length, compare
from streamrelabel.samplers.datasets import Dataset
from streamrelabel.samplers.examples import EXAMPLES
from streamrelabel.samplers.tables import as_markdown

ROOT = Path(__file__).parents[2]


def run_script(*arguments, root=ROOT):
    command = [sys.executable, root / "scripts" / "compare", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def first_table(markdown):
    header, _, *rows = re.search(r"(\|.*\n)+", markdown)[0].splitlines()
    _, *columns = (cell.strip() for cell in header.split("|")[1:-1])
    cells = ([cell.strip() for cell in row.split("|")[1:-1]] for row in rows)
    return {method: dict(zip(columns, rest, strict=True)) for method, *rest in cells}


def ours(cell):
    return float(cell.split()[0].removesuffix("%"))


def test_every_method_undoes_forced_switching_of_separate_groups():
    z = np.repeat([0, 1, 2], [30, 50, 20])
    truth = {"w": np.array([0.3, 0.5, 0.2]), "mu": np.array([10.0, -10.0, 0.0]), "var": np.ones(3), "z": z}
    dataset = Dataset(np.random.default_rng(0).normal(truth["mu"][z]), truth)
    example = replace(EXAMPLES["paper-k3"], load=lambda: dataset, forced_switching=True)

    outcomes = compare(example, Length(2000, 500), seed=0).outcomes

    assert outcomes[RAW].total_variance > 100
    for method in METHODS:
        assert outcomes[method].matrix.tolist() == np.diag([30, 50, 20]).tolist(), method
        assert outcomes[method].total_variance < outcomes[RAW].total_variance / 10, method
        np.testing.assert_allclose(outcomes[method].estimates["mu"], truth["mu"], atol=1, err_msg=method)
    assert outcomes["robust"].kl < 0.1 < outcomes[RAW].kl


@pytest.mark.parametrize("method", ["minvar", "kmeans"])
def test_the_running_tallies_equal_a_calculation_on_all_draws(method):
    example, length, progress = EXAMPLES["galaxy"], Length(100, 14_000), []
    comparison = compare(example, length, seed=1, methods=[method], advance=progress.append)

    values, logp = example.chain(1).draw(sum(length))
    values, logp = {name: each[100:] for name, each in values.items()}, logp[100:]
    block = Relabeller(**example.options(method)).update_many(values, logp=logp)
    kept = {name: each[~block.flagged] for name, each in block.values.items()}
    table = np.hstack([kept["w"], kept["mu"], kept["var"]])
    occupied = [len(set(z)) == 6 for z in kept["z"].tolist()]
    order = kept["mu"].mean(axis=0).argsort()

    outcome = comparison.outcomes[method]
    assert len(progress) > 2
    assert sum(progress) == sum(length)
    assert outcome.excluded == pytest.approx(block.flagged.mean())
    assert outcome.total_variance == pytest.approx(np.cov(table.T).trace())
    assert outcome.occupied_variance == pytest.approx(np.cov(table[occupied].T).trace())
    np.testing.assert_allclose(outcome.estimates["var"], kept["var"].mean(axis=0)[order])
    np.testing.assert_allclose(outcome.membership, (kept["z"][:, :, None] == order).mean(axis=0))
    np.testing.assert_array_equal(comparison.reference["mu"], np.sort(values["mu"][logp.argmax()]))


def test_a_method_that_keeps_no_draw_is_reported():
    comparison = compare(EXAMPLES["galaxy"], Length(0, 10), seed=0, methods=["minvar"])
    markdown = as_markdown("galaxy", replace(comparison, methods=["minvar", "kmeans"]))
    assert "kmeans excluded every draw" in markdown


def test_methods_with_equal_estimates_share_a_row():
    comparison = compare(EXAMPLES["galaxy"], Length(0, 10), seed=0, methods=["minvar", "celeux"])
    comparison.outcomes["celeux"] = comparison.outcomes["minvar"]
    measures, estimates = as_markdown("galaxy", comparison).split("Posterior means")
    assert list(first_table(measures)) == [RAW, "minvar", "celeux"]
    assert any(label.endswith("minvar, celeux") for label in first_table(estimates))


@pytest.mark.slow
def test_the_quick_comparison_covers_all_methods_and_examples(tmp_path):
    result = run_script("--quick", "--plots", tmp_path)
    assert result.returncode == 0, result.stderr

    sections = {each.partition("\n")[0]: each for each in result.stdout.split("## ")[1:]}
    tables = {name: first_table(sections[example.title]) for name, example in EXAMPLES.items()}
    for name, table in tables.items():
        assert list(table) == [RAW, *METHODS]
        assert ours(table["minvar"]["total variance"]) < ours(table[RAW]["total variance"])
        assert imread(tmp_path / f"comparison-{name}.png").std() > 0.05
    assert ours(tables["galaxy"]["kmeans"]["excluded"]) > 0
    assert tables["galaxy"]["minvar"]["total variance"].endswith("(38.52)")
    for method in METHODS:
        assert ours(tables["potts"][method]["total variance"]) < 0.002, method
        assert ours(tables["potts"][method]["misclassified"]) < 5, method


@pytest.mark.slow
def test_updating_the_page_replaces_only_that_examples_tables(tmp_path):
    (tmp_path / "scripts").mkdir()
    shutil.copy(ROOT / "scripts" / "compare", tmp_path / "scripts")
    page = tmp_path / "docs" / "comparison.md"
    page.parent.mkdir()
    before, after = "Text\n<!-- paper-k3 -->\n", "\n<!-- /paper-k3 -->\n<!-- galaxy -->old<!-- /galaxy -->\n"
    page.write_text(f"{before}stale{after}")

    result = run_script("paper-k3", "--update-docs", root=tmp_path)

    tables = result.stdout.partition("\n")[2].strip()
    assert "60,000 draws" in tables, result.stderr
    assert page.read_text() == f"{before}\n{tables}\n{after}"
    assert (page.parent / "images" / "comparison-paper-k3.png").exists()


@pytest.mark.slow
def test_a_quick_run_cannot_overwrite_the_page():
    result = run_script("--quick", "--update-docs")
    assert result.returncode == 2
    assert "no other option" in result.stderr
