"""What submitit leaves to its caller: options that replace the defaults, and knowing when a job is dead."""

import os
import re
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

# An option of sbatch, and the setting of submitit that it replaces.
_REPLACES = {
    r"gpus|gpus_per_(node|task|socket)|gres": "gpus_per_node",
    r"mem|mem_per_[cg]pu": "mem_gb",
    r"cpus_per_(task|gpu)": "cpus_per_task",
    "time": "timeout_min",
    "partition": "slurm_partition",
    "account": "slurm_account",
    "job_name": "name",
}
_QUEUE_EVERY_S = 30
_GRACE_S = 120  # for the result of a job that has left the queue to show on a shared disk


def with_options(defaults: Mapping[str, Any], sbatch: Mapping[str, str | bool]) -> dict[str, Any]:
    """submitit's parameters: the `defaults` that are set, less those that clash with the user's `sbatch` options."""
    options = {name.lstrip("-").replace("-", "_"): value for name, value in sbatch.items() if value is not False}
    replaced = {
        default
        for pattern, default in _REPLACES.items()
        for name, value in options.items()
        if re.fullmatch(pattern, name) and (name != "gres" or "gpu" in str(value))
    }
    parameters = {name: value for name, value in defaults.items() if name not in replaced}
    return {name: value for name, value in (parameters | {"slurm_additional_parameters": options}).items() if value}


def as_ended(jobs: Sequence[Any]) -> Iterator[Any]:
    """Each job once it has a result, or has left the queue without one. A suspended or requeued job is still in it."""
    waiting, absent_since, asked_at = list(jobs), dict[str, float](), time.monotonic() - _QUEUE_EVERY_S
    while waiting:
        ended = [job for job in waiting if job.paths.result_pickle.exists()]
        now = time.monotonic()
        if now - asked_at >= _QUEUE_EVERY_S and (queued := _queued()) is not None:
            absent = [job.job_id for job in waiting if not {job.job_id, job.job_id.partition("_")[0]} & queued]
            absent_since = {job_id: absent_since.get(job_id, now) for job_id in absent}
            ended += [
                job for job in waiting if now - absent_since.get(job.job_id, now) >= _GRACE_S and job not in ended
            ]
        if now - asked_at >= _QUEUE_EVERY_S:
            asked_at = now
        waiting = [job for job in waiting if job not in ended]
        yield from ended
        if waiting:
            time.sleep(2)


def _queued() -> set[str] | None:
    """The ids of this user's jobs in the queue, in any state. None if SLURM does not answer."""
    command = ["squeue", "--noheader", "--all", "--array", "--format=%i", f"--user={os.getuid()}"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True, env=environment)
    except (OSError, subprocess.SubprocessError):
        return None
    return set(answer.stdout.split())


@contextmanager
def outside_any_job() -> Iterator[None]:
    """A job that is submitted from another would inherit its cores and memory, which clash with its own."""
    from submitit.helpers import clean_env

    chosen = r"SBATCH_|SLURM_(CONF|CLUSTERS|JWT)|SUBMITIT_PREEMPT"
    kept = {name: value for name, value in os.environ.items() if re.match(chosen, name)}
    with clean_env() if "SLURM_JOB_ID" in os.environ else nullcontext():
        os.environ.update(kept)
        yield
