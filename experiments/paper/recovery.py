"""M*, the fewest samples that give the exact graph many times in a row."""

from collections.abc import Callable

import numpy as np

from experiments.paper.ensembles import Truth
from qpu_probe.learning.estimate import fit
from qpu_probe.learning.scoring import score
from qpu_probe.samples import Samples

# So many successes show a success rate above 95% with 90% confidence.
STREAK, QUICK_STREAK = 45, 2
STEPS_PER_DOUBLING = 4
FEWEST, MOST = 100, 10**14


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
