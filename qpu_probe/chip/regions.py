"""From what `--region` says to a set of qubits."""

import re
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral

import networkx as nx

from qpu_probe.chip.graph import Chip
from qpu_probe.chip.growth import Grower
from qpu_probe.chip.layout import cell_counts, cell_of
from qpu_probe.errors import ProbeError, ProbeWarning, name_some
from qpu_probe.labels import Label, label_order, plain_label

DEFAULT_SIZE = 64
REGION_FORMS = "worst-qubits, best-qubits, all, cells:2-4,5-7, around:QUBIT or qubits:0,4,8-15"

_SPAN = r"(\d{1,9})(?:-(\d{1,9}))?"


def select_region(
    chip: Chip, spec: str | Iterable[Label], size: int | None = None
) -> tuple[Label, ...]:
    """The qubits of a region, sorted. All but `all` are connected.

    Args:
        spec: One of `REGION_FORMS`, or the qubits themselves.
        size: How many qubits, for the forms that leave it open.
    """
    if not isinstance(spec, Iterable):
        raise ProbeError(f"the region is {spec!r}; give a list of qubits or {REGION_FORMS}")
    form, _, detail = spec.strip().partition(":") if isinstance(spec, str) else ("", "", "")
    if form in ("worst-qubits", "best-qubits") and not detail:
        return _sorted(Grower(chip, _size(chip, size)).by_damage(most=form == "worst-qubits"))
    if form == "around":
        return region_around(chip, _working(chip, _parse_labels(chip, detail)), size)

    if not isinstance(spec, str):
        region = _connected(chip, [plain_label(label) for label in spec])
    elif form == "all" and not detail:
        region = list(chip.graph)
    elif form == "cells":
        region = _block_of_cells(chip, detail)
    elif form == "qubits" or re.fullmatch(r"[\d\s,()\[\]-]+", spec):
        region = _connected(chip, _parse_labels(chip, detail if form == "qubits" else spec))
    else:
        raise ProbeError(f"there is no region {spec!r}; give {REGION_FORMS}")
    if size is not None and size != len(region):
        message = f"the size of {size} is ignored, as this region has {len(region)} qubits"
        warnings.warn(message, ProbeWarning, stacklevel=2)
    return _sorted(region)


def region_around(chip: Chip, targets: Sequence[Label], size: int | None) -> tuple[Label, ...]:
    """A region about the first of these working qubits, with as many of the rest as fit."""
    return _sorted(Grower(chip, _size(chip, size, targets[0])).around(targets))


def _sorted(labels: Iterable[Label]) -> tuple[Label, ...]:
    return tuple(sorted(labels, key=label_order))


def _size(chip: Chip, size: int | None, seed: Label | None = None) -> int:
    if size is None:
        parts = nx.connected_components(chip.graph)
        return min(DEFAULT_SIZE, max(len(part) for part in parts if seed is None or seed in part))
    if not isinstance(size, Integral) or size < 2:
        raise ProbeError(f"the size is {size!r}; give a whole number of qubits, 2 or more")
    return int(size)


def _parse_labels(chip: Chip, text: str) -> list[Label]:
    """Read labels as they print, and spans such as 8-15, which skip broken qubits."""
    printed = {str(label).replace(" ", ""): label for label in chip.graph}
    labels: list[Label] = []
    for word in re.findall(r"\([^()]*\)|[^,\s()\[\]]+", text):
        span = re.fullmatch(_SPAN, word)
        if (key := word.replace(" ", "")) in printed:
            labels.append(printed[key])
        elif span and span[2]:
            low, high = int(span[1]), int(span[2])
            labels += [q for q in chip.graph if isinstance(q, int) and low <= q <= high] or [word]
        else:
            labels.append(word)
    return labels


def _working(chip: Chip, labels: list[Label]) -> list[Label]:
    if not labels:
        raise ProbeError(f"the region names no qubit; give {REGION_FORMS}")
    if absent := [label for label in labels if label not in chip.graph]:
        raise ProbeError(
            f"the chip has no working qubit {name_some(absent)}; name working ones, "
            f"such as {name_some(list(chip.graph)[:3])}"
        )
    return list(dict.fromkeys(labels))


def _largest_part(chip: Chip, labels: list[Label]) -> set[Label]:
    parts = nx.connected_components(chip.graph.subgraph(labels))
    return set(min(parts, key=lambda part: (-len(part), min(map(label_order, part)))))


def _connected(chip: Chip, labels: list[Label]) -> list[Label]:
    labels = _working(chip, labels)
    if apart := _sorted(set(labels) - _largest_part(chip, labels)):
        raise ProbeError(
            f"no coupler joins qubits {name_some(apart)} to the rest of the region; "
            "add the qubits between them, or probe them in a run of their own"
        )
    return labels


def _block_of_cells(chip: Chip, text: str) -> list[Label]:
    if chip.lattice is None:
        raise ProbeError("a chip of unknown topology has no cells; use --region around:QUBIT")
    rows, columns = cell_counts(chip.lattice)
    advice = f"give cells:ROWS,COLUMNS within cells:0-{rows - 1},0-{columns - 1}"
    if not (match := re.fullmatch(f"{_SPAN},{_SPAN}", text.replace(" ", ""))):
        raise ProbeError(f"cannot read the cells {text!r}; {advice}")
    top, bottom = int(match[1]), int(match[2] or match[1])
    left, right = int(match[3]), int(match[4] or match[3])
    if not (top <= bottom < rows and left <= right < columns):
        raise ProbeError(f"the chip has no cells {text}; {advice}")
    cells = {label: cell_of(chip.lattice, chip.sites[label]) for label in chip.graph}
    inside = [q for q, (row, col) in cells.items() if top <= row <= bottom and left <= col <= right]
    if not inside:
        raise ProbeError(f"no qubit works in the cells {text}; choose others")
    return list(_largest_part(chip, inside))
