"""The models to be learned. Values are effective: a positive coupling aligns its spins."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

WEAKEST = 0.4

# Name: graph, whether signs are random, and the couplings that are set to ±WEAKEST.
ENSEMBLES = {
    "hard": ("lattice", False, (-WEAKEST,)),
    "ferro lattice": ("lattice", False, (WEAKEST,)),
    "ferro regular": ("regular", False, (WEAKEST,)),
    "glass lattice": ("lattice", True, (WEAKEST, -WEAKEST)),
    "glass regular": ("regular", True, (WEAKEST, -WEAKEST)),
}


@dataclass(frozen=True, eq=False)
class Truth:
    """A model, and the lower bound α on its |couplings| that the learner is told."""

    fields: np.ndarray
    edges: np.ndarray
    couplings: np.ndarray
    alpha: float

    @property
    def size(self) -> int:
        return len(self.fields)

    def matrix(self) -> np.ndarray:
        table = np.diag(self.fields)
        first, second = self.edges.T
        table[first, second] = table[second, first] = self.couplings
        return table


def graph_edges(graph: str, size: int, seed: int) -> np.ndarray:
    """A periodic square `lattice`, a 3-`regular` graph, or `randomD` of mean degree D."""
    if graph == "lattice":
        side = round(size**0.5)
        drawn = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side, periodic=True))
    elif graph == "regular":
        drawn = nx.random_regular_graph(3, size, seed)
    else:
        drawn = nx.gnm_random_graph(size, int(graph.removeprefix("random")) * size // 2, seed)
    return np.array(sorted(sorted(edge) for edge in drawn.edges))


def at_temperature(ensemble: str, size: int, beta: float, seed: int) -> Truth:
    """Couplings of ±β, but for one or two weak ones that share no spin."""
    graph, glassy, weak = ENSEMBLES[ensemble]
    edges = graph_edges(graph, size, seed)
    signs = np.random.default_rng(seed).choice([-1, 1], len(edges)) if glassy else 1
    couplings = np.full(len(edges), float(beta)) * signs
    couplings[[0, -1][: len(weak)]] = weak
    return Truth(np.zeros(size), edges, couplings, WEAKEST)


def ferromagnet(graph: str, size: int, coupling: float, seed: int) -> Truth:
    edges = graph_edges(graph, size, seed)
    return Truth(np.zeros(size), edges, np.full(len(edges), coupling), coupling)


def disordered(graph: str, size: int, glassy: bool, largest_field: float, seed: int) -> Truth:
    """Uniform |couplings|: 0.3 to 0.7 on the lattice, and 0.4 to 1 on other graphs."""
    edges = graph_edges(graph, size, seed)
    rng = np.random.default_rng(seed)
    low, high = (0.3, 0.7) if graph == "lattice" else (0.4, 1.0)
    couplings = rng.uniform(low, high, len(edges))
    signs = rng.choice([-1, 1], len(edges)) if glassy else 1
    return Truth(rng.uniform(-largest_field, largest_field, size), edges, couplings * signs, low)
