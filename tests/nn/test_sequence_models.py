import pytest
import torch
from torch import nn
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

from physiofuse.nn.bilstm import MaxPoolBiLSTM
from physiofuse.nn.encoders import Dropout, FrameEncoder


@pytest.mark.parametrize(("shape", "blocks"), [((3, 32, 32), 4), ((2, 128), 5), ((1, 128), 5)])
def test_encoders_equal_table_one_written_out(shape, blocks):
    ours = FrameEncoder(shape, dropout=0)
    kinds = (nn.Conv2d, nn.BatchNorm2d, nn.MaxPool2d) if len(shape) == 3 else (nn.Conv1d, nn.BatchNorm1d, nn.MaxPool1d)
    literal = nn.Sequential()
    for number, conv in zip(range(blocks), ours.blocks[::5], strict=True):
        layer = kinds[0](16 if number else shape[0], 16, 3, padding=1)
        layer.weight.data = conv.weight.data.reshape(layer.weight.shape)
        literal.extend([layer, kinds[1](16), nn.ReLU(), kinds[2](2)])
    frames = torch.randn(10, *shape)
    assert ours(frames).shape == (10, 64)
    assert torch.allclose(ours(frames), literal(frames).flatten(1), atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (2, 4), (3, 125), (3, 5, 5)])
def test_encoders_train_on_a_single_frame_of_any_size(shape):
    assert FrameEncoder(shape)(torch.randn(1, *shape)).shape == (1, 64)


def test_dropout_drops_its_share_and_keeps_the_mean():
    dropped = Dropout(0.3)(torch.ones(101, 7, 9, 11).contiguous(memory_format=torch.channels_last))
    assert (dropped == 0).float().mean().item() == pytest.approx(0.3, abs=0.01)
    assert dropped.mean().item() == pytest.approx(1, abs=0.015)


def test_bilstm_equals_torchs_on_packed_sequences():
    ours, theirs = MaxPoolBiLSTM(5, 7), nn.LSTM(5, 7, batch_first=True, bidirectional=True)
    back = {f"{name}_reverse": value for name, value in ours.back.state_dict().items()}
    theirs.load_state_dict({**ours.ahead.state_dict(), **back})
    sequences, lengths = torch.randn(3, 9, 5), torch.tensor([9, 4, 1])
    states, _ = theirs(pack_padded_sequence(sequences, lengths, batch_first=True))
    expected = pad_packed_sequence(states, batch_first=True, padding_value=-9)[0].amax(dim=1)
    assert torch.allclose(ours(sequences, lengths), expected, atol=1e-6)
