"""A network without dropout or batch statistics, which spawned processes can import."""

import torch


class Plain(torch.nn.Linear):
    def __init__(self):
        super().__init__(3, 2)

    def forward(self, batch):
        assert torch.are_deterministic_algorithms_enabled()
        return super().forward(batch["x"])
