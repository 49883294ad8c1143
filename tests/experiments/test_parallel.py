import os
import re
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pandas as pd
import psutil
import pytest

import physiofuse
from physiofuse import PhysiofuseError
from physiofuse.evaluation.runs import read_run
from physiofuse.experiments import auditing, parallel
from physiofuse.experiments.config import resumed
from physiofuse.experiments.overrides import Command
from physiofuse.experiments.sweep.search import search
from physiofuse.experiments.workers import Failure, Guarded
from tests.support import QUICK, TINY_DATA, configure, started, wait_for

LOCAL = ("parallel=local", "parallel.jobs=2", "trainer.accelerator=cpu")
LOGREG = ("experiment=baseline/logreg", *TINY_DATA, *QUICK)


@pytest.fixture(scope="module")
def two_workers():
    config = configure(*LOCAL)
    with config.parallel.workers(config.trainer, Path(), "Resume.") as workers:
        yield workers


@pytest.fixture
def kept_workers(two_workers, monkeypatch):
    """Starting workers takes longer than these runs, so they share two."""
    monkeypatch.setattr(parallel.Parallel, "workers", lambda *_: nullcontext(two_workers))


def test_folds_the_refit_audits_and_sweeps_side_by_side(tmp_path, request):
    fusion = ("experiment=aligned_fusion", *TINY_DATA, *QUICK, "method.aligner.least_coupling=null")
    within = (*LOGREG, "protocol=within_subject", "refit=false")

    def results(folder):
        first, second = (physiofuse.train(*each, folder=folder / each[-1]) for each in (fusion, within))
        audit = physiofuse.audit(*LOGREG, folder=folder / "audit")
        weights = physiofuse.load(first.folder).network.state_dict()
        return (
            first.predictions,
            first.tables["lags"],
            second.predictions,
            audit.table,
            pd.Series([w.sum().item() for w in weights.values()]),
        )

    alone = results(tmp_path / "none")
    request.getfixturevalue("kept_workers")
    assert all(a.equals(b) for a, b in zip(alone, results(tmp_path / "local"), strict=True))
    assert "2 models at a time with 1 thread" in read_run(tmp_path / "local" / fusion[-1]).metrics["device"]

    sweep = ["sweep=hetemotionnet", "experiment=hetemotionnet", *TINY_DATA, "trainer.max_epochs=1", "refit=false"]
    found = search(Command.of([*sweep, "data.n_subjects=6", "sweep.trials=3", "sweep.folds=2"]), tmp_path / "sweep")
    assert (found.trials["state"].tolist(), len(found.winner.predictions) > 0) == (["complete"] * 3, True)

    tasks, done = {"killed": lambda: os.kill(os.getpid(), 9), "wrong": lambda: 1 / 0, "fine": lambda: 7}, []
    with pytest.raises(PhysiofuseError, match=r"^(killed, wrong|wrong, killed) failed: .*\nAll that finished is kept"):
        done.extend(request.getfixturevalue("two_workers").run(tasks, ""))
    assert done == [("fine", 7)]


def test_a_cuda_error_costs_its_process_and_a_full_gpu_its_worker(monkeypatch):
    class Pool:
        """Stands for a process. Those of worker 0 are on a GPU that is full."""

        def __init__(self, _, env, **options):
            self.is_full, self.is_spoiled = env is workers.environments[0], False

        def submit(self, task):
            def fail():
                raise RuntimeError("CUDA out of memory" if self.is_full else "CUDA error: an illegal memory access")

            self.is_spoiled |= task.task is None
            time.sleep(0 if self.is_full else 0.05)
            return Mock(result=Guarded(fail) if self.is_full or self.is_spoiled else task)

        def shutdown(self, kill_workers):
            pass

    config = configure(*LOCAL)
    with monkeypatch.context() as patch:
        patch.setattr(parallel._Processes, "_submit", Mock())
        workers = parallel._Processes(config.parallel, config.trainer, Path(), "")
    monkeypatch.setattr("joblib.externals.loky.ProcessPoolExecutor", Pool)
    found = dict(workers.as_finished({str(n): None if n == 6 else int for n in range(12)}))
    assert sum(isinstance(result, Failure) for result in found.values()) == 3


