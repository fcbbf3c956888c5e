"""Fig. 3: M* against N for two ferromagnets, sampled by Glauber dynamics."""

import math
from functools import lru_cache

import click

from experiments.paper.ensembles import ferromagnet
from experiments.paper.intervals import growth, over_repeats
from experiments.paper.plots import curves, panels
from experiments.paper.recovery import QUICK_STREAK, STREAK, fewest_samples, trial_of
from experiments.paper.runner import Row, Study, distinct, experiment, select
from experiments.paper.sampling import GlauberSampler, exact_bond

METHODS = ["logrise", "rple", "stepwise"]
COUPLINGS = {"lattice": 0.7, "regular": 1.0}
SIZES = [16, 36, 64, 144, 256]
POOL = 1_000_000


@lru_cache(maxsize=1)
def sampler_of(graph: str, size: int, pool: int, seed: int) -> GlauberSampler:
    return GlauberSampler(ferromagnet(graph, size, COUPLINGS[graph], seed), pool, seed)


def search(graph, size, pool, method, streak, seed, repeat) -> Row:
    sampler = sampler_of(graph, size, pool, seed + repeat)
    return {
        "m_star": fewest_samples(trial_of(sampler, method, seed, repeat), streak),
        "sweeps": sampler.sweeps,
        "correlation": sampler.correlation,
        "bond": sampler.bond,
        "exact_bond": exact_bond(sampler.truth),
    }


def powers(rows: list[Row]) -> list[Row]:
    """p in M* ∝ N^p, over all sizes and each half of them. A logarithm's p falls with N."""
    sizes = distinct(rows, "size")
    middle = sizes[len(sizes) // 2]
    return [
        {"graph": graph, "method": method, "size_from": low, "size_to": high}
        | growth(
            [row for row in select(rows, graph=graph, method=method) if low <= row["size"] <= high],
            lambda row: math.log(row["size"]),
        )
        for graph in distinct(rows, "graph")
        for method in distinct(rows, "method")
        for low, high in ((sizes[0], sizes[-1]), (sizes[0], middle), (middle, sizes[-1]))
    ]


@experiment("size")
@click.option("--repeats", type=click.IntRange(1), default=4, show_default=True)
@click.option("--largest", type=click.IntRange(36), default=256, show_default=True, help="Spins.")
def main(study: Study, repeats: int, largest: int) -> None:
    """Find M* against the number of spins, with a new graph and pool for each repeat."""
    quick = study.quick
    shared = {"pool": 100_000 if quick else POOL, "streak": QUICK_STREAK if quick else STREAK}
    tasks = [
        {"graph": graph, "size": size, "method": method, "repeat": repeat, "seed": study.seed}
        | shared
        for repeat in range(1 if quick else repeats)
        for size in ([6, 8, 10] if quick else [size for size in SIZES if size <= largest])
        for graph in (["regular"] if quick else COUPLINGS)
        for method in (["rple"] if quick else METHODS)
    ]
    rows = study.run(search, tasks)
    means = over_repeats(rows, "graph", "size", "method")
    study.save_table(means)
    study.save_table(powers(rows), "_powers")
    mixing = ("graph", "size", "repeat", "sweeps", "correlation", "bond", "exact_bond")
    pools = select(rows, method=rows[0]["method"])
    study.save_table([{key: row[key] for key in mixing} for row in pools], "_mixing")

    figure, axes = panels(1, 2, "Samples for exact recovery (synthetic; 95% intervals)")
    for panel, graph in zip(axes, distinct(means, "graph"), strict=False):
        curves(panel, select(means, graph=graph), "size", "m_star")
        panel.set(title=f"{graph}, J = {COUPLINGS[graph]}", xlabel="N", ylabel="M*", xscale="log")
        panel.set_ylim(bottom=0)
        panel.set_xticks(sizes := distinct(means, "size"), sizes)
        panel.minorticks_off()
    axes[0].legend(frameon=False)
    study.save_figure(figure)


if __name__ == "__main__":
    main()
