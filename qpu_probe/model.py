"""A learned Ising model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qpu_probe.labels import Label, Pair

if TYPE_CHECKING:
    import dimod


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IsingModel:
    """P(s) ∝ exp(Σ H_i s_i + Σ J_ij s_i s_j). Values are effective: they include β.

    Attributes:
        labels: The qubit at each position.
        fields: H at each position.
        edges: Coupled pairs of positions, sorted, the smaller first. Other pairs are zero.
        couplings: J on each edge. Where each end has its own estimate, their mean.
        asymmetry: Half of (first end's estimate − second end's). None once symmetrized.
        field_stderr: Standard errors for independent reads, like `coupling_stderr`.
            None for methods that have none.
        method: The estimator that made it.
        c_lambda: The strength of its penalty. None for methods without one.
        threshold: The size that parts edges from noise. The penalized stage reports it
            without applying it. None if no threshold was used.
        clear_gap: Whether the estimates leave a clear gap at the threshold.
        warnings: Caveats, each a sentence that names the qubits concerned.
    """

    labels: tuple[Label, ...]
    fields: NDArray[np.float64]
    edges: NDArray[np.int64]
    couplings: NDArray[np.float64]
    asymmetry: NDArray[np.float64] | None = None
    field_stderr: NDArray[np.float64] | None = None
    coupling_stderr: NDArray[np.float64] | None = None
    method: str | None = None
    c_lambda: float | None = None
    threshold: float | None = None
    clear_gap: bool = True
    warnings: tuple[str, ...] = ()

    def pairs(self) -> list[Pair]:
        """The edges, by label."""
        return [(self.labels[a], self.labels[b]) for a, b in self.edges.tolist()]

    def matrix(self) -> NDArray[np.float64]:
        """Couplings off the diagonal and fields on it. Unsymmetrized, row i is spin i's fit."""
        table = np.diag(self.fields)
        first, second = self.edges.T
        lean = 0.0 if self.asymmetry is None else self.asymmetry
        table[first, second] = self.couplings + lean
        table[second, first] = self.couplings - lean
        return table

    def to_bqm(self) -> dimod.BinaryQuadraticModel:
        """The energy in Ocean's signs: its Boltzmann distribution at β = 1 is this model."""
        import dimod

        return dimod.BinaryQuadraticModel.from_numpy_vectors(
            -self.fields,
            (*self.edges.T, -self.couplings),
            0.0,
            dimod.SPIN,
            variable_order=self.labels,
        )

    def __repr__(self) -> str:
        return (
            f"<IsingModel: {len(self.labels)} spins, {len(self.edges)} couplings, "
            f"method={self.method!r}, {len(self.warnings)} warnings>"
        )
