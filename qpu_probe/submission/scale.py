"""How strongly to program a chip so that its reads stay informative."""

import math
from collections.abc import Sequence

from qpu_probe.learning.overall_beta import overall_beta
from qpu_probe.program import Batch

# The chip on which `PAPER_RANGE` was chosen: Chimera, at β ≈ 12.
ASSUMED_BETA = 12.0
_CHIMERA_DEGREE = 6.0
_PAPER_DEGREE = 4.6

_LARGE_REGION = 200
_LARGE_REGION_PULL = 0.9
_STEPS_PER_DOUBLING = 3
_LARGEST_PILOT_STEP = 8.0


def scale_for(beta: float, num_qubits: int, num_couplers: int) -> float:
    """The multiple of `PAPER_RANGE` for a region, rounded so that similar chips get the same.

    Colder and denser regions get weaker programs, since a frozen qubit tells nothing. So do
    large ones, which would otherwise hold some cluster too tightly bound to reach equilibrium.
    """
    degree = 2 * num_couplers / num_qubits
    crowding = _PAPER_DEGREE / degree if degree > _CHIMERA_DEGREE else 1.0
    if num_qubits > _LARGE_REGION:
        crowding = min(crowding, _LARGE_REGION_PULL / math.sqrt(max(degree, 1)))
    steps = round(_STEPS_PER_DOUBLING * math.log2(ASSUMED_BETA / beta * crowding))
    return float(2 ** (steps / _STEPS_PER_DOUBLING))


def pilot_beta(batches: Sequence[Batch]) -> float | None:
    """A rough β from pilot batches, or None if they do not follow their programs at all.

    Frozen or nearly random reads only bound β, so the answer moves a bounded step their way.
    """
    beta, _ = overall_beta(batches)
    if not beta > 0:
        return None
    last = batches[-1].program
    assert last is not None
    strongest = max(abs(last.h).max(), abs(last.j).max(initial=0))
    # Effective values near 1 are what the last pilot was drawn to give.
    expected = 1 / strongest
    return float(min(max(beta, expected / _LARGEST_PILOT_STEP), expected * _LARGEST_PILOT_STEP))
