"""One look for the figures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.paper.runner import Row, distinct, select

# Okabe and Ito's colours, with a marker each for print.
STYLES = {
    "logrise": {"label": "logRISE", "color": "#0072B2", "marker": "s"},
    "rise": {"label": "RISE", "color": "#D55E00", "marker": "x"},
    "rple": {"label": "RPLE", "color": "#009E73", "marker": "o"},
    "mfr": {"label": "mean field", "color": "#E69F00", "marker": "v"},
    "stepwise": {"label": "stepwise", "color": "#000000", "marker": "D"},
    "logrise best c": {"label": "logRISE, best $c_λ$", "color": "#56B4E9", "marker": "^"},
    "logrise best refit": {"label": "logRISE, refitted", "color": "#CC79A7", "marker": "P"},
}


def panels(rows: int, columns: int, title: str) -> tuple[Figure, list[Axes]]:
    figure = Figure((max(4.0 * columns, 7), 3.1 * rows + 0.3), layout="constrained")
    figure.suptitle(title)
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def curves(panel: Axes, rows: list[Row], x: str, y: str) -> None:
    """A line for each method, with bars from `low` to `high` where the rows have them."""
    for method in distinct(rows, "method"):
        points = [row for row in select(rows, method=method) if row[y] is not None]
        if points and method in STYLES:
            xs, ys = (np.array([row[key] for row in points]) for key in (x, y))
            bars = [
                [abs(_or(row.get(end), row[y]) - row[y]) for row in points]
                for end in ("low", "high")
            ]
            panel.errorbar(xs, ys, bars, markersize=4, linewidth=1.2, **STYLES[method])


def _or(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value
