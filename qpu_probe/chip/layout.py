"""Where qubits and couplers lie.

On a lattice a qubit is a bar, as its loop is on the chip, and a coupler is the point where two
bars cross or meet. Parallel bars are one unit apart, and y grows downwards. With no lattice,
a qubit is a point (a bar of no length) and a coupler is the line between two.
"""

import math
from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from qpu_probe.chip.graph import Chip
from qpu_probe.chip.lattice import Lattice, Site, nice_coordinates
from qpu_probe.labels import Label, Pair

Segments = NDArray[np.float64]  # One row for each element: x0, y0, x1, y1.

# Where Pegasus bars start, in tracks, for each orientation and each four tracks of a tile.
_PEGASUS_OFFSETS = ((2, 10, 6), (6, 2, 10))
# Room between blocks of tracks, for the couplers that join bars end to end.
_GAP = 1.4
_OVERHANG = 0.45
_LARGEST_RELAXED_GRAPH = 300


def qubit_bars(chip: Chip, labels: Iterable[Label]) -> Segments:
    """The bars of working or broken qubits of a chip with a lattice."""
    assert chip.lattice is not None
    return np.array([_bar(chip.lattice, chip.sites[label]) for label in labels]).reshape(-1, 4)


def coupler_points(chip: Chip, first: Segments, second: Segments) -> Segments:
    """Where the couplers between two lists of bars lie, as segments of no length."""
    start = np.maximum(first[:, :2], second[:, :2])
    end = np.minimum(first[:, 2:], second[:, 2:])
    # A third of the way along two Pegasus bars that run side by side, nothing crosses them.
    share = np.where(end > start, 0.325 if chip.topology == "pegasus" else 0.5, 0.5)
    return np.tile(start + share * (end - start), 2)


def free_points(labels: Sequence[Label], pairs: Iterable[Pair]) -> Segments:
    """Spread the qubits of a graph with no lattice, about four units apart."""
    position = {label: index for index, label in enumerate(labels)}
    graph = nx.empty_graph(len(labels))
    graph.add_edges_from((position[u], position[v]) for u, v in pairs)
    parts = sorted((sorted(part) for part in nx.connected_components(graph)), key=len, reverse=True)
    points = np.zeros((len(labels), 2))
    row_width = 6 * math.sqrt(len(labels))
    x = y = row_height = 0.0
    for part in parts:
        spread = _spread(nx.convert_node_labels_to_integers(graph.subgraph(part), 0, "sorted"))
        width, height = spread.max(axis=0) + 4
        if x and x + width > row_width:
            x, y, row_height = 0.0, y + row_height, 0.0
        points[part] = spread + np.array([x, y])
        x, row_height = x + width, max(row_height, height)
    return np.tile(points, 2)


def centres(segments: Segments) -> NDArray[np.float64]:
    return (segments[:, :2] + segments[:, 2:]) / 2


def cell_counts(lattice: Lattice) -> tuple[int, int]:
    """The rows and columns of unit cells."""
    m = lattice.shape[0] - (lattice.topology == "pegasus")
    return m, lattice.shape[1] if lattice.topology == "chimera" else m


def cell_of(lattice: Lattice, site: Site) -> tuple[int, int]:
    """The row and column of a site's unit cell. Sites at the rim join the nearest cell."""
    if lattice.topology == "chimera":
        row, column = site[:2]
    elif lattice.topology == "pegasus":
        row, column = nice_coordinates(site)[1:3]
    else:
        u, w, _, _, z = site
        row, column = (w // 2, z) if u else (z, w // 2)
    rows, columns = cell_counts(lattice)
    return min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)


def _bar(lattice: Lattice, site: Site) -> tuple[float, float, float, float]:
    """A bar runs along one track, and crosses `length` tracks from `first` on."""
    if lattice.topology == "chimera":
        row, column, u, k = site
        block = length = lattice.shape[2]
        along, across = (column, row) if u else (row, column)
        track, first = across * block + k, along * block
    elif lattice.topology == "pegasus":
        u, w, k, z = site
        block, length = 4, 12
        track, first = 12 * w + k + 2, 12 * z + _PEGASUS_OFFSETS[u][k // 4] + 2
    else:
        u, w, k, j, z = site
        block = 2 * lattice.shape[1]
        track, first, length = w * block + 2 * k + j, (2 * z + j) * block, 2 * block
    side, start, end = (t + _GAP * (t // block) for t in (track, first, first + length - 1))
    start, end = start - _OVERHANG, end + _OVERHANG
    return (start, side, end, side) if u else (side, start, side, end)


def _spread(graph: nx.Graph) -> NDArray[np.float64]:
    count = len(graph)
    if 2 < count <= _LARGEST_RELAXED_GRAPH and graph.number_of_edges() > count:
        layout = nx.kamada_kawai_layout(graph)
        points = np.array([layout[node] for node in range(count)]) * 3 * math.sqrt(count)
    else:
        # Chains, rings and large graphs wind through a grid, neighbours following each other.
        width = math.ceil(math.sqrt(count))
        order = list(nx.dfs_preorder_nodes(graph, min(graph, key=graph.degree)))
        rows, steps = np.divmod(np.argsort(order), width)
        columns = np.where(rows % 2, width - 1 - steps, steps)
        # The bends keep a coupler that skips a qubit from passing through it.
        bend = [np.sin(np.pi * index / max(width - 1, 1)) for index in (rows, columns)]
        points = 4.0 * np.column_stack([columns, rows]) + 1.5 * np.column_stack(bend)
    return np.asarray(points - points.min(axis=0))
