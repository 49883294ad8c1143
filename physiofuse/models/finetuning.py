"""Starting from a checkpoint's weights, on new data with the same or new classes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from physiofuse.evaluation.tasks import Task
from physiofuse.features.examples import Examples
from physiofuse.features.history import input_shapes
from physiofuse.methods.base import Method, Transfers
from physiofuse.models import checkpoint
from physiofuse.models.extraction import Extractor
from physiofuse.models.model import Model
from physiofuse.preprocessing.layout import same_channels
from physiofuse.support.errors import PhysiofuseError, listed
from physiofuse.support.settings import Settings

Shapes = Mapping[str, tuple[int, ...]]


@dataclass(frozen=True)
class Start:
    """A pretrained model to take weights from. Scalers are always fitted anew, on the training rows."""

    model: Model
    freeze_encoders: bool

    @property
    def marks(self) -> set[str]:
        """The fingerprints of the recordings that the checkpoint was trained on."""
        return set(map(str, self.model.provenance.get("recordings", ())))

    def settings(self) -> dict[str, Any]:
        """The checkpoint's method, preprocessing and history by dotted key, but for `segment_s` and `context`."""
        method, preprocess = self.model.extractor.method, self.model.extractor.preprocess
        own_segments = set() if method.segment_s == method.window_s else {"segment_s"}
        groups = {
            "method": method.model_dump(mode="json", exclude=own_segments),
            "preprocess": preprocess.model_dump(mode="json", exclude={"context"}),
        }
        settings: dict[str, Any] = {"network": groups["method"].pop("network")} if "network" in groups["method"] else {}
        settings["history_s"] = self.model.history_s
        return settings | {f"{group}.{key}": value for group, values in groups.items() for key, value in values.items()}

    def apply(self, network: nn.Module, extractor: Extractor, shapes: Shapes, task: Task) -> list[str]:
        """Copy each layer that means the same in `network`. Returns the names of the copied parameters."""
        method, layouts = extractor.method, (self.model.extractor.layout, extractor.layout)
        outputs = output_layers(network, extractor, shapes, len(task.outputs))
        parts, encoders = [""] if same_channels(*layouts) else [], None
        if isinstance(method, Transfers):
            parts, encoders = method.reusable(network, *layouts)
        old, new = self.model.network.state_dict(), network.state_dict()
        parameters = dict(network.named_parameters())
        misfits = {_layer(name) for name in new if name not in old or old[name].shape != new[name].shape}
        if task.outputs != self.model.task.outputs:
            misfits.update(outputs)
        taken: dict[str, Tensor] = {
            name: old[name] for name in new if _within(name, parts) and _layer(name) not in misfits
        }
        copied = [name for name in parameters if name in taken]
        if not copied:
            had = listed(f"{name} ({len(entry.channels)})" for name, entry in self.model.extractor.layout.items())
            raise PhysiofuseError(
                f"Nothing in finetune.checkpoint fits this data and these settings. Its channels are {had}. "
                "Use the same data.modalities and method settings."
            )
        network.load_state_dict(taken, strict=False)
        for name in copied:
            is_encoder = _layer(name) not in outputs if encoders is None else _within(name, encoders)
            parameters[name].requires_grad_(not (self.freeze_encoders and is_encoder))
        return copied

    def describe(self, extractor: Extractor, examples: Examples, task: Task) -> str:
        shapes = input_shapes(examples)
        network = extractor.method.build(extractor.layout, shapes, len(task.outputs))
        copied = self.apply(network, extractor, shapes, task)
        sizes = {name: parameter.numel() for name, parameter in network.named_parameters()}
        frozen = sum(parameter.numel() for parameter in network.parameters() if not parameter.requires_grad)
        taken = sum(sizes[name] for name in copied)
        return f"{taken:,} of {sum(sizes.values()):,} weights come from the checkpoint; {frozen:,} are frozen"


def output_layers(network: nn.Module, extractor: Extractor, shapes: Shapes, n_outputs: int) -> set[str]:
    """The layers whose size depends on the number of outputs, or else the last."""
    with torch.random.fork_rng(devices=[]):
        wider = dict(extractor.method.build(extractor.layout, shapes, n_outputs + 1).named_parameters())
    own = dict(network.named_parameters())
    names = [name for name in own if name not in wider or own[name].shape != wider[name].shape]
    return set(map(_layer, names or list(own)[-1:]))


def _layer(name: str) -> str:
    return name.rpartition(".")[0]


def _within(name: str, modules: Sequence[str]) -> bool:
    return any(not module or name.startswith(f"{module}.") for module in modules)


class Finetune(Settings):
    """The `finetune` keys."""

    checkpoint: str | None
    freeze_encoders: bool

    def start(self, method: Method) -> Start | None:
        if self.checkpoint is None:
            if self.freeze_encoders:
                raise PhysiofuseError("finetune.freeze_encoders needs weights to freeze. Set finetune.checkpoint.")
            return None
        model = checkpoint.load(self.checkpoint, device="cpu")
        name = model.extractor.method.name
        if name != method.name:
            raise PhysiofuseError(
                f"finetune.checkpoint holds {name}, not {method.name}. Choose an experiment for {name}."
            )
        if not list(model.network.parameters()):
            raise PhysiofuseError(
                f"{name} is fitted from scratch and cannot be fine-tuned. Set finetune.checkpoint=null."
            )
        return Start(model, self.freeze_encoders)
