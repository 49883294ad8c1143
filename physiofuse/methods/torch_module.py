"""Any torch module from `(batch, channels, samples)` to logits, such as braindecode's, as a method."""

import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import torch
from pydantic import JsonValue, PrivateAttr, model_validator
from torch import Tensor, nn

from physiofuse.methods.window_method import WindowMethod
from physiofuse.nn.eegnet import EEGNet
from physiofuse.nn.parts import module_class
from physiofuse.preprocessing.layout import Layout
from physiofuse.support.errors import PhysiofuseError, first_line
from physiofuse.support.importing import DottedPath
from physiofuse.training.packed import Batch

Supplied = Literal["n_chans", "n_times", "sfreq", "n_outputs"]


class TorchModule(WindowMethod):
    """`conf/torch_module.yaml` explains the settings."""

    name: ClassVar[str] = "torch_module"

    module: DottedPath
    arguments: dict[str, JsonValue]
    renamed: dict[Supplied, str]
    _kind: type[nn.Module] = PrivateAttr()

    @model_validator(mode="after")
    def _find_class(self) -> Self:
        self._kind = module_class(self.module)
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
        clashes = set(given) & set(self.arguments)
        if clashes:
            raise ValueError(f"{min(clashes)} comes from the data, so it cannot be among the arguments")
        network = _Adapted(self._kind(**given, **self.arguments)).eval()
        outputs = supplied["n_outputs"]
        with torch.no_grad():
            shape = tuple(network({"signals": torch.ones(2, supplied["n_chans"], supplied["n_times"])}).shape)
        if shape != (2, outputs):
            raise ValueError(f"a batch of 2 gave the shape {shape}, not (2, {outputs})")
        if outputs == 1 and not torch.empty(0).is_meta:
            _check_varies(network, supplied["n_chans"], supplied["n_times"])
        for layer in network.modules():  # one that is drawn at random must be saved
            for name, buffer in list(layer.named_buffers(recurse=False)):
                if not isinstance(layer, torch.jit.ScriptModule):
                    layer.register_buffer(name, buffer, persistent=True)
        return network.train()


def _check_varies(network: nn.Module, n_chans: int, n_times: int) -> None:
    with torch.enable_grad():
        output = network({"signals": torch.arange(2.0 * n_chans * n_times).sin().view(2, n_chans, n_times)})
        if output.requires_grad and set(output.flatten().tolist()) in ({0.0}, {1.0}):
            weights = [each for each in network.parameters() if each.requires_grad]
            slopes = torch.autograd.grad(output.sum(), weights, materialize_grads=True)
            if not any(slope.any() for slope in slopes):
                raise ValueError("its one output is constant, as after a softmax, which task=regression cannot use")


class _Adapted(nn.Module):
    """A network that predicts at several times gets their mean."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, batch: Batch) -> Tensor:
        logits = self.module(batch["signals"])
        return logits.flatten(2).mean(dim=2) if logits.ndim > 2 else logits
