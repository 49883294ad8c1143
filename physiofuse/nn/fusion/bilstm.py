"""Liu et al., "Generalized Alignment for Multimodal Physiological Signal Learning", section V."""

import torch
from torch import Tensor, nn

from physiofuse.nn.bilstm import MaxPoolBiLSTM
from physiofuse.nn.encoders import WIDTH, DenseEncoder, FrameEncoder, Video, flat_videos
from physiofuse.nn.masking import ByModality, unpadded_lengths, zeroed


class EncodersAndBiLSTM(nn.Module):
    """A CNN encodes each frame (Table I). The codes are joined, and a BiLSTM with max pooling reads them (eq. 8).

    Named measures have no neighbours to convolve, and get a dense layer in place of the CNN.
    A masked frame is encoded as 0, which is the mean training frame.
    """

    def __init__(
        self,
        widths: dict[str, int],
        n_outputs: int,
        hidden: int,
        dropout: float,
        videos: dict[str, Video] | None = None,
    ) -> None:
        super().__init__()
        videos = videos or flat_videos(widths)
        self.encoders = nn.ModuleDict()
        for name, video in videos.items():
            encoder = FrameEncoder if video.is_grid else DenseEncoder
            self.encoders[name] = nn.Sequential(video, encoder(video.shape, dropout=dropout))
        self.sequence = MaxPoolBiLSTM(WIDTH * len(videos), hidden)
        self.head = nn.Sequential(nn.Linear(2 * hidden, hidden), nn.ReLU(), nn.Linear(hidden, n_outputs))

    def embed(self, frames: ByModality, masks: ByModality) -> Tensor:
        lengths = unpadded_lengths(masks)
        codes = [_encode(encoder, zeroed(frames[m], masks[m]), lengths) for m, encoder in self.encoders.items()]
        return self.sequence(torch.cat(codes, dim=2), lengths)

    def forward(self, frames: ByModality, masks: ByModality) -> Tensor:
        return self.head(self.embed(frames, masks))


def _encode(encoder: nn.Module, frames: Tensor, lengths: Tensor) -> Tensor:
    """`(batch, steps, width) -> (batch, steps, 64)`. The encoder's batch norms never see padding."""
    steps = torch.arange(frames.shape[1], device=frames.device)
    if frames.device.type != "cpu":  # selecting frames would wait for the GPU, so padding repeats its example
        frames = frames.gather(1, (steps % lengths[:, None])[..., None].expand_as(frames))
        return encoder(frames.flatten(0, 1)).unflatten(0, frames.shape[:2])
    # On the CPU the convolutions are most of the work, so a frame that an alignment repeats is encoded once.
    is_new = ((frames != frames.roll(1, dims=1)).any(dim=2) | (steps == 0)) & (steps < lengths[:, None])
    return nn.functional.embedding(is_new.flatten().cumsum(0).view_as(is_new) - 1, encoder(frames[is_new]))
