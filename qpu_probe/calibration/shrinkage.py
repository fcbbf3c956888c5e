"""Pulling noisy estimates towards the ideal, so that noise is not written into a chip."""

import numpy as np
from scipy.special import softmax

from qpu_probe.diagnosis.inference import Array, Estimates, robust_mean

# The share of elements, before any is measured, that are taken to be grossly off.
_FAULT_RATE = 0.01
_SPREADS = 60
_FEWEST_FOR_CENTRE = 8
# A departure that all elements share counts only beyond this many standard errors.
_CENTRE_SIGMAS = 2.0


def shrink(estimates: Estimates, ideal: float, fault_size: float) -> Array:
    """Each value's posterior mean, with the spread of healthy values learned from them all.

    A few values may be faults of about `fault_size`. Those keep nearly all of their
    departure, and do not loosen the shrinkage of the rest.
    """
    known = np.isfinite(estimates.stderr) & (estimates.stderr > 0)
    if not known.any():
        return np.full(len(known), float(ideal))
    values = estimates.value[known]
    variances = estimates.stderr[known] ** 2 / (1 - 2 / estimates.dof[known].clip(min=3))
    centre = _centre(values, variances, ideal)
    departures = values - centre

    spreads = np.geomspace(np.sqrt(variances.min()) / 100, fault_size, _SPREADS)[:, None]
    healthy, faulty = spreads**2 + variances, fault_size**2 + variances
    if_healthy = np.log1p(-_FAULT_RATE) - (departures**2 / healthy + np.log(healthy)) / 2
    if_faulty = np.log(_FAULT_RATE) - (departures**2 / faulty + np.log(faulty)) / 2
    evidence = np.logaddexp(if_healthy, if_faulty)
    chance_healthy = np.exp(if_healthy - evidence)
    kept = 1 - variances * (chance_healthy / healthy + (1 - chance_healthy) / faulty)
    # A half-Cauchy prior: healthy elements scatter by about a tenth of a fault, or less.
    prior = np.log(spreads / (1 + (10 * spreads / fault_size) ** 2)).ravel()

    shrunk = np.full(len(known), float(centre))
    shrunk[known] += departures * (softmax(evidence.sum(axis=1) + prior) @ kept)
    return shrunk


def shrink_one(departure: float, stderr: float) -> float:
    """Nothing of a departure that could be chance, and nearly all of a clear one."""
    doubt = _CENTRE_SIGMAS * stderr
    return departure * (1 - (doubt / departure) ** 2) if abs(departure) > doubt else 0.0


def _centre(values: Array, variances: Array, ideal: float) -> float:
    if len(values) < _FEWEST_FOR_CENTRE:
        return ideal
    mean, weights, spread = robust_mean(values, variances)
    return ideal + shrink_one(mean - ideal, float(np.sqrt(weights**2 @ (variances + spread))))
