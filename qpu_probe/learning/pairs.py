"""Sets of pairs of positions, held as sorted integer keys so that large ones stay cheap."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpu_probe.errors import ProbeError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def pair_keys(first: ArrayLike, second: ArrayLike, size: int) -> Ints:
    """One key for each pair, whichever way round it is given."""
    return np.minimum(first, second).astype(np.int64) * size + np.maximum(first, second)


def key_set(pairs: ArrayLike, size: int) -> Ints:
    """The distinct keys of a list of pairs. A spin paired with itself is left out."""
    table = np.asarray(pairs)
    if table.size == 0:
        return np.empty(0, np.int64)
    whole = np.issubdtype(table.dtype, np.integer)
    if not whole or table.shape[1:] != (2,) or table.min() < 0 or table.max() >= size:
        raise ProbeError(f"pairs name spins that do not exist; give positions 0 to {size - 1}")
    first, second = table[table[:, 0] != table[:, 1]].T
    return np.unique(pair_keys(first, second, size))


def key_pairs(keys: Ints, size: int) -> Ints:
    return np.column_stack(np.divmod(keys, size))


def values_at(keys: Ints, values: Floats, wanted: Ints) -> Floats:
    """Look up `wanted` among sorted `keys`, with zero for those that are absent."""
    place = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[place] == wanted, np.append(values, 0.0)[place], 0.0)


def incidence(keys: Ints, size: int) -> tuple[list[Ints], list[Ints]]:
    """For each spin, its neighbours and the places in `keys` of the pairs that join them."""
    ends = key_pairs(keys, size)
    order = np.argsort(ends.ravel(), kind="stable")
    cuts = list(pairwise(np.searchsorted(ends.ravel()[order], np.arange(size + 1)).tolist()))
    others, places = ends[:, ::-1].ravel()[order], order // 2
    return [others[a:b] for a, b in cuts], [places[a:b] for a, b in cuts]


class Candidates:
    """The spins that each spin may couple to: the allowed ones, less those that never move."""

    def __init__(self, allowed: Ints | None, frozen: NDArray[np.bool_]) -> None:
        size = len(frozen)
        self._frozen = frozen
        self._moving = np.flatnonzero(~frozen)
        self._lists = None
        self.count = len(self._moving) * (len(self._moving) - 1) // 2
        if allowed is not None:
            usable = allowed[~frozen[key_pairs(allowed, size)].any(axis=1)]
            self._lists = incidence(usable, size)[0]
            self.count = len(usable)

    @property
    def unrestricted(self) -> bool:
        return self._lists is None

    def of(self, spin: int) -> Ints:
        """In rising order."""
        if self._lists is not None:
            return self._lists[spin]
        return self._moving[:0] if self._frozen[spin] else self._moving[self._moving != spin]
