"""Every vignette runs as a notebook, at a small size, and its page shows the same text and code."""

import importlib.util
import os
import re
import shutil
from pathlib import Path

import jupytext
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
VIGNETTES = sorted((ROOT / "vignettes").glob("*.py"))
PAGES = ROOT / "docs" / "vignettes"


def r_is_absent():
    found = shutil.which("R") or os.environ.get("R_HOME")
    return not found or importlib.util.find_spec("rpy2") is None


def test_the_vignettes_are_found():
    assert len(VIGNETTES) >= 5


@pytest.mark.parametrize(
    "path", [path for path in VIGNETTES if path.stem[0].isdigit()], ids=lambda path: path.stem
)
def test_the_page_is_the_vignette(path):
    page = (PAGES / f"{path.stem[3:]}.md").read_text(encoding="utf-8")
    for image in re.findall(r"^!\[.*\]\((.*)\)$", page, re.MULTILINE):
        assert (PAGES / image).is_file()
    results = r"^(?:```text\n(?s:.*?)^```|!\[.*|<!--.*|```(?:python)?)$"
    shown = re.sub(results, "", page, flags=re.MULTILINE)
    written = "\n".join(cell.source for cell in jupytext.read(path, fmt="py:percent").cells)
    assert shown.split() == written.split(), f"Run python docs/vignettes/make.py {path}"


@pytest.mark.slow
@pytest.mark.parametrize("path", VIGNETTES, ids=lambda path: path.stem)
def test_vignette_runs(path, tmp_path, monkeypatch):
    if "_r" in path.stem and r_is_absent() and os.environ.get("CRRR_REQUIRE_R") != "1":
        pytest.skip("needs R and rpy2")
    monkeypatch.setenv("CRRR_VIGNETTE_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = jupytext.read(path, fmt="py:percent")
    resources = {"metadata": {"path": str(tmp_path)}}
    NotebookClient(notebook, timeout=600, kernel_name="python3", resources=resources).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert outputs
    if ".plot(" in path.read_text(encoding="utf-8"):
        assert any("image/png" in output.get("data", {}) for output in outputs)
