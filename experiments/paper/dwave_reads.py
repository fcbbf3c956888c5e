"""Fig. 5: the published D-Wave reads, and each method's errors against the number of reads."""

from pathlib import Path
from statistics import mean

import click
import numpy as np

from experiments.paper.plots import STYLES, curves, panels
from experiments.paper.published import load, path_argument, subset
from experiments.paper.runner import Row, Study, experiment, select
from qpu_probe.learning.estimate import METHODS, fit
from qpu_probe.learning.scoring import score

READS = [5000, 10_000, 20_000, 50_000, 100_000, 200_000, 500_000]


def learn(path, method, reads, draw, seed) -> Row:
    samples, couplers = load(path)
    stage = "final" if method == "stepwise" else "penalized"
    model = fit(subset(samples, reads, seed, draw), method=method, stage=stage)
    result = score(model, couplers)
    return {
        "best_errors": result.best_errors,
        "missing": len(result.missing),
        "spurious": len(result.spurious),
        "threshold": model.threshold,
        "weakest_real": np.abs(result.on_graph).min(),
        "strongest_false": np.abs(result.off_graph).max(initial=0),
        "on_graph": result.on_graph,
        "off_graph": result.off_graph,
    }


@experiment("dwave_reads")
@path_argument
@click.option("--draws", type=click.IntRange(1), default=6, show_default=True)
def main(study: Study, path: Path | None, draws: int) -> None:
    """Learn from subsets of the reads at PATH, and compare with the inferred layout."""
    levels, draws = ([2000], 1) if study.quick else (READS, draws)
    methods = ["rple", "mfr"] if study.quick else METHODS
    shared = {"path": path and str(path.resolve()), "seed": study.seed}
    tasks = [
        {"method": method, "reads": reads, "draw": draw} | shared
        for reads in levels
        for draw in range(1 if reads == READS[-1] else draws)
        for method in methods
    ]
    rows = study.run(learn, tasks)
    table = []
    for first in select(rows, draw=0):
        key = {"method": first["method"], "reads": first["reads"]}
        found = select(rows, **key)
        best = [row["best_errors"] for row in found]
        averaged = ("best_errors", "missing", "spurious", "weakest_real", "strongest_false")
        means = {name: float(mean(row[name] for row in found)) for name in averaged}
        table.append(key | means | {"low": min(best), "high": max(best), "draws": len(best)})
    study.save_table(table)

    figure, axes = panels(2, 3, "The published D-Wave 2X reads, against their inferred layout")
    for panel, row in zip(axes, select(rows, reads=levels[-1], draw=0), strict=False):
        sizes = [np.abs(row["on_graph"]), np.abs(row["off_graph"])]
        panel.hist(sizes, 60, stacked=True, log=True, label=["couplers", "other nonzero pairs"])
        if row["threshold"]:
            panel.axvline(row["threshold"], color="0.3", linestyle=":", label="automatic threshold")
        title = f"{STYLES[row['method']]['label']}, best_errors {row['best_errors']}"
        panel.set(title=title, xlabel=f"|coupling| from {row['reads']:,} reads", ylabel="pairs")
        panel.set_ylim(bottom=0.5)
    axes[0].legend(frameon=False, fontsize="small")
    curves(axes[-1], table, "reads", "best_errors")
    axes[-1].set(
        title="Mean and range of the draws", xlabel="reads", ylabel="best_errors", xscale="log"
    )
    axes[-1].set_yscale("symlog", linthresh=2)
    axes[-1].set_ylim(bottom=-0.3)
    axes[-1].set_yticks([0, 1, 2, 5, 10, 20, 50])
    axes[-1].yaxis.set_major_formatter("{x:g}")
    axes[-1].legend(frameon=False, fontsize="x-small", loc="lower left")
    study.save_figure(figure)


if __name__ == "__main__":
    main()
