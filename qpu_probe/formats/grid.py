"""Small tables held whole: matrices and lists of edges."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpu_probe.errors import ProbeError
from qpu_probe.formats import cells
from qpu_probe.formats.naming import distinct, parsed_label
from qpu_probe.formats.text import Text
from qpu_probe.labels import Label

_HEADING = re.compile(
    r"[ijuv]|row|col(umn)?|from|to|source|target|head|tail|(q|qubit|node|spin|var)[ _]?[12ab]",
    re.IGNORECASE,
)
_QBSOLV_REMARK = re.compile(r"c(\s|$)|p\s+qubo\b")


@dataclass(frozen=True)
class Grid:
    """Rows of cells.

    Attributes:
        lines: The line of each row; None if the rows did not come from text.
        remarks: Comments, and titles above the table.
    """

    name: str
    rows: Sequence[Sequence[Any]]
    lines: Sequence[int] | None = None
    remarks: tuple[str, ...] = ()

    @classmethod
    def from_text(cls, text: Text) -> Grid:
        qbsolv = re.search(r"^p\s+qubo\b", text.start, re.MULTILINE)
        remarks, numbered = [], []
        for first, block in text.blocks():
            for number, line in enumerate(block.split("\n"), first):
                if cells.is_remark(line) or (qbsolv and _QBSOLV_REMARK.match(line)):
                    remarks.append(line)
                elif not cells.is_blank(line):
                    numbered.append((number, line))
        if not numbered:
            raise ProbeError(f"{text.name} holds no rows; check the step that wrote it")
        delimiter = cells.find_delimiter([line for _, line in numbered[:200]])
        rows = [cells.split(line, delimiter) for _, line in numbered]
        while not any(row[-1] for row in rows) and all(len(row) > 1 for row in rows):
            rows = [row[:-1] for row in rows]
        width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
        titles = 0
        while titles < len(rows) - 1 and _is_title(rows[titles], width, rows[-1]):
            remarks.append(numbered[titles][1])
            titles += 1
        return cls(text.name, rows[titles:], [n for n, _ in numbered[titles:]], tuple(remarks))

    @classmethod
    def from_rows(cls, rows: Any, name: str) -> Grid:
        if isinstance(rows, np.ndarray):
            rows = rows.tolist()
        if not (isinstance(rows, list | tuple) and rows) or not all(
            isinstance(row, list | tuple) for row in rows
        ):
            raise ProbeError(f"{name} is neither a matrix nor a list of edges; give one of those")
        return cls(name, rows)

    @property
    def width(self) -> int:
        """The length of the rows, which must all have one length."""
        width = Counter(map(len, self.rows)).most_common(1)[0][0]
        for index, row in enumerate(self.rows):
            if len(row) != width:
                raise ProbeError(
                    f"{self.where(index)} has {len(row)} values where other rows have {width}; "
                    "mend it or remove it"
                )
        return width

    def where(self, row: int, column: int | None = None) -> str:
        place = f"line {self.lines[row]}" if self.lines else f"row {row + 1}"
        return f"{self.name}, {place}" + ("" if column is None else f", column {column + 1}")

    def without_first_row(self) -> Grid:
        if len(self.rows) == 1:
            raise ProbeError(f"{self.name} holds only a header; check the step that wrote it")
        return replace(self, rows=self.rows[1:], lines=self.lines and self.lines[1:])

    def number(self, row: int, column: int) -> float:
        cell = self.rows[row][column]
        value = cells.to_number(str(int(cell) if isinstance(cell, bool) else cell))
        if np.isnan(value):
            raise ProbeError(
                f"{self.where(row, column)} holds {cells.shown(cell)}; give a finite number"
            )
        return value

    def matrix(self) -> tuple[NDArray[np.float64], tuple[Label, ...] | None] | None:
        """The square matrix and its labels, if it has any; None if this is not square."""
        size, width = len(self.rows), self.width
        if size == width + 1 and width > 3:
            labels = self._labels(self.rows[0])
            return self._numbers(range(1, size), range(width)), labels
        if size != width:
            return None
        if size == 1 or cells.is_number(str(self.rows[0][0])) or self.rows[0][0] in (True, False):
            return self._numbers(range(size), range(size)), None
        across, down = self.rows[0][1:], [row[0] for row in self.rows[1:]]
        if set(map(str, across)) != set(map(str, down)):
            return self._numbers(range(size), range(size)), None
        labels, row_labels = self._labels(across), self._labels(down)
        rows = [1 + row_labels.index(label) for label in labels]
        return self._numbers(rows, range(1, size)), labels

    def edge_rows(self) -> tuple[Grid, list[str]]:
        """This as a list of edges: without its header and index column, and the header."""
        first = [str(cell).strip() for cell in self.rows[0]]
        indexed = first[0] == "" and self.width > 2
        named = all(_HEADING.fullmatch(cell) for cell in first[indexed : indexed + 2])
        numeric_below = len(self.rows) > 1 and cells.is_number(str(self.rows[-1][-1]))
        wordy = numeric_below and not any(map(cells.is_number, first))
        counting = indexed and first[1:] == [str(i) for i in range(len(first) - 1)]
        has_value = len(first) > 2 + indexed and cells.is_number(first[-1])
        if not (counting or wordy or (named and not has_value)):
            return self, []
        body = self.without_first_row()
        return replace(body, rows=[row[indexed:] for row in body.rows]), first[indexed:]

    def pairs(self) -> list[tuple[Label, Label]]:
        """The labels in the first two columns."""
        ends = [
            [parsed_label(row[column], self.where(index, column)) for column in (0, 1)]
            for index, row in enumerate(self.rows)
        ]
        numbered = sum(isinstance(label, int) for pair in ends for label in pair)
        if self.lines and numbered >= len(ends):
            for index, pair in enumerate(ends):
                for column, label in enumerate(pair):
                    if not isinstance(label, int) or label < 0:
                        raise ProbeError(
                            f"{self.where(index, column)} holds {cells.shown(label)} where "
                            "other rows have a qubit's number; mend it"
                        )
        return [(u, v) for u, v in ends]

    def _labels(self, row: Sequence[Any]) -> tuple[Label, ...]:
        return distinct((parsed_label(cell, self.where(0)) for cell in row), self.where(0))

    def _numbers(self, rows: Sequence[int], columns: range) -> NDArray[np.float64]:
        return np.array([[self.number(row, column) for column in columns] for row in rows])


def _is_title(row: list[str], width: int, last: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if not filled or cells.is_number(filled[0]) or sum(map(cells.is_number, filled)) > 1:
        return False
    if not cells.is_number(last[0]):  # Among text labels, only a lone cell is surely a title.
        return len(filled) == 1 < width
    return len(row) != width or len(filled) < width - (row[0] == "")
