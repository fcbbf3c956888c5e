"""95% intervals from the scatter between independent repeats of a search."""

import math
from collections.abc import Callable

import numpy as np
from scipy import stats

from experiments.paper.recovery import STEPS_PER_DOUBLING
from experiments.paper.runner import Row, distinct, select

# M* is rounded up to a step, so repeats that happen to agree still leave this much doubt.
_ROUNDING = math.log(2) / STEPS_PER_DOUBLING / math.sqrt(12)


def mean_and_margin(values: list[float], least_scatter: float = 0.0) -> tuple[float, float | None]:
    """The mean, and the half-width of its interval; one value has none."""
    count, mean = len(values), float(np.mean(values))
    if count < 2:
        return mean, None
    scatter = max(np.std(values, ddof=1), least_scatter)
    return mean, float(stats.t.ppf(0.975, count - 1) * scatter / math.sqrt(count))


def geometric_mean(name: str, values: list[float | None]) -> Row:
    """The mean as `name`, with `low` and `high`; all None if a search never ended."""
    row = {name: None, "low": None, "high": None, "repeats": len(values)}
    if all(values):
        mean, margin = mean_and_margin(np.log(values), _ROUNDING)
        row[name] = math.exp(mean)
        if margin is not None:
            row |= {"low": math.exp(mean - margin), "high": math.exp(mean + margin)}
    return row


def over_repeats(rows: list[Row], *keys: str) -> list[Row]:
    """The mean M* of the rows that agree on `keys`."""
    groups: dict[tuple, list] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row["m_star"])
    return [
        dict(zip(keys, values, strict=True)) | geometric_mean("m_star", found)
        for values, found in groups.items()
    ]


def multiple(rows: list[Row], base: list[Row]) -> Row:
    """How many times the samples of `base` the `rows` need, paired by repeat."""
    needs = {row["repeat"]: row["m_star"] for row in base}
    pairs = [(row["m_star"], needs[row["repeat"]]) for row in rows]
    return geometric_mean("multiple", [a / b if a and b else None for a, b in pairs])


def growth(rows: list[Row], x: Callable[[Row], float]) -> Row:
    """The slope of ln M* against `x`. Each repeat gets its own line, and so its own instance."""
    slopes = []
    for repeat in distinct(rows, "repeat"):
        found = [row for row in select(rows, repeat=repeat) if row["m_star"]]
        if len(found) > 1:
            logs = [math.log(row["m_star"]) for row in found]
            slopes.append(np.polyfit([x(row) for row in found], logs, 1)[0])
    slope, margin = mean_and_margin(slopes) if slopes else (None, None)
    return {
        "slope": slope,
        "margin": margin,
        "least": min(slopes, default=None),
        "most": max(slopes, default=None),
        "unfinished": sum(row["m_star"] is None for row in rows),
    }
