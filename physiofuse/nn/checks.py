"""Checks on a fusion network, made before it trains: that it keeps the contract, and that it fits in memory."""

from collections.abc import Iterator
from contextlib import contextmanager

import psutil
import torch
from torch import Tensor, nn

from physiofuse.support.errors import PhysiofuseError

_MOST_TENSORS = 5_000
_COPIES = 4  # of each weight in training: itself, its gradient, and Adam's two averages


def logits_and_penalty(output: object) -> tuple[Tensor, Tensor | None]:
    """A network's output, taken apart: its logits, and any scalar to add to the loss."""
    if isinstance(output, Tensor):
        return output, None
    if isinstance(output, tuple | list) and len(output) == 2 and isinstance(output[0], Tensor):
        logits, penalty = output
        if penalty is None or isinstance(penalty, int | float):
            return logits, None  # a constant has no gradient
        if isinstance(penalty, Tensor) and penalty.numel() == 1:
            return logits, penalty.reshape(())
        found = f"logits and {_described(penalty)}"
    else:
        found = _described(output)
    raise PhysiofuseError(f"it returns {found}", remedy="Return the logits, or the logits and a scalar of shape ()")


def try_batch(network: nn.Module, widths: dict[str, int], n_outputs: int, steps: int) -> float:
    """Run a few examples, which also gives lazy layers their size, and check the shape of the result.

    Returns the bytes that one example keeps for the backward pass.
    """
    count, kept = n_outputs + 1, {}
    frames = {
        m: torch.arange(float(count * steps * width)).sin().view(count, steps, width) for m, width in widths.items()
    }
    masks = {name: torch.ones(count, steps, dtype=torch.bool) for name in widths}

    def keep(tensor: Tensor) -> Tensor:
        if tensor.layout == torch.strided:
            kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor.detach()

    with torch.enable_grad(), torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
        logits, _ = logits_and_penalty(network.eval()(frames, masks))
    network.train()
    if logits.shape != (count, n_outputs):
        raise PhysiofuseError(
            f"it returns the shape {tuple(logits.shape)}, where (batch, n_outputs) is ({count}, {n_outputs})",
            remedy="Return one row of logits for each example",
        )
    weights = {parameter.untyped_storage().data_ptr() for parameter in network.parameters()}
    return sum(size for address, size in kept.items() if address not in weights) / count


@contextmanager
def limited_tensors(name: str) -> Iterator[None]:
    """Refuse a network with very many weight tensors. Even on the meta device, a billion layers take for ever."""
    count = 0

    def register(*_: object) -> None:
        nonlocal count
        count += 1
        if count > _MOST_TENSORS:
            raise PhysiofuseError("it has too many layers")

    with nn.modules.module.register_module_parameter_registration_hook(register):
        yield
    if count > _MOST_TENSORS:
        raise PhysiofuseError(
            f"{name} has more than {_MOST_TENSORS:,} tensors of weights", remedy="Give it fewer layers"
        )


def training_bytes(network: nn.Module) -> int:
    """What the weights take in training. The network may be on the meta device, where nothing is allocated."""
    weights = sum(parameter.nbytes for parameter in network.parameters() if not nn.parameter.is_lazy(parameter))
    return _COPIES * weights


def check_memory(needed: float, device: torch.device, what: str, remedy: str) -> None:
    """Raise if `device` has fewer than `needed` bytes in all."""
    memory = torch.cuda.mem_get_info(device)[1] if device.type == "cuda" else psutil.virtual_memory().total
    if needed > memory:
        cause = f"{what} needs about {needed / 1e9:,.1f} GB of memory, and there are {memory / 1e9:.1f} GB"
        raise PhysiofuseError(cause, remedy=remedy)


def _described(value: object) -> str:
    return f"a tensor of shape {tuple(value.shape)}" if isinstance(value, Tensor) else f"a {type(value).__name__}"
