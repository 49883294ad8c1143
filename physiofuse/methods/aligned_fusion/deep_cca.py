"""Training the aligner: the CCA loss along DTW paths (Liu et al., eqs. 4 to 7). It uses no label."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor

from physiofuse.alignment.cca import mean_cca_loss
from physiofuse.alignment.warping import correlation, on_cpu, soft_matches
from physiofuse.methods.aligned_fusion.aligner import Aligner
from physiofuse.methods.aligned_fusion.coupling import beats_linear, coupling_of, fit_probe
from physiofuse.methods.aligned_fusion.sequences import Sequences
from physiofuse.training.fitting import run_stage
from physiofuse.training.loop import Loop
from physiofuse.training.packed import Batch, EndToEnd
from physiofuse.training.stage import Stage

_CTW_ROUNDS, _MOST_SEQUENCES = 10, 192


class _AlignerStage(Stage):
    """The validation loss is minus the correlation along the path, in the space fitted on training frames."""

    train_items: EndToEnd

    def __init__(self, aligner: Aligner, train: Sequences, validation: Sequences, loop: Loop, epochs: int) -> None:
        self.warmup = min(aligner.settings.warmup_epochs, epochs // 2)
        own = {"lr": aligner.settings.lr, "batch_size": aligner.settings.batch_size or loop.optimizer.batch_size}
        optimizer = loop.optimizer.replace(**own, schedule="constant", epoch_steps=None)
        used = [aligner.reference, *aligner.learning()]
        held = validation.pack(used) if len(validation) else None
        super().__init__(train.pack(used), held, optimizer, epochs, loop.seed, self.warmup)
        self.aligner, self.names = aligner, used[1:]
        # What takes no part must not wait for a gradient, which several processes would.
        for name in set(aligner.heads) - set(self.names):
            aligner.heads[name].requires_grad_(False)
        for name in set(aligner.encoders) - set(used):
            aligner.encoders[name].requires_grad_(False)

    def training_loss(self, batch: Batch) -> Tensor:
        raise NotImplementedError

    def loss(self, batch: Batch) -> tuple[Tensor, int]:
        if self.training:
            return self.training_loss(batch), len(batch["lengths"])
        aligner, lengths, losses = self.aligner, batch["lengths"].tolist(), []
        for name, (x, y) in aligner(batch, batch["lengths"], self.names).items():
            rows, columns = aligner.warp.matched(*aligner.project(name, x, y), lengths)
            losses.append(-correlation(*aligner.space(name)(x[rows], y[columns])))
        return torch.stack(losses).mean(), len(lengths)


class AlongFixedPaths(_AlignerStage):
    """All paths are found between epochs, so a step is a gather along them and a loss."""

    def follow(self, aligner: Aligner) -> None:
        """Pair each frame of the reference with the first that the paths of `aligner` set beside it."""
        views, lengths = aligner.embed(replace(self.train_items, partners={}), self.names)
        partners, everyone = {}, np.arange(sum(lengths))
        for name, view in views.items():
            rows, columns = (
                part.numpy() for part in aligner.warp.matched(*on_cpu(aligner.project(name, *view)), lengths)
            )
            places = np.searchsorted(rows, everyone).clip(max=len(rows) - 1)
            partners[name] = np.where(rows[places] == everyone, columns[places], everyone)  # beyond an open end
        self.train_items = replace(self.train_items, partners=partners)

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        if self.current_epoch >= self.warmup:
            self.follow(self.aligner)

    def after_steps(self) -> None:
        for name, (x, y) in self.aligner.embed(replace(self.train_items, partners={}), self.names)[0].items():
            partners = torch.from_numpy(self.train_items.partners[name]).to(y.device)
            self.aligner.space(name).fit(x, y[partners], self.aligner.settings.ridge)

    def training_loss(self, batch: Batch) -> Tensor:
        views = self.aligner(batch, batch["lengths"], self.names).values()
        return mean_cca_loss(list(views), ridge=self.aligner.settings.ridge)


class WarpingEachStep(_AlignerStage):
    """Each step warps in the canonical space of the step before, and then updates it. The first use a straight path.

    The embeddings come to the CPU in one piece, where the warping and the small matrices of CCA are worked out.
    """

    def __init__(self, aligner: Aligner, train: Sequences, validation: Sequences, loop: Loop, epochs: int) -> None:
        super().__init__(aligner, train, validation, loop, epochs)
        self.start = aligner.first_guess(self.train_items) if self.warmup else {}

    def training_loss(self, batch: Batch) -> Tensor:
        aligner, parts = self.aligner, []
        for name, (x, y) in aligner(batch, batch["lengths"], self.names).items():
            parts += [x, y, *aligner.project(name, x.detach(), y.detach())]
        sizes, *views = on_cpu(tuple(part.detach() for part in (batch["lengths"].float(), *parts)))
        lengths, pairs = sizes.long().tolist(), []
        for number, name in enumerate(self.names):
            x, y, u, v = views[4 * number : 4 * number + 4]
            pairs.append(self._matched(name, lengths, x.requires_grad_(), y.requires_grad_(), u, v))
            aligner.space(name).fit(*pairs[-1], aligner.settings.ridge)
        loss = mean_cca_loss(pairs, ridge=aligner.settings.ridge)
        # A sum on the device with the same gradient and value, so that the backward pass need not come back here.
        learnt = [number for number, view in enumerate(views) if view.requires_grad]
        slopes = torch.autograd.grad(loss, [views[number] for number in learnt])
        terms = [
            (parts[n] * slope.to(self.device, non_blocking=True)).sum() for n, slope in zip(learnt, slopes, strict=True)
        ]
        total = torch.stack(terms).sum()
        return total - total.detach() + loss.item()

    def _matched(
        self, name: str, lengths: list[int], x: Tensor, y: Tensor, u: Tensor, v: Tensor
    ) -> tuple[Tensor, Tensor]:
        aligner = self.aligner
        if self.current_epoch < self.warmup:
            return aligner.roughly_matched(x, y, lengths, self.start[name])
        if aligner.settings.kind == "soft_dtw":
            parts = zip(u.split(lengths), v.split(lengths), y.split(lengths), strict=True)
            band, gamma = aligner.warp.band_frames, aligner.settings.gamma
            return x, torch.cat([soft_matches(a, b, band, gamma) @ values for a, b, values in parts]).float()
        rows, columns = aligner.warp.matched(u, v, lengths)
        # Unlike x[rows], index_select sums its gradient in a fixed order on the CPU.
        return x.index_select(0, rows), y.index_select(0, columns)


def fit_aligner(aligner: Aligner, train: Sequences, validation: Sequences, loop: Loop) -> dict[str, float]:
    """Set aside what shows no coupling, train the encoders, and keep them if they beat the linear start.

    Where no coupling is clear, the encoders could not be shown to beat that start, and so are not trained.
    """
    settings, chosen, is_worth_training = aligner.settings, {}, True
    parameters = list(aligner.parameters())
    if parameters and not any(parameter.requires_grad for parameter in parameters):
        return {}
    probe = cache(partial(fit_probe, aligner, train))
    if settings.least_coupling is not None:
        train, validation = train.at_most(_MOST_SEQUENCES), validation.at_most(_MOST_SEQUENCES)
        coupling = coupling_of(probe(), validation) if len(validation) else {}
        coupled = {name: verdict != "none" for name, verdict in coupling.items()}
        is_worth_training = any(
            coupling.get(name, "clear") == "clear" for name in aligner.others if name not in aligner.direct
        )
        chosen = {
            f"aligns_{m}": float(coupled.get(m, loop.chosen.get(f"aligns_{m}", 1) >= 0.5)) for m in aligner.others
        }
        aligner.idle.copy_(torch.tensor([not value for value in chosen.values()]))
    if aligner.linear is None:
        return chosen | _train(aligner, train, validation, loop, probe)
    aligner.linear.load_state_dict(probe().state_dict())
    aligner.linear.idle.copy_(aligner.idle)
    is_linear = not aligner.learning() or not is_worth_training or loop.chosen.get("linear_aligner", 0) > 0.5
    if not is_linear:
        chosen |= _train(aligner, train, validation, loop, probe)
        is_linear = len(validation) > 0 and not beats_linear(aligner, aligner.linear, validation)
    aligner.is_linear.fill_(is_linear)
    return chosen | {"linear_aligner": float(is_linear)}


def _train(
    aligner: Aligner, train: Sequences, validation: Sequences, loop: Loop, probe: Callable[[], Aligner]
) -> dict[str, float]:
    """Train any encoders, then fit the projections with dropout off. `probe` gives a fitted linear aligner."""
    settings = aligner.settings
    if settings.kind == "ctw" or not aligner.learning():
        frames = train.pack()
        aligner.fit_spaces(frames, _CTW_ROUNDS, aligner.first_guess(frames))
        return {}
    epochs = round(loop.chosen.get("aligner_epochs", min(settings.epochs, loop.trainer["max_epochs"])))
    stage: _AlignerStage
    if settings.paths == "step" or settings.kind == "soft_dtw":
        stage = WarpingEachStep(aligner, train, validation, loop, epochs)
    else:
        train = train.at_most(_MOST_SEQUENCES)
        stage = AlongFixedPaths(aligner, train, validation, loop, epochs)
        stage.follow(probe())  # in the first epochs
    best = run_stage(stage, "aligner", loop)
    aligner.fit_spaces(train.pack(), rounds=3)
    return {"aligner_epochs": best}
