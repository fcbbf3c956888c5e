"""Simulated batches with a known truth, for studies and tests."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from qpu_probe.chip.builtin import builtin_chip
from qpu_probe.chip.graph import Chip
from qpu_probe.chip.regions import select_region
from qpu_probe.diagnosis.diagnose import diagnose
from qpu_probe.diagnosis.results import Diagnosis
from qpu_probe.labels import Label
from qpu_probe.program import Batch, Program
from qpu_probe.runtime import parallel_map
from qpu_probe.submission.instances import draw_gauge, draw_instances
from qpu_probe.submission.scale import scale_for
from qpu_probe.submission.simulator.flaws import Flaws
from qpu_probe.submission.simulator.sampler import SimulatedQPU


@cache
def worst_region(topology: str, size: int | None) -> tuple[Chip, tuple[Label, ...]]:
    """The default region of a built-in chip, and a chip cut down to it, which is quick to flaw."""
    chip = builtin_chip(topology)
    region = select_region(chip, "worst-qubits", size)
    return replace(chip, graph=chip.graph.subgraph(region).copy()), region


@dataclass(frozen=True)
class Bench:
    """The plan of `qpu-probe run`, with the scale that its pilot aims for and no files."""

    topology: str = "pegasus"
    size: int | None = None
    reads: int = 500_000
    instances: int = 5
    gauges: int = 10
    beta: float | None = None
    scale: float | None = None

    @property
    def chip(self) -> Chip:
        return worst_region(self.topology, self.size)[0]

    @property
    def qubits(self) -> tuple[Label, ...]:
        return worst_region(self.topology, self.size)[1]

    @property
    def couplers(self) -> list:
        return self.chip.couplers_among(self.qubits)

    def simulator(self, flaws: Flaws | str) -> SimulatedQPU:
        return SimulatedQPU(self.chip, beta=self.beta, flaws=flaws)

    def collect(self, simulator: SimulatedQPU, seed: int, draw=None) -> list[Batch]:
        """Gauges of 0 means one programming of each instance, with no gauge."""
        beta = simulator.settings()["beta"]
        scale = self.scale or scale_for(beta, len(self.qubits), len(self.couplers))
        instances = draw_instances(self.qubits, self.couplers, self.instances, scale, seed)
        count = self.instances * max(self.gauges, 1)

        def batch(index: int) -> Batch:
            gauge = draw_gauge(len(self.qubits), seed, index) if self.gauges else None
            program: Program = instances[index % self.instances]
            program = program if gauge is None else program.gauged(gauge)
            sample = draw or simulator.draw
            samples = sample(program, self.reads // count, seed=seed, programming=index)
            return Batch(samples, program, index, index % self.instances, gauge)

        return list(parallel_map(batch, range(count)))

    def diagnose(self, flaws: Flaws | str, seed: int) -> Diagnosis:
        return diagnose(self.collect(self.simulator(flaws), seed), self.chip, estimators=False)


def errors_in_sigmas(result: Diagnosis, simulator: SimulatedQPU) -> dict[str, np.ndarray]:
    """For each kind of estimate, rows of (error / stderr, degrees of freedom)."""
    truth, beta = simulator._hardware, simulator.settings()["beta"]
    at = truth.positions([qubit.qubit for qubit in result.qubits])
    ends = np.array([truth.positions([coupler.u, coupler.v]) for coupler in result.couplers])
    on = truth.coupler_positions(ends)
    noise = result.programming_noise
    comparisons = {
        "beta": ([result.beta], [beta]),
        "susceptibility": ([result.susceptibility], [truth.flaws.susceptibility]),
        "qubit_bias": ([qubit.bias for qubit in result.qubits], truth.bias[at]),
        "qubit_gain": ([qubit.gain for qubit in result.qubits], truth.field_gain[at]),
        "coupler_gain": ([coupler.gain for coupler in result.couplers], truth.coupler_gain[on]),
        "coupler_offset": ([coupler.offset for coupler in result.couplers], truth.offset[on]),
        "field_noise": ([noise and noise.h], [truth.flaws.field_noise]),
        "coupler_noise": ([noise and noise.j], [truth.flaws.coupler_noise]),
    }
    return {
        name: np.reshape(
            [
                ((estimate.value - true) / estimate.stderr, estimate.dof or np.inf)
                for estimate, true in zip(estimates, truths, strict=True)
                if estimate
            ],
            (-1, 2),
        )
        for name, (estimates, truths) in comparisons.items()
    }
