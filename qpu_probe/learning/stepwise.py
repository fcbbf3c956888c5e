"""Structure by hypothesis tests: score tests add pairs, and Wald tests drop them."""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpu_probe.learning.arguments import number_or_none
from qpu_probe.learning.caveats import caveats
from qpu_probe.learning.nodewise import frozen_fit
from qpu_probe.learning.pair_fit import PAPER_C_LAMBDA, fit_pairs
from qpu_probe.learning.pairs import Candidates, Floats, Ints, key_pairs, key_set, values_at
from qpu_probe.learning.patterns import Reads, are_probabilities
from qpu_probe.learning.pseudolikelihood import Pseudolikelihood
from qpu_probe.learning.screening import nominate, screen
from qpu_probe.learning.threshold import critical_z, is_in_gap
from qpu_probe.model import IsingModel
from qpu_probe.progress import step
from qpu_probe.runtime import limit_threads
from qpu_probe.samples import Samples

# The chance of any false pair in the whole model.
LEVEL = 0.01

_MOST_STARTING_NEIGHBOURS = 20
_MOST_ROUNDS = 60
_NEAR = 0.8
_TRIED_AT_ONCE = 2
# A pair that failed the full score test gets another once its quick statistic has grown so much.
_GROWTH = 1.05
_ROUGH_STEP, _FINAL_STEP = 1e-3, 1e-6
# The standard error of a value about which the reads say nothing.
_UNKNOWN = 1e3


@limit_threads(None)
def stepwise(
    samples: Samples,
    *,
    keep: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    threshold: float | None = None,
) -> IsingModel:
    """Learn the pairs that are significant, with standard errors for independent reads.

    Args:
        keep: Pairs of positions that stay in the model, significant or not.
        allowed: The only other pairs that may join it.
        threshold: Pairs no stronger than this are then dropped, and the rest refitted.
    """
    threshold = number_or_none("threshold", threshold, "auto")
    size = samples.num_spins
    reads = Reads.from_samples(samples.merged())
    frozen = reads.frozen()
    kept = key_set([] if keep is None else keep, size)
    candidates = Candidates(None if allowed is None else key_set(allowed, size), frozen)
    search = _Search(reads, candidates, kept[~frozen[key_pairs(kept, size)].any(axis=1)])
    settled = search.run()
    clear_gap = threshold is None or is_in_gap(search.couplings, threshold)
    while threshold and (weak := search.droppable & (np.abs(search.couplings) <= threshold)).any():
        search.refit(search.keys[~weak])
    search.refit(search.keys, _FINAL_STEP)

    errors = np.minimum(search.standard_errors(), _UNKNOWN)
    fields, field_errors = search.theta[:size].copy(), np.where(frozen, _UNKNOWN, errors[:size])
    fields[frozen] = [frozen_fit(reads, spin).theta[0] for spin in np.flatnonzero(frozen).tolist()]
    keys = np.union1d(search.keys, kept)
    coupling_errors = values_at(search.keys, errors[size:], keys)
    coupling_errors[coupling_errors == 0] = _UNKNOWN
    places = search.objective.places
    warnings = caveats(
        samples,
        reads,
        np.array([errors[place].max() for place in places]),
        (spin for spin, place in enumerate(places) if search.unconverged[place].any()),
    )
    if not settled:
        warnings.append(
            f"the search for pairs had not settled after {_MOST_ROUNDS} rounds, so the graph "
            "may be incomplete; limit it with an adjacency"
        )
    exact = are_probabilities(samples)
    return IsingModel(
        labels=samples.labels,
        fields=fields,
        edges=key_pairs(keys, size),
        couplings=values_at(search.keys, search.couplings, keys),
        field_stderr=None if exact else field_errors,
        coupling_stderr=None if exact else coupling_errors,
        method="stepwise",
        threshold=threshold,
        clear_gap=clear_gap,
        warnings=tuple(warnings),
    )


