import random

import dwave.graphs
import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qpu_probe import ProbeError, ProbeWarning
from qpu_probe.chip.builtin import builtin_chip
from qpu_probe.chip.graph import Chip
from qpu_probe.chip.regions import region_around, select_region


def chimera(side=4, without=(), **options):
    graph = dwave.graphs.chimera_graph(side, **options)
    graph.remove_nodes_from(without)
    return Chip.from_graph(graph)


def lost_couplers(chip, region):
    return sum((u in region) + (v in region) for u, v in chip.lost_couplers)


@pytest.mark.parametrize("topology", ["chimera", "pegasus", "zephyr"])
def test_default_regions_are_connected_dense_and_ranked_by_damage(topology):
    chip = builtin_chip(topology)
    worst, best = (select_region(chip, name, None) for name in ("worst-qubits", "best-qubits"))
    for region in (worst, best):
        assert len(region) == 64
        assert nx.is_connected(chip.graph.subgraph(region))
        # A compact region keeps half of its qubits' couplers inside.
        assert 4 * len(chip.couplers_among(region)) > sum(chip.graph.degree[q] for q in region)
    typical = lost_couplers(chip, chip.graph) * 64 / len(chip.graph)
    assert lost_couplers(chip, best) < typical / 4
    assert lost_couplers(chip, worst) > 2 * typical


def test_worst_goes_to_the_cluster_and_not_to_the_lone_broken_qubit():
    chip = chimera(8, without=[0, 8 * 54, 8 * 54 + 5, 8 * 55 + 1])
    cells = {qubit // 8 for qubit in select_region(chip, "worst-qubits", 24)}
    assert {54, 55} <= cells
    assert min(cells) > 40


def test_on_a_perfect_chip_worst_and_best_are_the_centre():
    chip = chimera(5)
    assert select_region(chip, "worst-qubits", 8) == tuple(range(8 * 12, 8 * 13))
    assert select_region(chip, "best-qubits", 8) == tuple(range(8 * 12, 8 * 13))


@given(st.integers(0, 10**6), st.integers(2, 30), st.sampled_from(["worst-qubits", "best-qubits"]))
def test_regions_are_connected_whatever_the_order_of_the_edges(seed, size, name):
    rng = random.Random(seed)
    whole = rng.choice([dwave.graphs.chimera_graph(3), nx.grid_2d_graph(8, 8)])
    edges = [edge for edge in whole.edges if rng.random() > 0.1]
    chip = Chip.from_graph(nx.Graph(edges))
    region = select_region(chip, name, size)
    assert len(region) == size
    assert nx.is_connected(chip.graph.subgraph(region))
    rng.shuffle(edges)
    assert (
        select_region(Chip.from_graph(nx.Graph([edge[::-1] for edge in edges])), name, size)
        == region
    )


def test_all_is_every_working_qubit_even_one_with_no_coupler():
    chip = chimera(1, without=[4, 5, 6, 7])
    assert select_region(chip, "all", None) == (0, 1, 2, 3)


def test_cells_lists_and_neighbourhoods():
    chip = chimera(without=[9])
    assert select_region(chip, "cells:0-1,1", None) == (8, *range(10, 16), *range(40, 48))
    assert select_region(chip, "qubits:4, 8-12", None) == (4, 8, 10, 11, 12)
    assert select_region(chip, "4,0", None) == select_region(chip, [4, 0, 4], None) == (0, 4)
    assert set(select_region(chip, "around:44", 7)) == {44, *chip.graph[44]}


def test_pegasus_cells_are_oceans_nice_cells():
    chip = Chip.from_graph(dwave.graphs.pegasus_graph(5, nice_coordinates=True))
    region = select_region(chip, "cells:1,2", None)
    assert set(region) == {qubit for qubit in chip.graph if qubit[1:3] == (1, 2)}


def test_coordinate_labels_are_typed_as_they_print():
    chip = chimera(2, coordinates=True)
    region = select_region(chip, "qubits:(0, 0, 0, 1),(0,0,1,2)", None)
    assert region == ((0, 0, 0, 1), (0, 0, 1, 2))


def test_a_region_takes_in_near_targets_and_leaves_out_far_ones():
    chip = chimera(8)
    region = region_around(chip, [0, 511, 17], 24)
    assert {0, 17, *chip.graph[0], *chip.graph[17]} <= set(region)
    assert 511 not in region
    assert nx.is_connected(chip.graph.subgraph(region))


def test_a_small_chip_gives_all_it_has_by_default():
    assert len(select_region(chimera(2), "worst-qubits", None)) == 32


def test_a_size_that_cannot_apply_is_not_dropped_silently():
    with pytest.warns(ProbeWarning, match="ignored"):
        assert len(select_region(chimera(1), "all", 4)) == 8


@pytest.mark.parametrize(
    ("spec", "size", "cause"),
    [
        ("worst", None, "no region"),
        ("", None, "no region"),
        (5, None, "list of qubits"),
        ("worst-qubits", 1000, "smaller --size"),
        ("best-qubits", 0, "2 or more"),
        ("around:9", None, "no working qubit 9"),
        ("around:", None, "names no qubit"),
        ([], None, "names no qubit"),
        ("qubits:0,4,127", None, "joins qubits 127"),
        ("qubits:900-999", None, "no working qubit"),
        ("cells:0-4,0", None, "within cells:0-3,0-3"),
        ("cells:a", None, "cannot read"),
    ],
)
def test_bad_regions_are_refused(spec, size, cause):
    with pytest.raises(ProbeError, match=cause):
        select_region(chimera(without=[9]), spec, size)
