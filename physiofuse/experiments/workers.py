"""A worker process, and what runs inside it."""

import os
import signal
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from physiofuse.support.errors import PhysiofuseError, first_line, is_machine_fault, is_out_of_memory
from physiofuse.support.process import tune_process
from physiofuse.support.stopping import new_processes_ignore_ctrl_c


@dataclass(frozen=True)
class Failure:
    """`of_machine` marks one after which the process cannot be trusted, as a CUDA error outlasts its task."""

    reason: str
    of_machine: bool = False


@dataclass(frozen=True)
class Guarded:
    """A task whose error comes back as a value."""

    task: Callable[[], Any]

    def __call__(self) -> Any:
        try:
            return self.task()
        except PhysiofuseError as error:
            return Failure(str(error).rstrip("."), is_machine_fault(error))
        except Exception as error:
            remedy = (
                "Lower parallel.jobs or optimizer.batch_size"
                if is_out_of_memory(error)
                else "parallel=none shows where"
            )
            return Failure(f"{type(error).__name__}: {first_line(error)}. {remedy}", is_machine_fault(error))

    def checkpoint(self) -> Any:
        """Asked by submitit at a time limit or a pre-emption. The task is queued again, and resumes by itself."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)


class Worker:
    """One process, with `environment` added to its variables. It starts with its first task."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        self.pool = ProcessPoolExecutor(1, initializer=_enter, initargs=(os.getpid(),), env=environment)

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        with new_processes_ignore_ctrl_c():
            future: Future[Any] = self.pool.submit(task)
        return future

    def kill(self) -> None:
        self.pool.shutdown(kill_workers=True)


def _enter(parent: int) -> None:
    """Leave Ctrl-C and the terminal to `parent`, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_process()
    from physiofuse.support.progress import hide_bars

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    hide_bars()
    threading.Thread(target=watch, daemon=True).start()


def warm_up() -> None:
    """Import while the main process is still reading."""
    for name in ("physiofuse.experiments.jobs", "physiofuse.training.classifier"):
        import_module(name)
