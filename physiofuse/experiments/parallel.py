"""The `parallel` keys: models one after another, side by side on this machine, or as a SLURM job array."""

import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Lock
from typing import Any, Literal, TypeVar

import torch
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt, StrictBool

from physiofuse.experiments import slurm
from physiofuse.experiments.workers import Failure, Guarded, Worker, warm_up
from physiofuse.support.errors import PhysiofuseError, counted, first_line, listed, require, shown
from physiofuse.support.progress import bar, log
from physiofuse.support.settings import Settings
from physiofuse.training.hardware import ANYWHERE, Trainer

T = TypeVar("T")

_THREADS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
_LARGEST_ARRAY = 1000  # SLURM's default MaxArraySize is 1001


class Parallel(Settings):
    """`conf/parallel/` explains the keys."""

    name: Literal["none", "local", "slurm"]
    jobs: PositiveInt | None = None
    cluster: Literal["slurm", "local"] = "slurm"
    partition: str | None = None
    account: str | None = None
    timeout_min: PositiveInt | None = None
    gpus: NonNegativeInt | None = None
    cpus: PositiveInt | None = None
    mem_gb: PositiveFloat | None = None
    sbatch: dict[str, StrictBool | str] | None = None
    setup: tuple[str, ...] | None = None

    @contextmanager
    def workers(self, trainer: Trainer, folder: Path, how_to_resume: str) -> Iterator["Workers"]:
        """Choose the devices, and hold the workers. `folder` receives the scripts and logs of SLURM jobs."""
        if self.name != "none" and trainer.strategy != "auto":
            raise PhysiofuseError(
                f"parallel={self.name} gives each model one device, and trainer=ddp several. Choose one."
            )
        kind = {"none": Workers, "local": _Processes, "slurm": _JobArray}[self.name]
        with closing(kind(self, trainer, folder, how_to_resume)) as workers:
            yield workers


class Workers:
    """Runs tasks in this process. `trainer` is for their models, and `where` says where they run."""

    def __init__(self, settings: Parallel, trainer: Trainer, folder: Path, how_to_resume: str) -> None:
        self.settings, self.trainer, self.folder, self.how_to_resume = settings, trainer, folder, how_to_resume
        self.where = self.start()

    def start(self) -> str:
        return str(self.trainer.place())

    def close(self) -> None:
        pass

    def as_finished(self, tasks: Mapping[str, Callable[[], Any]]) -> Iterator[tuple[str, Any]]:
        return ((name, task()) for name, task in tasks.items())

    def run(self, tasks: Mapping[str, Callable[[], T]], title: str) -> Iterator[tuple[str, T]]:
        """Each task's name and result, as they come. A worker's failure is raised once the others have finished."""
        failures = {}
        with bar(title, len(tasks)) as advance:
            for name, result in self.as_finished(tasks):
                advance()
                if isinstance(result, Failure):
                    failures[name] = result.reason
                    log.warning(f"{name} failed: {result.reason}.")
                else:
                    yield name, result
        if failures:
            reason = next(iter(failures.values()))
            raise PhysiofuseError(
                f"{listed(failures)} failed: {reason}.\nAll that finished is kept. {self.how_to_resume}"
            )


