"""Smoothing, against a sum over every path."""

import itertools

import numpy as np

from semipfl.preprocessing.paging import Scratch, allocate
from semipfl.utils.smoothing import Smoother, _evidence, smooth


def over_all_paths(probabilities, joined, transitions):
    evidence = _evidence(probabilities)
    steps = np.arange(len(evidence))
    marginals = np.zeros_like(evidence)
    for path in map(np.array, itertools.product(range(3), repeat=len(evidence))):
        changes = transitions[path[:-1], path[1:]][joined[1:]]
        marginals[steps, path] += evidence[steps, path].prod() * changes.prod()
    return marginals / marginals.sum(axis=1, keepdims=True)


def test_both_passes_give_the_chains_marginals():
    rng = np.random.default_rng(0)
    probabilities = rng.dirichlet([0.5] * 3, 6)
    given = rng.dirichlet([1] * 3, 3)
    joined = np.array([False, True, True, False, True, True])
    live = Smoother(3, given)
    expected = over_all_paths(probabilities, joined, live.transitions)
    np.testing.assert_allclose(smooth(probabilities, joined, given), expected)
    for row in range(6):
        past = over_all_paths(probabilities[: row + 1], joined[: row + 1], live.transitions)
        np.testing.assert_allclose(live.push(probabilities[[row]], joined[[row]])[0], past[-1])


def test_pieces_and_pages_change_nothing(monkeypatch):
    rng = np.random.default_rng(1)
    probabilities = rng.dirichlet([0.5] * 3, 7)
    joined = np.array([False, True, True, True, False, True, True])
    scratch = Scratch(memory_bytes=0)
    paged, out = (allocate(scratch, probabilities.shape, float) for _ in range(2))
    paged[:] = probabilities
    monkeypatch.setattr("semipfl.utils.smoothing._PIECE", 2)
    expected = over_all_paths(probabilities, joined, Smoother(3).transitions)
    np.testing.assert_allclose(smooth(paged, joined, out=out)[:], expected)
