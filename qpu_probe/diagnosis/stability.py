"""Whether the chip stayed the same from one batch to the next."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qpu_probe.diagnosis.device import BOTH_ENDS, Device
from qpu_probe.diagnosis.inference import MAD_TO_SD, Array, Estimates, trend, two_sided_p
from qpu_probe.diagnosis.results import Check, Finding
from qpu_probe.diagnosis.verdict import Rules, Verdict
from qpu_probe.program import flip_convention

_FEWEST_BATCHES = 5
# An outlier's errors have at least this many times the variance of a typical batch's.
_OUTLIER_VARIANCE = 4.0


def find_outliers(device: Device, indices: Sequence[int], rules: Rules) -> Verdict:
    """Look for batches that were programmed far worse than the rest, or at another β."""
    from scipy.stats import theilslopes  # Half a second to import, and not always needed.

    if len(indices) < _FEWEST_BATCHES:
        detail = f"Finding an outlier takes at least {_FEWEST_BATCHES} programmings."
        return Verdict(Check("outlier_batches", None, detail))
    found: dict[int, Finding] = {}

    def consider(batch: int, value: float, z: float, effect: float, what: str) -> None:
        p_value = float(two_sided_p(z, 1.0))
        if effect > 1 and rules.significant(p_value) and batch not in found:
            index = indices[batch]
            summary = f"Batch {index} {what}, and is left out of every estimate."
            found[batch] = Finding(
                "outlier_batch", (), value, None, rules.corrected(p_value), effect, summary, index
            )

    terms = device.total("noise_terms")
    squares, spare, spare_squared = terms[0], terms[1], terms[3:].sum(axis=0)
    for kind, (name, tolerance) in enumerate(
        [("fields", rules.tolerances.bias), ("couplings", rules.tolerances.coupling)]
    ):
        if not (spare[kind] > 0).all() or not (squares[kind] > 0).all():
            continue
        logs = np.log(squares[kind] / spare[kind])
        excess = _against_peers(logs, device.design.members)
        # A batch whose qubits are mostly frozen holds few effective elements, and scatters more.
        effective = spare[kind] ** 2 / terms[3 + kind, kind]
        scatter = np.maximum(MAD_TO_SD * np.median(np.abs(excess)), np.sqrt(4 / effective))
        typical = np.exp(logs - excess) * spare[kind]
        rms = np.sqrt((squares[kind] - typical).clip(0) / spare_squared[kind]) / device.shared.beta
        loud = (excess > np.log(_OUTLIER_VARIANCE)) & (spare[kind] > 10)
        for batch in np.flatnonzero(loud).tolist():
            what = f"missed its {name} by about {rms[batch]:.3f} (rms, programmed units)"
            consider(
                batch, rms[batch], excess[batch] / scatter[batch], rms[batch] / tolerance, what
            )

    scales, variances = device.batch_scales()
    steady = scales - theilslopes(scales, indices).slope * np.array(indices)
    excess = _against_peers(steady, device.design.members) / np.median(scales)
    scatter = np.maximum(MAD_TO_SD * np.median(np.abs(excess)), np.sqrt(variances))
    # The scatter is itself uncertain, the more so the fewer the batches.
    scatter *= 1 + _FEWEST_BATCHES / len(indices)
    for batch, change in enumerate(excess):
        what = f"ran at a β {abs(change):.0%} {'above' if change > 0 else 'below'} the others'"
        consider(batch, change, change / scatter[batch], abs(change) / rules.tolerances.gain, what)

    findings = [found[batch] for batch in sorted(found)]
    detail = f"{len(findings) or 'None'} of {len(indices)} batches stood apart from the rest."
    return Verdict(Check("outlier_batches", not findings, detail), findings)


def _against_peers(values: Array, members: NDArray[np.bool_]) -> Array:
    """Departures from the median of a batch's instance, where it has enough batches for one.

    On a real chip each instance has its own β and its own misfit, and neither is an outlier.
    """
    excess = values - np.median(values)
    for peers in members[members.sum(axis=1) >= 3]:
        excess[peers] -= np.median(excess[peers])
    return np.asarray(excess)


def field_shifts(device: Device, beta: float) -> tuple[list[int], Array, Array]:
    """Qubits, how far each batch moved their fields in programmed units, and the weights."""
    qubits = [qubit for qubit, fit in device.fits.items() if fit.converged]
    terms = [device.fits[qubit].field_terms for qubit in qubits]
    score, weight = np.reshape(terms, (-1, 2, device.reads.num_batches)).transpose(1, 2, 0)
    weight = weight.clip(min=1e-9)
    return qubits, flip_convention(score / weight, 1 / beta), weight * beta**2


def check_drift(device: Device, indices: Sequence[int], beta: float, rules: Rules) -> Verdict:
    """Look for a trend in β, in the mean bias, and in each qubit's own."""
    qubits, shifts, weights = field_shifts(device, beta)
    if len(indices) < _FEWEST_BATCHES or not qubits:
        detail = f"Seeing drift takes at least {_FEWEST_BATCHES} programmings."
        return Verdict(Check("drift", None, detail))
    times, tolerances = np.array(indices, float), rules.tolerances
    scales, variances = device.batch_scales()
    # The variances are upper bounds, and `trend` treats weights as lower ones.
    of_beta = trend(times, scales[:, None], BOTH_ENDS / variances[:, None])
    total = weights.sum(axis=1, keepdims=True)
    of_mean = trend(times, (shifts * weights).sum(axis=1, keepdims=True) / total, total)
    of_each = trend(times, shifts, weights)

    def drifting(changes: Estimates, tolerance: float) -> list[int]:
        beyond = np.abs(changes.value) - changes.margin(0.05) > tolerance
        p_values = changes.p_values()
        return [at for at in np.flatnonzero(beyond).tolist() if rules.significant(p_values[at])]

    def finding(changes: Estimates, at: int, tolerance: float, text: str, who: list) -> Finding:
        value, stderr = float(changes.value[at]), float(changes.stderr[at])
        p_value = rules.corrected(changes.p_values()[at])
        labels = tuple(rules.labels[qubits[index]] for index in who)
        summary = f"From the first batch to the last, {text.format(value, stderr)}."
        return Finding("drift", labels, value, stderr, p_value, abs(value) / tolerance, summary)

    findings, beta_tolerance = [], tolerances.gain / 2
    if drifting(of_beta, beta_tolerance):
        findings.append(finding(of_beta, 0, beta_tolerance, "β changed by {:+.1%} ± {:.1%}", []))
    if drifting(of_mean, tolerances.bias):
        text = "the mean bias changed by {:+.4f} ± {:.4f}"
        findings.append(finding(of_mean, 0, tolerances.bias, text, []))
    elif movers := drifting(of_each, tolerances.bias):
        movers.sort(key=lambda at: -abs(of_each.value[at]))
        text = f"the bias of {len(movers)} of the qubits changed, by up to {{:+.4f}} ± {{:.4f}}"
        findings.append(finding(of_each, movers[0], tolerances.bias, text, movers))
    if findings:
        return Verdict(Check("drift", False, " ".join(f.summary for f in findings)), findings)
    settled = all(
        abs(changes.value[0]) + changes.margin(0.025)[0] < tolerance
        for changes, tolerance in ((of_beta, beta_tolerance), (of_mean, tolerances.bias))
    )
    detail = (
        f"Over the run, β changed by {of_beta.value[0]:+.1%} ± {of_beta.stderr[0]:.1%} and the "
        f"mean bias by {of_mean.value[0]:+.4f} ± {of_mean.stderr[0]:.4f}."
    )
    return Verdict(Check("drift", settled or None, detail))
