from itertools import combinations

import dwave.graphs
import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from qpu_probe.chip import layout
from qpu_probe.chip.graph import Chip

GRAPHS = {
    "chimera": lambda: dwave.graphs.chimera_graph(2, 3),
    "pegasus": lambda: dwave.graphs.pegasus_graph(3),
    "zephyr": lambda: dwave.graphs.zephyr_graph(2),
}


@pytest.mark.parametrize("topology", GRAPHS)
def test_bars_cross_exactly_where_ocean_couples_qubits_of_unlike_direction(topology):
    graph = GRAPHS[topology]()
    bars = dict(zip(graph, layout.qubit_bars(Chip.from_graph(graph), graph).tolist(), strict=True))
    for u, v in combinations(graph, 2):
        a, b = bars[u], bars[v]
        touch = a[0] <= b[2] and b[0] <= a[2] and a[1] <= b[3] and b[1] <= a[3]
        unlike = (a[0] == a[2]) != (b[0] == b[2])
        assert touch == (unlike and graph.has_edge(u, v))


@pytest.mark.parametrize("topology", GRAPHS)
def test_each_coupler_has_room_of_its_own_beside_both_its_qubits(topology):
    chip = Chip.from_graph(GRAPHS[topology]())
    ends = [layout.qubit_bars(chip, side) for side in zip(*chip.graph.edges, strict=True)]
    points = layout.coupler_points(chip, *ends)[:, :2]
    assert pdist(points).min() > 0.7
    for bars in ends:
        assert np.abs(points - points.clip(bars[:, :2], bars[:, 2:])).max() < 0.8


@pytest.mark.parametrize(
    "graph", [nx.cycle_graph(400), nx.petersen_graph(), nx.empty_graph(9), nx.path_graph(2)]
)
def test_qubits_with_no_lattice_do_not_overlap(graph):
    assert pdist(layout.free_points(list(graph), graph.edges)[:, :2]).min() > 1.5
