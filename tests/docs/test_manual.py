"""The manual and the notebooks, run as written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from physiofuse.evaluation.runs import read_run
from tests.support import ROOT, configure

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("checkpoints/*.md")])


@pytest.fixture
def installed(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.usefixtures("installed")
def test_a_method_and_a_data_set_are_added_by_following_the_manual(tmp_path):
    page = (ROOT / "docs/extending.md").read_text()
    for name, content in re.findall(r"`([\w/.]+)`:\n\n```\w+\n(.*?)```", page, re.S):
        assert content.count("\n") < 45
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    (line,) = re.findall(r"```bash\n(.*?)\n```", page)
    done = subprocess.run(f"{line} && python use_model.py", shell=True, check=True, capture_output=True, text=True)
    assert read_run("grips").metrics["trial"]["balanced_accuracy"] > 0.9
    assert " rest " in done.stdout.splitlines()[-1]


@pytest.mark.usefixtures("installed")
@pytest.mark.parametrize(
    ("name", "result"),
    [("1_aligned_videos", "lag: 1.5 s"), ("2_your_recordings", "p_arithmetic"), ("3_auditing_a_score", "LEAKAGE")],
)
def test_each_notebook_runs_and_shows_its_point(tmp_path, name, result):
    notebook = nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = str([cell.get("outputs") for cell in notebook.cells])
    assert result in shown
    assert "image/png" in shown or name == "2_your_recordings"


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere_and_training_commands_are_valid(page):
    text = page.read_text()
    links = [link.partition("#")[0] for link in re.findall(r"\]\((?!http)([^)]+)\)", text)]
    assert [link for link in links if not (page.parent / link).exists()] == []
    for line in re.findall(r"^python train\.py (?:-m )?(experiment=[^#\n]*)", text.replace("\\\n", ""), re.M):
        words = [word.strip("'") for word in line.split() if not word.startswith(("hydra", "trainer=gpu"))]
        assert configure(
            *(word.partition("]")[0] + "]" if "[" in word else word.partition(",")[0] for word in words)
        ).name


def test_help_and_import_load_neither_torch_nor_lightning():
    code = """
import contextlib, sys, physiofuse
from physiofuse.cli import main
for arguments in (["--help"], ["predict", "--help"], ["audit", "--help"], ["inspect", "--help"]):
    with contextlib.suppress(SystemExit):
        main(arguments)
print({"torch", "pytorch_lightning"} & set(sys.modules))
"""
    assert subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout.endswith(
        "set()\n"
    )
