"""How well a learned model matches an expected graph."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qpu_probe.learning.pairs import Floats, Ints, key_pairs, key_set, pair_keys, values_at
from qpu_probe.model import IsingModel


@dataclass(frozen=True, eq=False)
class Score:
    """A pair counts as found if its |coupling| is above the threshold.

    Attributes:
        missing: Expected pairs of positions that were not found.
        spurious: Pairs that were found but not expected.
        best_errors: The fewest missing plus spurious pairs that any threshold gives.
        on_graph: The coupling of each expected pair in sorted order, zeros included.
        off_graph: The couplings of the model's other edges.
    """

    missing: Ints
    spurious: Ints
    best_errors: int
    on_graph: Floats
    off_graph: Floats

    @property
    def errors(self) -> int:
        return len(self.missing) + len(self.spurious)


def score(model: IsingModel, expected: ArrayLike, threshold: float | None = None) -> Score:
    """Compare with `expected` pairs of positions, at `threshold` or else the model's own."""
    size = len(model.labels)
    cutoff = (model.threshold or 0.0) if threshold is None else threshold
    keys, wanted = pair_keys(model.edges[:, 0], model.edges[:, 1], size), key_set(expected, size)
    extra = ~np.isin(keys, wanted)
    on_graph, off_graph = values_at(keys, model.couplings, wanted), model.couplings[extra]
    real, false = np.sort(np.abs(on_graph)), np.sort(np.abs(off_graph))
    # Raising a threshold only helps as it passes a false coupling.
    cuts = np.append(0.0, false)
    errors = (
        np.searchsorted(real, cuts, "right") + len(false) - np.searchsorted(false, cuts, "right")
    )
    return Score(
        missing=key_pairs(wanted[np.abs(on_graph) <= cutoff], size),
        spurious=key_pairs(keys[extra][np.abs(off_graph) > cutoff], size),
        best_errors=int(errors.min()),
        on_graph=on_graph,
        off_graph=off_graph,
    )
