"""Any torch module from `(batch, channels, samples)` to logits, such as braindecode's, as a method."""

import inspect
import sys
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import torch
from pydantic import Field, JsonValue, PrivateAttr, model_validator
from torch import Tensor, nn

from physiofuse.methods.window_method import WindowMethod
from physiofuse.nn.eegnet import EEGNet
from physiofuse.preprocessing.layout import Layout
from physiofuse.support.errors import PhysiofuseError, first_line
from physiofuse.training.packed import Batch

Supplied = Literal["n_chans", "n_times", "sfreq", "n_outputs"]

# We import these, so that they are there is no choice of the user's; and some of their classes compile given text.
_OURS = ("physiofuse", "torch", "torch_geometric", "torchmetrics", "pytorch_lightning", "lightning_fabric", "tslearn")


class TorchModule(WindowMethod):
    """`conf/torch_module.yaml` explains the settings. Parsing them imports nothing."""

    name: ClassVar[str] = "torch_module"

    module: Annotated[str, Field(pattern=r"^\w+(\.\w+)+$")]
    arguments: dict[str, JsonValue]
    renamed: dict[Supplied, str]
    _kind: type[nn.Module] = PrivateAttr()

    @classmethod
    def imports(cls, values: Mapping[str, Any]) -> dict[str, str]:
        return {"module": str(values.get("module"))}

    @model_validator(mode="after")
    def _find_class(self) -> Self:
        home, _, name = self.module.rpartition(".")
        if home not in sys.modules:
            raise ValueError(f"it needs {self.module}: import {home} first, or add --import {home}")
        kind = vars(sys.modules[home]).get(name)
        if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
            raise ValueError(f"{self.module} is no subclass of torch.nn.Module")
        if kind is not EEGNet and kind.__module__.partition(".")[0] in _OURS:
            raise ValueError(f"{self.module} is a part, not a network of yours: wrap it in a class of your own")
        self._kind = kind
        return self

    def build(self, layout: Layout, shapes: Mapping[str, tuple[int, ...]], n_classes: int) -> nn.Module:
        n_chans, n_times = shapes["signals"]
        try:
            return self._tried({"n_chans": n_chans, "n_times": n_times, "sfreq": self.sfreq, "n_outputs": n_classes})
        except Exception as error:  # a user's class can fail in any way
            if torch.empty(0).is_meta and self._kind is not EEGNet:  # it may look at values while it is built
                with torch.device("cpu"), torch.random.fork_rng(devices=[]):
                    return self.build(layout, shapes, n_classes)
            raise PhysiofuseError(
                f"{self.module} fails on {n_chans} channels of {n_times} samples: {first_line(error)}. "
                "Check method.arguments, method.renamed, method.window_s and method.sfreq."
            ) from error

    def _tried(self, supplied: Mapping[Supplied, Any]) -> nn.Module:
        """The network after one batch, which also gives lazy layers their size."""
        taken = inspect.signature(self._kind).parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in taken.values()) and not self.renamed
        given = {
            self.renamed.get(name, name): value
            for name, value in supplied.items()
            if name in self.renamed or name in taken or takes_any
        }
        if clashes := set(given) & set(self.arguments):
            raise ValueError(f"{min(clashes)} comes from the data, so it cannot be among the arguments")
        network = _Adapted(self._kind(**given, **self.arguments)).eval()
        with torch.no_grad():
            shape = tuple(network({"signals": torch.ones(2, supplied["n_chans"], supplied["n_times"])}).shape)
        if shape != (2, supplied["n_outputs"]):
            raise ValueError(f"a batch of 2 gave the shape {shape}, not (2, {supplied['n_outputs']})")
        return network.train()

    def output_layers(self, network: nn.Module) -> list[str]:
        layers = [name for name, _ in network.named_modules() if name.startswith("module.final_layer")]
        return layers or super().output_layers(network)


class _Adapted(nn.Module):
    """A network that predicts at several times gets their mean."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, batch: Batch) -> Tensor:
        logits = self.module(batch["signals"])
        return logits.flatten(2).mean(dim=2) if logits.ndim > 2 else logits
