import torch
from hypothesis import given
from hypothesis import strategies as st

from physiofuse.features.graphs import edge_types
from physiofuse.nn.hetemotionnet import GraphConvolution, GraphTransformer

KINDS = ["eeg"] * 3 + ["emg"] * 2 + ["eda"] * 2
NAMES, TYPES = edge_types(KINDS)


def graphs(count):
    upper = torch.rand(count, len(KINDS), len(KINDS)).triu(1)
    return upper + upper.mT


@given(layers=st.integers(1, 3), seed=st.integers(0, 99))
def test_the_transformer_equals_equations_2_to_4(layers, seed):
    torch.manual_seed(seed)
    module, adjacency = GraphTransformer(TYPES, len(NAMES), paths=2, layers=layers), graphs(1)[0]
    by_type = [adjacency * (kind == TYPES) for kind in range(len(NAMES))]
    for path in range(2):
        q = [sum(w * a for w, a in zip(logits[path].softmax(0), by_type, strict=True)) for logits in module.logits]
        h = q[1]
        for factor in [q[0], *q[2:]]:
            h = torch.diag((factor @ h).sum(1)).inverse() @ factor @ h + torch.eye(len(h))
        assert torch.allclose(module(adjacency[None])[0, path], h, atol=1e-5)


def test_the_convolution_equals_equations_8_and_9_step_by_step():
    module, x, paths = GraphConvolution(3, negative_slope=0), torch.randn(7, 5), torch.rand(3, 7, 7)
    for parameter in module.parameters():
        parameter.data.normal_()
    expected = torch.zeros(7, 5)
    for step in range(5):
        for weight, graph in zip(module.path_weights, paths + torch.eye(7), strict=True):
            root = torch.diag(graph.sum(1) ** -0.5)
            expected[:, step] += weight * ((root @ graph @ root @ x[:, step] * module.weight).relu() + module.bias)
    assert torch.allclose(module(x[None], paths[None])[0], expected, atol=1e-5)


def test_a_graph_without_edges_gives_finite_gradients():
    module = GraphTransformer(TYPES, len(NAMES), paths=2, layers=3)
    GraphConvolution(2, 0.01)(torch.randn(1, 7, 4), module(torch.zeros(1, 7, 7))).sum().backward()
    assert module.logits.grad.isfinite().all()


def test_the_transformer_finds_a_planted_meta_path_from_eeg_through_emg_to_eda():
    adjacency, x = graphs(256), torch.randn(256, 7, 1)
    route = adjacency[:, :3, 3:5] @ adjacency[:, 3:5, 5:]
    target = route / route.sum(2, keepdim=True) @ x[:, 5:] + x[:, :3]
    module = GraphTransformer(TYPES, len(NAMES), paths=1, layers=1)
    optimizer = torch.optim.Adam(module.parameters(), lr=0.1)
    for _ in range(150):
        optimizer.zero_grad()
        ((module(adjacency)[:, 0] @ x)[:, :3] - target).square().mean().backward()
        optimizer.step()
    weights, best = module.logits[:, 0].softmax(1).max(1)
    assert [NAMES[number] for number in best] == ["eeg-emg", "emg-eda"]
    assert weights.min() > 0.8