class _Search:
    """The current set of pairs and its fit."""

    def __init__(self, reads: Reads, candidates: Candidates, kept: Ints) -> None:
        self._reads, self._candidates, self._kept = reads, candidates, kept
        self._critical = critical_z(candidates.count, LEVEL)
        self._passes: Counter[int] = Counter()
        self._score_z: dict[int, float] = {}
        self._failed: dict[int, float] = {}
        if 2 * len(kept) >= reads.size:  # A given graph is as good a start as a fitted one.
            keys, self.theta = kept, np.zeros(reads.size + len(kept))
        else:
            strength = PAPER_C_LAMBDA["rple"]
            start = fit_pairs(reads, candidates, "rple", strength, _MOST_STARTING_NEIGHBOURS)
            keys = np.union1d(start.above(self._critical / 2 / np.sqrt(reads.total)), kept)
            self.theta = np.append(start.fields, values_at(start.keys, start.couplings, keys))
        self.objective = Pseudolikelihood(reads, keys)
        self.refit(keys)

    @property
    def keys(self) -> Ints:
        return self.objective.keys

    @property
    def couplings(self) -> Floats:
        return self.theta[self._reads.size :]

    @property
    def droppable(self) -> NDArray[np.bool_]:
        return ~np.isin(self.keys, self._kept)

    def refit(self, keys: Ints, tolerance: float = _ROUGH_STEP) -> None:
        self.objective, theta = self.objective.with_pairs(keys, self.theta)
        self.theta, self._hessian, remaining = self.objective.maximise(theta, tolerance)
        self.unconverged = np.abs(remaining) > tolerance

    def standard_errors(self) -> Floats:
        errors = self.objective.standard_errors(self.theta, self._hessian)
        self.unconverged |= not self._hessian.accurate
        return errors

    def run(self) -> bool:
        """Drop and add until no test calls for a change. Say whether that happened."""
        hopeful = self.keys[:0]
        with step("Testing pairs", _MOST_ROUNDS) as advance:
            for _ in range(_MOST_ROUNDS):
                while self._drop(quickly=True):
                    pass
                # Screening every pair is the dear part, so the last near misses are tried first.
                hopeful, promise = self._screen(np.setdiff1d(hopeful, self.keys))
                if not self._add(hopeful, promise):
                    while self._drop(quickly=True) or self._drop(quickly=False):
                        pass
                    everything = nominate(self.objective, self.theta, self._candidates)
                    hopeful, promise = self._screen(everything)
                    if not self._add(hopeful, promise):
                        return True
                advance(1)
        return False

    def _screen(self, keys: Ints) -> tuple[Ints, Floats]:
        """The pairs that come near to passing, best first, with their quick statistics."""
        promise = screen(self.objective, self.theta, self._hessian, keys)
        best = np.argsort(-promise, kind="stable")[: np.sum(promise > _NEAR * self._critical)]
        return keys[best], promise[best]

    def _drop(self, *, quickly: bool) -> bool:
        """Drop the weaker half of the pairs that fail at each spin.

        Two pairs that can stand in for each other both fail, though one of them is needed.
        """
        size = self._reads.size
        # The Wald test loses all power on a coupling so strong that no read breaks it,
        # so a pair that the score test has asked for twice stays.
        wanted = np.isin(self.keys, [key for key, times in self._passes.items() if times > 1])
        at_risk = self.droppable & ~wanted
        inverse = self._hessian.inverse
        if not at_risk.any():
            return False
        if quickly:  # The Hessian's own errors are too small, but free, and settle plain cases.
            if inverse is None:
                return False
            z = np.abs(self.couplings) * np.sqrt(self._reads.total / inverse.diagonal()[size:])
        else:
            z = np.abs(self.couplings) / self.standard_errors()[size:]
            at_entry = np.array([self._score_z.get(key, _UNKNOWN) for key in self.keys.tolist()])
            z = np.minimum(z, _blend(z, at_entry))
        failing = np.flatnonzero((z < self._critical) & at_risk)
        if not len(failing):
            return False
        keys = self.keys[failing[np.argsort(z[failing], kind="stable")]]
        at_spin = np.bincount(key_pairs(keys, size).ravel(), minlength=size)
        self.refit(np.setdiff1d(self.keys, keys[_first_at_each_spin(keys, (at_spin + 1) // 2)]))
        return True

    def _add(self, keys: Ints, promise: Floats) -> bool:
        """Give the most promising pairs the full score test, until some pass or none is left."""
        size = self._reads.size
        fresh = np.array([self._failed.get(key, 0.0) for key in keys.tolist()]) * _GROWTH < promise
        eligible = fresh & (promise > self._critical)
        keys, promise = keys[eligible], promise[eligible]
        while len(keys):
            chosen = _first_at_each_spin(keys, np.full(size, _TRIED_AT_ONCE))
            wider, theta = self.objective.with_pairs(
                np.union1d(self.keys, keys[chosen]), self.theta
            )
            score, hessian = wider.derivatives(theta)
            z = np.abs(hessian.solve(score[:, None])[:, 0]) / wider.standard_errors(theta, hessian)
            z = values_at(wider.keys, z[size:], keys)
            passed, unsure = z > self._critical, chosen & (z <= self._critical)
            self._passes.update(keys[passed].tolist())
            self._failed.update(zip(keys[unsure].tolist(), promise[unsure].tolist(), strict=True))
            if (entering := _blend(promise, z) > self._critical).any():
                self._score_z.update(
                    zip(keys[entering].tolist(), z[entering].tolist(), strict=True)
                )
                self.refit(np.union1d(self.keys, keys[entering]))
                return True
            keys, promise = keys[~chosen], promise[~chosen]
        return False


def _blend(model_z: Floats, sandwich_score_z: Floats) -> Floats:
    """A z that holds when a few rare reads carry the evidence.

    There the Wald test and the quick statistic overstate it, and the sandwich score test
    understates it. For a Poisson count, this mean matches the likelihood ratio to second order.
    """
    return np.cbrt(model_z**2 * sandwich_score_z)


def _first_at_each_spin(keys: Ints, quota: Ints) -> NDArray[np.bool_]:
    """Choose pairs in order, as long as both of their spins have quota left."""
    left = quota.tolist()
    chosen = np.zeros(len(keys), bool)
    for index, (first, second) in enumerate(key_pairs(keys, len(left)).tolist()):
        if left[first] and left[second]:
            left[first] -= 1
            left[second] -= 1
            chosen[index] = True
    return chosen
