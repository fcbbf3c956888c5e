"""Solving with the Hessian of a whole model: dense when it is small, iteratively when not."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array

from qpu_probe.learning.pairs import Floats, Ints

DENSE_LIMIT = 1500
_MOST_ITERATIONS = 400
_RESIDUAL = 1e-4


class Hessian:
    """A sum of positive blocks, one for each spin, plus a ridge.

    Attributes:
        inverse: The dense inverse, or None for a large model.
        accurate: False once an iterative solve has stopped short.
    """

    def __init__(self, blocks: list[Floats], places: list[Ints], size: int, ridge: float) -> None:
        self.inverse: Floats | None = None
        self.accurate = True
        if size <= DENSE_LIMIT:
            matrix = ridge * np.eye(size)
            for block, place in zip(blocks, places, strict=True):
                matrix[place[:, None], place] += block
            factor = cho_factor(matrix, check_finite=False)
            self.inverse = cho_solve(factor, np.eye(size), check_finite=False)
            return
        values = np.concatenate([np.full(size, ridge), *(block.ravel() for block in blocks)])
        rows = np.concatenate([np.arange(size), *(np.repeat(p, len(p)) for p in places)])
        columns = np.concatenate([np.arange(size), *(np.tile(p, len(p)) for p in places)])
        self._matrix = csr_array((values, (rows, columns)), shape=(size, size))
        # Each spin's own inverse undoes the correlations among its neighbours.
        local = [np.linalg.inv(b + np.diag(0.05 * b.diagonal() + ridge)).ravel() for b in blocks]
        self._rough_inverse = csr_array(
            (np.concatenate(local), (rows[size:], columns[size:])), shape=(size, size)
        )

    def solve(self, right: Floats) -> Floats:
        """Solve for each column. SciPy's conjugate gradients take only one column at a time."""
        if self.inverse is not None:
            return self.inverse @ right
        answer, residual = np.zeros_like(right), right.copy()
        direction = self._rough_inverse @ residual
        size = _dots(residual, direction)
        goal = _RESIDUAL**2 * size
        for _ in range(_MOST_ITERATIONS):
            if (size <= goal).all():
                return answer
            image = self._matrix @ direction
            length = size / np.maximum(_dots(direction, image), 1e-300)
            answer += length * direction
            residual -= length * image
            rough = self._rough_inverse @ residual
            previous, size = size, _dots(residual, rough)
            direction *= size / np.maximum(previous, 1e-300)
            direction += rough
        self.accurate = False
        return answer


def _dots(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("pc,pc->c", left, right))
