"""Random instances and gauges."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qpu_probe.labels import Label, Pair
from qpu_probe.program import Program

PAPER_RANGE = (0.02, 0.16)

_INSTANCE_STREAM, _GAUGE_STREAM = 1, 2


def draw_instances(
    labels: Sequence[Label], couplers: Sequence[Pair], count: int, scale: float, seed: int
) -> list[Program]:
    """Draw fields and couplings uniformly from ±`PAPER_RANGE`, times `scale`.

    Each element gets one magnitude from each of `count` equal parts of the range. Otherwise
    a few would draw only small values, and their gains could hardly be measured.
    """
    position = {label: index for index, label in enumerate(labels)}
    pairs = sorted(sorted((position[u], position[v])) for u, v in couplers)
    edges = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_INSTANCE_STREAM,)))
    shape = (count, len(labels) + len(edges))
    part = rng.random(shape).argsort(axis=0)
    low, high = PAPER_RANGE
    magnitudes = low + (high - low) * (part + rng.random(shape)) / count
    values = scale * magnitudes * rng.choice([-1, 1], shape)
    return [Program(tuple(labels), row[: len(labels)], edges, row[len(labels) :]) for row in values]


def draw_gauge(num_qubits: int, seed: int, index: int) -> NDArray[np.int8]:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_GAUGE_STREAM, index)))
    return rng.choice(np.array([-1, 1], dtype=np.int8), num_qubits)
