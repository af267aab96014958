import re
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "tutorials"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def count_plots(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def test_the_index_lists_every_notebook():
    listed = re.findall(r"\((\w+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert listed
    assert listed == [path.name for path in NOTEBOOKS]


@each_notebook
def test_the_stored_notebook_is_one_clean_run(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert count_plots(notebook)
    for cell in cells:
        if "print(" in cell.source and "def " not in cell.source:
            assert cell.outputs, cell.source
    for output in outputs(notebook):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        assert not re.search(r"(^|[\s'\"])(/\w+/|[A-Z]:\\)", output.get("text", ""))


@each_notebook
def test_the_notebook_runs(path, tmp_path, monkeypatch):
    pytest.importorskip("pyscf")
    notebook = nbformat.read(path, as_version=4)
    for cell in code_cells(notebook):
        assert not re.search(r"USE_REAL_DEVICE = (?!False)", cell.source), "It would use a QPU."
    stored_plots = count_plots(notebook)

    # With no folders to search, the only kernel is ipykernel's own, in the running interpreter.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    assert manager.kernel_spec.argv[0] == sys.executable
    monkeypatch.delenv("MPLBACKEND", raising=False)  # It would replace the inline plots.
    client = NotebookClient(notebook, km=manager, resources={"metadata": {"path": str(tmp_path)}})
    client.execute(cleanup_kc=True)

    assert count_plots(notebook) == stored_plots
    messages = "".join(o.text for o in outputs(notebook) if o.get("name") == "stderr")
    assert "UserWarning" not in messages
    assert "RuntimeWarning" not in messages
