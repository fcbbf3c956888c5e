"""Arithmetic for kernels that the compiler can spread over SIMD lanes."""

import numpy as np
from numpy.typing import NDArray

from qpu_probe.runtime import kernel

_F = np.float32


@kernel(fastmath=True, inline=True)
def lane_exp(x: np.float32) -> np.float32:
    """exp(x) to 1e-5 of its value, with x clamped to ±32. A call to libm would not vectorise."""
    y = min(max(x, _F(-32)), _F(32)) * _F(1 / 64)
    series = _F(1 / 120) + y * (_F(1 / 720) + y * _F(1 / 5040))
    series = _F(1) + y * (_F(1) + y * (_F(1 / 2) + y * (_F(1 / 6) + y * (_F(1 / 24) + y * series))))
    series *= series
    series *= series
    series *= series
    series *= series
    series *= series
    return _F(series * series)


@kernel()
def aligned(rows: int, columns: int) -> NDArray[np.float32]:
    """Zeros that start on a cache line. A SIMD access that straddles two costs double."""
    block = np.zeros(rows * columns + 16, np.float32)
    skip = (64 - np.int64(block.ctypes.data) % 64) // 4
    return block[skip : skip + rows * columns].reshape(rows, columns)