def test_folds_that_were_spread_over_gpus_resume_on_one_without_ddp():
    Path("config.yaml").write_text(configure(*LOCAL, "trainer.devices=[2,3]").to_yaml())
    assert resumed(Command.of(["parallel=none"]), Path("config.yaml")).trainer.devices == [2]
    assert resumed(Command.of(["parallel=none", "trainer=ddp"]), Path("config.yaml")).trainer.devices == "auto"


def test_a_killed_worker_loses_its_fold_alone_ctrl_c_leaves_no_process_and_the_folder_resumes(cli):
    overrides = ("experiment=baseline/mlp", *TINY_DATA, "protocol.folds=4", "optimizer.patience=null", "refit=false")
    overrides += ("trainer.max_epochs=30", "optimizer.epoch_steps=[8,8]")
    parts = Path("run/.unfinished/parts")
    with started("train", *overrides, *LOCAL, "hydra.run.dir=run") as process:
        wait_for(lambda: len(list(parts.glob("*/classifier.ckpt"))) >= 2, process)
        family = psutil.Process(process.pid).children(recursive=True)
        max(family, key=lambda child: child.memory_info().rss).kill()
        err = ""
        for line in process.stderr:
            err += line
            if "its worker died" in err and "balanced accuracy" in err:
                break
        family += psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        err += process.stderr.read()
    assert (process.returncode, "Traceback" in err, err.splitlines()[-1].startswith("Interrupted. Resume with")) == (
        130,
        False,
        True,
    ), err
    assert len(re.findall(r"fold \d failed: its worker died", err)) == 1
    assert [child for child in psutil.wait_procs(family, 3)[1] if child.status() != psutil.STATUS_ZOMBIE] == []
    status, _, err = cli("train", "hydra.run.dir=run", "parallel=none")
    assert (status, "finished earlier" in err) == (0, True)
    assert read_run("run").predictions.equals(physiofuse.train(*overrides).predictions)


