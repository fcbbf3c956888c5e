"""M*, the fewest samples that give the exact graph many times in a row."""

from collections.abc import Callable
from statistics import geometric_mean

import numpy as np
from scipy import stats

from experiments.paper.ensembles import Truth
from experiments.paper.runner import Row
from qpu_probe.learning.estimate import fit
from qpu_probe.learning.scoring import score
from qpu_probe.samples import Samples

# So many successes show a success rate above 95% with 90% confidence.
STREAK, QUICK_STREAK = 45, 2
STEPS_PER_DOUBLING = 4
FEWEST, MOST = 100, 10**12


def recovers(samples: Samples, truth: Truth, method: str) -> bool:
    """Whether `method`, thresholded at α/2, gives exactly the true edges.

    "logrise c=0.4" sets c_λ. "logrise refit=0.25" first refits, without a penalty, the
    pairs above 0.25 α, and thresholds the result.
    """
    name, *options = method.split()
    settings = {key: float(value) for key, value in (option.split("=") for option in options)}
    model = fit(
        samples,
        method=name,
        stage="final" if name == "stepwise" or "refit" in settings else "penalized",
        c_lambda=settings.get("c"),
        threshold=truth.alpha * settings.get("refit", 0.5),
    )
    return score(model, truth.edges, truth.alpha / 2).errors == 0


def fewest_samples(succeeds: Callable[[int, int], bool], streak: int) -> int | None:
    """Raise M until `succeeds(M, trial)` holds for `streak` trials; None if it never does.

    M first doubles until two trials succeed. It then climbs in fine steps from the doubling
    before, and leaves each step at its first failure.
    """

    def climb(level: int, stride: int, trials: range) -> int | None:
        while reads_at(level) <= MOST:
            if all(succeeds(reads_at(level), trial) for trial in trials):
                return level
            level += stride
        return None

    rough = climb(0, STEPS_PER_DOUBLING, range(streak, streak + 2))
    found = None if rough is None else climb(max(rough - STEPS_PER_DOUBLING, 0), 1, range(streak))
    return None if found is None else reads_at(found)


def reads_at(level: int) -> int:
    return round(FEWEST * 2 ** (level / STEPS_PER_DOUBLING))


def trial_of(sampler, method: str, seed: int, repeat: int) -> Callable[[int, int], bool]:
    """Every method sees the same samples for the same seed, repeat, M and trial."""

    def succeeds(reads: int, trial: int) -> bool:
        samples = sampler.draw(reads, np.random.default_rng([seed, repeat, reads, trial]))
        return recovers(samples, sampler.truth, method)

    return succeeds


def over_repeats(rows: list[Row], *keys: str) -> list[Row]:
    """The geometric mean and range of M* for rows that agree on `keys`; None if any is unknown."""
    groups: dict[tuple, list] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row["m_star"])
    return [
        dict(zip(keys, values, strict=True))
        | {
            "m_star": round(geometric_mean(found)) if all(found) else None,
            "low": min(filter(None, found), default=None),
            "high": max(found) if all(found) else None,
            "repeats": len(found),
        }
        for values, found in groups.items()
    ]


def slope(x: list[float], y: list[float]) -> Row:
    """The least-squares slope, and the half-width of its 95% interval."""
    if len(x) < 3 or len(set(x)) < 2:
        return {"slope": None, "margin": None}
    line = stats.linregress(x, y)
    return {
        "slope": float(line.slope),
        "margin": float(line.stderr * stats.t.ppf(0.975, len(x) - 2)),
    }
