"""Fig. 3: M* against N for two ferromagnets, sampled by Glauber dynamics."""

import math
from functools import lru_cache

import click

from experiments.paper.ensembles import ferromagnet
from experiments.paper.plots import curves, panels
from experiments.paper.recovery import (
    QUICK_STREAK,
    STREAK,
    fewest_samples,
    over_repeats,
    slope,
    trial_of,
)
from experiments.paper.runner import Row, Study, distinct, experiment, select
from experiments.paper.sampling import GlauberSampler, exact_bond

METHODS = ["logrise", "rple", "stepwise"]
COUPLINGS = {"lattice": 0.7, "regular": 1.0}
SIZES = [16, 36, 64, 100]
POOL = 1_000_000


@lru_cache(maxsize=1)
def sampler_of(graph: str, size: int, pool: int, seed: int) -> GlauberSampler:
    return GlauberSampler(ferromagnet(graph, size, COUPLINGS[graph], seed), pool, seed)


def search(graph, size, pool, method, streak, seed, repeat) -> Row:
    sampler = sampler_of(graph, size, pool, seed)
    return {
        "m_star": fewest_samples(trial_of(sampler, method, seed, repeat), streak),
        "sweeps": sampler.sweeps,
        "correlation": sampler.correlation,
        "bond": sampler.bond,
        "exact_bond": exact_bond(sampler.truth),
    }


@experiment("size")
@click.option("--repeats", type=click.IntRange(1), default=2, show_default=True)
@click.option("--largest", type=click.IntRange(36), default=64, show_default=True, help="Spins.")
def main(study: Study, repeats: int, largest: int) -> None:
    """Find M* against the number of spins, and record how well the sampler mixed."""
    quick = study.quick
    shared = {"pool": 100_000 if quick else POOL, "streak": QUICK_STREAK if quick else STREAK}
    tasks = [
        {"graph": graph, "size": size, "method": method, "repeat": repeat, "seed": study.seed}
        | shared
        for size in ([6, 8, 10] if quick else [size for size in SIZES if size <= largest])
        for graph in (["regular"] if quick else COUPLINGS)
        for method in (["rple"] if quick else METHODS)
        for repeat in range(1 if quick else repeats)
    ]
    rows = study.run(search, tasks)
    mixing = ("sweeps", "correlation", "bond", "exact_bond")
    means = over_repeats(rows, "graph", "size", "method", *mixing)
    study.save_table(means)
    growth = []
    for line in over_repeats(rows, "graph", "method"):
        key = {"graph": line["graph"], "method": line["method"]}
        found = [row for row in select(rows, **key) if row["m_star"]]
        growth.append(
            key | slope(*([math.log(r[axis]) for r in found] for axis in ("size", "m_star")))
        )
    if any(row["slope"] is not None for row in growth):
        study.save_table(growth, "_powers")

    figure, axes = panels(1, 2, "Samples for exact recovery (synthetic; bars span the repeats)")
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
