"""The `trainer` keys: checked before any work, and turned into arguments for Lightning."""

import inspect
from dataclasses import dataclass
from typing import Any, Literal

import torch
from pydantic import ConfigDict, NonNegativeFloat, NonNegativeInt, PositiveInt, field_validator

from physiofuse.support.errors import PhysiofuseError, first_line, suggestion
from physiofuse.support.settings import Settings
from physiofuse.training.devices import Gpu, working_gpus
from physiofuse.training.loop import quiet_lightning

# Each stage sets these itself.
_RESERVED = ("logger", "callbacks", "enable_checkpointing", "enable_progress_bar", "use_distributed_sampler", "plugins")
ANYWHERE = {"accelerator": "auto", "devices": 1, "strategy": "auto"}
"""The keys that say where a run works, which is no part of its identity."""


class Trainer(Settings):
    """Keys beyond these go to Lightning's `Trainer` as they are."""

    model_config = ConfigDict(extra="allow")

    accelerator: Literal["auto", "cpu", "gpu", "cuda"]
    devices: PositiveInt | Literal[-1, "auto"] | list[NonNegativeInt]
    precision: Literal["32-true", "bf16-mixed", "16-mixed"]
    strategy: Literal["auto", "ddp", "ddp_spawn", "ddp_find_unused_parameters_true"]
    max_epochs: PositiveInt
    gradient_clip_val: NonNegativeFloat | None

    @field_validator("precision", mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        return {"32": "32-true", "16": "16-mixed", "bf16": "bf16-mixed"}.get(str(value), value)

    @property
    def processes(self) -> int | None:
        """How many devices are asked for. None is all that there are."""
        if isinstance(self.devices, list):
            return len(self.devices)
        return self.devices if isinstance(self.devices, int) and self.devices > 0 else None

    def gpus(self, *, spread: bool = False) -> list[Gpu]:
        """The GPUs to use, or none for the CPU. `spread` is for folds side by side, where `devices=1` takes all."""
        if self.accelerator == "cpu":
            return []
        count = None if spread and self.devices == 1 else self.processes
        indices = self.devices if isinstance(self.devices, list) else count and range(count)
        wanted_by = f"trainer.accelerator={self.accelerator}" if self.accelerator != "auto" else None
        return working_gpus(indices or None, wanted_by=wanted_by, apart=spread or count != 1)

    def place(self) -> "Placement":
        """Each GPU is tried once in a process, so the answer stays the same throughout a run."""
        gpus = self.gpus()
        processes = len(gpus) or self.processes or (1 if self.strategy == "auto" else 2)
        return Placement(tuple(gpus), processes, finds_unused="unused" in self.strategy)

    def check(self) -> None:
        """Raise if Lightning would refuse the keys that are passed on to it."""
        if not self.model_extra:
            return
        import pytorch_lightning as pl
        from pytorch_lightning.plugins.environments import LightningEnvironment

        quiet_lightning()
        allowed = [name for name in inspect.signature(pl.Trainer).parameters if name not in _RESERVED]
        for key in self.model_extra:
            if key not in allowed:
                raise PhysiofuseError(f"trainer.{key} is not a setting. {suggestion(key, allowed)}")
        try:
            pl.Trainer(**self.model_dump() | Placement().arguments(), logger=False, plugins=[LightningEnvironment()])
        except Exception as error:  # Lightning raises several unrelated types
            raise PhysiofuseError(f"Lightning refuses the trainer settings: {first_line(error)}.") from None


@dataclass(frozen=True)
class Placement:
    """Where one model trains. Several processes are spawned for each stage, which leaves all else to this one."""

    gpus: tuple[Gpu, ...] = ()
    processes: int = 1
    finds_unused: bool = False

    @property
    def device(self) -> torch.device:
        """Where this process computes. It keeps off the GPUs if others train on them."""
        return torch.device("cuda", self.gpus[0].index) if len(self.gpus) == 1 else torch.device("cpu")

    def arguments(self) -> dict[str, Any]:
        """For Lightning's `Trainer`."""
        ddp = "ddp_spawn_find_unused_parameters_true" if self.finds_unused else "ddp_spawn"
        return {
            "accelerator": "cuda" if self.gpus else "cpu",
            "devices": [gpu.index for gpu in self.gpus] or self.processes,
            "strategy": ddp if self.processes > 1 else "auto",
        }

    def __str__(self) -> str:
        return ", ".join(map(str, self.gpus)) or ("cpu" if self.processes == 1 else f"cpu ({self.processes} processes)")
