"""The static error on fresh problems, with and without the corrections."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from qpu_probe.calibration.delivered import Delivered, measure_delivered
from qpu_probe.calibration.record import Calibration
from qpu_probe.chip.graph import Chip
from qpu_probe.diagnosis.inference import Array
from qpu_probe.diagnosis.results import Estimate
from qpu_probe.program import Batch

FEWEST_REPEATS = 3

_ARMS = ("before", "after")
# A programming this many times as noisy as the median one went wrong, and is left out.
_OUTLIER_VARIANCE = 8.0
_CLEAR_SIGMAS = 3.0


@dataclass(frozen=True)
class StaticError:
    """The error that every programming shares, in programmed units.

    Attributes:
        mean_square: Free of noise on average, and so negative now and then.
        rms, interval: The median and the 95% interval of its root, which cannot be negative.
    """

    mean_square: Estimate
    rms: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Arm:
    """The problems as sent with, or without, the corrections."""

    programmings: int
    beta: float
    overall: StaticError
    fields: StaticError | None
    couplers: StaticError | None


@dataclass(frozen=True)
class Verification:
    """Field names are the keys in `report.json`. `fields` and `couplers` count the elements."""

    rms_before: float
    rms_after: float
    outcome: Literal["better", "worse", "unclear"]
    instances: int
    scale: float
    fields: int
    couplers: int
    before: Arm
    after: Arm


@dataclass(frozen=True)
class MeasuredErrors:
    """Each element's error in each problem, noise included."""

    before: Array
    after: Array
    is_field: NDArray[np.bool_]


def verify(
    batches: Sequence[Batch], chip: Chip, calibration: Calibration
) -> tuple[Verification, MeasuredErrors] | None:
    """None if too little of the verification stage has been collected, or it is frozen."""
    repeats = Counter((batch.info["arm"], batch.instance) for batch in batches)
    batches = [
        batch
        for batch in batches
        if all(repeats[arm, batch.instance] >= FEWEST_REPEATS for arm in _ARMS)
    ]
    plain, fixed = ([batch for batch in batches if batch.info["arm"] == arm] for arm in _ARMS)
    intended = {batch.instance: batch.program for batch in plain if batch.program}
    if not intended:
        return None
    arms = [[*measure_delivered(b, intended, chip, calibration).values()] for b in (plain, fixed)]
    elements, is_field = arms[0][0].elements, arms[0][0].is_field
    correctable = [
        e[0] in calibration.qubits if len(e) == 1 else e in calibration.couplers for e in elements
    ]
    used = np.array(
        [one.known & other.known & correctable for one, other in zip(*arms, strict=True)]
    )
    if not used.any(axis=1).all():
        return None

    (before, errors_before), (after, errors_after) = (
        _arm(problems, used, calibration.beta.value) for problems in arms
    )
    was, now = before.overall.mean_square, after.overall.mean_square
    fall = (was.value - now.value) / np.hypot(was.stderr, now.stderr)
    verification = Verification(
        rms_before=before.overall.rms,
        rms_after=after.overall.rms,
        outcome="unclear" if abs(fall) < _CLEAR_SIGMAS else "better" if fall > 0 else "worse",
        instances=len(intended),
        scale=batches[0].info["scale"],
        fields=int((used.any(axis=0) & is_field).sum()),
        couplers=int((used.any(axis=0) & ~is_field).sum()),
        before=before,
        after=after,
    )
    kinds = np.broadcast_to(is_field, used.shape)[used]
    return verification, MeasuredErrors(errors_before, errors_after, kinds)


def _arm(problems: Sequence[Delivered], used: NDArray[np.bool_], beta: float) -> tuple[Arm, Array]:
    problems = [_without_outliers(each, mask) for each, mask in zip(problems, used, strict=True)]
    is_field = problems[0].is_field
    means = np.array([problem.values.mean(axis=0) for problem in problems])
    intended = np.array([problem.intended for problem in problems])
    # Each arm gets its own best β, so a change of temperature counts neither for nor against.
    basis = used & ~is_field if (used & ~is_field).any() else used
    ratio = float(means[basis] @ intended[basis] / (intended[basis] @ intended[basis]))
    errors = [problem.values / ratio - problem.intended for problem in problems]

    def among(masks: NDArray[np.bool_]) -> StaticError:
        return static_error([rows[:, mask] for rows, mask in zip(errors, masks, strict=True)])

    fields, couplers = (among(m) if m.any() else None for m in (used & is_field, used & ~is_field))
    arm = Arm(sum(map(len, errors)), beta * ratio, among(used), fields, couplers)
    return arm, (means / ratio - intended)[used]


def _without_outliers(problem: Delivered, used: NDArray[np.bool_]) -> Delivered:
    values = problem.values[:, used]
    scatter = ((values - np.median(values, axis=0)) ** 2).mean(axis=1)
    usual = scatter <= _OUTLIER_VARIANCE * np.median(scatter)
    return (
        problem if usual.sum() < FEWEST_REPEATS else replace(problem, values=problem.values[usual])
    )


def static_error(errors: Sequence[Array]) -> StaticError:
    """From each problem's errors, with a row for each programming and a column for each element.

    Different programmings share the static error and no noise, so the mean product of two is its
    square. The variance is that U-statistic's, and allows any correlation between elements.
    """
    from scipy.stats import truncnorm  # Half a second to import, and only this command needs it.

    total = variance = 0.0
    for rows in errors:
        count, mean = len(rows), rows.mean(axis=0)
        dof, residuals = count - 1, rows - mean
        gram = residuals @ residuals.T / dof
        noise = np.trace(gram)
        noise_squared = ((gram**2).sum() - noise**2 / dof) * dof**2 / ((dof - 1) * (dof + 2))
        along_error = ((residuals @ mean) ** 2).sum() / dof - noise_squared / count
        total += mean @ mean - noise / count
        variance += 2 * noise_squared / (count * dof) + 4 * max(along_error, 0) / count
    size = sum(rows.shape[1] for rows in errors)
    value, stderr = float(total / size), max(float(np.sqrt(variance) / size), 1e-15)
    squares = truncnorm.ppf([0.025, 0.5, 0.975], -value / stderr, np.inf, value, stderr)
    low, rms, high = np.sqrt(squares.clip(min=0)).tolist()
    return StaticError(Estimate(value, stderr), rms, (low, high))
