"""Five folds' networks as one batched model, against one after another: `python -m benchmarks.batched [DEVICE]`.

It times the forward and backward pass of a training step on random frames of a wristband's shape.
"""

import sys
import warnings
from functools import partial

import torch
from hydra.utils import instantiate
from omegaconf import OmegaConf
from torch import Tensor, nn
from torch.func import functional_call, stack_module_state, vmap

from benchmarks.timing import in_turns
from physiofuse.support.errors import first_line
from physiofuse.support.resources import resource

FOLDS, WIDTHS, SHAPE = 5, {"eda": 8, "bvp": 10, "temp": 2, "hr": 3}, (192, 57)


def speed_up(name: str, device: torch.device) -> str:
    build = instantiate(OmegaConf.load(resource("conf") / f"network/{name}.yaml"), _partial_=True)
    # Dropout is off on both sides, since vmap cannot batch our dropout's random bits.
    networks: list[nn.Module] = [build(WIDTHS, 2).to(device).eval() for _ in range(FOLDS)]
    frames = {modality: torch.randn(FOLDS, *SHAPE, width, device=device) for modality, width in WIDTHS.items()}
    masks = {modality: torch.ones(SHAPE, dtype=torch.bool, device=device) for modality in WIDTHS}
    together = vmap(lambda state, own: functional_call(networks[0], state, (own, masks)))

    def finish(logits: Tensor) -> None:
        logits.square().mean().backward()
        logits.sum().item()  # waits for a GPU

    def one_by_one() -> None:
        for fold, network in enumerate(networks):
            finish(network({modality: values[fold] for modality, values in frames.items()}, masks))

    batched = partial(together, stack_module_state(networks), frames)
    try:
        batched_s, separate_s = in_turns(lambda: finish(batched()), one_by_one, 3)
    except RuntimeError as error:
        return f"cannot be batched: {first_line(error)[:80]}"
    return f"{separate_s / batched_s:.2f}"


def main(device: str = "cpu") -> None:
    warnings.simplefilter("ignore")
    print(f"| network | Batched speed-up, {torch.get_num_threads()} threads |\n|---|---|")
    for name in ("ensemble", "bilstm", "gated", "low_rank"):
        print(f"| {name} | {speed_up(name, torch.device(device))} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
