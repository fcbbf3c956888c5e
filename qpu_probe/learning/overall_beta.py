"""The one inverse temperature that best explains reads of known programs."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import expit

from qpu_probe.program import Batch

_MOST_SPINS_PER_BATCH = 100_000


def flip_costs(batch: Batch, most_spins: int | None = None) -> tuple[NDArray, NDArray]:
    """The energy that flipping each spin of each row would add, and each row's count.

    With `most_spins`, evenly spaced rows stand in for the batch.
    """
    assert batch.program is not None
    samples = batch.samples
    stride = -(-samples.num_rows * samples.num_spins // most_spins) if most_spins else 1
    rows = slice(None, None, stride)
    spins = samples.spins(rows).astype(np.float64)
    local = (batch.program.coupling_matrix() @ spins.T).T + batch.program.h
    return -2 * spins * local, samples.counts[rows]


def overall_beta(batches: Iterable[Batch], most_spins: int | None = _MOST_SPINS_PER_BATCH) -> float:
    """Maximise the pseudolikelihood over β.

    Infinite if no spin ever opposes its local field, and NaN if nothing is programmed.
    """
    parts = [flip_costs(batch, most_spins) for batch in batches]
    costs = np.concatenate([cost.ravel() for cost, _ in parts])
    weights = np.concatenate([np.repeat(counts, cost.shape[1]) for cost, counts in parts])
    largest = np.abs(costs).max()
    # Rounding leaves crumbs where the local field is really zero.
    telling = (np.abs(costs) > 1e-9 * largest) & (weights > 0)
    costs, weights = costs[telling], weights[telling]
    if not len(costs):
        return np.nan
    if (costs > 0).all() or (costs < 0).all():
        return float(np.sign(costs[0]) * np.inf)
    weighted = weights * costs

    def slope(beta: float) -> float:
        return float(weighted @ expit(-beta * costs))

    bound = np.sign(slope(0.0)) / largest
    while slope(bound) * bound > 0:
        bound *= 4
    return float(brentq(slope, 0.0, bound, rtol=1e-8)) if bound else 0.0
