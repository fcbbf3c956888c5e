"""What was sent to a chip, and the reads that came back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qpu_probe.errors import ProbeError
from qpu_probe.labels import Label, Pair, label_order, plain_label
from qpu_probe.samples import Samples


def flip_convention(value: Any, beta: Any = 1.0) -> Any:
    """Turn programmed values into effective ones at `beta`; with `1 / beta`, turn them back.

    Programmed values follow Ocean, where E = Σhs + ΣJss is minimised. Effective values
    follow P ∝ exp(ΣHs + ΣJss).
    """
    return -beta * value


def symmetric_matrix(edges: NDArray[np.int64], values: NDArray, size: int) -> csr_array:
    """Place each value at both positions of its edge. Repeated edges add."""
    rows, columns = edges.T.ravel(), edges[:, ::-1].T.ravel()
    return csr_array((np.tile(values, 2), (rows, columns)), shape=(size, size))


@dataclass(frozen=True, eq=False)
class Program:
    """An Ising problem in Ocean's signs.

    Attributes:
        labels: Every active qubit, even one with no field and no coupler.
        h: The field on each.
        edges: Pairs of positions in `labels`, the smaller first, each pair once.
        j: The coupling on each edge.
    """

    labels: tuple[Label, ...]
    h: NDArray[np.float64]
    edges: NDArray[np.int64]
    j: NDArray[np.float64]

    @classmethod
    def from_ising(cls, h: Mapping[Any, float], j: Mapping[Any, float]) -> Program:
        """Build from Ocean's dicts. As in Ocean, J[a, b] and J[b, a] add."""
        names = {plain_label(q) for q in h} | {plain_label(q) for pair in j for q in pair}
        labels = tuple(sorted(names, key=label_order))
        position = {label: index for index, label in enumerate(labels)}
        fields = np.zeros(len(labels))
        for label, value in h.items():
            fields[position[plain_label(label)]] = value
        couplings: dict[tuple[int, int], float] = {}
        for (u, v), value in j.items():
            a, b = sorted((position[plain_label(u)], position[plain_label(v)]))
            if a == b:
                raise ProbeError(f"qubit {u} is coupled to itself; give that value as its field")
            couplings[a, b] = couplings.get((a, b), 0.0) + value
        pairs = sorted(couplings)
        values = np.array([couplings[pair] for pair in pairs], dtype=np.float64)
        if not (np.isfinite(fields).all() and np.isfinite(values).all()):
            raise ProbeError("the program holds NaN or infinity; give finite fields and couplings")
        return cls(labels, fields, np.array(pairs, dtype=np.int64).reshape(-1, 2), values)

    def pairs(self) -> list[Pair]:
        return [(self.labels[a], self.labels[b]) for a, b in self.edges.tolist()]

    def to_ising(self) -> tuple[dict[Label, float], dict[Pair, float]]:
        return (
            dict(zip(self.labels, self.h.tolist(), strict=True)),
            dict(zip(self.pairs(), self.j.tolist(), strict=True)),
        )

    def gauged(self, signs: NDArray[np.int8]) -> Program:
        """The same problem with the spins of sign -1 reversed. Its own inverse."""
        return replace(self, h=self.h * signs, j=self.j * signs[self.edges].prod(axis=1))

    def coupling_matrix(self) -> csr_array:
        """The symmetric matrix of couplings."""
        return symmetric_matrix(self.edges, self.j, len(self.labels))

    def energies(self, samples: Samples) -> NDArray[np.float64]:
        half = self.coupling_matrix() / 2
        return np.concatenate(
            [
                np.einsum("ir,ri->r", half @ spins.T + self.h[:, None], spins)
                for spins, _ in samples.select(self.labels).blocks()
            ]
        )


@dataclass(frozen=True, eq=False)
class Batch:
    """The reads of one programming, exactly as the chip saw and returned them.

    Attributes:
        samples: The reads, with the gauge still applied.
        program: What was sent, gauge applied, with the labels of `samples` in the same order.
            None where it is not known.
        index: The batch's place in time within its run.
        instance: Batches that share this number are gauges of one problem.
        gauge: The sign applied to each qubit, or None for no gauge.
        stage: The part of the run that it belongs to, such as "pilot" or "main".
        info: JSON-ready facts about the job: its id, label, timing, parameters or file.
    """

    samples: Samples
    program: Program | None = None
    index: int = 0
    instance: int = 0
    gauge: NDArray[np.int8] | None = None
    stage: str = "main"
    info: Mapping[str, Any] = field(default_factory=dict)

    def ungauged(self) -> Batch:
        """The batch in the frame of its instance."""
        if self.gauge is None:
            return self
        program = self.program and self.program.gauged(self.gauge)
        return replace(self, samples=self.samples.flipped(self.gauge), program=program, gauge=None)
