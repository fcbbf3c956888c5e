"""Full-size chips for the simulator, with made-up damage of the extent that real ones have."""

import random
from functools import cache
from typing import Any

import networkx as nx

from qpu_probe.chip.graph import Chip
from qpu_probe.chip.lattice import TOPOLOGIES, find_lattice
from qpu_probe.errors import ProbeError

# Shape, broken qubits, and couplers missing between working qubits.
_MODELS = {
    "chimera": ([16, 16, 4], 24, 10),
    "pegasus": ([16], 36, 20),
    "zephyr": ([12, 4], 150, 120),
}
# The share of broken qubits that lie beside an earlier one.
_CLUSTERING = 0.35


@cache
def builtin_chip(topology: str) -> Chip:
    """The same chip in every process."""
    if topology not in _MODELS:
        raise ProbeError(f"there is no topology {topology!r}; choose {', '.join(TOPOLOGIES)}")
    shape, broken_count, missing_count = _MODELS[topology]
    lattice = find_lattice(topology, shape)
    assert lattice is not None
    label = {site: index for index, site in enumerate(lattice.sites) if site in lattice.fabric}
    perfect = nx.Graph((label[a], label[b]) for a, b in lattice.couplers if a in label)

    # Only `random()` is promised to give the same numbers in every Python release.
    uniform = random.Random(len(label)).random

    def pick(items: list[Any]) -> Any:
        return items[int(uniform() * len(items))]

    qubits = sorted(perfect)
    broken: set[int] = set()
    while len(broken) < broken_count:
        clustered = broken and uniform() < _CLUSTERING
        broken.add(pick(sorted(perfect[pick(sorted(broken))]) if clustered else qubits))
    perfect.remove_nodes_from(broken)
    couplers = sorted((min(pair), max(pair)) for pair in perfect.edges)
    for _ in range(missing_count):
        del couplers[int(uniform() * len(couplers))]

    properties = {
        "qubits": sorted(perfect),
        "couplers": couplers,
        "num_qubits": len(lattice.sites),
        "topology": {"type": topology, "shape": shape},
        **_limits(topology),
        "problem_timing_data": _timing(topology),
    }
    return Chip.from_properties(properties, f"simulated-{topology}")


def _limits(topology: str) -> dict[str, Any]:
    field, sums = {
        "chimera": (2.0, {"per_qubit_coupling_range": [-9.0, 6.0]}),
        "pegasus": (4.0, {"per_qubit_coupling_range": [-18.0, 15.0]}),
        "zephyr": (6.0, {"per_group_coupling_range": [-13.0, 10.0]}),
    }[topology]
    return {
        "h_range": [-field, field],
        "j_range": [-1.0, 1.0],
        "extended_j_range": [-2.0, 1.0],
        **sums,
        "num_reads_range": [1, 10_000],
        "annealing_time_range": [0.5, 2000.0],
        "default_annealing_time": 20.0,
        "programming_thermalization_range": [0.0, 10_000.0],
        "default_programming_thermalization": 1000.0,
        "readout_thermalization_range": [0.0, 10_000.0],
        "default_readout_thermalization": 0.0,
        "problem_run_duration_range": [0.0, 1_000_000.0],
    }


def _timing(topology: str) -> dict[str, Any]:
    """Round figures in microseconds, in the form that Ocean's time estimate reads."""
    programming, delay, log_readout = {
        "chimera": (10_000.0, 20.0, [2.1, 2.1, 2.1, 2.1]),
        "pegasus": (14_000.0, 20.0, [1.4, 1.8, 2.2, 2.25]),
        "zephyr": (34_000.0, 60.0, [1.35, 1.7, 2.0, 2.0]),
    }[topology]
    return {
        "version": "1.0.0",
        "typical_programming_time": programming,
        "default_programming_thermalization": 1000.0,
        "default_annealing_time": 20.0,
        "default_readout_thermalization": 0.0,
        "qpu_delay_time_per_sample": delay,
        "readout_time_model": "pwl_log_log",
        # Logarithms of numbers of qubits, then of the readout time at each.
        "readout_time_model_parameters": [0.0, 1.0, 2.6, 3.8, *log_readout],
        "reverse_annealing_with_reinit_prog_time_delta": 0.0,
        "reverse_annealing_without_reinit_prog_time_delta": 0.0,
        "reverse_annealing_with_reinit_delay_time_delta": 0.0,
        "reverse_annealing_without_reinit_delay_time_delta": 0.0,
        "decorrelation_max_nominal_anneal_time": 2000.0,
        "decorrelation_time_range": [0.0, 0.0] if topology == "zephyr" else [500.0, 10_000.0],
    }
