import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from tslearn.metrics import dtw_path, soft_dtw_alignment

from physiofuse import PhysiofuseError
from physiofuse.alignment import dtw_paths
from physiofuse.alignment.lags import frame_lags, merge_paths
from physiofuse.alignment.warping import soft_matches

sizes = st.integers(1, 20)


def reference(x, y, band=None):
    options = {} if band is None else {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": band}
    return [list(step) for step in dtw_path(x.double().numpy(), y.double().numpy(), **options)[0]]


@given(n=sizes, m=sizes, dim=st.sampled_from([1, 3, 32]), band=st.none() | st.integers(0, 6), seed=st.integers(0, 99))
def test_paths_equal_tslearn(n, m, dim, band, seed):
    torch.manual_seed(seed)
    x, y = torch.randn(2, n, dim), torch.randn(2, m, dim)
    assert [path.tolist() for path in dtw_paths(x, y, band_frames=band)] == [
        reference(a, b, band) for a, b in zip(x, y, strict=True)
    ]


@pytest.mark.parametrize("kind", ["ties", "offset"])
def test_ties_and_large_offsets_give_tslearns_paths(kind):
    x, y = torch.randint(0, 2, (2, 3, 30, 16)).float() if kind == "ties" else torch.randn(2, 3, 30, 16) + 1e4
    assert [path.tolist() for path in dtw_paths(x, y)] == [reference(a, b) for a, b in zip(x, y, strict=True)]


@pytest.mark.parametrize("dim", [2, 32])
def test_padding_is_ignored_however_lengths_are_given(dim):
    x, y = torch.randn(2, 3, 12, dim)
    lengths = torch.tensor([[12, 7], [3, 9], [1, 1]])
    for row, (n, m) in enumerate(lengths):
        x[row, n:], y[row, m:] = torch.nan, torch.nan
    expected = [reference(x[row, :n], y[row, :m]) for row, (n, m) in enumerate(lengths)]
    for form in (lengths, (lengths[:, 0], lengths[:, 1])):
        assert [path.tolist() for path in dtw_paths(x, y, lengths=form)] == expected


@pytest.mark.parametrize("shift", [-7, 0, 5])
@pytest.mark.parametrize("band", [None, 8])
def test_open_ends_find_a_planted_shift_from_first_to_last_frame(shift, band):
    walk = torch.randn(80, 3).cumsum(0)
    path = dtw_paths(walk[None, 10:60], walk[None, 10 - shift : 60 - shift], band_frames=band, open_ends=True)[0]
    assert (path[:, 1] - path[:, 0]).tolist() == [shift] * (50 - abs(shift))


@given(n=st.integers(1, 5), m=st.integers(1, 5), penalty=st.sampled_from([0.0, 0.7]), seed=st.integers(0, 99))
def test_open_ends_reach_the_lowest_mean_cost_of_all_paths(n, m, penalty, seed):
    torch.manual_seed(seed)
    x, y = torch.randn(n, 2), torch.randn(m, 2)
    cost = torch.cdist(x.double(), y.double()).square().numpy()

    def mean_cost(path):
        both = [True, *(np.diff(path, axis=0).sum(axis=1) == 2)]
        paid = [2 * cost[i, j] if b else cost[i, j] + penalty for (i, j), b in zip(path, both, strict=True)]
        return sum(paid) / (len(path) + sum(both))

    def extend(path):
        i, j = path[-1]
        if (i == n - 1 and 2 * j >= m - 1) or (j == m - 1 and 2 * i >= n - 1):
            yield path
        for step in [(i + 1, j + 1), (i + 1, j), (i, j + 1)]:
            if step[0] < n and step[1] < m:
                yield from extend([*path, step])

    starts = [(i, 0) for i in range(n) if 2 * i < n] + [(0, j) for j in range(m) if 2 * j < m]
    best = min(mean_cost(path) for start in starts for path in extend([start]))
    found = dtw_paths(x[None], y[None], open_ends=True, step_penalty=penalty)[0]
    assert mean_cost(found.tolist()) == pytest.approx(best)


def test_views_of_different_widths_are_refused_with_both():
    with pytest.raises(PhysiofuseError, match="x has 64 and y has 8"):
        dtw_paths(torch.zeros(1, 5, 64), torch.zeros(1, 5, 8))


@pytest.mark.parametrize("dim", [2, 32])
@pytest.mark.parametrize("frame", [0, 3, 5])
def test_nan_is_refused(dim, frame):
    x, y = torch.randn(2, 2, 6, dim)
    y[1, frame, 0] = torch.nan
    with pytest.raises(PhysiofuseError, match="pair 1"):
        dtw_paths(x, y)


def test_a_lag_between_two_frames_is_recovered():
    times, phases = torch.arange(100.0)[:, None], torch.rand(6) * 6
    x, y = (torch.sin((times - lag) * torch.linspace(0.2, 0.7, 6) + phases) for lag in (0, 2.3))
    path = dtw_paths(x[None], y[None], band_frames=6, open_ends=True, step_penalty=1.0)[0]
    assert frame_lags(x, y, path, refine_frames=0).unique().tolist() == [2]
    assert frame_lags(x, y, path, refine_frames=10).numpy() == pytest.approx(2.3, abs=0.05)


def test_merged_paths_hold_every_pair_of_each_path():
    x, y, z = torch.randn(3, 1, 15, 2)
    paths = [dtw_paths(x, y)[0], dtw_paths(x, z)[0]]
    assert torch.equal(merge_paths(paths[:1], 15), paths[0])
    merged = merge_paths(paths, 15)
    for column, path in enumerate(paths, start=1):
        assert torch.equal(merged[:, [0, column]].unique(dim=0), path)


def test_frames_beyond_an_open_end_take_the_nearest_match():
    merged = merge_paths([torch.tensor([[2, 0], [3, 1]]), torch.tensor([[0, 2], [1, 3]])], 4)
    assert merged.tolist() == [[0, 0, 2], [1, 0, 3], [2, 0, 3], [3, 1, 3]]


def test_soft_matches_are_tslearns_expected_alignment():
    x, y = torch.randn(2, 9, 2)
    expected = soft_dtw_alignment(x.double().numpy(), y.double().numpy(), gamma=0.5)[0]
    with torch.inference_mode():
        found = soft_matches(x, y, None, 0.5)
    assert found.numpy() == pytest.approx(expected / expected.sum(axis=1, keepdims=True), abs=1e-5)


@pytest.mark.parametrize(("n", "m", "dim"), [(33, 31, 17), (64, 65, 16), (3, 97, 42)])
def test_wide_frames_give_tslearns_paths(n, m, dim):
    x, y = torch.randn(2, n, dim), torch.randn(2, m, dim)
    assert [path.tolist() for path in dtw_paths(x, y)] == [reference(a, b) for a, b in zip(x, y, strict=True)]


@given(
    lengths=st.lists(st.integers(1, 14), min_size=3, max_size=11),
    excess=st.integers(0, 3),
    band=st.none() | st.integers(0, 5),
    open_ends=st.booleans(),
    penalty=st.sampled_from([0.0, 0.7]),
)
def test_pairs_in_a_batch_get_the_paths_that_they_get_alone(lengths, excess, band, open_ends, penalty):
    x, y = torch.randn(2, len(lengths), 17, 3)
    sizes = torch.tensor([[n + excess, n] for n in lengths])
    options = {"band_frames": band, "open_ends": open_ends, "step_penalty": penalty}
    alone = [
        dtw_paths(a[None, :n], b[None, :m], **options)[0].tolist() for a, b, (n, m) in zip(x, y, sizes, strict=True)
    ]
    assert [path.tolist() for path in dtw_paths(x, y, lengths=sizes, **options)] == alone
