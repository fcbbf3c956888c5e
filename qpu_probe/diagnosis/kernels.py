"""One qubit's logistic regression on its neighbours, summed over packed reads."""

import numpy as np
from numpy.typing import NDArray

from qpu_probe.runtime import kernel
from qpu_probe.vector_math import aligned, lane_exp

# Reads are handled in chunks that fit the first-level cache. A batch fills whole chunks.
CHUNK = 512

_F = np.float32
Floats = NDArray[np.float32]
Words = NDArray[np.uint32]
Indices = NDArray[np.int64]


@kernel(fastmath=True)
def _unpack(words: Words, chunk: int, out: Floats) -> None:
    for word in range(CHUNK // 32):
        bits = words[chunk * (CHUNK // 32) + word]
        for bit in range(32):
            out[32 * word + bit] = _F(1) if bits & np.uint32(1 << bit) else _F(-1)


@kernel(fastmath=True)
def linear_field(words: Words, batch_of: Indices, sources: Indices, values: Floats) -> Floats:
    """values[batch, 0] + Σ values[batch, 1 + k] · spin[sources[k]], for every read."""
    field, spin = aligned(len(batch_of), CHUNK), aligned(1, CHUNK)[0]
    for chunk in range(len(batch_of)):
        row, weights = field[chunk], values[batch_of[chunk]]
        for read in range(CHUNK):
            row[read] = weights[0]
        for k in range(len(sources)):
            _unpack(words[sources[k]], chunk, spin)
            weight = weights[1 + k]
            for read in range(CHUNK):
                row[read] += weight * spin[read]
    return field


@kernel(fastmath=True)
def _dot(a: Floats, b: Floats) -> np.float32:
    total = _F(0)
    for read in range(CHUNK):
        total += a[read] * b[read]
    return total


@kernel(fastmath=True)
def newton_terms(
    words: Words,
    batch_of: Indices,
    counts: Floats,
    qubit: int,
    neighbours: Indices,
    extra: Floats,
    theta: Floats,
    blur: Floats,
    by_residual: bool,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each batch's score and information for the columns (1, neighbours, extra).

    `blur` adds the Laplace term that accounts for the uncertainty of `theta`. With
    `by_residual`, the matrix is instead the score for the product of each two columns.
    """
    size = theta.shape[1]
    score, matrix = np.zeros((len(theta), size)), np.zeros((len(theta), size, size))
    columns, scratch = aligned(size, CHUNK), aligned(4, CHUNK)
    spin, field, residual, weight = scratch[0], scratch[1], scratch[2], scratch[3]
    columns[0] = 1
    for chunk in range(len(batch_of)):
        batch = batch_of[chunk]
        _unpack(words[qubit], chunk, spin)
        for k in range(len(neighbours)):
            _unpack(words[neighbours[k]], chunk, columns[1 + k])
        for read in range(CHUNK):
            columns[size - 1, read] = extra[chunk, read]
            field[read] = 0
        for a in range(size):
            value = theta[batch, a]
            for read in range(CHUNK):
                field[read] += value * columns[a, read]
        spread = blur[batch]
        for read in range(CHUNK):
            # In terms of the odds of the other value, rare flips keep their precision.
            odds = lane_exp(_F(-2) * spin[read] * field[read])
            seen = _F(1) / (_F(1) + odds)
            other, count = odds * seen, counts[chunk, read]
            weight[read] = _F(4) * count * seen * other
            lift = spread * weight[read] * (seen - other)
            residual[read] = spin[read] * (_F(2) * count * other + lift)
        factor = residual if by_residual else weight
        for a in range(size):
            score[batch, a] += _dot(residual, columns[a])
            for read in range(CHUNK):
                field[read] = factor[read] * columns[a, read]
            for b in range(a + 1):
                matrix[batch, a, b] += _dot(field, columns[b])
                matrix[batch, b, a] = matrix[batch, a, b]
    return score, matrix
