import json
import pickle
import warnings

import dimod
import dwave.graphs
import networkx as nx
import numpy as np
import pytest

from qpu_probe import ProbeError
from qpu_probe.chip.builtin import builtin_chip
from qpu_probe.chip.graph import Chip

GENERATORS = [
    ("chimera", (3, 2, 4), {}),
    ("chimera", (2, 2, 3), {"coordinates": True}),
    ("pegasus", (3,), {}),
    ("pegasus", (3,), {"coordinates": True}),
    ("pegasus", (3,), {"nice_coordinates": True}),
    ("pegasus", (3,), {"fabric_only": False}),
    ("zephyr", (2, 4), {}),
    ("zephyr", (2, 2), {"coordinates": True}),
]


def library(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return pytest.importorskip(name)


@pytest.mark.parametrize("package", ["dwave.graphs", "dwave_networkx"])
@pytest.mark.parametrize(("topology", "shape", "options"), GENERATORS)
def test_damage_is_what_was_taken_from_an_ocean_graph(package, topology, shape, options):
    graph = getattr(library(package), f"{topology}_graph")(*shape, **options)
    assert Chip.from_graph(graph).lost_couplers == ()
    qubit = max(graph, key=graph.degree)
    graph.remove_node(qubit)
    coupler = tuple(sorted(max(graph.edges, key=lambda pair: graph.degree[pair[0]])))
    graph.remove_edge(*coupler)

    chip = Chip.from_graph(graph)
    for copy in (chip, Chip.from_dict(json.loads(json.dumps(chip.to_dict())))):
        assert (copy.topology, copy.shape) == (topology, shape)
        assert (copy.broken_qubits, copy.missing_couplers) == ((qubit,), (coupler,))
        assert nx.utils.edges_equal(copy.graph.edges, graph.edges)
    assert not nx.is_frozen(graph)


@pytest.mark.parametrize(("topology", "shape"), [(t, s) for t, s, more in GENERATORS if not more])
def test_sites_are_oceans_coordinates(topology, shape):
    graph = getattr(dwave.graphs, f"{topology}_graph")(*shape)
    chip = Chip.from_graph(nx.Graph(graph.edges))
    assert (chip.topology, chip.shape) == (topology, shape)
    assert {q: chip.sites[q] for q in graph} == dict(graph.nodes(data=f"{topology}_index"))


@pytest.mark.parametrize(
    ("file", "topology", "broken"),
    [
        # 5,640 of Pegasus's 5,760 labels are in the fabric; the others are not damage.
        ("Advantage_system6.4.properties.json", "pegasus", 5640 - 5612),
        ("Advantage2_system1.properties.json", "zephyr", 4800 - 4578),
    ],
)
def test_real_chips_with_and_without_their_properties(shared_data, file, topology, broken):
    properties = json.loads((shared_data / "chips" / file).read_text())
    chip = Chip.from_properties(properties)
    assert (chip.topology, len(chip.broken_qubits)) == (topology, broken)
    assert chip.name == properties["chip_id"]
    assert "couplers" not in chip.properties
    inferred = Chip.from_graph(nx.Graph(properties["couplers"]))
    assert (inferred.topology, inferred.shape) == (chip.topology, chip.shape)


def test_a_bare_edge_list_of_a_real_chip(shared_data):
    edges = json.loads((shared_data / "chips" / "DW_2000Q_6_edges.txt").read_text())
    chip = Chip.from_graph(nx.Graph(edges))
    assert (chip.topology, chip.shape, len(chip.broken_qubits)) == ("chimera", (16, 16, 4), 7)


@pytest.mark.parametrize(
    "graph", [nx.cycle_graph(50), nx.complete_graph(8), nx.path_graph("abc"), nx.empty_graph(3)]
)
def test_other_graphs_have_no_topology_and_no_damage(graph):
    chip = pickle.loads(pickle.dumps(Chip.from_graph(graph)))
    assert (chip.topology, chip.broken_qubits, chip.missing_couplers) == (None, (), ())
    assert len(chip.couplers_among(graph)) == graph.number_of_edges()


def test_a_topology_that_the_couplers_contradict_is_not_believed():
    graph = dwave.graphs.chimera_graph(2)
    graph.add_edge(0, 1)
    assert Chip.from_graph(graph).topology is None


def test_numpy_labels_become_plain_and_couplers_are_sorted():
    chip = Chip.from_graph(nx.Graph(list(map(tuple, np.array([[7, 2], [2, 1], [2, 7], [9, 7]])))))
    assert json.dumps(chip.couplers_among([7, 1, 2, 100])) == "[[1, 2], [2, 7]]"


def test_own_labels_on_a_lattice_survive_storage():
    sites = {f"q{u}{k}": (0, 0, u, k) for u in range(2) for k in range(4) if (u, k) != (1, 3)}
    stored = Chip.from_sites("chimera", (1, 1, 4), sites).to_dict()
    chip = Chip.from_dict(json.loads(json.dumps(stored)))
    assert (chip.graph.number_of_edges(), chip.broken_qubits) == (12, ((0, 0, 1, 3),))


def test_a_structured_sampler_gives_its_graph_and_a_plain_one_is_refused():
    sampler = dimod.StructureComposite(dimod.ExactSolver(), [0, 1, 5], [(0, 1)])
    assert list(Chip.from_sampler(sampler).graph) == [0, 1, 5]
    with pytest.raises(ProbeError, match="structured sampler"):
        Chip.from_sampler(dimod.ExactSolver())


@pytest.mark.parametrize(
    ("qubits", "couplers", "cause"),
    [
        ([], [], "no qubits"),
        ([0], [[0, 0]], "itself"),
        ([0, 1], [[0, 2]], "not among"),
        ([0, 1], [[0, 1, 2]], "malformed"),
        ([0, None], [], "malformed"),
        (5, [], "malformed"),
    ],
)
def test_bad_chips_are_refused(qubits, couplers, cause):
    with pytest.raises(ProbeError, match=cause):
        Chip.from_properties({"qubits": qubits, "couplers": couplers})


@pytest.mark.parametrize("topology", ["chimera", "pegasus", "zephyr"])
def test_builtin_chips_are_full_size_and_damaged(topology):
    chip = builtin_chip(topology)
    perfect = getattr(dwave.graphs, f"{topology}_graph")(*chip.shape)
    assert 0.95 < len(chip.graph) / len(perfect) < 1
    assert set(chip.broken_qubits) == set(perfect) - set(chip.graph)
    assert chip.missing_couplers
    assert nx.is_connected(chip.graph)
