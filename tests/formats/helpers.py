import itertools

import dimod
import numpy as np

LABELS = (0, 4, 5, 12)
H = {0: 0.25, 4: -0.5, 5: 0.125, 12: 0.0}
J = {(0, 4): -0.75, (0, 5): 0.5, (4, 12): 0.375}
BQM = dimod.BinaryQuadraticModel(H, J, 0.0, dimod.SPIN)
SPINS = np.random.default_rng(1).choice([-1, 1], (20, 4))
COUNTS = np.arange(20) * 37 % 11 + 1


def sampleset(spins=SPINS, counts=COUNTS, **info):
    return dimod.SampleSet.from_samples_bqm((spins, LABELS), BQM, num_occurrences=counts, info=info)


def table(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(map(str, row)) + end for row in rows)


def saved(folder, content, name="input"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def assert_holds(reads, labels=LABELS, counts=COUNTS, spins=SPINS):
    samples = reads.samples.select(labels)
    assert reads.samples.num_spins == len(labels)
    np.testing.assert_array_equal(samples.spins(), spins)
    np.testing.assert_array_equal(samples.counts, np.broadcast_to(counts, len(spins)))


def boltzmann(bqm, reads, seed, beta=1.0):
    """Independent reads in time order, by enumeration."""
    labels = sorted(bqm.variables)
    states = np.array(list(itertools.product(sorted(bqm.vartype.value), repeat=len(labels))))
    weights = np.exp(-beta * bqm.energies((states, labels)))
    rows = np.random.default_rng(seed).choice(len(states), reads, p=weights / weights.sum())
    return dimod.SampleSet.from_samples_bqm((states[rows], labels), bqm)
