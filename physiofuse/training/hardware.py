"""The `trainer` keys: checked before any work, and turned into arguments for Lightning."""

import inspect
from typing import Any, Literal

import torch
from pydantic import ConfigDict, NonNegativeFloat, NonNegativeInt, PositiveInt, field_validator

from physiofuse.support.errors import PhysiofuseError, first_line, suggestion
from physiofuse.support.settings import Settings
from physiofuse.training.loop import quiet_lightning

# Each stage sets these itself.
_RESERVED = ("logger", "callbacks", "enable_checkpointing", "enable_progress_bar", "use_distributed_sampler", "plugins")


class Trainer(Settings):
    """Keys beyond these go to Lightning's `Trainer` as they are."""

    model_config = ConfigDict(extra="allow")

    accelerator: Literal["auto", "cpu", "gpu", "cuda"]
    devices: PositiveInt | Literal[-1, "auto"] | list[NonNegativeInt]
    precision: Literal["32-true", "bf16-mixed", "16-mixed"]
    strategy: Literal["auto", "ddp", "ddp_spawn"]
    max_epochs: PositiveInt
    gradient_clip_val: NonNegativeFloat | None

    @field_validator("precision", mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        return {"32": "32-true", "16": "16-mixed", "bf16": "bf16-mixed"}.get(str(value), value)

    @property
    def device(self) -> torch.device:
        """Where the main process computes."""
        if self.accelerator == "cpu" or not torch.cuda.is_available():
            return torch.device("cpu")
        return torch.device("cuda", self.devices[0] if isinstance(self.devices, list) else 0)

    def arguments(self) -> dict[str, Any]:
        """For Lightning. Several devices train in spawned processes, which leaves all else to this one."""
        if isinstance(self.devices, list):
            count = len(self.devices)
        else:
            count = self.devices if isinstance(self.devices, int) and self.devices > 0 else self._available()
        devices = self.devices if self.device.type == "cuda" else count
        strategy = "ddp_spawn" if count > 1 else "auto"
        return {**self.model_dump(), "accelerator": self.device.type, "devices": devices, "strategy": strategy}

    def _available(self) -> int:
        return torch.cuda.device_count() if self.device.type == "cuda" else 1 if self.strategy == "auto" else 2

    def check(self) -> None:
        """Raise if this machine cannot do as asked."""
        if self.accelerator in ("gpu", "cuda") and not torch.cuda.is_available():
            raise PhysiofuseError(
                f"trainer.accelerator={self.accelerator} asks for a GPU, and torch {torch.__version__} finds none. "
                "Check the driver and that torch is a CUDA build, or use trainer=default."
            )
        if not self.model_extra and self.devices == 1:
            return
        import pytorch_lightning as pl

        quiet_lightning()
        allowed = [name for name in inspect.signature(pl.Trainer).parameters if name not in _RESERVED]
        for key in self.model_extra or {}:
            if key not in allowed:
                raise PhysiofuseError(f"trainer.{key} is not a setting. {suggestion(key, allowed)}")
        try:
            pl.Trainer(**self.arguments(), logger=False)
        except Exception as error:  # Lightning raises several unrelated types
            raise PhysiofuseError(f"Lightning refuses the trainer settings: {first_line(error)}.") from None
