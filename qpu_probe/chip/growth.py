"""Growing connected regions that are dense in couplers."""

import heapq
from collections import Counter
from collections.abc import Sequence
from itertools import chain

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from qpu_probe.chip.graph import Chip
from qpu_probe.chip.layout import centres, qubit_bars
from qpu_probe.errors import ProbeError
from qpu_probe.labels import Label

_MOST_TRIALS = 24
_QUBITS_GROWN_IN_ALL_TRIALS = 6000
# In links to the region: what a qubit gives up for each bar's length from the seed,
# and what it gains for each coupler that it has lost.
_PULL_TO_SEED = 2.0
_PULL_TO_DAMAGE = 0.75


class Grower:
    """Chooses regions of `size` qubits. Works on positions in the chip's sorted labels."""

    def __init__(self, chip: Chip, size: int) -> None:
        self.chip, self.size = chip, size
        self.labels: list[Label] = list(chip.graph)
        self.position = {label: index for index, label in enumerate(self.labels)}
        self.neighbours = [sorted(self.position[v] for v in chip.graph.adj[u]) for u in self.labels]
        self.reach = np.zeros(len(self.labels), dtype=np.int64)
        for part in nx.connected_components(chip.graph):
            self.reach[[self.position[label] for label in part]] = len(part)
        self.points = None
        if chip.lattice:
            bars = qubit_bars(chip, self.labels)
            self.points = centres(bars) / np.abs(bars[0, 2:] - bars[0, :2]).sum()

    def by_damage(self, *, most: bool) -> list[Label]:
        """The region whose qubits have lost the most couplers, or the fewest.

        Among equals, the one with the most couplers wins, and then the one nearest the centre.
        """
        self._require(int(self.reach.max()), "the chip")
        ends = Counter(chain.from_iterable(self.chip.lost_couplers))
        wanted = np.array([ends[label] for label in self.labels]) * (1.0 if most else -1.0)
        trials = np.clip(_QUBITS_GROWN_IN_ALL_TRIALS // self.size, 1, _MOST_TRIALS)
        seeds = np.lexsort((self._remoteness(), -self._smoothed(wanted)))
        seeds = seeds[self.reach[seeds] >= self.size][:trials]
        regions = [self._grow([seed], _PULL_TO_DAMAGE * wanted) for seed in seeds.tolist()]
        best = max(regions, key=lambda region: (wanted[region].sum(), self._links(region)))
        return [self.labels[index] for index in best]

    def around(self, targets: Sequence[Label]) -> list[Label]:
        """A region about the first target that takes in, in order, the others that fit."""
        self._require(int(self.reach[self.position[targets[0]]]), f"the part around {targets[0]}")
        core = {targets[0]: None}
        for target in targets[1 : self.size]:
            # Half of the region stays free, to give the targets their neighbours.
            room = self.size // 2 - len(core)
            paths = nx.single_source_shortest_path(self.chip.graph, target, max(room, 0))
            if joined := next((path for end, path in paths.items() if end in core), None):
                core.update(dict.fromkeys(joined))
        inside = [self.position[label] for label in core]
        # Each coupler of a target can be measured only if its other end is in the region.
        bonus = np.zeros(len(self.labels))
        for rank, target in enumerate(target for target in targets if target in core):
            bonus[self.neighbours[self.position[target]]] += 100.0 / (1 + rank)
        return [self.labels[index] for index in self._grow(inside, bonus)]

    def _require(self, available: int, where: str) -> None:
        if self.size > available:
            raise ProbeError(
                f"{where} has {available} connected working qubits, fewer than the {self.size} "
                "asked for; give a smaller --size, or use --region all"
            )

    def _grow(self, core: list[int], bonus: NDArray[np.float64]) -> list[int]:
        """Keep adding the qubit that has the most couplers into the region."""
        cost = (_PULL_TO_SEED * self._distances(core) - bonus).round(6).tolist()
        region: dict[int, None] = {}
        frontier = [(-np.inf, index) for index in sorted(core)]
        while len(region) < self.size:
            _, chosen = heapq.heappop(frontier)
            if chosen in region:
                continue
            region[chosen] = None
            for other in self.neighbours[chosen]:
                if other not in region:
                    cost[other] -= 1
                    heapq.heappush(frontier, (cost[other], other))
        return list(region)

    def _distances(self, core: list[int]) -> NDArray[np.float64]:
        if self.points is not None:
            from scipy.spatial import KDTree

            return np.asarray(KDTree(self.points[core]).query(self.points)[0])
        steps = np.zeros(len(self.labels))
        for depth, layer in enumerate(nx.bfs_layers(self.chip.graph, self._named(core))):
            steps[[self.position[label] for label in layer]] = depth / 4
        return steps

    def _named(self, indices: list[int]) -> list[Label]:
        return [self.labels[index] for index in indices]

    def _remoteness(self) -> NDArray[np.float64]:
        if self.points is None:
            return -np.array([len(others) for others in self.neighbours], dtype=float)
        return np.asarray(np.linalg.norm(self.points - self.points.mean(axis=0), axis=1).round(6))

    def _smoothed(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The sum of `values` over the `size` qubits nearest to each."""
        if self.points is None or not values.any():
            return values
        from scipy.spatial import KDTree

        tree = KDTree(self.points)
        count = min(self.size, 512)
        return np.asarray(values[tree.query(self.points, [*range(1, count + 1)])[1]].sum(axis=1))

    def _links(self, region: list[int]) -> int:
        inside = set(region)
        return sum(other in inside for index in region for other in self.neighbours[index])