def test_ctrl_c_does_not_reach_a_worker_that_is_still_starting():
    """In a new process, as the first worker also starts Python's resource tracker, which unblocks the signal."""
    program = """
import os, signal, time
from physiofuse.experiments.workers import Worker

worker = Worker({})
answer = worker.submit(os.getpid)
[child] = worker.pool._processes
while not answer.done():
    os.kill(child, signal.SIGINT)
    time.sleep(0.01)
print(answer.result() == child)
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert (ended.stdout, ended.stderr) == ("True\n", "")


def test_slurm_jobs_run_through_submitits_local_executor():
    found = physiofuse.train(*LOGREG, "refit=false", "parallel=slurm", "parallel.cluster=local")
    assert found.predictions.equals(physiofuse.train(*LOGREG, "refit=false").predictions)
    assert len(list(found.folder.glob("slurm/*_log.out"))) == 2


def test_the_batch_script_asks_for_an_array_in_sbatchs_own_words(cli, tmp_path, monkeypatch):
    assert "finds no sbatch" in cli("train", *LOGREG, "parallel=slurm")[2]
    for name in ("sbatch", "srun"):
        (tmp_path / name).write_text(
            '#!/bin/sh\ncp "$1" script.sh\nenv >given\necho "sbatch: error: invalid partition" >&2\nexit 1\n'
        )
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    for name in ("SLURM_JOB_ID", "SLURM_MEM_PER_CPU", "SLURM_CONF", "SBATCH_QOS"):  # as within another job
        monkeypatch.setenv(name, "7")
    options = ("parallel=slurm", "parallel.jobs=3", "parallel.partition=gpu", "+parallel.sbatch.constraint=a100")
    status, _, err = cli("train", *LOGREG, "protocol.folds=4", *options)
    assert (status, "SLURM refused the jobs: sbatch: error: invalid partition" in err) == (1, True)
    assert set(re.findall(r"^S(?:LURM|BATCH)_\w+(?==7)", Path("given").read_text(), re.M)) == {
        "SLURM_CONF",
        "SBATCH_QOS",
    }
    subprocess.run(["bash", "-n", "script.sh"], check=True)
    asked = dict(re.findall(r"^#SBATCH --([\w-]+)=(.*)$", Path("script.sh").read_text(), re.M))
    # As in slurm.schedmd.com/sbatch.html: % limits an array's running tasks, and a bare time is in minutes.
    expected = {"array": "0-3%3", "constraint": "a100", "cpus-per-task": "4", "gpus-per-node": "1", "mem": "16GB"}
    expected |= {"nodes": "1", "partition": "gpu", "time": "240", "signal": "USR2@90", "open-mode": "append"}
    assert expected.items() <= asked.items()
    assert set(asked) - set(expected) == {"job-name", "output", "error", "wckey"}
    assert "%A_%a" in asked["output"]


@pytest.mark.parametrize(
    ("option", "asked", "dropped"),
    [
        ("exclusive=true", "--exclusive", None),
        ("gpus-per-node=a100:1", "--gpus-per-node=a100:1", "--gpus-per-node=1"),
        ("gres=gpu:2", "--gres=gpu:2", "--gpus-per-node=1"),
        ("mem_per_cpu=4G", "--mem-per-cpu=4G", "--mem=16GB"),
    ],
)
def test_an_sbatch_option_replaces_the_default_that_it_clashes_with(option, asked, dropped, tmp_path, monkeypatch):
    stand_ins(tmp_path, monkeypatch, sbatch='cp "$1" script.sh; exit 1')
    config = configure("parallel=slurm", f"+parallel.sbatch.{option}", "parallel.setup=['module load cuda']")
    with pytest.raises(PhysiofuseError, match="refused"), config.parallel.workers(config.trainer, tmp_path, "") as jobs:
        list(jobs.run({"fold 0": int}, "Folds"))
    lines = Path("script.sh").read_text().replace("#SBATCH ", "").splitlines()
    assert (lines.count(asked), dropped in lines, "module load cuda" in lines) == (1, False, True)


def test_a_job_is_awaited_while_it_is_queued_and_is_cancelled_once_it_has_vanished(tmp_path, monkeypatch):
    queue = 'echo >> asked; [ "$(wc -l < asked)" -gt 5 ] || echo 7'  # as if suspended, and then pre-empted for good
    programs = {"sbatch": "echo Submitted batch job 7", "sacct": "exit 1", "scancel": "touch cancelled"}
    stand_ins(tmp_path, monkeypatch, squeue=queue, **programs)
    now = [0.0]
    clock = SimpleNamespace(monotonic=lambda: now[0], sleep=lambda seconds: now.append(now.pop() + seconds))
    monkeypatch.setattr("physiofuse.experiments.slurm.time", clock)
    config = configure("parallel=slurm")
    with (
        pytest.raises(PhysiofuseError, match="job 7 ended"),
        config.parallel.workers(config.trainer, tmp_path, "") as jobs,
    ):
        list(jobs.run({"fold 0": int}, "Folds"))
    assert (250 < now[0] < 330, Path("cancelled").exists()) == (True, True)


def stand_ins(folder, monkeypatch, **programs):
    for name, body in {"srun": "", **programs}.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="reads Linux's list of mapped files")
def test_an_audit_deletes_no_file_that_is_still_mapped(tmp_path, monkeypatch):
    mapped, delete = [], auditing.shutil.rmtree

    def spy(folder, **options):
        mapped.append(str(folder) in Path("/proc/self/maps").read_text())
        delete(folder, **options)

    monkeypatch.setattr(auditing.shutil, "rmtree", spy)
    physiofuse.audit(*LOGREG, folder=tmp_path / "audit")
    assert (mapped, (tmp_path / "audit/.unfinished").exists()) == ([False], False)
