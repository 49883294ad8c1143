"""Choosing a GPU, and training on one: on an imitated device, with torch's CUDA calls imitated, and on a real one."""

import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest
import torch

import physiofuse
from physiofuse import PhysiofuseError
from physiofuse.evaluation.runs import read_run
from physiofuse.training import devices
from tests.support import QUICK, ROOT, TINY_DATA, configure

OLD_DRIVER = RuntimeError("The NVIDIA driver on your system is too old (found version 12040).")
OLD_GPU = RuntimeError("CUDA error: no kernel image is available for execution on the device")
RECORDING = ROOT / "tests/fixtures/version_1/recording.csv"


def test_every_method_works_on_the_imitated_device():
    arguments = [sys.executable, "-m", "pytest", "-x", "-p", "no:cacheprovider", "tests/training/on_imitation.py"]
    done = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:]


@pytest.fixture
def gpus(monkeypatch):
    """Fits the machine with GPUs, each of which works (None) or raises. Returns the list of those tried."""
    tried, ones = [], torch.ones

    def fit(*faults):
        def kernel(*size, device=None, **options):
            if getattr(device, "type", None) != "cuda":
                return ones(*size, device=device, **options)
            tried.append(device.index)
            if faults[device.index]:
                raise faults[device.index]
            return ones(*size)

        monkeypatch.setattr(torch, "ones", kernel)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: len(faults))
        monkeypatch.setattr(torch.cuda, "device", lambda index: nullcontext())
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda index: "A100")
        return tried

    devices.try_gpus.cache_clear()
    devices._warn_once.cache_clear()
    yield fit
    devices.try_gpus.cache_clear()


@pytest.mark.parametrize(("fault", "remedy"), [(OLD_DRIVER, "update that"), (OLD_GPU, "no kernels for that GPU")])
def test_a_gpu_that_torch_cannot_use_is_tried_once_and_explained(cli, gpus, fault, remedy):
    tried, small = gpus(fault), ("experiment=baseline/logreg", *TINY_DATA, *QUICK)
    status, _, err = cli("train", *small, "hydra.run.dir=run")
    assert (status, tried, err.count(remedy), "on cpu" in err) == (0, [0], 1, True)
    metrics = read_run("run").metrics
    assert {metrics["device"], *(fold["device"] for fold in metrics["folds"])} == {"cpu"}
    status, _, err = cli("train", *small, "trainer=gpu")
    assert (status, remedy in err, len(err.splitlines())) == (1, True, 1)


def test_a_chosen_gpu_is_the_only_one_touched(gpus):
    tried = gpus(None, None)
    placement = configure("trainer.devices=[1]").trainer.place()
    assert (tried, str(placement), placement.device) == ([1], "cuda:1 (A100)", torch.device("cuda", 1))
    with pytest.raises(PhysiofuseError, match="There is no cuda:2"):
        configure("trainer.devices=[2]").trainer.place()


@pytest.mark.parametrize("how", [("trainer=ddp",), ("parallel=local",)])
def test_the_main_process_keeps_off_gpus_that_others_train_on(gpus, monkeypatch, tmp_path, how):
    from joblib.externals import loky

    tried, started = gpus(None, None), []

    class Pool:
        def __init__(self, count, env=None, **_):
            started.append(env and env["CUDA_VISIBLE_DEVICES"])

        __enter__, __exit__, submit, shutdown = (lambda self: self), *[lambda *_, **__: None] * 3

        def map(self, function, indices):
            return [devices.Gpu(index, "A100") for index in indices]

    monkeypatch.setattr(loky, "ProcessPoolExecutor", Pool)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,6")
    config = configure(*how)
    with config.parallel.workers(config.trainer, tmp_path, "") as workers:
        assert (tried, workers.where.startswith("cuda:0 (A100), cuda:1 (A100)")) == ([], True)
    if how == ("trainer=ddp",):
        assert (config.trainer.place().device.type, config.trainer.place().arguments()["devices"]) == ("cpu", [0, 1])
    else:
        assert (started, workers.trainer.accelerator) == ([None, "4", "6"], "cuda")


@pytest.mark.parametrize("command", ["predict", "align"])
@pytest.mark.parametrize(("device", "cause"), [("cuda", "finds none"), ("mps", "no float64"), ("GPU", "is no device")])
def test_a_device_that_cannot_be_used_is_a_short_error(cli, gpus, command, device, cause):
    gpus()
    status, _, err = cli(command, "eegmat-aligned-fusion", RECORDING, "--device", device)
    assert (status, cause in err, len(err.splitlines())) == (1, True, 1)


def test_where_a_job_runs_is_no_part_of_its_identity(monkeypatch):
    for name, value in {"SLURM_NTASKS": "4", "SLURM_NTASKS_PER_NODE": "4", "SLURM_JOB_NAME": "job"}.items():
        monkeypatch.setenv(name, value)
    first, second = configure("trainer.devices=[0]"), configure("trainer.devices=2", "parallel=slurm")
    assert first.identity() == second.identity()
    assert second.differences(first.to_dict()) == []
    assert configure("trainer.devices=2", "+trainer.deterministic=false").trainer.place().processes == 2


@pytest.mark.cuda
@pytest.mark.parametrize("experiment", ["aligned_fusion", "hetemotionnet"])
def test_on_a_gpu_streamed_features_and_folds_side_by_side_give_the_same(experiment, monkeypatch):
    overrides = (f"experiment={experiment}", *TINY_DATA, *QUICK, "trainer.accelerator=gpu", "refit=false")
    runs = [physiofuse.train(*overrides), physiofuse.train(*overrides, "parallel=local")]
    monkeypatch.setattr("physiofuse.training.feeding.room", lambda device: 0)
    runs.append(physiofuse.train(*overrides))
    assert all(run.metrics["folds"][0]["device"].startswith("cuda") for run in runs)
    assert all(np.allclose(run.predictions["p_low"], runs[0].predictions["p_low"], atol=0.02) for run in runs)
