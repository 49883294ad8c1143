"""Training the aligner: the CCA loss along DTW paths (Liu et al., eqs. 4 to 7). It uses no label."""

from collections.abc import Sequence

import torch
from torch import Tensor

from physiofuse.alignment.cca import cca_loss
from physiofuse.alignment.warping import correlation, soft_matches
from physiofuse.features.examples import Frames
from physiofuse.methods.aligned_fusion.aligner import Aligner, collate_sequences
from physiofuse.methods.aligned_fusion.coupling import is_coupled
from physiofuse.methods.aligned_fusion.sequences import Sequences
from physiofuse.training.loop import Batch, Loop
from physiofuse.training.stage import Stage, run_stage

_CTW_ROUNDS, _MOST_SEQUENCES = 10, 192


class DeepCCA(Stage):
    """Each step warps in the canonical space of the step before, and then updates that space.

    The first epochs use a straight path. The validation loss is minus the correlation along the path, in the
    space fitted on training batches.
    """

    def __init__(self, aligner: Aligner, loop: Loop, epochs: int, train: Sequence[Frames]) -> None:
        self.warmup = min(aligner.settings.warmup_epochs, epochs // 2)
        own = {"lr": aligner.settings.lr, "batch_size": aligner.settings.batch_size or loop.optimizer.batch_size}
        optimizer = loop.optimizer.replace(**own, schedule="constant", epoch_steps=None)
        super().__init__(optimizer, epochs, loop.seed, self.warmup)
        self.aligner, self.names = aligner, aligner.learning()
        # What takes no part must not wait for a gradient, which several processes would.
        for name in set(aligner.heads) - set(self.names):
            aligner.heads[name].requires_grad_(False)
        for name in set(aligner.encoders) - {aligner.reference, *self.names}:
            aligner.encoders[name].requires_grad_(False)
        self.start = aligner.first_guess(train) if self.warmup else {}

    def loss(self, batch: Batch) -> tuple[Tensor, int]:
        aligner, lengths = self.aligner, batch["lengths"].tolist()
        losses = []
        for name, (x, y) in aligner(batch, lengths, self.names).items():
            if self.training:
                x, y = self._matched(name, x, y, lengths)
                aligner.space(name).fit(x, y, aligner.settings.ridge)
                losses.append(cca_loss(x, y, ridge=aligner.settings.ridge))
            else:
                rows, columns = aligner.warp.matched(*aligner.project(name, x, y), lengths)
                losses.append(-correlation(*aligner.space(name)(x[rows], y[columns])))
        return torch.stack(losses).mean(), len(lengths)

    def _matched(self, name: str, x: Tensor, y: Tensor, lengths: list[int]) -> tuple[Tensor, Tensor]:
        aligner = self.aligner
        if self.current_epoch < self.warmup:
            return aligner.roughly_matched(x, y, lengths, self.start[name])
        u, v = aligner.project(name, x.detach(), y.detach())
        if aligner.settings.kind == "soft_dtw":
            parts = zip(u.split(lengths), v.split(lengths), y.split(lengths), strict=True)
            band, gamma = aligner.warp.band_frames, aligner.settings.gamma
            return x, torch.cat([soft_matches(a, b, band, gamma) @ values for a, b, values in parts]).float()
        rows, columns = aligner.warp.matched(u, v, lengths)
        # Unlike x[rows], index_select sums its gradient in a fixed order on the CPU.
        return x.index_select(0, rows), y.index_select(0, columns)


def fit_aligner(aligner: Aligner, train: Sequences, validation: Sequences, loop: Loop) -> dict[str, float]:
    """Set aside what shows no coupling, train the encoders, then fit the projections with dropout off."""
    settings, chosen = aligner.settings, {}
    parameters = list(aligner.parameters())
    if parameters and not any(parameter.requires_grad for parameter in parameters):
        return {}
    if settings.least_coupling is not None:
        train, validation = train.at_most(_MOST_SEQUENCES), validation.at_most(_MOST_SEQUENCES)
        coupled = is_coupled(aligner, train, validation) if len(validation) else {}
        chosen = {
            f"aligns_{m}": float(coupled.get(m, loop.chosen.get(f"aligns_{m}", 1) >= 0.5)) for m in aligner.others
        }
        aligner.idle.copy_(torch.tensor([not value for value in chosen.values()]))
    if settings.kind == "ctw" or not aligner.learning():
        aligner.fit_spaces(train, _CTW_ROUNDS, aligner.first_guess(train))
        return chosen
    epochs = round(loop.chosen.get("aligner_epochs", min(settings.epochs, loop.trainer["max_epochs"])))
    best = run_stage(DeepCCA(aligner, loop, epochs, train), "aligner", train, validation, collate_sequences, loop)
    aligner.fit_spaces(train, rounds=3)
    return {**chosen, "aligner_epochs": best}
