"""The manual and the notebooks, run as written."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

from physiofuse.evaluation.runs import read_run
from tests.support import ROOT, configure

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("checkpoints/*.md")])


@pytest.fixture
def installed(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def steps_of(page):
    """The files that a page has its reader write, and the commands that it has them run."""
    text = page.read_text()
    files = re.findall(r"`([\w/.]+)`:\n\n```\w+\n(.*?)```", text, re.S)
    return tuple(files), tuple(re.findall(r"```bash\n(.*?)\n```", text, re.S))


@pytest.mark.usefixtures("installed")
@pytest.mark.parametrize(
    ("files", "commands"),
    list(
        dict.fromkeys(map(steps_of, [ROOT / "docs/extending.md", *sorted(ROOT.glob("tests/fixtures/*/extending.txt"))]))
    ),
)
def test_a_method_and_a_data_set_are_added_by_following_the_manual_of_any_release(tmp_path, files, commands):
    for name, content in files:
        assert content.count("\n") < 45
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    script = " && ".join([*commands, "python use_model.py"])
    done = subprocess.run(script, shell=True, check=True, capture_output=True, text=True)
    assert read_run("grips").metrics["trial"]["balanced_accuracy"] > 0.9
    assert not Path("my_nets.py").exists() or read_run("parts").metrics["trial"]["balanced_accuracy"] > 0.55
    assert " rest " in done.stdout.splitlines()[-1]


@pytest.mark.usefixtures("installed")
def test_each_notebook_runs_and_shows_its_point(tmp_path):
    """They share a kernel, whose start takes long. The first shows a figure there before anything imports pyplot."""
    points = {
        "3_auditing_a_score": ("LEAKAGE", "image/png"),
        "1_aligned_videos": ("lag: 1.5 s", "image/png"),
        "2_your_recordings": ("p_arithmetic",),
    }
    books = {name: nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4).cells for name in points}
    cells = [cell for book in books.values() for cell in (*book, nbformat.v4.new_code_cell("%reset -f"))]
    joined = nbformat.v4.new_notebook()
    joined.cells = cells
    NotebookClient(joined, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    for name, texts in points.items():
        assert all(text in str([cell.get("outputs") for cell in books[name]]) for text in texts), name


@pytest.mark.report
def test_the_tutorial_runs_as_written(cli):
    """The commands run in this process, which spares each its imports. The grid has one seed, and fewer epochs."""
    study, outputs = [], []
    for line in "\n".join(steps_of(ROOT / "docs/tutorial.md")[1]).splitlines():
        if line.startswith("STUDY="):
            study = shlex.split(line.removeprefix("STUDY=").strip("()"))
        elif line.endswith(".py"):
            runpy.run_path(ROOT / line.split()[1], run_name="__main__")
        elif not line.startswith("source"):
            words = shlex.split(line.replace("python train.py", "physiofuse train"))[1:]
            words = [part for word in words for part in (study if word == "${STUDY[@]}" else [word])]
            words = [word for word in words if word != "seed=0,1"]
            words = [word.replace("grid/2", "grid/1") for word in words]
            status, output, errors = cli(*words, *(["trainer.max_epochs=2", "seed=0"] if "-m" in words else []))
            assert status == 0, errors
            outputs.append(output)
    offset, drift = map(float, outputs[2].splitlines()[1].split(",")[1:3])
    assert (offset, drift) == (pytest.approx(-13.2, abs=0.05), pytest.approx(200, abs=10))
    assert all(text in outputs[4] for text in ("Possible leakage", "The figure to report is"))
    assert outputs[4].count("above its controls") == 2
    scores = pd.read_csv("study/models.csv").set_index("experiment")["score"]
    assert (len(scores), scores["baseline/logreg"] > scores["baseline/features"] > 0.6) == (3, True)
    assert pd.read_csv("runs/tutorial/grid/1/importance.csv")["modality"][0] == "eda"
    assert (pd.read_csv("study/p9.csv")["predicted"] == ["rest"] * 12 + ["stress"] * 12).mean() > 0.7


def leads_somewhere(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    if not anchor or not target.exists():
        return target.exists()
    headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
    return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere_and_training_commands_are_valid(page):
    text = page.read_text()
    assert [link for link in re.findall(r"\]\((?!http)([^)]+)\)", text) if not leads_somewhere(link, page)] == []
    for line in re.findall(r"^python train\.py (?:-m )?(experiment=[^#\n]*)", text.replace("\\\n", ""), re.M):
        words = [word.strip("'") for word in line.split() if not word.startswith(("hydra", "trainer=gpu", '"$'))]
        assert configure(
            *(
                word.partition("]")[0] + "]" if "[" in word else word if "{" in word else word.partition(",")[0]
                for word in words
            )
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


def test_predicting_with_wrist_state_imports_no_library_that_only_training_needs(tmp_path):
    (tmp_path / "a.csv").write_text("time (s),EDA (uS)\n" + "".join(f"{n / 4},{2 + n % 7 / 50}\n" for n in range(130)))
    code = """
import sys
from physiofuse.cli import main
main(["predict", "wrist-state", "a.csv"])
print({"numba", "sklearn", "pytorch_lightning", "matplotlib", "mne", "hydra"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    assert ("p_stress" in done.stdout, done.stdout.splitlines()[-1]) == (True, "set()")
