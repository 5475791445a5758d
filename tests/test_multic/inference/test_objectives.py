import itertools
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st

from multic.data.network import Network
from multic.errors import InputError
from multic.inference.paper.descent import descend
from multic.inference.paper.loops import CompiledLoops
from multic.inference.paper.objectives import MultilayerObjective, SingleLayerObjective
from multic.inference.paper.possible import RECENT_PARENTS, candidate_edges
from multic.inference.paper.products import SparseProducts
from multic.inference.statistics import edge_pairs
from tests.test_multic.literal import (
    cascades_of,
    dense_objective,
    dense_tensors,
    network_of,
    small_cascades,
)

CPU = torch.device("cpu")
# Two first adopters, a later tie, and node 5, which no edge below leads to.
AWKWARD = cascades_of([{0: 0, 1: 0, 2: 1, 3: 1, 5: 2}, {3: 0, 0: 1, 4: 3}, {2: 0}], 6)


def logits(seed, *shape):
    return torch.tensor(np.random.default_rng(seed).uniform(-5, 5, shape), requires_grad=True)


@pytest.mark.parametrize(
    "sums",
    [
        partial(CompiledLoops, dtype=np.float64),
        partial(SparseProducts, device=CPU, dtype=torch.float64),
    ],
    ids=["loops", "products"],
)
@pytest.mark.parametrize("n_layers", [1, 2, 3, 4])
@settings(max_examples=10)
@given(cascades=small_cascades(), seed=st.integers(0, 99))
@example(cascades=AWKWARD, seed=0)
def test_multilayer_objective_and_gradient_equal_the_dense_formulas(sums, n_layers, cascades, seed):
    random = np.random.default_rng(seed)
    pairs = itertools.permutations(range(6), 2)
    network = network_of([(i, j) for i, j in pairs if j != 5 and random.random() < 0.6], 6)
    free = logits(seed, network.n_edges, n_layers), logits(seed + 1, n_layers - 1, len(cascades))
    expected = dense_objective(cascades, network, *free)
    expected_gradients = torch.autograd.grad(expected, free, materialize_grads=True)

    pairs = edge_pairs(cascades, network)
    sparse = MultilayerObjective(sums(cascades, network, pairs, n_layers))
    for _ in range(2):  # its buffers are reused
        value, gradients = sparse(*(tensor.detach() for tensor in free))
        assert value.item() == pytest.approx(expected.item(), rel=1e-9)
        torch.testing.assert_close(gradients, list(expected_gradients), rtol=1e-7, atol=1e-9)


@given(cascades=small_cascades())
@example(cascades=AWKWARD)
def test_single_layer_objective_and_gradient_equal_the_dense_formulas(cascades):
    candidates, _ = candidate_edges(cascades, 1000).by_length()
    assert set(candidates.keys) == set(np.flatnonzero(dense_tensors(cascades)[1].sum(dim=0)))
    free = logits(0, len(candidates.keys), 1)
    expected = dense_objective(cascades, Network.from_keys(6, candidates.keys, None), free, [])

    value, (gradient,) = SingleLayerObjective(candidates, CPU, torch.float64)(free.detach()[:, 0])
    assert value.item() == pytest.approx(expected.item(), rel=1e-9)
    torch.testing.assert_close(gradient, torch.autograd.grad(expected, free)[0][:, 0])


def test_a_huge_cascade_does_not_cost_its_square():
    count = 5000
    candidates = candidate_edges(cascades_of([{n: n / 1000 for n in range(count)}], count), 1000)
    into_last = candidates.keys[candidates.keys % count == count - 1] // count
    assert sorted(into_last) == [0, *range(count - 1 - RECENT_PARENTS, count - 1)]
    assert candidates.matrix.nnz <= count * (RECENT_PARENTS + 1)


def test_within_a_large_tie_no_id_is_always_left_out():
    rows = [{**dict.fromkeys(range(100), 0), 100: 1}] * 30
    candidates = candidate_edges(cascades_of(rows, 101), 0)
    assert sorted(candidates.keys // 101) == list(range(100))
    assert set(np.diff(candidates.matrix.indptr)) == {RECENT_PARENTS + 1}
    candidates.matrix.sum_duplicates()
    assert candidates.matrix.max() == 1


def test_too_many_pairs_are_refused(monkeypatch):
    monkeypatch.setattr("multic.inference.paper.possible.MAX_PAIRS", 3)
    with pytest.raises(InputError, match="11 candidate pairs, and the limit is 3"):
        candidate_edges(AWKWARD, 1000)


def descended(objective, start, **rules):
    rules = {"min_iterations": 0, "max_iterations": 30, "tolerance": 0} | rules
    return descend(objective, [start], learning_rate=0.1, on_iteration=lambda _: None, **rules)


def test_descent_is_torchs_adam():
    ours, theirs = torch.full((3,), 5.0), torch.full((3,), 5.0, requires_grad=True)
    curve = descended(lambda x: ((x**4).sum(), [4 * x**3]), ours)
    optimiser = torch.optim.Adam([theirs], lr=0.1)
    for _ in range(29):
        optimiser.zero_grad()
        (theirs**4).sum().backward()
        optimiser.step()
    torch.testing.assert_close(ours, theirs.detach())
    assert curve[-1] == pytest.approx((ours**4).sum().item())


@pytest.mark.parametrize(
    ("values", "minimum", "iterations"),
    [
        ([100, 90, 89.5, 70], 0, 3),
        ([100, 90, 95, 70], 0, 3),
        ([100, 100, 100, 90, 90, 80], 3, 5),
        ([100, 90, 80, 70, 60, 50, 40], 0, 6),
    ],
    ids=["small decrease", "rise", "not before the minimum", "maximum"],
)
def test_stopping_rule(values, minimum, iterations):
    script = iter(values)
    curve = descended(
        lambda x: (torch.tensor(next(script)), [x]),
        torch.zeros(1),
        min_iterations=minimum,
        max_iterations=6,
        tolerance=0.01,
    )
    assert len(curve) == iterations
