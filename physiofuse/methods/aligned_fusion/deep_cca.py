"""Training the aligner: the CCA loss along DTW paths (Liu et al., eqs. 4 to 7). It uses no label."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from physiofuse.alignment.cca import cca_loss
from physiofuse.alignment.warping import correlation, soft_matches
from physiofuse.methods.aligned_fusion.aligner import Aligner, Views, collate_sequences
from physiofuse.methods.aligned_fusion.coupling import fit_probe, is_coupled
from physiofuse.methods.aligned_fusion.sequences import Sequences
from physiofuse.training.loop import Batch, Loop, device_of
from physiofuse.training.stage import Stage, run_stage

_CTW_ROUNDS, _MOST_SEQUENCES, _AT_ONCE = 10, 192, 32


class _AlignerStage(Stage):
    """The validation loss is minus the correlation along the path, in the space fitted on training frames."""

    def __init__(self, aligner: Aligner, loop: Loop, epochs: int) -> None:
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

    def training_losses(self, batch: Batch) -> tuple[list[Tensor], int]:
        """For each of `names`, and the number of sequences."""
        raise NotImplementedError

    def loss(self, batch: Batch) -> tuple[Tensor, int]:
        if self.training:
            losses, count = self.training_losses(batch)
            return torch.stack(losses).mean(), count
        aligner, lengths, losses = self.aligner, batch["lengths"].tolist(), []
        for name, (x, y) in aligner(batch, lengths, self.names).items():
            rows, columns = aligner.warp.matched(*aligner.project(name, x, y), lengths)
            losses.append(-correlation(*aligner.space(name)(x[rows], y[columns])))
        return torch.stack(losses).mean(), len(lengths)


class AlongFixedPaths(_AlignerStage):
    """All frames stay on the device, and all paths are found between epochs, so a step is a gather and a loss.

    The first epochs follow the paths of `probe`. A training batch is only the numbers of its sequences.
    """

    def __init__(self, aligner: Aligner, loop: Loop, epochs: int, train: Sequences, probe: Aligner) -> None:
        super().__init__(aligner, loop, epochs)
        frames = collate_sequences(list(train))
        self.lengths: list[int] = frames.pop("lengths").tolist()
        self.frames = {name: frames[name] for name in (aligner.reference, *self.names)}
        self.partners = self._partners(probe)

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        if self.current_epoch >= self.warmup:
            self.partners = self._partners(self.aligner)
        self.partners = {name: rows.to(self.device) for name, rows in self.partners.items()}
        self.frames = {name: frames.to(self.device) for name, frames in self.frames.items()}
        self.sizes = torch.tensor(self.lengths).to(self.device)
        self.starts = self.sizes.cumsum(0) - self.sizes

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        if self.trainer.is_last_batch:
            for name, (x, y) in self._views(self.aligner).items():
                self.aligner.space(name).fit(x, y[self.partners[name]], self.aligner.settings.ridge)

    def training_losses(self, batch: Batch) -> tuple[list[Tensor], int]:
        numbers: Any = batch["numbers"]
        lengths, chosen = np.take(self.lengths, numbers).tolist(), batch["chosen"]
        sizes = self.sizes[chosen]
        shifts = (self.starts[chosen] - sizes.cumsum(0) + sizes).repeat_interleave(sizes, output_size=sum(lengths))
        rows = shifts + torch.arange(len(shifts), device=shifts.device)
        paired = {name: self.frames[name].index_select(0, self.partners[name][rows]) for name in self.names}
        paired[self.aligner.reference] = self.frames[self.aligner.reference].index_select(0, rows)
        views = self.aligner(paired, sizes, self.names).values()
        return [cca_loss(x, y, ridge=self.aligner.settings.ridge) for x, y in views], len(lengths)

    @torch.no_grad()
    def _views(self, aligner: Aligner) -> Views:
        modes = [(module, module.training) for module in aligner.modules()]
        aligner.eval()
        edges = np.concatenate([[0], np.cumsum(self.lengths)]).tolist()
        parts = []
        for first in range(0, len(self.lengths), _AT_ONCE):
            rows = slice(edges[first], edges[min(first + _AT_ONCE, len(self.lengths))])
            frames = {name: values[rows].to(device_of(aligner)) for name, values in self.frames.items()}
            parts.append(aligner(frames, self.lengths[first : first + _AT_ONCE], self.names))
        for module, mode in modes:
            module.training = mode
        return {
            name: (torch.cat([p[name][0] for p in parts]), torch.cat([p[name][1] for p in parts]))
            for name in self.names
        }

    def _partners(self, aligner: Aligner) -> dict[str, Tensor]:
        """For each frame of the reference, the first that each other modality has beside it."""
        partners = {}
        for name, view in self._views(aligner).items():
            rows, columns = aligner.warp.matched(*aligner.project(name, *view), self.lengths)
            everyone = torch.arange(len(view[0]), device=rows.device)
            places = torch.searchsorted(rows.contiguous(), everyone).clamp(max=len(rows) - 1)
            partners[name] = torch.where(rows[places] == everyone, columns[places], everyone)  # beyond an open end
        return partners


def _collate(items: Sequence[Any]) -> Any:
    if isinstance(items[0], int):
        return {"numbers": np.array(items), "chosen": torch.tensor(items)}
    return collate_sequences(items)


class WarpingEachStep(_AlignerStage):
    """Each step warps in the canonical space of the step before, and then updates it. The first use a straight path."""

    def __init__(self, aligner: Aligner, loop: Loop, epochs: int, train: Sequences) -> None:
        super().__init__(aligner, loop, epochs)
        self.start = aligner.first_guess(train) if self.warmup else {}

    def training_losses(self, batch: Batch) -> tuple[list[Tensor], int]:
        aligner, lengths, losses = self.aligner, batch["lengths"].tolist(), []
        for name, (x, y) in aligner(batch, lengths, self.names).items():
            x, y = self._matched(name, x, y, lengths)
            aligner.space(name).fit(x, y, aligner.settings.ridge)
            losses.append(cca_loss(x, y, ridge=aligner.settings.ridge))
        return losses, len(lengths)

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
    probe = cache(partial(fit_probe, aligner, train))
    if settings.least_coupling is not None:
        train, validation = train.at_most(_MOST_SEQUENCES), validation.at_most(_MOST_SEQUENCES)
        coupled = is_coupled(probe(), validation) if len(validation) else {}
        chosen = {
            f"aligns_{m}": float(coupled.get(m, loop.chosen.get(f"aligns_{m}", 1) >= 0.5)) for m in aligner.others
        }
        aligner.idle.copy_(torch.tensor([not value for value in chosen.values()]))
    if settings.kind == "ctw" or not aligner.learning():
        aligner.fit_spaces(train, _CTW_ROUNDS, aligner.first_guess(train))
        return chosen
    epochs = round(loop.chosen.get("aligner_epochs", min(settings.epochs, loop.trainer["max_epochs"])))
    if settings.paths == "step" or settings.kind == "soft_dtw":
        stage, items = WarpingEachStep(aligner, loop, epochs, train), train
    else:
        train = train.at_most(_MOST_SEQUENCES)
        stage, items = AlongFixedPaths(aligner, loop, epochs, train, probe()), range(len(train))  # type: ignore[assignment]
    best = run_stage(stage, "aligner", items, validation, _collate, loop)
    aligner.fit_spaces(train, rounds=3)
    return {**chosen, "aligner_epochs": best}
