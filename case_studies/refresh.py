"""Rerun the notebooks and store their outputs, ready to commit: all, or those named."""

import os
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from traitlets.config import Config


def rerun(path: Path) -> nbformat.NotebookNode:
    """Run a copy of the notebook, and keep nothing that belongs to this one run."""
    notebook = nbformat.read(path, as_version=4)
    # With a backend set, the kernel would not store the figures.
    env = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as folder:
        # The kernel warns of unencrypted TCP, which only Windows needs.
        sockets = {} if os.name == "nt" else {"transport": "ipc", "ip": f"{folder}/kernel"}
        client = nbclient.NotebookClient(
            notebook,
            config=Config(KernelManager=sockets),
            record_timing=False,
            coalesce_streams=True,
        )
        client.execute(cwd=folder, env=env)
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not is_progress_bar(output)]
    return notebook


def is_progress_bar(output: nbformat.NotebookNode) -> bool:
    """Whether this is a live display, which appears only if the machine is slow."""
    shown = output.get("data", {})
    return output.output_type == "display_data" and "image/png" not in shown


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        print(path.name, flush=True)
        nbformat.write(rerun(path), path)
