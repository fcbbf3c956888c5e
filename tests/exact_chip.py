"""A small flawed chip, sampled by exact enumeration. It shares no code with the simulator."""

from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from qpu_probe.chip.graph import Chip
from qpu_probe.diagnosis.diagnose import diagnose
from qpu_probe.program import Batch
from qpu_probe.samples import Samples
from qpu_probe.submission.instances import draw_gauge, draw_instances

SIZE = 12
GRAPH = nx.circulant_graph(SIZE, [1, 3])
CHIP = Chip.from_graph(GRAPH)


def all_states(size):
    return 2.0 * ((np.arange(2**size)[:, None] >> np.arange(size)) & 1) - 1


def boltzmann(h, j, beta, extra=0.0):
    """Probabilities of `all_states` for fields h and a symmetric matrix j, in Ocean's signs."""
    states = all_states(len(h))
    energies = states @ h + ((states @ j) * states).sum(axis=1) / 2 + extra
    weights = np.exp(-beta * (energies - energies.min()))
    return weights / weights.sum()


STATES = all_states(SIZE)


@dataclass
class ExactChip:
    """Gains and offsets are keyed by a qubit or a pair. `edit` may change each batch's model."""

    beta: float = 8.0
    gains: dict = field(default_factory=dict)
    offsets: dict = field(default_factory=dict)
    chi: float = 0.0
    noise: tuple = (0.005, 0.003)
    edit: object = None
    read_out: object = None

    def collect(self, seed=0, instances=5, gauges=6, reads=4000, scale=0.8):
        rng = np.random.default_rng(seed)
        programs = draw_instances(range(SIZE), list(GRAPH.edges), instances, scale, seed)
        batches = []
        for index in range(instances * max(gauges, 1)):
            gauge = draw_gauge(SIZE, seed, index) if gauges else None
            program = programs[index % instances]
            program = program if gauge is None else program.gauged(gauge)
            spins = STATES[rng.choice(len(STATES), reads, p=self._chances(program, index, rng))]
            spins = self.read_out(spins, rng) if self.read_out else spins
            samples = Samples.from_spins(spins, ordered=True)
            batches.append(Batch(samples, program, index, index % instances, gauge))
        return batches

    def diagnose(self, seed=0, tolerances=None, **plan):
        return diagnose(self.collect(seed, **plan), CHIP, tolerances=tolerances, for_figures=False)

    def _chances(self, program, index, rng):
        values = np.diag(program.h)
        values[*program.edges.T] = program.j
        for table, apply in ((self.gains, np.multiply), (self.offsets, np.add)):
            for element, amount in table.items():
                place = element if isinstance(element, tuple) else (element, element)
                values[place] = apply(values[place], amount)
        values[*program.edges.T] += rng.normal(0, self.noise[1], len(program.j))
        h = values.diagonal() + rng.normal(0, self.noise[0], SIZE)
        j = np.triu(values, 1) + np.triu(values, 1).T
        model = {"h": h + self.chi * j @ h, "j": j + self.chi * j @ j, "beta": self.beta}
        if self.edit:
            self.edit(model, index, rng)
        return boltzmann(**model)


def found(result):
    return sorted((finding.kind, finding.qubits) for finding in result.findings)


def agrees(estimate, truth):
    return abs(estimate.value - truth) < 4 * estimate.stderr
