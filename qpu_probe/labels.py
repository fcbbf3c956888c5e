"""Qubit labels: integers, text, or tuples of those."""

from collections.abc import Hashable
from typing import Any

import numpy as np

Label = Hashable
Pair = tuple[Label, Label]


def plain_label(label: Any) -> Label:
    """Return the label in built-in types. Also undoes JSON, which turns tuples into lists."""
    if isinstance(label, list | tuple | np.ndarray):
        return tuple(plain_label(part) for part in label)
    return label.item() if isinstance(label, np.generic) else label


def label_order(label: Label) -> tuple[int, Any]:
    """A sort key that works across mixed kinds of label."""
    if isinstance(label, int | float):
        return 0, label
    if isinstance(label, tuple):
        return 2, tuple(label_order(part) for part in label)
    return 1, str(label)


def ordered_pair(u: Label, v: Label) -> Pair:
    return (u, v) if label_order(u) <= label_order(v) else (v, u)
