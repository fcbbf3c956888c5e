"""How often 100,000 of the published reads put every coupler above every other pair."""

from pathlib import Path

import click
from scipy.stats import binomtest

from experiments.paper.dwave_reads import learn
from experiments.paper.published import path_argument
from experiments.paper.runner import Study, experiment, select


@experiment("fewer_reads")
@path_argument
@click.option("--draws", type=click.IntRange(1), default=30, show_default=True)
def main(study: Study, path: Path | None, draws: int) -> None:
    """Learn from random subsets of the reads at PATH, given no graph."""
    reads, draws = (2000, 1) if study.quick else (100_000, draws)
    methods = ["stepwise"] if study.quick else ["stepwise", "logrise"]
    shared = {"reads": reads, "path": path and str(path.resolve()), "seed": study.seed}
    tasks = [{"method": m, "draw": draw} | shared for m in methods for draw in range(draws)]
    rows = study.run(learn, tasks)
    shown = ("method", "reads", "draw", "best_errors", "weakest_real", "strongest_false")
    study.save_table([{key: row[key] for key in shown} for row in rows])
    for method in methods:
        perfect = len(select(rows, method=method, best_errors=0))
        low, high = binomtest(perfect, draws).proportion_ci(method="wilson")
        click.echo(
            f"{method}: every coupler above every other pair in {perfect} of {draws} draws "
            f"(95% interval {low:.0%} to {high:.0%})"
        )


if __name__ == "__main__":
    main()
