"""Fig. 2: the three steps on a random graph of 25 spins, and success against M."""

from functools import lru_cache

import click
import numpy as np
from scipy.stats import binomtest

from experiments.paper.ensembles import disordered
from experiments.paper.intervals import multiple
from experiments.paper.plots import STYLES, curves, panels
from experiments.paper.recovery import QUICK_STREAK, STREAK, fewest_samples, trial_of
from experiments.paper.runner import Row, Study, experiment, select
from experiments.paper.sampling import ExactSampler
from qpu_probe.learning.estimate import fit
from qpu_probe.learning.scoring import score

METHODS = ["logrise", "stepwise"]
PAPER_READS = 5000
READS = [1250, 2500, 5000, 10_000, 20_000, 40_000]


@lru_cache(maxsize=1)
def sampler_of(size: int, instance: int) -> ExactSampler:
    return ExactSampler(disordered("random4", size, True, 0.3, instance))


def success_rate(size, instance, method, reads, trials) -> Row:
    succeeds = trial_of(sampler_of(size, instance), method, instance, 0)
    successes = sum(succeeds(reads, trial) for trial in range(trials))
    low, high = binomtest(successes, trials).proportion_ci(method="wilson")
    return {"success": successes / trials, "low": low, "high": high}


def search(size, instance, method, streak) -> Row:
    sampler = sampler_of(size, instance)
    gamma = np.abs(sampler.truth.matrix()).sum(axis=1).max()
    return {
        "gamma": gamma,
        "m_star": fewest_samples(trial_of(sampler, method, instance, 0), streak),
    }


def three_steps(size, instance, reads) -> Row:
    sampler = sampler_of(size, instance)
    truth, samples = sampler.truth, sampler.draw(reads, np.random.default_rng(instance))
    first = score(fit(samples, stage="penalized"), truth.edges)
    found = {"on_graph": first.on_graph, "off_graph": first.off_graph}
    places = np.nonzero(np.triu(truth.matrix()))
    found["true"] = truth.matrix()[places]
    for method in METHODS:
        found[method] = fit(samples, method=method, threshold=truth.alpha / 2).matrix()[places]
    return found


@experiment("random_graph")
@click.option("--instances", type=click.IntRange(1), default=20, show_default=True)
def main(study: Study, instances: int) -> None:
    """Show the gap, the refit and the success rate on one graph, and M* on several."""
    size, streak, instances = (8, QUICK_STREAK, 1) if study.quick else (25, STREAK, instances)
    first = {"size": size, "instance": study.seed}
    (steps,) = study.run(three_steps, [first | {"reads": PAPER_READS}])
    levels = READS[:2] if study.quick else READS
    rates = study.run(
        success_rate,
        [
            first | {"method": m, "reads": reads, "trials": streak}
            for m in METHODS
            for reads in levels
        ],
    )
    tasks = [
        {"size": size, "instance": study.seed + k, "method": method, "streak": streak}
        for k in range(instances)
        for method in METHODS
    ]
    searches = study.run(search, tasks)
    study.save_table(rates)
    study.save_table(searches, "_instances")
    paired = [row | {"repeat": row["instance"]} for row in searches]
    ratio = multiple(select(paired, method="logrise"), select(paired, method="stepwise"))
    study.save_table([{"method": "logrise"} | ratio], "_multiples")

    figure, (gap, refit, success, spread) = panels(
        2, 2, f"A random graph of {size} spins (synthetic)"
    )
    gap.hist(
        [steps["on_graph"], steps["off_graph"]],
        np.linspace(-1.1, 1.1, 45),
        stacked=True,
        label=["edges", "other nonzero pairs"],
    )
    gap.set(
        title=f"Penalized logRISE, M = {PAPER_READS:,}", xlabel="learned coupling", ylabel="pairs"
    )
    gap.legend(frameon=False, fontsize="small")
    refit.axline((0, 0), slope=1, color="0.8", zorder=0)
    for method in METHODS:
        error = np.sqrt(np.mean(np.square(np.subtract(steps[method], steps["true"]))))
        style = STYLES[method] | {"label": f"{STYLES[method]['label']}, rms error {error:.3f}"}
        refit.scatter(steps["true"], steps[method], s=8, **style)
        found = [row for row in select(searches, method=method) if row["m_star"]]
        spread.scatter([r["gamma"] for r in found], [r["m_star"] for r in found], **STYLES[method])
    refit.set(title="Refitted fields and couplings", xlabel="true", ylabel="learned")
    refit.legend(frameon=False, fontsize="small")
    curves(success, rates, "reads", "success")
    success.set(
        title="Exact recovery, 95% intervals", xlabel="M", ylabel="share of trials", xscale="log"
    )
    success.set_xticks(levels, [f"{reads:,}" for reads in levels])
    success.minorticks_off()
    success.legend(frameon=False)
    spread.axhline(PAPER_READS, color="0.6", linestyle="--", label="the paper's instance")
    spread.set(
        title="Each instance", xlabel="largest |H| + Σ|J| at a spin", ylabel="M*", yscale="log"
    )
    spread.set_ylim(top=6 * spread.get_ylim()[1])  # Room for the legend.
    spread.legend(frameon=False, fontsize="small")
    study.save_figure(figure)


if __name__ == "__main__":
    main()
