"""Which GPUs torch can really use, found by running a kernel, and why it cannot use the others."""

import re
import shutil
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import torch

from physiofuse.support.errors import PhysiofuseError, first_line
from physiofuse.support.progress import log
from physiofuse.support.stopping import new_processes_ignore_ctrl_c

_TABLE = "docs/scaling.md says which build of torch suits which driver and GPU."


@dataclass(frozen=True)
class Gpu:
    """`problem` says why torch cannot use it, and what to do. It is empty for one that works."""

    index: int
    name: str
    problem: str = ""

    def __str__(self) -> str:
        return f"cuda:{self.index} ({self.name})"


def try_gpu(index: int) -> Gpu:
    """`torch.cuda.is_available()` is no test: once Lightning is imported, it only asks whether a GPU is present."""
    try:
        with warnings.catch_warnings(action="ignore"), torch.cuda.device(index):
            torch.ones(2, device=torch.device("cuda", index)).sum().item()
            return Gpu(index, torch.cuda.get_device_name(index))
    except (RuntimeError, AssertionError) as error:
        if re.search("driver", str(error), re.I):
            remedy = f"It needs a driver for CUDA {torch.version.cuda}: update that, or take another build. {_TABLE}"
        elif re.search("no kernel image|not compatible", str(error)):
            remedy = f"This torch has no kernels for that GPU: take another build. {_TABLE}"
        else:
            remedy = "See nvidia-smi for whether it is busy, or choose another with trainer.devices or --device."
        return Gpu(index, "", f"torch {torch.__version__} cannot use cuda:{index}: {first_line(error)}. {remedy}")


@cache
def try_gpus(indices: tuple[int, ...], apart: bool) -> list[Gpu]:
    """`apart` tries them in a passing process, so that this one holds no memory on GPUs that others will use."""
    if not apart:
        return list(map(try_gpu, indices))
    from joblib.externals.loky import ProcessPoolExecutor

    with ProcessPoolExecutor(1) as process:
        with new_processes_ignore_ctrl_c():
            tried = process.map(try_gpu, indices)
        return list(tried)


def working_gpus(indices: Sequence[int] | None, *, wanted_by: str | None, apart: bool = False) -> list[Gpu]:
    """The GPUs that work among `indices`, by default all. Having none is an error if a setting is `wanted_by`."""
    count = torch.cuda.device_count()
    if count and (absent := [index for index in indices or () if index >= count]):
        raise PhysiofuseError(f"There is no cuda:{absent[0]}: torch sees GPUs 0 to {count - 1}. Choose among those.")
    gpus = try_gpus(tuple(range(count) if indices is None else indices), apart) if count else []
    problems = [gpu.problem for gpu in gpus if gpu.problem]
    if not count and torch.version.cuda is None and shutil.which("nvidia-smi"):
        problems = [
            f"This machine has an NVIDIA driver, but torch {torch.__version__} is a build for the CPU. {_TABLE}"
        ]
    working = [gpu for gpu in gpus if not gpu.problem]
    if wanted_by and (not working or (problems and indices is not None)):
        reason = problems[0] if problems else f"torch {torch.__version__} finds none. Check the driver, or use the CPU."
        raise PhysiofuseError(f"{wanted_by} asks for a GPU. {reason}")
    for problem in problems:
        _warn_once(problem)
    return working


@cache
def _warn_once(problem: str) -> None:
    log.warning(problem)


def device_for(name: str | torch.device | None) -> torch.device:
    """The device that a user names, once it is known to work. None takes a GPU if there is one."""
    if name is None or str(name) == "auto":
        return torch.device("cuda", 0) if working_gpus([0], wanted_by=None) else torch.device("cpu")
    try:
        device = torch.device("cuda" if name == "gpu" else name)
    except (RuntimeError, TypeError):
        raise PhysiofuseError(f"{name!r} is no device. Write cpu, cuda, or cuda:1 for another GPU.") from None
    if device.type == "cuda":
        return torch.device("cuda", working_gpus([device.index or 0], wanted_by=f"The device {name}")[0].index)
    if device.type == "mps":
        raise PhysiofuseError("The device mps has no float64, which alignment needs. Use cpu.")
    try:
        torch.ones(1).to(device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise PhysiofuseError(f"The device {name} cannot be used: {first_line(error)}. Use cpu or cuda.") from None
    return device
