import pytest

from tests.conftest import ROOT

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("in_process"), pytest.mark.timeout(900)]


def test_the_example_runs_and_leaves_a_panel_a_table_and_one_figure(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "examples/mixture.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    _, sampled, _, diagnosed, plotted = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    panel = sampled[0]["data"]["text/html"]
    assert 'class="badge converged"' in panel
    assert "Inferred" in panel
    assert "sigma[2]" in diagnosed[-1]["data"]["text/html"]
    assert ["image/png" in each["data"] for each in plotted if "data" in each] == [True]
    assert (tmp_path / "report.html").exists()
