"""Independent samples of a known model: exact where it can be enumerated, else by Glauber."""

import dimod
import numpy as np
from dwave.samplers import TreeDecompositionSampler
from dwave.samplers.tree.utilities import min_fill_heuristic

from experiments.paper.ensembles import Truth
from qpu_probe.errors import ProbeError
from qpu_probe.runtime import kernel
from qpu_probe.samples import Samples

# Successive Glauber reads may be this correlated in energy and in |magnetisation|.
MOST_CORRELATION = 0.03
_WIDEST_TREE = 20


def all_states(size: int) -> np.ndarray:
    """State k has spin i up where bit i of k is set."""
    return 2.0 * ((np.arange(1 << size)[:, None] >> np.arange(size)) & 1) - 1


def probabilities(truth: Truth) -> np.ndarray:
    """Of all states, built from two halves of the spins so that 25 spins take a second."""
    half = truth.size // 2
    couplings = truth.matrix() - np.diag(truth.fields)

    def alone(part: slice) -> tuple[np.ndarray, np.ndarray]:
        spins = all_states(len(truth.fields[part]))
        return spins, ((spins @ couplings[part, part] / 2 + truth.fields[part]) * spins).sum(1)

    (low, low_weights), (high, high_weights) = alone(slice(half)), alone(slice(half, None))
    weights = high @ couplings[half:, :half] @ low.T
    weights += high_weights[:, None]
    weights += low_weights
    weights -= weights.max()
    np.exp(weights, out=weights)
    weights /= weights.sum()
    return weights.ravel()


def exact_bond(truth: Truth) -> float | None:
    """The mean of s_i s_j over the edges, by Ocean's tree decomposition; None if too wide."""
    bqm = dimod.BQM.from_numpy_vectors(-truth.fields, (*truth.edges.T, -truth.couplings), 0, "SPIN")
    width, order = min_fill_heuristic(bqm)
    if width > _WIDEST_TREE:
        return None
    answer = TreeDecompositionSampler().sample(
        bqm, beta=1, elimination_order=order, marginals=True, seed=0
    )
    tables = answer.info["interaction_marginals"].values()
    return float(np.mean([sum(a * b * p for (a, b), p in table.items()) for table in tables]))


class ExactSampler:
    """Draws whole histograms, so that for 16 spins 10¹² reads cost no more than 10⁵."""

    def __init__(self, truth: Truth) -> None:
        self.truth = truth
        self._chances = probabilities(truth)
        self._cumulative = np.cumsum(self._chances)

    def draw(self, reads: int, rng: np.random.Generator) -> Samples:
        if 4 * reads < len(self._chances):
            drawn = np.searchsorted(self._cumulative[:-1], np.sort(rng.random(reads)))
            states, counts = np.unique(drawn, return_counts=True)
        else:
            counts = rng.multinomial(reads, self._chances)
            states = np.flatnonzero(counts)
            counts = counts[states]
        bits = states.astype("<u4").view(np.uint8).reshape(-1, 4)[:, : (self.truth.size + 7) // 8]
        return Samples(bits.copy(), tuple(range(self.truth.size)), counts.astype(float))


class GlauberSampler:
    """For a uniform ferromagnet on a regular graph. Each trial draws from one large pool.

    The chain starts aligned, because a random start can stick in stripes. Each read is
    reversed with probability one half, the one move that the chain is too slow to make.

    Attributes:
        sweeps: Between reads; doubled until the pool is nearly uncorrelated.
        correlation: The larger of the two that remain between successive reads.
        bond: The mean of s_i s_j over the edges.
    """

    def __init__(self, truth: Truth, pool: int, seed: int) -> None:
        self.truth = truth
        self._rng = np.random.default_rng(seed)
        self.sweeps = 1
        while self._measure(self._run(20_000))[0] > MOST_CORRELATION:
            self.sweeps *= 2
        spins = self._run(pool)
        self.correlation, self.bond = self._measure(spins)
        spins *= self._rng.choice(np.array([-1, 1], np.int8), (pool, 1))
        self._pool = Samples.from_spins(spins)

    def draw(self, reads: int, rng: np.random.Generator) -> Samples:
        pool = self._pool
        if reads > pool.num_rows:
            raise ProbeError(f"{reads:,} reads are more than the pool holds; enlarge the pool")
        rows = rng.choice(pool.num_rows, reads, replace=False, shuffle=False)
        return Samples(pool.bits[rows], pool.labels, np.ones(reads)).merged()

    def _run(self, reads: int) -> np.ndarray:
        neighbours = np.nonzero(self.truth.matrix())[1].reshape(self.truth.size, -1)
        degree = neighbours.shape[1]
        pulls = self.truth.couplings[0] * np.arange(-degree, degree + 1)
        burn_in = 100
        spins = np.empty((burn_in + reads, self.truth.size), np.int8)
        _glauber(neighbours, 1 / (1 + np.exp(-2 * pulls)), self.sweeps, self._rng, spins)
        return spins[burn_in:]

    def _measure(self, spins: np.ndarray) -> tuple[float, float]:
        first, second = self.truth.edges.T
        bonds = (spins.take(first, axis=1) * spins.take(second, axis=1)).mean(axis=1)
        series = (bonds, np.abs(spins.mean(axis=1)))
        return max(np.corrcoef(x[1:], x[:-1])[0, 1] for x in series), float(bonds.mean())


@kernel()
def _glauber(neighbours, chance_up, sweeps, rng, out):
    size, degree = neighbours.shape
    spins = np.ones(size, np.int8)
    for read in range(len(out)):
        for _ in range(sweeps):
            for spin in range(size):
                pull = degree
                for place in range(degree):
                    pull += spins[neighbours[spin, place]]
                spins[spin] = 1 if rng.random() < chance_up[pull] else -1
        for spin in range(size):
            out[read, spin] = spins[spin]
