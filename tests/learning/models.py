"""Known models, and samples of them that owe nothing to the estimators."""

from dataclasses import replace

import numpy as np

from experiments.paper.ensembles import Truth
from experiments.paper.sampling import ExactSampler, all_states, probabilities
from qpu_probe.samples import Samples

EXACT_METHODS = ["logrise", "rise", "rple", "stepwise"]
ALL_METHODS = [*EXACT_METHODS, "mfr"]


def chain(couplings, fields=None):
    size = len(couplings) + 1
    edges = np.column_stack([np.arange(size - 1), np.arange(1, size)])
    fields = np.zeros(size) if fields is None else np.array(fields)
    return Truth(fields, edges, np.array(couplings), np.abs(couplings).min())


def draw(truth, reads, seed=0):
    return ExactSampler(truth).draw(reads, np.random.default_rng(seed))


def exact(truth, total=1.0):
    return Samples.from_spins(all_states(truth.size), counts=total * probabilities(truth))


def long_chain(size, reads, seed=0):
    """A chain with no fields has independent bonds, so any length is drawn exactly."""
    rng = np.random.default_rng(seed)
    truth = chain(rng.uniform(0.4, 0.8, size - 1) * rng.choice([-1, 1], size - 1))
    chances = np.append(0.5, 1 / (1 + np.exp(-2 * truth.couplings)))
    bonds = np.where(rng.random((reads, size)) < chances, 1, -1)
    return truth, Samples.from_spins(np.cumprod(bonds, axis=1))


def named(samples):
    return replace(samples, labels=tuple(f"q{spin}" for spin in range(samples.num_spins)))
