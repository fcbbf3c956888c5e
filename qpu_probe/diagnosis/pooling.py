"""Which batches of unknown program may be pooled."""

from collections.abc import Sequence

import numpy as np

from qpu_probe.diagnosis.inference import Array
from qpu_probe.errors import name_some
from qpu_probe.program import Batch

_MOST_ROWS, _MOST_SPINS = 20_000, 64
# Programming noise leaves the moments of one program more alike than this; other programs do not.
_LEAST_LIKENESS = 0.6


def alike_with_first(batches: Sequence[Batch]) -> tuple[list[Batch], list[str]]:
    """The batches that can pass for the first one's program, and a note on any others.

    A mixture of programs is no Ising model, and fitting one would invent couplings.
    """
    if len(batches) == 1:
        return list(batches), []
    reference, reference_noise = _moments(batches[0])
    alike = []
    for batch in batches:
        moments, noise = _moments(batch)
        gap = np.mean((moments - reference) ** 2) - 5 * (noise + reference_noise)
        same = batch.instance == batches[0].instance or batch.program is None
        if same and gap <= (1 - _LEAST_LIKENESS) * np.mean(moments**2 + reference**2):
            alike.append(batch)
    if not (others := [batch.index for batch in batches if batch not in alike]):
        return alike, []
    return alike, [
        f"Batches {name_some(others)} do not look like reads of the first one's program, and are "
        "left out. Give each its own program, or analyse them separately."
    ]


def _moments(batch: Batch) -> tuple[Array, float]:
    """Means and products of the first spins, and a bound on their sampling variance."""
    samples = batch.ungauged().samples
    rows = np.flatnonzero(samples.counts)
    rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    bits = np.unpackbits(samples.bits[rows, : _MOST_SPINS // 8], axis=1, bitorder="little")
    spins = np.pad(2.0 * bits[:, : samples.num_spins] - 1, ((0, 0), (0, 1)), constant_values=1)
    counts = samples.counts[rows]
    products = (spins.T * counts) @ spins / counts.sum()
    return products[np.triu_indices(len(products), 1)], 1 / float(counts.sum())
