import json

import pytest

from tests.conftest import ROOT

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("in_process"), pytest.mark.timeout(900)]


def test_the_example_runs_and_leaves_a_panel_beside_the_bar_a_table_and_one_figure(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "examples/mixture.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    _, sampled, _, diagnosed, plotted = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    panel = sampled[0]["data"]["text/html"]
    assert 'class="badge converged"' in panel
    assert "Inferred" in panel
    # With ipywidgets, PyMC's bar is a widget that captures and clears output while it is redrawn.
    assert any("application/vnd.jupyter.widget-view+json" in each.get("data", {}) for each in sampled[1:])
    widgets = json.dumps(notebook.metadata["widgets"])
    assert ("Draw" in widgets, "badge" in widgets) == (True, False)
    assert "sigma[high]" in diagnosed[-1]["data"]["text/html"]
    assert ["image/png" in each["data"] for each in plotted if "data" in each] == [True]
    assert (tmp_path / "report.html").exists()
