"""Getting batches to the device: from features that stay there, or else through pinned memory, ahead of the step."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

import numpy as np
import torch

from physiofuse.training.packed import Batch, Packed, pinned

P = TypeVar("P", bound=Packed)

_SHARE, _AHEAD = 0.3, 2  # of a GPU's free memory, which leaves the rest to the network; batches
_PLANNED = 32  # batches


def room(device: torch.device) -> float:
    """The bytes that features may take on `device`."""
    return _SHARE * torch.cuda.mem_get_info(device)[0] if device.type == "cuda" else np.inf


def placed(items: P, device: torch.device) -> P:
    """`items` on `device` if they fit, and else where they are."""
    return items.to(device) if items.frames and items.device != device and items.nbytes < room(device) else items


def feed(items: Packed, orders: Iterable[np.ndarray], device: torch.device) -> Iterator[Batch]:
    """The batch of each of `orders`, on `device`."""
    if items.device == device:
        rest = iter(orders)
        return chain.from_iterable(map(items.batches, iter(lambda: list(islice(rest, _PLANNED)), [])))
    return _streamed(items, orders, device)


def batches(items: Packed, device: torch.device, size: int = 128) -> Iterator[Batch]:
    """All of `items` once, in order."""
    return feed(items, in_order(len(items), size), device)


def in_order(count: int, size: int) -> list[np.ndarray]:
    """The numbers from 0 up to `count`, in batches of `size`."""
    return np.split(np.arange(count), range(size, count, size)) if count else []


def _streamed(items: Packed, orders: Iterable[np.ndarray], device: torch.device) -> Iterator[Batch]:
    def gather(chosen: np.ndarray) -> Batch:
        return {name: pinned(values, device) for name, values in items.batch(chosen).items()}

    def send() -> Batch:
        return {name: values.to(device, non_blocking=True) for name, values in ahead.popleft().result().items()}

    ahead: deque[Future[Batch]] = deque()
    with ThreadPoolExecutor(1) as helper:
        for chosen in orders:
            ahead.append(helper.submit(gather, chosen))
            if len(ahead) > _AHEAD:
                yield send()
        while ahead:
            yield send()