class _Processes(Workers):
    """Each worker is a pool of its own, since a pool gives up all its tasks when one process dies."""

    def start(self) -> str:
        from joblib import cpu_count

        gpus = self.trainer.gpus(spread=True)
        jobs = self.settings.jobs or len(gpus) or cpu_count(only_physical_cores=True)
        self.trainer = self.trainer.replace(**{**ANYWHERE, "accelerator": "cuda" if gpus else "cpu"})
        threads = max(1, min(torch.get_num_threads(), cpu_count()) // jobs)
        self.environments = [dict.fromkeys(_THREADS, str(threads)) for _ in range(jobs)]
        for number, environment in enumerate(self.environments if gpus else []):
            index, visible = gpus[number % len(gpus)].index, os.environ.get("CUDA_VISIBLE_DEVICES")
            environment["CUDA_VISIBLE_DEVICES"] = visible.split(",")[index].strip() if visible else str(index)
        self.workers: dict[int, Worker] = {}
        self.faults, self.lock = dict.fromkeys(range(jobs), 0), Lock()
        self.free: SimpleQueue[int] = SimpleQueue()
        self.threads, self.closed = ThreadPoolExecutor(jobs), False
        for number in range(jobs):
            self.free.put(number)
        for number in range(min(jobs, 8)):  # any others start when there is work for them
            self._submit(number, warm_up)
        devices = ", ".join(map(str, gpus[:jobs])) or "cpu"
        return f"{devices}, {counted(jobs, 'model')} at a time with {counted(threads, 'thread')} each"

    def _submit(self, number: int, task: Callable[[], Any]) -> Future[Any]:
        with self.lock:  # so that no worker starts once `close` has begun
            if self.closed:
                raise PhysiofuseError("The run was stopped.")
            if number not in self.workers:
                self.workers[number] = Worker(self.environments[number])
            return self.workers[number].submit(task)

    def _in_a_worker(self, task: Callable[[], Any]) -> Any:
        number, result = self.free.get(), None
        try:
            result = self._submit(number, Guarded(task)).result()
        except BrokenExecutor:
            remedy = "If memory ran out, lower parallel.jobs; parallel=none shows any other cause"
            result = Failure(f"its worker died. {remedy}", of_machine=True)
        finally:
            self._release(number, is_spoiled=isinstance(result, Failure) and result.of_machine)
        return result

    def _release(self, number: int, *, is_spoiled: bool) -> None:
        """A spoiled worker is replaced. After two in a row, as on a full GPU, the others take over its work."""
        if is_spoiled:
            self.workers.pop(number).kill()
        with self.lock:
            self.faults[number] = self.faults[number] + 1 if is_spoiled else 0
            if self.faults[number] > 1 and len(self.faults) > 1:
                del self.faults[number]
            else:
                self.free.put(number)

    def as_finished(self, tasks: Mapping[str, Callable[[], Any]]) -> Iterator[tuple[str, Any]]:
        names = {self.threads.submit(self._in_a_worker, task): name for name, task in tasks.items()}
        return ((names[future], future.result()) for future in as_completed(names))

    def close(self) -> None:
        with self.lock:
            self.closed = True
        self.threads.shutdown(wait=False, cancel_futures=True)
        for worker in list(self.workers.values()):
            worker.kill()


class _JobArray(Workers):
    def start(self) -> str:
        require("submitit", "slurm")
        if self.settings.cluster == "slurm" and not shutil.which("sbatch"):
            raise PhysiofuseError(
                "parallel=slurm finds no sbatch here. Start it on the cluster, or use parallel=local."
            )
        self.trainer = self.trainer.replace(devices=1)
        self.submitted: list[Any] = []
        return f"SLURM jobs, whose scripts and logs are in {shown(self.folder / 'slurm')}"

    def executor(self) -> Any:
        import submitit

        own = self.settings
        executor = submitit.AutoExecutor(self.folder / "slurm", cluster=own.cluster)
        options = {
            "name": "physiofuse",
            "timeout_min": own.timeout_min,
            "gpus_per_node": own.gpus or None if own.cluster == "slurm" else None,
            "cpus_per_task": own.cpus,
            "mem_gb": own.mem_gb,
            "slurm_partition": own.partition,
            "slurm_account": own.account,
            "slurm_array_parallelism": own.jobs,
            "slurm_setup": list(own.setup or ()),
        }
        executor.update_parameters(**slurm.with_options(options, own.sbatch or {}))
        return executor

    def as_finished(self, tasks: Mapping[str, Callable[[], Any]]) -> Iterator[tuple[str, Any]]:
        from submitit.helpers import as_completed

        is_local, names = self.settings.cluster == "local", list(tasks)
        size = (self.settings.jobs or 1) if is_local else _LARGEST_ARRAY  # the local executor starts all at once
        for some in (names[first : first + size] for first in range(0, len(names), size)):
            try:
                with slurm.outside_any_job():
                    self.submitted = self.executor().submit_array([Guarded(tasks[name]) for name in some])
            except RuntimeError as error:
                raise PhysiofuseError(
                    f"SLURM refused the jobs: {first_line(error)}. Check the parallel keys."
                ) from None
            ended = as_completed(self.submitted, poll_frequency=0.2) if is_local else slurm.as_ended(self.submitted)
            for job in ended:
                yield some[self.submitted.index(job)], self._result(job)
            self.submitted = []

    def _result(self, job: Any) -> Any:
        if job.paths.result_pickle.exists():
            with suppress(RuntimeError):
                return job.result()
        job.cancel(check=False)  # or it might run on later, unattended
        return Failure(f"job {job.job_id} ended as {job.state}; see {shown(job.paths.stderr)}")

    def close(self) -> None:
        for job in self.submitted:
            job.cancel(check=False)
