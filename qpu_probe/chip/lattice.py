"""Undamaged Chimera, Pegasus and Zephyr lattices, and which of them a graph fits."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import networkx as nx

from qpu_probe.labels import Label

Site = tuple[int, ...]

TOPOLOGIES = ("chimera", "pegasus", "zephyr")

_LARGEST_LATTICE = 200_000
_MOST_NEIGHBOURS = {"chimera": 6, "pegasus": 15, "zephyr": 20}


@dataclass(frozen=True, eq=False)
class Lattice:
    """A perfect chip, in Ocean's coordinates.

    Attributes:
        sites: Every place for a qubit, in the order of Ocean's linear labels.
        fabric: The sites that a perfect chip offers. Pegasus leaves out some at its rim.
    """

    topology: str
    shape: tuple[int, ...]
    sites: list[Site]
    fabric: frozenset[Site]
    couplers: list[tuple[Site, Site]]

    def labelled(self, labelling: str) -> dict[Label, Site]:
        """The site of each label, in one of Ocean's schemes: int, coordinate or nice."""
        if labelling == "int":
            return dict(enumerate(self.sites))
        if labelling == "nice" and self.topology == "pegasus":
            nice = ((nice_coordinates(site), site) for site in self.sites)
            last = self.shape[0] - 2
            return {q: site for q, site in nice if 0 <= q[1] <= last and 0 <= q[2] <= last}
        return {site: site for site in self.sites}

    def holds(self, graph: nx.Graph, sites: Mapping[Label, Site]) -> bool:
        """Whether each qubit has a site of its own, and each coupler is one of the lattice's."""
        taken = {sites.get(qubit) for qubit in graph}
        if len(taken) < len(graph) or not taken <= set(self.sites):
            return False
        known = set(self.couplers)
        pairs = ((sites[u], sites[v]) for u, v in graph.edges)
        return all((a, b) in known or (b, a) in known for a, b in pairs)


def nice_coordinates(site: Site) -> Site:
    from dwave.graphs import pegasus_coordinates

    return tuple(pegasus_coordinates.pegasus_to_nice(site))


def find_lattice(topology: Any, shape: Any) -> Lattice | None:
    """The lattice of a solver's `topology` property, or None if that names none."""
    if topology not in TOPOLOGIES or not isinstance(shape, list | tuple) or not shape:
        return None
    if not all(isinstance(side, int) and side > 0 for side in shape):
        return None
    m, *rest = shape
    full = {
        "chimera": (m, *rest, *(m, 4)[len(rest) :])[:3],
        "pegasus": (m,),
        "zephyr": (m, *rest, 4)[:2],
    }[topology]
    too_large = _site_count(topology, full) > _LARGEST_LATTICE or max(full[1:], default=0) > 256
    return None if too_large else _build(topology, full)


def likely_lattices(graph: nx.Graph) -> Iterator[tuple[Lattice, str]]:
    """Lattices and labellings that a bare graph could fill at least half of, smallest first."""
    labels = list(graph)
    if all(isinstance(label, int) for label in labels):
        labelling, needed = "int", max(max(labels) + 1, len(labels))
    elif all(isinstance(label, tuple) for label in labels):
        labelling, needed = "coordinate", len(labels)
    else:
        return
    degree = max(count for _, count in graph.degree)
    sides = range(1, math.isqrt(len(labels)) + 2)
    shapes: list[tuple[str, tuple[int, ...]]] = [("chimera", (m, m, 4)) for m in sides]
    if labelling == "int":
        # Couplers between rows of Chimera cells skip one row of labels.
        columns = max(1, max((abs(u - v) for u, v in graph.edges), default=0) // 8)
        shapes.append(("chimera", (math.ceil(needed / (8 * columns)), columns, 4)))
    shapes += [("pegasus", (m,)) for m in sides[1:]] + [("zephyr", (m, 4)) for m in sides]
    for topology, shape in shapes:
        roomy = needed <= _site_count(topology, shape) <= 2 * len(labels)
        lattice = roomy and degree <= _MOST_NEIGHBOURS[topology] and find_lattice(topology, shape)
        if lattice and 4 * graph.number_of_edges() >= len(lattice.couplers):
            yield lattice, labelling


def _site_count(topology: str, shape: tuple[int, ...]) -> int:
    m = shape[0]
    if topology == "pegasus":
        return 24 * m * (m - 1)
    return 2 * math.prod(shape) if topology == "chimera" else 4 * shape[1] * m * (2 * m + 1)


@lru_cache(maxsize=8)
def _build(topology: str, shape: tuple[int, ...]) -> Lattice:
    import dwave.graphs

    generate = getattr(dwave.graphs, f"{topology}_graph")
    options = {"fabric_only": False} if topology == "pegasus" else {}
    graph = generate(*shape, coordinates=True, data=False, **options)
    # Linear labels count through the coordinates in this order.
    sites = sorted(graph)
    fabric = max(nx.connected_components(graph), key=len, default=())
    return Lattice(topology, shape, sites, frozenset(fabric), list(graph.edges))
